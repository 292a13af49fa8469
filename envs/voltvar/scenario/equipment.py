"""A scenario's feeder, and the devices on it that agents control."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import SettingError
from ...grid import Feeder, balanced_equivalent
from ...grid.balanced.form import one_phase_form
from ...grid.feeder_file import outline
from ...grid.loading import read_feeder
from ...grid.model import BUILT_IN, GROUND, Capacitor, Generator, Regulator, bus_of, nodes_of
from ...grid.notes import listed
from ...grid.service.terminals import Terminals, find_terminals, terminal_notes, to_ground
from .case_studies import as_studied
from .field_studies import at_rest, with_larger_inverters
from .pv_sites import head_sites, load_by_site, random_sites, with_pv, with_solar
from .settings import PRESETS, Scenario

_DEFAULT_FEEDER = "ieee123"
_DEFAULT_PENETRATION = 0.3
_SHAPES_UNUSED = 'only with profiles="feeder"'
_AS_RELEASED = (
    "the feeder is modelled as release 0.1 modelled it (as_released): voltages to ground, no "
    "inverter limits, and that release's tap changers, solar generators and PV sites. Its results "
    "are not comparable with those of new runs"
)


@dataclass(frozen=True)
class Equipment:
    """Devices are the regulators and then the capacitors."""

    feeder: Feeder
    inverters: np.ndarray
    """Indices into `feeder.generators`."""
    inverter_rating: np.ndarray
    """A row for each, with the columns that `kernels.layout` names."""
    inverter_buses: tuple[str, ...]
    batteries: np.ndarray
    """Indices into `feeder.generators`."""
    battery_rating: np.ndarray
    battery_buses: tuple[str, ...]
    device_names: tuple[str, ...]
    device_buses: tuple[str, ...]
    device_factor: np.ndarray
    """By device and position, as `network.Stamps` defines it."""
    position_count: np.ndarray
    initial_taps: np.ndarray
    phase_nodes: np.ndarray
    """The nodes that are priced and observed."""
    reference_nodes: np.ndarray
    """For each, the node against which its voltage is taken; -1 is ground."""
    nominal_pu: np.ndarray
    """For each, the nominal voltage between the two, over the node's base voltage."""
    notes: tuple[str, ...]

    def customer_pu(self, voltages_pu: np.ndarray) -> np.ndarray:
        """The priced voltages, from complex ones whose last axis is all the feeder's nodes."""
        references_pu = voltages_pu[..., self.reference_nodes] * (self.reference_nodes >= 0)
        return abs(voltages_pu[..., self.phase_nodes] - references_pu) / self.nominal_pu


def _default_sites(
    feeder: Feeder, scenario: Scenario, penetration: float, corrected: bool
) -> tuple[dict[str, float], str]:
    load_kw = load_by_site(feeder)
    head = head_sites(feeder, load_kw) if corrected else []
    served_kw = sum(load.kw for load in feeder.loads) - sum(map(load_kw.pop, head))
    total_kw = penetration * (scenario.setting("load_scale") * served_kw)
    if not load_kw or total_kw <= 0:
        raise SettingError(f"{feeder.name} has no load to place PV by: list pv_sites")
    drawn = random_sites(load_kw, total_kw, scenario.pv_site_count, scenario.pv_seed)
    beyond = f", without that at the substation (bus {listed(head)})" if head else ""
    return drawn, (
        f"placed {len(drawn)} PV arrays at random loads, rated at {penetration:.0%} of the peak "
        f"load{beyond}; pv_sites, pv_penetration and pv_seed change that"
    )


def _sites(
    feeder: Feeder, scenario: Scenario, corrected: bool
) -> tuple[dict[str, float], list[str]]:
    preset, penetration = PRESETS[scenario.preset], scenario.pv_penetration
    sites_kw = dict(scenario.pv_sites or {})
    if not sites_kw and penetration is None:
        sites_kw = dict((not scenario.balanced and preset.unbalanced_pv_sites) or preset.pv_sites)
        if not sites_kw and not any(generator.pv_kw for generator in feeder.generators):
            penetration = _DEFAULT_PENETRATION
    if penetration is None:
        return sites_kw, []
    drawn, note = _default_sites(feeder, scenario, penetration, corrected)
    return drawn | sites_kw, [note]


def _controlled(generator: Generator) -> Generator:
    """An inverter delivers what it is told to, at any voltage."""
    return replace(generator, model="power", limits_pu=None) if generator.pv_kw else generator


def _rating(array: Generator) -> tuple[float, ...]:
    array_kw = array.pv_kw or 0.0
    kva = array.inverter_kva or array_kw
    limits = array.max_kw, array.max_kvar_out, array.max_kvar_in
    return array_kw, kva, *(kva if limit is None else min(limit, kva) for limit in limits)


def _ratios(unit: Regulator) -> np.ndarray:
    if unit.positions:
        return np.array([position.ratio for position in unit.positions])
    return np.linspace(unit.min_ratio, unit.max_ratio, unit.steps + 1)


def _notes_on_own(feeder: Feeder, terminals: Terminals) -> list[str]:
    notes = terminal_notes(feeder, terminals)
    if steady := [x.name for x in feeder.generators if x.kw > 0 and not (x.pv_kw or x.storage)]:
        notes.append(
            f"{listed(steady)}: without a shape of its own, each generates day and night; "
            "solar_generators=[NAME, ...] makes arrays of those that are solar"
        )
    if between := [x.name for x in feeder.regulators if abs(_ratios(x) - x.ratio).min() > 1e-6]:
        notes.append(f"{listed(between)}: its ratio is at no tap, so a run starts from the nearest")
    return notes


def _notes_of_import(feeder: Feeder, scenario: Scenario) -> list[str]:
    """The importers note shapes as unused. Where they are used, their reader has its own notes."""
    return [x for x in feeder.notes if not (scenario.follows_shapes and _SHAPES_UNUSED in x)]


def _is_built_in(scenario: Scenario, feeder: Feeder) -> bool:
    """By its name, or as an object or a file that is still the same."""
    if not scenario.has_own_feeder:
        return True
    return feeder.name in BUILT_IN and outline(feeder) == outline(read_feeder(feeder.name))


def equip(scenario: Scenario) -> Equipment:
    own = PRESETS[scenario.preset].feeder or scenario.feeder
    feeder = read_feeder(_DEFAULT_FEEDER if own is None else own, as_released=scenario.as_released)
    # The built-in feeders keep their episodes, and stored runs the model that they were made on.
    corrected = not (scenario.as_released or _is_built_in(scenario, feeder))
    if scenario.is_field:
        feeder = at_rest(feeder)
    elif scenario.preset:
        feeder = as_studied(feeder, scenario.per_phase_taps)
    if scenario.solar_generators:
        feeder = with_solar(feeder, scenario.solar_generators)
    if scenario.balanced and corrected:
        feeder = balanced_equivalent(feeder)
    elif scenario.balanced:
        feeder = one_phase_form(feeder, as_released=True)
    terminals = find_terminals(feeder) if corrected else to_ground(feeder)
    sites_kw, notes = _sites(feeder, scenario, corrected)
    feeder = with_pv(feeder, sites_kw, terminals if corrected else None)
    if corrected:
        notes += _notes_on_own(feeder, terminals)
    elif scenario.as_released and scenario.has_own_feeder:
        notes.append(_AS_RELEASED)
    if scenario.is_field:
        feeder = with_larger_inverters(feeder)
    feeder = replace(feeder, generators=tuple(map(_controlled, feeder.generators)))
    arrays = {index: unit for index, unit in enumerate(feeder.generators) if unit.pv_kw}

    ratios = [_ratios(unit) for unit in feeder.regulators]
    factors = [1 / ratio for ratio in ratios] + [np.array([0.0, 1.0])] * len(feeder.capacitors)
    position_count = np.array([len(factor) for factor in factors], np.int64)
    device_factor = np.ones((len(factors), position_count.max(initial=1)))
    for row, factor in zip(device_factor, factors, strict=True):
        row[: len(factor)] = factor
    settled = [abs(x - r.ratio).argmin() for x, r in zip(ratios, feeder.regulators, strict=True)]
    devices: tuple[Regulator | Capacitor, ...] = (*feeder.regulators, *feeder.capacitors)
    index = {node: place for place, node in enumerate(feeder.node_names)} | {GROUND: -1}
    return Equipment(
        feeder=feeder,
        inverters=np.array(list(arrays), np.int64),
        inverter_rating=np.array([_rating(array) for array in arrays.values()], float),
        inverter_buses=tuple(bus_of(array.legs[0][0]) for array in arrays.values()),
        batteries=np.zeros(0, np.int64),
        battery_rating=np.zeros((0, 11)),
        battery_buses=(),
        device_names=tuple(device.name for device in devices),
        device_buses=tuple(
            bus_of([node for node in nodes_of(device) if node != GROUND][-1]) for device in devices
        ),
        device_factor=device_factor,
        position_count=position_count,
        initial_taps=np.array(settled + [c.on for c in feeder.capacitors], np.int64),
        phase_nodes=np.array([index[node] for node in terminals], np.int64),
        reference_nodes=np.array([index[x.reference] for x in terminals.values()], np.int64),
        nominal_pu=np.array([x.nominal_kv / feeder.base_kv[n] for n, x in terminals.items()]),
        notes=(*_notes_of_import(feeder, scenario), *notes),
    )

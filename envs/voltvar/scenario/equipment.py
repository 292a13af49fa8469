"""A scenario's feeder, and the devices on it that agents control."""

from dataclasses import dataclass, replace

import numpy as np

from ...grid import Feeder, balanced_equivalent, load_feeder
from ...grid.model import GROUND, Capacitor, Generator, Regulator, bus_of, nodes_of
from ...grid.topology import phase_nodes
from .case_studies import as_studied
from .field_studies import at_rest, with_larger_inverters
from .pv_sites import random_sites, with_pv
from .settings import PRESETS, Scenario

_DEFAULT_FEEDER = "ieee123"
_DEFAULT_PENETRATION = 0.3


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


def _with_arrays(feeder: Feeder, scenario: Scenario) -> tuple[Feeder, tuple[str, ...]]:
    preset, penetration = PRESETS[scenario.preset], scenario.pv_penetration
    sites_kw = dict(scenario.pv_sites or {})
    if not sites_kw and penetration is None:
        sites_kw = dict((not scenario.balanced and preset.unbalanced_pv_sites) or preset.pv_sites)
        if sites_kw or any(generator.pv_kw for generator in feeder.generators):
            return with_pv(feeder, sites_kw), ()
        penetration = _DEFAULT_PENETRATION
    if penetration is None:
        return with_pv(feeder, sites_kw), ()
    peak_kw = scenario.setting("load_scale") * sum(load.kw for load in feeder.loads)
    drawn = random_sites(feeder, penetration * peak_kw, scenario.pv_site_count, scenario.pv_seed)
    note = (
        f"placed {len(drawn)} PV arrays at random loads, rated at {penetration:.0%} of the peak "
        "load; pv_sites, pv_penetration and pv_seed change that"
    )
    return with_pv(feeder, drawn | sites_kw), (note,)


def _controlled(generator: Generator) -> Generator:
    """An inverter delivers what it is told to, at any voltage."""
    return replace(generator, model="power", limits_pu=None) if generator.pv_kw else generator


def _rating(array: Generator) -> tuple[float, ...]:
    array_kw = array.pv_kw or 0.0
    rating_kva = array.inverter_kva or array_kw
    return array_kw, rating_kva, rating_kva, rating_kva, rating_kva


def equip(scenario: Scenario) -> Equipment:
    own = PRESETS[scenario.preset].feeder or scenario.feeder
    feeder = load_feeder(_DEFAULT_FEEDER if own is None else own)
    if scenario.is_field:
        feeder = at_rest(feeder)
    elif scenario.preset:
        feeder = as_studied(feeder, scenario.per_phase_taps)
    if scenario.balanced:
        feeder = balanced_equivalent(feeder)
    feeder, notes = _with_arrays(feeder, scenario)
    if scenario.is_field:
        feeder = with_larger_inverters(feeder)
    feeder = replace(feeder, generators=tuple(map(_controlled, feeder.generators)))
    arrays = {index: unit for index, unit in enumerate(feeder.generators) if unit.pv_kw}

    ratios = [np.linspace(r.min_ratio, r.max_ratio, r.steps + 1) for r in feeder.regulators]
    factors = [1 / ratio for ratio in ratios] + [np.array([0.0, 1.0])] * len(feeder.capacitors)
    position_count = np.array([len(factor) for factor in factors], np.int64)
    device_factor = np.ones((len(factors), position_count.max(initial=1)))
    for row, factor in zip(device_factor, factors, strict=True):
        row[: len(factor)] = factor
    settled = [abs(x - r.ratio).argmin() for x, r in zip(ratios, feeder.regulators, strict=True)]
    devices: tuple[Regulator | Capacitor, ...] = (*feeder.regulators, *feeder.capacitors)
    priced = set(phase_nodes(feeder))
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
        phase_nodes=np.flatnonzero([node in priced for node in feeder.node_names]),
        reference_nodes=np.full(len(priced), -1),
        nominal_pu=np.ones(len(priced)),
        notes=(*feeder.notes, *notes),
    )

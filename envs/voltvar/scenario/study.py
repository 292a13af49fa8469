"""A scenario made ready to run: its feeder, devices and profiles as arrays."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from ...errors import SettingError
from ...grid import Feeder
from ...grid.assemble import assemble
from ...grid.model import bus_of
from ...grid.network import Network
from ...grid.solver.arrays import Grid, prepare_grid
from ...task import Split
from ..kernels import layout
from ..kernels.layout import MINUTES_PER_HOUR, ScenarioConstants, Series
from ..kernels.observations import Entry, describe
from ..profiles.prices import Prices, file_prices, synthetic_prices
from ..profiles.supply import Calendar, Minutes, Supply
from .batteries import with_batteries
from .equipment import Equipment, equip
from .series import lay_out
from .settings import PRESETS, Scenario
from .sources import find_sources
from .stress import silent_meters, under_stress

if TYPE_CHECKING:
    from ...grid.currents import Conductors


@dataclass(frozen=True, eq=False)
class Study:
    """Devices are the regulators and then the capacitors. Environments may share one study."""

    scenario: Scenario
    feeder: Feeder
    """With the scenario's changes."""
    profiles: Calendar
    device_names: tuple[str, ...]
    position_count: np.ndarray
    initial_taps: np.ndarray
    inverter_names: tuple[str, ...]
    battery_names: tuple[str, ...]
    unity_action: np.ndarray
    """The inverter action that delivers all the PV and no reactive power, and rests batteries."""
    action_names: dict[str, tuple[str, ...]]
    observation_entries: tuple[Entry, ...]
    notes: tuple[str, ...]

    priced_nodes: np.ndarray
    inverter_buses: tuple[str, ...]
    battery_buses: tuple[str, ...]
    device_buses: tuple[str, ...]
    silent_meters: np.ndarray
    """Those of the voltage entries that always read 1 p.u."""
    equipment: Equipment
    supply: Supply
    prices: Prices | None
    """Only where there are batteries."""
    network: Network
    grid: Grid
    constants: ScenarioConstants
    _conductors: "Conductors | None" = field(default=None, repr=False)
    """If the constants have needed them already."""
    _laid_out: dict[Split, Series] = field(default_factory=dict, init=False, repr=False)

    @property
    def outcome_names(self) -> tuple[str, ...]:
        return layout.OUTCOMES + layout.STORAGE_OUTCOMES * bool(self.battery_names)

    @property
    def cost_terms(self) -> tuple[str, ...]:
        return layout.COST_TERMS + layout.STORAGE_TERMS * bool(self.battery_names)

    @cached_property
    def conductors(self) -> "Conductors":
        return _find_conductors(self.feeder) if self._conductors is None else self._conductors

    def lay_out(self, minutes: Minutes, prices_usd_per_mwh: np.ndarray | None = None) -> Series:
        if prices_usd_per_mwh is None:
            prices_usd_per_mwh = np.full(
                len(minutes.load_pu), float(self.scenario.energy_usd_per_mwh)
            )
        load_scale = self.scenario.setting("load_scale")
        return lay_out(minutes, self.equipment, self.network, load_scale, prices_usd_per_mwh)

    def drivers(self, split: Split) -> Series:
        """A split's days, joined, with one more minute for the last observation."""
        if split not in self._laid_out:
            days, prices = self.profiles.days[split], None
            if self.prices is not None:  # past the end, the last day stands in for the next
                prices = self.prices.usd_per_mwh[[*days, days[-1], days[-1]]].repeat(
                    MINUTES_PER_HOUR
                )
            self._laid_out[split] = self.lay_out(self.supply.minutes(days), prices)
        return self._laid_out[split]

    def series(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """The common load and PV of `drivers`."""
        drivers = self.drivers(split)
        return drivers.load_pu, drivers.pv_pu

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_laid_out": {}}


def _find_conductors(feeder: Feeder) -> "Conductors":
    from ...grid.currents import find_conductors  # loads scipy

    return find_conductors(feeder)


def _metered(scenario: Scenario, feeder: Feeder, priced: np.ndarray) -> np.ndarray:
    """Indices into `priced`."""
    given = scenario.setting("metered_buses")
    if given is None:
        return np.arange(len(priced))
    buses = [bus_of(feeder.node_names[node]) for node in priced]
    wanted = {str(bus).lower() for bus in given}
    if unknown := wanted - set(buses):
        raise SettingError(f"metered_buses: {feeder.name} has no bus {min(unknown)!r}")
    return np.flatnonzero([bus in wanted for bus in buses])


def _constants(
    scenario: Scenario, equipment: Equipment, network: Network, grid: Grid
) -> ScenarioConstants:
    branches, feeder = network.branches, equipment.feeder
    units = np.concatenate([equipment.inverters, equipment.batteries])
    unit_of_generator = np.full(len(feeder.generators) + 1, -1)
    unit_of_generator[units] = np.arange(len(units))
    nominal_kw = float(abs(branches.power_kva.real * branches.is_load).sum())
    pivots = np.append(grid.pivot_of_node, network.node_count)  # what ground's -1 finds
    terminals = np.column_stack([equipment.phase_nodes, equipment.reference_nodes])
    return ScenarioConstants(
        unit_of_branch=unit_of_generator[branches.generator],
        branch_share=np.array(branches.share, float),
        inverter_rating=equipment.inverter_rating,
        battery_rating=equipment.battery_rating,
        device_factor=equipment.device_factor,
        position_count=equipment.position_count,
        priced_pivots=pivots[terminals],
        priced_scale=equipment.nominal_pu**-2.0,
        metered=_metered(scenario, feeder, equipment.phase_nodes),
        conductor_start=np.zeros(1, np.int64),
        conductor_pivots=np.zeros(0, np.int64),
        conductor_weights=np.zeros(0, complex),
        conductor_kva=np.zeros(0),
        substation_kva=math.inf,
        substation_scale_kva=scenario.is_field * nominal_kw / len(network.sources.node),
        inverter_action=layout.INVERTER_ACTIONS.index(scenario.setting("inverter_action")),
        voltage_cost=layout.VOLTAGE_COSTS.index(scenario.setting("voltage_cost")),
        tap_minutes=int(scenario.tap_minutes),
        wear_usd_per_kw=scenario.setting("wear_usd_per_mw") / 1000,
        voltage_usd=float(scenario.setting("voltage_usd")),
        tap_step_usd=float(scenario.tap_step_usd),
        overload_usd_per_kva=0.0,
        failed_loss_kw=nominal_kw,
        tolerance_pu=float(scenario.tolerance_pu),
    )


def _with_overloads(
    constants: ScenarioConstants, scenario: Scenario, conductors: "Conductors", grid: Grid
) -> ScenarioConstants:
    rated = np.flatnonzero(conductors.rating_a > 0)
    amperes, kva_per_a = conductors.amperes_per_pu[rated], conductors.kva_per_a[rated]
    return constants._replace(
        conductor_start=amperes.indptr.astype(np.int64),
        conductor_pivots=grid.pivot_of_node[amperes.indices].astype(np.int64),
        conductor_weights=amperes.data * kva_per_a.repeat(np.diff(amperes.indptr)),
        conductor_kva=conductors.rating_a[rated] * kva_per_a,
        substation_kva=float(scenario.setting("substation_kva")),
        overload_usd_per_kva=scenario.overload_usd_per_mvah / 1000 / MINUTES_PER_HOUR,
    )


def _prices(scenario: Scenario, calendar: Calendar) -> Prices:
    count = 1 + max(days.max() for days in calendar.days.values())
    dates = calendar.start.astype("datetime64[D]") + np.arange(count)
    if scenario.prices is None:
        return synthetic_prices(dates, scenario.energy_usd_per_mwh)
    return file_prices(scenario.prices, scenario.read, dates)


def _action_names(mode: int, inverters: list[str], batteries: list[str]) -> tuple[str, ...]:
    # A policy for one form of action must not be taken for one for the other.
    reactive = "inverter_q_rectangular" if mode == layout.RECTANGULAR else "inverter_q"
    groups = [(reactive, inverters), ("battery_p", batteries), ("battery_q", batteries)]
    if mode != layout.REACTIVE:
        groups.insert(0, ("inverter_p", inverters))
    return tuple(f"{group}/{name}" for group, names in groups for name in names)


def build_study(scenario: Scenario) -> Study:
    equipment = with_batteries(under_stress(equip(scenario), scenario.stress), scenario)
    feeder = equipment.feeder
    profiles, supply = find_sources(scenario, feeder, PRESETS[scenario.preset])
    prices = _prices(scenario, profiles) if len(equipment.batteries) else None
    if scenario.scored_days:
        days = {split: kept[: scenario.scored_days] for split, kept in profiles.days.items()}
        profiles = replace(profiles, days={**days, "train": profiles.days["train"]})  # type: ignore[type-var]
    network = assemble(feeder)
    grid = prepare_grid(network)
    constants = _constants(scenario, equipment, network, grid)
    conductors = None if prices is None else _find_conductors(feeder)
    if conductors is not None:
        constants = _with_overloads(constants, scenario, conductors, grid)

    inverters = [feeder.generators[index].name for index in equipment.inverters]
    batteries = [feeder.generators[index].name for index in equipment.batteries]
    actions = _action_names(constants.inverter_action, inverters, batteries)
    metered = [feeder.node_names[node] for node in equipment.phase_nodes[constants.metered]]
    nominal_kva = np.where(network.branches.is_load, network.branches.power_kva, 0j)
    entries = describe(
        constants,
        peak_load_kw=float((nominal_kva * scenario.setting("load_scale")).real.sum()),
        source_nodes=[feeder.node_names[node] for node in network.sources.node],
        inverters=inverters,
        batteries=batteries,
        devices=equipment.device_names,
        metered_nodes=metered,
    )
    return Study(
        scenario=scenario,
        feeder=feeder,
        profiles=profiles,
        device_names=equipment.device_names,
        position_count=constants.position_count,
        initial_taps=equipment.initial_taps,
        inverter_names=tuple(inverters),
        battery_names=tuple(batteries),
        unity_action=np.array([name.startswith("inverter_p/") for name in actions], np.float32),
        action_names={"taps": equipment.device_names, "inverters": actions},
        observation_entries=entries,
        notes=(*equipment.notes, *profiles.notes, *(prices.notes if prices else ())),
        priced_nodes=equipment.phase_nodes,
        inverter_buses=equipment.inverter_buses,
        battery_buses=equipment.battery_buses,
        device_buses=equipment.device_buses,
        silent_meters=silent_meters(scenario, metered),
        equipment=equipment,
        supply=supply,
        prices=prices,
        network=network,
        grid=grid,
        constants=constants,
        _conductors=conductors,
    )

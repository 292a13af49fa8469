"""A scenario made ready to run: its feeder, devices and profiles as arrays."""

from dataclasses import dataclass, replace

import numpy as np

from ...errors import SettingError
from ...grid import Feeder
from ...grid.assemble import assemble
from ...grid.model import bus_of
from ...grid.network import Network
from ...grid.solver.arrays import Grid, prepare_grid
from ...task import Split
from ..kernels.minute import (
    BAND_PU,
    INVERTER_ACTIONS,
    MINUTES_PER_DAY,
    MINUTES_PER_HOUR,
    REACTIVE,
    ScenarioConstants,
)
from ..kernels.observations import Entry, describe
from ..profiles.loading import load_profiles
from ..profiles.records import Profiles
from .equipment import Equipment, equip
from .settings import PRESETS, Scenario

_MAX_ITERATIONS = 100


@dataclass(frozen=True, eq=False)
class Study:
    """Devices are the regulators and then the capacitors. Environments may share one study."""

    scenario: Scenario
    feeder: Feeder
    """With the scenario's changes."""
    profiles: Profiles
    device_names: tuple[str, ...]
    position_count: np.ndarray
    initial_taps: np.ndarray
    inverter_names: tuple[str, ...]
    unity_action: np.ndarray
    """The inverter action that delivers all the PV and no reactive power."""
    observation_entries: tuple[Entry, ...]
    notes: tuple[str, ...]

    priced_nodes: np.ndarray
    inverter_buses: tuple[str, ...]
    device_buses: tuple[str, ...]
    network: Network
    grid: Grid
    constants: ScenarioConstants

    def series(self, split: Split) -> tuple[np.ndarray, np.ndarray]:
        """A split's load and PV, its days joined, with one more minute for the last observation."""
        days = self.profiles.days[split]
        minutes = (days[:, None] * MINUTES_PER_DAY + np.arange(MINUTES_PER_DAY)).ravel()
        minutes = np.append(minutes, minutes[-1])
        return self.profiles.load_pu[minutes], self.profiles.pv_pu[minutes]


def _metered_nodes(scenario: Scenario, feeder: Feeder, priced: np.ndarray) -> np.ndarray:
    if scenario.metered_buses is None:
        return priced
    buses = [bus_of(feeder.node_names[node]) for node in priced]
    wanted = {str(bus).lower() for bus in scenario.metered_buses}
    if unknown := wanted - set(buses):
        raise SettingError(f"metered_buses: {feeder.name} has no bus {min(unknown)!r}")
    return priced[[bus in wanted for bus in buses]]


def _constants(
    scenario: Scenario, equipment: Equipment, network: Network, grid: Grid, metered: np.ndarray
) -> ScenarioConstants:
    branches = network.branches
    inverter_of_generator = np.full(len(equipment.feeder.generators) + 1, -1)
    inverter_of_generator[equipment.inverters] = np.arange(len(equipment.inverters))
    nominal_kva = np.where(branches.is_load, branches.power_kva, 0j)
    usd_per_kw_minute = scenario.energy_usd_per_mwh / 1000 / MINUTES_PER_HOUR
    return ScenarioConstants(
        load_kva=nominal_kva * scenario.setting("load_scale"),
        steady_kva=branches.power_kva - nominal_kva,
        inverter_of_branch=inverter_of_generator[branches.generator],
        branch_share=np.array(branches.share, float),
        inverter_rating=equipment.inverter_rating,
        device_factor=equipment.device_factor,
        position_count=equipment.position_count,
        priced_pivots=grid.pivot_of_node[equipment.phase_nodes],
        metered_pivots=grid.pivot_of_node[metered],
        inverter_action=INVERTER_ACTIONS.index(scenario.setting("inverter_action")),
        free_band_pu=0.0 if scenario.setting("voltage_cost") == "always" else BAND_PU,
        loss_usd_per_kw=usd_per_kw_minute,
        curtailment_usd_per_kw=usd_per_kw_minute,
        wear_usd_per_kw=scenario.setting("wear_usd_per_mw") / 1000,
        voltage_usd=float(scenario.voltage_usd),
        tap_step_usd=float(scenario.tap_step_usd),
        failed_loss_kw=float(abs(nominal_kva.real).sum()),
        tolerance_pu=float(scenario.tolerance_pu),
        max_iterations=_MAX_ITERATIONS,
    )


def build_study(scenario: Scenario) -> Study:
    weeks = PRESETS[scenario.preset].weeks
    profiles = load_profiles(scenario.profiles, weeks, scenario.read, scenario.site)
    if scenario.scored_days:
        days = {split: kept[: scenario.scored_days] for split, kept in profiles.days.items()}
        profiles = replace(profiles, days={**days, "train": profiles.days["train"]})
    equipment = equip(scenario)
    feeder = equipment.feeder
    network = assemble(feeder)
    grid = prepare_grid(network)
    metered = _metered_nodes(scenario, feeder, equipment.phase_nodes)
    constants = _constants(scenario, equipment, network, grid, metered)

    inverter_names = tuple(feeder.generators[index].name for index in equipment.inverters)
    real_actions = [] if constants.inverter_action == REACTIVE else [1.0] * len(inverter_names)
    entries = describe(
        float(constants.load_kva.real.sum()),
        dict(zip(inverter_names, constants.inverter_rating[:, 1].tolist(), strict=True)),
        dict(zip(equipment.device_names, constants.position_count.tolist(), strict=True)),
        [feeder.node_names[node] for node in metered],
    )
    return Study(
        scenario=scenario,
        feeder=feeder,
        profiles=profiles,
        device_names=equipment.device_names,
        position_count=constants.position_count,
        initial_taps=equipment.initial_taps,
        inverter_names=inverter_names,
        unity_action=np.array(real_actions + [0.0] * len(inverter_names), np.float32),
        observation_entries=entries,
        notes=(*equipment.notes, *profiles.notes),
        priced_nodes=equipment.phase_nodes,
        inverter_buses=equipment.inverter_buses,
        device_buses=equipment.device_buses,
        network=network,
        grid=grid,
        constants=constants,
    )

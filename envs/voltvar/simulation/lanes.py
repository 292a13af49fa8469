"""The one simulation behind every Volt-VAR id: lanes of a feeder that share a clock."""

from collections.abc import Callable, Sequence
from typing import Any, get_args

import numba
import numpy as np

from ...errors import ActionError, SettingError
from ...grid.solver.machine.packs import kernel
from ...grid.solver.machine.threads import Team
from ...task import Split
from ..kernels import layout
from ..kernels.layout import MINUTES_PER_DAY, Bench
from ..kernels.minute import advance
from ..scenario.study import Study
from .memory import allocate, fill_lanes, for_another_thread, rows_of
from .sensors import Sensors

# Below this many node solutions a step, waking a thread takes longer than its share.
_NODES_PER_THREAD = 10_000
_NO_PROBES, _NOTHING_PROBED = np.zeros(0, np.int64), np.zeros((0, 0), complex)
_OBSERVED_TYPE = np.dtype(np.float32)


@kernel
def _first_fault(taps: np.ndarray, position_count: np.ndarray, actions: np.ndarray) -> int:
    """1 for a tap out of range, 2 for an inverter action that is not finite, else 0."""
    for lane in range(len(actions)):
        for device in range(len(position_count)):
            if not 0 <= taps[lane, device] < position_count[device]:
                return 1
        for entry in range(actions.shape[1]):
            if not np.isfinite(actions[lane, entry]):
                return 2
    return 0


def check_actions(study: Study, taps: np.ndarray, actions: np.ndarray) -> None:
    """Refuse values that no device can take. The kernels do not check their indices."""
    fault = _first_fault(taps, study.position_count, actions)
    if fault == 1:
        highest = (study.position_count - 1).tolist()
        raise ActionError(f"taps must lie between 0 and {highest}, not {taps.squeeze()}")
    if fault == 2:
        raise ActionError(f"inverter actions must be finite, not {actions.squeeze()}")


class Simulation:
    """Lanes of one study, each on a day of its own or all on a split's whole period.

    A controller may read `study`, `split`, `minute`, `cursor`, `load_pu`, `pv_pu`, `taps`,
    `inverter_kva`, `observations` and `voltages_pu()`, and call `trial`.
    """

    def __init__(self, study: Study, split: Split, lanes: int, threads: int | None = None) -> None:
        if split not in get_args(Split):
            raise SettingError(f"split must be one of {get_args(Split)}, not {split!r}")
        self.study, self.split, self.lanes = study, split, lanes
        self._state, self._episodes, scratch = allocate(study, lanes)
        blocks = len(self._state.voltage_pu)
        worthwhile = lanes * len(study.feeder.node_names) // _NODES_PER_THREAD
        threads = threads or min(numba.config.NUMBA_NUM_THREADS, worthwhile)  # type: ignore[attr-defined]
        self.threads = max(1, min(threads, blocks))

        self._series = series = study.drivers(split)
        self.load_pu, self.pv_pu = series.load_pu, series.pv_pu
        self.day_count = len(self.load_pu) // MINUTES_PER_DAY
        self.episode_minutes = MINUTES_PER_DAY * (1 if split == "train" else self.day_count)
        self.minute = 0
        self.started = False
        self._sensors = Sensors(study, lanes)
        self.taps = np.tile(study.initial_taps, (lanes, 1))
        self._actions = np.tile(study.unity_action.astype(float), (lanes, 1))
        self.outcomes = np.zeros((lanes, len(study.outcome_names)))
        self.observations = np.zeros((lanes, len(study.observation_entries)), np.float32)
        self.on_minute: Callable[[Simulation], None] | None = None
        bench = Bench(study.constants, study.grid, self._state, series, self._episodes, scratch)
        others = [for_another_thread(study, bench) for _ in range(1, self.threads)]
        self._team = Team(advance, [bench, *others], blocks)

    @property
    def cursor(self) -> np.ndarray:
        """Each lane's index into `load_pu` and `pv_pu`: the minute that it solves next."""
        return self._episodes.first_minute.ravel()[: self.lanes] + self.minute

    @property
    def days(self) -> np.ndarray:
        """The day of the split on which each lane's episode began."""
        return self._episodes.first_minute.ravel()[: self.lanes] // MINUTES_PER_DAY

    @property
    def stored_kwh(self) -> np.ndarray:
        """By lane and battery."""
        return rows_of(self._episodes.stored_kwh, self.lanes)

    @property
    def held_taps(self) -> np.ndarray:
        """The taps of the last minute that was solved."""
        taps = self._episodes.taps
        return taps.reshape(self._episodes.first_minute.size, taps.shape[2])[: self.lanes].copy()

    @property
    def inverter_kva(self) -> np.ndarray:
        """Each lane's complex outputs in the last minute: the inverters', then the batteries'."""
        return rows_of(self._episodes.inverter_kva, self.lanes).view(complex)[..., 0]

    def voltages_pu(self, nodes: Any = slice(None)) -> np.ndarray:
        """Each lane's true complex voltages in the last minute, ordered as `node_names`."""
        pivots = self.study.grid.pivot_of_node[nodes]
        return rows_of(self._state.voltage_pu[:, pivots], self.lanes).view(complex)[..., 0]

    def reset(self, generators: Sequence[np.random.Generator], days: Any = None) -> None:
        """Start an episode at midnight, with the initial taps and unity power factor.

        With `days`, one for all lanes or one for each, the episode is that day of the split.
        """
        whole_period = days is None and self.split != "train"
        if whole_period:
            days = 0
        elif days is None:
            days = [generator.integers(self.day_count) for generator in generators]
        fill_lanes(self._episodes.first_minute, self._checked_days(days) * MINUTES_PER_DAY)
        self.episode_minutes = MINUTES_PER_DAY * (self.day_count if whole_period else 1)
        initial_kwh = self.study.constants.battery_rating[:, layout.INITIAL_KWH]
        self._episodes.stored_kwh[:] = initial_kwh[:, None]
        self.minute, self.started = 0, True
        self.taps[:] = self.study.initial_taps
        self._actions[:] = self.study.unity_action
        self._state.voltage_pu[:] = 0.0
        self.observations = self._run(self.taps, self.outcomes, minutes=0)
        self._sensors.reset(self.observations, generators)

    def _checked_days(self, days: Any) -> np.ndarray:
        given = np.asarray(days, object)
        whole = all(isinstance(d, int | np.integer) and not isinstance(d, bool) for d in given.flat)
        if not whole or given.shape not in ((), (self.lanes,)):
            each = f", or one for each of the {self.lanes} lanes" if self.lanes > 1 else ""
            raise SettingError(f"day must be a whole number{each}, not {days!r:.80}")
        if not all(0 <= day < self.day_count for day in given.flat):
            raise SettingError(
                f"day must be 0 to {self.day_count - 1} in the {self.split} split, not {days!r:.80}"
            )
        return np.broadcast_to(given.astype(np.int64), self.lanes)

    def step(self, taps: np.ndarray | None, actions: np.ndarray, minutes: int = 1) -> None:
        """Run checked taps (None keeps them) and actions, into `outcomes` and `observations`."""
        if taps is not None:
            self.taps[...] = taps
        self._actions[...] = actions
        self.observations = self._run(self.taps, self.outcomes, minutes)
        self.minute += minutes
        if self.minute >= self.episode_minutes and self.study.battery_names:
            self._value_stored_energy()
        if self._sensors.active:
            self._sensors.distort(self.observations)
        if self.on_minute is not None:
            self.on_minute(self)

    def _value_stored_energy(self) -> None:
        """What the batteries lack against their start is bought at the last day's mean price."""
        usd_per_kw = self._series.energy_usd_per_kw[
            self.cursor[:, None] - 1 - np.arange(MINUTES_PER_DAY)
        ]
        initial_kwh = self.study.constants.battery_rating[:, layout.INITIAL_KWH]
        lacking_kwh = (initial_kwh - self.stored_kwh).sum(axis=1)
        usd_per_kwh = usd_per_kw.mean(axis=1) * layout.MINUTES_PER_HOUR
        self.outcomes[:, layout.STORED_ENERGY] = lacking_kwh * usd_per_kwh

    @property
    def can_skip_minutes(self) -> bool:
        """Whether nothing needs to see the single minutes of a longer step."""
        return not self._sensors.active and self.on_minute is None

    def trial(self, taps: np.ndarray, nodes: Any = slice(None)) -> np.ndarray:
        """The coming minute's voltages under other taps and the last actions. Nothing changes.

        They are in double precision, so that the current through a regulator follows from them.
        """
        taps = np.ascontiguousarray(taps, np.int64).reshape(self.taps.shape)
        check_actions(self.study, taps, self._actions)
        kept = [(array, array.copy()) for array in self._changing()]
        pivots = np.array(self.study.grid.pivot_of_node[nodes], np.int64)
        voltages_pu = np.empty((self.lanes, pivots.size), complex)
        self._run(taps, np.empty_like(self.outcomes), 0, pivots.ravel(), voltages_pu)
        for array, before in kept:
            array[:] = before
        return voltages_pu.reshape(self.lanes, *pivots.shape)

    def _changing(self) -> tuple[np.ndarray, ...]:
        return self._state.voltage_pu, *self._episodes

    def _run(
        self,
        taps: np.ndarray,
        outcomes: np.ndarray,
        minutes: int,
        probes: np.ndarray = _NO_PROBES,
        probed_pu: np.ndarray = _NOTHING_PROBED,
    ) -> np.ndarray:
        observations = np.empty(self.observations.shape, _OBSERVED_TYPE)
        self._team.run(
            taps, self._actions, outcomes, observations, self.minute, minutes, probes, probed_pu
        )
        return observations

    def _stored(self) -> dict[str, np.ndarray]:
        return {
            "taps": self.taps,
            "actions": self._actions,
            "observations": self.observations,
            "last_readings": self._sensors.last_readings,
            "noise_keys": self._sensors.keys,
        }

    def state_dict(self) -> dict[str, Any]:
        """Arrays are by lane and node, whatever the solver's packs and order."""
        pivots, episodes = self.study.grid.pivot_of_node, self._episodes
        return {
            "minute": self.minute,
            "episode_minutes": self.episode_minutes,
            "started": self.started,
            **{name: array.copy() for name, array in self._stored().items()},
            "first_minute": self.cursor - self.minute,
            "held_taps": self.held_taps,
            "inverter_kva": rows_of(episodes.inverter_kva, self.lanes),
            "stored_kwh": self.stored_kwh,
            "node_voltage_pu": rows_of(self._state.voltage_pu[:, pivots], self.lanes),
        }

    def load_state_dict(
        self, state: dict[str, Any], generators: Sequence[np.random.Generator]
    ) -> None:
        state = state if "node_voltage_pu" in state else self._migrated(state)
        self.minute, self.started = state["minute"], state["started"]
        self.episode_minutes = state["episode_minutes"]
        self.observations = self.observations.copy()  # the last one belongs to the caller
        for name, array in self._stored().items():
            array[...] = state[name]
        episodes = self._episodes
        fill_lanes(episodes.first_minute, state["first_minute"])
        fill_lanes(episodes.taps, state["held_taps"])
        fill_lanes(np.moveaxis(episodes.inverter_kva, -1, 1), state["inverter_kva"])
        fill_lanes(np.moveaxis(episodes.stored_kwh, -1, 1), state["stored_kwh"])
        self._sensors.generators = generators
        self._state.voltage_pu[:] = 0.0
        if state["node_voltage_pu"] is not None:
            nodes = np.argsort(self.study.grid.pivot_of_node)
            by_pivot = np.moveaxis(self._state.voltage_pu[:, :-1], -1, 1)
            fill_lanes(by_pivot, state["node_voltage_pu"][:, nodes])
        elif self.started:
            self._solve_last_minute()

    def _migrated(self, state: dict[str, Any]) -> dict[str, Any]:
        """Format 1 held packs of four lanes, and voltages in the pivot order of its solver."""
        taps = state["held_taps"]
        return {
            "episode_minutes": MINUTES_PER_DAY * (1 if self.split == "train" else self.day_count),
            "noise_keys": 0,
            **state,
            "first_minute": state["first_minute"].ravel()[: self.lanes],
            "held_taps": np.concatenate(taps)[: self.lanes],
            "inverter_kva": rows_of(state["inverter_kva"], self.lanes),
            "stored_kwh": self.stored_kwh,  # it had no batteries
            "node_voltage_pu": None,
        }

    def _solve_last_minute(self) -> None:
        minute, self.minute = self.minute, max(self.minute - 1, 0)
        self._run(self.held_taps, np.empty_like(self.outcomes), minutes=0)
        self.minute = minute

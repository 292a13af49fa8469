"""The Volt-VAR environments, single and vector."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import itemgetter
from typing import Any, ClassVar

import gymnasium as gym
import numpy as np
from gymnasium.utils import seeding
from gymnasium.vector import AutoresetMode
from gymnasium.vector.utils import batch_space

from ..errors import SettingError
from ..grid.solver.machine.packs import kernel
from ..task import Split
from .graph import Graph, build_graph
from .kernels.layout import ENERGY, FAILED, STORAGE_OUTCOMES, VOLTAGE
from .kernels.observations import observation_space
from .scenario.settings import make_scenario
from .scenario.study import Study, build_study
from .simulation.lanes import Simulation
from .simulation.views import Controller, ViewName, make_view


@dataclass(frozen=True)
class LineFlows:
    """The last minute's currents, where each line starts. Lanes add a first axis."""

    names: tuple[str, ...]
    """"LINE.PHASE", for each conductor."""
    current_a: np.ndarray
    loading: np.ndarray
    """Current over rating; NaN where the feeder gives no rating."""


def _day_option(options: dict[str, Any] | None, *others: str) -> Any:
    if unknown := [name for name in options or () if name not in ("day", *others)]:
        raise SettingError(f"reset has no option {unknown[0]!r}; it takes 'day'")
    return options.get("day") if options else None


@kernel
def _lay_out(
    outcomes: np.ndarray, costs: np.ndarray, truncated: bool, rows: np.ndarray, flags: np.ndarray
) -> None:
    """What a vector step returns, in one call: with cold caches, each of numpy's is slow.

    `rows` gets the outcomes, the voltage cost and the reward. `flags` gets terminated, truncated,
    the mask of `info` and converged.
    """
    for lane in range(len(outcomes)):
        for column in range(outcomes.shape[1]):
            rows[column, lane] = outcomes[lane, column]
        cost_usd = 0.0
        for column in costs:
            cost_usd += outcomes[lane, column]
        rows[-2, lane], rows[-1, lane] = outcomes[lane, VOLTAGE], -cost_usd
        flags[0, lane], flags[1, lane], flags[2, lane] = False, truncated, True
        flags[3, lane] = outcomes[lane, FAILED] == 0


class _Shared:
    """What the single and the vector environment have in common."""

    def __init__(
        self,
        lanes: int | None,
        *,
        split: Split = "train",
        view: ViewName = "both",
        slow_controller: str | Controller | None = None,
        fast_controller: str | Controller | None = None,
        render_mode: str | None = None,
        threads: int | None = None,
        study: Study | None = None,
        **settings: Any,
    ) -> None:
        if render_mode not in (None, "rgb_array"):
            raise SettingError(f"render_mode must be None or 'rgb_array', not {render_mode!r}")
        self.render_mode = render_mode
        self.study = study or build_study(make_scenario(**settings))
        self.simulation = Simulation(self.study, split, 1 if lanes is None else lanes, threads)
        batched = lanes is not None
        self._view = make_view(view, self.simulation, batched, slow_controller, fast_controller)
        self.observation_entries = self.study.observation_entries
        self._generators: list[np.random.Generator] = []
        self._batched = batched
        self._outcome_names = self.study.outcome_names
        columns = [self._outcome_names.index(term) for term in self.study.cost_terms]
        self._cost_columns, self._costs_in = np.array(columns), itemgetter(*columns)

    @property
    def action_names(self) -> dict[str, tuple[str, ...]]:
        """A name for each entry of the taps and of the inverters."""
        return self.study.action_names

    @property
    def action_due(self) -> dict[str, bool]:
        """Whether each part of the coming step's action will take effect."""
        taps_due = self.simulation.minute % self.study.constants.tap_minutes == 0
        return {"taps": taps_due, "inverters": True}

    @cached_property
    def graph(self) -> Graph:
        return build_graph(self.study)

    def line_flows(self) -> LineFlows:
        conductors = self.study.conductors
        current_a = abs(conductors.amperes_per_pu @ self.simulation.voltages_pu().T).T
        current_a = current_a if self._batched else current_a[0]
        return LineFlows(conductors.names, current_a, current_a / conductors.rating_a)

    def _frames(self) -> list[np.ndarray]:
        from .pictures.feeder_map import draw_feeder

        return [draw_feeder(self.study, lane) for lane in self.simulation.voltages_pu()]

    def state_dict(self) -> dict[str, Any]:
        """Everything that stepping changes, as plain values and arrays."""
        return {
            "simulation": self.simulation.state_dict(),
            "next_taps": self._view.taps.copy(),
            "generators": [generator.bit_generator.state for generator in self._generators],
        }

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._generators = [np.random.default_rng() for _ in state["generators"]]
        for generator, stored in zip(self._generators, state["generators"], strict=True):
            generator.bit_generator.state = stored
        self.simulation.load_state_dict(state["simulation"], self._generators)
        self._view.taps[:] = state["next_taps"]


class VoltVarEnv(_Shared, gym.Env):
    """Keep a feeder's voltages in band at the least cost. Keywords: see `Scenario`.

    Action: `taps`, a position for each regulator and capacitor, which takes effect on the hour,
    and `inverters`, in [-1, 1], every minute. The Inverters and Taps views take one of the two.

    Observation: the time, and the last minute's inverter outputs, taps and voltages. The field
    scenarios add its substation power and available PV, and the others the coming minute's load
    and available PV. `observation_entries` gives names, units and scales.

    Reward: minus the step's cost in dollars: loss, voltage, switching, curtailment and wear.

    Start: midnight, on a random training day or on the first day of the validation or test period.

    End: truncated after that day, or after the period. A failed power flow does not end it.
    """

    metadata: ClassVar[dict[str, Any]] = {"render_modes": ["rgb_array"], "render_fps": 30}  # type: ignore[misc]

    def __init__(self, **settings: Any) -> None:
        super().__init__(None, **settings)
        self.observation_space = observation_space(self.observation_entries)
        self.action_space = self._view.action_space()

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """`options={"day": N}` runs that one day, counted within the split."""
        day = _day_option(options)
        super().reset(seed=seed)
        self._generators = [self.np_random]
        self._view.reset(self._generators, day)
        return self.simulation.observations[0], {"day": int(self.simulation.days[0])}

    def step(self, action: Any) -> tuple[np.ndarray, float, bool, bool, dict[str, Any]]:
        truncated = self._view.step(action)
        simulation = self.simulation
        (outcome,) = simulation.outcomes.tolist()
        info = {  # as `OUTCOMES` names them; `zip` would add a twentieth to the step
            "loss_cost": outcome[0],
            "voltage_cost": outcome[1],
            "switching_cost": outcome[2],
            "curtailment_cost": outcome[3],
            "wear_cost": outcome[4],
            "minutes_out_of_band": outcome[5],
            "minutes_failed": outcome[6],
            "min_voltage_pu": outcome[7],
            "max_voltage_pu": outcome[8],
            "cost": outcome[VOLTAGE],
            "converged": not outcome[FAILED],
        }
        if len(outcome) > ENERGY:
            info.update(zip(STORAGE_OUTCOMES, outcome[ENERGY:], strict=True))
        return simulation.observations[0], -sum(self._costs_in(outcome)), False, truncated, info

    def render(self) -> Any:
        return self._frames()[0] if self.render_mode else None

    def load_state_dict(self, state: dict[str, Any]) -> None:
        super().load_state_dict(state)
        if self._generators:
            self.np_random = self._generators[0]


class VoltVarVectorEnv(_Shared, gym.vector.VectorEnv):
    """Lanes of `VoltVarEnv`, solved together. Lane i of seed s equals the single one of s + i.

    All lanes end their episodes at the same step. `threads` defaults to numba's thread count.
    """

    def __init__(
        self,
        num_envs: int = 1,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        **settings: Any,
    ) -> None:
        super().__init__(num_envs, **settings)
        self.num_envs = num_envs
        steps = None if max_episode_steps == -1 else max_episode_steps  # as `gym.make` reads it
        if steps is not None and not (isinstance(steps, int | np.integer) and steps > 0):
            raise SettingError(f"max_episode_steps must be a whole number from 1 up, not {steps!r}")
        self._most_minutes = np.inf if steps is None else steps * self._view.step_minutes
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = {**VoltVarEnv.metadata, "autoreset_mode": self.autoreset_mode}
        self.single_observation_space = observation_space(self.observation_entries)
        self.single_action_space = self._view.action_space()
        self.observation_space = batch_space(self.single_observation_space, num_envs)
        self.action_space = batch_space(self.single_action_space, num_envs)
        self._row_names = (*self._outcome_names, "cost")
        self._rows_shape = len(self._row_names) + 1, num_envs
        self._info_masks = [f"_{name}" for name in (*self._row_names, "converged")]

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[np.ndarray, dict[str, Any]]:
        """`options={"day": N}` runs that day of the split in every lane, or a list one in each."""
        days = _day_option(options, "reset_mask")
        if options and not np.all(options.get("reset_mask", True)):
            raise SettingError("the lanes share a clock, so reset_mask must select all of them")
        if isinstance(seed, int | np.integer):
            super().reset(seed=int(seed))
            seed = range(seed, seed + self.num_envs)
        seeds = [None] * self.num_envs if seed is None else seed
        if len(seeds) != self.num_envs:
            raise SettingError(f"there are {self.num_envs} lanes but {len(seeds)} seeds")
        self._generators = [
            self._generators[lane]
            if one is None and self._generators
            else seeding.np_random(one)[0]
            for lane, one in enumerate(seeds)
        ]
        self._view.reset(self._generators, days)
        info = {"day": self.simulation.days, "_day": np.ones(self.num_envs, bool)}
        return self.simulation.observations, info

    def step(
        self, actions: Any
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, dict[str, Any]]:
        simulation, lanes = self.simulation, self.num_envs
        ended = simulation.minute >= min(simulation.episode_minutes, self._most_minutes)
        if ended and self.autoreset_mode is AutoresetMode.NEXT_STEP:
            observations, started = self.reset()
            return observations, np.zeros(lanes), *np.zeros((2, lanes), bool), started
        truncated = self._view.step(actions) or simulation.minute >= self._most_minutes
        rows, flags = np.empty(self._rows_shape), np.empty((4, lanes), bool)
        _lay_out(simulation.outcomes, self._cost_columns, bool(truncated), rows, flags)
        terminated, truncations, everywhere = flags[0], flags[1], flags[2]
        info: dict[str, Any] = dict(zip(self._row_names, rows, strict=False))
        info["converged"] = flags[3]
        info.update(dict.fromkeys(self._info_masks, everywhere))
        if truncated and self.autoreset_mode is AutoresetMode.SAME_STEP:
            last = np.fromiter(simulation.observations, object, lanes)
            info = {"final_obs": last, "final_info": info}
            info.update(_final_obs=everywhere, _final_info=everywhere)
            info.update(self.reset()[1])
        return simulation.observations, rows[-1], terminated, truncations, info

    def render(self) -> Any:
        return tuple(self._frames()) if self.render_mode else None

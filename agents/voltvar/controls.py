"""A learner's side of a Volt-VAR environment: compact readings with a history, and gentle actions.

Nothing here knows the network's physics. It is made of the observation, of which entry belongs to
which device, and of which regulator feeds which.
"""

from dataclasses import dataclass
from typing import Any, Literal

import gymnasium as gym
import numpy as np
from gymnasium import spaces
from gymnasium.vector.utils import batch_space

from ...envs.checks import require, require_voltage_range
from ...envs.voltvar import MINUTES_PER_HOUR, Entry, Graph, scale_taps, span
from ...envs.voltvar.model import BAND_PU
from ...envs.voltvar.scenario.study import Study
from .planning.volt_var_curve import curve
from .readings import own_voltage_weights
from .relays import Relays

_REGULATOR_REACH = 1 / 10
"""The longest move of a regulator, as a share of its range."""
_SLACK_STEPS = 0.7
_PRICE_WINDOWS = ((1, 2), (2, 3), (3, 4), (1, 4), (1, 7), (1, 13), (1, 24))


@dataclass
class ControlSettings:
    memory_minutes: float = 8.0
    """The policy also reads each voltage's fading mean over about this long. At 0 it has none."""
    smoothing: float = 0.6
    """The share of an inverter's last action that stays. It keeps the meters' noise out."""
    taps: Literal["steps", "aims"] = "steps"
    """The policy picks whole steps, which suits taps that should seldom move. Or it shifts an aim,
    which a device follows once it is most of a step away; training days then follow one another."""
    safe_start: bool = False
    """Learn a correction to local control, so that training starts from it."""
    relay_pu: list[float] | None = None
    """With `safe_start`, regulators step towards this range of readings; by default 1 to 1.04."""

    def __post_init__(self) -> None:
        require(self, "not negative", "memory_minutes")
        require(self, "between 0 and 1", "smoothing")
        require_voltage_range(self, "relay_pu")


class Controls:
    """Turns observations into a policy's inputs, and its outputs into actions, for some lanes.

    The policy's action has the keys "taps" (their moves), "inverters" (added to unity power factor)
    and, where there are any, "batteries" (their real power, for an hour).
    """

    def __init__(self, settings: ControlSettings, study: Study, graph: Graph) -> None:
        self.settings, entries = settings, study.observation_entries
        self._counts, self._unity = study.position_count, study.unity_action
        self._tap_minutes, self._taps = study.constants.tap_minutes, span(entries, "tap")
        self._reach = np.maximum((_REGULATOR_REACH * (self._counts - 1)).round(), 1).astype(
            np.int64
        )
        if settings.safe_start:
            self._relays = Relays(study, graph, settings.relay_pu or [1.0, 1.04])
        names = study.action_names["inverters"]
        self._stores = np.array([name.startswith("battery_p/") for name in names])
        self._follows_curve = np.array([name.startswith("inverter_q") for name in names])
        self.owners = {
            "taps": [f"tap/{name}" for name in study.device_names],
            "inverters": [name for name in names if not name.startswith("battery_p/")],
            "batteries": [name for name in names if name.startswith("battery_p/")],
        }
        parts: dict[str, Any] = {}
        for key in ("taps", "inverters", "batteries")[: 2 + bool(study.battery_names)]:
            parts[key] = spaces.Box(-1.0, 1.0, (len(self.owners[key]),), np.float32)
        if settings.taps == "steps":
            parts["taps"] = spaces.MultiDiscrete(2 * self._reach + 1)
        self.action_space = spaces.Dict(parts)

        self._voltages, self._prices = span(entries, "voltage"), span(entries, "price")
        weights = own_voltage_weights(study, graph)[self._voltages]
        self._has_meter = weights.sum(axis=0) > 0
        self._read = np.flatnonzero(weights.any(axis=1))
        self._own_weights = weights[self._read].astype(np.float32)
        phases = graph.entry_phase[self._voltages]
        self._by_phase = [np.flatnonzero(phases == phase) for phase in np.unique(phases)]
        self._kept = [
            i for i, e in enumerate(entries) if e.group not in ("voltage", "price", "inverter_p")
        ]
        readings = [f"own_voltage/{name}" for name in (*self.owners["taps"], *names)]
        readings += [
            f"{kind}_voltage/{phase}"
            for phase in np.unique(phases)
            for kind in ("lowest", "highest")
        ]
        made = readings + [f"usual_{name}" for name in readings] * (settings.memory_minutes > 0)
        if study.battery_names:
            made += ["price/now"]
            made += [
                f"price/{kind}_{a}_to_{b}h"
                for a, b in _PRICE_WINDOWS
                for kind in ("rise", "fall", "mean")
            ]
        self.entries = (*(entries[i] for i in self._kept), *(Entry(name, "1") for name in made))
        self._kept_taps = span(self.entries, "tap")
        self._charges = span(entries, "battery_energy")
        self._capacity_kwh = np.array([entry.scale for entry in entries[self._charges]])
        self._usd_per_kwh = entries[self._prices.start].scale / 1000
        self.minute, self.worth_usd = 0, np.zeros(0)
        self.hour_worth_usd: tuple[np.ndarray, np.ndarray] | None = None
        """As an hour ends: the stored energy at the day's mean price, at its start and now."""

    @property
    def action_due(self) -> dict[str, bool]:
        return {
            "taps": self.minute % self._tap_minutes == 0,
            "batteries": self.minute % MINUTES_PER_HOUR == 0,
        }

    def _price_outlook(self, observations: np.ndarray) -> np.ndarray:
        prices = observations[:, self._prices]
        ahead = prices - prices[:, :1]
        windows = [ahead[:, first:last] for first, last in _PRICE_WINDOWS]
        outlook = [
            prices[:, 0],
            *(f(x, axis=1) for x in windows for f in (np.max, np.min, np.mean)),
        ]
        # Which of two hours is the dearer matters more than by how much.
        return np.arcsinh(20 * np.array(outlook).T)

    def observe(self, observations: np.ndarray, first: bool, resume: bool = False) -> np.ndarray:
        """The policy's inputs. `first` begins an episode, which may `resume` the last taps."""
        voltages = observations[:, self._voltages]
        readings = [voltages.take(self._read, axis=1) @ self._own_weights]
        for nodes in self._by_phase:
            phase = voltages.take(nodes, axis=1)
            readings += [phase.min(axis=1, keepdims=True), phase.max(axis=1, keepdims=True)]
        now = np.concatenate(readings, axis=1)
        if first:
            self.minute, self.resuming = 0, resume
            if not resume:
                self.aims = ((observations[:, self._taps] + 1) * ((self._counts - 1) / 2)).round()
                self.positions = self.aims
            self.last_action = np.tile(self._unity, (len(now), 1))
        if self.minute <= 1:  # the first reading was taken under taps that have since moved
            self.usual = now
        self.usual = self.usual + (now - self.usual) / np.float32(1 + self.settings.memory_minutes)
        inputs = [observations.take(self._kept, axis=1), now]
        inputs[0][:, self._kept_taps] = scale_taps(self.aims, self._counts)
        if self.settings.memory_minutes:
            inputs.append(self.usual)
        if self._stores.any():
            if self.minute % MINUTES_PER_HOUR == 0:
                self.outlook = self._price_outlook(observations)
                stored_kwh = observations[:, self._charges] @ self._capacity_kwh
                worth_usd = (
                    stored_kwh * observations[:, self._prices].mean(axis=1) * self._usd_per_kwh
                )
                self.hour_worth_usd = None if first else (self.worth_usd, worth_usd)
                self.worth_usd = worth_usd
            else:
                self.hour_worth_usd = None
            inputs.append(self.outlook)
        return np.concatenate(inputs, axis=1)

    def act(self, chosen: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        """The environment's action for the coming minute."""
        devices, safe = len(self._counts), self.settings.safe_start
        own_pu = 1 + BAND_PU * self.usual[:, : len(self._has_meter)]
        if self.minute % self._tap_minutes == 0 and (self.minute or not self.resuming):
            whole = self.settings.taps == "steps"
            moves = chosen["taps"] - self._reach if whole else chosen["taps"] * self._reach
            if safe:
                metered = self._has_meter[:devices]
                moves = self._relays.moves(own_pu[:, :devices], metered, self.aims, moves)
            self.aims = (self.aims + moves).clip(0, self._counts - 1)
            far = abs(self.aims - self.positions) > _SLACK_STEPS
            self.positions = np.where(far, self.aims.round(), self.positions)
        wanted = np.tile(self._unity, (len(self.positions), 1))
        wanted[:, ~self._stores] += chosen["inverters"]
        if safe and self.minute:
            wanted += curve(own_pu[:, devices:]) * self._follows_curve
        action = wanted + np.float32(self.settings.smoothing) * (self.last_action - wanted)
        if "batteries" in chosen:
            action[:, self._stores] = chosen["batteries"]
        self.last_action = action.clip(-1, 1)
        self.minute += 1
        return {"taps": self.positions.astype(np.int64), "inverters": self.last_action}


class ControlledLanes(gym.vector.VectorWrapper):
    """Lanes behind `Controls`. Reset them when they end, as `PPO` does."""

    def __init__(self, envs: gym.vector.VectorEnv, controls: Controls, hold_minutes: int) -> None:
        super().__init__(envs)
        self._hold_minutes = hold_minutes
        self.controls, self.observation_entries = controls, controls.entries
        self.single_observation_space = spaces.Box(
            -np.inf, np.inf, (len(controls.entries),), np.float32
        )
        self.single_action_space = controls.action_space
        self.observation_space = batch_space(self.single_observation_space, envs.num_envs)
        self.action_space = batch_space(self.single_action_space, envs.num_envs)

    @property
    def action_due(self) -> dict[str, bool]:
        return self.controls.action_due | {
            "inverters": self.controls.minute % self._hold_minutes == 0
        }

    def reset(self, **options: Any) -> tuple[np.ndarray, dict[str, Any]]:
        observations, info = self.env.reset(**options)
        # Scored days follow one another, so training must also meet a day with last night's taps.
        resume = options.get("seed") is None and self.controls.minute > 0
        resume &= self.controls.settings.taps == "aims"
        return self.controls.observe(observations, first=True, resume=resume), info

    def step(self, actions: Any) -> Any:
        observations, *rest = self.env.step(self.controls.act(actions))
        return self.controls.observe(observations, first=False), *rest

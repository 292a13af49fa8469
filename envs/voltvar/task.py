"""Volt-VAR control as a task of the runner."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from ..data import ReadOptions
from ..errors import SettingError
from ..grid.feeder_file import outline
from ..task import Evaluation, Provenance, Split, fingerprint
from .env import VoltVarEnv, VoltVarVectorEnv
from .kernels.layout import COST_TERMS, MINUTES_PER_HOUR
from .pictures.run_figures import day_figure, voltage_figure
from .profiles.records import Site
from .rollout import roll_out, roll_out_idle
from .scenario.settings import PRESETS, Scenario
from .scenario.study import Study, build_study
from .simulation.trace import Trace

__all__ = ["VoltVarTask"]

_COST_SETTINGS = (
    *("load_scale", "voltage_cost", "energy_usd_per_mwh"),
    *("voltage_usd", "tap_step_usd", "wear_usd_per_mw"),
)


@dataclass
class VoltVarTask(Scenario):
    """A scenario, scored by its total cost in dollars over a whole split."""

    feeder: str | None = None
    """For task=feeder: an OpenDSS master file, a pandapower JSON file or a saved feeder."""
    profiles: str | None = None
    """A file of load and PV, or "feeder" for its own shapes. The default is built in."""
    read: ReadOptions = field(default_factory=ReadOptions)
    site: Site = field(default_factory=Site)
    load_profiles: str | None = None
    """A file of kW by load name."""
    pv_profiles: str | None = None
    """A file of available kW by array name."""

    objective: ClassVar[str] = "total_cost"
    minimise: ClassVar[bool] = True
    cost_terms: ClassVar[tuple[str, ...]] = COST_TERMS
    summary_metrics: ClassVar[tuple[str, ...]] = ("total_cost", *COST_TERMS, "out_of_band_share")
    agent_method: ClassVar[str] = "act"
    ranking_metric: ClassVar[str] = "score"
    reference_agent: ClassVar[str] = "mpc"

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.preset is None and self.feeder is None:
            raise SettingError("name your feeder: task.feeder=PATH")

    @classmethod
    def settings_from_release(cls, settings: dict[str, Any]) -> dict[str, Any]:
        """A run of config format 1 on a user's feeder keeps the model that it was made on."""
        own = Scenario(feeder=settings.get("feeder")).has_own_feeder
        return {"as_released": True, **settings} if own else settings

    @cached_property
    def study(self) -> Study:
        return build_study(self)

    def make_env(self, split: Split = "train", **options: Any) -> VoltVarEnv:
        """`options` are `view`, `slow_controller`, `fast_controller` and `render_mode`."""
        return VoltVarEnv(study=self.study, split=split, **options)

    def make_vec(self, num_envs: int, split: Split = "train", **options: Any) -> VoltVarVectorEnv:
        return VoltVarVectorEnv(num_envs, study=self.study, split=split, **options)

    def provenance(self) -> Provenance:
        study, profiles = self.study, self.study.profiles
        # The inverters' action and the sensors are left out: they change no cost, only the means.
        prices = [self.setting(name) for name in _COST_SETTINGS]
        days = [profiles.days[split] for split in ("train", "validation", "test")]
        # The fingerprints of format 1 know none of these, so their defaults add nothing.
        extras: list[object] = [f"taps every {self.tap_minutes}"] * (
            self.tap_minutes != MINUTES_PER_HOUR
        )
        extras += [self.stress] * bool(self.stress)
        extras += ["customer voltages"] * (self.has_own_feeder and not self.as_released)
        problem = fingerprint(
            outline(study.feeder), prices, *days, *study.supply.identity(), *extras
        )
        one_phase = all(bus.phases == (1,) for bus in study.feeder.buses)
        form = "balanced" if one_phase else "unbalanced"
        cut = f"; first {self.scored_days} day(s)" if self.scored_days else ""
        stress = f"; {self.stress}" if self.stress else ""
        return Provenance(
            kind=profiles.kind,
            source=f"{form} {study.feeder.name}; {profiles.source}{cut}{stress}",
            fingerprint=problem,
            version=f"feedergym/{PRESETS[self.preset].env_name}-v0",
        )

    @cached_property
    def _idle(self) -> tuple[Trace, int]:
        return roll_out_idle(self.make_env("test"))

    def evaluate(self, agent: Any, split: Split, seed: int = 0) -> Evaluation:
        """`seed` draws the sensors' errors."""
        env = self.make_env(split, **getattr(agent, "env_options", {}))
        if split != "test":
            metrics = roll_out(env, agent, np.zeros(0, int), seed).metrics()
            return Evaluation(metrics, notes=self.study.notes)
        idle, node = self._idle
        trace = roll_out(env, agent, np.array([node]), seed)
        return Evaluation(
            metrics=trace.metrics(),
            tables={"hours": self._hours(trace)},
            figures={
                "voltage": lambda: voltage_figure(self.study, trace, idle, node),
                "day": lambda: day_figure(self.study, trace, idle),
            },
            references={"no_control": idle.metrics()},
            notes=self.study.notes,
        )

    def _hours(self, trace: Trace) -> pd.DataFrame:
        profiles = self.study.profiles
        hours = (profiles.days["test"][:, None] * 24 + np.arange(24)).ravel()
        costs = trace.outcomes.reshape(len(hours), MINUTES_PER_HOUR, -1).sum(axis=1)
        taps = trace.taps[::MINUTES_PER_HOUR]
        return pd.DataFrame(
            {
                "timestamp": profiles.start + hours * np.timedelta64(1, "h"),
                **{x: costs[:, trace.outcome_names.index(x)] for x in self.study.cost_terms},
                **{f"tap/{name}": taps[:, i] for i, name in enumerate(self.study.device_names)},
            }
        )

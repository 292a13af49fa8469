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
from . import references
from .env import VoltVarEnv, VoltVarVectorEnv
from .kernels.layout import COST_TERMS, MINUTES_PER_HOUR, STORAGE_TERMS
from .pictures.run_figures import day_figure, storage_figure, voltage_figure
from .profiles.records import Site
from .rollout import roll_out, roll_out_idle
from .scenario.settings import PRESETS, Scenario
from .scenario.study import Study, build_study
from .simulation.trace import Trace

__all__ = ["VoltVarTask"]

_EXACT_ENOUGH_PU = 1e-5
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
    summary_metrics: ClassVar[tuple[str, ...]] = (
        "total_cost",
        "score",
        *COST_TERMS,
        *STORAGE_TERMS,
        "out_of_band_share",
    )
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

    @property
    def cost_terms(self) -> tuple[str, ...]:
        return self.study.cost_terms

    def make_env(self, split: Split = "train", **options: Any) -> VoltVarEnv:
        """`options` are `view`, `slow_controller`, `fast_controller` and `render_mode`."""
        return VoltVarEnv(study=self.study, split=split, **options)

    def make_vec(self, num_envs: int, split: Split = "train", **options: Any) -> VoltVarVectorEnv:
        return VoltVarVectorEnv(num_envs, study=self.study, split=split, **options)

    def provenance(self) -> Provenance:
        return self._provenance

    @cached_property
    def _provenance(self) -> Provenance:
        study, profiles = self.study, self.study.profiles
        # The inverters' action and the sensors are left out: they change no cost, only the means.
        prices = [self.setting(name) for name in _COST_SETTINGS]
        days = [profiles.days[split] for split in ("train", "validation", "test")]
        # The fingerprints of format 1 know none of these, so their defaults add nothing.
        extras: list[object] = [f"taps every {self.tap_minutes}"] * (
            self.tap_minutes != MINUTES_PER_HOUR
        )
        extras += [self.stress] * (self.stress not in (None, "meters_lost"))
        extras += ["customer voltages"] * (self.has_own_feeder and not self.as_released)
        source, kind = profiles.source, profiles.kind
        if study.prices is not None:
            storage = (
                self.cycling_usd_per_mwh,
                self.overload_usd_per_mvah,
                study.constants.substation_kva,
            )
            extras += [
                study.battery_names,
                *map(float, storage),
                study.prices.usd_per_mwh.astype(np.float32),
            ]
            extras += [
                study.constants.battery_rating.astype(np.float32),
                study.constants.conductor_kva.round(),
            ]
            source += f"; {study.prices.source}"
            kind = "composite" if kind == "measured" and self.prices is None else kind
        problem = fingerprint(
            outline(study.feeder), prices, *days, *study.supply.identity(), *extras
        )
        one_phase = all(bus.phases == (1,) for bus in study.feeder.buses)
        form = "balanced" if one_phase else "unbalanced"
        cut = f"; first {self.scored_days} day(s)" if self.scored_days else ""
        stress = f"; {self.stress}" if self.stress else ""
        return Provenance(
            kind=kind,
            source=f"{form} {study.feeder.name}; {source}{cut}{stress}",
            fingerprint=problem,
            version=f"feedergym/{PRESETS[self.preset].env_name}-v0",
        )

    @cached_property
    def _idle(self) -> tuple[Trace, int]:
        return roll_out_idle(self.make_env("test"))

    def reference_key(self, split: Split) -> str:
        """Covers all that changes what `local` or `oracle` costs."""
        means = self.setting("inverter_action"), max(self.tolerance_pu, _EXACT_ENOUGH_PU)
        return fingerprint(references.VERSION, self.provenance().fingerprint, split, *means)

    def _metrics(self, trace: Trace, split: Split) -> dict[str, float]:
        metrics, known = trace.metrics(), references.find_references(self.reference_key(split))
        return metrics | ({"score": known.score(metrics["total_cost"])} if known else {})

    def _trace(self, agent: Any, split: Split, nodes: list[int], seed: int) -> Trace:
        env = self.make_env(split, **getattr(agent, "env_options", {}))
        return roll_out(env, agent, np.array(nodes, int), seed)

    def metrics_of(self, agent: Any, split: Split, seed: int = 0) -> dict[str, float]:
        """The metrics of `evaluate`, without the work for its tables and figures."""
        return self._metrics(self._trace(agent, split, [], seed), split)

    def _notes(self, metrics: dict[str, float], split: Split) -> tuple[str, ...]:
        notes = list(self.study.notes)
        if failed := int(metrics["failed_minutes"]):
            notes.append(
                f"The power flow had no solution in {failed:,} minute(s), each charged as a "
                "blackout. The load may be more than the feeder can carry at those taps."
            )
        if "score" not in metrics:
            notes.append(
                "There is no score, since the costs of local and oracle are not known for these "
                f"settings. `feedergym references`, with the same task settings and split={split}, "
                "computes them."
            )
        return tuple(notes)

    def evaluate(self, agent: Any, split: Split, seed: int = 0) -> Evaluation:
        """`seed` draws the sensors' errors."""
        if split != "test":
            metrics = self.metrics_of(agent, split, seed)
            return Evaluation(metrics, notes=self._notes(metrics, split))
        idle, node = self._idle
        trace = self._trace(agent, split, [node], seed)
        metrics = self._metrics(trace, split)
        figures = {
            "voltage": lambda: voltage_figure(self.study, trace, idle, node),
            "day": lambda: day_figure(self.study, trace, idle),
        }
        if self.study.battery_names:
            figures["storage"] = lambda: storage_figure(self.study, trace)
        return Evaluation(
            metrics=metrics,
            tables={"hours": self._hours(trace)},
            figures=figures,
            references={"no_control": self._metrics(idle, split)},
            notes=self._notes(metrics, split),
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

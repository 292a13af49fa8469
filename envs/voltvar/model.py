"""What would these actions cost? The one door from an agent to the power flow."""

from copy import copy
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from ..errors import ActionError, SettingError
from ..grid.solver.arrays import allocate_lanes
from ..grid.solver.machine.calls import BoundKernel
from ..task import Split
from .kernels import layout, predict
from .kernels.layout import BAND_PU, MINUTES_PER_HOUR, Series
from .profiles.supply import Minutes, PowerTable
from .scenario.study import Study
from .simulation.lanes import Simulation, check_actions

__all__ = [
    "BAND_PU",
    "Batteries",
    "Conditions",
    "Model",
    "Prediction",
    "Sensitivities",
    "UnitLimits",
]

_PROBE_SHARE = 0.03
"""Of a unit's rating: far above the solver's error, and central differences keep it exact."""


def _rises(values: np.ndarray) -> bool:
    return all(a < b for a, b in pairwise(values.tolist()))


@dataclass(frozen=True)
class Conditions:
    """What no agent controls, with a row for each minute."""

    load_kva: np.ndarray
    """kW + j kvar at rated voltage, in the order of `Feeder.loads`."""
    available_kw: np.ndarray
    """For each inverter."""
    source_pu: np.ndarray
    """The upstream voltage."""
    price_usd_per_mwh: np.ndarray


@dataclass(frozen=True)
class UnitLimits:
    """For each unit: the PV inverters, and then the batteries."""

    rating_kva: np.ndarray
    most_kw: np.ndarray
    most_kvar_out: np.ndarray
    most_kvar_in: np.ndarray


@dataclass(frozen=True)
class Batteries:
    """For each battery."""

    capacity_kwh: np.ndarray
    reserve_kwh: np.ndarray
    initial_kwh: np.ndarray
    charge_efficiency: np.ndarray
    discharge_efficiency: np.ndarray
    standing_kw: np.ndarray
    cycling_usd_per_kwh: np.ndarray


@dataclass(frozen=True)
class Prediction:
    """A row for each row of actions."""

    names: tuple[str, ...]
    outcomes: np.ndarray
    """A column for each of `names`, which are the keys of a step's `info`."""
    voltages_pu: np.ndarray
    """The magnitudes at `Model.node_names`; zero where the power flow failed."""
    power_kva: np.ndarray
    """Each unit's output."""
    substation_kva: np.ndarray
    """By phase."""

    def __getitem__(self, name: str) -> np.ndarray:
        return self.outcomes[:, self.names.index(name)]

    @cached_property
    def cost_usd(self) -> np.ndarray:
        """Minus the reward."""
        return self.outcomes @ [name.endswith("_cost") for name in self.names]


@dataclass(frozen=True)
class Sensitivities:
    """Slopes by row, then node where there is one, then unit. Those for kW come on request."""

    voltage_pu_per_kvar: np.ndarray
    loss_usd_per_kvar: np.ndarray
    voltage_pu_per_kw: Any
    loss_usd_per_kw: Any


class Model:
    """The feeder's exact power flow and costs, for a batch, apart from any episode.

    `Model(env)` answers for the coming minute of that environment (or simulation), from the taps,
    outputs and stored energy that it has then. Rows are its lanes; with one lane, any number of
    rows are alternatives. `Model(study, split)` has no present: its calls need `minutes`, which
    count from the split's start, and charge no wear and no switching. Either knows the true loads
    and sunshine; `given` takes an agent's own estimates instead.
    """

    def __init__(self, source: Any, split: Split = "train") -> None:
        source = getattr(source, "unwrapped", source)
        source = getattr(source, "simulation", source)
        if not isinstance(source, Simulation | Study):
            raise SettingError(f"a Model needs a Volt-VAR environment or study, not {source!r:.60}")
        self._simulation = source if isinstance(source, Simulation) else None
        self.study = study = source if isinstance(source, Study) else source.study
        self._split = split if self._simulation is None else self._simulation.split
        self._given: Series | None = None
        self.node_names = tuple(study.feeder.node_names[node] for node in study.priced_nodes)
        constants = study.constants
        ratings = (
            x[:, layout.KVA : layout.MOST_KVAR_IN + 1]
            for x in (constants.inverter_rating, constants.battery_rating)
        )
        self.limits = UnitLimits(*np.concatenate(list(ratings)).T.copy())
        stores = [layout.CAPACITY_KWH, *range(layout.RESERVE_KWH, layout.CYCLE_USD_PER_KWH + 1)]
        self.batteries = Batteries(*constants.battery_rating.T[stores])
        self._lanes = allocate_lanes(study.grid, len(study.device_names), blocks=1)
        self._episodes = layout.allocate_episodes(constants, blocks=1)
        self._scratch = layout.allocate_scratch(constants, len(study.grid.source))
        self._kernels: dict[str, BoundKernel] = {}

    @property
    def _series(self) -> Series:
        return self.study.drivers(self._split) if self._given is None else self._given

    @property
    def minute_count(self) -> int:
        return len(self._series.load_pu) - 1

    def _call(self, name: str, *arguments: np.ndarray) -> None:
        if name not in self._kernels:
            self._kernels[name] = BoundKernel(getattr(predict, name))
        study = self.study
        bench = predict.Bench(
            study.constants, study.grid, self._lanes, self._series, self._episodes, self._scratch
        )
        self._kernels[name].bound(bench, arguments)(*arguments)

    def conditions(self, minutes: ArrayLike | None = None) -> Conditions:
        """The true conditions in some minutes."""
        now, series, branches = self._minutes(minutes), self._series, self.study.network.branches
        drawn_kva = series.load_pu[now, None] * series.load_kva + series.steady_kva
        if (own := series.load_columns[:, 0] >= 0).any():
            read = series.load_table[series.load_row[now, None, None], series.load_columns[own]]
            per_unit = series.load_kva[own]
            drawn_kva[:, own] = read[..., 0] * per_unit.real + 1j * read[..., 1] * per_unit.imag
        firsts = np.cumsum([0, *(len(load.legs) for load in self.study.feeder.loads)])[:-1]
        return Conditions(
            load_kva=drawn_kva[:, firsts] / branches.share[firsts],
            available_kw=self.available_kw(now),
            source_pu=series.source_pu[now] * self.study.feeder.sources[0].voltage_pu,
            price_usd_per_mwh=self.prices_usd_per_mwh(now),
        )

    def prices_usd_per_mwh(self, minutes: ArrayLike | None = None) -> np.ndarray:
        return self._series.energy_usd_per_kw[self._minutes(minutes)] * 1000 * MINUTES_PER_HOUR

    def available_kw(self, minutes: ArrayLike | None = None) -> np.ndarray:
        now, series = self._minutes(minutes), self._series
        level = series.pv_pu[now, None]
        if np.count_nonzero(own := series.pv_column >= 0):
            level = np.where(own, series.pv_table[series.pv_row[now]][:, series.pv_column], level)
        return np.minimum(level * series.pv_kw, self.limits.most_kw[: len(series.pv_kw)])

    def given(self, conditions: Conditions) -> Self:
        """A model with no present, whose minutes are the rows of `conditions`."""
        study, rows = self.study, len(conditions.source_pu)
        loads, arrays = len(study.feeder.loads), study.equipment.inverters
        shapes = {"load_kva": (rows, loads), "available_kw": (rows, len(arrays))}
        for name, values in vars(conditions).items():
            if np.shape(values) != shapes.get(name, (rows,)) or not np.isfinite(values).all():
                raise SettingError(
                    f"{name} must be finite, of the shape {shapes.get(name, (rows,))}"
                )
        columns = np.full((2, loads + len(study.feeder.generators), 2), -1)
        columns[0, :loads] = np.arange(2 * loads).reshape(-1, 2)
        columns[1, loads + arrays] = np.arange(len(arrays))[:, None]
        load_values = np.ascontiguousarray(conditions.load_kva, np.complex64).view(np.float32)
        ones, padded = np.ones(columns.shape[1:]), np.arange(rows + 1).clip(max=rows - 1)
        minutes = Minutes(
            load_pu=np.zeros(rows + 1),
            pv_pu=np.zeros(rows + 1),
            source_pu=np.asarray(conditions.source_pu)[padded],
            table_minutes=padded,
            loads=PowerTable(load_values, 1, columns[0], ones),
            arrays=PowerTable(conditions.available_kw, 1, columns[1], ones),
        )
        other = copy(self)
        other._simulation = None
        other._given = study.lay_out(minutes, np.asarray(conditions.price_usd_per_mwh)[padded])
        return other

    def _minutes(self, minutes: ArrayLike | None) -> np.ndarray:
        if minutes is None:
            if self._simulation is None:
                raise SettingError("a Model without an environment needs `minutes`")
            return self._simulation.cursor
        now = np.atleast_1d(minutes)
        listed = now.ravel().tolist()  # for a few, this is quicker than numpy
        if now.dtype.kind not in "iu" or min(listed) < 0 or max(listed) > self.minute_count:
            raise SettingError(f"minutes must be whole, from 0 to {self.minute_count - 1}")
        return now

    def _taps(self, taps: ArrayLike | None) -> np.ndarray:
        if taps is None:
            return self._simulation.taps if self._simulation else self.study.initial_taps
        given = np.asarray(taps)
        if given.dtype.kind == "f" and (given != given.round()).any():
            raise ActionError(f"taps must be whole positions, not {given}")
        return given

    @staticmethod
    def _batch(now: np.ndarray, **parts: tuple[Any, int, type]) -> list[np.ndarray]:
        """The minutes and each part's values, with a width and a type, on the same rows."""
        given = [(name, np.asarray(x), width, kind) for name, (x, width, kind) in parts.items()]
        rows = max(len(now), 1, *[len(x) for _, x, _, _ in given if x.ndim > 1])
        filled: list[np.ndarray] = []
        for name, values, width, kind in ("minutes", now[:, None], 1, np.int64), *given:
            if values.shape not in ((width,), (1, width), (rows, width)):
                raise ActionError(f"{name} must have the shape {(rows, width)}, not {values.shape}")
            filled.append(np.empty((rows, width), kind))
            filled[-1][...] = values
        return [filled[0].ravel(), *filled[1:]]

    def _dispatch(self, inverters: ArrayLike, now: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        study, present = self.study, self._simulation
        initial_kwh = study.constants.battery_rating[:, layout.INITIAL_KWH]
        now, actions, stored_kwh = self._batch(
            now,
            inverters=(inverters, len(study.unity_action), float),
            lanes=(present.stored_kwh if present else initial_kwh, len(initial_kwh), float),
        )
        if np.count_nonzero(np.isfinite(actions)) < actions.size:
            raise ActionError(f"inverter actions must be finite, not {actions.squeeze()}")
        power_kva = np.empty((len(now), len(self.limits.rating_kva)), complex)
        clipped_kva = np.empty(len(now))
        self._call("dispatch_rows", now, actions, stored_kwh, power_kva, clipped_kva)
        return power_kva, clipped_kva

    def power_of(self, inverters: ArrayLike, minutes: ArrayLike | None = None) -> np.ndarray:
        """The units' kW + j kvar under rows of inverter actions."""
        return self._dispatch(inverters, self._minutes(minutes))[0]

    def action_for(self, power_kva: ArrayLike, minutes: ArrayLike | None = None) -> np.ndarray:
        """The inverter actions that come nearest to rows of the units' powers."""
        limits, mode = self.limits, self.study.constants.inverter_action
        available_kw = self.available_kw(minutes)
        count, power = available_kw.shape[1], np.atleast_2d(power_kva)
        real_kw = available_kw
        if mode != layout.REACTIVE:
            real_kw = np.minimum(np.maximum(power.real[:, :count], 0.0), available_kw)
        claimed_kw = real_kw if mode == layout.POLAR else available_kw
        kvar = power.imag[:, :count]
        room_kvar = np.minimum(
            np.sqrt(np.maximum(limits.rating_kva[:count] ** 2 - claimed_kw**2, 0.0)),
            np.where(kvar < 0.0, limits.most_kvar_in[:count], limits.most_kvar_out[:count]),
        )
        parts = [kvar / np.maximum(room_kvar, 1e-9)]
        if mode != layout.REACTIVE:
            parts.insert(0, 1 - 2 * (available_kw - real_kw) / np.maximum(available_kw, 1e-9))
        if len(limits.most_kw) > count:
            stored = np.broadcast_to(power[:, count:], (len(parts[0]), power.shape[1] - count))
            parts += [stored.real / limits.most_kw[count:], stored.imag / limits.rating_kva[count:]]
        return np.minimum(np.maximum(np.concatenate(parts, axis=1), -1.0), 1.0)

    def predict(
        self,
        inverters: ArrayLike | None = None,
        taps: ArrayLike | None = None,
        *,
        minutes: ArrayLike | None = None,
        power_kva: ArrayLike | None = None,
        voltages: bool = True,
    ) -> Prediction:
        """The outcome of rows of actions; a single row serves for all.

        The taps default to the present ones, and apply whether or not they are due. `power_kva`
        gives the units' outputs in place of `inverters`, and is not held to their limits.
        """
        if (inverters is None) == (power_kva is None):
            raise SettingError("give either inverters or power_kva")
        study, present, now = self.study, self._simulation, self._minutes(minutes)
        units, clipped_kva = len(self.limits.rating_kva), np.zeros(1)
        if inverters is not None:
            power_kva, clipped_kva = self._dispatch(inverters, now)
        now, positions, power, last_kva = self._batch(
            now,
            taps=(self._taps(taps), len(study.device_names), np.int64),
            power_kva=(power_kva, units, complex),
            lanes=(present.inverter_kva if present else power_kva, units, complex),
        )
        check_actions(study, positions, power.view(float))
        outcomes = np.empty((len(now), len(study.outcome_names)))
        voltages_pu = np.empty((len(now), len(self.node_names) if voltages else 0))
        substation_kva = np.empty((len(now), len(study.grid.source)), complex)
        outputs = outcomes, voltages_pu, substation_kva
        self._call("predict_rows", now, positions, power, last_kva, *outputs)
        if present:
            steps = abs(positions - present.held_taps).sum(axis=1)
            outcomes[:, layout.SWITCHING] = steps * study.constants.tap_step_usd
        if study.battery_names:
            outcomes[:, layout.CLIPPED] = clipped_kva
        return Prediction(study.outcome_names, outcomes, voltages_pu, power, substation_kva)

    def sensitivities(
        self,
        power_kva: ArrayLike,
        taps: ArrayLike | None = None,
        *,
        minutes: ArrayLike | None = None,
        real: bool = False,
    ) -> Sensitivities:
        """How voltages and the loss cost answer each unit's kvar, and with `real` its kW too."""
        units, devices = len(self.limits.rating_kva), len(self.study.device_names)
        now, positions, power = self._batch(
            self._minutes(minutes),
            taps=(self._taps(taps), devices, np.int64),
            power_kva=(power_kva, units, complex),
        )
        probe_kva = _PROBE_SHARE * self.limits.rating_kva
        moves = np.concatenate([way * np.diag(probe_kva) for way in (1j, 1)[: 1 + real]])
        moves = np.concatenate([moves, -moves])
        apart = copy(self)
        apart._simulation = None
        probed = apart.predict(
            power_kva=(power[:, None] + moves).reshape(-1, units),
            taps=positions.repeat(len(moves), axis=0),
            minutes=now.repeat(len(moves)),
        )

        def slopes(values: np.ndarray) -> np.ndarray:
            """By direction, row, column of `values` and unit."""
            both = values.reshape(len(now), 2, 1 + real, units, -1)
            return ((both[:, 0] - both[:, 1]) / (2 * probe_kva[:, None])).transpose(1, 0, 3, 2)

        voltage, loss = slopes(probed.voltages_pu), slopes(probed["loss_cost"])[:, :, 0]
        return Sensitivities(
            voltage[0], loss[0], *((voltage[1], loss[1]) if real else (None, None))
        )

    def follow_curve(
        self,
        curve: ArrayLike,
        taps: ArrayLike | None = None,
        *,
        minutes: ArrayLike | None = None,
        power_kva: ArrayLike | None = None,
    ) -> np.ndarray:
        """The units' powers once each inverter has settled on a Volt-VAR curve.

        `curve` has rows of a rising voltage in p.u. and the kvar there, as a share of the rating.
        Real power has priority. `power_kva` is the start, by default unity power factor.
        """
        points, now = np.array(curve, float, order="C"), self._minutes(minutes)
        if points.ndim != 2 or points.shape[1] != 2 or not _rises(points[:, 0]):
            raise SettingError("a curve is rows of a rising voltage and a share of the rating")
        start_kva = self.power_of(self.study.unity_action, now) if power_kva is None else power_kva
        now, positions, power = self._batch(
            now,
            taps=(self._taps(taps), len(self.study.device_names), np.int64),
            power_kva=(start_kva, len(self.limits.rating_kva), complex),
        )
        check_actions(self.study, positions, power.view(float))
        self._call("settle_rows", points, now, positions, power)
        return power

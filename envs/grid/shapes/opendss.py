"""The yearly and daily shapes of an OpenDSS model, as its own time series applies them.

OpenDSS solves each step at its end, so the first step takes a shape's first point. The step is the
longest that meets every shape's points, in whole minutes.
"""

import math
from collections import defaultdict
from dataclasses import dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FeederError
from ..model import Feeder, Generator, Load
from ..notes import listed
from ..opendss.script import Script, private_engine
from .records import CONSTANT, Curve, Power, Shapes

_WHOLE_MINUTE = 0.01  # an interval of 0.0833 hours means 5 minutes
_FIXED_KVAR_MODELS = {"load": (6, 7), "generator": (3, 4, 5)}
_EMPTY = "Shapes with no points, as when npts does not come first,"
_PROBE = "one_actual_kw"


@dataclass(frozen=True, eq=False)
class _Points:
    """A shape's values, at a fixed interval or else at their own hours."""

    values: np.ndarray
    interval_hours: float
    hours: np.ndarray
    is_held: bool = False
    """Whether a value at its own hour holds until the next, with no line between them."""

    @property
    def length_minutes(self) -> float:
        return 60 * (len(self.values) * self.interval_hours or self.hours[-1])

    @property
    def step_minutes(self) -> int:
        if len(self.values) == 1:
            return 0
        minutes = 60 * (np.array([self.interval_hours]) if self.interval_hours else self.hours)
        if abs(minutes - minutes.round()).max() > _WHOLE_MINUTE or minutes.max() < 0.5:
            return 1
        step = math.gcd(*minutes.round().astype(int).tolist())
        return step if self.interval_hours else math.gcd(step, 60)

    def at(self, hours: np.ndarray) -> np.ndarray:
        """The nearest point of a fixed interval, or a straight line between stated hours."""
        if len(self.values) == 1:
            return np.full(len(hours), self.values[0])
        if self.interval_hours:
            nearest = np.rint(hours / self.interval_hours).astype(np.int64)
            return self.values[(nearest - 1) % len(self.values)]
        hours = np.where(hours > self.hours[-1], hours % self.hours[-1], hours)
        if self.is_held:
            return self.values[np.searchsorted(self.hours, hours + 1e-9) - 1]
        if self.hours[0] > 0:
            return np.interp(hours, self.hours, self.values, period=self.hours[-1])
        return np.interp(hours, self.hours, self.values)


@dataclass(frozen=True, eq=False)
class _Shape:
    real: _Points
    reactive: _Points | None = None
    is_actual: bool = False


_Line = tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class _Array:
    """A PV system, for each kW of its Pmpp."""

    sun: _Points
    irradiance: float
    temperature_c: _Points | float
    power_by_temperature: _Line
    efficiency_by_power: _Line
    kva: float
    cut_in_kw: float
    cut_out_kw: float
    most_kw: float

    def available_kw(self, hours: np.ndarray) -> np.ndarray:
        heat = self.temperature_c
        heat_c = heat.at(hours) if isinstance(heat, _Points) else np.full(len(hours), heat)
        panel_kw = self.irradiance * self.sun.at(hours) * _along(self.power_by_temperature, heat_c)
        # Between its two thresholds an inverter stays as it was.
        is_off = panel_kw < self.cut_out_kw
        is_decided = is_off | (panel_kw >= self.cut_in_kw)
        is_off = is_off[np.maximum.accumulate(np.arange(len(hours)) * is_decided)]
        output_kw = panel_kw * _along(self.efficiency_by_power, panel_kw / self.kva)
        return np.where(is_off, 0.0, output_kw.clip(0, self.most_kw))


def _along(line: _Line, x: np.ndarray) -> np.ndarray:
    """An XYCurve, whose first and last stretches run on without end. With no curve, 1."""
    if len(line) < 2:
        return np.full(len(x), line[0][1] if line else 1.0)
    xs, ys = np.array(line).T
    after = np.searchsorted(xs, x).clip(1, len(xs) - 1)
    slopes = np.diff(ys) / np.where(np.diff(xs) == 0, np.inf, np.diff(xs))
    return ys[after - 1] + slopes[after - 1] * (x - xs[after - 1])


class _Reader:
    """Reads the elements in two passes, since no curve can be made until the step is known."""

    def __init__(self, engine: Any, first_minute: int) -> None:
        self._engine, self._first_minute = engine, first_minute
        self._load_shape, self._heat_shape = cache(self._read_shape), cache(self._read_heat)
        self.curve = cache(self._curve)
        self.points: list[_Points] = []
        self.step_minutes = 0
        self.unused: dict[str, list[str]] = defaultdict(list)

    def notes(self) -> list[str]:
        return [f"{what} are not followed: {listed(names)}." for what, names in self.unused.items()]

    def text(self, element: str, name: str) -> str:
        self._engine.Circuit.SetActiveElement(element)
        return self._engine.Properties.Value(name).lower()

    def number(self, element: str, name: str) -> float:
        return float(self.text(element, name))

    def _points(
        self, name: str, values: Any, interval_hours: float, hours: Any, is_held: bool = False
    ) -> _Points:
        points = _Points(np.array(values, float), interval_hours, np.array(hours, float), is_held)
        if not np.isfinite(points.values).all():
            raise FeederError(f"the shape {name} has a value that is not a number")
        is_timed = len(hours) == len(values) and (np.diff(hours) >= 0).all() and hours[-1] > 0
        if len(values) > 1 and interval_hours <= 0 and not is_timed:
            raise FeederError(
                f"the shape {name} needs an interval, or a rising hour for each point"
            )
        self.points.append(points)
        return points

    def _read_shape(self, name: str) -> _Shape | None:
        shape = self._engine.LoadShape
        shape.Name(name)
        if not shape.Npts() or (shape.Npts() > 1 and len(shape.PMult()) == 1):
            self.unused[_EMPTY].append(name)
            return None
        is_held = self._engine.Properties.Value("interpolation").lower() == "edge"
        timing, reactive = (shape.HrInterval(), shape.TimeArray(), is_held), shape.QMult()
        is_given = len(reactive) > 1 or self._engine.Properties.Value("qmult")
        return _Shape(
            self._points(name, shape.PMult(), *timing),
            self._points(name, reactive, *timing) if is_given else None,
            shape.UseActual(),
        )

    def _read_heat(self, name: str) -> _Points | None:
        self._engine.Circuit.SetActiveClass("tshape")
        self._engine.ActiveClass.Name(name)
        read = self._engine.Properties.Value
        values, hours = (read(x).strip("[] ").replace(",", " ").split() for x in ("temp", "hour"))
        interval_hours, times = float(read("interval")), list(map(float, hours))
        if not values:
            self.unused[_EMPTY].append(name)
            return None
        return self._points(name, values, interval_hours, times)

    def _line(self, name: str) -> _Line:
        if not name:
            return ()
        curves = self._engine.XYCurves
        curves.Name(name)
        if not curves.Npts():
            raise FeederError(f"the curve {name} has no points")
        return tuple(zip(curves.XArray(), curves.YArray(), strict=True))

    def shape(self, element: str) -> _Shape | None:
        """The shape that an element follows: its yearly one, or else its daily one."""
        kind = element.partition(".")[0]
        name = self.text(element, "yearly") or self.text(element, "daily")
        if not name and self.text(element, "duty"):
            self.unused["Duty shapes"].append(element)
        if kind in _FIXED_KVAR_MODELS and self.text(element, "status") == "fixed":
            return None
        if kind == "load" and self.text(element, "cvrcurve"):
            self.unused["CVR curves"].append(element)
        if kind == "storage" and name:
            self.unused["Dispatch shapes"].append(element)
            return None
        return self._load_shape(name) if name else None

    def array(self, element: str, shape: _Shape) -> _Array:
        name = self.text(element, "tyearly") or self.text(element, "tdaily")
        kva = self.number(element, "kva") / self.number(element, "pmpp")
        return _Array(
            sun=shape.real,
            irradiance=self.number(element, "irradiance"),
            temperature_c=(name and self._heat_shape(name)) or self.number(element, "temperature"),
            power_by_temperature=self._line(self.text(element, "p-tcurve")),
            efficiency_by_power=self._line(self.text(element, "effcurve")),
            kva=kva,
            cut_in_kw=kva * self.number(element, "%cutin") / 100,
            cut_out_kw=kva * self.number(element, "%cutout") / 100,
            most_kw=self.number(element, "%pmpp") / 100,
        )

    def _curve(self, series: _Points | _Array) -> Curve:
        step, first = self.step_minutes, self._first_minute
        value_at = series.at if isinstance(series, _Points) else series.available_kw

        def at(minutes: np.ndarray) -> np.ndarray:
            hour, minute = np.divmod(((minutes - first) // step + 1) * step, 60)
            return value_at(hour + minute / 60)  # the engine's own sum, so that ties fall alike

        return Curve(step, at)

    def kept_ratios(self, loads: list[str]) -> dict[str, float]:
        """The kvar for each kW that loads draw where a shape of actual kW gives none.

        That depends on the order in which their properties were set, so the engine is asked.
        """
        engine, ratios = self._engine, {}
        if loads:
            engine.Text.Command(f"new loadshape.{_PROBE} npts=1 mult=[1] useactual=yes")
            for load in loads:
                engine.Text.Command(f'edit "{load}" yearly={_PROBE}')
            engine.Text.Command("set mode=yearly")
            engine.Solution.BuildYMatrix(1, True)
        for load in loads:
            engine.Circuit.SetActiveElement(load)
            conductance, susceptance = engine.CktElement.YPrim()[:2]
            ratios[load] = -susceptance / conductance
        return ratios

    def power(self, element: str, record: Load, shape: _Shape, kept_ratio: float = 0.0) -> Power:
        kind, real = element.partition(".")[0], self.curve(shape.real)
        reactive = real if shape.reactive is None else self.curve(shape.reactive)
        kw, kvar = record.kw, record.kvar
        is_yearly = self.text(element, "yearly") != self.text(element, "daily")
        if shape.is_actual:
            kw, kvar = 1.0, kept_ratio if shape.reactive is None else 1.0
            if kept_ratio and shape.reactive and not shape.reactive.values.all():
                reactive = _unless_zero(reactive, kept_ratio, real)
        elif is_yearly and self.text(element, "status") == "exempt":
            # The engine's yearly mode grants no exemption from its load multiplier.
            kw, kvar = (x * self._engine.Solution.LoadMult() for x in (kw, kvar))
        if self.number(element, "model") in _FIXED_KVAR_MODELS[kind]:
            return Power(kw, record.kvar, real, CONSTANT)
        return Power(kw, kvar, real, reactive)

    def source_factor(self, shapes: dict[str, _Shape | None]) -> Curve | None:
        """A shape takes the place of a source's `pu`. Several sources move by their mean."""
        parts = []
        for source, shape in shapes.items():
            own = self.number(source, "pu")
            if shape and shape.is_actual:
                phases = self.number(source, "phases")
                own *= self.number(source, "basekv")
                own /= 2 * math.sin(math.pi / phases) if phases > 1 else 1
            parts.append((self.curve(shape.real), own) if shape else (CONSTANT, 1.0))
        if not any(shapes.values()):
            return None
        if len(set(parts)) > 1:
            self.unused["Sources move as one, by their mean, so their own shapes"] += shapes
        return Curve(self.step_minutes, lambda at: np.mean([c.at(at) / pu for c, pu in parts], 0))


def _unless_zero(first: Curve, factor: float, second: Curve) -> Curve:
    def at(minutes: np.ndarray) -> np.ndarray:
        values = first.at(minutes)
        return np.where(values == 0, factor * second.at(minutes), values)

    return Curve(first.step_minutes, at)


def _elements(engine: Any, feeder: Feeder) -> tuple[dict[str, Load], list[str]]:
    """The feeder's loads and generators by their names in the engine, and its sources' names."""
    known = {name.lower() for name in engine.Circuit.AllElementNames()}
    records = {f"load.{load.name}".lower(): load for load in feeder.loads}
    for unit in feeder.generators:
        own = unit.name.lower()
        records[f"pvsystem.{own}" if f"pvsystem.{own}" in known else own] = unit
    sources = [f"vsource.{source.name}".lower() for source in feeder.sources]
    return {n: x for n, x in records.items() if n in known}, [n for n in sources if n in known]


def _read(engine: Any, feeder: Feeder, first_minute: int) -> Shapes:
    reader = _Reader(engine, first_minute)
    records, sources = _elements(engine, feeder)
    shapes = {name: shape for name in records if (shape := reader.shape(name))}
    source_shapes = {name: reader.shape(name) for name in sources}
    solar = [name for name in shapes if name.startswith("pvsystem.")]
    arrays = {
        name: reader.array(name, shapes[name]) for name in solar if reader.number(name, "pmpp")
    }
    varying = [points for points in reader.points if len(points.values) > 1]
    if not varying:
        problem = "no element follows a yearly or daily shape of more than one point"
        raise FeederError(" ".join([f"{problem}.", *reader.notes()]))
    reader.step_minutes = math.gcd(*(points.step_minutes for points in varying))

    powers = {
        name: Power(reader.number(name, "pmpp"), 0.0, reader.curve(array))
        for name, array in arrays.items()
    }
    source = reader.source_factor(source_shapes)
    actual = [name for name, x in shapes.items() if x.is_actual and name.startswith("load.")]
    ratios = reader.kept_ratios(actual)
    for name in shapes.keys() - solar:
        powers[name] = reader.power(name, records[name], shapes[name], ratios.get(name, 0.0))

    notes = reader.notes()
    if any(points.length_minutes < (1 - _WHOLE_MINUTE) * len(points.values) for points in varying):
        notes.append("Shapes with steps under a minute are sampled at the end of each minute.")
    groups: tuple[dict[str, Power], ...] = {}, {}
    for name, power in powers.items():
        groups[isinstance(records[name], Generator)][records[name].name] = power
    lengths = tuple(points.length_minutes for points in varying)
    return Shapes(groups[0], groups[1], source, first_minute, lengths, False, tuple(notes))


def read_opendss_shapes(path: Path, feeder: Feeder, year: int) -> Shapes:
    """The shapes of the master file that `feeder` came from, with hour 0 at the start of `year`."""
    path = path.absolute()
    first_minute = int(np.datetime64(f"{year}-01-01T00:00").astype(np.int64))
    with private_engine() as (engine, scratch):
        script = Script(engine, scratch, loads_shapes=True)
        script.run(path)
        shapes = _read(engine, feeder, first_minute)
    return replace(shapes, notes=(*script.shape_notes, *shapes.notes))

"""SimBench's tables of relative power, which a pandapower net carries as `net.profiles`."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...errors import FeederError
from .records import CONSTANT, Curve, Power, Shapes, held

_MINUTE = pd.Timedelta(minutes=1)
_CLOCK_CHANGES_MINUTES = (-60, 0, 60)
# For each kind of element: the tables that may hold its profile, and the sign of its generation.
_GENERATORS = {
    "sgen": (("renewables", "powerplants"), 1),
    "gen": (("renewables", "powerplants"), 1),
    "storage": (("storage",), -1),
}


def tables_of_json(document: dict[str, Any]) -> dict[str, Any]:
    """The tables that the shapes need. Only plain data is read."""

    def parsed(value: Any) -> Any:
        return json.loads(value) if isinstance(value, str) else value

    def frame(stored: Any) -> pd.DataFrame:
        content = parsed(stored["_object"])
        return pd.DataFrame(content["data"], content["index"], content["columns"])

    try:
        stored = parsed(document["_object"])
        tables: dict[str, Any] = {
            k: frame(stored[k]) for k in ("load", *_GENERATORS) if k in stored
        }
        tables["profiles"] = {kind: frame(x) for kind, x in stored.get("profiles", {}).items()}
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise FeederError(f"its profiles are not SimBench's tables: {error!r:.100}") from None
    return tables


def _timing(kind: str, table: pd.DataFrame) -> tuple[int, int, int]:
    """The first minute, the step and the rows. The stamps keep daylight saving; the rows do not."""
    stamps = table.get("time", table.index.to_series())
    if not pd.api.types.is_datetime64_any_dtype(stamps):
        stamps = pd.to_datetime(stamps.astype(str), format="%d.%m.%Y %H:%M", errors="coerce")
    if len(stamps) < 2 or stamps.isna().any():
        raise FeederError(f"its {kind} profiles need a column time, as in 31.01.2016 00:15")
    times = pd.DatetimeIndex(stamps).tz_localize(None)
    steps = np.diff((times - times[0]) / _MINUTE)
    step = int(np.median(steps))
    if step < 1 or not np.isin(steps - step, _CLOCK_CHANGES_MINUTES).all():
        raise FeederError(f"the times of its {kind} profiles do not keep one step of whole minutes")
    return int((times[0] - pd.Timestamp(0)) // _MINUTE), step, len(times)


class _Profiles:
    def __init__(self, tables: Mapping[str, pd.DataFrame]) -> None:
        self._tables = tables
        self._curves: dict[tuple[str, str], Curve] = {}
        self.timings: dict[str, tuple[int, int, int]] = {}

    def curve(self, kinds: tuple[str, ...], column: str, element: str) -> Curve:
        kind = next((kind for kind in kinds if column in self._tables.get(kind, ())), None)
        if kind is None:
            raise FeederError(f"{element} follows {column!r}, which its profiles lack")
        if kind not in self.timings:
            self.timings[kind] = _timing(kind, self._tables[kind])
        if (kind, column) not in self._curves:
            values = pd.to_numeric(self._tables[kind][column], errors="coerce").to_numpy(float)
            if not np.isfinite(values).all():
                raise FeederError(f"the profile {column!r} has a gap")
            self._curves[kind, column] = held(values, *self.timings[kind][:2])
        return self._curves[kind, column]


def _with_profile(net: Any, kind: str) -> Iterator[tuple[str, str, float, float]]:
    """Each element's name, profile, kW and kvar."""
    table = net.get(kind, ())
    if "profile" in table:
        for index, row in table[table.in_service.astype(bool)].iterrows():
            if isinstance(row.profile, str) and row.profile:
                powers = (1000 * row.scaling * row.get(name, 0.0) for name in ("p_mw", "q_mvar"))
                yield f"{kind}{index}", row.profile, float(next(powers)), float(next(powers))


def read_simbench_shapes(net: Any) -> Shapes:
    """As SimBench applies them: to the loads' kW and kvar, and to the others' kW."""
    tables = net.get("profiles")
    profiles = _Profiles(tables if isinstance(tables, Mapping) else {})
    loads, generators = {}, {}
    for name, profile, kw, kvar in _with_profile(net, "load"):
        curves = (profiles.curve(("load",), f"{profile}_{part}load", name) for part in "pq")
        loads[name] = Power(kw, kvar, *curves)
    for kind, (kinds, sign) in _GENERATORS.items():
        for name, profile, kw, kvar in _with_profile(net, kind):
            curve = profiles.curve(kinds, profile, name)
            generators[name] = Power(sign * kw, sign * kvar, curve, CONSTANT)
    timings = set(profiles.timings.values())
    if not timings:
        raise FeederError("no element follows a profile, as those of SimBench's nets do")
    if len(timings) > 1:
        raise FeederError(f"its {' and '.join(profiles.timings)} profiles cover different times")
    first_minute, step, rows = timings.pop()
    if first_minute % step:
        raise FeederError(f"its profiles must begin a whole number of {step} min after midnight")
    return Shapes(loads, generators, None, first_minute, (step * rows,), is_dated=True, notes=())

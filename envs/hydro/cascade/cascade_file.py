"""Read and check a cascade's YAML file."""

import codecs
import difflib
import math
import re
from dataclasses import asdict
from graphlib import CycleError, TopologicalSorter
from itertools import pairwise
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import yaml

from ...errors import DataError
from ..water_year import SLOTS, slot_on
from .model import OUTLET, Calendar, Cascade, Junction, Link, Penalties, Reservoir
from .turbines import MW_PER_CFS_FT, Turbines

BIG_CREEK = Path(__file__).parents[1] / "big_creek.yaml"

_TURBINE = ("efficiency", "regulation_share", "spin_share", "cost_usd_per_mwh")
_LINK = ("from", "to", "min_cfs", "hard")
_ELEMENTS = {
    "reservoirs": (
        *("max_af", "initial_af", "end_af", "dead_af", "min_af"),
        *("hard", "inflow_af", "level_ft"),
    ),
    "junctions": ("inflow_af",),
    "powerhouses": (*_LINK, "max_cfs", "max_mw", "head_ft", "units", *_TURBINE),
    "tunnels": (*_LINK, "max_cfs"),
    "spillways": _LINK,
}


def load_cascade(source: str | Path = "big_creek") -> Cascade:
    """The built-in `big_creek`, or a YAML file in the format of docs/hydro.md."""
    path = BIG_CREEK if source == "big_creek" else Path(source).expanduser()
    top = _Entry(path, "the cascade", _parse(path), ("name", "penalties", "turbines", *_ELEMENTS))
    fines = _Entry(path, "penalties", top.get("penalties"), tuple(asdict(Penalties())))
    shared = _Entry(path, "turbines", top.get("turbines"), _TURBINE)
    found = {
        kind: [_Entry(path, name, body, fields) for name, body in top.mapping(kind).items()]
        for kind, fields in _ELEMENTS.items()
    }
    for kind in ("reservoirs", "powerhouses"):
        if not found[kind]:
            top.fail(f"needs at least one entry under {kind}")
    nodes = found["reservoirs"] + found["junctions"]
    links = found["powerhouses"] + found["tunnels"] + found["spillways"]
    _check_network(nodes, links, found["spillways"])
    reservoirs = tuple(_reservoir(entry) for entry in found["reservoirs"])
    return Cascade(
        name=str(top.get("name") or path.stem),
        reservoirs=reservoirs,
        junctions=tuple(Junction(e.name, e.number("inflow_af", 0)) for e in found["junctions"]),
        links=(
            *(_powerhouse(entry, shared, reservoirs) for entry in found["powerhouses"]),
            *(_link(entry, entry.positive("max_cfs")) for entry in found["tunnels"]),
            *(_link(entry, math.inf) for entry in found["spillways"]),
        ),
        penalties=Penalties(**{k: fines.number(k, v) for k, v in asdict(Penalties()).items()}),
        downhill=_downhill(top, nodes, links),
        assumed=tuple(name for e in (fines, shared, *nodes, *links) for name in e.assumed()),
    )


class _Loader(yaml.BaseLoader):
    """Keeps every value as text, so that a name such as `no` or `06-01` stays as written."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        seen = set()
        for key, _ in node.value:
            if str(key.value) in seen:
                raise yaml.MarkedYAMLError(None, None, f"{key.value} comes twice", key.start_mark)
            seen.add(str(key.value))
        mapping = super().construct_mapping(node, True)
        merged = mapping.pop("<<", {})
        for defaults in merged if isinstance(merged, list) else [merged]:
            mapping = {**defaults, **mapping} if isinstance(defaults, dict) else mapping
        return mapping


def _parse(path: Path) -> Any:
    try:
        raw = path.read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return yaml.load(raw.decode("utf-16" if wide else "utf-8-sig"), _Loader)
    except OSError as error:
        raise DataError(f"cannot read the cascade {path}: {error.strerror}") from error
    except UnicodeDecodeError as error:
        raise DataError(f"{path} is not UTF-8 text. Save it as UTF-8.") from error
    except (yaml.YAMLError, RecursionError) as error:
        raise DataError(f"{path} is not valid YAML: {' '.join(str(error).split())}") from error


class _Entry:
    """One named mapping of the file. Its errors name the file, the element and the field."""

    def __init__(self, path: Path, name: str, body: Any, fields: tuple[str, ...]) -> None:
        self.path, self.name = path, name
        self.body = {} if _blank(body) else body
        if not isinstance(self.body, dict):
            self.fail(f"must be a mapping, with fields among {', '.join(fields)}")
        for key in self.body:
            if key not in (*fields, "assumed"):
                self.fail(f"has an unknown field {key!r}. {_suggest(key, fields)}")

    def fail(self, problem: str) -> NoReturn:
        raise DataError(f"{self.path}: {self.name} {problem}")

    def get(self, key: str) -> Any:
        return None if _blank(self.body.get(key)) else self.body[key]

    def mapping(self, key: str) -> dict[str, Any]:
        value = self.get(key) or {}
        if not isinstance(value, dict):
            self.fail(f"needs a mapping under {key}")
        return value

    def _float(self, key: str, text: Any, least: float = 0) -> float:
        try:
            value = float(text)
        except (TypeError, ValueError):
            value = math.nan
        if not math.isfinite(value):
            self.fail(f"has {key}: {str(text)[:40]!r}, which is not a number")
        if value < least:
            self.fail(f"has {key}: {text}, which is negative")
        return value

    def number(self, key: str, default: float | None = None) -> float:
        if self.get(key) is None and default is None:
            self.fail(f"needs {key}")
        return self._float(key, self.get(key) or default)

    def positive(self, key: str, default: float | None = None) -> float:
        value = self.number(key, default)
        if value == 0:
            self.fail(f"needs {key} above zero")
        return value

    def flag(self, key: str) -> bool:
        text = str(self.get(key) or "false").lower()
        if text not in ("true", "yes", "false", "no"):
            self.fail(f"needs true or false for {key}")
        return text in ("true", "yes")

    def curve(self, key: str) -> tuple[tuple[float, float], ...]:
        pairs = self.mapping(key).items()
        return tuple(sorted((self._float(key, x), self._float(key, y, -np.inf)) for x, y in pairs))

    def calendar(self, key: str, default: float) -> Calendar:
        """A number, or a mapping from the MM-DD on which a value starts to that value."""
        if not isinstance(self.get(key), dict):
            return (self.number(key, default),) * SLOTS
        changes = sorted(
            (self._slot(key, d), self._float(key, v)) for d, v in self.get(key).items()
        )
        starts, values = np.array(changes).T
        return tuple(values[np.searchsorted(starts, np.arange(SLOTS), "right") - 1].tolist())

    def _slot(self, key: str, day: str) -> int:
        try:
            if re.fullmatch(r"\d\d-\d\d", day):
                return slot_on(day)
        except ValueError:
            pass
        self.fail(f"has the day {day!r} in {key}. Write days as MM-DD.")

    def assumed(self) -> list[str]:
        fields = self.get("assumed") or []
        if not isinstance(fields, list) or any(str(name) not in self.body for name in fields):
            self.fail("needs a list of its own fields under assumed")
        return [f"{self.name}.{name}" for name in fields]


def _blank(value: Any) -> bool:
    return value in (None, "", "null", "~", {})


def _suggest(word: str, choices: Any) -> str:
    close = difflib.get_close_matches(word, choices, 1)
    return f"Did you mean {close[0]}?" if close else f"Choose from {', '.join(choices)}."


def _reservoir(entry: _Entry) -> Reservoir:
    full, dead = entry.positive("max_af"), entry.number("dead_af", 0)
    initial = entry.number("initial_af")
    reservoir = Reservoir(
        name=entry.name,
        inflow_af=entry.number("inflow_af", 0),
        max_af=full,
        dead_af=dead,
        initial_af=initial,
        end_af=entry.number("end_af", initial),
        min_af=tuple(max(dead, value) for value in entry.calendar("min_af", dead)),
        hard=entry.flag("hard"),
        level_ft=entry.curve("level_ft") or ((0.0, 0.0),),
    )
    if dead >= full:
        entry.fail(f"has dead_af {dead:,.0f}, which leaves no room below max_af {full:,.0f}")
    limits = {"initial_af": initial, "end_af": reservoir.end_af, "min_af": max(reservoir.min_af)}
    for key, value in limits.items():
        if not dead <= value <= full:
            entry.fail(f"has {key} {value:,.0f}, outside its {dead:,.0f} to {full:,.0f} acre-feet")
    if any(high[1] < low[1] for low, high in pairwise(reservoir.level_ft)):
        entry.fail("has a level_ft that falls as storage rises")
    return reservoir


def _link(entry: _Entry, max_cfs: float, turbines: Turbines | None = None) -> Link:
    least = entry.calendar("min_cfs", 0)
    if max(least) > max_cfs:
        entry.fail(f"has min_cfs {max(least):,g}, above the {max_cfs:,.0f} cfs that it can carry")
    ends = entry.get("from"), entry.get("to")
    return Link(entry.name, *ends, max_cfs, least, entry.flag("hard"), turbines)


def _powerhouse(entry: _Entry, shared: _Entry, reservoirs: tuple[Reservoir, ...]) -> Link:
    giver = {key: entry if entry.get(key) is not None else shared for key in _TURBINE}
    efficiency = _efficiency(giver["efficiency"])
    head, units = entry.positive("head_ft"), entry.positive("units", 1)
    if units != int(units):
        entry.fail("needs a whole number of units")
    shares = {key: giver[key].number(key, 0) for key in ("regulation_share", "spin_share")}
    for key, share in shares.items():
        if share > 1:
            giver[key].fail(f"has {key} {share:g}. A share lies between 0 and 1.")
    for pool in reservoirs:
        if pool.name == entry.get("from") and pool.drawdown_ft(np.array(pool.dead_af)) >= head:
            entry.fail(f"has head_ft {head:g}, less than the range of {pool.name}'s level_ft")
    full_cfs = entry.positive("max_cfs")
    if entry.get("max_mw") is not None:
        mw_per_cfs = MW_PER_CFS_FT * head * efficiency[-1][1]
        if not 0.1 < entry.positive("max_mw") / (mw_per_cfs * full_cfs) < 2.5:
            entry.fail(
                f"has max_mw {entry.get('max_mw')}, but its max_cfs and head_ft make "
                f"{mw_per_cfs * full_cfs:,.1f} MW. Are they in MW, cfs and feet?"
            )
        full_cfs = min(full_cfs, entry.positive("max_mw") / mw_per_cfs)
    cost = giver["cost_usd_per_mwh"].number("cost_usd_per_mwh", 0)
    turbines = Turbines(int(units), head, full_cfs, efficiency, cost_usd_per_mwh=cost, **shares)
    return _link(entry, full_cfs, turbines)


def _efficiency(entry: _Entry) -> tuple[tuple[float, float], ...]:
    if isinstance(entry.get("efficiency"), dict):
        curve = entry.curve("efficiency")
    else:
        flat = entry.number("efficiency", 0.88)
        curve = ((0.0, flat), (1.0, flat))
    if curve[-1][0] != 1 or any(not 0 < value <= 1 for _, value in curve):
        entry.fail("needs an efficiency between 0 and 1, at shares of full flow that end at 1")
    if any(b[0] * b[1] <= a[0] * a[1] for a, b in pairwise(curve)):
        entry.fail("has an efficiency that makes power fall as flow rises")
    return curve


def _check_network(nodes: list[_Entry], links: list[_Entry], spillways: list[_Entry]) -> None:
    names = [node.name for node in nodes]
    for group, taken in ((nodes, {OUTLET}), (links, set())):
        for entry in group:
            if entry.name in taken:
                entry.fail("is a name that is already taken")
            taken.add(entry.name)
    for link in links:
        for key, choices in (("from", names), ("to", [*names, OUTLET])):
            if link.get(key) not in choices:
                end = str(link.get(key))
                link.fail(f"has {key}: {end}, which is no node. {_suggest(end, choices)}")
    for node in nodes:
        count = sum(link.get("from") == node.name for link in spillways)
        if count != 1:
            node.fail(f"has {count} spillways. It needs exactly one, to take what it cannot hold.")


def _downhill(top: _Entry, nodes: list[_Entry], links: list[_Entry]) -> tuple[int, ...]:
    feeders = {n.name: [k.get("from") for k in links if k.get("to") == n.name] for n in nodes}
    try:
        order = list(TopologicalSorter(feeders).static_order())
    except CycleError as error:
        top.fail(f"has water running in a loop: {' -> '.join(error.args[1])}")
    return tuple(list(feeders).index(name) for name in order)

"""A MATPOWER case as a balanced feeder, whose node "7.1" is the bus with the number 7."""

import warnings
from pathlib import Path
from typing import Any

import numpy as np
from scipy.io import loadmat

from ...errors import FeederError, import_extra
from ..model import Feeder
from ..notes import listed, noted
from ..pandapower.importer import import_pandapower
from ..text_file import check_size, read_text
from .case_file import read_case

_LEAST_COLUMNS = {"bus": 13, "gen": 10, "branch": 11, "baseMVA": 1}
_NO_EFFECT = {"version", "gencost", "areas", "bus_name", "gentype", "genfuel", "order", "success"}
_BASE_KV, _GEN_STATUS = 9, 7
_FROM, _TO, _R, _X, _B, _TAP, _SHIFT, _STATUS = 0, 1, 2, 3, 4, 8, 9, 10


def _fields_of_text(path: Path) -> dict[str, Any]:
    """Cases of version 1 have plain variables in place of a struct."""
    values = read_case(read_text(path))
    struct = next((name[:-6] for name in values if name.endswith(".branch")), "")
    if not struct:
        return {name: values[name] for name in _LEAST_COLUMNS if name in values}
    return {name[len(struct) :]: x for name, x in values.items() if name.startswith(struct)}


def _fields_of_binary(path: Path) -> dict[str, Any]:
    check_size(path)
    try:
        content = loadmat(path, simplify_cells=True)
    except Exception as error:  # it has no one class of error for a damaged file
        raise FeederError(
            f"it cannot be read as a MATLAB file ({error!s:.100}): save it with the option -v7"
        ) from None
    structs = [x for x in content.values() if isinstance(x, dict) and "branch" in x]
    if len(structs) > 1:
        raise FeederError(f"it holds {len(structs)} cases: save one to a file of its own")
    return structs[0] if structs else {x: content[x] for x in content if not x.startswith("__")}


def _tables(fields: dict[str, Any]) -> dict[str, Any]:
    case = {}
    for name, least in _LEAST_COLUMNS.items():
        try:
            case[name] = table = np.array(fields[name], float, ndmin=2)
        except (KeyError, TypeError, ValueError):
            raise FeederError(f"it is not a MATPOWER case: it has no numbers for {name}") from None
        if table.ndim > 2 or table.shape[1] < least or np.isnan(table[:, :least]).any():
            raise FeederError(f"its {name} table needs {least} columns of numbers")
    buses = case["bus"][:, 0]
    named = np.concatenate([case["gen"][:, 0], case["branch"][:, [_FROM, _TO]].ravel()])
    if len(unknown := np.setdiff1d(named, buses)):
        raise FeederError(f"its bus table lacks bus {unknown[0]:g}")
    if len(set(buses)) < len(buses):
        raise FeederError("its bus table gives a number twice")
    # The converter misses some of what is off: a bus's first generator, a branch between levels.
    case["branch"] = case["branch"][case["branch"][:, _STATUS] > 0]
    case["gen"] = case["gen"][case["gen"][:, _GEN_STATUS] > 0]
    return {**case, "baseMVA": float(case["baseMVA"][0, 0])}


def _tap_on_the_high_side(case: dict[str, Any]) -> None:
    """MATPOWER's tap is at a branch's first bus; the converter puts it at the higher voltage."""
    branch, kv = case["branch"], dict(case["bus"][:, [0, _BASE_KV]])
    branch[branch[:, _TAP] == 0, _TAP] = 1.0
    for row in branch:
        if kv[row[_FROM]] < kv[row[_TO]] and (row[_TAP] != 1 or row[_SHIFT]):
            row[[_FROM, _TO]] = row[[_TO, _FROM]]
            row[[_R, _X, _B]] *= row[_TAP] ** np.array([2, 2, -2])
            row[[_TAP, _SHIFT]] = 1 / row[_TAP], -row[_SHIFT]


def _take_charging_of_transformers(case: dict[str, Any]) -> list[tuple[int, float]]:
    """The converter would make it inductive. Return it as buses, and the Mvar that they draw."""
    shunts = []
    for row in case["branch"]:
        if row[_B] and (row[_TAP] != 1 or row[_SHIFT]):
            mvar, row[_B] = -row[_B] / 2 * case["baseMVA"], 0.0
            shunts += [(int(row[_FROM]), mvar / row[_TAP] ** 2), (int(row[_TO]), mvar)]
    return shunts


def import_matpower(path: Path) -> Feeder:
    pandapower = import_extra("pandapower", "pandapower")
    from pandapower.converter.pypower import from_ppc

    fields = _fields_of_text(path) if path.suffix.lower() == ".m" else _fields_of_binary(path)
    case, notes = _tables(fields), []
    if unread := [
        x for x in fields if x not in {*_LEAST_COLUMNS, *_NO_EFFECT} and np.size(fields[x])
    ]:
        notes.append(f"its {listed(unread)} is not used")
    if (unrated := case["bus"][:, _BASE_KV] <= 0).any():
        case["bus"][unrated, _BASE_KV] = 1.0
        notes.append(f"bus {listed(case['bus'][unrated, 0].astype(int))}: no baseKV, so we took 1")
    _tap_on_the_high_side(case)
    shunts = _take_charging_of_transformers(case)
    try:
        with warnings.catch_warnings(action="ignore", category=FutureWarning):  # its own, to pandas
            net = from_ppc(case)
    except Exception as error:  # it has no one class of error for a faulty case
        raise FeederError(f"pandapower cannot convert the case: {error!r:.200}") from None
    for bus, mvar in shunts:
        pandapower.create_shunt(net, bus, mvar, fixed=True)
    return noted(import_pandapower(net, path.stem), *notes)

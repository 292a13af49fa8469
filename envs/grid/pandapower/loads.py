"""The loads and generators of a solved pandapower net."""

import math
from collections.abc import Iterator
from typing import Any

from ..model import GROUND, Generator, Leg, Load, Storage

_Place = tuple[str, tuple[Leg, ...], float]


def number(row: Any, column: str, default: float = math.nan) -> float:
    try:
        value = float(row.get(column))
    except (TypeError, ValueError):
        return default
    return value if math.isfinite(value) else default


def _storage(row: Any) -> Storage | None:
    capacity_kwh, kva = (1000 * number(row, column, 0.0) for column in ("max_e_mwh", "sn_mva"))
    limits_mw = [abs(number(row, column, 0.0)) for column in ("max_p_mw", "min_p_mw")]
    rated_kw = 1000 * max(limits_mw) or kva or 1000 * abs(float(row.p_mw))
    if min(capacity_kwh, rated_kw) <= 0:
        return None
    reserve = min(max(1000 * number(row, "min_e_mwh", 0.0) / capacity_kwh, 0.0), 1.0)
    initial = min(max(number(row, "soc_percent", 50.0) / 100, 0.0), 1.0)
    return Storage(capacity_kwh, rated_kw, kva or None, reserve, initial)


def _rows(net: Any, kind: str, base_kv: dict[str, float]) -> Iterator[tuple[Any, Any, _Place]]:
    """Each element in service, its result, and the first fields of our record."""
    table = net[kind]
    for index, row in table[table.in_service].iterrows():
        if str(row.bus) in base_kv:
            place = f"{kind}{index}", ((f"{row.bus}.1", GROUND),), base_kv[str(row.bus)]
            yield row, net[f"res_{kind}"].loc[index], place


def _power_kw_kvar(row: Any, factor: float = 1.0) -> tuple[float, float]:
    return float(1000 * factor * row.p_mw), float(1000 * factor * row.q_mvar)


def loads(net: Any, base_kv: dict[str, float]) -> Iterator[Load]:
    for row, _, place in _rows(net, "load", base_kv):
        # Older versions have one share for both real and reactive power.
        z_p, i_p, z_q, i_q = (
            float(row.get(f"const_{law}_{power}_percent", row.get(f"const_{law}_percent"))) / 100
            for power in "pq"
            for law in "zi"
        )
        shares = (z_p, i_p, 1 - z_p - i_p, z_q, i_q, 1 - z_q - i_q, 0.0)
        law: Any = ("zip", None, shares) if any((z_p, i_p, z_q, i_q)) else ()
        yield Load(*place, *_power_kw_kvar(row, row.scaling), *law)
    for kind in ("asymmetric_load", "motor"):
        for _, result, place in _rows(net, kind, base_kv):
            yield Load(*place, *_power_kw_kvar(result))
    for row, _, (name, legs, kv) in _rows(net, "ward", base_kv):
        yield Load(name, legs, kv, 1000.0 * row.ps_mw, 1000.0 * row.qs_mvar)
        yield Load(f"{name}_z", legs, kv, 1000.0 * row.pz_mw, 1000.0 * row.qz_mvar, "impedance")


def generators(net: Any, base_kv: dict[str, float]) -> Iterator[Generator]:
    """A static generator of the type "PV" is a solar array, rated at its `p_mw`."""
    for row, _, place in _rows(net, "sgen", base_kv):
        rating_kva = float(1000 * row.sn_mva) if (row.sn_mva or 0) > 0 else None
        solar = str(row.type).upper() == "PV"
        pv_kw = (float(1000 * row.p_mw) if row.p_mw > 0 else rating_kva) if solar else None
        ratings: Any = {"pv_kw": pv_kw, "inverter_kva": rating_kva} if pv_kw else {}
        yield Generator(*place, *_power_kw_kvar(row, row.scaling), **ratings)
    for kind, sign in (("gen", 1), ("asymmetric_sgen", 1), ("storage", -1)):
        for row, result, place in _rows(net, kind, base_kv):
            if not row.get("slack", False):
                storage = _storage(row) if kind == "storage" else None
                yield Generator(*place, *_power_kw_kvar(result, sign), storage=storage)

"""The loads and generators of a solved pandapower net, in one phase or in three."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from ..model import GROUND, Generator, Leg, Load, Storage
from ..notes import listed
from .solar import solar_verdict
from .tables import Row, flag, number, rows, text

_Place = tuple[str, tuple[Leg, ...], float]
# Elements that hold a voltage or a flow: each end's bus, and the results for the power it draws.
SETTLED = {
    "xward": [("bus", "p_mw", "q_mvar")],
    "svc": [("bus", "", "q_mvar")],
    "ssc": [("bus", "", "q_mvar")],
    "dcline": [("from_bus", "p_from_mw", "q_from_mvar"), ("to_bus", "p_to_mw", "q_to_mvar")],
}


def zip_shares(row: Row) -> tuple[float, ...]:
    """Z and I of the real power, then of the reactive. Older versions have one pair for both."""
    return tuple(
        number(row, f"const_{law}_{power}_percent", number(row, f"const_{law}_percent", 0.0)) / 100
        for power in "pq"
        for law in "zi"
    )


def _kw_kvar(row: Row, factor: float = 1.0, phase: str = "") -> tuple[float, float]:
    mw, mvar = row[f"p{phase}_mw"], row[f"q{phase}_mvar"]
    return float(1000 * factor * mw), float(1000 * factor * mvar)


def _limit(row: Row, column: str, sign: int = 1) -> float | None:
    kilo = 1000 * sign * number(row, column)
    return max(kilo, 0.0) + 0.0 if abs(kilo) < 1e9 else None


def _storage(row: Row) -> Storage | None:
    capacity_kwh, kva = (1000 * number(row, column, 0.0) for column in ("max_e_mwh", "sn_mva"))
    limits_mw = [abs(number(row, column, 0.0)) for column in ("max_p_mw", "min_p_mw")]
    rated_kw = 1000 * max(limits_mw) or kva or 1000 * abs(float(row["p_mw"]))
    if min(capacity_kwh, rated_kw) <= 0:
        return None
    reserve = min(max(1000 * number(row, "min_e_mwh", 0.0) / capacity_kwh, 0.0), 1.0)
    initial = min(max(number(row, "soc_percent", 50.0) / 100, 0.0), 1.0)
    standing_kw = capacity_kwh * number(row, "self-discharge_percent_per_day", 0.0) / 100 / 24
    store = Storage(capacity_kwh, rated_kw, kva or None, reserve, initial, standing_kw=standing_kw)
    if (efficiency := number(row, "efficiency_percent", 0.0)) > 0:
        efficiency = min(efficiency / 100, 1.0) if efficiency > 1 else efficiency  # SimBench's
        store = replace(store, charge_efficiency=efficiency, discharge_efficiency=efficiency)
    return store


class Powers:
    """Reads the elements that draw or deliver a set power."""

    def __init__(self, net: Any, three_phase: bool, as_released: bool) -> None:
        self._net, self._three_phase, self._as_released = net, three_phase, as_released
        self._line_kv = {index: float(row["vn_kv"]) for index, row in rows(net, "bus")}
        self._said: dict[str, list[str]] = defaultdict(list)

    @property
    def notes(self) -> list[str]:
        return [f"{listed(names)}: {said}" for said, names in self._said.items()]

    def _place(self, name: str, bus: int, delta: bool = False) -> _Place:
        kv = self._line_kv[bus]
        if not self._three_phase:
            return name, ((f"{bus}.1", GROUND),), kv
        legs = [(f"{bus}.{a}", f"{bus}.{a % 3 + 1}" if delta else GROUND) for a in (1, 2, 3)]
        return name, tuple(legs), kv if delta else kv / math.sqrt(3)

    def _rows(self, kind: str) -> Iterator[tuple[Row, Row, _Place]]:
        """Each element in service, its result, and the first fields of our record."""
        results = self._net[f"res_{kind}"].to_dict("index")
        for index, row in rows(self._net, kind):
            if (bus := int(row["bus"])) in self._line_kv:
                delta = text(row, "type") == "delta"
                yield row, results[index], self._place(f"{kind}{index}", bus, delta)

    def _by_phase(self, kind: str) -> Iterator[tuple[Row, tuple[Any, ...]]]:
        """An asymmetric element's phases, or their sum, as the first fields of our records."""
        for row, result, (name, legs, kv) in self._rows(kind):
            if not self._three_phase:
                yield row, (name, legs, kv, *_kw_kvar(result))
                continue
            for phase, leg in zip(("_a", "_b", "_c"), legs, strict=True):
                if any(power := _kw_kvar(row, row["scaling"], phase)):
                    yield row, (name + phase, (leg,), kv, *power)

    def loads(self) -> Iterator[Load]:
        responsive = self._net._options["voltage_depend_loads"] or self._as_released
        for row, _, place in self._rows("load"):
            z_p, i_p, z_q, i_q = shares = zip_shares(row)
            law: Any = ()
            if any(shares) and self._three_phase:
                self._said["taken as constant power, as runpp_3ph takes it"].append(place[0])
            elif any(shares) and responsive:
                law = "zip", None, (z_p, i_p, 1 - z_p - i_p, z_q, i_q, 1 - z_q - i_q, 0.0)
            yield Load(*place, *_kw_kvar(row, row["scaling"]), *law)
        yield from (Load(*first) for _, first in self._by_phase("asymmetric_load"))
        for _, result, place in self._rows("motor"):
            yield Load(*place, *_kw_kvar(result))
        for row, _, (name, legs, kv) in self._rows("ward"):
            kw, kvar, z_kw, z_kvar = (
                1000.0 * row[column] for column in ("ps_mw", "qs_mvar", "pz_mw", "qz_mvar")
            )
            yield Load(name, legs, kv, kw, kvar)
            yield Load(f"{name}_z", legs, kv, z_kw, z_kvar, "impedance")

    def _static(self, unit: Generator, row: Row, rated_kw: float, kva: float | None) -> Generator:
        """A solar array is rated at its power before `scaling`, or else at its inverter's."""
        pv_kw = rated_kw if rated_kw > 0 else kva
        if self._as_released:
            solar = pv_kw and text(row, "type").upper() == "PV" and unit.name.startswith("sgen")
            return replace(unit, pv_kw=pv_kw, inverter_kva=kva) if solar else unit
        solar, why = solar_verdict(row)
        pv_kw = pv_kw or _limit(row, "max_p_mw")
        if solar and not pv_kw:
            solar, why = False, "it has no positive p_mw or sn_mva to be rated by"
        taken = "a solar array" if solar else "a constant power, day and night"
        self._said[f"each is taken as {taken}, since {why}"].append(unit.name)
        if solar and row["scaling"] != 1:
            self._said["in a run, the sun takes the place of its scaling"].append(unit.name)
        return replace(
            unit,
            pv_kw=pv_kw if solar else None,
            inverter_kva=kva,
            max_kw=_limit(row, "max_p_mw"),
            max_kvar_out=_limit(row, "max_q_mvar"),
            max_kvar_in=_limit(row, "min_q_mvar", -1),
        )

    def _battery(self, unit: Generator, row: Row) -> Generator:
        if self._as_released:
            return unit
        if not (storage := _storage(row)):
            self._said["without max_e_mwh and a power, no study can control it"].append(unit.name)
        out, into = _limit(row, "min_q_mvar", -1), _limit(row, "max_q_mvar")
        return replace(unit, storage=storage, max_kvar_out=out, max_kvar_in=into)

    def generators(self) -> Iterator[Generator]:
        for row, _, place in self._rows("sgen"):
            unit = Generator(*place, *_kw_kvar(row, row["scaling"]))
            yield self._static(unit, row, _kw_kvar(row)[0], _limit(row, "sn_mva") or None)
        for row, result, place in self._rows("gen"):
            if not flag(row, "slack"):
                yield Generator(*place, *_kw_kvar(result))
        for row, first in self._by_phase("asymmetric_sgen"):
            unit = Generator(*first)
            phases = [unit.name[-2:]] if self._three_phase else ["_a", "_b", "_c"]
            rated_kw = sum(_kw_kvar(row, phase=phase)[0] for phase in phases)
            share = rated_kw / (sum(_kw_kvar(row, phase=f"_{x}")[0] for x in "abc") or math.inf)
            kva = max(share * (_limit(row, "sn_mva") or 0.0), 0.0)
            yield self._static(unit, row, rated_kw, kva or None)
        for row, result, place in self._rows("storage"):
            yield self._battery(Generator(*place, *_kw_kvar(result, -1)), row)
        for name, bus, mw, mvar in settled_ends(self._net):
            if bus in self._line_kv:
                yield Generator(*self._place(name, bus), -1000 * mw, -1000 * mvar)


def settled_ends(net: Any) -> Iterator[tuple[str, int, float, float]]:
    """The name and bus of each end of the `SETTLED` elements, and the MW and Mvar that it draws."""
    for kind, ends in SETTLED.items():
        for index, row in rows(net, kind):
            result = net[f"res_{kind}"].loc[index].to_dict()
            for bus, mw, mvar in ends:
                name = f"{kind}{index}" + (f"_{bus}" if len(ends) > 1 else "")
                yield name, int(row[bus]), number(result, mw, 0.0), number(result, mvar, 0.0)

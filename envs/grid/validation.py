"""Refuse a feeder that cannot be solved, naming the bus or element at fault."""

import cmath
from collections import Counter
from dataclasses import is_dataclass
from typing import Any, get_args

from ..errors import FeederError, LimitError
from .load_laws import PARAMETER_COUNT
from .model import (
    GROUND,
    Admittance,
    Capacitor,
    Feeder,
    Generator,
    Line,
    Load,
    LoadModel,
    Matrix,
    Regulator,
    Source,
    Storage,
    Transformer,
    bus_of,
    label,
    nodes_of,
)
from .topology import islands

MAX_NODES = 1_000_000
_MAX_TAP_STEPS = 1000
_SMALLEST, _LARGEST = 1e-9, 1e20


def _finite(value: Any) -> bool:
    if isinstance(value, tuple):
        return all(map(_finite, value))
    if isinstance(value, float | complex | int):
        return abs(value.real) + abs(value.imag) < _LARGEST and cmath.isfinite(value)
    return not is_dataclass(value) or all(map(_finite, vars(value).values()))


def _square(matrix: Matrix, size: int) -> bool:
    return len(matrix) == size and all(len(row) == size for row in matrix)


def _transformer_rules(unit: Transformer) -> dict[str, bool]:
    count = len(unit.windings)
    rules = {
        "two or more windings with equally many legs": count > 1
        and len({len(winding.legs) for winding in unit.windings}) == 1,
        "an impedance for each pair of windings": len(unit.impedance_pu) == count * (count - 1) / 2,
        "a positive kva, kv and tap": unit.kva > _SMALLEST
        and all(min(winding.kv, winding.tap) > _SMALLEST for winding in unit.windings),
    }
    if unit.zero_sequence_pu:
        rules["three legs, and a row and column of zero_sequence_pu for each winding"] = all(
            len(winding.legs) == 3 for winding in unit.windings
        ) and _square(unit.zero_sequence_pu, count)
    if isinstance(unit, Regulator):
        legs = len(unit.windings[0].legs) if count else 0
        rules["a tapped winding that it has"] = 0 <= unit.winding < count
        rules["positive ratios, the lowest first"] = (
            _SMALLEST < unit.min_ratio < unit.max_ratio and unit.ratio > _SMALLEST
        )
        rules[f"1 to {_MAX_TAP_STEPS} steps"] = 1 <= unit.steps <= _MAX_TAP_STEPS
        rules["relays with a positive set point, on its own legs"] = all(
            relay.set_point_kv > 0 and 0 <= relay.current_leg < legs for relay in unit.relays
        )
        if ratios := [position.ratio for position in unit.positions]:
            rules["one more position than steps, rising from min_ratio to max_ratio"] = (
                ratios == sorted(set(ratios))
                and (ratios[0], ratios[-1]) == (unit.min_ratio, unit.max_ratio)
                and len(ratios) == unit.steps + 1
            )
    return rules


def storage_rules(store: Storage) -> dict[str, bool]:
    ratings = store.capacity_kwh, store.rated_kw, store.inverter_kva
    efficiencies = store.charge_efficiency, store.discharge_efficiency
    return {
        "a positive capacity_kwh, rated_kw and inverter_kva": all(
            rating is None or rating > _SMALLEST for rating in ratings
        ),
        "a reserve_share and an initial_share from 0 to 1": all(
            0 <= share <= 1 for share in (store.reserve_share, store.initial_share)
        ),
        "efficiencies above 0 and up to 1": all(_SMALLEST < share <= 1 for share in efficiencies),
        "a standing_kw that is not negative": store.standing_kw >= 0,
    }


def _load_rules(load: Load) -> dict[str, bool]:
    low, lowest, highest = load.limits_pu or (1, 1, 1)
    count = PARAMETER_COUNT.get(load.model, 0)
    rules = {
        f"one of the models {get_args(LoadModel)}": load.model in get_args(LoadModel),
        f"{count} parameters for its model": len(load.parameters) == count,
        "a positive kv": load.kv > _SMALLEST,
        "positive, ascending voltage limits": _SMALLEST < low <= lowest <= highest,
        "legs from a node to ground or to another node of its bus": all(
            a not in (b, GROUND) and (b == GROUND or bus_of(a) == bus_of(b)) for a, b in load.legs
        ),
    }
    if isinstance(load, Generator):
        ratings = [rating for rating in (load.pv_kw, load.inverter_kva) if rating is not None]
        rules["positive ratings"] = all(rating > _SMALLEST for rating in ratings)
        limits = load.max_kw, load.max_kvar_out, load.max_kvar_in
        rules["limits that are not negative"] = all((limit or 0) >= 0 for limit in limits)
        if load.storage:
            rules |= {"pv_kw or storage, not both": not load.pv_kw, **storage_rules(load.storage)}
    return rules


def _rules(element: Any) -> dict[str, bool]:
    """What the element needs, and whether it has it."""
    if isinstance(element, Transformer):
        return _transformer_rules(element)
    if isinstance(element, Load):
        return _load_rules(element)
    if isinstance(element, Line):
        size = len(element.start)
        fits = len(element.end) == size and _square(element.impedance_ohm, size)
        fits &= not element.charging_s or _square(element.charging_s, size)
        if element.rating_a is not None and element.rating_a <= 0:
            return {"a positive rating_a": False}
    elif isinstance(element, Source):
        size = len(element.nodes)
        fits = len(element.angles_deg) == size and _square(element.impedance_ohm, size)
        if GROUND in element.nodes:
            return {"nodes other than ground": False}
    elif isinstance(element, Capacitor):
        fits = len(element.admittance_s) == len(element.legs)
    else:
        fits = _square(element.admittance_s, len(element.nodes))
    return {"one row and column of values for each conductor": fits}


def _sensed(element: Any) -> list[str]:
    sensors = [*getattr(element, "relays", ()), getattr(element, "switch", None)]
    return [node for sensor in sensors if sensor for node in sensor.leg]


def _check_buses(feeder: Feeder) -> None:
    if sum(len(bus.phases) for bus in feeder.buses) > MAX_NODES:
        raise LimitError(f"{feeder.name} is past the limit of {MAX_NODES:,} nodes")
    for bus in feeder.buses:
        if not (bus.name and _finite(bus) and bus.base_kv > _SMALLEST):
            raise FeederError(f"{label(bus)} needs a name, finite values and a positive base_kv")
        if not bus.phases or min(bus.phases) < 1 or len(set(bus.phases)) < len(bus.phases):
            raise FeederError(f"{label(bus)} needs distinct phases, numbered from 1")
    for group in (feeder.buses, feeder.regulators + feeder.capacitors, feeder.generators):
        for name, count in Counter(item.name for item in group).items():
            if count > 1:
                raise FeederError(f"{feeder.name} uses the name {name!r} {count} times")


def check_elements(feeder: Feeder) -> None:
    _check_buses(feeder)
    if not feeder.sources:
        raise FeederError(f"{feeder.name} has no source (a Vsource, or an external grid)")
    known = {GROUND, *feeder.node_names}
    for element in feeder.elements():
        if not isinstance(element, Line | Source | Transformer | Capacitor | Admittance | Load):
            continue
        if not _finite(element):
            raise FeederError(f"{label(element)} has a value that is not finite, or is absurd")
        for need, met in {"a node": set(nodes_of(element)) - {GROUND}, **_rules(element)}.items():
            if not met:
                raise FeederError(f"{label(element)} needs {need}")
        if unknown := {*nodes_of(element), *_sensed(element)} - known:
            raise FeederError(f"{label(element)} is at node {min(unknown)!r}, which no bus has")


def validate(feeder: Feeder) -> None:
    check_elements(feeder)
    buses, unfed = islands(feeder)
    advice = "connect it, or leave it out with load_feeder(..., drop_islands=True)"
    if unfed:
        bus = bus_of(unfed[0].legs[0][0])
        raise FeederError(
            f"{label(unfed[0])} at bus {bus!r} is on an island that no source reaches: {advice}"
        )
    if buses:
        raise FeederError(f"bus {buses[0]!r} is on an island that no source reaches: {advice}")

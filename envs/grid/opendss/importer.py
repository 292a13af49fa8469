"""Solve a model in a private engine, read its elements, and check our solution against it."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import FeederError
from .. import model
from ..checks.properties import properties_beside
from ..checks.reference import compared
from ..model import Bus, Feeder, OpenSwitch
from ..notes import listed
from ..topology import galvanic_zones
from . import elements
from .controls import take_regulators, voltage_switches, with_switch
from .elements import Element, tidy
from .script import Script, private_engine

_READERS: dict[str, Callable[[Element], list[Any]]] = {
    "vsource": elements.source,
    "line": elements.line,
    "transformer": elements.transformer,
    "load": elements.load,
    **dict.fromkeys(("generator", "pvsystem", "storage"), elements.generator),
    **dict.fromkeys(("reactor", "fault", "gictransformer"), elements.linear),
    "autotrans": elements.autotransformer,
    "capacitor": elements.capacitor,
}
_METERS = ("monitor", "energymeter", "sensor")
_OUR_CONTROLS = ("regcontrol", "capcontrol")
_SETTLED_CONTROLS = (
    *("swtcontrol", "fuse", "relay", "recloser", "invcontrol", "expcontrol"),
    *("storagecontroller", "gendispatcher"),
)
_TOLERANCES_PU = (1e-9, 1e-7, 1e-5, 1e-4)


def _names_by_kind(engine: Any) -> dict[str, list[str]]:
    names = defaultdict(list)
    for name in engine.Circuit.AllElementNames():
        kind = name.partition(".")[0].lower()
        engine.Circuit.SetActiveElement(name)
        if not engine.CktElement.Enabled():
            names["disabled"].append(name)
        elif kind in (*_READERS, *_METERS, *_OUR_CONTROLS, *_SETTLED_CONTROLS):
            names[kind].append(name)
        else:
            raise FeederError(f"{name} cannot be modelled: remove it, or set enabled=no")
    if not names["vsource"]:
        raise FeederError("it has no source: Vsource.source is disabled")
    return names


def _bases_kv(engine: Any) -> dict[str, float]:
    bases_kv = {}
    for index, name in enumerate(engine.Circuit.AllBusNames()):
        engine.Circuit.SetActiveBusi(index)
        bases_kv[name] = engine.Bus.kVBase()
    return bases_kv


def _complete_bases(engine: Any, notes: list[str]) -> None:
    """Buses without a base voltage get the nearest rating of a source or transformer."""
    engine.Text.Command("makebuslist")
    given = {bus: kv for bus, kv in _bases_kv(engine).items() if kv > 0}
    if len(given) == engine.Circuit.NumBuses():
        return
    ratings_kv = {kv * math.sqrt(3) for kv in given.values()}
    for source in engine.Vsources:
        ratings_kv.add(source.BasekV() * (math.sqrt(3) if source.Phases() == 1 else 1))
    for _ in engine.Transformers:
        unit = Element(engine)
        for number in range(engine.Transformers.NumWindings()):
            engine.Transformers.Wdg(number + 1)
            to_ground = unit.phases == 1 and model.GROUND in unit.terminal(number)
            ratings_kv.add(engine.Transformers.kV() * (math.sqrt(3) if to_ground else 1))
    engine.Settings.VoltageBases(sorted(ratings_kv))
    engine.Text.Command("calcvoltagebases")
    for bus, kv in given.items():
        engine.Text.Command(f'setkvbase bus="{bus}" kvln={kv!r}')
    notes.append("buses without a base voltage took the rating of their source or transformer")


def _settle(engine: Any, notes: list[str]) -> bool:
    """Solve a snapshot with the model's own controls; return whether it converged."""
    solution = engine.Solution
    solution.Convergence(_TOLERANCES_PU[-2])
    solution.MaxIterations(300)
    solution.MaxControlIterations(max(solution.MaxControlIterations(), 200))
    try:
        solution.Solve()
    except engine.DSSException as error:
        if "control iterations" not in str(error).lower():
            raise
        notes.append("its controls never settle, so taps and capacitors are where they stopped")
    engine.Text.Command("set controlmode=off")
    # Rounding keeps the engine from the tightest tolerance on some large circuits.
    for tolerance_pu in _TOLERANCES_PU:
        solution.Convergence(tolerance_pu)
        solution.Solve()
        if solution.Converged():
            return True
    return False


def _buses(engine: Any) -> tuple[Bus, ...]:
    phases = defaultdict(list)
    for node in engine.Circuit.AllNodeNames():
        phases[model.bus_of(node)].append(model.phase_of(node))
    buses, active = [], engine.Bus
    for name in phases:
        engine.Circuit.SetActiveBus(name)
        place = (active.X(), active.Y()) if active.Coorddefined() else (None, None)
        buses.append(Bus(name, tidy(active.kVBase(), 14), tuple(phases[name]), *place))
    return tuple(buses)


def _disabled_links(engine: Any, names: list[str], buses: set[str]) -> Iterator[OpenSwitch]:
    for name in names:
        engine.Circuit.SetActiveElement(name)
        ends = [bus.partition(".")[0].lower() for bus in engine.CktElement.BusNames()]
        if len(set(ends)) > 1 and buses.issuperset(ends):
            yield OpenSwitch(name.partition(".")[2], (ends[0], ends[1]))


def _values(engine: Any, names: list[str], property_name: str) -> dict[str, str]:
    values = {}
    for name in names:
        engine.Circuit.SetActiveElement(name)
        values[name] = engine.Properties.Value(property_name)
    return values


def _property_notes(engine: Any, names: dict[str, list[str]]) -> Iterator[str]:
    for kind in (*_READERS, *_OUR_CONTROLS):
        if names[kind]:
            engine.Circuit.SetActiveElement(names[kind][0])
            known = engine.CktElement.AllPropertyNames()
            values_of = partial(_values, engine, names[kind])
            yield from properties_beside(__file__).notes(kind, known, values_of)


def _read_element(engine: Any, kind: str, name: str, notes: list[str]) -> list[Any]:
    engine.Circuit.SetActiveElement(name)
    try:
        element = Element(engine)
        records = _READERS[kind](element)
    except FeederError:
        raise
    except (ArithmeticError, LookupError, ValueError) as error:
        raise FeederError(
            f"{name} cannot be read ({error}): check its phases, ratings and impedances"
        ) from None
    notes += element.notes
    return records


def _read_circuit(engine: Any, names: dict[str, list[str]], notes: list[str]) -> Feeder:
    buses = _buses(engine)
    found: dict[type, list[Any]] = defaultdict(list)
    switches = voltage_switches(engine)
    notes += _property_notes(engine, names)
    # Capacitors come last, since reading their steps spoils the engine's solution.
    for kind in _READERS:
        for name in names[kind]:
            for record in _read_element(engine, kind, name, notes):
                if getattr(record, "legs", True):
                    found[type(record)].append(record)
    found[OpenSwitch] += _disabled_links(engine, names["disabled"], {bus.name for bus in buses})
    transformers = {unit.name: unit for unit in found[model.Transformer]}
    regulators = take_regulators(engine, transformers, set(engine.Circuit.AllNodeNames()), notes)
    taken = {regulator.name for regulator in regulators}
    capacitors = [with_switch(capacitor, switches) for capacitor in found[model.Capacitor]]
    for kind in (*_SETTLED_CONTROLS, "generator", "storage"):
        if names[kind]:
            notes.append(
                f"{len(names[kind])} of kind {kind} stay as they settled: {listed(names[kind])}"
            )
    return Feeder(
        name=engine.Circuit.Name(),
        buses=buses,
        sources=tuple(found[model.Source]),
        lines=tuple(found[model.Line]),
        open_switches=tuple(found[OpenSwitch]),
        transformers=tuple(transformers.values()),
        regulators=tuple(regulators),
        capacitors=tuple(
            replace(c, name=f"capacitor.{c.name}") if c.name in taken else c for c in capacitors
        ),
        admittances=tuple(found[model.Admittance]),
        loads=tuple(found[model.Load]),
        generators=tuple(found[model.Generator]),
        notes=tuple(dict.fromkeys(notes)),
    )


def _without_false_grounds(feeder: Feeder) -> Feeder:
    """Constant power from each phase to ground has no stable solution on an ungrounded bus."""
    zone, generators, notes = galvanic_zones(feeder), [], list(feeder.notes)
    for unit in feeder.generators:
        if len(unit.legs) == 3 and all(zone[a] != zone[b] for a, b in unit.legs):
            a, b, c = (leg[0] for leg in unit.legs)
            unit = replace(unit, legs=((a, b), (b, c), (c, a)), kv=tidy(unit.kv * math.sqrt(3)))
            notes.append(
                f"{unit.name} is wye-connected on an ungrounded bus, so we took it as delta"
            )
        generators.append(unit)
    return replace(feeder, generators=tuple(generators), notes=tuple(notes))


def _grown(feeder: Feeder, engine: Any) -> Feeder:
    """Loads grow from year 1 on."""
    if not (year := engine.Solution.Year()):
        return feeder
    factor = (1 + engine.Solution.PctGrowth() / 100) ** (year - 1)
    loads = tuple(replace(x, kw=x.kw * factor, kvar=x.kvar * factor) for x in feeder.loads)
    return replace(feeder, loads=loads)


def _as_released(feeder: Feeder) -> Feeder:
    unread: Any = dict.fromkeys(("storage", "max_kw", "max_kvar_out", "max_kvar_in"))
    return replace(feeder, generators=tuple(replace(x, **unread) for x in feeder.generators))


def import_opendss(path: Path, as_released: bool = False) -> Feeder:
    path = path.absolute()
    with private_engine() as (engine, scratch):
        script = Script(engine, scratch)
        script.run(path)
        if not engine.Basic.NumCircuits():
            raise FeederError("it has no source: there is no 'New Circuit' in it")
        names, notes = _names_by_kind(engine), script.notes
        _complete_bases(engine, notes)
        if unknown := [bus for bus, kv in _bases_kv(engine).items() if not kv > 0]:
            raise FeederError(
                f"OpenDSS finds no base voltage for bus {listed(unknown)}: look for an element "
                "with a kV, kVA or impedance of zero"
            )
        converged = _settle(engine, notes)
        voltages_kv = np.array(engine.Circuit.AllBusVolts()).view(complex) / 1000
        solved = dict(zip(engine.Circuit.AllNodeNames(), voltages_kv, strict=True))
        feeder = _without_false_grounds(_read_circuit(engine, names, notes))
        feeder = _as_released(feeder) if as_released else _grown(feeder, engine)
    voltages_pu = {node: kv / feeder.base_kv[node] for node, kv in solved.items()}
    # Some faults, such as a control on a disabled transformer, "converge" to zero volts.
    converged &= max(map(abs, voltages_pu.values())) > 1e-6
    return compared(feeder, voltages_pu if converged else None, "OpenDSS")

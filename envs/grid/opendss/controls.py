"""Make regulators of the transformers that a RegControl drives, and read capacitor switches."""

import math
from dataclasses import replace
from typing import Any

from ..model import GROUND, Capacitor, Regulator, Relay, Transformer, VoltageSwitch, phase_of
from .elements import Element, tidy

_VOLTAGE_CONTROL = 1


def _phase_index(text: str, count: int) -> int:
    """A choice of the highest, lowest or mean phase counts as the first."""
    return min(int(text), count) - 1 if text.isdigit() and int(text) > 0 else 0


def _relay(engine: Any, unit: Transformer) -> Relay:
    control, value = engine.RegControls, engine.Properties.Value
    legs = unit.windings[control.Winding() - 1].legs
    phase = _phase_index(value("ptphase"), len(legs))
    leg, kv_per_volt = legs[phase], control.PTRatio() / 1000
    compensation_ohm = complex(control.ForwardR(), control.ForwardX()) * control.PTRatio()
    compensation_ohm /= control.CTPrimary() or math.inf
    if remote := control.MonitoredBus().lower():
        bus, *numbers = remote.split(".")
        first = numbers[0] if numbers else phase + 1
        second = GROUND if phase_of(leg[1]) in (0, 4) else f"{bus}.{int(first) % 3 + 1}"
        leg, compensation_ohm = (f"{bus}.{first}", second), 0j
        kv_per_volt = float(value("remoteptratio")) / 1000
    return Relay(
        leg=leg,
        set_point_kv=tidy(control.ForwardVreg() * kv_per_volt),
        band_kv=tidy(control.ForwardBand() * kv_per_volt),
        compensation_ohm=complex(tidy(compensation_ohm.real), tidy(compensation_ohm.imag)),
        current_leg=phase,
    )


def take_regulators(
    engine: Any, transformers: dict[str, Transformer], nodes: set[str], notes: list[str]
) -> list[Regulator]:
    """Move the regulated units out of `transformers`."""
    regulators = []
    for name in engine.RegControls.AllNames():
        engine.RegControls.Name(name)
        target = engine.RegControls.Transformer().lower()
        if target not in transformers:
            notes.append(f"RegControl.{name}: {target} stays at the tap where it settled")
            continue
        unit = transformers.pop(target)
        relay, number = _relay(engine, unit), engine.RegControls.TapWinding() - 1
        taps = engine.Transformers
        taps.Name(target)
        taps.Wdg(number + 1)
        windings = list(unit.windings)
        windings[number] = replace(windings[number], tap=1.0)
        regulators.append(
            Regulator(
                **{**vars(unit), "windings": tuple(windings)},
                winding=number,
                ratio=unit.windings[number].tap,
                min_ratio=taps.MinTap(),
                max_ratio=taps.MaxTap(),
                steps=taps.NumTaps(),
                relays=(relay,) if nodes.issuperset(set(relay.leg) - {GROUND}) else (),
            )
        )
    return regulators


def voltage_switches(engine: Any) -> dict[str, VoltageSwitch]:
    """By capacitor name: the controls that switch on voltage, or have a voltage override."""
    switches, control = {}, engine.CapControls
    for name in control.AllNames():
        control.Name(name)
        if control.Mode() == _VOLTAGE_CONTROL:
            limits_v = control.ONSetting(), control.OFFSetting()
        elif control.UseVoltOverride():
            limits_v = control.Vmin(), control.Vmax()
        else:
            continue
        phase, end = engine.Properties.Value("ptphase"), control.MonitoredTerm() - 1
        capacitor, kv_per_volt = control.Capacitor().lower(), control.PTRatio() / 1000
        engine.Capacitors.Name(capacitor)
        delta = engine.Capacitors.IsDelta()
        engine.Circuit.SetActiveElement(control.MonitoredObj())
        if engine.CktElement.Enabled():
            watched = Element(engine)
            nodes = watched.terminal(end)[: watched.phases]
            index = _phase_index(phase, len(nodes))
            other = nodes[(index + 1) % len(nodes)] if delta and len(nodes) > 1 else GROUND
            limits_kv = (tidy(volts * kv_per_volt) for volts in limits_v)
            switches[capacitor] = VoltageSwitch((nodes[index], other), *limits_kv)
    return switches


def with_switch(capacitor: Capacitor, switches: dict[str, VoltageSwitch]) -> Capacitor:
    bank = capacitor.name.rpartition("_step")[0]
    return replace(capacitor, switch=switches.get(capacitor.name, switches.get(bank)))

"""What a run would get from a feeder, as text and a picture, before anything is trained."""

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from matplotlib.image import imsave

from ..grid.model import ELEMENT_GROUPS, bus_of
from .kernels import layout
from .pictures.feeder_map import draw_feeder
from .scenario.settings import Scenario
from .scenario.study import Study, build_study
from .simulation.lanes import Simulation

_WIDTH = 100


@dataclass(frozen=True)
class Extreme:
    voltage_pu: float
    node: str
    minute: int
    voltages_pu: np.ndarray
    """Of every node, in that minute."""


@dataclass(frozen=True)
class IdleDay:
    """The first test day, with every device where it starts and inverters at unity power factor."""

    lowest: Extreme | None
    highest: Extreme | None
    """None if every minute failed."""
    outcomes: np.ndarray
    """Summed over the day."""


def run_idle_day(study: Study) -> IdleDay:
    simulation = Simulation(study, "test", lanes=1)
    simulation.reset([np.random.default_rng(0)], days=0)
    lowest: Extreme | None = None
    highest: Extreme | None = None
    outcomes = np.zeros(len(study.outcome_names))

    def extreme(minute: int, sign: int) -> Extreme:
        voltages_pu = simulation.voltages_pu()[0]
        priced_pu = study.equipment.customer_pu(voltages_pu)
        place = (sign * priced_pu).argmax()
        node = study.feeder.node_names[study.priced_nodes[place]]
        return Extreme(float(priced_pu[place]), node, minute, voltages_pu)

    for minute in range(layout.MINUTES_PER_DAY):
        simulation.step(None, study.unity_action)
        outcome = simulation.outcomes[0]
        outcomes += outcome
        if not outcome[layout.FAILED]:
            if lowest is None or outcome[layout.LOWEST] < lowest.voltage_pu:
                lowest = extreme(minute, -1)
            if highest is None or outcome[layout.HIGHEST] > highest.voltage_pu:
                highest = extreme(minute, 1)
    return IdleDay(lowest, highest, outcomes)


def _counts(study: Study) -> Iterator[str]:
    feeder = study.feeder
    one_phase = all(bus.phases == (1,) for bus in feeder.buses)
    yield (
        f"{len(feeder.buses):,} buses and {len(feeder.node_names):,} nodes, "
        f"{'balanced' if one_phase else 'phase by phase'}; {len(study.priced_nodes):,} nodes priced"
    )
    counts = {group.replace("_", " "): len(getattr(feeder, group)) for group in ELEMENT_GROUPS}
    yield ", ".join(f"{group}: {count:,}" for group, count in counts.items() if count)
    kw, kvar = (sum(getattr(load, part) for load in feeder.loads) for part in ("kw", "kvar"))
    yield f"nominal load: {kw:,.0f} kW and {kvar:,.0f} kvar"
    actions = len(study.device_names), len(study.unity_action)
    yield (
        f"{len(study.observation_entries):,} observation entries; "
        f"{actions[0]:,} tap and {actions[1]:,} inverter actions"
    )


def _devices(study: Study) -> Iterator[str]:
    feeder, equipment = study.feeder, study.equipment
    for device, (name, bus) in enumerate(zip(study.device_names, study.device_buses, strict=True)):
        start = study.initial_taps[device]
        if device < len(feeder.regulators):
            unit = feeder.regulators[device]
            yield (
                f"regulator {name} at bus {bus}: {unit.steps + 1} positions, ratios "
                f"{unit.min_ratio:.4g} to {unit.max_ratio:.4g}, starting at position {start}"
            )
        else:
            yield f"capacitor {name} at bus {bus}: starting {'on' if start else 'off'}"
    inverters = study.inverter_names, study.inverter_buses, equipment.inverter_rating
    for name, bus, (array_kw, kva, kw, kvar_out, kvar_in) in zip(*inverters, strict=True):
        limits = f", at most {kw:,.5g} kW, {kvar_out:,.5g} kvar out and {kvar_in:,.5g} kvar in"
        limits = limits if min(kw, kvar_out, kvar_in) < kva else ""
        yield f"inverter {name} at bus {bus}: {array_kw:,.5g} kW of PV, {kva:,.5g} kVA{limits}"
    batteries = study.battery_names, study.battery_buses, equipment.battery_rating
    for name, bus, rating in zip(*batteries, strict=True):
        kwh, kw = rating[layout.CAPACITY_KWH], rating[layout.MOST_KW]
        yield f"battery {name} at bus {bus}: {kwh:,.5g} kWh, {kw:,.5g} kW"


def _differences(study: Study) -> Iterator[str]:
    for check in study.feeder.comparisons:
        yield f"{check.difference_pu:.2g} p.u. from {check.against}, at most (node {check.node})"
    if not study.feeder.comparisons:
        yield "none is on record: the feeder was not checked on import, or was saved without it"


def _day(study: Study, day: IdleDay) -> Iterator[str]:
    for word, extreme in (("lowest", day.lowest), ("highest", day.highest)):
        if extreme:
            clock = "{:02}:{:02}".format(*divmod(extreme.minute, layout.MINUTES_PER_HOUR))
            where = f"at bus {bus_of(extreme.node)} (node {extreme.node})"
            yield f"{word} voltage: {extreme.voltage_pu:.4f} p.u. {where}, at {clock}"
    outside, failed = day.outcomes[[layout.OUT_OF_BAND, layout.FAILED]]
    yield f"{outside:.0f} minutes out of band, and {failed:.0f} in which the power flow failed"
    costs = {name: day.outcomes[study.outcome_names.index(name)] for name in study.cost_terms}
    terms = ", ".join(f"{name} ${usd:,.2f}" for name, usd in costs.items() if usd)
    yield f"cost: ${sum(costs.values()):,.2f} ({terms or 'nothing'})"


def _printable(text: str) -> str:
    """A file's names must not steer the terminal."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)


def describe_feeder(scenario: Scenario, picture: Path | None = None) -> str:
    """With `picture`, the day's worst minute is drawn to that PNG file."""
    study = build_study(scenario)
    day, profiles = run_idle_day(study), study.profiles
    date = (profiles.start + np.timedelta64(profiles.days["test"][0], "D")).astype("datetime64[D]")
    sections = {
        f"Feeder {study.feeder.name}": _counts(study),
        "Devices that agents control": _devices(study),
        "Notes": study.notes,
        "Difference at nominal load": _differences(study),
        f"Without control on {date}, the first test day ({profiles.kind} data)": _day(study, day),
    }
    if picture and day.lowest and day.highest:
        worst = max(day.lowest, day.highest, key=lambda extreme: abs(extreme.voltage_pu - 1))
        try:
            imsave(picture, draw_feeder(study, worst.voltages_pu), format="png")
            outcome = str(picture)
        except OSError as error:
            outcome = f"cannot write {picture}: {error.strerror}"
        sections["Picture of the worst minute"] = [outcome]
    wrapper = textwrap.TextWrapper(
        _WIDTH, "  ", "    ", break_long_words=False, break_on_hyphens=False
    )
    return "\n\n".join(
        "\n".join([_printable(title), *(wrapper.fill(_printable(x)) for x in [*lines] or ["none"])])
        for title, lines in sections.items()
    )

"""The figures of a Volt-VAR run."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..kernels.layout import (
    BAND_PU,
    CAPACITY_KWH,
    HIGHEST,
    LOWEST,
    MINUTES_PER_DAY,
    MINUTES_PER_HOUR,
    VOLTAGE,
)
from ..scenario.study import Study
from ..simulation.trace import Trace

_MOST_NAMED_DEVICES = 12


def _mark_band(axes: Axes) -> None:
    for edge in (1 - BAND_PU, 1 + BAND_PU):
        axes.axhline(edge, color="C3", linestyle="--", linewidth=0.8)


def _legend(axes: Axes) -> None:
    legend = axes.legend(loc="upper left", bbox_to_anchor=(1, 1), frameon=False, fontsize=8)
    for text in legend.get_texts():
        text.set_parse_math(False)


def voltage_figure(study: Study, trace: Trace, idle: Trace, node: int) -> Figure:
    """The worst node through the test period, with and without control, as in Fig. 5.4."""
    figure = Figure(figsize=(10, 3.6), layout="constrained")
    axes = figure.subplots()
    days = np.arange(len(trace.outcomes)) / MINUTES_PER_DAY
    for run, label, colour in ((idle, "no control", "0.65"), (trace, "this agent", "C0")):
        axes.plot(days, run.watched_pu[:, 0], color=colour, linewidth=0.6, label=label)
    _mark_band(axes)
    axes.set(xlabel="Day of the test period", ylabel="Voltage (p.u.)", xlim=(0, days[-1]))
    axes.set_title(
        f"Node {study.feeder.node_names[node]} of {study.feeder.name}, the worst without control "
        f"({study.profiles.kind} load and PV)",
        parse_math=False,
    )
    figure.legend(loc="outside lower right", ncols=2, frameon=False)
    return figure


def day_figure(study: Study, trace: Trace, idle: Trace) -> Figure:
    """The voltage band, taps and inverter output on the day that is worst without control."""
    day = int(idle.outcomes[:, VOLTAGE].reshape(-1, MINUTES_PER_DAY).sum(axis=1).argmax())
    minutes = slice(day * MINUTES_PER_DAY, (day + 1) * MINUTES_PER_DAY)
    hours = np.arange(MINUTES_PER_DAY) / MINUTES_PER_HOUR
    figure = Figure(figsize=(10, 7), layout="constrained")
    band, taps, inverters = figure.subplots(3, sharex=True)

    for run, label, colour in ((idle, "no control", "0.8"), (trace, "this agent", "C0")):
        low, high = run.outcomes[minutes, LOWEST], run.outcomes[minutes, HIGHEST]
        band.fill_between(hours, low, high, color=colour, alpha=0.7, linewidth=0, label=label)
    _mark_band(band)
    band.set_ylabel("All voltages (p.u.)")
    band.set_title(
        f"{study.feeder.name}, test day {day + 1} ({study.profiles.kind} load and PV)",
        parse_math=False,
    )

    count = len(study.device_names)
    for device, name in enumerate(study.device_names):
        # A small offset keeps devices at one position apart.
        position = trace.taps[minutes, device] + 0.4 * (device / count - 0.5)
        label = name if device < _MOST_NAMED_DEVICES else ""
        taps.plot(hours, position, drawstyle="steps-post", linewidth=1.2, label=label)
    taps.set_ylabel("Position")

    power_kva = trace.inverter_kva[minutes]
    inverters.plot(hours, idle.inverter_kva[minutes].real, color="0.7", label="available kW")
    inverters.plot(hours, power_kva.real, color="C1", linewidth=0.9, label="kW")
    inverters.plot(hours, power_kva.imag, color="C2", linewidth=0.9, label="kvar")
    inverters.set(xlabel="Hour", ylabel="All inverters", xlim=(0, 24), xticks=range(0, 25, 3))
    for axes in (band, taps, inverters) if count else (band, inverters):
        _legend(axes)
    return figure


def storage_figure(study: Study, trace: Trace) -> Figure:
    """Price, charge and voltage through the day whose prices differ most."""
    assert study.prices is not None
    prices = study.prices.usd_per_mwh[study.profiles.days["test"]]
    day = int(np.ptp(prices, axis=1).argmax())
    minutes = slice(day * MINUTES_PER_DAY, (day + 1) * MINUTES_PER_DAY)
    hours = np.arange(MINUTES_PER_DAY) / MINUTES_PER_HOUR
    figure = Figure(figsize=(10, 7), layout="constrained")
    price, charge, band = figure.subplots(3, sharex=True)
    price.stairs(prices[day], np.arange(25), baseline=None, color="C4")
    price.set_ylabel("Price ($/MWh)", parse_math=False)
    price.set_title(
        f"{study.feeder.name}, test day {day + 1} ({study.profiles.kind} load and PV, "
        f"{study.prices.source})",
        parse_math=False,
    )
    shares = trace.stored_kwh[minutes] / study.constants.battery_rating[:, CAPACITY_KWH]
    for place, name in enumerate(study.battery_names):
        charge.plot(
            hours, 100 * shares[:, place], label=name if place < _MOST_NAMED_DEVICES else ""
        )
    charge.set(ylabel="Charge (%)", ylim=(0, 103))
    _legend(charge)
    low, high = trace.outcomes[minutes, LOWEST], trace.outcomes[minutes, HIGHEST]
    band.fill_between(hours, low, high, alpha=0.7, linewidth=0)
    _mark_band(band)
    band.set(xlabel="Hour", ylabel="All voltages (p.u.)", xlim=(0, 24), xticks=range(0, 25, 3))
    return figure

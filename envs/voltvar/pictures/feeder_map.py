"""A picture of the feeder, coloured by voltage."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from ...grid import Feeder
from ...grid.model import bus_of
from ..scenario.study import Study

_COLOUR_RANGE_PU = 0.1
_MOST_MARKED = 60


def _links(study: Study) -> list[tuple[str, str]]:
    buses = [bus_of(node) for node in study.feeder.node_names]
    stamps = study.network.stamps
    pairs = zip(stamps.row.tolist(), stamps.column.tolist(), strict=True)
    return sorted({(buses[a], buses[b]) for a, b in pairs if buses[a] < buses[b]})


def _positions(feeder: Feeder, links: list[tuple[str, str]], root: str) -> dict[str, tuple]:
    """The feeder's own coordinates where it has them, and otherwise a drawing of its tree."""
    neighbours: dict[str, list[str]] = {bus.name: [] for bus in feeder.buses}
    for a, b in links:
        neighbours[a].append(b)
        neighbours[b].append(a)
    known = {bus.name: (bus.x, bus.y) for bus in feeder.buses if bus.x is not None}
    if len(set(known.values())) > len(neighbours) / 2:
        queue = list(known)
        for bus in queue:
            for other in neighbours[bus]:
                if other not in known:
                    known[other] = known[bus]
                    queue.append(other)
        return known
    placed: dict[str, tuple] = {}
    row = last_depth = 0
    stack = [(bus, 0) for bus in [*neighbours, root]]
    while stack:
        bus, depth = stack.pop()
        if bus not in placed:
            row += depth <= last_depth
            placed[bus], last_depth = (depth, -row), depth
            stack += [(other, depth + 1) for other in neighbours[bus]]
    return placed


def _mark_devices(axes: Axes, study: Study, position: dict[str, tuple]) -> None:
    regulators = len(study.feeder.regulators)
    kinds = {
        ("Source", "*"): [bus_of(source.nodes[0]) for source in study.feeder.sources],
        ("Regulator", "s"): study.device_buses[:regulators],
        ("Capacitor", "D"): study.device_buses[regulators:],
        ("Inverter", "^"): study.inverter_buses,
        ("Battery", "v"): study.battery_buses,
    }
    for (label, marker), buses in kinds.items():
        if places := [position[bus] for bus in dict.fromkeys(buses) if bus in position]:
            size = 150 if len(places) <= _MOST_MARKED else 25
            x, y = zip(*places, strict=True)
            axes.scatter(
                x, y, s=size, c="none", marker=marker, edgecolors="0.1", lw=0.8, label=label
            )
    axes.legend(loc="upper center", bbox_to_anchor=(0.5, 0), ncols=len(kinds), frameon=False)


def draw_feeder(study: Study, voltages_pu: np.ndarray) -> np.ndarray:
    """An RGB image in which each bus shows its customers' voltage that is furthest from 1 p.u."""
    feeder, links = study.feeder, _links(study)
    root = bus_of(feeder.node_names[study.network.sources.node[0]])
    position = _positions(feeder, links, root)
    nodes, priced_pu = study.priced_nodes, study.equipment.customer_pu(voltages_pu)
    order = np.argsort(abs(priced_pu - 1))
    worst_pu = {bus_of(feeder.node_names[nodes[i]]): priced_pu[i] for i in order}
    worst_pu = {bus: value for bus, value in worst_pu.items() if bus in position}

    figure = Figure(figsize=(8, 5.6), dpi=100)
    canvas = FigureCanvasAgg(figure)
    axes = figure.add_axes((0.02, 0.07, 0.84, 0.85))
    segments = [(position[a], position[b]) for a, b in links if a in position]
    axes.add_collection(LineCollection(segments, colors="0.6", linewidths=1, zorder=1))
    x, y = zip(*(position[bus] for bus in worst_pu), strict=True)
    dots = axes.scatter(
        x,
        y,
        c=list(worst_pu.values()),
        s=min(60.0, max(2.0, 6000 / len(x))),
        cmap="coolwarm",
        vmin=1 - _COLOUR_RANGE_PU,
        vmax=1 + _COLOUR_RANGE_PU,
        edgecolors="0.4",
        linewidths=0.3 if len(x) < 1000 else 0,
    )
    _mark_devices(axes, study, position)
    axes.set_axis_off()
    axes.set_title(f"{feeder.name}, {study.profiles.kind} load and PV", parse_math=False)
    figure.colorbar(dots, cax=figure.add_axes((0.88, 0.1, 0.02, 0.8)), label="Voltage (p.u.)")
    canvas.draw()
    return np.asarray(canvas.buffer_rgba())[:, :, :3].copy()

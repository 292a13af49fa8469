"""The current in each conductor of a feeder's lines, as a linear map of the nodes' voltages."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from .admittance import admittance_s
from .model import GROUND, Feeder, nodes_of, phase_of


@dataclass(frozen=True)
class Conductors:
    """Currents are taken where a line starts."""

    names: tuple[str, ...]
    """"LINE.PHASE"."""
    amperes_per_pu: sparse.csr_array
    """By conductor and node."""
    rating_a: np.ndarray
    """NaN where the feeder gives none."""
    kva_per_a: np.ndarray
    """What an ampere carries at 1 p.u."""


def find_conductors(feeder: Feeder) -> Conductors:
    index = {node: place for place, node in enumerate(feeder.node_names)}
    names: list[str] = []
    rating_a, base_kv, rows, columns, values = [], [], [], [], []
    for line in feeder.lines:
        for start, end, row in zip(line.start, line.end, admittance_s(line), strict=False):
            for node, siemens in zip(nodes_of(line), row, strict=True):
                if node != GROUND:
                    rows.append(len(names))
                    columns.append(index[node])
                    values.append(1000 * siemens * feeder.base_kv[node])
            live = end if start == GROUND else start
            names.append(f"{line.name}.{phase_of(live)}")
            rating_a.append(line.rating_a or np.nan)
            base_kv.append(feeder.base_kv.get(live, 0.0))
    matrix = sparse.csr_array((values, (rows, columns)), (len(names), len(index)), complex)
    # A balanced feeder's one conductor stands for three, and its voltages are from line to line.
    balanced = all(bus.phases == (1,) for bus in feeder.buses)
    root = np.sqrt(3) if balanced else 1.0
    return Conductors(tuple(names), matrix / root, np.array(rating_a), root * np.array(base_kv))

"""A feeder as the arrays that the solver takes.

Voltages are per unit of each node's base and power is in kVA, so a current is in kVA per unit of
voltage and an admittance in kVA per unit squared.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

GROUND = -1
FIXED = -1
MARK = 2**20

Floats = NDArray[np.float64]
Complexes = NDArray[np.complex128]
Indices = NDArray[np.int64]


@dataclass(frozen=True)
class Stamps:
    """Terms of the nodal admittance matrix; those at one place add up.

    A term is `value * factor[device] ** power`. A regulator's factor is one over its ratio, and a
    capacitor's is 1 when it is on and 0 when it is off. Devices count regulators, then capacitors.

    A larger `power` than 2 marks one position of a tap table: the term is `value` while
    `factor[device] * MARK` is within one of it, and otherwise nothing.
    """

    row: Indices
    column: Indices
    value: Complexes
    device: Indices
    """FIXED for a term that never changes."""
    power: Indices
    """1, 2 or a mark; unused for a fixed term."""


@dataclass(frozen=True)
class Sources:
    """Voltage sources behind an impedance, whose admittance is among the stamps too."""

    node: Indices
    voltage_pu: Complexes
    admittance: Complexes
    """A dense square matrix over `node`."""


@dataclass(frozen=True)
class Branches:
    """One-phase pieces of loads and generators, each between two nodes.

    With u the voltage across a branch in per unit of its own rating, it draws the real power
    `kw * u * c_p(u)` and the reactive power `kvar * u * c_q(u)`. The current factor c is

    - `low * u` up to the first limit;
    - a straight line from there to `at_min` at the second limit;
    - `z * u + i + p / u + e * u ** (exponent - 1)` from there to the third limit;
    - `high * u` above it.

    Where `cutoff_pu` is positive, c is also multiplied by (1 + tanh(500 (u - cutoff))) / 2
    above the first limit.
    """

    start: Indices
    end: Indices
    """GROUND, or a node with the same base voltage."""
    rating_pu: Floats
    """The branch's rated voltage over its nodes' base voltage."""
    power_kva: Complexes
    """Drawn at rated voltage; negative for generation."""
    limits_pu: Floats
    """Shape (branches, 3), ascending."""
    law: Floats
    """Shape (branches, 2, 8): for real, then reactive: z, i, p, e, exponent, low, at_min, high."""
    cutoff_pu: Floats
    stamped: Complexes
    """An admittance that the stamps hold across the branch, and that the solver takes out again.

    It is zero, which converges fastest, unless the branch is what ties a node to the rest.
    """
    is_load: NDArray[np.bool_]
    """Whether `load_scale` applies."""
    generator: Indices
    """The index of the branch's element in `Feeder.generators`, or -1 for a load."""
    share: Floats
    """The branch's share of its element's power."""


@dataclass(frozen=True)
class Network:
    """Nodes are numbered as in `Feeder.node_names`."""

    node_count: int
    stamps: Stamps
    sources: Sources
    branches: Branches

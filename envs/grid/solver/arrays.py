"""The solver's memory: what all lanes share, what each block of lanes owns, and room to work."""

from typing import NamedTuple

import numpy as np

from ..network import FIXED, GROUND, Network, Stamps
from . import branches
from .lu import Stretch, eliminate
from .memory import aligned_zeros
from .ordering import find_pattern
from .simd import WIDTH

_ROUNDING = 1e-14


class Grid(NamedTuple):
    """A network in pivot order. Ground is one more pivot after the last, always at zero volts."""

    pivot_of_node: np.ndarray
    start: np.ndarray
    neighbour: np.ndarray
    sides: int
    idle_pivots: int
    shared_pivots: int
    idle_factors: np.ndarray
    busy_factors: np.ndarray
    """Of the other shared pivots."""
    remainder: np.ndarray
    """What is left of the fixed matrix once the shared pivots are eliminated."""
    update_place: np.ndarray
    stamp_index: np.ndarray
    """Per variable stamp: its place in `remainder`, its device and its power."""
    stamp_value: np.ndarray
    source_pivot: np.ndarray
    source: np.ndarray
    """Per source node: its voltage, its Norton current, then its row of admittances."""
    branch_index: np.ndarray
    """Per branch: the pivots of its two ends, and its row of `laws`."""
    laws: np.ndarray


class Lanes(NamedTuple):
    """What lanes keep between solves. The first axis counts blocks, the last the lanes of one.

    It is kept small, since many lanes outgrow the processor's cache.
    """

    device_factor: np.ndarray
    factors: np.ndarray
    voltage_pu: np.ndarray
    """The last solution and the next first guess. Zero gives a cold start."""


class Work(NamedTuple):
    """One block's problem and iteration. All but the first have a complex pack for each branch."""

    source_pu: np.ndarray
    """One pack: a factor on the sources' voltages."""
    power_kva: np.ndarray
    """What it draws at its rated voltage."""
    across_pu: np.ndarray
    current: np.ndarray
    history: np.ndarray
    """Four more such arrays, for the iteration's own use."""


def _is_symmetric(stamps: Stamps, size: int) -> bool:
    """A phase shifter is what makes it otherwise."""
    first, last = np.minimum(stamps.row, stamps.column), np.maximum(stamps.row, stamps.column)
    term = np.where(stamps.device == FIXED, 0, 2 * stamps.device + stamps.power)
    _, entry = np.unique((term * size + first) * size + last, return_inverse=True)
    signed = stamps.value * np.sign(stamps.row - stamps.column)
    skew = np.hypot(np.bincount(entry, signed.real), np.bincount(entry, signed.imag))
    return bool((skew <= _ROUNDING * np.bincount(entry, abs(signed))).all())


def prepare_grid(network: Network) -> Grid:
    """Order the network and factorise the part that no device changes."""
    stamps, sources, size = network.stamps, network.sources, network.node_count
    ends = np.column_stack([network.branches.start, network.branches.end])
    fed = {*ends.ravel().tolist(), *sources.node.tolist()}
    sides = 1 if _is_symmetric(stamps, size) else 2
    pattern = find_pattern(size, stamps.row, stamps.column, stamps.device != FIXED, fed, sides)
    pivot, shared = pattern.pivot_of_node, pattern.shared_pivots
    places = pattern.places(pivot[stamps.row], pivot[stamps.column])
    stored = pattern.is_stored(pivot[stamps.row], pivot[stamps.column])
    fixed, variable = stored & (stamps.device == FIXED), stored & (stamps.device != FIXED)

    matrix = np.zeros(pattern.first_place(size), complex)
    np.add.at(matrix, places[fixed], stamps.value[fixed])
    packs = aligned_zeros(len(matrix), 2, WIDTH)
    packs[:, 0], packs[:, 1] = matrix.real[:, None], matrix.imag[:, None]
    stretch = Stretch(0, shared, sides, pattern.start, pattern.neighbour)
    eliminate(stretch, packs, pattern.update_places(0, shared))
    matrix = packs[:, 0, 0] + 1j * packs[:, 1, 0]

    busy_at, own_at = pattern.first_place(pattern.idle_pivots), pattern.first_place(shared)
    laws, law_of_branch = branches.tabulate(network.branches)
    return Grid(
        pivot_of_node=pivot,
        start=pattern.start,
        neighbour=pattern.neighbour,
        sides=sides,
        idle_pivots=pattern.idle_pivots,
        shared_pivots=shared,
        idle_factors=matrix[:busy_at],
        busy_factors=matrix[busy_at:own_at],
        remainder=matrix[own_at:],
        update_place=pattern.update_places(shared, size) - own_at,
        stamp_index=np.column_stack([places - own_at, stamps.device, stamps.power])[variable],
        stamp_value=stamps.value[variable],
        source_pivot=pivot[sources.node],
        source=np.ascontiguousarray(
            np.column_stack(
                [sources.voltage_pu, sources.admittance @ sources.voltage_pu, sources.admittance]
            )
        ),
        branch_index=np.column_stack([np.where(ends == GROUND, size, pivot[ends]), law_of_branch]),
        laws=laws,
    )


def allocate_lanes(grid: Grid, device_count: int, blocks: int) -> Lanes:
    device_factor = aligned_zeros(blocks, device_count, WIDTH)
    device_factor[:] = np.nan  # unlike any setting, so the first one factorises
    return Lanes(
        device_factor=device_factor,
        factors=aligned_zeros(blocks, len(grid.remainder), 2, WIDTH),
        voltage_pu=aligned_zeros(blocks, len(grid.pivot_of_node) + 1, 2, WIDTH),
    )


def allocate_work(branch_count: int) -> Work:
    power_kva, across_pu, current = aligned_zeros(3, branch_count, 2, WIDTH)
    source_pu = aligned_zeros(1, WIDTH)
    source_pu[:] = 1.0
    return Work(source_pu, power_kva, across_pu, current, aligned_zeros(4, branch_count, 2, WIDTH))

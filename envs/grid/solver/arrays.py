"""The solver's memory: what all lanes share, and what each block of lanes owns."""

from typing import NamedTuple

import numpy as np

from ..network import FIXED, GROUND, Network
from . import branches
from .lu import eliminate
from .ordering import find_pattern
from .simd import WIDTH, aligned_zeros


class Grid(NamedTuple):
    """A network in pivot order. Ground is one more pivot after the last, always at zero volts."""

    pivot_of_node: np.ndarray
    start: np.ndarray
    neighbour: np.ndarray
    shared_pivots: int
    first_busy: tuple[int, int]
    shared_factors: np.ndarray
    remainder: np.ndarray
    """What is left of the fixed matrix once the shared pivots are eliminated."""
    update_place: np.ndarray
    stamp_index: np.ndarray
    """Per variable stamp: its place in `remainder`, its device and its power."""
    stamp_value: np.ndarray
    source_pivot: np.ndarray
    source: np.ndarray
    """Per source node: its voltage, its Norton current, then its row of admittances."""
    branch_pivots: np.ndarray
    branch_law: np.ndarray


class Lanes(NamedTuple):
    """The state of every lane. The first axis counts blocks, and the last the lanes of one."""

    device_factor: np.ndarray
    source_pu: np.ndarray
    """A factor on the sources' voltages."""
    factors: np.ndarray
    power_kva: np.ndarray
    """What each branch draws at its rated voltage."""
    voltage_pu: np.ndarray
    """The last solution and the next first guess. Zero gives a cold start."""
    current: np.ndarray
    work: np.ndarray


def prepare_grid(network: Network) -> Grid:
    """Order the network and factorise the part that no device changes."""
    stamps, sources = network.stamps, network.sources
    variable = stamps.device != FIXED
    ends = np.column_stack([network.branches.start, network.branches.end])
    fed = {*ends.ravel().tolist(), *sources.node.tolist()}
    pattern = find_pattern(network.node_count, stamps.row, stamps.column, variable, fed)
    pivot = pattern.pivot_of_node
    places = pattern.places(pivot[stamps.row], pivot[stamps.column])
    update_place = pattern.update_places()

    matrix = np.zeros(network.node_count + 2 * len(pattern.neighbour), complex)
    np.add.at(matrix, places[~variable], stamps.value[~variable])
    packs = aligned_zeros(len(matrix), 2, WIDTH)
    packs[:, 0], packs[:, 1] = matrix.real[:, None], matrix.imag[:, None]
    shared = pattern.shared_pivots
    eliminate(packs, pattern.start, update_place, 0, shared)
    matrix = packs[:, 0, 0] + 1j * packs[:, 1, 0]

    split = shared + 2 * pattern.start[shared]
    shared_updates = np.sum(np.diff(pattern.start[: shared + 1]) ** 2)
    return Grid(
        pivot_of_node=pivot,
        start=pattern.start,
        neighbour=pattern.neighbour,
        shared_pivots=shared,
        first_busy=pattern.first_busy,
        shared_factors=matrix[:split],
        remainder=matrix[split:],
        update_place=update_place[shared_updates:] - split,
        stamp_index=np.column_stack([places - split, stamps.device, stamps.power])[variable],
        stamp_value=stamps.value[variable],
        source_pivot=pivot[sources.node],
        source=np.ascontiguousarray(
            np.column_stack(
                [sources.voltage_pu, sources.admittance @ sources.voltage_pu, sources.admittance]
            )
        ),
        branch_pivots=np.where(ends == GROUND, network.node_count, pivot[ends]),
        branch_law=branches.tabulate(network.branches),
    )


def allocate_lanes(grid: Grid, device_count: int, blocks: int) -> Lanes:
    pivots, branch_count = len(grid.pivot_of_node) + 1, len(grid.branch_pivots)
    device_factor = aligned_zeros(blocks, device_count, WIDTH)
    device_factor[:] = np.nan  # unlike any setting, so the first one factorises
    source_pu = aligned_zeros(blocks, WIDTH)
    source_pu[:] = 1.0
    return Lanes(
        device_factor=device_factor,
        source_pu=source_pu,
        factors=aligned_zeros(blocks, len(grid.remainder), 2, WIDTH),
        power_kva=aligned_zeros(blocks, branch_count, 2, WIDTH),
        voltage_pu=aligned_zeros(blocks, pivots, 2, WIDTH),
        current=aligned_zeros(blocks, branch_count, 2, WIDTH),
        work=aligned_zeros(blocks, pivots, 2, WIDTH),
    )

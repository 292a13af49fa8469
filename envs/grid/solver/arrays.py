"""The solver's memory: what all lanes share, what each block of lanes owns, and room to work."""

from typing import Any, NamedTuple

import numpy as np

from ..network import FIXED, GROUND, Network, Stamps
from . import branches
from .lu import Stretch, eliminate
from .machine.packs import DOUBLE_WIDTH, Packs, as_packs, pasted, zero_packs
from .ordering import find_pattern
from .sweeps import Sweeps, plan_sweeps

_ROUNDING = 1e-14
_INDEX = np.int32  # a large feeder's solve waits on memory
_UNSIGNED_INDEX = np.uint32  # numba need not test whether it counts from the end


class Grid(NamedTuple):
    """A network in pivot order. Ground is one more pivot after the last, always at zero volts."""

    pivot_of_node: np.ndarray
    busy: Stretch
    """The shared pivots that currents reach. Idle ones come before, and the lanes' own after."""
    sweeps: Sweeps
    idle_factors: np.ndarray
    busy_factors: np.ndarray
    remainder: np.ndarray
    """What is left of the fixed matrix once the shared pivots are eliminated."""
    update_place: np.ndarray
    stamp_index: np.ndarray
    """Per variable stamp: its place in `remainder`, its device and its power."""
    stamp_value: np.ndarray
    source_pivot: np.ndarray
    source: np.ndarray
    """Per source node: its voltage, then its row of admittances."""
    source_span: np.ndarray
    """Per source node: the range of that row outside which it is zero."""
    norton: np.ndarray
    """The sources' short-circuit currents, by pivot."""
    branch_index: np.ndarray
    """Per branch: the pivots of its two ends, and its row of `laws`."""
    laws: np.ndarray


class Work(NamedTuple):
    """What an iteration needs, in its precision: four parts of the grid, then packs."""

    busy: Stretch
    sweeps: Sweeps
    branch_index: np.ndarray
    laws: np.ndarray
    slots: Packs
    """What the sweeps work on: `drops` and then `currents`."""
    power_kva: Packs
    """This and the rest are by branch. What it draws at its rated voltage."""
    no_load_pu: Packs
    across_pu: Packs
    history: Packs
    """Four more such arrays, for the iteration's own use."""


@pasted
def drops(work: Work) -> np.ndarray:
    """By pivot, from the voltage at no load."""
    return work.slots[: len(work.slots) - len(work.power_kva)]


@pasted
def currents(work: Work) -> np.ndarray:
    return work.slots[len(work.slots) - len(work.power_kva) :]


class Room(NamedTuple):
    """A thread's memory for one block at a time.

    The caller of `solve` sets `work.power_kva` and `source_pu`, and reads the next two.
    """

    work: Work
    source_pu: Packs
    """One pack: a factor on the sources' voltages."""
    source_kva: Packs
    """What the sources deliver into each of their nodes."""
    loss_kw: Packs
    exact_factors: Packs
    """This and the rest are in double precision."""
    exact_pu: Packs
    lone_work: Work
    """This and the next have a single lane."""
    lone_factors: Packs


class Lanes(NamedTuple):
    """What lanes keep between solves. The first axis counts blocks, the last the lanes of one."""

    device_factor: Packs
    factors: Packs
    no_load_pu: Packs
    no_load_current: Packs
    """From the sources; NaN until the block is first factorised."""
    voltage_pu: Packs
    """The last solution and the next first guess. Zero gives a cold start."""
    room: Room
    """Each thread needs its own."""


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
    stretch = Stretch(
        0, shared, sides, pattern.start.astype(_INDEX), pattern.neighbour.astype(_INDEX)
    )
    eliminate(stretch, as_packs(matrix), pattern.update_places(0, shared))
    norton = np.zeros(size + 1, complex)
    np.add.at(norton, pivot[sources.node], sources.admittance @ sources.voltage_pu)

    busy_at, own_at = pattern.first_place(pattern.idle_pivots), pattern.first_place(shared)
    laws, law_of_branch = branches.tabulate(network.branches)
    branch_pivots = np.where(ends == GROUND, size, pivot[ends])
    coupled = sources.admittance != 0
    return Grid(
        pivot_of_node=pivot,
        busy=stretch._replace(first=pattern.idle_pivots),
        sweeps=plan_sweeps(pattern, matrix, branch_pivots),
        idle_factors=matrix[:busy_at],
        busy_factors=matrix[busy_at:own_at],
        remainder=matrix[own_at:],
        update_place=pattern.update_places(shared, size) - own_at,
        stamp_index=np.column_stack([places - own_at, stamps.device, stamps.power])[variable],
        stamp_value=stamps.value[variable],
        source_pivot=pivot[sources.node],
        source=np.ascontiguousarray(np.column_stack([sources.voltage_pu, sources.admittance])),
        source_span=np.column_stack([coupled.argmax(1), len(coupled) - coupled[:, ::-1].argmax(1)]),
        norton=norton,
        branch_index=np.column_stack([branch_pivots, law_of_branch]).astype(_UNSIGNED_INDEX),
        laws=laws,
    )


def _allocate_work(grid: Grid, width: int, dtype: Any) -> Work:
    with np.errstate(over="ignore"):  # in a stretch between two limits that are one
        laws = grid.laws.astype(dtype, copy=False)
    sweeps, count = grid.sweeps.astype(np.result_type(dtype, np.complex64)), len(grid.branch_index)
    slots = zero_packs(len(grid.norton) + count, 2, width, dtype=dtype)
    packs = zero_packs(7, count, 2, width, dtype=dtype)
    return Work(grid.busy, sweeps, grid.branch_index, laws, slots, *packs[:3], packs[3:])  # type: ignore[call-arg]


def allocate_room(grid: Grid, width: int, dtype: Any) -> Room:
    work, pivots, own = _allocate_work(grid, width, dtype), len(grid.norton), len(grid.remainder)
    source_pu = zero_packs(1, width)
    source_pu[:] = 1.0
    return Room(
        work=work,
        source_pu=source_pu,
        source_kva=zero_packs(len(grid.source), 2, width),
        loss_kw=zero_packs(1, width),
        exact_factors=zero_packs(own, 2, width),
        exact_pu=zero_packs(pivots, 2, width),
        lone_work=_allocate_work(grid, 1, np.float64),
        lone_factors=zero_packs(own, 2, 1),
    )


def allocate_lanes(
    grid: Grid, device_count: int, blocks: int, width: int = DOUBLE_WIDTH, dtype: Any = np.float64
) -> Lanes:
    no_load_current = zero_packs(blocks, len(grid.source), 2, width)
    no_load_current[:] = np.nan
    return Lanes(
        device_factor=zero_packs(blocks, device_count, width),
        factors=zero_packs(blocks, len(grid.remainder), 2, width, dtype=dtype),
        no_load_pu=zero_packs(blocks, len(grid.norton), 2, width, dtype=dtype),
        no_load_current=no_load_current,
        voltage_pu=zero_packs(blocks, len(grid.norton), 2, width, dtype=dtype),
        room=allocate_room(grid, width, dtype),
    )

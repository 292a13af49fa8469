"""The kernels' arrays for a study: their precision and width, and the way to and from rows."""

from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from ...errors import LimitError, SettingError
from ...grid.solver.arrays import Lanes, allocate_lanes, allocate_room
from ...grid.solver.machine.packs import REGISTER_BYTES
from ...grid.solver.precision import choose_precision
from ..kernels.layout import KVA, Bench, Episodes, Scratch, allocate_episodes, allocate_scratch
from ..scenario.study import Study

MAX_LANES = 100_000
MAX_LANE_BYTES = 8 * 2**30
# A whole pack takes about as long as this many lanes alone.
_MOST_LONE_LANES = 2
_PRECISIONS: WeakKeyDictionary[Study, Any] = WeakKeyDictionary()


def _precision(study: Study) -> Any:
    if study not in _PRECISIONS:
        constants, power_kva = study.constants, study.network.branches.power_kva
        ratings = [*constants.inverter_rating[:, KVA], *constants.battery_rating[:, KVA], 0.0]
        units_kva = 1j * np.array(ratings)[constants.unit_of_branch] * constants.branch_share
        drawn_kva = np.where(constants.unit_of_branch < 0, power_kva, units_kva)
        _PRECISIONS[study] = choose_precision(study.grid, drawn_kva, constants.tolerance_pu)
    return _PRECISIONS[study]


def _scratch(study: Study, width: int, dtype: Any) -> Scratch:
    sizes = len(study.grid.source), len(study.observation_entries)
    return allocate_scratch(study.constants, *sizes, width, dtype)


def allocate(study: Study, lanes: int | None = None) -> tuple[Lanes, Episodes, Scratch]:
    """By default, one whole block.

    A lane's results depend on the precision, which is the study's, but not on the width.
    """
    grid, dtype, devices = study.grid, _precision(study), len(study.device_names)
    width = REGISTER_BYTES // np.dtype(dtype).itemsize
    lanes = width if lanes is None else lanes
    if not isinstance(lanes, int | np.integer) or lanes < 1:
        raise SettingError(f"the number of lanes must be a whole number from 1 up, not {lanes!r}")
    *arrays, _ = allocate_lanes(grid, devices, 1, 1, dtype)
    most = min(MAX_LANES, MAX_LANE_BYTES // sum(array.nbytes for array in arrays))
    if lanes > most:
        raise LimitError(f"{lanes:,} lanes are past the limit of {most:,} for this feeder")
    width = width if lanes > _MOST_LONE_LANES else 1
    blocks = -(-lanes // width)
    episodes = allocate_episodes(study.constants, blocks, width)
    return (
        allocate_lanes(grid, devices, blocks, width, dtype),
        episodes,
        _scratch(study, width, dtype),
    )


def for_another_thread(study: Study, bench: Bench) -> Bench:
    packing = bench.lanes.voltage_pu.shape[-1], bench.lanes.voltage_pu.dtype
    lanes = bench.lanes._replace(room=allocate_room(study.grid, *packing))
    return bench._replace(lanes=lanes, scratch=_scratch(study, *packing))


def rows_of(packs: np.ndarray, lanes: int) -> np.ndarray:
    """A copy of blocks of packs in double precision, with a row for each of the first lanes."""
    by_lane = np.array(packs.transpose(0, -1, *range(1, packs.ndim - 1)), float, order="C")
    return by_lane.reshape(len(packs) * packs.shape[-1], *packs.shape[1:-1])[:lanes]


def fill_lanes(blocks: np.ndarray, rows: np.ndarray) -> None:
    """Put a row for each lane into an array whose first two axes count blocks and their lanes."""
    blocks[np.divmod(np.arange(len(rows)), blocks.shape[1])] = rows

"""Share blocks of lanes among threads.

Each thread starts on a stretch of its own, which stays in its cache, and then takes any block that
is left. So a step never waits for a thread to wake, and slow lanes even out.
"""

import os
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from queue import SimpleQueue
from threading import Thread
from typing import Any

import numpy as np
from numba import types

from .calls import BoundKernel
from .packs import inlined, intrinsic

# Some tens of microseconds: about as long as a block takes, or as waking from sleep would.
_MOST_LOOKS = 100_000
_HEAD_START_LOOKS = 5_000
_NAP_S = 5e-5


def _serve(jobs: SimpleQueue[Callable[[], Any]]) -> None:
    while True:
        jobs.get()()


@cache
def _jobs(_process_id: int) -> SimpleQueue[Callable[[], Any]]:
    """One queue for each process, since threads do not survive a fork.

    An executor's futures would keep the GIL from the caller for a good part of a step.
    """
    jobs: SimpleQueue[Callable[[], Any]] = SimpleQueue()
    for _ in range(max((os.cpu_count() or 1) - 1, 1)):
        Thread(target=_serve, args=(jobs,), name="feedergym-lanes", daemon=True).start()
    return jobs


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.gep(data, [values[1]])


@intrinsic
def _swap(_typing: Any, array: Any, _index: Any, _expected: Any, _new: Any) -> Any:
    """Atomically replace an entry if it is as expected, and return whether it was."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.extract_value(builder.cmpxchg(address, *values[2:], "acq_rel", "acquire"), 1)

    return types.boolean(array, types.int64, types.int64, types.int64), emit


@intrinsic
def _look(_typing: Any, array: Any, _index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values)
        return builder.load_atomic(address, "acquire", 8, typ=values[1].type)

    return types.int64(array, types.int64), emit


# In turn t a block's claim is 2t while it is free, 2t + 1 once taken and 2t + 2 once finished. A
# thread that wakes after its turn is over therefore finds nothing to take.
@inlined
def claim(claims: np.ndarray, block: int, turn: int) -> bool:
    return _look(claims, block) == 2 * turn and _swap(claims, block, 2 * turn, 2 * turn + 1)


@inlined
def finish(claims: np.ndarray, block: int, turn: int) -> None:
    _swap(claims, block, 2 * turn + 1, 2 * turn + 2)


@inlined
def leave(claims: np.ndarray, turn: int, first_block: int) -> bool:
    """The calling thread returns whether the others finish their blocks within a short while.

    Those linger a moment, so that it gets the GIL first and need not sleep for it.
    """
    block = 0
    for _ in range(_HEAD_START_LOOKS if first_block else _MOST_LOOKS + len(claims)):
        block += _look(claims, block) > 2 * turn + 1 and not first_block
        if block == len(claims):
            return True
    return False


class Team:
    """Runs a kernel over all blocks, in a thread for each of its first arguments.

    The kernel's last arguments are the claims, the turn and the block to start at. It returns
    what `leave` does.
    """

    def __init__(self, kernel: Any, benches: Sequence[Any], blocks: int) -> None:
        self._own, *self._others = [
            (BoundKernel(kernel), bench, blocks * share // len(benches))
            for share, bench in enumerate(benches)
        ]
        self._claims = np.zeros(blocks, np.int64)

    def __call__(self, *arguments: Any) -> None:
        (own, bench, _), claims = self._own, self._claims
        turn = claims.item(0) // 2
        for job, other, first in self._others:
            _jobs(os.getpid()).put(partial(job, other, *arguments, claims, turn, first))
        if not own(bench, *arguments, claims, turn, 0):
            while claims.min() < 2 * turn + 2:
                time.sleep(_NAP_S)

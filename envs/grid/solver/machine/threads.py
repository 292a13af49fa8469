"""Share blocks of lanes among threads.

Each thread starts on a stretch of its own, which stays in its cache, and then takes any block that
is left. So a step never waits for a thread to wake, and slow lanes even out.

Waking a thread and passing the GIL take a good part of a step. So while calls follow each other
closely, the other threads stay in the kernel, and read each call's arguments from shared memory.
"""

import os
import time
from collections.abc import Callable, Sequence
from functools import cache, partial
from queue import SimpleQueue
from threading import Thread
from typing import Any, NamedTuple

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from .calls import BoundKernel, read_like, room_to_write, write
from .packs import inlined, intrinsic

_BRISK_S = 2e-4
"""Threads stay for the next call if the last one came within this time."""
# A look takes about a cycle, and a wait about a microsecond. The fewest give the calling thread
# the time to get the GIL first, so that it need not sleep for it.
_MOST_LOOKS, _LOOKS_IN_A_WAIT = 400_000, 2_000
_MOST_WAITS, _FEWEST_WAITS = 400, 3
_TURN, _WAITS = range(2)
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


@intrinsic
def _give_way(_typing: Any) -> Any:
    """To any thread that is waiting for this core."""

    def emit(_context: Any, builder: Any, _signature: Any, _values: Any) -> None:
        if os.name == "posix":
            kind = ir.FunctionType(ir.IntType(32), [])
            builder.call(cgutils.get_or_insert_function(builder.module, kind, "sched_yield"), [])

    return types.void(), emit


class Seat(NamedTuple):
    """A thread's place in a team. The calling thread has number 0."""

    bench: Any
    number: int
    first_block: int
    board: np.ndarray
    """This and the rest are shared. The number of the turn, and how long to wait for the next."""
    arguments: np.ndarray
    claims: np.ndarray
    """In turn t, a block has 2t - 2 while it is free, 2t - 1 once taken and 2t once finished."""
    called: np.ndarray
    """Per seat: the id of the process in which a thread has it or is on its way, or 0."""


@inlined
def first_turn(seat: Seat, arguments: Any) -> int:
    """The calling thread begins a turn with its `arguments`, and the others join it."""
    turn = _look(seat.board, _TURN)
    if seat.number:
        return turn
    write(arguments, seat.arguments)
    _swap(seat.board, _TURN, turn, turn + 1)
    return turn + 1


@inlined
def claim(seat: Seat, block: int, turn: int) -> bool:
    free = 2 * turn - 2
    return _look(seat.claims, block) == free and _swap(seat.claims, block, free, free + 1)


@inlined
def arguments_of_turn(seat: Seat, like: Any) -> Any:
    """They hold only for a thread that has a claim: without one, the turn may be over."""
    return read_like(like, seat.arguments)


@inlined
def finish(seat: Seat, block: int, turn: int) -> None:
    _swap(seat.claims, block, 2 * turn - 1, 2 * turn)


DONE, UNFINISHED = -1, -2


@inlined
def _are_finished(claims: np.ndarray, turn: int) -> bool:
    block = 0
    for _ in range(_MOST_LOOKS + len(claims)):
        if _look(claims, block) == 2 * turn:
            block += 1
            if block == len(claims):
                return True
    return False


@inlined
def next_turn(seat: Seat, turn: int) -> int:
    """The calling thread waits a short while for the others' blocks, and they for its next turn.

    A thread that is to leave gets `DONE`, or the caller `UNFINISHED` if it has more to wait for.
    """
    if not seat.number:
        return DONE if _are_finished(seat.claims, turn) else UNFINISHED
    for _ in range(seat.board[_WAITS]):
        for _ in range(_LOOKS_IN_A_WAIT):
            if _look(seat.board, _TURN) != turn:
                return _look(seat.board, _TURN)
        _give_way()
    _swap(seat.called, seat.number, seat.called[seat.number], 0)
    return DONE


class Team:
    """Runs a kernel over all blocks, in a thread for each of the benches.

    The kernel's first argument is a `Seat`. It works on `first_turn` and on each `next_turn`, and
    returns the first that is negative.
    """

    def __init__(self, kernel: Any, benches: Sequence[Any], blocks: int) -> None:
        self._made_of = kernel, benches, blocks
        board, claims, called = (np.zeros(size, np.int64) for size in (2, blocks, len(benches)))
        shared = board, room_to_write(), claims, called
        (self._kernel, self._seat), *self._others = [
            (BoundKernel(kernel), Seat(bench, number, blocks * number // len(benches), *shared))
            for number, bench in enumerate(benches)
        ]
        self._ended_s = -_BRISK_S

    def __reduce__(self) -> tuple[Any, ...]:
        """No thread is in a copy's seats."""
        return Team, self._made_of

    def run(self, *arguments: Any) -> None:
        if not self._others:
            self._kernel.bound(self._seat, arguments)(*arguments)
            return
        self._arguments = arguments  # the others need them even if this thread is interrupted
        seat, process = self._seat, os.getpid()
        brisk = time.perf_counter() - self._ended_s < _BRISK_S
        seat.board[_WAITS] = _MOST_WAITS if brisk else _FEWEST_WAITS
        for kernel, other in self._others:
            if seat.called.item(other.number) != process:
                seat.called[other.number] = process
                _jobs(process).put(partial(self._help, kernel, other))
        if self._kernel(seat, *arguments) == UNFINISHED:
            while seat.claims.min() < 2 * seat.board[_TURN]:
                time.sleep(_NAP_S)
        self._ended_s = time.perf_counter()

    def _help(self, kernel: BoundKernel, seat: Seat) -> None:
        kernel(seat, *self._arguments)

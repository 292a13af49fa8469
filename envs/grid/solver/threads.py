"""Share blocks of lanes among threads."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache


@cache
def _pool(_process_id: int) -> ThreadPoolExecutor:
    """One pool for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="feedergym-lanes")


def run_blocks(work: Sequence[Callable[[int, int], None]], blocks: int) -> None:
    """Call each `work(first, last)`, which releases the GIL, in a thread with an even share."""
    threads = len(work)
    edges = [blocks * share // threads for share in range(threads + 1)]
    pool = _pool(os.getpid())
    others = [
        pool.submit(work[share], edges[share], edges[share + 1]) for share in range(1, threads)
    ]
    try:
        work[0](edges[0], edges[1])
    finally:
        for other in others:
            other.result()

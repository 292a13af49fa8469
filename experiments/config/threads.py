"""Apply the setting `threads` to numba and BLAS."""

import os
import sys


def limit_threads(threads: int | None) -> None:
    """Call this before numba is imported, since it reads its count only then."""
    if threads:
        from threadpoolctl import threadpool_limits

        threadpool_limits(threads)
        os.environ["OMP_NUM_THREADS"] = os.environ["OPENBLAS_NUM_THREADS"] = str(threads)
        if "numba" not in sys.modules:
            os.environ["NUMBA_NUM_THREADS"] = str(threads)

"""Cheap calls of a kernel from Python."""

from typing import Any

from numba import typeof


class BoundKernel:
    """A kernel with its leading arguments fixed, whose later ones keep their types too.

    numba works out every argument's type at each call, which for our tuples of arrays takes
    longer than a power flow. This does it once.
    """

    def __init__(self, kernel: Any, *fixed: Any) -> None:
        self._kernel, self._fixed = kernel, fixed
        self._compiled: Any = None

    def __call__(self, *rest: Any) -> Any:
        if self._compiled is None:
            self._compiled = self._kernel.compile(tuple(map(typeof, (*self._fixed, *rest))))
        return self._compiled(*self._fixed, *rest)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_compiled": None}

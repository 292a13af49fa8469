"""A temporary file for meters' readings, so that a large table is never in memory twice."""

from collections.abc import Hashable
from typing import IO

import numpy as np

from ....errors import LimitError
from ....grid.shapes.records import Curve, held

MOST_BYTES_IN_MEMORY = 64_000_000


class Shelf:
    """Arrays by key. A key that is written again keeps its array's shape."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file = file
        self._places: dict[Hashable, tuple[int, tuple[int, ...]]] = {}

    def __setitem__(self, key: Hashable, values: np.ndarray) -> None:
        try:
            place, _ = self._places.setdefault(key, (self._file.seek(0, 2), values.shape))
            self._file.seek(place)
            self._file.write(values.astype(np.float32).tobytes())
        except OSError as error:
            raise LimitError(f"A table this large needs room in TMPDIR: {error}.") from error

    def __getitem__(self, key: Hashable) -> np.ndarray:
        place, shape = self._places[key]
        self._file.seek(place)
        stored = self._file.read(4 * int(np.prod(shape)))
        return np.frombuffer(stored, np.float32).reshape(shape).copy()

    def curve(self, key: Hashable, first_minute: int, step_minutes: int) -> Curve:
        """Good for as long as the file is open."""
        timing = first_minute, step_minutes
        return Curve(step_minutes, lambda at: held(self[key].ravel(), *timing).at(at))

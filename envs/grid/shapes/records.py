"""Powers through time, whatever their source. Minutes count from 1970, in local standard time."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np


@dataclass(frozen=True, eq=False)
class Curve:
    """A series that many elements may share."""

    step_minutes: int
    """It changes only so often, counted from a midnight; 0 means never."""
    at: Callable[[np.ndarray], np.ndarray]
    """Its values in some ascending minutes."""


CONSTANT = Curve(0, np.ones_like)


def held(values: np.ndarray, first_minute: int, step_minutes: int) -> Curve:
    """Each value holds for a step, and after the last they repeat."""
    return Curve(step_minutes, lambda at: values[(at - first_minute) // step_minutes % len(values)])


class Power(NamedTuple):
    """An element's kW and kvar are each a factor times a curve."""

    kw: float
    kvar: float
    kw_curve: Curve = CONSTANT
    kvar_curve: Curve = CONSTANT


@dataclass(frozen=True)
class Shapes:
    """A feeder's own series, by the names of the elements that have one."""

    loads: Mapping[str, Power]
    generators: Mapping[str, Power]
    """Generation; for a solar array, what is available."""
    source: Curve | None
    """A factor on the sources' own voltages."""
    first_minute: int
    lengths_minutes: tuple[float, ...]
    """Of each shape that is in use."""
    is_dated: bool
    notes: tuple[str, ...]

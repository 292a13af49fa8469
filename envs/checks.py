"""Range checks for settings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from .errors import SettingError

_RULES: dict[str, Callable[[float], bool]] = {
    "positive": lambda value: 0 < value < np.inf,
    "not negative": lambda value: 0 <= value < np.inf,
    "between 0 and 1": lambda value: 0 <= value <= 1,
}


def require(settings: Any, rule: str, *names: str) -> None:
    """Check that each named setting, or each of its items, keeps the rule. None always does."""
    for name in names:
        value = getattr(settings, name)
        if value is not None and not all(map(_RULES[rule], np.ravel(value))):
            raise SettingError(f"{name} must be {rule}, not {value}")


def require_voltage_range(settings: Any, name: str) -> None:
    """Check that a setting is None, or a lower and then a higher voltage."""
    limits = getattr(settings, name)
    if limits is not None and not (len(limits) == 2 and limits[0] < limits[1]):
        raise SettingError(f"{name} must be a lower and a higher voltage, not {limits}")

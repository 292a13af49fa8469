"""Load and PV as they are read and as an environment takes them, and the built-in year."""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...errors import SettingError
from ...task import DataKind

DAY_MINUTES = 1440
BUILTIN_FILE = Path(__file__).parents[2] / "data" / "builtin" / "minute_profiles.npz"
FEWEST_DAYS = 3


@dataclass(frozen=True)
class Profiles:
    """Load and PV, a value a minute over whole days. The arrays are finite and read-only."""

    load_pu: NDArray[np.float64]
    """1.0 is the peak of the training days."""
    pv_pu: NDArray[np.float64]
    """Available PV as a share of nameplate, in [0, 1]."""
    start: np.datetime64
    """Local standard time of minute 0, a midnight."""
    days: Mapping[str, NDArray[np.int64]]
    """For "train", "validation" and "test": ascending indices of the usable days."""
    kind: DataKind
    source: str
    notes: tuple[str, ...]
    filled_minutes: int
    """Minutes in which a short gap was filled."""
    source_pu: NDArray[np.float64] | None = None
    """The source's voltage, in place of the feeder's own."""


@dataclass(frozen=True)
class Weeks:
    """The weeks of each split. Week 1 is the first seven days of the data."""

    train: tuple[int, ...]
    validation: tuple[int, ...]
    test: tuple[int, ...]

    def __post_init__(self) -> None:
        taken: set[int] = set()
        for split in fields(self):
            weeks = getattr(self, split.name)
            if not weeks or any(week not in range(1, 54) for week in weeks):
                raise SettingError(f"The {split.name} weeks must be some of 1 to 53, not {weeks}.")
            if shared := taken.intersection(weeks):
                raise SettingError(f"Week {min(shared)} is in two splits.")
            taken.update(weeks)


@dataclass
class Site:
    """Where the array stands and how it faces, for turning irradiance into PV."""

    latitude: float | None = None
    """Degrees north. Default: the file's own, if it states one."""
    longitude: float | None = None
    """Degrees east, so negative in the Americas."""
    tilt: float | None = None
    """Degrees from horizontal. Default: the latitude, up to 35."""
    azimuth: float | None = None
    """Degrees clockwise from north. Default: facing the equator."""

    def __post_init__(self) -> None:
        ranges = {
            "latitude": (-90, 90),
            "longitude": (-180, 180),
            "tilt": (0, 90),
            "azimuth": (0, 360),
        }
        for name, (low, high) in ranges.items():
            value = getattr(self, name)
            if value is not None and not low <= value <= high:
                raise SettingError(f"site.{name} must be {low} to {high} degrees, not {value}.")
        if (self.latitude is None) != (self.longitude is None):
            raise SettingError("Give site.latitude and site.longitude together.")


@dataclass(frozen=True)
class Clock:
    """How an input's times became local standard time."""

    utc_offset_minutes: int | None = None
    """Of that time, where it is known."""
    shift_minutes: int = 0
    """What was added to times without a zone."""


@dataclass(frozen=True)
class Record:
    """Load and PV before splitting and scaling: any unit, whole days, NaN in long gaps."""

    load: NDArray[Any]
    pv: NDArray[Any]
    start: np.datetime64
    kind: DataKind
    source: str
    notes: tuple[str, ...] = ()
    filled_minutes: int = 0
    source_pu: NDArray[np.float64] | None = None
    borrowed: tuple[str, ...] = ()
    """Which of "load" and "PV" are the built-in ones."""
    clock: Clock | None = None


@cache
def builtin_record() -> Record:
    with np.load(BUILTIN_FILE, allow_pickle=False) as stored:
        return Record(
            load=stored["load_w"],
            pv=stored["pv_w"],
            start=stored["start"][()],
            kind="composite",
            source="built-in Sceaux load and Golden PV",
        )

"""Minute load and PV for the Volt-VAR problems: the built-in year, or a user's file."""

from collections.abc import Mapping
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from ...errors import DataError
from .records import DAY_MINUTES, FEWEST_DAYS, Profiles, Record, Site, Weeks, builtin_record

if TYPE_CHECKING:
    import pandas as pd

    from ...data import ReadOptions


YEAR_DAYS = range(50 * 7, 53 * 7 + 1)
VALIDATION_SHARE, TEST_SHARE = 0.1, 0.15
PEAK_QUANTILE = 0.999  # of minutes above zero: cloud edges briefly lift PV past its usual peak
CACHED_PROFILES = 8


_cache: dict[tuple[object, ...], Profiles] = {}


def load_profiles(
    path: "str | Path | pd.DataFrame | None",
    weeks: Weeks,
    read: "ReadOptions | None" = None,
    site: Site | None = None,
) -> Profiles:
    """The built-in year (`path` is None) or a user's file or DataFrame, split and scaled.

    `weeks` splits the built-in year and any file of 50 to 53 weeks. A file of another length is
    split in time order. docs/profiles.md gives the columns, the repairs and the scaling.
    """
    if path is not None and not isinstance(path, str | PathLike):
        return split_and_scale(_read(path, read, site), weeks)  # Not cached: it may be edited.
    file = None if path is None else Path(path).expanduser()
    key = (repr(weeks),) if file is None else (repr((weeks, read, site)), *_file_state(file))
    if key not in _cache:
        record = builtin_record() if file is None else _read(file, read, site)
        if len(_cache) >= CACHED_PROFILES:
            del _cache[next(iter(_cache))]
        _cache[key] = split_and_scale(record, weeks)
    return _cache[key]


def _read(source: "Path | pd.DataFrame", read: "ReadOptions | None", site: Site | None) -> Record:
    from .files import read_record  # loads pandas

    return read_record(source, read, site or Site())


def _file_state(file: Path) -> tuple[Path, int, int]:
    try:
        status = file.stat()
    except OSError as error:
        raise DataError(f"Cannot read the profiles file {file}: {error.strerror}.") from error
    return file.resolve(), status.st_size, status.st_mtime_ns


def split_and_scale(
    record: Record, weeks: Weeks, allowed: NDArray[np.bool_] | bool = True
) -> Profiles:
    """`allowed` says which days the other inputs cover."""
    load, pv = record.load.reshape(-1, DAY_MINUTES), record.pv.reshape(-1, DAY_MINUTES)
    usable = np.isfinite(load.sum(axis=1) + pv.sum(axis=1)) & allowed
    source_pu = record.source_pu
    if source_pu is not None:
        usable &= np.isfinite(source_pu).reshape(-1, DAY_MINUTES).all(axis=1)
        source_pu = _bridge(source_pu)
        source_pu.flags.writeable = False
    notes = list(record.notes)
    days = split_days(usable, weeks, record.start, record.source, notes)

    train_load, train_pv = load[days["train"]], pv[days["train"]]
    if not train_load.any():
        raise DataError(f"{record.source}: the load is zero on every training day.")
    if (idle := np.count_nonzero(load, axis=1) == 0).any():
        notes.append(f"The load is zero all day on {_name_days(record.start, idle)}.")
    if (ratio := train_load.max() / _usual_peak(train_load)) > 2:
        notes.append(f"The load's scale is set by a brief peak, {ratio:.1f} times its usual one.")
    if train_pv.any():
        pv_peak = _usual_peak(train_pv)
    elif pv[usable].any():
        raise DataError(
            f"{record.source}: the PV is zero on every training day, so it has no peak to scale "
            "by. Drop that column to use the built-in PV."
        )
    else:
        pv_peak = np.inf
        notes.append("The PV is zero throughout. Drop that column to use the built-in PV.")
    load_pu, pv_pu = record.load / train_load.max(), record.pv / pv_peak
    if not usable.all():
        load_pu, pv_pu = _bridge(load_pu), np.nan_to_num(pv_pu)
    notes += _notes_on_excess(load_pu, pv_pu, days)
    np.minimum(pv_pu, 1.0, out=pv_pu)
    for array in (load_pu, pv_pu, *days.values()):
        array.flags.writeable = False
    return Profiles(
        load_pu,
        pv_pu,
        record.start,
        days,
        record.kind,
        record.source,
        tuple(notes),
        record.filled_minutes,
        source_pu,
    )


def split_days(
    usable: NDArray[np.bool_], weeks: Weeks, start: np.datetime64, source: str, notes: list[str]
) -> dict[str, NDArray[np.int64]]:
    if not usable.all():
        notes.append(f"Left out, as incomplete or for a long gap: {_name_days(start, ~usable)}.")
    whole = np.flatnonzero(usable)
    if len(whole) < FEWEST_DAYS:
        raise DataError(
            f"{source} has {len(whole)} whole day(s) without a long gap, out of "
            f"{len(usable)}. At least {FEWEST_DAYS} are needed: to train, validate and test. "
            + " ".join(notes)
        )
    if len(usable) in YEAR_DAYS:
        days = {
            split.name: whole[np.isin(whole // 7 + 1, getattr(weeks, split.name))]
            for split in fields(weeks)
        }
        empty = [split for split, chosen in days.items() if not len(chosen)]
        if not empty:
            return days
        notes.append(f"The {empty[0]} weeks have no usable day, so the weeks were not used.")
    test = max(1, round(TEST_SHARE * len(whole)))
    validation = max(1, round(VALIDATION_SHARE * len(whole)))
    parts = np.split(whole, [-test - validation, -test])
    notes.append(
        f"Split in time order: {len(parts[0])} training, {validation} validation and {test} "
        "test day(s)."
    )
    return dict(zip(("train", "validation", "test"), parts, strict=True))


def _usual_peak(power: NDArray[np.float64]) -> float:
    # np.quantile's first call imports numpy.ma, which takes longer than all the rest of a load.
    positive = np.sort(power[power > 0])
    rank = PEAK_QUANTILE * (len(positive) - 1)
    neighbours = positive[int(rank) : int(rank) + 2]
    return float(np.interp(rank % 1, range(len(neighbours)), neighbours))


def _bridge(values: NDArray[np.float64]) -> NDArray[np.float64]:
    """Hold the last reading through each gap; before the first one, the first."""
    known = np.isfinite(values)
    latest = np.maximum.accumulate(np.where(known, np.arange(len(values)), known.argmax()))
    return values[latest]


def _notes_on_excess(
    load_pu: NDArray[np.float64], pv_pu: NDArray[np.float64], days: Mapping[str, NDArray[np.int64]]
) -> list[str]:
    """Say when the held-out days lie far outside what the training days' scale allows for."""
    notes = []
    for split in ("validation", "test"):
        peak = load_pu.reshape(-1, DAY_MINUTES)[days[split]].max()
        if peak > 1.25:
            notes.append(f"The {split} load reaches {peak:.2f} times the training peak.")
        pv = pv_pu.reshape(-1, DAY_MINUTES)[days[split]]
        if (cut := np.maximum(pv - 1, 0).sum()) > 0.02 * pv.sum():
            notes.append(
                f"{cut / pv.sum():.0%} of the {split} PV energy is above the training peak, "
                "and was clipped."
            )
    return notes


def _name_days(start: np.datetime64, chosen: NDArray[np.bool_], most: int = 5) -> str:
    dates = start.astype("datetime64[D]") + np.flatnonzero(chosen)
    named = ", ".join(map(str, dates[:most]))
    return named if len(dates) <= most else f"{named} and {len(dates) - most} more days"

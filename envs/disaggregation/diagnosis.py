"""Checks that the readings agree with the sun: their sign, clock and place, and batteries."""

from collections.abc import Sequence

import numpy as np

from ..errors import DataError
from .batteries import always_at_zero
from .problem import Problem

_NOISE_KW = 0.02
_DARK, _LOW_SUN = np.sin(np.radians([-3, 8]))
_NIGHT_SHARE = 0.05
_SUSPECT_HOURS = 1.75


def named(customers: Sequence[str], most: int = 8) -> str:
    """A list of customers for a message."""
    more = f" and {len(customers) - most} more" if len(customers) > most else ""
    return ", ".join(customers[:most]) + more


def check_against_sun(problem: Problem, pv_kw: np.ndarray) -> list[str]:
    """Refuse a flipped sign or generation at night, and warn of lesser doubts."""
    customers, up = np.array(problem.customers), problem.clear_sky.up
    exports, imports = problem.net_kw < -_NOISE_KW, problem.net_kw > _NOISE_KW
    low = up < _LOW_SUN
    flipped = exports[low].sum(axis=0) > 9 * imports[low].sum(axis=0)
    flipped &= exports[low].sum(axis=0) > 0.5 * np.isfinite(problem.net_kw[low]).sum(axis=0)
    if flipped.any():
        raise DataError(
            f"The sign of net load looks flipped: it is negative all night for customers "
            f"{named(list(customers[flipped]))}. Net load is import less export. Negate these "
            "readings, or leave the customers out with task.exclude."
        )

    generation_kw = np.nan_to_num(np.where(np.isnan(pv_kw), -problem.net_kw, pv_kw))
    generation_kw[generation_kw < _NOISE_KW] = 0
    total = generation_kw.sum(axis=0)
    generating = (generation_kw > 0).sum(axis=0) >= max(3, 0.005 * len(up))
    if not generating.any():
        return []
    at_night = generating & (generation_kw[up < _DARK].sum(axis=0) > _NIGHT_SHARE * total)
    late = _hours_after_noon(problem, (generation_kw[:, generating] / total[generating]).sum(1))
    timing = f"centred {abs(late):.1f} hours {'after' if late > 0 else 'before'} solar noon"
    advice = (
        "Check the clock and time zone (task.read.timezone, task.read.stamps), and that "
        f"latitude {problem.latitude:g} and longitude {problem.longitude:g} are right: "
        "north and east are positive."
    )
    if at_night.sum() > generating.sum() / 2 and abs(late) > 1:
        raise DataError(f"Generation falls at night: it is {timing}. {advice}")
    notes = [f"Generation is {timing}. {advice}"] if abs(late) > _SUSPECT_HOURS else []
    if at_night.any():
        notes.append(
            f"Customers {named(list(customers[at_night]))} generate at night, through a wrong "
            "clock, a battery or a generator. Their export is counted as PV."
        )
    return notes


def battery_notes(problem: Problem, battery: np.ndarray) -> list[str]:
    """Name the customers who seem to have a battery, and those who may."""
    causes = (
        (
            battery,
            "seem to have a battery or an export limit: the meter is held at zero in the sun. "
            "Their load includes any charging, less discharge. See `battery` in customers.csv.",
        ),
        (
            always_at_zero(problem.net_kw) & ~battery,
            "read about zero throughout, through a dead meter, an empty house or a battery that "
            "never fills or empties. Their PV cannot be estimated.",
        ),
    )
    names = np.array(problem.customers)
    return [f"Customers {named(list(names[who]))} {text}" for who, text in causes if who.any()]


def _hours_after_noon(problem: Problem, weights: np.ndarray) -> float:
    """The circular mean of mean solar time, which is within 17 minutes of the sun's."""
    middles = (problem.times + problem.step / 2).tz_convert("UTC")
    hours = np.asarray(middles.hour + middles.minute / 60) + problem.longitude / 15 - 12
    return float(np.angle(weights @ np.exp(2j * np.pi * hours / 24)) * 12 / np.pi)

"""The field scenarios' days: a series for each load and array, mixed from a small bank of sources.

A day is a pure function of its date and the design, and draws only on its own split's sources.
`scripts/build_field` makes the bank, and docs/field.md gives the method.
"""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np

from ...compiling import compiled
from ...grid import Feeder
from ...grid.model import Generator, bus_of
from ...task import DataKind
from .records import BUILTIN_FILE, DAY_MINUTES
from .supply import Minutes, PowerTable

BANK_FILE = BUILTIN_FILE.with_name("field_days.npz")
_METHOD_VERSION = 2
_SPLITS = {"train": 0, "validation": 1, "test": 2}
_HEAT_WAVE = 3

_BUSINESS_SHARE = 0.25
_NOMINAL_KW_A_HOME = 5.0
_FONTANA_SHARE = 0.4
_NEARBY_DAYS, _SHIFT_MINUTES = 45, 45.0
_MEASURED_KVAR_SHARE = 0.5
_BUSINESS_FLICKER = 0.15
_HEAT_WAVE_COOLING = 0.4
"""Of a load's mean, for each unit of the Fontana homes' load over their own mean."""
_WIND_METRES_A_MINUTE = (300.0, 900.0)
_SLOW_DRIFT_MINUTES = 720
_MINUTES = np.arange(DAY_MINUTES)


@dataclass(frozen=True)
class FieldDesign:
    seed: int
    business_buses: tuple[str, ...]
    """The centre of each business zone: offices, restaurants, shops, strip malls, in that order."""
    metres_per_unit: float
    """Of the buses' coordinates."""
    source_pu: float
    """The middle of the upstream voltage's range."""
    drift_gain: float
    """A factor on the swings of the measured upstream voltage."""
    slow_drift_gain: float
    """A factor on their mean over the surrounding 12 hours, which is added to them."""
    drift_limit_pu: float
    """The sum levels off at this, since no device could bring the source's bus back into band."""
    peak_over_mean: float
    """The training days' peak of the total load, over a load's nominal mean."""


@cache
def bank() -> dict[str, np.ndarray]:
    with np.load(BANK_FILE, allow_pickle=False) as stored:
        return dict(stored)


@cache
def _house_means() -> np.ndarray:
    training = bank()["house_split"] == _SPLITS["train"]
    return np.array([bank()[name][training].mean() for name in ("house_50w", "house_10var")])


@compiled
def _add_stretches(
    source: np.ndarray, rows: np.ndarray, shifts: np.ndarray, owners: np.ndarray, sums: np.ndarray
) -> None:
    for home in range(len(rows)):
        day, total, shift = source[rows[home]], sums[owners[home]], shifts[home]
        for minute in range(DAY_MINUTES - shift):
            total[minute] += day[minute + shift]
        for minute in range(shift):
            total[DAY_MINUTES - shift + minute] += day[minute]


def _by_minute(blocks: np.ndarray) -> np.ndarray:
    """Means over equal blocks of a day, along the last axis, on straight lines between them."""
    count = blocks.shape[-1]
    place = ((_MINUTES + 0.5) * count / DAY_MINUTES - 0.5).clip(0, count - 1)
    before, along = place.astype(int), (place % 1).astype(np.float32)
    return (
        blocks[..., before] * (1 - along) + blocks[..., np.minimum(before + 1, count - 1)] * along
    )


@cache
def _upstream_pu(design: FieldDesign) -> np.ndarray:
    """By row of the bank and minute."""
    from scipy.ndimage import uniform_filter1d  # slow to load, and only field days need it

    swings, marks = bank()["upstream_10000ths"] / 10_000 - 1, bank()["split"]
    slow = np.empty_like(swings)
    for mark in np.unique(marks):
        # Over a split's days as an episode joins them, or the slow part would jump at midnight.
        joined = uniform_filter1d(swings[marks == mark].ravel(), _SLOW_DRIFT_MINUTES)
        slow[marks == mark] = joined.reshape(-1, DAY_MINUTES)
    drift_pu = design.drift_gain * swings + design.slow_drift_gain * slow
    return design.source_pu + design.drift_limit_pu * np.tanh(drift_pu / design.drift_limit_pu)


def _days_of(heat_wave: bool) -> dict[str, np.ndarray]:
    marks = {**_SPLITS, "test": _HEAT_WAVE} if heat_wave else _SPLITS
    return {
        name: bank()["day"][bank()["split"] == mark].astype(int) for name, mark in marks.items()
    }


@dataclass(frozen=True)
class FieldYear:
    """Both the calendar and the supply of a field scenario."""

    feeder: Feeder
    design: FieldDesign
    load_scale: float
    heat_wave: bool
    days: Mapping[str, np.ndarray] = field(default_factory=dict)
    kind: DataKind = "composite"
    source: str = "built-in field days"
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        object.__setattr__(self, "days", self.days or _days_of(self.heat_wave))

    @property
    def start(self) -> np.datetime64:
        return np.datetime64(bank()["start"].item(), "m")

    def identity(self) -> list[object]:
        return [_METHOD_VERSION, self.design, hashlib.sha256(BANK_FILE.read_bytes()).hexdigest()]

    def _places_m(self, buses: list[str] | tuple[str, ...]) -> np.ndarray:
        place = {bus.name: complex(bus.x or 0, bus.y or 0) for bus in self.feeder.buses}
        return np.array([place[bus] for bus in buses]) * self.design.metres_per_unit

    @property
    def _arrays(self) -> list[Generator]:
        """They come before any battery."""
        return [unit for unit in self.feeder.generators if unit.pv_kw]

    @cached_property
    def nominal_kva(self) -> np.ndarray:
        return np.array([complex(load.kw, load.kvar) for load in self.feeder.loads])

    @cached_property
    def zones(self) -> np.ndarray:
        """Each load's business zone, or -1 for homes. Zones take their nearest loads."""
        places = self._places_m([bus_of(load.legs[0][0]) for load in self.feeder.loads])
        centres, kw = self._places_m(self.design.business_buses), self.nominal_kva.real
        zones = np.full(len(kw), -1)
        for zone, centre in enumerate(centres):
            nearest = np.argsort(abs(places - centre).round(3), kind="stable")
            before_kw = kw[nearest].cumsum() - kw[nearest]
            zones[nearest[before_kw < _BUSINESS_SHARE * kw.sum() / len(centres)]] = zone
        return zones

    @cached_property
    def _owners(self) -> np.ndarray:
        """The load that each home belongs to."""
        counts = np.maximum(np.round(self.nominal_kva.real / _NOMINAL_KW_A_HOME), 2)
        return np.repeat(np.arange(len(counts)), counts.astype(int))

    def _mean_of_homes(
        self, source: np.ndarray, rows: np.ndarray, shifts: np.ndarray
    ) -> np.ndarray:
        sums = np.zeros((len(self.nominal_kva), DAY_MINUTES), np.float32)
        _add_stretches(source, rows, shifts, self._owners, sums)
        return sums / np.bincount(self._owners).astype(np.float32)[:, None]

    def _loads_pu(self, row: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """A day's real and reactive shapes by load and minute, each of a yearly mean near 1."""
        data, homes = bank(), len(self._owners)
        day, mark = data["day"][row], min(data["split"][row], _SPLITS["test"])
        nearby = abs((data["house_day"] - day + 182) % 364 - 182) <= _NEARBY_DAYS
        alike = nearby & (data["house_split"] == mark) & (data["house_weekend"] == (day % 7 >= 5))
        rows = rng.choice(np.flatnonzero(alike), homes)
        shifts = rng.normal(0, _SHIFT_MINUTES, homes).astype(int) % DAY_MINUTES
        house_p, house_q = (
            self._mean_of_homes(data[name], rows, shifts) / np.float32(mean)
            for name, mean in zip(("house_50w", "house_10var"), _house_means(), strict=True)
        )
        fontana = _by_minute((data["homes_w"][row] / data["homes_w"].mean()).astype(np.float32))
        cooled = self._mean_of_homes(fontana, rng.integers(len(fontana), size=homes), shifts)
        real = (1 - _FONTANA_SHARE) * house_p + _FONTANA_SHARE * cooled
        reactive = (1 - _MEASURED_KVAR_SHARE) * real + _MEASURED_KVAR_SHARE * house_q

        # The buildings are hourly, so the house lends them the flicker of its machines.
        firms = self.zones >= 0
        shapes = _by_minute(data["business_thousandths"][row].astype(np.float32) / 1000)
        flicker = 1 + _BUSINESS_FLICKER * (house_q[firms] - 1)
        real[firms] = reactive[firms] = shapes[self.zones[firms]] * flicker
        cooling = _HEAT_WAVE_COOLING * cooled if self.heat_wave else 0
        return real + cooling, reactive + cooling

    def _arrays_pu(self, row: int, rng: np.random.Generator) -> np.ndarray:
        """By array and minute. One pattern of cloud drifts over them all with the day's wind."""
        places = self._places_m([bus_of(unit.legs[0][0]) for unit in self._arrays])
        wind = rng.uniform(*_WIND_METRES_A_MINUTE) * np.exp(2j * np.pi * rng.random())
        delays = ((places - places.mean()) / wind).real
        sky = bank()["sky_200ths"][row] / 200
        shade = np.array([np.interp(_MINUTES - delay, _MINUTES, sky) for delay in delays])
        clear = _by_minute(bank()["clear_250ths"][row].astype(np.float32) / 250)
        return np.minimum(shade * clear[np.arange(len(places)) % len(clear)], 1.0)

    def minutes(self, days: np.ndarray) -> Minutes:
        loads, arrays = len(self.feeder.loads), len(self._arrays)
        load_pu = np.empty((len(days), DAY_MINUTES, 2 * loads), np.float32)
        pv_pu = np.empty((len(days), DAY_MINUTES, arrays), np.float32)
        rows = np.searchsorted(bank()["day"], days)
        shares = self.nominal_kva.real / self.nominal_kva.real.sum() / self.design.peak_over_mean
        total_pu = np.empty((len(days), DAY_MINUTES))
        for place, (day, row) in enumerate(zip(days.tolist(), rows, strict=True)):
            rng = np.random.default_rng([self.design.seed, day])
            real, reactive = self._loads_pu(row, rng)
            load_pu[place, :, 0::2], load_pu[place, :, 1::2] = real.T, reactive.T
            total_pu[place] = np.einsum("l,lm->m", shares, real)
            pv_pu[place] = self._arrays_pu(row, rng).T

        shape = 2, loads + len(self.feeder.generators), 2
        columns, factors = np.full(shape, -1), np.zeros(shape)
        mean_kva = self.nominal_kva * self.load_scale / self.design.peak_over_mean
        columns[0, :loads] = np.arange(2 * loads).reshape(-1, 2)
        factors[0, :loads] = np.column_stack([mean_kva.real, mean_kva.imag])
        columns[1, loads : loads + arrays] = np.arange(arrays)[:, None]
        factors[1, loads : loads + arrays, 0] = array_kw = [
            unit.pv_kw or 0.0 for unit in self._arrays
        ]
        minutes = np.arange(total_pu.size + 1).clip(max=total_pu.size - 1)
        return Minutes(
            load_pu=total_pu.ravel()[minutes],
            pv_pu=(np.einsum("dma,a->dm", pv_pu, array_kw) / sum(array_kw)).ravel()[minutes],
            source_pu=_upstream_pu(self.design)[rows].ravel()[minutes],
            table_minutes=minutes,
            loads=PowerTable(load_pu.reshape(-1, 2 * loads), 1, columns[0], factors[0]),
            arrays=PowerTable(pv_pu.reshape(-1, arrays), 1, columns[1], factors[1]),
        )

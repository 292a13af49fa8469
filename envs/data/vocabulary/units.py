"""Units, their spellings in headers, and conversions between them."""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

_CUBIC_FOOT_M3 = 0.028316846592
_SIGNS = str.maketrans(
    {
        "$": " usd ",
        "€": " eur ",
        "£": " gbp ",
        "/": " per ",
        "°": " deg ",
        "º": " deg ",
        "%": " pct ",
    }
)
RUNNING_TOTAL = "cumulative|accumulated|accumulation|accum|register"
_MULTIPLE = re.compile(r"[(\[] ?(10+|0[.,]0*1)(?![\d:]| ?m(in)?\b)|(\bx|[\xd7*]) ?10+\b")

# An amount per interval, over the interval's hours and times this factor, is a rate.
_RATES = {
    "energy": ("power", 1.0),
    "irradiation": ("irradiance", 1.0),
    "volume": ("flow", 1 / 3600),
    "length": ("rainfall", 1.0),
}


@dataclass(frozen=True)
class Unit:
    """A value in this unit, times `factor` plus `offset`, is in its dimension's base unit."""

    symbol: str
    dimension: str
    factor: float = 1.0
    offset: float = 0.0
    cumulative: bool = False

    def __str__(self) -> str:
        return f"cumulative {self.symbol}" if self.cumulative else self.symbol

    @property
    def is_amount(self) -> bool:
        return self.dimension in _RATES

    @property
    def family(self) -> str:
        """What units share if one converts to the other, given the interval."""
        return _RATES[self.dimension][0] if self.is_amount else self.dimension


_SPELLINGS = {
    Unit("W", "power", 1e-3): "w watt watts wac wp",
    Unit("kW", "power"): "kw kilowatt kilowatts kwac kwp kwdc",
    Unit("MW", "power", 1e3): "mw megawatt megawatts mwac mwp",
    Unit("GW", "power", 1e6): "gw",
    Unit("Wh", "energy", 1e-3): "wh whr watthours",
    Unit("kWh", "energy"): "kwh kwhr kilowatthour kilowatthours kwhperhh kwhperhalfhour",
    Unit("MWh", "energy", 1e3): "mwh mwhr megawatthours",
    Unit("W/m2", "irradiance"): "wm2 wperm2 wpersqm",
    Unit("kW/m2", "irradiance", 1e3): "kwm2 kwperm2",
    Unit("Wh/m2", "irradiation"): "whm2 whperm2",
    Unit("kWh/m2", "irradiation", 1e3): "kwhm2 kwhperm2 kwhrperm2",
    Unit("J/m2", "irradiation", 1 / 3600): "jm2 jperm2",
    Unit("kJ/m2", "irradiation", 1e3 / 3600): "kjm2 kjperm2",
    Unit("J/cm2", "irradiation", 1e4 / 3600): "jcm2 jpercm2",
    Unit("MJ/m2", "irradiation", 1e6 / 3600): "mjm2 mjperm2",
    Unit("degC", "temperature"): "c degc celsius degreesc degreescelsius degcelsius",
    Unit("degF", "temperature", 5 / 9, -160 / 9): "f degf fahrenheit degreesf degreesfahrenheit",
    Unit("K", "temperature", 1.0, -273.15): "k degk kelvin",
    Unit("m/s", "speed"): "ms mps mpers ms1",
    Unit("km/h", "speed", 1 / 3.6): "kmh kph kmperh",
    Unit("mph", "speed", 0.44704): "mph mpperh",
    Unit("knots", "speed", 1852 / 3600): "kn kt knots",
    Unit("m3/s", "flow"): "m3s m3pers m3s1 cms cumecs cubicmeterspersecond",
    Unit("cfs", "flow", _CUBIC_FOOT_M3): "cfs ft3s ft3pers cubicfeetpersecond",
    Unit("kcfs", "flow", 1e3 * _CUBIC_FOOT_M3): "kcfs",
    Unit("L/s", "flow", 1e-3): "lps lpers",
    Unit("ML/day", "flow", 1e3 / 86400): "mlperd mlperday",
    Unit("acre-ft/day", "flow", 43560 * _CUBIC_FOOT_M3 / 86400): "afperday acreftperday afd",
    Unit("m3", "volume"): "m3",
    Unit("acre-ft", "volume", 43560 * _CUBIC_FOOT_M3): "af acft acreft acrefeet",
    Unit("mm", "length"): "mm millimeters millimetres",
    Unit("cm", "length", 10.0): "cm",
    Unit("m", "length", 1e3): "m meters metres",
    Unit("in", "length", 25.4): "in inch inches",
    Unit("ft", "length", 304.8): "ft feet",
    Unit("mm/h", "rainfall"): "mmperh mmperhr",
    Unit("mm/day", "rainfall", 1 / 24): "mmperd mmperday mmday",
    Unit("in/day", "rainfall", 25.4 / 24): "inperday",
    # Reserves are priced per MW held for an hour, so they convert like energy prices.
    Unit("USD/MWh", "price"): "usdpermwh usdpermwhr usdmwh",
    Unit("USD/MW", "price"): "usdpermw usdmw",
    Unit("USD/kWh", "price", 1e3): "usdperkwh usdkwh usdperkw",
    Unit("cents/kWh", "price", 10.0): "centsperkwh",
    # No rate of exchange is applied to these, and a note says so.
    Unit("EUR/MWh", "price"): "eurpermwh eurmwh",
    Unit("GBP/MWh", "price"): "gbppermwh gbpmwh",
}
UNITS = {word: unit for unit, words in _SPELLINGS.items() for word in words.split()}


@lru_cache(maxsize=4096)
def words_of(text: str) -> tuple[str, ...]:
    """The words of a header, without case, accents or punctuation."""
    text = unicodedata.normalize("NFKD", text.translate(_SIGNS)).translate(_SIGNS).casefold()
    return tuple(re.findall(r"[^\W_]+", "".join(c for c in text if not unicodedata.combining(c))))


def squash(text: str) -> str:
    """A header's words run together, so that `Load (kW)` equals `load_kw`."""
    return "".join(words_of(text))


def parse_unit(text: str) -> Unit | None:
    """The unit that the whole text spells, such as `W/m^2` or `cumulative kWh`."""
    spelling, running = re.subn(RUNNING_TOTAL, "", squash(text))
    unit = UNITS.get(spelling)
    return unit and replace(unit, cumulative=bool(running))


def split_unit(header: str, family: str | None = None) -> tuple[str, Unit | None]:
    """Part a header into its squashed stem and the unit (of this family) that it states."""
    words = words_of(header)
    if _MULTIPLE.search(header):
        return "".join(words), None
    running = any(re.fullmatch(RUNNING_TOTAL, word) for word in words)
    for stop in range(min(len(words), 30), 0, -1):
        for start in range(max(0, stop - 5), stop):
            spelling = "".join(words[start:stop])
            unit = UNITS.get(spelling)
            if unit is None or family not in (None, unit.family):
                continue
            around = {*words[max(0, start - 1) : start], *words[stop : stop + 1]}
            is_part = bool(around & {"per", "1000", "thousand", "m2"})
            is_word = (len(spelling) == 1 or spelling == "in") and not (
                set(words[stop:]) <= {"avg", "mean", "tot"}
            )
            if not is_part and not is_word:
                return "".join(words[:start] + words[stop:]), replace(unit, cumulative=running)
    return "".join(words), None


def convert(values: np.ndarray, source: Unit, target: Unit, hours: np.ndarray | None) -> np.ndarray:
    """Convert within a family. Between an amount and a rate, `hours` holds each interval."""
    scale: float | np.ndarray = source.factor / target.factor
    if source.dimension != target.dimension:
        assert hours is not None
        amount = source if source.is_amount else target
        per_hour = _RATES[amount.dimension][1] / hours
        scale = scale * (per_hour if source.is_amount else 1 / per_hour)
    with np.errstate(over="ignore"):
        return values * scale + (source.offset - target.offset) / target.factor

"""The quantities that tasks ask for, and the headers that people give them."""

import re
from dataclasses import dataclass, replace
from functools import cache, lru_cache

from .units import RUNNING_TOTAL, UNITS, Unit, split_unit, squash

# Our name for each quantity, and a pattern for its squashed headers without their unit.
_MEASURES = {
    "load_kw": "load|demand|consumption|consumed|use|usage|verbrauch|last|consommation|consumo",
    "pv_kw": "(pv|solar|solarpv|photovoltaic)(generation|gen|production|output)?|generation|gen"
    "|generated|production|produced|erzeugung|invpac",
    "net_kw": "net(load|demand|consumption|usage|import)?|grid",
    "import_kw": "(grid)?import(s|ed)?(fromgrid)?|delivered|fromgrid|offtake|netzbezug",
    "export_kw": "(grid)?export(s|ed)?(togrid)?|received|togrid|feedin|injection|einspeisung",
    "capacity_kw": "(pv|solar|generator|installed|dc)?capacity|(pv|array)size",
    "ghi_wm2": "ghi|global(horizontal|horiz)?(irradiance|radiation)?|(solar)?irradiance"
    "|(solar|shortwave)radiation|globalstrahlung",
    "dni_wm2": "dni|directnormal(irradiance|radiation)?",
    "dhi_wm2": "dhi|diffuse(horizontal|horiz)?(irradiance|radiation)?",
    "temp_air_c": "(air|amb|ambient|outdoor|outside|drybulb)?temp(erature|eratur|eratura)?"
    "(air|2m)?|drybulb|t(air|amb|avg|mean|2m)",
    "temp_max_c": "tmax|(air)?temp(erature)?max(imum)?|max(imum)?(air)?temp(erature)?",
    "temp_min_c": "tmin|(air)?temp(erature)?min(imum)?|min(imum)?(air)?temp(erature)?",
    "wind_speed_ms": "wind(speed)?(10m)?|wspd",
    "flow_cfs": "(in|stream|river|natural)?flow|discharge|runoff|q",
    "swe_in": "swe|wteq|snowwater(equivalent|content)?",
    "precipitation_in": "(precipitation|precip|prcp|prec|ppt|rain|rainfall)(increment|sum)?",
    "energy_usd_per_mwh": "(da|dayahead|spot|settlementpoint)?(energy|price|lb?mp(da|rt)?)",
    "reg_up_usd_per_mw": "reg(ulation)?up(price)?",
    "reg_down_usd_per_mw": "reg(ulation)?(down|dn)(price)?",
    "spin_usd_per_mw": "spin(ning)?(reserves?)?(price)?",
}
# Columns without a unit. Where a file has several of these headers, the earliest here is taken.
_LABELS = {
    "customer_id": "customerid customer dataid meterid meternumber meter nmi homeid home houseid "
    "house householdid household buildingid building lclid siteid id",
    "station": "station stationid siteno siteid site stationname node",
    "latitude": "latitude lat latitudedeg latdeg",
    "longitude": "longitude lon long lng longitudedeg londeg",
}
_FILLER = (
    "(?:avg|ave|average|mean|total|tot|values?|startofday|hourly|daily|measured|gross|power|energy"
    "|active|real|ac|electric|electricity|electrical|feeder|system|site|house|household|home"
    r"|interval|perinterval|per\d+min|" + RUNNING_TOTAL + "){0,4}"
)
# Headers that by convention need no unit; the first five are pvlib's.
_IMPLIED = {"ghi": "wm2", "dni": "wm2", "dhi": "wm2", "tempair": "c", "windspeed": "ms"}

KNOWN_NAMES = ("timestamp", *_LABELS, *_MEASURES)
_BASE = {split_unit(name)[0]: name for name in _MEASURES}


@dataclass(frozen=True)
class Meaning:
    """What a name asks for. `key` is the same for `swe_in` and `swe_mm`."""

    key: str
    unit: Unit | None
    known: bool


@lru_cache(maxsize=4096)
def interpret(name: str) -> Meaning:
    """The quantity and unit of a name that a task or a setting uses."""
    if name == "timestamp" or name in _LABELS:
        return Meaning(name, None, known=True)
    stem, unit = split_unit(name)
    if stem in _BASE and (unit is None or unit.family == base_unit(_BASE[stem]).family):
        return Meaning(_BASE[stem], unit, known=True)
    key = next((key for key in _MEASURES if unit and match_header(key, name)), None)
    return Meaning(key or stem, unit, known=key is not None)


def base_unit(key: str) -> Unit:
    """The unit in which our name for a quantity ends."""
    unit = split_unit(key)[1]
    assert unit is not None
    return unit


@cache
def _pattern(key: str) -> re.Pattern[str]:
    family = base_unit(key).family
    units = "|".join(word for word, unit in UNITS.items() if unit.family == family)
    return re.compile(
        f"(?P<before>{units})?{_FILLER}(?:{_MEASURES[key]}){_FILLER}"
        f"(?:(?:in)?(?P<after>{units}))?{_FILLER}"
    )


def match_header(key: str, header: str) -> re.Match[str] | None:
    """Whether a header names this quantity, with a fitting unit or none."""
    match = _pattern(key).fullmatch(squash(header)) if key in _MEASURES else None
    # A single letter in front is more likely part of a word: "inflow" is not inches.
    return None if match and len(match["before"] or "...") < 2 else match


def stated_unit(key: str, header: str, family: str) -> Unit | None:
    """The unit that a header states for a quantity, or implies by convention."""
    match = match_header(key, header)
    if match and (spelling := match["after"] or match["before"] or _IMPLIED.get(squash(header))):
        return replace(UNITS[spelling], cumulative=bool(re.search(RUNNING_TOTAL, match[0])))
    return split_unit(header, family)[1]


def matching_headers(meaning: Meaning, headers: dict[str, str]) -> list[str]:
    """The columns that could hold a quantity; `headers` gives each one's header as written."""
    if meaning.key in _LABELS:
        for alias in _LABELS[meaning.key].split():
            if found := [name for name, text in headers.items() if squash(text) == alias]:
                return found
        return []
    if meaning.known:
        found = [name for name, text in headers.items() if match_header(meaning.key, text)]
        if meaning.key == "energy_usd_per_mwh":  # A bare "energy" is no price.
            return [
                name for name in found if re.search("usd|eur|gbp|cents|price|lb?mp", squash(name))
            ]
        return found
    if meaning.unit is None:
        return []
    family = meaning.unit.family
    return [name for name, text in headers.items() if split_unit(text, family)[0] == meaning.key]


@lru_cache(maxsize=4096)
def quantity_of(header: str) -> str | None:
    """Our name for the quantity that a header names, if any."""
    alone = {header: header}
    return next((key for key in KNOWN_NAMES if matching_headers(interpret(key), alone)), None)

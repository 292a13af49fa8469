"""Which column a name stands for, and in which unit the file has it."""

import re
from difflib import get_close_matches

from ..formats.sheet import Sheet
from ..origin import Origin, listing, quote
from ..vocabulary.names import Meaning, interpret, matching_headers, stated_unit
from ..vocabulary.units import Unit, parse_unit, squash

# A quantity that a file may give as two others, and the weight of each.
_PAIRS = {
    "net_kw": {"import_kw": 1.0, "export_kw": -1.0},
    "temp_air_c": {"temp_max_c": 0.5, "temp_min_c": 0.5},
}
# Without a unit these are safe to take in ours: no other is in common use.
_ASSUMED = {"irradiance": "W/m2", "speed": "m/s", "price": "USD/MWh"}


def spelt_like(sheet: Sheet, text: str) -> list[str]:
    """The columns whose header is this text, apart from case, spacing and punctuation."""
    if text in sheet.columns:
        return [text]
    folded = " ".join(text.split()).casefold()
    found = [h for h, written in sheet.written.items() if written.casefold() == folded]
    if not found and squash(text):
        found = [h for h, written in sheet.written.items() if squash(written) == squash(text)]
    return found


def _setting_for(entries: dict[str, str], name: str) -> str | None:
    """The entry for a name, or for the same quantity in another unit."""
    if name in entries or not interpret(name).known:
        return entries.get(name)
    key = interpret(name).key
    return next((value for other, value in entries.items() if interpret(other).key == key), None)


def chosen_headers(sheet: Sheet, name: str) -> list[str]:
    """The columns that the `columns` setting gives for a name; a time or a sum is `A+B`."""
    origin = sheet.origin
    text = _setting_for(origin.options.columns, name)
    if text is None:
        return []
    bare = [h for h in sheet.columns if squash(re.sub(r"[(\[].*", "", h)) == squash(text)]
    if found := spelt_like(sheet, text) or bare:
        return [_only(sheet, name, found)]
    parts = [spelt_like(sheet, part) for part in text.split("+")]
    if (name == "timestamp" or interpret(name).unit) and all(parts):
        return [part[0] for part in parts]
    # One set of options serves all of a task's files, so this one may rightly lack the header.
    folded = {header.casefold(): header for header in sheet.columns}
    near = [folded[h] for h in get_close_matches(text.casefold(), folded, n=1, cutoff=0.8)]
    if near and near != _recognised(sheet, name):
        problem = f"no column is headed {quote(text)}, but one is headed {quote(near[0])}"
        raise origin.error(problem, settle=f"columns.{name} to a header of the file")
    origin.note(f"No column is headed {quote(text)}, which {origin.setting}.columns names.")
    return []


def _only(sheet: Sheet, name: str, found: list[str]) -> str:
    if not all(sheet.columns[header].equals(sheet.columns[found[0]]) for header in found[1:]):
        problem = f"each of the columns {listing(found)} could be {name}"
        raise sheet.origin.error(problem, settle=f"columns.{name} to one of them")
    return found[0]


def _recognised(sheet: Sheet, name: str) -> list[str]:
    meaning = interpret(name)
    if meaning.key in sheet.roles and meaning.known and name not in sheet.columns:
        return [sheet.roles[meaning.key].header]
    taken = {role.header for key, role in sheet.roles.items() if key != meaning.key}
    for other, text in sheet.origin.options.columns.items():
        if interpret(other).key != meaning.key and interpret(other).known:
            taken.update(spelt_like(sheet, text))
    exact = spelt_like(sheet, name)
    if exact and not (meaning.known and meaning.unit and taken.issuperset(exact)):
        return exact
    free = {header: text for header, text in sheet.written.items() if header not in taken}
    found = matching_headers(meaning, free)
    if len(found) > 1 and meaning.unit:  # Prefer a header with a unit, then no running total.
        units = {h: stated_unit(meaning.key, free[h], meaning.unit.family) for h in found}
        ranks = {h: 2 if unit is None else int(unit.cumulative) for h, unit in units.items()}
        found = [header for header in found if ranks[header] == min(ranks.values())]
    return found


def locate(sheet: Sheet, name: str) -> dict[str, float]:
    """The columns that make up a name, with their weights. Most names have one; some, none."""
    if chosen := chosen_headers(sheet, name):
        return dict.fromkeys(chosen, 1.0)
    if found := _recognised(sheet, name):
        return {_only(sheet, name, found): 1.0}
    pair = _PAIRS.get(interpret(name).key, {}) if interpret(name).known else {}
    parts = [locate(sheet, part) for part in pair]
    if pair and all(parts):
        return {h: weight for part, weight in zip(parts, pair.values(), strict=True) for h in part}
    return {}


def asked_unit(sheet: Sheet, name: str, header: str) -> str | None:
    """What the `units` setting says of a column, under its header or under our name."""
    units = sheet.origin.options.units
    by_header = (unit for text, unit in units.items() if squash(text) == squash(header))
    return next(by_header, None) or _setting_for(units, name)


def file_unit(sheet: Sheet, name: str, header: str) -> Unit | None:
    """A column's unit, from the settings, the layout, its header or a column of units."""
    meaning = interpret(name)
    assert meaning.unit is not None
    family, origin = meaning.unit.family, sheet.origin
    parts = [part for part in _PAIRS.get(meaning.key, ()) if header in locate(sheet, part)]
    asked = asked_unit(sheet, name, header) or (parts and asked_unit(sheet, parts[0], header))
    if asked:
        unit = parse_unit(asked)
        if unit is None or unit.family != family:
            problem = f"{asked} cannot be converted to {meaning.unit}"
            raise origin.error(problem, header=header, settle=f"units.{name} to a unit that can")
        return unit
    given = [parse_unit(r.unit) for r in sheet.roles.values() if r.header == header and r.unit]
    given.append(stated_unit(parts[0] if parts else meaning.key, sheet.written[header], family))
    if not any(given) and (column := sheet.find("units?|uom|unitofmeasure")):
        texts = set(sheet.distinct(column)[0].to_pylist()) - {""}
        given.append(parse_unit(texts.pop()) if len(texts) == 1 else None)
    stated = next((unit for unit in given if unit and unit.family == family), None)
    if stated and stated.symbol.startswith(("EUR", "GBP")):
        note_currency(origin, header, stated.symbol[:3])
    return stated or _assumed_unit(sheet, meaning, name, header)


def note_currency(origin: Origin, header: str, currency: str) -> None:
    origin.note(
        f"Column {quote(header)} is in {currency} and is not converted: read {currency} wherever "
        "a result says dollars."
    )


def _assumed_unit(sheet: Sheet, meaning: Meaning, name: str, header: str) -> Unit | None:
    assert meaning.unit is not None
    symbol = "kW" if meaning.key == "capacity_kw" else _ASSUMED.get(meaning.unit.family)
    if symbol is None or re.search(r"[(\[]", header):  # It states a unit that we don't know.
        return None
    setting = f"{sheet.origin.setting}.units.{name}"
    sheet.origin.note(f"Column {quote(header)} states no unit and is read as {symbol} ({setting}).")
    return parse_unit(symbol)

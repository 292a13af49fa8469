"""Read a user's table of transformers into records."""

import re
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..data import Table, read_table
from ..errors import DataError
from . import cauca
from .cells.features import FeatureReader, is_number
from .columns import Columns, find_header, find_roles, listing, plain, require_header
from .records import AGE, Records, Roles, decimal_years

_FAILED = {"1", "1.0", "true", "yes", "y", "failed", "failure"}
_SURVIVED = {"0", "0.0", "false", "no", "n", "ok", "survived"}
_DATES = {"date": "year", "install_date": "installed", "removal_date": "removed"}
_NOT_FEATURES = ("label", "id", "removal_reason", *_DATES)


@dataclass(frozen=True)
class Inventory:
    records: Records
    roles: Roles
    notes: list[str]
    is_register: bool = False
    """Whether a row is a unit's whole life, and not one period of it."""
    units: dict[str, str] = field(default_factory=dict)
    """Of the features whose cells state one."""


def read_inventory(
    path: str, columns: Columns, *, alone: bool = False, like: Inventory | None = None
) -> Inventory:
    """Read a training table, `alone` if no test table goes with it, or a test table `like` it."""
    table = read_table(path, columns.read)
    if not len(table):
        raise DataError(f"{table.path} has no rows.")
    cells, headers = table.frame().reset_index(drop=True), find_roles(table, columns, like is None)
    notes, ignored = list(table.notes), set()
    facts = pd.DataFrame({"row": np.arange(1, len(cells) + 1)})
    if like is None:
        ignored = {require_header(table, name, "exclude") for name in columns.exclude}
    if cauca.recognise(table):
        notes += cauca.repair(table, cells)
        label, year = cauca.label_and_year(table)
        headers = {"history": cauca.history(table)} | ({"label": label} if label else {}) | headers
        facts = facts.assign(year=year) if year else facts
        if like is None:
            notes.append(_suspects_note(cauca.suspects(table), columns.keep_suspects))
            ignored |= set() if columns.keep_suspects else set(cauca.suspects(table))

    _read_facts(table, cells, headers, columns, facts, notes)
    ignored |= {headers[role] for role in _NOT_FEATURES if role in headers}
    is_register = alone and "removed" in facts and "year" not in facts
    derives_age = "installed" in facts and (is_register or "age" not in headers)
    if is_register and "age" in headers:
        if not derives_age:
            raise DataError(
                f"{table.path} has removal dates, so its column {headers['age']!r} could be the "
                "age at removal. Name task.install_date instead, or put the age in task.exclude."
            )
        ignored.add(headers["age"])

    reader = FeatureReader(table, columns.read)
    if like is None:
        features = _features(reader, cells.drop(columns=ignored & set(cells)), columns)
    else:
        skipped = {AGE} if derives_age and like.roles.age == AGE else set()
        features = _features_like(reader, cells, like, skipped)
    records = Records(features, facts)
    if derives_age and not is_register and (like is None or like.roles.age == AGE):
        records = records.with_age_at(facts.get("year", facts["installed"].max()))
    if records.features.columns.empty and not derives_age:
        raise DataError(f"{table.path} has no column left to predict from.")
    roles = like.roles if like else _roles(table, records.features, headers, derives_age)
    # The table's own notes grow as its dates are read.
    notes += [note for note in table.notes if note not in notes] + reader.notes
    return Inventory(_labelled_rows(table, records, notes), roles, notes, is_register, reader.units)


def _suspects_note(suspects: list[str], kept: bool) -> str:
    why = f"{listing(suspects)} seem to describe the unit fitted after a failure"
    if kept:
        return f"Warning: in the Cauca data, {why}. With them the score is too good."
    return f"Cauca data: {why}, and are left out (task.keep_suspects=true keeps them)."


def _read_facts(
    table: Table,
    cells: pd.DataFrame,
    headers: dict[str, str],
    columns: Columns,
    facts: pd.DataFrame,
    notes: list[str],
) -> None:
    if "id" in headers:
        facts["id"] = _filled(table, headers["id"], _text(table, headers["id"]))
        ids = facts["id"].drop_duplicates()
        if len(twins := ids[ids.str.casefold().duplicated()]):
            notes.append(
                f"{table.path.name}: {len(twins):,} ids, such as {twins.iloc[0]!r}, differ from "
                "another only in case. They count as different units."
            )
    for role, fact in _DATES.items():
        if role in headers:
            facts[fact] = _years(table, cells[headers[role]])
    if "label" in headers:
        facts["failed"] = _labels(table, headers["label"], columns.failure_labels)
    if "date" in headers:
        undated = facts["year"].isna()
        survived = facts["failed"] == 0 if "failed" in facts else undated
        if "removed" not in facts and 0.5 < undated.mean() < 1 and survived[undated].all():
            notes.append(f"Only removed units have a {headers['date']!r}: it is the removal date.")
            facts["removed"] = facts.pop("year")
        else:
            _filled(table, headers["date"], facts["year"])

    reasons = _text(table, headers["removal_reason"]) if "removal_reason" in headers else None
    if "failed" not in facts and "removed" in facts:
        facts["failed"] = facts["removed"].notna().astype(float)
    if reasons is not None and "failed" in facts:
        facts["failed"], note = excuse_unpredictable(
            facts["failed"], reasons, columns.unpredictable
        )
        notes += [f"{table.path.name}: {note}"] if note else []


def excuse_unpredictable(
    failed: pd.Series, reasons: pd.Series, words: list[str]
) -> tuple[pd.Series, str]:
    """Clear the label of each removal whose reason holds one of the words, and say which."""
    pattern = re.compile("|".join(rf"_{re.escape(plain(word))}s?_" for word in words) or "$^")
    given = sorted(reasons[failed == 1].dropna().unique())
    matching = [reason for reason in given if pattern.search(f"_{plain(reason)}_")]
    excused = (failed == 1) & reasons.isin(matching)
    others = [reason for reason in given if reason not in matching]
    note = f"{excused.sum():,} removals count as no failure"
    note += f" ({listing(matching)})" if matching else " (see task.unpredictable)"
    note += f"; these reasons count as failures: {listing(others)}." if others else "."
    return failed.mask(excused, 0), note if given else ""


def _text(table: Table, header: str) -> pd.Series:
    text = pd.Series(table.text(header), dtype=object)
    return text.mask(text == "")


def _filled(table: Table, header: str, values: pd.Series) -> pd.Series:
    if values.isna().any():
        raise DataError(f"{table.where(int(values.isna().argmax()), header)} is empty.")
    return values


def _years(table: Table, column: pd.Series) -> np.ndarray:
    if column.isna().all():
        return np.full(len(column), np.nan)
    if pd.api.types.is_numeric_dtype(column) and column.dropna().between(1850, 2200).all():
        return column.to_numpy(float, na_value=np.nan)
    if pd.api.types.is_datetime64_any_dtype(column):
        return decimal_years(pd.DatetimeIndex(column))
    return decimal_years(table.times(str(column.name)))


def _labels(table: Table, header: str, failure_labels: list[str]) -> pd.Series:
    """1, 0, or NaN where the label is blank."""
    text = _text(table, header)
    failure_words = {str(label).casefold() for label in failure_labels} or _FAILED
    meanings = {}
    for label in text.dropna().unique():
        word = label.casefold()
        if not failure_labels and word not in _FAILED | _SURVIVED:
            raise DataError(
                f"{table.where(int((text == label).argmax()), header)}: {label!r} is not a label "
                "such as 0 or 1. List the labels that mean failure in task.failure_labels."
            )
        meanings[label] = float(word in failure_words)
    return text.map(meanings).astype(float)


def _labelled_rows(table: Table, records: Records, notes: list[str]) -> Records:
    if not records.has("failed"):
        return records
    blank = np.isnan(records["failed"])
    if blank.all():
        return Records(records.features, records.facts.drop(columns="failed"))
    if blank.any():
        notes.append(f"{table.path.name}: left out {blank.sum():,} rows that have no label.")
        records = records.take(~blank)
    return records.with_facts(failed=records["failed"] == 1)


def _features(reader: FeatureReader, cells: pd.DataFrame, columns: Columns) -> pd.DataFrame:
    coded = {require_header(reader.table, name, "categorical") for name in columns.categorical}
    features = {header: reader.read(cells[header], header in coded) for header in sorted(cells)}
    return pd.DataFrame(features, index=cells.index)


def _features_like(
    reader: FeatureReader, cells: pd.DataFrame, like: Inventory, skipped: set[str]
) -> pd.DataFrame:
    table, train = reader.table, like.records.features
    headers = {name: find_header(table, name) for name in train if name not in skipped}
    if absent := [name for name, header in headers.items() if header is None]:
        raise DataError(
            f"{table.path} lacks {listing(absent)}, which task.train has. "
            "Add what is missing, or list it in task.exclude."
        )
    return pd.DataFrame(
        {
            name: reader.read_like(cells[header], train[name], like.units.get(name))
            for name, header in headers.items()
        },
        index=cells.index,
    )


def _roles(
    table: Table, features: pd.DataFrame, headers: dict[str, str], derives_age: bool
) -> Roles:
    kept = {role: headers.get(role) for role in Roles.__dataclass_fields__}
    kept = {role: header for role, header in kept.items() if header in features}
    for role, header in kept.items():
        if not is_number(features[header]):
            raise DataError(
                f"{table.path}: column {header!r} is taken for the {role}, but holds text. "
                "Mend it, or list it in task.exclude."
            )
    return Roles(**(kept | ({"age": AGE} if derives_age else {})))

"""What becomes of each property of another program's elements, from a `properties.toml`.

It has a table for each kind of element, and one named `all` that adds to each. `modelled` and
`no_effect` list names. `noted` has entries with `names`, what the note `says`, and the values that
need no note, `unless`. An empty value never needs one. A name that is in none of the three does.
"""

import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import cache
from pathlib import Path
from typing import Any

from ..notes import listed

_UNKNOWN = {"says": "is not known to the importer, so it is not used"}


def _plain(value: Any) -> float | str:
    try:
        return float(value)
    except (TypeError, ValueError):
        return str(value).strip().lower()


class Properties:
    def __init__(self, path: Path) -> None:
        self._tables = tomllib.loads(path.read_text(encoding="utf-8"))

    def _rules(self, kind: str) -> dict[str, dict[str, Any] | None]:
        rules: dict[str, dict[str, Any] | None] = {}
        for table in (self._tables["all"], self._tables.get(kind, {})):
            silent = f"{table.get('modelled', '')} {table.get('no_effect', '')}"
            rules |= dict.fromkeys(silent.split())
            rules |= {name: x for x in table.get("noted", ()) for name in x["names"].split()}
        return rules

    def modelled(self, kind: str) -> list[str]:
        return self._tables[kind]["modelled"].split()

    def unknown(self, kind: str, names: Iterable[str]) -> list[str]:
        rules = self._rules(kind)
        return [name for name in names if name.lower() not in rules]

    def notes(
        self, kind: str, names: Iterable[str], values_of: Callable[[str], Mapping[str, Any]]
    ) -> Iterator[str]:
        """`values_of` gives a property's value for each element that has one."""
        rules, found = self._rules(kind), defaultdict(list)
        for name in names:
            if rule := rules.get(name.lower(), _UNKNOWN):
                harmless = {"", *map(_plain, rule.get("unless", ()))}
                values = values_of(name)
                if elements := [x for x, value in values.items() if _plain(value) not in harmless]:
                    found[listed(elements), rule["says"]].append(name)
        for (listing, says), properties in found.items():
            yield f"{listing}: {' / '.join(properties)} {says}"


@cache
def properties_beside(module_file: str) -> Properties:
    return Properties(Path(module_file).with_name("properties.toml"))

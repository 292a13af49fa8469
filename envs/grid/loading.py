"""Find out what kind of feeder was given, and read it."""

import json
import os
import re
from pathlib import Path
from typing import Any

from ..errors import FeederError
from .assemble import assemble
from .feeder_file import FORMAT, parse_feeder
from .model import BUILT_IN, Feeder
from .text_file import read_text
from .topology import without_islands
from .validation import check_elements

MATPOWER_SUFFIXES = (".m", ".mat")
_SIGNS = re.compile(rf'"{FORMAT}"|"pandapowerNet"|^\s*new\s+(object=)?"?circuit\.', re.I | re.M)


def names_a_feeder(source: str | os.PathLike[str]) -> bool:
    """Whether `load_feeder` is the reader for it, rather than that of data tables."""
    path = Path(source).expanduser()
    if str(source).lower() in BUILT_IN:
        return True
    if path.suffix.lower() in (".dss", ".feeder", *MATPOWER_SUFFIXES):
        return True
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return bool(_SIGNS.search(file.read(2**16).replace(b"\0", b"").decode("latin-1")))


def _read_json(path: Path, text: str, as_released: bool) -> Feeder:
    try:
        document = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise FeederError(f"it is not valid JSON: {error}") from None
    if document.get("format") == FORMAT:
        return parse_feeder(document)
    if document.get("_class") != "pandapowerNet":
        raise FeederError("it is neither a saved feeder nor a pandapower net")
    from .pandapower.json_file import read_pandapower_json

    return read_pandapower_json(document, path.stem, as_released)


def _read_file(path: Path, as_released: bool) -> Feeder:
    if not path.exists():
        raise FeederError(f"there is no such file; the built-in feeders are {', '.join(BUILT_IN)}")
    if path.suffix.lower() in MATPOWER_SUFFIXES:
        from .matpower.importer import import_matpower

        return import_matpower(path)
    text = read_text(path)
    if text.lstrip().startswith("{"):
        return _read_json(path, text, as_released)
    if path.suffix.lower() not in (".dss", ".txt"):
        raise FeederError(
            "it is not an OpenDSS .dss file, a MATPOWER .m or .mat case, a saved feeder or a "
            "pandapower net as pandapower.to_json writes it"
        )
    from .opendss.importer import import_opendss

    return import_opendss(path, as_released)


def _checked(feeder: Feeder, drop_islands: bool) -> Feeder:
    if drop_islands:
        check_elements(feeder)
        feeder = without_islands(feeder)
    assemble(feeder)  # which checks everything, impedances too
    return feeder


def load_feeder(source: Any, *, drop_islands: bool = False) -> Feeder:
    """A feeder as published, with taps and capacitors where its own controls settle.

    `source` is "ieee34" or "ieee123", a pandapower net, a `Feeder`, or the path of an OpenDSS
    master file, a pandapower JSON file, a MATPOWER case or a file that `save_feeder` wrote. What no
    source reaches is an error, unless `drop_islands` leaves it out.
    """
    return read_feeder(source, drop_islands)


def read_feeder(source: Any, drop_islands: bool = False, as_released: bool = False) -> Feeder:
    """With `as_released`, an import gives the elements that release 0.1 gave."""
    if isinstance(source, Feeder):
        return _checked(source, drop_islands)
    if type(source).__name__ == "pandapowerNet":
        from .pandapower.importer import import_pandapower

        return _checked(import_pandapower(source, as_released=as_released), drop_islands)
    if not isinstance(source, str | os.PathLike):
        raise FeederError(f"a feeder is a name, a path or a pandapower net, not {source!r:.60}")
    if isinstance(source, str) and source.lower() in BUILT_IN:
        source = Path(__file__).with_name("builtin") / f"{source.lower()}.feeder"
    try:
        return _checked(_read_file(Path(source).expanduser(), as_released), drop_islands)
    except FeederError as error:
        raise FeederError(f"{source}: {error}") from error.__cause__

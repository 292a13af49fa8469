"""Find out what kind of feeder was given, and read its shapes."""

import json
import os
from pathlib import Path
from typing import Any

from ...errors import FeederError
from ..loading import MATPOWER_SUFFIXES
from ..model import BUILT_IN, Feeder
from ..text_file import read_text
from .opendss import read_opendss_shapes
from .records import Shapes
from .simbench import read_simbench_shapes, tables_of_json


def _read(source: Any, feeder: Feeder, year: int) -> Shapes | None:
    if type(source).__name__ == "pandapowerNet":
        return read_simbench_shapes(source)
    if not isinstance(source, str | os.PathLike):
        return None
    if isinstance(source, str) and source.lower() in BUILT_IN:
        return None
    path = Path(source).expanduser()
    if path.suffix.lower() in MATPOWER_SUFFIXES:
        return None
    text = read_text(path)
    if not text.lstrip().startswith("{"):
        return read_opendss_shapes(path, feeder, year)
    document = json.loads(text)
    is_net = document.get("_class") == "pandapowerNet"
    return read_simbench_shapes(tables_of_json(document)) if is_net else None


def read_shapes(source: Any, feeder: Feeder, year: int) -> Shapes:
    """The shapes in `source`, from which `feeder` was loaded. Undated ones begin with `year`."""
    try:
        shapes = _read(source, feeder, year)
    except FeederError as error:
        raise FeederError(f"the shapes of {feeder.name}: {error}") from error.__cause__
    if shapes is None:
        raise FeederError(
            'profiles="feeder" needs the OpenDSS master file or the SimBench net itself: '
            f"{feeder.name} was given in a form that holds no shapes"
        )
    return shapes

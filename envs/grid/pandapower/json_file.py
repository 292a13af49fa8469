"""A pandapower JSON file, without the objects in it that would import and run code."""

import json
from contextlib import suppress
from typing import Any

from ...errors import FeederError, import_extra
from ..model import Feeder
from ..notes import noted
from .importer import import_pandapower

# A plain power flow uses none of these tables, and they hold objects of any class.
_OBJECT_TABLES = ("controller", "output_writer", "protection", "characteristic")
_DATA_CLASSES = {
    "pandapower.auxiliary": ("pandapowerNet",),
    "pandas.core.frame": ("DataFrame",),
    "pandas.core.series": ("Series",),
    "pandas": ("DataFrame", "Series"),
    "builtins": ("tuple", "set", "frozenset", "complex"),
    "numpy": ("array", "bool", "bool_", "int32", "int64", "uint32", "uint64", "float32", "float64"),
}


def _check_only_data(value: Any) -> None:
    """Tables are JSON inside strings, so those are searched too."""
    if isinstance(value, str) and value.lstrip().startswith(("{", "[")):
        with suppress(json.JSONDecodeError):
            _check_only_data(json.loads(value, strict=False))
    elif isinstance(value, dict) and ("_module" in value or "_class" in value):
        module, kind, content = (value.get(key) for key in ("_module", "_class", "_object"))
        if kind not in _DATA_CLASSES.get(str(module), ()):
            raise FeederError(f"it holds a {module}.{kind}, and a feeder file may hold only data")
        if kind in ("DataFrame", "Series"):
            content = json.loads(str(content))  # pandas would take anything else for a path
        _check_only_data(content)
    elif isinstance(value, dict | list):
        for item in value.values() if isinstance(value, dict) else value:
            _check_only_data(item)


def read_pandapower_json(document: dict[str, Any], name: str, as_released: bool = False) -> Feeder:
    pandapower = import_extra("pandapower", "pandapower")
    try:
        tables = document["_object"]
        tables = json.loads(tables) if isinstance(tables, str) else tables
        left_out = {key: tables.pop(key) for key in _OBJECT_TABLES if key in tables}
        document = {**document, "_object": tables}
        _check_only_data(document)
        net = pandapower.from_json_string(json.dumps(document), convert=True)
    except FeederError:
        raise
    except Exception as error:  # its reader has no one class of error for a damaged file
        raise FeederError(f"pandapower cannot read it: {error!r:.200}") from None
    feeder = import_pandapower(net, name, as_released)
    unread = [key for key, table in left_out.items() if "_module" in str(table.get("_object"))]
    return noted(feeder, *(f"its {key} table was not read" for key in unread))

"""Make regulators of pandapower's tap changers."""

import cmath
import math
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..model import Feeder, Regulator, TapPosition, Transformer
from ..notes import listed
from .tables import Row, flag, number, rows, text

_SIDES = {"trafo": ("hv", "lv"), "trafo3w": ("hv", "mv", "lv")}
_RATIO_TYPES = ("Ratio", "Symmetrical")
_NUMBERS = ("tap_pos", "tap_neutral", "tap_min", "tap_max", "tap_step_percent", "tap_step_degree")
_FIXED = "its tap stays where it is, since "
_Changer = tuple[int, float, list[TapPosition]]
"""The tapped winding, its present ratio, and its positions."""


def _is_tabled(row: Row) -> bool:
    return flag(row, "tap_dependency_table")


def _plain_columns(table: pd.DataFrame) -> None:
    if "tap_changer_type" not in table and "tap_phase_shifter" in table:
        shifters = table.pop("tap_phase_shifter").astype(object).isin([True])
        table["tap_changer_type"] = np.where(shifters, "Ideal", "Ratio")
    records = table.to_dict("records")
    for column in _NUMBERS:
        table[column] = np.array([number(row, column) for row in records], float)
    for column in ("tap_side", "tap_changer_type"):
        table[column] = np.array([text(row, column) or None for row in records], object)
    if "tap_dependency_table" in table:  # without the column, pandapower reads its older splines
        table["tap_dependency_table"] = np.array([_is_tabled(row) for row in records], bool)


def _why_fixed(row: Row) -> str | None:
    """Empty for a transformer without a tap changer, and None for one whose tap can move."""
    low, high, tabled = row["tap_min"], row["tap_max"], _is_tabled(row)
    percent, degrees = (number(row, column, 0.0) for column in _NUMBERS[-2:])
    no_range = low >= high or (math.isnan(low) and math.isnan(high))
    if not (percent or degrees or tabled):
        return "" if no_range else "it has no tap_step_percent"
    if not tabled and (row["tap_changer_type"] == "Ideal" or not percent):
        return "it only shifts the phase"
    return "tap_min and tap_max give it no range" if no_range else None


def _filled(row: Row, sides: tuple[str, ...]) -> Row:
    """Values for the gaps, which leave pandapower's solution as it is."""
    low, high, neutral = row["tap_min"], row["tap_max"], row["tap_neutral"]
    filled: Row = {}
    if math.isnan(neutral):
        centred = math.isnan(low + high) or low < 0 < high
        neutral = filled["tap_neutral"] = 0.0 if centred else (low + high) // 2
    if math.isnan(low + high):
        gap, given = ("tap_min", high) if math.isnan(low) else ("tap_max", low)
        filled[gap] = 2 * neutral - given
    if row["tap_side"] not in sides:
        filled["tap_side"] = "hv"
    if row["tap_changer_type"] not in _RATIO_TYPES and not _is_tabled(row):
        filled["tap_changer_type"] = "Ratio"
    if flag(row, "tap_at_star_point") and math.isnan(row["tap_step_degree"]):
        filled["tap_step_degree"] = 0.0
    needed = {"tap_side"} if _is_tabled(row) else set(filled) - {"tap_min", "tap_max"}
    # Without these pandapower takes no notice of the position, and solves it at neutral.
    if (needed & set(filled) or math.isnan(row["tap_pos"])) and row["tap_pos"] != neutral:
        filled["tap_pos"] = neutral
    return filled


def _own_characteristics(net: Any) -> list[str]:
    """Transformers that share a characteristic all get one's row from pandapower; part them."""
    first_at: dict[float, float] = {}
    parted = []
    for index, row in rows(net, "trafo"):
        shared = number(row, "id_characteristic_table")
        if _is_tabled(row) and first_at.setdefault(shared, row["tap_pos"]) != row["tap_pos"]:
            table = net.trafo_characteristic_table
            own = int(table.id_characteristic.max()) + 1
            copied = table[table.id_characteristic == shared].assign(id_characteristic=own)
            net["trafo_characteristic_table"] = pd.concat([table, copied], ignore_index=True)
            net.trafo.loc[index, "id_characteristic_table"] = own
            parted.append(f"trafo{index}")
    return parted


def complete_taps(net: Any) -> list[str]:
    """Fill the gaps in the net's tap columns; return notes."""
    said = defaultdict(list)
    for kind, sides in _SIDES.items():
        _plain_columns(net[kind])
        for index, row in rows(net, kind):
            if why := _why_fixed(row):
                said[_FIXED + why].append(f"{kind}{index}")
            elif why is None and (filled := _filled(row, sides)):
                for column, value in filled.items():
                    net[kind].loc[index, column] = value
                taken = ", ".join(f"{column}={value}" for column, value in filled.items())
                how = " (pandapower solves it at neutral)" if "tap_pos" in filled else ""
                said[f"its tap changer has gaps, so we took {taken}{how}"].append(f"{kind}{index}")
    if parted := _own_characteristics(net):
        said["it follows its own row of a shared characteristic, unlike in runpp"] = parted
    return [f"{listed(names)}: {words}" for words, names in said.items()]


def _table_rows(net: Any, row: Row) -> dict[float, Row]:
    table = net.trafo_characteristic_table
    own = table[table.id_characteristic == row["id_characteristic_table"]]
    return {float(entry["step"]): entry for entry in own.to_dict("records")}


def _at_step(row: Row, table: dict[float, Row] | None, step: float) -> tuple[complex, complex]:
    """The complex ratio, and the impedance in any unit."""
    if table is None:
        turn = cmath.rect(1.0, math.radians(number(row, "tap_step_degree", 0.0)))
        ratio = 1 + row["tap_step_percent"] / 100 * (step - row["tap_neutral"]) * turn
        impedance = 1 + 0j
    else:
        entry = table[step]
        angle = math.radians(number(entry, "angle_deg", 0.0))
        ratio = cmath.rect(number(entry, "voltage_ratio"), angle)
        size, real = number(entry, "vk_percent", 1.0), number(entry, "vkr_percent", 0.0)
        impedance = complex(real, math.sqrt(max(size**2 - real**2, 0.0)))
    return 1 / ratio if flag(row, "tap_at_star_point") else ratio, impedance


def _changer(net: Any, row: Row) -> _Changer | str:
    """Or why there is none."""
    table = _table_rows(net, row) if _is_tabled(row) else None
    steps = np.arange(row["tap_min"], row["tap_max"] + 0.5).tolist()
    if table is not None:
        steps = [step for step in steps if step in table]
        if row["tap_pos"] not in table:
            return "its characteristic has no row for tap_pos"
    ratio_now, impedance_now = _at_step(row, table, row["tap_pos"])
    positions = [
        TapPosition(
            abs(ratio), impedance / impedance_now, math.degrees(cmath.phase(ratio / ratio_now))
        )
        for ratio, impedance in (_at_step(row, table, step) for step in steps)
    ]
    rises = np.diff([position.ratio for position in positions])
    if not len(rises) or not ((rises > 1e-5).all() or (rises < -1e-5).all()):
        return "its ratio does not rise or fall with each step"
    winding = (row["tap_side"] != "hv") != flag(row, "tap_at_star_point")
    return int(winding), abs(ratio_now), positions if rises[0] > 0 else positions[::-1]


def _released_changer(row: Row) -> _Changer | None:
    """Release 0.1 took only even steps of the ratio, from full columns."""
    now, neutral, low, high, percent, degrees = (number(row, column) for column in _NUMBERS)
    if not (percent > 0 and high > low) or abs(degrees) > 0 or math.isnan(now + neutral):
        return None
    if row.get("tap_changer_type", "Ratio") not in _RATIO_TYPES:
        return None
    steps = np.linspace(low, high, int(high - low) + 1).tolist()
    ratio, *ratios = (1 + percent / 100 * (step - neutral) for step in (now, *steps))
    return int(text(row, "tap_side") == "lv"), ratio, list(map(TapPosition, ratios))


def _regulator(unit: Transformer, changer: _Changer) -> Regulator:
    winding, ratio, positions = changer
    windings = list(unit.windings)
    windings[winding] = replace(windings[winding], tap=windings[winding].tap / ratio)
    even = np.linspace(positions[0].ratio, positions[-1].ratio, len(positions))
    plain = all(
        abs(x.ratio - ratio) + abs(x.impedance_factor - 1) + abs(x.shift_deg) < 1e-9
        for x, ratio in zip(positions, even, strict=True)
    )
    return Regulator(
        **{**vars(unit), "windings": tuple(windings)},
        winding=winding,
        ratio=ratio,
        min_ratio=positions[0].ratio,
        max_ratio=positions[-1].ratio,
        steps=len(positions) - 1,
        positions=() if plain else tuple(positions),
    )


def _changers(net: Any, said: dict[str, list[str]]) -> dict[str, _Changer]:
    """By the name of the branch that each acts on."""
    changers = {}
    for kind, sides in _SIDES.items():
        for index, row in rows(net, kind):
            if _why_fixed(row) is not None:
                continue
            name, changer = f"{kind}{index}", _changer(net, row)
            if isinstance(changer, str):
                said[_FIXED + changer].append(name)
            elif kind == "trafo":
                changers[name] = changer
            else:
                changers[f"{name}_{sides.index(row['tap_side'])}"] = changer
                if _is_tabled(row):
                    said["its impedances stay those of its present tap"].append(name)
    return changers


def with_regulators(feeder: Feeder, net: Any, as_released: bool) -> Feeder:
    said: dict[str, list[str]] = defaultdict(list)
    changers: dict[str, Any]
    if as_released:
        changers = {f"trafo{index}": _released_changer(row) for index, row in rows(net, "trafo")}
    else:
        changers = _changers(net, said)
    units = feeder.transformers
    return replace(
        feeder,
        transformers=tuple(unit for unit in units if not changers.get(unit.name)),
        regulators=tuple(_regulator(x, changers[x.name]) for x in units if changers.get(x.name)),
        notes=(*feeder.notes, *(f"{listed(names)}: {words}" for words, names in said.items())),
    )

"""Put batteries under control: added ones, and those that the feeder has."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from ...errors import SettingError
from ...grid import Feeder
from ...grid.model import Generator, Storage, bus_of
from ..kernels import layout
from .equipment import Equipment
from .pv_sites import with_pv
from .settings import Scenario

_USUAL_HOURS, _USUAL_STANDING_SHARE = 3.0, 0.002
_KEYS = tuple(field.name for field in fields(Storage))


def _storage(site: str, given: Any) -> Storage:
    """From its kW alone, or from some of `Storage`'s fields."""
    values = dict(given) if isinstance(given, Mapping) else {"rated_kw": given}
    for key, value in values.items():
        if key not in _KEYS:
            close = difflib.get_close_matches(str(key), _KEYS, 1) or [", ".join(_KEYS)]
            raise SettingError(f"battery_sites: {site} has the unknown key {key!r}; try {close[0]}")
        if isinstance(value, bool) or not isinstance(value, int | float | np.number):
            raise SettingError(f"battery_sites: {key} at {site} must be a number, not {value!r}")
    if "rated_kw" not in values:
        raise SettingError(f"battery_sites: the battery at {site} needs its rated_kw")
    kw, reserve = values["rated_kw"], values.get("reserve_share", Storage.reserve_share)
    usual = {
        "capacity_kwh": _USUAL_HOURS * kw,
        "standing_kw": _USUAL_STANDING_SHARE * kw,
        "initial_share": max(Storage.initial_share, reserve),
    }
    return Storage(**{key: float(value) for key, value in (usual | values).items()})


def _rating(name: str, battery: Storage, cycle_usd_per_kwh: float) -> np.ndarray:
    kva = battery.rated_kw if battery.inverter_kva is None else battery.inverter_kva
    efficiencies = battery.charge_efficiency, battery.discharge_efficiency
    faults = {
        "a positive rated_kw, inverter_kva and capacity_kwh": all(
            0 < size < math.inf for size in (battery.rated_kw, kva, battery.capacity_kwh)
        ),
        "efficiencies above 0 and up to 1": all(0 < share <= 1 for share in efficiencies),
        "a reserve_share and an initial_share from 0 to 1": all(
            0 <= share <= 1 for share in (battery.reserve_share, battery.initial_share)
        ),
        "a standing_kw from 0 to below its power": 0
        <= battery.standing_kw
        < min(kva, battery.rated_kw),
    }
    for wanted, holds in faults.items():
        if not holds:
            raise SettingError(f"the battery {name} needs {wanted}")
    row = np.zeros(layout.CYCLE_USD_PER_KWH + 1)
    row[[layout.KVA, layout.MOST_KVAR_OUT, layout.MOST_KVAR_IN]] = kva
    row[layout.MOST_KW], row[layout.CAPACITY_KWH] = min(battery.rated_kw, kva), battery.capacity_kwh
    row[layout.RESERVE_KWH] = battery.reserve_share * battery.capacity_kwh
    row[layout.INITIAL_KWH] = battery.initial_share * battery.capacity_kwh
    row[[layout.CHARGE_SHARE, layout.DISCHARGE_SHARE]] = efficiencies
    row[layout.STANDING_KW], row[layout.CYCLE_USD_PER_KWH] = battery.standing_kw, cycle_usd_per_kwh
    return row


def _added(feeder: Feeder, sites: Mapping[str, Any]) -> list[Generator]:
    """A battery is wired as an array at its site would be."""
    try:
        wired = with_pv(feeder, dict.fromkeys(sites, 1.0)).generators[len(feeder.generators) :]
    except SettingError as error:
        raise SettingError(str(error).replace("pv_sites", "battery_sites")) from None
    return [
        replace(
            unit, name=f"battery_{str(site).lower()}", pv_kw=None, storage=_storage(site, given)
        )
        for unit, (site, given) in zip(wired, sites.items(), strict=True)
    ]


def with_batteries(equipment: Equipment, scenario: Scenario) -> Equipment:
    feeder = equipment.feeder
    own = [place for place, unit in enumerate(feeder.generators) if unit.storage]
    if scenario.control_storage and not own:
        raise SettingError(
            f"control_storage: {feeder.name} has no battery; battery_sites adds some"
        )
    sites = scenario.setting("battery_sites")
    generators = [*feeder.generators, *(_added(feeder, sites) if sites else ())]
    places = [*own * scenario.control_storage, *range(len(feeder.generators), len(generators))]
    if not places:
        if scenario.prices is not None:
            raise SettingError("prices needs a battery: set battery_sites or control_storage")
        return equipment
    ratings = []
    for place in places:
        unit = generators[place] = replace(generators[place], model="power", limits_pu=None)
        assert unit.storage is not None
        ratings.append(_rating(unit.name, unit.storage, scenario.cycling_usd_per_mwh / 1000))
    return replace(
        equipment,
        feeder=replace(feeder, generators=tuple(generators)),
        batteries=np.array(places, np.int64),
        battery_rating=np.array(ratings),
        battery_buses=tuple(bus_of(generators[place].legs[0][0]) for place in places),
    )

"""The settings of a Volt-VAR problem, and the presets that fill in those left open."""

import difflib
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, get_args

from ...checks import require
from ...errors import SettingError
from ...grid.loading import BUILT_IN
from ..kernels.layout import MINUTES_PER_DAY, MINUTES_PER_HOUR
from ..profiles.field_year import FieldDesign
from ..profiles.records import Weeks
from . import field_studies

InverterAction = Literal["reactive", "rectangular", "polar"]
VoltageCost = Literal["always", "outside_band", "distance"]
PresetName = Literal["ieee34", "ieee123", "ieee34_field", "ieee123_field", "ieee123_storage"]
Stress = Literal["heat_wave", "more_pv", "switched", "outage", "meters_lost"]


@dataclass(frozen=True)
class Preset:
    """What a case study fixes, and its defaults for the settings that a scenario leaves open."""

    weeks: Weeks
    inverter_action: InverterAction
    voltage_cost: VoltageCost
    wear_usd_per_mw: float
    load_scale: float
    pv_sites: Mapping[str, float] = field(default_factory=dict)
    unbalanced_pv_sites: Mapping[str, float] | None = None
    feeder: str | None = None
    env_name: str = "VoltVar"
    metered_buses: tuple[str, ...] | None = None
    voltage_usd: float = 1.0
    voltage_noise_pu: float = 0.0
    field_design: FieldDesign | None = None
    battery_sites: Mapping[str, Any] = field(default_factory=dict)
    substation_kva: float = math.inf


_OWN_FEEDER = Preset(
    weeks=Weeks(tuple(week for week in range(1, 40) if week not in (19, 38)), (19, 38), (40, 41)),
    inverter_action="reactive",
    voltage_cost="outside_band",
    wear_usd_per_mw=0.02,
    load_scale=1.0,
)
_FIELD = replace(
    _OWN_FEEDER, voltage_cost="distance", voltage_usd=5.0, voltage_noise_pu=field_studies.NOISE_PU
)
PRESETS: dict[str | None, Preset] = {
    None: _OWN_FEEDER,
    "ieee123": replace(
        _OWN_FEEDER,
        pv_sites={"69": 801.0, "73": 534.0, "77": 44.0},
        feeder="ieee123",
        env_name="IEEE123",
    ),
    "ieee34": Preset(
        weeks=Weeks((9, 10, 11, 12), (13,), (14,)),
        inverter_action="polar",
        voltage_cost="always",
        wear_usd_per_mw=0.04,
        load_scale=0.5,
        # 22, 67 and 133 kW a phase. Bus 838 has one phase, so in three phases its array is at 836.
        pv_sites={"840": 66.0, "862": 201.0, "838": 399.0},
        unbalanced_pv_sites={"840": 66.0, "862": 201.0, "836": 399.0},
        feeder="ieee34",
        env_name="IEEE34",
    ),
    "ieee123_field": replace(
        _FIELD,
        feeder="ieee123",
        env_name="IEEE123Field",
        load_scale=1.6,
        pv_sites=field_studies.IEEE123_PV_KW,
        metered_buses=field_studies.IEEE123_METERS,
        field_design=field_studies.IEEE123,
    ),
    "ieee34_field": replace(
        _FIELD,
        feeder="ieee34",
        env_name="IEEE34Field",
        load_scale=0.9,
        pv_sites=field_studies.IEEE34_PV_KW,
        metered_buses=field_studies.IEEE34_METERS,
        field_design=field_studies.IEEE34,
    ),
}
PRESETS["ieee123_storage"] = replace(
    PRESETS["ieee123_field"],
    env_name="IEEE123Storage",
    battery_sites=field_studies.IEEE123_BATTERY_KW,
    substation_kva=field_studies.IEEE123_SUBSTATION_KVA,
)


@dataclass
class Scenario:
    """The keywords of the Volt-VAR environments. None takes the preset's value."""

    preset: PresetName | None = None
    """A field scenario or a case study of the dissertation: its feeder, PV, prices and days."""
    feeder: Any = None
    """Without a preset: anything that `load_feeder` takes, or a `Feeder`."""
    balanced: bool = False
    """Use the one-phase equivalent, as the papers do."""
    profiles: Any = None
    """A file or DataFrame of load and PV, or "feeder" for its own shapes. Default: built in."""
    read: Any = None
    """`ReadOptions` for that file."""
    site: Any = None
    """The `Site` that turns its irradiance into PV."""
    load_scale: float | None = None
    """The training period's peak load over the feeder's nominal load."""
    inverter_action: InverterAction | None = None
    voltage_cost: VoltageCost | None = None
    """Charge (v^2 - 1)^2 always, or only outside 0.95 to 1.05 p.u.; or the distance outside."""
    per_phase_taps: bool = False
    """Let a case study's regulator banks move each phase on its own."""
    pv_sites: dict[str, float] | None = None
    """Arrays to add, in kW by bus ("69") or node ("65.2"). They replace a case study's own."""
    pv_penetration: float | None = None
    """Add arrays at random loads, rated together at this share of the peak load."""
    pv_site_count: int = 5
    """How many arrays `pv_penetration` adds."""
    pv_seed: int = 0
    energy_usd_per_mwh: float = 40.0
    """The price of losses and of curtailed PV. With batteries, the level of synthetic prices."""
    voltage_usd: float | None = None
    """For one node, one minute and one unit of (v^2 - 1)^2 or of distance in p.u."""
    tap_step_usd: float = 0.1
    wear_usd_per_mw: float | None = None
    """For each MW or Mvar by which an inverter's output changes."""
    metered_buses: list[str] | None = None
    """Observe voltages at these buses only."""
    voltage_noise_pu: float | None = None
    """The standard deviation of the error in each voltage reading."""
    late_voltage_share: float = 0.0
    """The chance that a voltage reading is a minute old."""
    scored_days: int | None = None
    """Cut the validation and test periods to their first days, for a quick run."""
    tolerance_pu: float = 1e-6
    tap_minutes: int = MINUTES_PER_HOUR
    """Taps and capacitors may move this often."""
    stress: Stress | None = None
    """Put a field scenario under a strain that its training days lack."""
    blind: bool = False
    """Hold every voltage reading at 1 p.u."""
    load_profiles: Any = None
    """A file or DataFrame of kW by load name."""
    pv_profiles: Any = None
    """A file or DataFrame of available kW by array name."""
    solar_generators: list[str] | None = None
    """Which of your feeder's generators are solar arrays, where its own file does not say."""
    as_released: bool = False
    """Model your feeder as release 0.1 did, uncorrected. Runs stored by it are opened this way."""
    battery_sites: dict[str, Any] | None = None
    """Batteries to add, by bus or node: their kW, or a table of `rated_kw`, `capacity_kwh`, ..."""
    control_storage: bool = False
    """Put the feeder's own batteries under control."""
    prices: str | None = None
    """With batteries: a file of hourly energy prices. The default is synthetic."""
    cycling_usd_per_mwh: float = 8.0
    """For each MWh that goes into a battery's store and out again."""
    overload_usd_per_mvah: float = 5.0
    """With batteries: for what the substation or a conductor carries past its rating."""
    substation_kva: float | None = None
    """Its rating. Your own feeder's has none unless you give it."""

    def __post_init__(self) -> None:
        choices = {
            "preset": get_args(PresetName),
            "stress": get_args(Stress),
            "inverter_action": get_args(InverterAction),
            "voltage_cost": get_args(VoltageCost),
        }
        for name, allowed in choices.items():
            if getattr(self, name) not in (None, *allowed):
                raise SettingError(f"{name} must be one of {allowed}, not {getattr(self, name)!r}")
        if self.preset and self.feeder is not None:
            raise SettingError(
                f"the {self.preset} study has its own feeder; for yours, use task=feeder or the "
                "VoltVar ids"
            )
        self.voltage_usd = self.setting("voltage_usd")
        self.voltage_noise_pu = self.setting("voltage_noise_pu")
        require(self, "not negative", "load_scale", "pv_seed", "energy_usd_per_mwh", "voltage_usd")
        require(self, "not negative", "tap_step_usd", "wear_usd_per_mw")
        require(self, "not negative", "cycling_usd_per_mwh", "overload_usd_per_mvah")
        require(self, "positive", "substation_kva")
        require(self, "positive", "pv_penetration", "pv_site_count", "tolerance_pu", "scored_days")
        require(self, "between 0 and 1", "voltage_noise_pu", "late_voltage_share", "tolerance_pu")
        if self.per_phase_taps and self.balanced:
            raise SettingError("per_phase_taps needs the three-phase feeder: set balanced=False")
        if (
            self.tap_minutes not in range(1, MINUTES_PER_DAY + 1)
            or MINUTES_PER_DAY % self.tap_minutes
        ):
            raise SettingError(f"tap_minutes must divide a day's 1440, not {self.tap_minutes!r}")
        if self.stress and not self.is_field:
            raise SettingError("stress is a setting of the field scenarios only")
        if self.stress == "heat_wave" and self.profiles is not None:
            raise SettingError("stress=heat_wave is made from the built-in data, not from profiles")
        if self.is_field and (self.balanced or self.per_phase_taps):
            raise SettingError(
                "the field scenarios keep the published phases and regulators, so balanced and "
                "per_phase_taps do not apply"
            )

    @property
    def is_field(self) -> bool:
        return PRESETS[self.preset].field_design is not None

    @property
    def follows_shapes(self) -> bool:
        return isinstance(self.profiles, str) and self.profiles == "feeder"

    @property
    def has_own_feeder(self) -> bool:
        built_in = isinstance(self.feeder, str) and self.feeder.lower() in BUILT_IN
        return self.feeder is not None and not built_in

    def setting(self, name: str) -> Any:
        """A setting's value, or else the preset's."""
        value = getattr(self, name)
        return getattr(PRESETS[self.preset], name) if value is None else value


def make_scenario(**settings: Any) -> Scenario:
    known = [setting.name for setting in fields(Scenario)]
    for name in settings.keys() - set(known):
        close = difflib.get_close_matches(name, [*known, "split"], n=1)
        hint = f"did you mean {close[0]!r}?" if close else f"the settings are {', '.join(known)}"
        raise SettingError(f"unknown setting {name!r}: {hint}")
    return Scenario(**settings)

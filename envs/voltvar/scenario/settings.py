"""The settings of a Volt-VAR problem, and the dissertation's two case studies."""

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Literal, get_args

from ...checks import require
from ...errors import SettingError
from ..profiles.records import Weeks

InverterAction = Literal["reactive", "rectangular", "polar"]
VoltageCost = Literal["always", "outside_band"]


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


_OWN_FEEDER = Preset(
    weeks=Weeks(tuple(week for week in range(1, 40) if week not in (19, 38)), (19, 38), (40, 41)),
    inverter_action="reactive",
    voltage_cost="outside_band",
    wear_usd_per_mw=0.02,
    load_scale=1.0,
)
PRESETS: dict[str | None, Preset] = {
    None: _OWN_FEEDER,
    "ieee123": replace(_OWN_FEEDER, pv_sites={"69": 801.0, "73": 534.0, "77": 44.0}),
    "ieee34": Preset(
        weeks=Weeks((9, 10, 11, 12), (13,), (14,)),
        inverter_action="polar",
        voltage_cost="always",
        wear_usd_per_mw=0.04,
        load_scale=0.5,
        # 22, 67 and 133 kW a phase. Bus 838 has one phase, so in three phases its array is at 836.
        pv_sites={"840": 66.0, "862": 201.0, "838": 399.0},
        unbalanced_pv_sites={"840": 66.0, "862": 201.0, "836": 399.0},
    ),
}


@dataclass
class Scenario:
    """The keywords of the Volt-VAR environments. None takes the preset's value."""

    preset: Literal["ieee34", "ieee123"] | None = None
    """A case study of the dissertation: its feeder, devices, PV, prices and weeks."""
    feeder: Any = None
    """Without a preset: anything that `load_feeder` takes, or a `Feeder`."""
    balanced: bool = False
    """Use the one-phase equivalent, as the papers do."""
    profiles: Any = None
    """A file of load and PV. The default is the built-in composite year."""
    read: Any = None
    """`ReadOptions` for that file."""
    site: Any = None
    """The `Site` that turns its irradiance into PV."""
    load_scale: float | None = None
    """The training period's peak load over the feeder's nominal load."""
    inverter_action: InverterAction | None = None
    voltage_cost: VoltageCost | None = None
    """Charge (v^2 - 1)^2 at every voltage, or only outside 0.95 to 1.05 p.u."""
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
    """The price of losses and of curtailed PV."""
    voltage_usd: float = 1.0
    """For one node, one minute and one unit of (v^2 - 1)^2."""
    tap_step_usd: float = 0.1
    wear_usd_per_mw: float | None = None
    """For each MW or Mvar by which an inverter's output changes."""
    metered_buses: list[str] | None = None
    """Observe voltages at these buses only."""
    voltage_noise_pu: float = 0.0
    """The standard deviation of the error in each voltage reading."""
    late_voltage_share: float = 0.0
    """The chance that a voltage reading is a minute old."""
    scored_days: int | None = None
    """Cut the validation and test periods to their first days, for a quick run."""
    tolerance_pu: float = 1e-6

    def __post_init__(self) -> None:
        choices = {
            "preset": ("ieee34", "ieee123"),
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
        require(self, "not negative", "load_scale", "pv_seed", "energy_usd_per_mwh", "voltage_usd")
        require(self, "not negative", "tap_step_usd", "wear_usd_per_mw")
        require(self, "positive", "pv_penetration", "pv_site_count", "tolerance_pu", "scored_days")
        require(self, "between 0 and 1", "voltage_noise_pu", "late_voltage_share", "tolerance_pu")
        if self.per_phase_taps and self.balanced:
            raise SettingError("per_phase_taps needs the three-phase feeder: set balanced=False")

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

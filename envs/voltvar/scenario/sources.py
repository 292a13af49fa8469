"""Choose a scenario's calendar, and the supply of its minutes."""

from ...errors import SettingError
from ...grid import Feeder
from ..profiles.field_year import FieldYear
from ..profiles.loading import load_profiles
from ..profiles.supply import Calendar, RecordedSupply, Supply
from .settings import Preset, Scenario
from .stress import MORE_PV


def find_sources(scenario: Scenario, feeder: Feeder, preset: Preset) -> tuple[Calendar, Supply]:
    has_tables = scenario.load_profiles is not None or scenario.pv_profiles is not None
    if has_tables or scenario.follows_shapes:
        from ..profiles.joining import Inputs, join_inputs  # loads pandas

        if scenario.stress == "heat_wave":
            raise SettingError("stress=heat_wave is made from the built-in data, not from tables")
        own = feeder if scenario.feeder is None else scenario.feeder
        inputs = Inputs(
            load_profiles=scenario.load_profiles,
            pv_profiles=scenario.pv_profiles,
            common=None if scenario.follows_shapes else scenario.profiles,
            shapes=own if scenario.follows_shapes else None,
            read=scenario.read,
            site=scenario.site,
            load_scale=scenario.setting("load_scale"),
            pv_scale=MORE_PV if scenario.stress == "more_pv" else 1.0,
        )
        supply = join_inputs(inputs, feeder, preset.weeks, _notes_on_tables(scenario))
        return supply.profiles, supply
    if preset.field_design is not None and scenario.profiles is None:
        heat_wave = scenario.stress == "heat_wave"
        year = FieldYear(feeder, preset.field_design, scenario.setting("load_scale"), heat_wave)
        return year, year
    profiles = load_profiles(scenario.profiles, preset.weeks, scenario.read, scenario.site)
    return profiles, RecordedSupply(profiles)


def _notes_on_tables(scenario: Scenario) -> list[str]:
    notes = []
    if scenario.is_field:
        notes.append(
            "With tables, the field scenario's loads, sun and upstream voltage are not used."
        )
    if scenario.load_scale is not None and scenario.load_profiles is not None:
        notes.append("load_scale does not apply to the loads in load_profiles.")
    if scenario.stress == "more_pv" and scenario.pv_profiles is not None:
        notes.append(f"stress=more_pv multiplies the kW in pv_profiles by {MORE_PV}.")
    return notes

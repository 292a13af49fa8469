"""Choose a scenario's calendar, and the supply of its minutes."""

from ...grid import Feeder
from ..profiles.field_year import FieldYear
from ..profiles.loading import load_profiles
from ..profiles.supply import Calendar, RecordedSupply, Supply
from .settings import Preset, Scenario


def find_sources(scenario: Scenario, feeder: Feeder, preset: Preset) -> tuple[Calendar, Supply]:
    if preset.field_design is not None and scenario.profiles is None:
        heat_wave = scenario.stress == "heat_wave"
        year = FieldYear(feeder, preset.field_design, scenario.setting("load_scale"), heat_wave)
        return year, year
    profiles = load_profiles(scenario.profiles, preset.weeks, scenario.read, scenario.site)
    return profiles, RecordedSupply(profiles)

import pandas as pd
import pvlib
import pytest

from feedergym.envs.data import ReadOptions
from feedergym.envs.disaggregation.sky import clear_sky
from feedergym.envs.disaggregation.weather import read_weather, weather_sky

PLACE, STEP = (30.3, -97.7), pd.Timedelta("30min")
TIMES = pd.date_range("2021-06-14", periods=144, freq=STEP, tz="Etc/GMT+6", name="time")


@pytest.mark.parametrize("stamps", [None, "end"])
def test_weather_without_a_place_is_checked_against_the_sun_at_the_homes(tmp_path, stamps):
    ghi = pvlib.location.Location(*PLACE).get_clearsky(TIMES + STEP / 2, model="simplified_solis")
    ghi["ghi"].set_axis(TIMES + STEP).to_csv(tmp_path / "weather.csv")
    weather = read_weather(str(tmp_path / "weather.csv"), ReadOptions(stamps=stamps))[0]
    notes = weather_sky(weather, TIMES, STEP, PLACE, clear_sky(TIMES, STEP, *PLACE))[2]
    assert ("task.read_weather.stamps=end" in " ".join(notes)) == (stamps is None)

"""Following what a refusal or a note advises gives the right result."""

import re

import numpy as np
import pandas as pd
import pvlib
import pytest

from feedergym.envs.data import ReadOptions, describe_file, read_table
from feedergym.envs.data.prices import ENERGY, read_hourly_prices
from feedergym.envs.errors import DataError

HOURS = pd.date_range("2021-11-06", periods=72, freq="h", tz="America/Denver")
PLACE = pvlib.location.Location(39.7, -105.2)


def advised(message):
    """The settings that a message gives values for; of several values, the first."""
    options = {}
    for name, key, value in re.findall(r"task\.read\.(only)\.(\w+) to one of '([^']*)'", message):
        options.setdefault(name, {})[key] = value
    if not options:
        name, key, value = re.search(r"task\.read\.(\w+)(?:\.(\w+))?=(\S*\w)", message).groups()
        options[name] = {key: value} if key else int(value) if name == "shift_minutes" else value
    return ReadOptions(**options)


@pytest.mark.parametrize("naive", [False, True])
@pytest.mark.parametrize(
    "labels",
    [{"Location": ["A", "B"]}, {"Pnode ID": [101, 102]}, {"Hub": ["A", "B"], "Run": ["DA", "RT"]}],
    ids=str,
)
def test_rows_of_several_series_are_parted_and_not_mixed(labels, naive):
    times = HOURS.tz_localize(None) if naive else HOURS
    rows = pd.MultiIndex.from_product([*labels.values(), times], names=[*labels, "time"])
    frame = pd.DataFrame({"LMP": np.arange(len(rows)) + 0.5}, rows)
    options = ReadOptions(timezone="America/Denver")
    with pytest.raises(DataError) as refusal:
        read_table(frame, options).series("energy_usd_per_mwh")
    assert "duplicates" not in str(refusal.value)
    options.only = advised(str(refusal.value)).only
    prices = read_table(frame, options).series("energy_usd_per_mwh").frame
    assert prices.iloc[:, 0].to_dict() == dict(zip(HOURS, np.arange(72) + 0.5, strict=True))


def test_inspect_does_not_say_that_rows_agree_unless_it_compared_them(read):
    rows = "".join(f"2023-01-01 0{h}:00,In,0.{h}\n2023-01-01 0{h}:00,Out,0.9\n" for h in range(4))
    said = describe_file(read("time,Register,Volume\n" + rows).path)
    assert "agree" not in said
    assert "only.Register to one of 'In', 'Out'" in said


def sky(days=4, step="h", start="2021-06-14", azimuth=None):
    """Means over each step, from a model other than the one that the check fits."""
    times = pd.date_range(start, periods=days * 288, freq="5min", tz="Etc/GMT+7")
    middles = times + pd.Timedelta("150s")
    sun = PLACE.get_solarposition(middles, method="ephemeris")
    clear = pvlib.clearsky.simplified_solis(sun["apparent_elevation"])
    power = clear["ghi"]
    if azimuth is not None:
        angles = sun["apparent_zenith"], sun["azimuth"]
        plane = pvlib.irradiance.get_total_irradiance(35, azimuth, *angles, **clear)
        power = plane["poa_global"].clip(upper=900)
    return power.set_axis(times).resample(step).mean()


def frame_of(readings, name="ghi_wm2"):
    return readings.to_frame(name).assign(latitude=39.7, longitude=-105.2)


def sun_note(frame, options=None):
    said = describe_file(frame, options)
    return next((line for line in said.splitlines() if "clear" in line), None)


@pytest.mark.parametrize(
    ("step", "spoil", "setting"),
    [
        ("h", lambda ghi: ghi.shift(freq="1h"), "stamps=end"),
        ("30min", lambda ghi: ghi.shift(freq="30min"), "stamps=end"),
        ("h", lambda ghi: ghi.shift(freq="30min"), "stamps=instant"),
        ("15min", lambda ghi: ghi.tz_convert(None), r"timezone=UTC\+00:00"),
        ("15min", lambda ghi: ghi.tz_convert("Etc/GMT+6").tz_localize(None), "timezone=UTC-06:00"),
        ("5min", lambda ghi: ghi.shift(freq="-40min"), "shift_minutes=40"),
        ("h", lambda ghi: ghi / 1000, "units.ghi_wm2=kW/m2"),
        ("15min", lambda ghi: ghi / 4, "units.ghi_wm2=Wh/m2"),
        ("h", lambda ghi: ghi * 3.6, "units.ghi_wm2=kJ/m2"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_sun_shows_a_wrong_clock_or_unit_and_the_advice_mends_it(step, spoil, setting):
    truth = sky(step=step)
    assert sun_note(frame_of(truth)) is None
    frame = frame_of(spoil(truth))
    note = sun_note(frame)
    assert re.search(setting, note)
    assert sun_note(frame, advised(note)) is None
    table = read_table(frame, advised(note))
    mended = table.centred(table.series("ghi_wm2"))["ghi_wm2"]
    assert mended.index.tolist() == truth.index.tolist()
    np.testing.assert_allclose(mended, truth)


@pytest.mark.parametrize("azimuth", [90, 135, 180, 250])
def test_a_turned_array_is_no_wrong_clock_but_a_late_one_is(azimuth):
    pv = sky(step="15min", start="2021-03-20", azimuth=azimuth)
    assert sun_note(frame_of(pv, "pv_kw")) is None
    assert "behind the sun" in sun_note(frame_of(pv.shift(freq="1h"), "pv_kw"))


@pytest.mark.parametrize("name", ["ghi_wm2", "pv_kw"])
@pytest.mark.parametrize(("hours", "word"), [(1, "behind"), (-1, "ahead of")])
def test_a_wrong_clock_shows_without_a_clear_day_and_shade_is_none(name, hours, word):
    clear = sky(days=5)
    clouds = np.random.default_rng(0).uniform(0.2, 1, len(clear))
    shaded = clear * clouds * np.where(clear.index.hour < 10, 0.2, 1)
    assert sun_note(frame_of(shaded, name)) is None
    moved = frame_of(shaded.shift(hours, "h").tz_localize(None), name)
    assert f"{word} the sun" in sun_note(moved)
    assert sun_note(moved, advised(sun_note(moved))) is None


def test_the_sun_shows_daylight_saving_that_the_times_do_not():
    ghi = pd.concat([sky(start="2021-01-10"), sky(start="2021-07-10")])
    frame = frame_of(ghi.tz_convert("America/Denver").tz_localize(None))
    assert "timezone to the zone's name" in sun_note(frame)
    assert sun_note(frame, ReadOptions(timezone="America/Denver")) is None


@pytest.mark.parametrize("start", ["2023-03-25", "2023-10-28"])
def test_a_header_that_names_winter_time_does_not_hide_daylight_saving(start):
    hours = pd.date_range(start, periods=72, freq="h", tz="Europe/Oslo")
    frame = pd.DataFrame({"Start (CET)": hours.strftime("%d.%m.%Y %H:%M"), "price": range(72)})
    prices = read_table(frame).series("energy_usd_per_mwh").frame.iloc[:, 0]
    assert prices.to_dict() == dict(zip(hours.tz_convert("UTC"), range(72), strict=True))


@pytest.mark.parametrize(
    ("name", "price"),
    [
        ("Name", "LBMP ($/MWHr)"),
        ("SettlementPoint", "SettlementPointPrice"),
        ("pnode", "total_lmp_da"),
    ],
)
def test_other_markets_prices_take_one_setting(name, price):
    rows = pd.MultiIndex.from_product([["A", "B"], HOURS], names=[name, "time"])
    frame = pd.DataFrame({price: np.arange(144.0), "Marginal Cost Losses ($/MWHr)": 1.0}, rows)
    with pytest.raises(DataError) as refusal:
        read_table(frame).series("energy_usd_per_mwh")
    prices = read_table(frame, advised(str(refusal.value))).series("energy_usd_per_mwh")
    assert prices.frame.iloc[:, 0].tolist() == list(range(72))


def test_an_empty_column_of_prices_is_called_empty(read):
    path = read("time,price\n2021-06-14 00:00,\n2021-06-14 01:00,\n").path
    with pytest.raises(DataError, match="column 'price' is empty"):
        read_hourly_prices([str(path)], None, [ENERGY], [])

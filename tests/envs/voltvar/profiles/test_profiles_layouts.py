"""Publishers' irradiance files give the PV that the same sky gives in a plain table."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from feedergym.envs.data import ReadOptions
from feedergym.envs.voltvar.profiles.loading import load_profiles
from feedergym.envs.voltvar.profiles.records import Site, Weeks

WEEKS = Weeks((1,), (2,), (3,))
MINUTES = pd.date_range("2021-06-14", periods=3 * 1440, freq="min", tz="Etc/GMT+7")
PLACE = pvlib.location.Location(35.25, -106.5, altitude=1650)


def sky(times):
    return PLACE.get_clearsky(times, model="simplified_solis").round(1)[["ghi", "dni", "dhi"]]


@pytest.fixture(scope="module")
def minutes():
    return sky(MINUTES + pd.Timedelta("30s")).set_axis(MINUTES)


def rows(frame, line):
    return "".join(line(*row) + "\n" for row in frame.itertuples())


def nsrdb(times):
    return (
        "Source,Location ID,Latitude,Longitude,Time Zone,Elevation,Version\n"
        "NSRDB,1,35.25,-106.5,-7,1650,4.0.1\nYear,Month,Day,Hour,Minute,GHI,DNI,DHI,Temperature\n"
    ) + rows(sky(times), lambda t, g, n, d: f"{t:%Y,%m,%d,%H,%M},{g},{n},{d},20")


def midc(minutes):
    header = "DATE (MM/DD/YYYY),MST,Global [W/m^2],Direct [W/m^2],Diffuse [W/m^2]\n"
    return header + rows(minutes, lambda t, g, n, d: f"{t:%m/%d/%Y,%H:%M},{g},{n},{d}")


def surfrad(minutes):
    """A file for each day in UTC, joined end to end."""

    def line(time, ghi, dni, dhi):
        values = [ghi, 0, dni, dhi, *[0] * 11, 20, *[0] * 4]
        return f" {time:%Y %j %m %d %H %M} 0 0 " + " ".join(f"{value} 0" for value in values)

    utc = minutes.tz_convert("UTC").shift(freq="1min")  # Stamped at the end.
    top = " Example Mesa\n   35.25  106.50 1650 m version 1\n"
    return "".join(top + rows(day, line) for _, day in utc.groupby(utc.index.date))


def tmy3(minutes):
    return (
        "1,EXAMPLE MESA,NM,-7,35.25,-106.5,1650\n"
        "Date (MM/DD/YYYY),Time (HH:MM),GHI (W/m^2),DNI (W/m^2),DHI (W/m^2),Dry-bulb (C)\n"
    ) + rows(
        minutes.resample("h").mean(),
        lambda t, g, n, d: f"{t:%m/%d}/1997,{t.hour + 1:02}:00,{g},{n},{d},20",
    )


def epw(minutes):
    return "LOCATION,Example Mesa,NM,USA,Custom,1,35.25,-106.5,-7,1650\nDATA PERIODS,1,1\n" + rows(
        minutes.resample("h").mean(),
        lambda t, g, n, d: f"{t:%Y,%m,%d},{t.hour + 1},60,?,20{',0' * 6},{g},{n},{d}{',0' * 19}",
    )


def plain(minutes):
    return minutes.rename_axis("timestamp").to_csv()


@pytest.fixture(scope="module")
def pv_of(tmp_path_factory, minutes):
    def save_and_load(write):
        path = tmp_path_factory.mktemp("sky") / "download"
        path.write_text(write(minutes))
        site = Site(35.25, -106.5) if write in (plain, midc) else None  # The others state theirs.
        profiles = load_profiles(path, WEEKS, ReadOptions(year=2021), site)
        assert (profiles.start, profiles.kind) == (np.datetime64("2021-06-14"), "composite")
        return profiles.pv_pu

    return save_and_load


@pytest.fixture(scope="module")
def expected(pv_of):
    return pv_of(plain)


@pytest.mark.parametrize(
    ("write", "tolerance"),
    [
        pytest.param(midc, 1e-9, id="MIDC"),
        pytest.param(surfrad, 1e-9, id="SURFRAD"),
        pytest.param(lambda _: nsrdb(MINUTES[::30]), 0.02, id="NSRDB, half hours"),
        pytest.param(lambda _: nsrdb(MINUTES[30::60]), 0.04, id="NSRDB, hours"),
        pytest.param(tmy3, 0.04, id="TMY3"),
        pytest.param(epw, 0.04, id="EPW"),
    ],
)
def test_a_layout_gives_the_same_pv_at_the_same_time(pv_of, expected, write, tolerance):
    pv = pv_of(write)
    np.testing.assert_allclose(pv, expected, atol=tolerance)
    centres = [np.average(np.arange(len(pv)) % 1440, weights=power) for power in (pv, expected)]
    assert abs(centres[0] - centres[1]) < 1


def test_a_dataframe_is_read_as_its_file_is_and_anew_once_edited(minutes, expected):
    frame, site = minutes.copy(), Site(35.25, -106.5)
    np.testing.assert_allclose(load_profiles(frame, WEEKS, site=site).pv_pu, expected)
    frame.loc["2021-06-16"] = 0
    assert not load_profiles(frame, WEEKS, site=site).pv_pu[2 * 1440 :].any()


def test_a_late_clock_is_noted_and_the_advice_mends_it(minutes):
    hours, site = minutes.resample("h").mean(), Site(35.25, -106.5)
    late = hours.shift(freq="h")
    assert "task.read.stamps=end" in " ".join(load_profiles(late, WEEKS, site=site).notes)
    mended = load_profiles(late, WEEKS, ReadOptions(stamps="end"), site)
    np.testing.assert_array_equal(mended.pv_pu, load_profiles(hours, WEEKS, site=site).pv_pu)

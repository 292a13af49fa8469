import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from feedergym.envs.data import ReadOptions
from feedergym.envs.errors import DataError, LimitError, SettingError
from feedergym.envs.task import fingerprint
from feedergym.envs.voltvar.profiles.loading import load_profiles
from feedergym.envs.voltvar.profiles.records import Site, Weeks, builtin_record

IEEE34 = Weeks((9, 10, 11, 12), (13,), (14,))
IEEE123 = Weeks(tuple(w for w in range(1, 40) if w not in (19, 38)), (19, 38), (40, 41))
GOLDEN = pvlib.location.Location(39.74, -105.18, altitude=1800)
AT_GOLDEN = Site(39.74, -105.18)
NOON = 720


def by_day(values):
    return values.reshape(-1, 1440)


def noted(profiles, words):
    return any(words in note for note in profiles.notes)


def readings(days=5, step="1min", start="2021-06-07", zone="Etc/GMT+7"):
    """Load of 30 to 70 kW that peaks at 18:00, and 80 kW of PV from 06:00 to 18:00."""
    end = pd.Timestamp(start) + pd.Timedelta(days=days)
    times = pd.date_range(start, end, freq=step, tz=zone, inclusive="left", name="timestamp")
    hours = ((times - times[0] + pd.Timedelta(step) / 2) / pd.Timedelta("1h")).to_numpy()
    load = 50 - 20 * np.sin(hours * np.pi / 12)
    pv = np.maximum(-80 * np.cos(hours * np.pi / 12), 0)
    return pd.DataFrame({"load_kw": load.round(4), "pv_kw": pv.round(4)}, index=times)


@pytest.fixture
def load(tmp_path):
    """Save a frame as a user's file, and load it."""

    def save_and_load(frame, suffix=".parquet", weeks=IEEE123, **options):
        path = tmp_path / f"site{len(list(tmp_path.iterdir()))}{suffix}"
        save = "to_parquet" if suffix == ".parquet" else "to_csv"
        getattr(frame.reset_index(), save)(path, index=False)
        return load_profiles(path, weeks, **options)

    return save_and_load


@pytest.fixture(scope="module")
def builtin_elevation():
    times = pd.date_range("2012-01-02 00:00:30", periods=364 * 1440, freq="min", tz="Etc/GMT+7")
    return GOLDEN.get_solarposition(times, method="ephemeris")["apparent_elevation"].to_numpy()


@pytest.fixture(scope="module")
def clear_sky():
    times = readings().index
    sky = GOLDEN.get_clearsky(times + pd.Timedelta("30s")).set_axis(times)
    return sky.add_suffix("_wm2")


def test_builtin_year_is_52_whole_weeks_from_a_monday():
    profiles = load_profiles(None, IEEE34)
    assert pd.Timestamp(profiles.start).strftime("%a %d %b %H:%M") == "Mon 02 Jan 00:00"
    assert profiles.load_pu.shape == profiles.pv_pu.shape == (52 * 7 * 1440,)
    assert (profiles.kind, profiles.filled_minutes, profiles.notes) == ("composite", 0, ())
    assert profiles.days["train"].tolist() == list(range(56, 84))
    assert profiles.days["test"].tolist() == list(range(91, 98))
    assert by_day(profiles.load_pu)[56:84].max() == 1
    assert profiles.load_pu.min() > 0
    assert (profiles.pv_pu.min(), profiles.pv_pu.max()) == (0, 1)


def test_builtin_year_is_the_one_that_the_environment_versions_name():
    record = builtin_record()
    assert fingerprint(record.load.astype(float), record.pv.astype(float)) == "7a7dba278b4d6d63"


def test_profiles_are_shared_and_cannot_be_changed():
    profiles = load_profiles(None, IEEE34)
    assert load_profiles(None, IEEE34) is profiles
    for array in (profiles.load_pu, profiles.pv_pu, profiles.days["train"]):
        with pytest.raises(ValueError, match="read-only"):
            array[0] = 0


def test_builtin_year_loads_without_pandas():
    code = (
        "import sys; from feedergym.envs.voltvar.profiles.loading import *;"
        "load_profiles(None, Weeks((1,), (2,), (3,))); sys.exit('pandas' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize("weeks", [IEEE34, IEEE123])
def test_builtin_pv_ramps_like_measured_pv(weeks, builtin_elevation):
    ramps = 100 * np.abs(np.diff(load_profiles(None, weeks).pv_pu))[builtin_elevation[1:] > 5]
    p95, p99 = np.percentile(ramps, [95, 99])
    # The range of the measured minute series that docs/profiles.md lists.
    assert 4.0 < p95 < 16.9
    assert 12.0 < p99 < 47.5


def test_builtin_pv_follows_the_sun_in_summer_and_winter(builtin_elevation):
    pv = load_profiles(None, IEEE123).pv_pu
    assert pv[builtin_elevation < -3].max() < 0.005
    lit, up = by_day(pv > 0.002), by_day(builtin_elevation > 0)
    for minutes in (slice(None), slice(None, None, -1)):  # sunrise, then sunset
        lag = lit[:, minutes].argmax(axis=1) - up[:, minutes].argmax(axis=1)
        four_weekly = np.median(lag.reshape(13, 28), axis=1)
        assert four_weekly.min() > -5
        assert four_weekly.max() < 35


def test_modelled_clouds_keep_the_means_and_leave_clear_days_smooth():
    builder = runpy.run_path(str(Path(__file__).parents[4] / "scripts" / "build_profiles"))
    rng = np.random.default_rng(0)
    clear_w = 40 * readings(days=2)["pv_kw"].to_numpy()
    clearness = np.concatenate([np.ones(96), rng.uniform(0.3, 1, 96)])
    blocks_w = clearness * clear_w.reshape(-1, 15).mean(axis=1)
    minutes_w = builder["add_clouds"](blocks_w, clear_w, rng)
    np.testing.assert_allclose(minutes_w.reshape(-1, 15).mean(axis=1), blocks_w, atol=1e-6)
    clear_ramp, cloudy_ramp = np.abs(np.diff(by_day(minutes_w))).max(axis=1) / clear_w.max()
    assert clear_ramp < 0.02
    assert cloudy_ramp > 0.3


@pytest.mark.parametrize("suffix", [".csv", ".csv.gz", ".parquet"])
def test_a_file_is_scaled_by_its_peaks(load, suffix):
    frame = readings(days=3)
    profiles = load(frame, suffix)
    np.testing.assert_allclose(profiles.load_pu, frame["load_kw"] / 70, atol=1e-4)
    np.testing.assert_allclose(profiles.pv_pu, frame["pv_kw"] / 80, atol=1e-4)
    assert profiles.start == np.datetime64("2021-06-07T00:00")
    assert (profiles.kind, profiles.filled_minutes) == ("measured", 0)
    assert [days.tolist() for days in profiles.days.values()] == [[0], [1], [2]]


def test_a_year_is_split_by_weeks_and_another_length_in_time_order(load):
    year = load(readings(days=357, step="1h"))
    assert year.days["validation"].tolist() == [*range(126, 133), *range(259, 266)]
    assert year.days["test"].tolist() == list(range(273, 287))
    season = load(readings(days=100, step="1h"))
    assert [(d[0], d[-1]) for d in season.days.values()] == [(0, 74), (75, 84), (85, 99)]


def test_a_year_without_its_test_weeks_is_split_in_time_order(load):
    frame = readings(days=357, step="1h")
    profiles = load(frame.drop(frame.index[273 * 24 : 287 * 24]))
    assert profiles.days["test"][-1] == 356
    assert noted(profiles, "test weeks have no usable day")


@pytest.mark.parametrize(("days", "step"), [(3, "1min"), (20, "15min"), (357, "1h")])
@pytest.mark.parametrize("factor", [0.01, 1000])
def test_held_out_values_change_no_training_value(load, days, step, factor):
    frame = readings(days, step)
    frame.loc[frame.index.strftime("%H%M") >= "2300", "load_kw"] = np.nan  # gaps up to midnight
    before = load(frame)
    held_out = np.concatenate([before.days["validation"], before.days["test"]])
    frame[np.isin((frame.index - frame.index[0]).days, held_out)] *= factor
    after = load(frame)
    train = before.days["train"]
    assert np.array_equal(after.days["train"], train)
    assert np.array_equal(by_day(after.load_pu)[train], by_day(before.load_pu)[train])
    assert np.array_equal(by_day(after.pv_pu)[train], by_day(before.pv_pu)[train])
    assert by_day(after.load_pu)[held_out].max() == pytest.approx(factor)
    assert after.pv_pu.max() == 1
    assert noted(after, "times the training peak") == noted(after, "clipped") == (factor > 1)


def test_short_gaps_are_filled_and_counted_and_long_ones_left_out(load):
    frame = readings(days=6)
    frame.iloc[600:720, 0] = np.nan
    frame.iloc[710:730, 1] = np.nan
    profiles = load(frame.drop(frame.index[1440 + 600 : 1440 + 721]))
    assert profiles.filled_minutes == 130
    line = np.linspace(frame["load_kw"].iloc[599], frame["load_kw"].iloc[720], 122)
    np.testing.assert_allclose(profiles.load_pu[599:721], line / 70, atol=1e-5)
    assert np.concatenate(list(profiles.days.values())).tolist() == [0, 2, 3, 4, 5]
    assert noted(profiles, "long gap: 2021-06-08.")
    assert np.isfinite(profiles.load_pu + profiles.pv_pu).all()


def test_part_days_at_the_ends_are_left_out(load):
    profiles = load(readings().iloc[NOON:-NOON])
    assert profiles.start == np.datetime64("2021-06-07T00:00")
    assert [days.tolist() for days in profiles.days.values()] == [[1], [2], [3]]
    assert np.isfinite(profiles.load_pu).all()


def test_a_logger_that_sleeps_at_night_leaves_no_gap(load):
    frame = readings()
    asleep = load(frame.assign(pv_kw=frame["pv_kw"].where(frame["pv_kw"] > 0)))
    assert np.array_equal(asleep.pv_pu, load(frame).pv_pu)
    assert (len(asleep.days["train"]), asleep.filled_minutes) == (3, 0)


@pytest.mark.parametrize(
    ("step", "note", "tolerance"),
    [("20s", "averaged", 1e-4), ("15min", "understated", 0.04), ("1h", "understated", 0.14)],
)
def test_other_steps_become_minutes_without_a_lag(load, step, note, tolerance):
    profiles, minutes = load(readings(step=step)), load(readings())
    np.testing.assert_allclose(profiles.pv_pu, minutes.pv_pu, atol=tolerance)
    assert np.average(np.arange(1440), weights=profiles.pv_pu[:1440]) == pytest.approx(719.5)
    assert noted(profiles, note)
    assert profiles.filled_minutes == 0


@pytest.mark.parametrize("start", ["2021-03-12", "2021-07-01", "2021-11-05"])
def test_daylight_saving_becomes_standard_time(load, start):
    frame = readings(step="15min", start=start)
    civil = load(frame.tz_convert("America/Denver"))
    assert civil.start == np.datetime64(start)
    assert np.array_equal(civil.load_pu, load(frame).load_pu)


@pytest.mark.parametrize("site", [None, AT_GOLDEN])
def test_utc_becomes_local_time(load, site):
    frame = readings(step="15min")
    profiles = load(frame.tz_convert("UTC"), site=site)
    assert np.array_equal(profiles.load_pu, load(frame).load_pu)
    assert noted(profiles, "-7")


def test_irradiance_becomes_the_pv_of_pvlibs_own_model_chain(load, clear_sky):
    weather = clear_sky.assign(temp_air_c=readings()["load_kw"] / 2)
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=40,
        surface_azimuth=250,
        module_parameters={"pdc0": 1, "gamma_pdc": -0.0037},
        inverter_parameters={"pdc0": 2},
        temperature_model_parameters={"u0": 25, "u1": 6.84},
    )
    chain = pvlib.modelchain.ModelChain(system, GOLDEN, "haydavies", aoi_model="no_loss")
    inputs = weather.set_axis(["ghi", "dni", "dhi", "temp_air"], axis=1).assign(wind_speed=1.0)
    expected = chain.run_model(inputs.shift(freq="30s")).results.dc.to_numpy()
    site = Site(39.74, -105.18, tilt=40, azimuth=250)
    from_three = load(weather, site=site).pv_pu
    np.testing.assert_allclose(from_three, expected / expected.max(), atol=0.01)
    from_ghi = load(weather[["ghi_wm2"]], site=site).pv_pu
    assert 0 < np.abs(from_ghi - from_three).mean() < 0.02


def test_irradiance_with_no_place_drives_a_horizontal_array(load, clear_sky):
    profiles = load(clear_sky[["ghi_wm2"]])
    assert np.corrcoef(profiles.pv_pu, clear_sky["ghi_wm2"])[0, 1] > 0.999
    assert noted(profiles, "horizontal array")
    with pytest.raises(SettingError, match="tilt needs a place"):
        load(clear_sky, site=Site(tilt=30))


@pytest.mark.parametrize(("kept", "borrowed"), [("pv_kw", "load"), ("load_kw", "pv")])
def test_the_builtin_series_stands_in_for_a_missing_one(load, kept, borrowed):
    profiles = load(readings(start="2021-02-01")[[kept]])
    february = by_day(getattr(builtin_record(), borrowed))[30:35].ravel()
    assert np.corrcoef(getattr(profiles, f"{borrowed}_pu"), february)[0, 1] > 0.9999
    assert profiles.kind == "composite"
    assert noted(profiles, "stands in")


def test_net_load_and_customers_become_one_load(load):
    frame = readings(step="15min")
    solar = pd.DataFrame({"net_kw": frame["load_kw"] - frame["pv_kw"], "pv_kw": frame["pv_kw"]})
    plain = pd.DataFrame({"net_kw": 2 * frame["load_kw"], "pv_kw": np.nan})
    profiles = load(pd.concat([solar.assign(customer_id="a"), plain.assign(customer_id="b")]))
    np.testing.assert_allclose(profiles.load_pu, load(frame).load_pu)
    np.testing.assert_allclose(profiles.pv_pu, load(frame).pv_pu)


@pytest.mark.parametrize("day", [0, 1])
@pytest.mark.parametrize(
    ("column", "minute", "value", "note"),
    [
        ("load_kw", NOON, -3.0, "taken as gaps"),
        ("load_kw", NOON, 65535.0, "taken as gaps"),
        ("pv_kw", NOON, 65535.0, "taken as gaps"),
        ("pv_kw", NOON, -500.0, "taken as gaps"),
        ("pv_kw", 30, 40.0, "set to zero in 1 minute"),
    ],
)
def test_a_stray_reading_is_repaired_openly(load, day, column, minute, value, note):
    frame = readings()
    clean = load(frame)
    frame.loc[frame.index[1440 * day + minute], column] = value
    repaired = load(frame)
    np.testing.assert_allclose(repaired.load_pu, clean.load_pu, atol=1e-4)
    np.testing.assert_allclose(repaired.pv_pu, clean.pv_pu, atol=1e-4)
    assert noted(repaired, note)


def test_pv_may_be_negative_by_convention_or_at_rest(load):
    frame = readings()
    at_rest = frame["pv_kw"].replace(0, -0.1)
    for pv_kw in (at_rest, -at_rest):
        assert np.array_equal(load(frame.assign(pv_kw=pv_kw)).pv_pu, load(frame).pv_pu)


def test_a_dead_meter_and_a_brief_peak_are_pointed_out(load):
    frame = readings()
    frame.iloc[1440:2880, 0] = 0.0
    frame.iloc[NOON, 0] = 210.0
    profiles = load(frame)
    assert noted(profiles, "zero all day on 2021-06-08.")
    assert noted(profiles, "brief peak, 3.0 times")


def test_a_site_without_pv_is_allowed(load):
    profiles = load(readings().assign(pv_kw=0.0))
    assert not profiles.pv_pu.any()
    assert noted(profiles, "zero throughout")


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda f: f.iloc[: 2 * 96], "At least 3 whole days"),
        (lambda f: f[f.index.hour < 12], "0 whole day"),
        (lambda f: f.iloc[::24], "every 6 hours"),
        (lambda f: f.assign(load_kw=0.0), "load is zero"),
        (lambda f: f.assign(load_kw=f["load_kw"] - f["pv_kw"]), "call it net_kw"),
        (lambda f: f.assign(pv_kw=f["pv_kw"] + 30), "energy at night"),
        (lambda f: f.assign(pv_kw=f["pv_kw"] * (f.index.day == 11)), "PV is zero on every"),
        (lambda f: f[["load_kw"]].set_axis(["net_kw"], axis=1), "does not tell load from PV"),
        (lambda f: f.shift(freq="12h"), "falls in the night"),
        (lambda f: f.set_axis(["a", "b"], axis=1), "no readings of load_kw.*'a', 'b'"),
        (lambda f: (3600 * f[["pv_kw"]]).set_axis(["ghi_wm2"], axis=1), "Check its unit"),
    ],
)
def test_an_unusable_file_gets_a_message_that_names_the_cause(load, spoil, message):
    with pytest.raises(DataError, match=message):
        load(spoil(readings(step="15min")))


def test_a_longitude_of_the_wrong_sign_is_caught(load, clear_sky):
    with pytest.raises(DataError, match="negative west of Greenwich"):
        load(clear_sky, site=Site(39.74, 105.18))


def test_a_mistyped_year_is_past_the_limit(load):
    with pytest.raises(LimitError, match="2102"):
        load(pd.concat([readings(step="1h"), readings(1, "1h", "2102-06-12").iloc[:1]]))


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv"):
        load_profiles(tmp_path / "absent.csv", IEEE34)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Weeks((1, 2), (2,), (3,)), "Week 2 is in two splits"),
        (lambda: Weeks((0,), (2,), (3,)), "train weeks"),
        (lambda: Weeks((1,), (), (3,)), "validation weeks"),
        (lambda: Site(latitude=40), "together"),
        (lambda: Site(-105, 40), "latitude must be"),
    ],
)
def test_bad_settings_are_refused(make, message):
    with pytest.raises(SettingError, match=message):
        make()


def test_a_file_is_read_again_only_when_it_or_the_options_change(tmp_path):
    path = tmp_path / "site.csv"
    readings(4, "1h").assign(other_kw=1.0).to_csv(path)
    first = load_profiles(path, IEEE34)
    assert load_profiles(str(path), IEEE34) is first
    other = ReadOptions(columns={"load_kw": "other_kw"})
    assert load_profiles(path, IEEE34, other).load_pu.min() == 1
    readings(5, "1h").to_csv(path)
    assert len(load_profiles(path, IEEE34).load_pu) == 5 * 1440


def test_the_measured_year_keeps_every_day(shared_data):
    path = shared_data / "profiles" / "measured_year_1min.csv.gz"
    profiles = load_profiles(path, IEEE123)
    frame = pd.read_csv(path, usecols=["load_kw", "pv_kw"])
    assert [len(days) for days in profiles.days.values()] == [259, 14, 14]
    assert profiles.filled_minutes == frame.isna().any(axis=1).sum()
    assert frame["load_kw"].corr(pd.Series(profiles.load_pu)) == pytest.approx(1)
    assert frame["pv_kw"].corr(pd.Series(profiles.pv_pu)) > 0.9999

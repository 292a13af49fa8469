"""Publishers' layouts, on the invented files in native/ and on real ones where they are at hand."""

import csv
import io
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

from feedergym.envs.data import describe_file, read_table
from feedergym.envs.errors import DataError

NAN = np.nan
WEATHER = {
    "ghi_wm2": [410, 455, 380, 520],
    "dni_wm2": [620, 640, 410, 700],
    "dhi_wm2": [95, 101, 160, 110],
    "temp_air_c": [21.5, 22, 22.5, 23.5],
    "wind_speed_ms": [2.1, 2.4, 3, 1.8],
}
PVLIB_NAMES = dict(zip(WEATHER, ["ghi", "dni", "dhi", "temp_air", "wind_speed"], strict=True))
NET = {"net_kw": [2, -2, -6, 2]}
SNOW = {
    "swe_in": [10, 10.5, NAN, 11.25],
    "temp_air_c": [0, 5, -5, 10],
    "precipitation_in": [0.5, 0, 1.25, NAN],
}
RISING_KW = np.arange(1, 49) / 50
SOLAR_KW = np.repeat([0, 1, 0], 16)
NEM12_KW = np.concatenate([RISING_KW - SOLAR_KW, (0.6 - SOLAR_KW)[:46], [NAN, NAN]])
AUSGRID = {
    "load_kw": np.tile(RISING_KW + 2.5 * (np.arange(48) < 2), 2),
    "pv_kw": np.tile(SOLAR_KW, 2),
}
PECAN = {"load_kw": [1.49, 2, 1.5, NAN], "pv_kw": [-0.01, 2.5, 1.25, NAN]}
RESERVES = {
    "reg_up_usd_per_mw": [5, 6.5],
    "reg_down_usd_per_mw": [7, 8.5],
    "spin_usd_per_mw": [1, 2.5],
}
# Each file's layout, first time, step and readings; of its first customer, if it has several.
FILES = {
    "nsrdb_psm3.csv": ("NSRDB PSM3", "2021-06-14 09:00-07:00", "1h", WEATHER),
    "nsrdb_psm4.csv": ("NSRDB PSM4", "2021-06-14 16:00Z", "30min", WEATHER),
    "midc.csv": ("MIDC", "2021-06-14 09:00-07:00", "1min", WEATHER),
    "midc_raw.csv": ("MIDC", "2021-06-14 09:00-07:00", "1min", WEATHER),
    "surfrad.dat": ("SURFRAD", "2021-06-14 15:59Z", "1min", WEATHER),
    "tmy3.csv": ("TMY3", "1990-06-14 09:00-07:00", "1h", WEATHER),
    "weather.epw": ("EPW", "2021-06-14 09:00-07:00", "1h", WEATHER),
    "pecan_street.csv": ("Pecan Street", "2018-11-04 01:30-05:00", "15min", PECAN),
    "pecan_street_older.csv": (
        "Pecan Street",
        "2015-06-14 12:00-05:00",
        "1min",
        {"load_kw": [1.2, 1.4, 2.6], "pv_kw": [3, 3.1, 2.9], "net_kw": [-1.8, -1.7, -0.3]},
    ),
    "ausgrid.csv": ("Ausgrid", "2012-08-01 00:00+10:00", "30min", AUSGRID),
    "nem12.csv": ("NEM12", "2021-06-14 00:00+10:00", "30min", {"net_kw": NEM12_KW}),
    "green_button_pge.csv": ("Green Button", "2021-06-14 09:00", "15min", NET),
    "green_button_sdge.csv": ("Green Button", "2021-06-14 09:00-07:00", "15min", NET),
    "green_button_sce.csv": ("Green Button", "2021-06-14 09:00-07:00", "15min", NET),
    "green_button_sce_newer.csv": ("Green Button", "2021-06-14 09:00-07:00", "15min", NET),
    "uci_household.txt": (
        "UCI household",
        "2009-03-01 18:00",
        "1min",
        {"load_kw": [1.25, NAN, 2.5]},
    ),
    "usgs_daily.rdb": ("USGS RDB", "2021-03-01", "1D", {"flow_cfs": [120, NAN, 1340, 98.5]}),
    "usgs_instant.rdb": ("USGS RDB", "2021-11-07 07:00Z", "30min", {"flow_cfs": [50, 51, 52, 53]}),
    "cdec.csv": ("CDEC", "2021-03-01", "1D", SNOW),
    "snotel.csv": ("SNOTEL", "2021-03-01", "1D", SNOW),
    "caiso_lmp.csv": (
        "CAISO OASIS",
        "2021-06-14 17:00Z",
        "1h",
        {"energy_usd_per_mwh": [30.25, 61, -4.5]},
    ),
    "caiso_reserves.csv": ("CAISO OASIS", "2021-06-14 17:00Z", "1h", RESERVES),
}


def assert_as_published(table, name):
    layout, start, step, columns = FILES[name]
    assert table.layout == layout
    if table.has("customer_id"):
        series = next(iter(table.series_by("customer_id", *columns).values()))
    else:
        series = table.series(*columns)
    expected = pd.DataFrame(columns)
    np.testing.assert_allclose(series.frame, expected, atol=1e-12)
    assert series.frame.index.tolist() == list(
        pd.date_range(start, periods=len(expected), freq=step)
    )


def resaved(text, delimiter):
    """As a spreadsheet saves it: every row as wide as the widest."""
    rows = list(csv.reader(io.StringIO(text), delimiter="\t" if "\t" in text else ","))
    width, saved = max(map(len, rows)), io.StringIO()
    csv.writer(saved, delimiter=delimiter).writerows(r + [""] * (width - len(r)) for r in rows)
    return saved.getvalue()


@pytest.mark.parametrize("name", FILES)
def test_a_layout_is_known_by_its_content(read, native, name):
    table = read((native / name).read_bytes(), "download")
    assert_as_published(table, name)
    assert "To settle" not in describe_file(table.path)


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith((".dat", ".txt"))])
def test_a_layout_survives_a_spreadsheet(read, native, name):
    text = resaved((native / name).read_text(), ";")
    assert_as_published(read(text.encode("utf-16")), name)


@pytest.mark.parametrize("name", ["nsrdb_psm3.csv", "surfrad.dat", "tmy3.csv", "weather.epw"])
def test_a_weather_file_gives_its_place(native, name):
    site = read_table(native / name).site
    assert (site.latitude, site.longitude, site.elevation_m) == (35.25, -106.5, 1650)


def test_a_bad_cell_in_a_layout_names_its_row_in_the_file(read, native):
    for name, cell, row in (("nsrdb_psm3.csv", "455", 5), ("weather.epw", "455", 10)):
        with pytest.raises(DataError, match=f"row {row}, column .*'oops' is not a number"):
            read((native / name).read_text().replace(cell, "oops")).numbers("ghi_wm2")


def test_stations_that_stamp_the_end_of_each_interval_can_say_so(read, native):
    table = read((native / "midc.csv").read_bytes(), stamps="end")
    assert table.times()[0] == pd.Timestamp("2021-06-14 08:59-07:00")


@pytest.mark.parametrize("name", list(FILES)[:7])
def test_published_weather_is_read_by_pvlib(monkeypatch, native, name):
    def doubled(reader):
        def read(*arguments, **keywords):
            result = reader(*arguments, **keywords)
            data = result[0] if isinstance(result, tuple) else result
            data.replace(455, 910, inplace=True)
            return result

        return read

    for reader in ("nsrdb_psm4", "midc", "surfrad", "tmy3", "epw"):
        reader = f"read_{reader}"
        monkeypatch.setattr(pvlib.iotools, reader, doubled(getattr(pvlib.iotools, reader)))
    assert read_table(native / name).numbers("ghi_wm2")[1] == 910


@pytest.mark.parametrize(
    ("name", "old", "new", "row"),
    [
        ("nsrdb_psm3.csv", "2021,6,14,11", "2021,6,41,11", 6),
        ("midc.csv", "09:02", "09:xx", 4),
        ("midc_raw.csv", ",165,902", ",,902", 4),
        ("tmy3.csv", "06/14/1997,12", "06/41/1997,12", 5),
        ("tmy3.csv", ",380,", ",3B0,", 5),
        ("weather.epw", "2021,6,14,12", "2021,6,14,32", 11),
        ("surfrad.dat", " 2021 165  6 14 16  2", " 2021 1b5  6 14 16  2", 5),
        ("surfrad.dat", "380.0", "38O.0", 5),
    ],
)
def test_damaged_weather_is_refused_by_its_row(read, native, name, old, new, row):
    with pytest.raises(DataError, match=rf"row {row}\b"):
        read((native / name).read_text().replace(old, new)).series("ghi_wm2")


def test_times_that_pvlib_would_misread_are_kept_from_it(read, native):
    text = (native / "tmy3.csv").read_text()
    afternoon = re.sub(r"(1[01]):00", r"\1:00:00 AM", text).replace("12:00", "12:00:00 PM")
    assert_as_published(read(afternoon.replace("13:00", "1:00:00 PM")), "tmy3.csv")
    leap_day = text.replace("06/14/1997", "02/29/2020").replace("1650", "1650,Type: Timeseries")
    assert read(leap_day).times()[0] == pd.Timestamp("2020-02-29 09:00-07:00")


def test_an_epw_files_dates_may_be_written_as_floats(read, native):
    text = (native / "weather.epw").read_text().replace("2021,6,14,", "2021.0,6.0,14.0,")
    assert_as_published(read(text), "weather.epw")


def test_an_epw_file_may_have_several_rows_an_hour(read, native):
    text = (native / "weather.epw").read_text().replace("PERIODS,1,1", "PERIODS,1,2")
    for hour, time in enumerate(["10,30", "10,60", "11,30", "11,60"], 10):
        text = text.replace(f"14,{hour},60,?", f"14,{time},-")
    times = read(text).series("ghi_wm2").frame.index
    assert times.tolist() == list(pd.date_range("2021-06-14 09:00-07:00", periods=4, freq="30min"))


@pytest.mark.parametrize(("stamps", "first"), [("end", "15:59"), ("start", "16:00")])
def test_surfrad_is_moved_once_or_as_the_setting_says(read, native, stamps, first):
    table = read((native / "surfrad.dat").read_bytes(), stamps=stamps)
    assert table.times()[0] == pd.Timestamp(f"2021-06-14 {first}Z")


def test_a_layout_that_has_moved_its_times_is_not_moved_again(read, native):
    table = read((native / "tmy3.csv").read_bytes(), stamps="end")
    assert_as_published(table, "tmy3.csv")
    assert any("stamps" in note for note in table.notes)


def test_midc_hours_are_numbered_for_their_ends(read):
    rows = "".join(f"6/14/2021,{hour + 1},{10 * hour}\n" for hour in range(24))
    table = read("DATE (MM/DD/YYYY),HOUR-MST,Avg Global Horizontal [W/m^2]\n" + rows)
    assert table.series("ghi_wm2").frame.loc["2021-06-14 12:00-07:00", "ghi_wm2"] == 120


def test_dates_that_a_spreadsheet_has_rewritten_are_not_guessed(read, native):
    text = re.sub(r"2021-03-(\d\d)", r"\1/03/2021", (native / "snotel.csv").read_text())
    with pytest.raises(DataError, match="day_first"):
        read(text).times()
    assert_as_published(read(text, day_first=True), "snotel.csv")


def test_sensor_numbers_may_be_written_as_floats(read, native):
    text = re.sub(r",D,(\d+),", r",D,\1.0,", (native / "cdec.csv").read_text())
    assert_as_published(read(text), "cdec.csv")


def test_a_home_without_solar_has_no_pv(native):
    home = read_table(native / "pecan_street.csv").series_by("customer_id", "load_kw", "pv_kw")[
        "202"
    ]
    assert home.frame.to_dict("list") == {"load_kw": [0.6, 0.7, 0.8, 0.9], "pv_kw": [0] * 4}


def test_a_meter_that_exports_does_not_show_the_load(native):
    for name in FILES:
        if name.startswith(("green_button", "nem12")):
            table = read_table(native / name)
            assert not table.has("load_kw")
            assert not table.has("pv_kw")


def test_a_nem12_day_that_is_cut_short_is_refused(read, native):
    with pytest.raises(DataError, match="row 3: the record does not hold 48 readings"):
        read((native / "nem12.csv").read_text().replace(",0.47,0.48,", ",0.48,"))


def test_a_real_typical_year_agrees_with_pvlib(read):
    path = Path(pvlib.__file__).parent / "data" / "723170TYA.CSV"
    table = read(path.read_bytes(), year=2021)
    theirs = pvlib.iotools.read_tmy3(path, coerce_year=2021)[0]
    frame = table.series(*WEATHER).frame
    np.testing.assert_array_equal(frame, theirs[list(PVLIB_NAMES.values())])
    assert frame.index.tolist() == list(
        pd.date_range("2021-01-01 00:00-05:00", periods=8760, freq="h")
    )
    assert table.typical_year


@pytest.mark.parametrize(
    ("name", "reader", "columns"),
    [
        ("nsrdb_psm3_30min.csv", "read_nsrdb_psm4", PVLIB_NAMES),
        ("nsrdb_psm4_30min.csv", "read_nsrdb_psm4", PVLIB_NAMES),
        ("surfrad_slv16001.dat", "read_surfrad", PVLIB_NAMES),
        ("midc_bms_202306.txt", "read_midc", {"ghi_wm2": "Global CM3 (cor) [W/m^2]"}),
        ("midc_daily_nwtc_20181014.txt", "read_midc", {"ghi_wm2": "Global PSP [W/m^2]"}),
    ],
)
def test_real_weather_files_agree_with_pvlib(shared_data, name, reader, columns):
    path = shared_data / "profiles" / "raw" / name
    theirs = getattr(pvlib.iotools, reader)(str(path))
    theirs = theirs[0] if isinstance(theirs, tuple) else theirs
    frame = read_table(path).series(*columns).frame
    np.testing.assert_allclose(frame, theirs[list(columns.values())])
    to_start = pd.Timedelta(minutes=int(reader == "read_surfrad"))
    assert frame.index.tolist() == (theirs.index - to_start).tolist()


@pytest.mark.parametrize(
    ("name", "quantity", "time", "value"),
    [
        ("hydro/raw/cdec_daily_DTO.csv", "flow_cfs", "2020-02-03", 13253),
        ("hydro/raw/snotel_report_carson_pass.csv", "swe_in", "2005-02-11", 33.2),
        ("hydro/raw/usgs_daily_02177000.rdb", "flow_cfs", "2012-10-01", 365),
        ("hydro/raw/usgs_instantaneous_freeport.rdb", "flow_cfs", "2019-11-02 13:15Z", 15600),
        ("disaggregation/raw/nem12_solar_month.csv", "net_kw", "2023-03-31 00:00+10:00", 0.24),
        ("profiles/raw/midc_raw_20191115.txt", "ghi_wm2", "2019-11-15 03:18-06:00", -1.14024),
        ("profiles/raw/nist_onemin_ground_20170101.csv", "temp_air_c", "2017-01-01 08:18Z", 4.196),
        ("profiles/raw/uci_household_power_consumption.txt", "load_kw", "2007-02-05 03:18", 0.36),
    ],
)
def test_real_files_give_the_reading_that_their_text_shows(
    shared_data, name, quantity, time, value
):
    frame = read_table(shared_data / name).series(quantity).frame
    assert frame.loc[pd.Timestamp(time), quantity] == pytest.approx(value)


def test_real_oasis_prices_are_the_sum_of_their_parts(shared_data):
    frame = read_table(shared_data / "hydro/raw/caiso_oasis_prc_lmp_dam.csv").frame()
    parts = frame.filter(like="LMP_").dropna()
    assert len(parts) > 10
    np.testing.assert_allclose(
        parts.sum(axis=1), frame["energy_usd_per_mwh"][parts.index], atol=1e-4
    )

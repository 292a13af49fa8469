import numpy as np
import pandas as pd
import pytest

from feedergym.envs.data import describe_file
from feedergym.envs.errors import DataError


def column(header, values, step="15min"):
    times = pd.date_range("2021-06-14", periods=len(values), freq=step)
    return f"time,{header}\n" + "".join(f"{t},{v}\n" for t, v in zip(times, values, strict=True))


@pytest.mark.parametrize(
    ("header", "written", "name", "expected"),
    [
        ("load_w", 1500, "load_kw", 1.5),
        ("Load (MW)", 1.5, "load_kw", 1500),
        ("Demand [kW]", 1.5, "load_mw", 0.0015),
        ("Consumption (kWh)", 0.5, "load_kw", 2),
        ("Usage in Wh", 500, "load_kw", 2),
        ("LoadKW", 2, "load_kwh", 0.5),
        ("Solar generation MWh", 0.001, "pv_kw", 4),
        ("Temperature (°F)", 212, "temp_air_c", 100),
        ("temperature_f", -40, "temp_air_c", -40),
        ("Air temp [deg C]", 10, "temp_air_f", 50),
        ("Temperature (K)", 273.15, "temp_air_c", 0),
        ("GHI (W/m²)", 800, "ghi_wm2", 800),
        ("GHI (Wh/m2)", 200, "ghi_wm2", 800),
        ("Wind speed (km/h)", 36, "wind_speed_ms", 10),
        ("Discharge (m³/s)", 1, "flow_cfs", 35.3146667),
        ("SWE (mm)", 254, "swe_in", 10),
        ("Price ($/kWh)", 0.05, "energy_usd_per_mwh", 50),
    ],
)
def test_a_column_comes_in_the_unit_asked_for(read, header, written, name, expected):
    assert read(column(header, [written] * 3)).numbers(name) == pytest.approx([expected] * 3)


def test_energy_or_power_is_not_guessed(read):
    text = column("Load", [1, 2, 1])
    message = r"meter.csv, row 2, column 'Load'.*task.read.units.load_kw.*power.*energy"
    with pytest.raises(DataError, match=message):
        read(text).numbers("load_kw")
    assert read(text, units={"load_kw": "kWh"}).numbers("load_kw").tolist() == [4, 8, 4]
    assert read(text, units={"Load": "W"}).numbers("load_w").tolist() == [1, 2, 1]


def test_celsius_or_fahrenheit_is_not_guessed(read):
    with pytest.raises(DataError, match=r"units.temp_air_c to degC, degF"):
        read(column("Temperature", [20, 21])).numbers("temp_air_c")


@pytest.mark.parametrize("header", ["Load (kVA)", "Load (kW/h)", "Load (100 kW)", "Load (kW x10)"])
def test_a_unit_that_we_do_not_know_is_not_taken_for_one_that_we_do(read, header):
    with pytest.raises(DataError, match=r"task.read.units.load_kw"):
        read(column(header, [1, 2, 1]), columns={"load_kw": header}).numbers("load_kw")


def test_a_running_total_is_not_taken_for_energy_per_interval(read):
    text = column("Consumption (kWh)", 100 + 0.5 * np.arange(30))
    with pytest.raises(DataError, match=r"running total.*cumulative kWh"):
        read(text).numbers("load_kw")
    power_kw = read(text, units={"load_kw": "cumulative kWh"}).numbers("load_kw")
    np.testing.assert_array_equal(power_kw, [2] * 29 + [np.nan])


def test_energy_over_a_changing_interval_is_refused(read):
    times = pd.date_range("2021-06-14", periods=40, freq="15min")
    times = times.append(pd.date_range("2021-06-14 10:00", periods=12, freq="h"))
    with pytest.raises(DataError, match=r"row 42.*step changes"):
        read("time,load_kwh\n" + "".join(f"{time},1\n" for time in times)).numbers("load_kw")


def test_energy_is_of_the_interval_that_the_file_states(read):
    assert read(column("Load (kWh/15min)", [1, 2], "1h")).numbers("load_kw").tolist() == [4, 8]
    text = "Start,End,Usage (kWh)\n" + "".join(
        f"2021-06-14 0{hour}:00,2021-06-14 0{hour}:29,{hour}\n" for hour in (1, 2)
    )
    assert read(text).numbers("load_kw").tolist() == [2, 4]
    assert read(text.replace(":29", ":59")).numbers("load_kw").tolist() == [1, 2]
    with pytest.raises(DataError, match="months differ"):
        read(column("load_kwh", [700, 650, 710], "MS")).numbers("load_kw")


def test_a_column_of_units_is_used(read):
    assert read(column("usage,unit", ["1,kWh", "2,kWh"])).numbers("load_kw").tolist() == [4, 8]


def test_any_header_can_be_named(read):
    text = column("Zähler 1 (W)", [500, 250])
    with pytest.raises(DataError, match=r"'Zähler 1 \(W\)'.*task.read.columns.load_kw"):
        read(text).numbers("load_kw")
    for header in ("Zähler 1 (W)", "zähler 1"):
        assert read(text, columns={"load_kw": header}).numbers("load_kw").tolist() == [0.5, 0.25]


def test_a_named_header_that_is_absent_is_not_replaced_in_silence(read):
    text = column("load_kw,Feeder North (kW)", ["1,5", "2,6"])
    with pytest.raises(DataError, match="one is headed 'Feeder North"):
        read(text, columns={"load_kw": "Feeder Nort (kW)"}).numbers("load_kw")
    table = read(text, columns={"load_kw": "Substation"})
    assert table.numbers("load_kw").tolist() == [1, 2]
    assert "'Substation'" in table.notes[0]


def test_two_columns_that_could_be_the_load_are_not_chosen_between(read):
    text = column("Demand (kW),Usage (kW)", ["1,5", "2,6"])
    with pytest.raises(DataError, match=r"'Demand \(kW\)', 'Usage \(kW\)'.*columns.load_kw"):
        read(text).numbers("load_kw")


def test_net_load_is_import_less_export(read):
    table = read(column("Import (kWh),Export (Wh)", ["1,0", "0.25,750"]))
    assert table.numbers("net_kw").tolist() == [4, -2]


LONG = (
    "time,Meter,net_kwh\n"
    "2021-06-14 00:00,007,1\n2021-06-14 00:00,b,3\n2021-06-14 00:30,007,2\n2021-06-14 00:30,b,4\n"
)


def test_long_and_wide_tables_give_the_same_series(read):
    long = read(LONG).series_by("customer_id", "net_kw")
    wide = read(column("007,b", ["1,3", "2,4"], "30min"), units={"net_kw": "kWh"}).wide("net_kw")
    assert wide.frame.to_dict("list") == {"007": [2, 4], "b": [6, 8]}
    assert {key: s.frame["net_kw"].tolist() for key, s in long.items()} == wide.frame.to_dict(
        "list"
    )


def test_one_series_of_a_long_table_must_be_chosen(read):
    with pytest.raises(DataError, match=r"task.read.only.customer_id to one of '007', 'b'"):
        read(LONG).series("net_kw")
    assert read(LONG, only={"customer_id": "b"}).numbers("net_kw").tolist() == [6, 8]


def test_a_description_gives_layout_columns_units_span_step_and_gaps(read):
    table = read(column("Usage (kWh),Temp,Remark", ["1,20,a", "---,21,b", "2,22,c"]))
    text = describe_file(table.path)
    for words in (
        "Layout: plain table, 3 rows",
        "'Usage (kWh)' [kWh], read as 4 to 8 kW, mean 6, 1 empty",
        "Other columns: 'Remark'",
        "Span: 2021-06-14 00:00:00 to 2021-06-14 00:30:00 (no time zone)",
        "Step: 15 min",
        "the longest is 1 step from 2021-06-14 00:15:00",
        "task.read.units.temp_air_c",
    ):
        assert words in text


def test_a_description_holds_no_control_characters(read):
    table = read(column("station,\x1b[2J,flow_cfs", ["\x1b[31m,1,2", "\x1b[31m,1,2"]))
    assert "\x1b" not in describe_file(table.path)

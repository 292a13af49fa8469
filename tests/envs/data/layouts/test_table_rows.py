"""Every row of a meter's or a market's file is used at its time, or counted in a note."""

import numpy as np
import pandas as pd
import pytest

from feedergym.envs.errors import DataError

NAN = np.nan


def nem12(**channels):
    """Each channel's kWh a half hour, by day of March."""
    text = "100,NEM12,202301010000,MDP,RET\n"
    for suffix, days in channels.items():
        text += f"200,NMI1,E1B1,{suffix},{suffix},N1,M1,kWh,30,\n"
        text += "".join(f"300,202303{d:02},{f'{kwh},' * 48}A\n" for d, kwh in days)
    return text + "900\n"


@pytest.mark.parametrize(
    ("channels", "net_kw", "note"),
    [
        ({"E1": [(1, 2), (2, 2)], "B1": [(2, 1)]}, [4, 2], "B1 of meter 'NMI1' runs from"),
        ({"E1": [(1, 2)], "E2": [(2, 3)], "B2": [(2, 1)]}, [4, 4], "E1 of meter"),
        ({"E1": [(1, 2), (2, 2), (3, 2)], "B1": [(1, 1), (3, 1)]}, [2, NAN, 2], "48 times"),
        ({"E1": [(1, 2)], "B1": [(1, 1), (2, 1)]}, [2, NAN], "48 times"),
        ({"E1": [(1, 2)], "Q1": [(1, 1)]}, [4], "1 row of 'Q1'"),
    ],
    ids=["solar fitted", "meter swapped", "a day lost", "imports end", "reactive"],
)
def test_nem12_channels_come_and_go(read, channels, net_kw, note):
    table = read(nem12(**channels))
    np.testing.assert_array_equal(table.series("net_kw").frame["net_kw"], np.repeat(net_kw, 48))
    assert note in " ".join(table.notes)


def test_a_nem12_day_that_is_sent_again_is_not_dropped(read):
    text = nem12(E1=[(1, 2), (1, 3)], B1=[(1, 1)])
    with pytest.raises(DataError, match="duplicates"):
        read(text).series("net_kw")
    assert set(read(text, duplicates="last").series("net_kw").frame["net_kw"]) == {4}


def market_rows(start, step, spell):
    """A price of 100 plus the UTC hour, and empty rows for the hour that clocks skip."""
    times = pd.date_range(
        start, periods=pd.Timedelta("3D") // pd.Timedelta(step), freq=step, tz="CET"
    )
    rows = [(spell(time), f"{100 + time.tz_convert('UTC').hour}.00") for time in times]
    skipped = pd.date_range("2022-03-27 02:00", "2022-03-27 02:59", freq=step)
    if times[0].month == 3:
        rows = sorted(rows + [(spell(time), "") for time in skipped])
    return times, rows


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("step", ["1h", "15min"])
@pytest.mark.parametrize("start", ["2022-03-26", "2022-10-29"])
@pytest.mark.parametrize("header", ["MTU (CET/CEST)", "Zeit"])
def test_an_empty_row_for_the_skipped_hour_misplaces_nothing(read, header, start, step, zone):
    times, rows = market_rows(start, step, lambda t: f"{t:%d.%m.%Y %H:%M} - {t:%d.%m.%Y} 23:59")
    text = f"{header},Day-ahead Price [EUR/MWh],Currency\n"
    table = read(text + "".join(f"{time},{price},EUR\n" for time, price in rows), timezone=zone)
    prices = table.series("energy_usd_per_mwh").frame.iloc[:, 0]
    index = prices.index if prices.index.tz else prices.index.tz_localize("Etc/GMT-1")
    assert index.tolist() == times.tolist()
    np.testing.assert_array_equal(prices, 100 + times.tz_convert("UTC").hour)
    assert "in EUR and is not converted" in " ".join(table.notes)


def test_an_outage_over_the_skipped_hour_is_no_daylight_saving(read):
    times = pd.date_range("2022-03-27", periods=9, freq="h")
    rows = "".join(f"{time},{'' if 1 <= time.hour <= 3 else 5}\n" for time in times)
    assert read("time,load_kw\n" + rows).series("load_kw").frame.index.tolist() == times.tolist()


def test_entsoe_newer_export_gives_the_first_auction(read):
    times = pd.date_range("2024-10-27 01:00", periods=4, freq="h", tz="CET")
    text = "MTU (CET/CEST),Area,Sequence,Day-ahead Price (EUR/MWh),Intraday Period (CET/CEST)\n"
    for price, time in enumerate(times):
        mark = f" ({time:%Z})" if time.hour == 2 else ""
        for sequence in (1, 2):
            span = f"{time:%d/%m/%Y %T}{mark} - {time:%d/%m/%Y %T}"
            text += f"{span},BZN|XX,Sequence {sequence},{price * sequence},\n"
    table = read(text, timezone="UTC+01:00")  # Meant for another file: the header holds.
    prices = table.series("energy_usd_per_mwh").frame.iloc[:, 0]
    assert prices.index.tz_convert("UTC").tolist() == times.tz_convert("UTC").tolist()
    assert prices.tolist() == [0, 1, 2, 3]
    assert "second auction: 4 rows" in " ".join(table.notes)


def test_london_meters_lose_only_their_empty_row(read):
    times = pd.date_range("2012-12-15", periods=12, freq="30min")
    rows = [f"MAC1,Std,{time}.0000000, 0.25 \n" for time in times]
    rows.insert(5, "MAC1,Std,2012-12-15 02:07:27.0000000,Null\n")
    table = read("LCLid,stdorToU,DateTime,KWH/hh (per half hour) \n" + "".join(rows))
    load = table.series_by("customer_id", "load_kw")["MAC1"].frame["load_kw"]
    assert load.to_dict() == dict.fromkeys(times, 0.5)
    assert "1 row, from row 7" in " ".join(table.notes)


@pytest.mark.parametrize("line", ["{1}", "{1},0.1", "{0},{1}", "{0},{1},0.1"])
def test_a_bare_load_shape_needs_only_its_step(read, line):
    shape = [0.6, 0.75, 0.5, 1.0]
    text = "".join(line.format(hour, value) + "\n" for hour, value in enumerate(shape))
    with pytest.raises(DataError, match=r"no times.*task\.read\.step"):
        read(text)
    times = pd.date_range("2021", periods=4, freq="15min")
    for name, options in (("load_kw", {}), ("pv_kw", {"columns": {"pv_kw": "mult"}})):
        table = read(text, step="15min", year=2021, **options)
        assert table.series(name).frame[name].to_dict() == dict(zip(times, shape, strict=True))
        assert table.has("load_kw") != table.has("pv_kw")


def test_a_sum_counts_the_readings_that_a_gap_in_one_part_costs(read):
    table = read("time,import_kw,export_kw\n2021-03-01 00:00,1,\n2021-03-01 01:00,3,1\n")
    np.testing.assert_array_equal(table.numbers("net_kw"), [NAN, 2])
    assert "only some of its parts are read: 1 time" in " ".join(table.notes)


@pytest.mark.parametrize("text", ["#N/A\n1\n#N/A\n2\n3\n", "My shape\nNaN\n1\nn/a\n2\n3\n\n"])
def test_a_gap_in_a_load_shape_keeps_its_step(read, text):
    np.testing.assert_array_equal(read(text, step="1h").numbers("load_kw"), [NAN, 1, NAN, 2, 3])
    with pytest.raises(DataError, match="an empty line"):
        read(text.replace("2\n", "2\n\n"), step="1h")

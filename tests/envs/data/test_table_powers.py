"""DataFrames, and many loads' powers read whole or in pieces."""

import numpy as np
import pandas as pd
import pytest

from feedergym.envs.data import ReadOptions, describe_file, large, read_powers, read_table
from feedergym.envs.errors import DataError

TIMES = pd.date_range(
    "2021-11-06", periods=300, freq="15min", tz="America/Denver", name="timestamp"
)
NAMES = ["S1a", "671", "load_7_w", "m"]
KW = pd.DataFrame(np.random.default_rng(0).uniform(0, 50, (300, 4)).round(2), TIMES, NAMES)
KW.iloc[200, 1] = np.nan
KVAR = KW / 4
WIDE = KW.join(KVAR.add_suffix("_kvar"))
LONG = pd.concat({"kW": KW, "kvar": KVAR}, axis=1).stack(future_stack=True)
LONG = LONG.rename_axis(["timestamp", "load"]).reset_index()
WRITERS = {
    "frame": lambda frame, path: frame,
    "csv": lambda frame, path: frame.to_csv(path) or path,
    "gzip": lambda frame, path: frame.to_csv(path, compression="gzip") or path,
    "European": lambda frame, path: frame.to_csv(path, sep=";", decimal=",") or path,
    "Parquet": lambda frame, path: frame.to_parquet(path, row_group_size=170) or path,
}


@pytest.fixture(params=["whole", "in pieces"])
def size(request, monkeypatch):
    if request.param == "in pieces":
        for name, value in (("LARGE_CELLS", 10), ("_PIECE_CELLS", 500), ("_PIECE_BYTES", 5000)):
            monkeypatch.setattr(large, name, value)


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize("table", [WIDE, WIDE[::-1], LONG], ids=["wide", "newest first", "long"])
def test_every_form_gives_the_same_powers(tmp_path, size, table, form):
    powers = read_powers(WRITERS[form](table, tmp_path / "loads"))
    for series, expected in ((powers.kw, KW), (powers.kvar, KVAR)):
        assert (list(series.frame), series.step) == (NAMES, pd.Timedelta("15min"))
        assert series.frame.index.tolist() == TIMES.tolist()
        assert set(series.frame.dtypes) == {np.dtype("float32")}
        np.testing.assert_array_equal(series.frame, expected.astype(np.float32))


NUMBERED = KW.set_axis(["671", "632", "7", "0"], axis=1)


@pytest.mark.parametrize(
    ("key", "power"),
    [("load_name", "load_kw"), ("name", "p"), ("load", "value"), ("load", "demand")],
)
def test_a_long_table_may_number_its_loads(size, key, power):
    table = NUMBERED.rename_axis(columns=key).stack().rename(power).reset_index()
    frame = read_powers(table.astype({key: int})).kw.frame
    np.testing.assert_array_equal(frame[list(NUMBERED)], NUMBERED.astype(np.float32))


def test_whole_readings_under_load_are_not_names():
    table = KW[["S1a", "m"]].round().set_axis(["load", "pump"], axis=1)
    np.testing.assert_array_equal(read_powers(table).kw.frame[["load", "pump"]], table)


@pytest.mark.parametrize("title", ["", "Feeder 7\n"])
def test_numbered_columns_may_follow_a_blank_header(tmp_path, size, title):
    (tmp_path / "loads").write_text(title + NUMBERED.rename_axis(None).to_csv())
    powers = read_powers(tmp_path / "loads")
    assert list(powers.kw.frame) == list(NUMBERED)
    np.testing.assert_array_equal(powers.kw.frame, NUMBERED.astype(np.float32))
    assert any("taken as the columns' names" in note for note in powers.notes)


def test_readings_that_lack_a_time_are_no_header(tmp_path):
    (tmp_path / "loads").write_text(",1.5,2.5\n" + KW[["S1a", "m"]].to_csv(header=False))
    with pytest.raises(DataError, match="starts with readings"):
        read_powers(tmp_path / "loads")


@pytest.mark.parametrize(("encoding", "name"), [("cp1251", "Школа"), ("gbk", "工厂")])
def test_another_code_page_gets_a_note_whose_setting_mends_it(tmp_path, encoding, name):
    KW.rename(columns={"m": name}).to_csv(tmp_path / "loads", encoding=encoding)
    assert any("task.read.encoding" in note for note in read_powers(tmp_path / "loads").notes)
    assert name in read_powers(tmp_path / "loads", options=ReadOptions(encoding=encoding)).kw.frame


def test_units_codes_and_footers_are_read_as_in_any_table(tmp_path, size):
    table = KW.set_axis(["a (MW)", "b_kWh", "c [W]", "d"], axis=1)
    table.iloc[250, 3] = -999.9
    (tmp_path / "loads").write_text("Feeder 7\n" + table.to_csv() + "Total,1,2,3,4\n")
    frame = read_powers(tmp_path / "loads").kw.frame
    assert list(frame) == ["a", "b", "c", "d"]
    np.testing.assert_allclose(frame, table.replace(-999.9, np.nan) * [1e3, 4, 1e-3, 1], rtol=1e-6)


def test_a_bad_cell_is_named_by_its_row(tmp_path, size):
    table = KW.astype(object)
    table.iloc[280, 0] = "oops"
    table.to_csv(tmp_path / "loads")
    with pytest.raises(DataError, match="row 282, column 'S1a': 'oops'"):
        read_powers(tmp_path / "loads")


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (KW.assign(s1A=1), "name the same"),
        (KW.assign(other_kvar=1), "no column of kW"),
        (pd.concat([LONG, LONG[:1].assign(kW=99)]), "reads 99 here"),
        (KW.assign(slow_kWh=KW["m"][::2]), "longer step"),
    ],
    ids=["twins", "kvar alone", "repeats", "energy at another step"],
)
def test_what_is_in_doubt_is_refused(size, table, message):
    with pytest.raises(DataError, match=message):
        read_powers(table)


@pytest.mark.parametrize(
    "reshape",
    [
        lambda frame: frame,
        lambda frame: frame.rename_axis(None),
        lambda frame: frame.reset_index().sample(frac=1, random_state=0),
        lambda frame: frame.reset_index().astype(object),
        lambda frame: frame.convert_dtypes(),
    ],
)
def test_a_dataframe_keeps_its_zone_and_is_copied(reshape):
    frame = reshape(KW[["671"]].set_axis(["Load (MW)"], axis=1).copy())
    table = read_table(frame)
    frame.iloc[:, -1] = 0
    load = table.series("load_kw").frame["load_kw"]
    assert load.index.tolist() == TIMES.tolist()
    assert load.index.tz is not None
    np.testing.assert_allclose(load, 1000 * KW["671"])


def test_a_dataframe_takes_the_settings():
    frame = pd.DataFrame({"x": [1.0, 2.0]}, pd.period_range("2021-03-01", periods=2, freq="30min"))
    options = ReadOptions(columns={"load_kw": "x"}, units={"load_kw": "kWh"}, timezone="UTC")
    load = read_table(frame, options).series("load_kw").frame["load_kw"]
    assert load.to_dict() == {
        pd.Timestamp("2021-03-01 00:00Z"): 2,
        pd.Timestamp("2021-03-01 00:30Z"): 4,
    }


@pytest.mark.parametrize(
    "text",
    [
        "time,s860,s860_kvar,S840 (MW)\n2021-06-07 00:00,4,1,0.002\n2021-06-07 00:15,6,3,0.004\n",
        "time,load,kw,kvar\n2021-06-07 00:00,s860,4,1\n2021-06-07 00:00,S840,2,\n"
        "2021-06-07 00:15,s860,6,3\n2021-06-07 00:15,S840,4,\n",
    ],
    ids=["wide", "long"],
)
def test_inspect_says_what_a_table_of_loads_is_and_how_to_use_it(read, text):
    said = " ".join(describe_file(read(text).path).split())
    assert "kW of 2 names 's860', 'S840', read as 2 to 6 kW, mean 4" in said
    assert "kvar of 1 name 's860', read as 1 to 3 kvar" in said
    assert "Step: 15 min" in said
    assert "task.load_profiles" in said
    assert "Other columns" not in said
    assert "To settle" not in said


def test_inspect_names_a_bad_cell_among_loads_and_takes_no_weather_for_them(read):
    rows = "".join(f"2021-06-07 0{hour}:00,{hour},2\n" for hour in range(4))
    assert "row 5, column 'a'" in describe_file(
        read("time,a,b\n" + rows.replace(",3,", ",x,")).path
    )
    assert (
        "load" not in describe_file(read("time,a (degC),b (m/s)\n" + rows).path).partition("\n")[2]
    )


def test_a_column_of_words_is_a_long_tables_names_or_else_left_out(read):
    rows = "".join(f"2021-06-07 0{h}:00,{name},{h}\n" for h in range(3) for name in ("sa", "sb"))
    long = read_powers(read("time,Service point,kW\n" + rows).path)
    assert long.kw.frame.to_dict("list") == {"sa": [0, 1, 2], "sb": [0, 1, 2]}
    rows = "".join(f"2021-06-07 0{h}:00,{h},{'checked' * h}\n" for h in range(3))
    wide = read_powers(read("time,sa,Remarks\n" + rows).path)
    assert wide.kw.frame.to_dict("list") == {"sa": [0, 1, 2]}
    assert "Left out, as text: 'Remarks'." in wide.notes

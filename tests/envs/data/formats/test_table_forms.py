"""However a table is saved, it reads as the clean file does."""

import bz2
import codecs
import gzip
import io
import lzma
import pickle
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pandas as pd
import pytest

from feedergym.envs.data import ReadOptions, read_table
from feedergym.envs.errors import DataError, LimitError, SettingError

HEADER = "timestamp,Load (kW),Temperature (°C)\n"
ROWS = [
    "2021-03-13 00:00,1.5,-2.25\n",
    "2021-03-13 00:15,1250.75,0\n",
    "2021-03-13 00:30,,3.5\n",
    "2021-03-13 00:45,4,10.125\n",
]
BODY = "".join(ROWS)
CLEAN = HEADER + BODY
EXPECTED = pd.DataFrame(
    {"load_kw": [1.5, 1250.75, np.nan, 4], "temp_air_c": [-2.25, 0, 3.5, 10.125]},
    pd.date_range("2021-03-13", periods=4, freq="15min", name="timestamp"),
)
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


def assert_clean(table):
    series = table.series("load_kw", "temp_air_c")
    pd.testing.assert_frame_equal(series.frame, EXPECTED, check_freq=False)
    assert series.step == pd.Timedelta("15min")


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return buffer.getvalue()


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


CELLS = [
    HEADER.strip().split(","),
    *([time, *(None if v != v else v for v in values)] for time, *values in EXPECTED.itertuples()),
]
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16, big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-le"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "UTF-8 with a stray byte": b"\xa9 Z\xc3\xa4hler\n" + CLEAN.encode(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.strip(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "decimal commas and thousands": GERMAN.replace("1250", "1.250"),
    "quoted thousands": CLEAN.replace("1250.75", '"1,250.75"'),
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "Excel's separator line": "sep=;\n" + GERMAN,
    "all quoted": '"' + CLEAN.replace(",", '","').replace("\n", '"\n"')[:-1],
    "titles": "Meter report, March 2021\nAccount,12345\n\n" + CLEAN,
    "padded titles": "Meter report,,\n,,\n" + CLEAN,
    "comments": "# Exported 2021-04-01, by hand\n" + CLEAN + "# end\n",
    "empty rows": "\n\n" + CLEAN.replace("\n", "\n\n") + ",,\n",
    "empty columns": "," + CLEAN.replace("\n", ",,\n,")[:-1],
    "upper case": CLEAN.upper(),
    "stray spaces": CLEAN.replace(",", " , ").replace("Load ", "Load \xa0 "),
    "units in a row": "timestamp,Load,Temperature\n,kW,°C\n" + BODY,
    "units twice": HEADER + ",kW,°C\n" + BODY,
    "unsorted": HEADER + "".join(ROWS[i] for i in (2, 0, 3, 1)),
    "a row twice": CLEAN + ROWS[1],
    "two files joined": HEADER + "".join(ROWS[:2]) + HEADER + "".join(ROWS[2:]),
    "two files joined, titles and all": "".join(f"Report\n\n{HEADER}{row}" for row in ROWS),
    "a total": CLEAN + "Total,1256.25,\n",
    "typeset minus": CLEAN.replace("-2.25", "\u22122.25"),
    "gzip": gzip.compress(CLEAN.encode()),
    "bzip2": bz2.compress(CLEAN.encode()),
    "fast bzip2": bz2.compress(CLEAN.encode(), 1),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(data=CLEAN),
    "Parquet": EXPECTED.to_parquet(),
    "workbook": workbook(Data=CELLS),
    "workbook with titles": workbook(Notes=[["Read me"]], Data=[["Report"], [], *CELLS]),
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_reads_as_the_clean_file(read, form):
    assert_clean(read(FORMS[form]))


@pytest.mark.parametrize(
    "gap", ["---", "-9999", "-9999.0", "-999.9", "NA", "n/a", "NaN", "null", "#N/A", "?", " "]
)
def test_each_spelling_of_a_gap_is_a_gap(read, gap):
    assert_clean(read(CLEAN.replace(",,", f",{gap},")))


def test_a_gap_code_among_readings_like_it_is_kept_and_noted(read):
    text = "net_w\n-950\n-999\n-1020\n300\n"
    table = read(text)
    assert table.numbers("net_w").tolist() == [-950, -999, -1020, 300]
    assert "task.read.missing=[-999]" in table.notes[0]
    assert np.isnan(read(text, missing=[-999]).numbers("net_w")[1])


def test_other_text_among_numbers_names_its_cell_and_the_setting(read):
    text = "Report\n\n" + CLEAN.replace(",,", ",offline,")
    message = r"meter.csv, row 6, column 'Load \(kW\)': 'offline' is not.*task.read.missing"
    with pytest.raises(DataError, match=message):
        read(text).numbers("load_kw")
    assert_clean(read(text, missing=["offline"]))


def test_a_mark_that_could_part_thousands_is_not_guessed(read):
    text = "site;load_kw\na;1.250\nb;987\n"
    with pytest.raises(DataError, match=r"row 2, column 'load_kw'.*task.read.decimal"):
        read(text).numbers("load_kw")
    assert read(text, decimal="comma").numbers("load_kw").tolist() == [1250, 987]
    assert read(text, decimal="point").numbers("load_kw").tolist() == [1.25, 987]


def test_three_decimals_follow_the_column_and_then_the_delimiter(read):
    table = read("site;load_kw\na;1,250\nb;2,125\n")
    assert table.numbers("load_kw").tolist() == [1.25, 2.125]
    assert "task.read.decimal" in table.notes[0]
    table = read("site;load_kw\na;1.250\nb;2.5\nc;---\n", decimal="comma")
    assert table.numbers("load_kw")[:2].tolist() == [1.25, 2.5]


def test_a_longitude_is_no_gap_code(read):
    assert read("site,longitude\na,-99\n").numbers("longitude").tolist() == [-99]


def test_names_that_look_alike_are_alike(read):
    table = read("station,flow_cfs\nRío Seco,1\nRi\u0301o Seco,2\nRío\xa0Seco,3\n")
    assert set(table.text("station")) == {"Río Seco"}


def test_unquoted_decimal_commas_among_commas_are_refused(read):
    with pytest.raises(DataError, match="row 3: the row has more cells"):
        read(CLEAN.replace("1250.75", "1250,75"))


def test_an_open_quote_does_not_swallow_rows(read):
    with pytest.raises(DataError, match="row 3: a quotation mark"):
        read(CLEAN.replace("1250.75", '"1250.75'))


def test_another_code_page_can_be_set(read):
    content = "station,flow_cfs\nŁódź,1\n".encode("cp1250")
    assert "task.read.encoding" in read(content).notes[0]
    assert read(content, encoding="cp1250").text("station").tolist() == ["Łódź"]


@pytest.mark.parametrize(
    "content",
    [workbook(March=CELLS, April=CELLS[:3]), zipped(March=CLEAN, April=HEADER)],
    ids=["workbook", "zip"],
)
def test_one_of_several_sheets_must_be_named(read, content):
    with pytest.raises(DataError, match=r"'March', 'April'.*task.read.sheet"):
        read(content)
    assert_clean(read(content, sheet="March"))


def test_a_formula_is_not_run_and_its_lack_of_a_value_is_not_passed_over(read):
    rows = [["timestamp", "load_kw"], [datetime(2021, 3, 1), 2], [datetime(2021, 3, 2), "=B2*2"]]
    with pytest.raises(DataError, match=r"row 3, column 'B'.*formula"):
        read(workbook(Data=rows)).numbers("load_kw")


def test_identifiers_stay_text_and_the_rest_becomes_numbers(read):
    frame = read("unit,kind,kva\n007,pole,25\n012,pad,---\n").frame()
    assert frame["unit"].tolist() == ["007", "012"]
    assert frame["kind"].tolist() == ["pole", "pad"]
    np.testing.assert_array_equal(frame["kva"], [25, np.nan])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "no readings"),
        (HEADER, "no readings under the header"),
        (BODY, "columns have no names"),
        (gzip.compress(CLEAN.encode())[:-12], "damaged"),
        (FORMS["workbook"][:-200], "damaged"),
        (FORMS["Parquet"][:-20], "damaged"),
        (pickle.dumps(EXPECTED), "a pickle"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), r"save it as a plain \.xlsx"),
        ("<!DOCTYPE html>\n<html>Sign in</html>", "HTML"),
        (bytes(range(256)), "not a text"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 32 else "file",
)
def test_what_is_no_table_is_named(read, content, message):
    with pytest.raises(DataError, match=f"meter.csv.*{message}"):
        read(content)


def test_a_missing_file_and_a_folder_are_named(tmp_path):
    with pytest.raises(DataError, match="no such file"):
        read_table(tmp_path / "absent.csv")
    with pytest.raises(DataError, match="folder"):
        read_table(tmp_path)


@pytest.mark.parametrize(
    "options",
    [
        {"timezone": "Mars/Olympus"},
        {"units": {"load_kw": "furlongs"}},
        {"columns": {"lod_kw": "x"}},
        {"duplicates": "sum"},
        {"step": "often"},
        {"encoding": "rot13"},
        {"delimiter": "::"},
        {"header_row": 0},
        {"header_row": "two"},
        {"columns": "load_kw"},
        {"year": 20},
    ],
    ids=str,
)
def test_a_bad_setting_is_named(options):
    with pytest.raises(SettingError, match=f"read.{next(iter(options))}"):
        ReadOptions(**options)


def test_a_single_gap_word_needs_no_list():
    assert ReadOptions(missing="off").missing == ["off"]
    assert ReadOptions(missing=-1).missing == ["-1"]


@pytest.mark.parametrize("name", ["meter.xls", "meter.ods"])
def test_other_workbooks_are_read(native, name):
    load = read_table(native / name).series("load_kw").frame["load_kw"]
    times = pd.date_range("2021-03-13", periods=3, freq="h")
    assert load.to_dict() == dict(zip(times, [1.234, 2, 250], strict=True))


def test_a_workbook_keeps_its_row_numbers_and_survives_a_far_cell(read):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    book.active["C3"], book.active["C4"], book.active["C5"] = "load_kw", 1, 2
    book.save(saved)
    assert "row 5, column 'load_kw'" in read(saved.getvalue()).where(1, "load_kw")
    book.active["XFD1048576"] = 1
    book.save(saved := io.BytesIO())
    with pytest.raises(LimitError):
        read(saved.getvalue())

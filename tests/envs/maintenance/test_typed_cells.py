"""Numbers with a unit, dates, and categories in several spellings."""

import numpy as np
import pandas as pd
import pytest

from feedergym.envs.data import ReadOptions
from feedergym.envs.errors import DataError
from feedergym.envs.maintenance.columns import Columns
from feedergym.envs.maintenance.tables import read_inventory


@pytest.fixture
def read(tmp_path):
    def column(cells, trained=None, **settings):
        inventory = None
        for values in (cells,) if trained is None else (trained, cells):
            table = pd.DataFrame({"x": values, "failed": np.arange(len(values)) % 2})
            table.to_csv(path := tmp_path / "fleet.csv", index=False)
            inventory = read_inventory(str(path), Columns(**settings), like=inventory)
        return inventory.records.features["x"].tolist(), " ".join(inventory.notes)

    return column


@pytest.mark.parametrize(
    ("cells", "numbers"),
    [
        (["87.3%", "", "-2 %", "120"], [87.3, np.nan, -2, 120]),
        (["87,3 %", "%5", "1.200,5%"], [87.3, 5, 1200.5]),
        (["87.3%", "0.5", "60%"], [87.3, 50, 60]),
        (["25 kVA", "37.5KVA", "1,000 kva", "1.5 MVA"], [25, 37.5, 1000, 1500]),
        (["1 year", "12 yrs", "6 months", "50+ years"], [1, 12, 0.5, 50]),
        (["65°C", "71.5 °C"], [65, 71.5]),
        (["<5", "12", ">100"], [5, 12, 100]),
        (["2019-01-01", "", "2020-07-01"], [2019, np.nan, 2020.5]),
        (["15/04/2019", "01/07/2020"], [2019.25 + 14 / 360, 2020.5]),
    ],
)
def test_measurements_become_numbers(read, cells, numbers):
    values, notes = read(cells)
    assert values == pytest.approx(numbers, nan_ok=True)
    assert "'x'" in notes


@pytest.mark.parametrize(
    "cells",
    [
        ["12A", "12B", "13A"],
        ["12", "12A", "13"],
        ["A+", "A-", "A"],
        ["<5", "5-10", ">10"],
        ["T1.5", "T15", "T1-5"],
        ["007", "7", "070"],
        ["Ada", "Adam", "ハ", "バ"],
    ],
)
def test_different_codes_stay_apart(read, cells):
    assert read(cells)[0] == cells


@pytest.mark.parametrize(
    "others",
    [
        ["Acme", "ACME", "acme.", " Acme "],
        ["Pole mount", "pole-mount", "POLE  MOUNT", "Pole\xa0mount", "pole_mount"],
        ["Bogotá", "BOGOTA", "Bogota\u0301"],
        ["Yes", "Y", "TRUE"],
    ],
)
def test_spellings_take_the_commonest(read, others):
    values, notes = read(["no", others[0], *others])
    assert values == ["no", *[others[0]] * (len(others) + 1)]
    assert f"is read as {others[0]!r}" in notes


@pytest.mark.parametrize(
    ("trained", "cells", "expected"),
    [
        (["Acme", "Bel"], ["ACME", "ACME", "Cor"], ["Acme", "Acme", "Cor"]),
        (["80%", "60%"], [0.5, 1.25], [50, 125]),
        ([0.8, 0.6], ["50%", "125%"], [0.5, 1.25]),
        ([80, 60], ["50%", "125%"], [50, 125]),
        (["500 kVA", "750 kVA"], ["1 MVA", "2 MVA"], [1000, 2000]),
    ],
)
def test_a_test_table_follows_the_training_table(read, trained, cells, expected):
    assert read(cells, trained)[0] == expected


def test_doubts_are_refused_or_noted_and_the_advice_works(read):
    with pytest.raises(DataError, match=r"in f, but in c in task\.train"):
        read(["150°F", "160°F"], ["65°C", "70°C"])
    with pytest.raises(DataError, match=r"task\.read\.decimal"):
        read(ratings := ["250 kVA", "1.000 kVA"])
    assert read(ratings, read=ReadOptions(decimal="comma"))[0] == [250, 1000]
    with pytest.raises(DataError, match="in plain numbers, but in decimal years"):
        read([43466, 43467], ["2018-01-01", "2018-05-01"])
    assert "3 categories" in read(["25 kVA", "50 kVA", "large"])[1]
    loads = [f"{number}%" for number in range(30)]
    with pytest.raises(DataError, match="'pending' stands among numbers"):
        read([*loads, "pending"])
    assert read([*loads, "pending"], read=ReadOptions(missing=["pending"]))[0][:30] == [*range(30)]
    assert "31 categories" in read([*loads, "5 kg"])[1]
    assert read(loads, categorical=["x"])[0] == loads
    assert read(["Dyn", "dYN"], read=ReadOptions(units={"x": "text"}))[0] == ["Dyn", "dYN"]

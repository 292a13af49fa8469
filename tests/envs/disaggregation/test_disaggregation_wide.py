"""Columns are customers only on evidence."""

import pandas as pd
import pytest

from feedergym.envs.data import ReadOptions
from feedergym.envs.disaggregation.readings import read_homes
from feedergym.envs.errors import DataError


@pytest.fixture
def homes_of(tmp_path):
    def save_and_read(headers, **options):
        times = pd.date_range("2023-06-10", periods=6, freq="h", tz="UTC", name="time")
        pd.DataFrame({h: 2.0**n for n, h in enumerate(headers)}, times).to_csv(tmp_path / "a.csv")
        return read_homes(str(tmp_path / "a.csv"), ReadOptions(**options))

    return save_and_read


@pytest.mark.parametrize("headers", [["007", "012"], ["home_a", "home_b"], ["A", "B", "C"]])
def test_ids_are_customers_and_a_note_says_so(homes_of, headers):
    homes = homes_of([*headers, "total"] if len(headers) > 2 else headers)
    assert list(homes.net_kw) == headers
    assert any("taken as a customer" in note for note in homes.notes)


def test_bare_names_are_customers_once_the_advice_is_followed(homes_of):
    with pytest.raises(DataError, match=r"set only task\.read\.units\.net_kw"):
        homes_of(["Smith", "Jones"])
    assert list(homes_of(["Smith", "Jones"], units={"net_kw": "kW"}).net_kw) == ["Smith", "Jones"]


def test_one_meters_channels_are_one_home_once_the_advice_is_followed(homes_of):
    headers = ["Returned 1", "Returned 2", "Electricity 1", "Electricity 2", "Gas"]
    with pytest.raises(DataError, match=r"one meter's channels.*columns\.import_kw"):
        homes_of(headers, units={"net_kw": "kWh"})
    columns = {"import_kw": "Electricity 1+Electricity 2", "export_kw": "Returned 1+Returned 2"}
    homes = homes_of(headers, columns=columns, units={"net_kw": "kWh"})
    assert homes.net_kw.to_numpy().tolist() == [[4 + 8 - 1 - 2]] * 6


def test_imports_and_exports_are_one_home(homes_of):
    homes = homes_of(["Exported to Grid (kWh)", "Imported from Grid (kWh)"])
    assert homes.net_kw.to_numpy().tolist() == [[1]] * 6

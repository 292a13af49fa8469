"""A basin's files, their gaps, and the scoring of task=inflow."""

import numpy as np
import pytest

from feedergym.envs.errors import DataError
from feedergym.envs.hydro.basin.skill_scores import skill
from feedergym.envs.hydro.inflow_task import InflowTask
from feedergym.envs.hydro.weather import Hydrograph


class Spy:
    def __init__(self):
        self.spans = []

    def fit_inflow(self, weather, flow_cfs):
        assert len(weather) == len(flow_cfs)
        self.spans.append([str(weather.dates[0]), str(weather.dates[-1])])
        return self

    def simulate(self, weather):
        self.spans[-1] += [str(weather.dates[0]), str(weather.dates[-1])]
        return Hydrograph(np.full(len(weather), 50.0))


def test_scores_as_worked_out_on_paper():
    # Errors -1, 0, 3; deviations -2, 0, 2; the benchmark's errors 2, 4, 6.
    simulated = Hydrograph(np.array([3.0, 4, 3, 9]), np.array([1, 1, 1, 1]), np.array([5, 5, 5, 5]))
    assert skill(np.array([2, 4, 6, np.nan]), simulated, np.zeros(4)) == pytest.approx(
        {
            "nse": 1 - 10 / 8,
            "kge": 1 - (1 + (12**-0.5 - 1) ** 2 + (10 / 12 - 1) ** 2) ** 0.5,  # no correlation
            "nse_prime": 0,
            "benchmark_efficiency": 1 - 10 / 56,
            "rmse_cfs": (10 / 3) ** 0.5,
            "mae_cfs": 4 / 3,
            "pbias_percent": 100 * 2 / 12,
            "rsr": (10 / 8) ** 0.5,
            "band_coverage": 2 / 3,
            "band_width_cfs": 4,
        }
    )


def test_each_year_is_simulated_after_the_four_before_it():
    spy, task = Spy(), InflowTask()
    result = task.evaluate(spy, "test")
    assert spy.spans[0] == ["2000-10-01", "2004-09-30", "2004-10-01", "2005-09-30"]
    assert result.tables["years"]["water_year"].tolist() == list(range(2005, 2015))
    assert task.years("validation") == list(range(1995, 2005))
    assert result.metrics["median_nse"] == np.median(result.tables["years"]["nse"])
    assert "synthetic" in result.figures["hydrograph"]().get_suptitle()


def test_metric_units_are_converted(record, saved):
    metric = record[[]].assign(
        flow_m3s=record["flow_cfs"] * 0.3048**3,
        temperature_c=(record["temperature_f"] - 32) / 1.8,
        swe_mm=record["swe_in"] * 25.4,
        precipitation_mm=record["precipitation_in"] * 25.4,
    )
    basin = InflowTask(basin=saved(metric)).record
    for name, values in (vars(basin.weather) | {"flow_cfs": basin.flow_cfs}).items():
        if name != "dates":
            np.testing.assert_allclose(values, record[name], atol=1e-4)


@pytest.mark.parametrize(
    ("column", "spoil"),
    [
        ("temperature_f", lambda f: (f - 32) / 1.8),
        ("temperature_f", lambda f: (f - 32) / 1.8 + 273.15),
        ("swe_in", lambda inches: inches * 25.4),
        ("precipitation_in", lambda inches: inches * 25.4),
        ("precipitation_in", lambda inches: inches * 0.0254),
        ("precipitation_in", lambda inches: inches.cumsum()),
    ],
    ids=["celsius", "kelvin", "snow mm", "rain mm", "rain metres", "running total"],
)
def test_a_unit_mix_up_names_its_column(record, saved, column, spoil):
    record[column] = spoil(record[column])
    with pytest.raises(DataError, match=rf"basin.csv, column '{column}'.*task.read.units"):
        InflowTask(basin=saved(record)).provenance()


def test_a_snow_gap_is_estimated_and_named(record, saved):
    truth, gap = record["swe_in"].copy(), slice("2014-02-01", "2014-07-31")
    record.loc[gap, "swe_in"] = np.nan
    task = InflowTask(basin=saved(record))
    [note] = task.evaluate(Spy(), "test").notes
    assert "column 'swe_in': 181 missing" in note
    assert "2014-02-01 to 2014-07-31" in note
    miss, line = (
        np.abs(s - truth)[gap].mean()
        for s in (task.record.weather.swe_in, record["swe_in"].interpolate())
    )
    assert miss < line / 3
    with pytest.raises(DataError, match="'swe_in' has no readings from 2014-02-01 to 2014-07-31"):
        InflowTask(basin=saved(record), longest_snow_gap_days=30).provenance()


def test_a_basin_with_no_snow_record_gets_a_modelled_pack_or_none(record, saved):
    snowy = InflowTask(basin=saved(record.drop(columns="swe_in")))
    assert "a degree-day snowpack stands in" in snowy.evaluate(Spy(), "test").notes[0]
    assert np.corrcoef(snowy.record.weather.swe_in, record["swe_in"])[0, 1] > 0.9
    mild = record.assign(temperature_f=record["temperature_f"] + 30, swe_in=np.nan)
    rainy = InflowTask(basin=saved(mild))
    assert any("taken as rain-fed" in note for note in rainy.evaluate(Spy(), "test").notes)
    assert not rainy.record.weather.swe_in.any()


def test_spikes_and_missing_flow_are_left_out(record, saved):
    truth = record["swe_in"].to_numpy().copy()
    record.loc["2014-03-01", "swe_in"] += 30
    record.loc["2014-05-01":"2014-05-20", "flow_cfs"] = np.nan
    task = InflowTask(basin=saved(record))
    result = task.evaluate(Spy(), "test")
    assert np.abs(task.record.weather.swe_in - truth).max() < 1
    scored = record.loc["2013-10-01":, "flow_cfs"].dropna()
    assert result.metrics["median_mae_cfs"] == pytest.approx((scored - 50).abs().mean())
    assert any("'flow_cfs': 20 missing" in note for note in result.notes)


def test_a_short_record_says_what_is_needed(record, saved):
    with pytest.raises(DataError, match=r"5 water years in a row.*2011-10-01 to 2014-09-30"):
        InflowTask(basin=saved(record.loc["2011-10-01":])).provenance()


def test_agency_files_are_joined_and_their_stations_averaged(record, tmp_path):
    usgs = [
        "agency_cd\tsite_no\tdatetime\t1_00060_00003\t1_00060_00003_cd",
        "5s\t15s\t20d\t14n\t10s",
    ]
    cdec = [
        "STATION_ID,DURATION,SENSOR_NUMBER,SENSOR_TYPE,DATE TIME,OBS DATE,VALUE,DATA_FLAG,UNITS"
    ]
    snotel = [
        "# Low Meadow (123)",
        "Date,Snow Water Equivalent (in) Start of Day Values,Air Temperature Average (degF),"
        "Precipitation Increment (in)",
    ]
    for day, row in record.iterrows():
        usgs.append(f"USGS\t11230500\t{day:%Y-%m-%d}\t{row.flow_cfs}\tA")
        snotel.append(f"{day:%Y-%m-%d},{row.swe_in / 2},{row.temperature_f},{row.precipitation_in}")
        is_out = (day.year, day.month) == (2014, 3)
        for station, snow in (("AAA", row.swe_in), ("TOP", "---" if is_out else row.swe_in * 1.5)):
            cdec.append(
                f"{station},D,82,SNO ADJ,{day:%Y%m%d} 0000,{day:%Y%m%d} 0000,{snow}, ,INCHES"
            )
    for name, lines in (("gauge.rdb", usgs), ("cdec.csv", cdec), ("snotel.csv", snotel)):
        (tmp_path / name).write_text("\n".join(lines))
    stations = [str(tmp_path / name) for name in ("cdec.csv", "snotel.csv")]
    task = InflowTask(basin=str(tmp_path / "gauge.rdb"), stations=stations)
    # The mean does not dip while the deepest station is out.
    np.testing.assert_allclose(task.record.weather.swe_in, record["swe_in"], atol=0.1)
    np.testing.assert_allclose(task.record.flow_cfs, record["flow_cfs"])
    assert any("station TOP" in n and "31 missing" in n for n in task.evaluate(Spy(), "test").notes)


def test_climatology_matches_the_outside_reference(shared_data):
    result = InflowTask(basin=str(shared_data / "hydro/bear_creek.csv")).evaluate(Spy(), "test")
    assert result.references["climatology"]["median_nse"] == pytest.approx(0.35, abs=0.01)

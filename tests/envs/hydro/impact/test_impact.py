"""Scenarios from tables and from WRF, the robustness design, and the study that joins them."""

import numpy as np
import pandas as pd
import pytest

from feedergym.envs.errors import DataError, SettingError
from feedergym.envs.hydro.cascade.foresight import PlanSettings
from feedergym.envs.hydro.impact.sensitivity import saltelli_design, sobol_indices
from feedergym.envs.hydro.impact.wrf import read_wrf
from feedergym.envs.hydro.impact_task import ImpactTask
from feedergym.envs.hydro.weather import Hydrograph

BOX = [37.12, 37.52, -119.17, -118.77]
COARSE = PlanSettings(step_days=28, day_groups=1, blocks=2, head_passes=0, gap=0.05)


class SnowFed:
    """A flow in proportion to the snow, so that a change in snow is the change in flow."""

    def fit_inflow(self, weather, flow_cfs):
        return self

    def simulate(self, weather):
        return Hydrograph(10 * weather.swe_in)


def wrf_run(days=10, hours=6):
    """Local midnight is 08:00 UTC. In the box: 50 F, 10 inches of snow, and an inch a day."""
    xarray = pytest.importorskip("xarray")
    times = pd.date_range("2013-10-01 08:00", periods=days * 24 // hours + 1, freq=f"{hours}h")
    latitude, longitude = np.meshgrid([37.0, 37.2, 37.4], [-119.4, -119.0], indexing="ij")
    inside = (latitude > 37.1) & (longitude > -119.2)
    grid, ones = ("Time", "south_north", "west_east"), np.ones((len(times), 1, 1))
    total_mm = 25.4 * hours / 24 * np.arange(len(times))[:, None, None] * np.where(inside, 1, 9)
    fields = {
        "XLAT": (ones * latitude, "degree_north"),
        "XLONG": (ones * longitude, "degree_east"),
        "T2": (ones * np.where(inside, 283.15, 250), "K"),
        "SNOW": (ones * np.where(inside, 254 + (latitude - 37.3) * 100, 0), "kg m-2"),
        "RAINNC": (0.75 * total_mm, "mm"),
        "RAINC": (0.25 * total_mm, "mm"),
    }
    data = {name: (grid, values, {"units": unit}) for name, (values, unit) in fields.items()}
    stamps = np.array(times.strftime("%Y-%m-%d_%H:%M:%S"), "S19")
    return xarray.Dataset({**data, "Times": ("Time", stamps)})


def bucketed(run):
    emptied = run.assign(I_RAINNC=run["RAINNC"] // 50, RAINNC=run["RAINNC"] % 50)
    return [emptied.assign_attrs(BUCKET_MM=50.0)]


def begun_again(run):
    later = run.isel(Time=slice(20, None))
    return [
        run.isel(Time=slice(21)),
        later.assign({n: later[n] - later[n][0] for n in ("RAINNC", "RAINC")}),
    ]


def overlapping(run):
    """Three cold starts. A later one spins up, too warm and wet, while the last still runs."""
    parts = []
    for first, spun_up, last in ((0, 0, 17), (8, 16, 30), (26, 29, 40)):
        part = run.isel(Time=slice(first, last + 1)).copy(deep=True)
        for name in ("RAINNC", "RAINC"):
            part[name].values -= part[name].values[0].copy()
            part[name].values[1:] += 40 * (first > 0)
        part["T2"].values[: spun_up - first] += 20
        parts.append(part.assign_attrs(SIMULATION_START_DATE=str(part["Times"].values[0], "ascii")))
    return parts


def in_daily_files(parts):
    return [p.isel(Time=slice(i, i + 4)) for p in parts for i in range(0, p.sizes["Time"], 4)]


def unlabelled(parts):
    return [part.drop_attrs(deep=False) for part in parts]


def in_one_file(parts):
    return [pytest.importorskip("xarray").concat(parts, "Time")]


@pytest.mark.parametrize(
    "files",
    [
        *(lambda run: [run], bucketed, begun_again, overlapping),
        lambda run: unlabelled(in_daily_files([run])),
        lambda run: unlabelled(overlapping(run))[::-1],
        lambda run: in_daily_files(overlapping(run)),
        lambda run: in_one_file(overlapping(run)),
    ],
)
def test_wrf_output_becomes_the_box_s_daily_weather(tmp_path, files):
    for index, part in enumerate(files(wrf_run())):
        part.to_netcdf(tmp_path / f"wrfout_{index}")
    records = read_wrf(sorted(tmp_path.iterdir()), BOX, [])
    days = pd.DataFrame({record.variable: record.values for record in records})
    np.testing.assert_allclose(days.loc["2013-10-01":"2013-10-10"], [[50, 10, 1]] * 10)


def test_overlapping_runs_that_cannot_be_told_apart_are_refused(tmp_path):
    for index, part in enumerate(unlabelled(in_daily_files(overlapping(wrf_run())))):
        part.to_netcdf(tmp_path / f"wrfout_{index:02}")
    with pytest.raises(DataError, match="no SIMULATION_START_DATE says which run"):
        read_wrf(sorted(tmp_path.iterdir()), BOX, [])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda run: run.drop_vars("SNOW"), r"lacks the WRF variable\(s\) SNOW"),
        (lambda run: run.assign(T2=run["T2"].assign_attrs(units="degC")), "T2 is in 'degC'"),
        (lambda run: run.assign(XLONG=-run["XLONG"]), "no cell in task.box"),
        (lambda run: run.assign(RAINNC=run["RAINNC"] % 13), "not the running total"),
        (lambda run: run.isel(Time=[0]), "holds one time"),
    ],
)
def test_unusable_wrf_output_is_refused(tmp_path, spoil, message):
    spoil(wrf_run()).to_netcdf(tmp_path / "wrfout")
    with pytest.raises(DataError, match=message):
        read_wrf([tmp_path / "wrfout"], BOX, [])


def test_the_design_gives_the_known_indices_of_a_sum():
    design = saltelli_design(1024)
    assert design.shape == (1024, 3)
    indices = sobol_indices(design @ [1, 2, 0])
    np.testing.assert_allclose(
        indices[["first_order", "total_order"]].T, [[0.2, 0.8, 0]] * 2, atol=0.03
    )


def test_a_tenth_less_snow_goes_through_to_revenue(record, saved):
    year = record.loc["2013-10-01":].drop(columns="flow_cfs")
    task = ImpactTask(
        basin=saved(record),
        aerosols=saved(year.assign(swe_in=0.9 * year["swe_in"]), "ctrl.csv"),
        clean=saved(year, "clean.csv"),
        runs=16,
        plan=COARSE,
    )
    result = task.evaluate(SnowFed(), "test")
    metrics, changes = result.metrics, result.tables["changes"].set_index(["quantity", "period"])
    assert metrics["inflow_change_percent"] == pytest.approx(-10)
    assert metrics["inflow_af"] == pytest.approx(446_413)  # Table 7.1, with Bear Creek
    assert -12 < metrics["generation_change_percent"] < metrics["revenue_change_percent"] < -4
    revenue = changes.loc["revenue_usd", "change"]
    assert revenue["annual"] == pytest.approx(revenue.drop("annual").sum())
    products = ("energy", "spin", "reg_up", "reg_down")
    assert revenue["annual"] == pytest.approx(sum(metrics[f"{p}_change_usd"] for p in products))
    # Both scenarios gain a share of the tenth that the one with aerosols lacks.
    runs = result.tables["runs"]
    expected = -10 / (1 + 0.1 * runs["swe_in_error_share"])
    np.testing.assert_allclose(runs["inflow_change_percent"], expected)
    assert not any("illustrative" in note.lower() for note in result.notes)
    assert "ctrl.csv against clean.csv" in result.figures["impact"]().get_suptitle()


def test_the_built_in_pair_says_that_it_is_illustrative():
    task = ImpactTask(runs=0, plan=COARSE)
    result = task.evaluate(SnowFed(), "test")
    assert "illustrative" in task.provenance().source
    assert result.notes[0].startswith("ILLUSTRATIVE")
    assert -8 < result.metrics["winter_inflow_change_percent"] < -6


def test_a_year_of_wrf_output_serves_as_a_scenario(tmp_path):
    run = wrf_run(365, 12)
    run = run.assign(RAINNC=run["RAINNC"] / 10, RAINC=run["RAINC"] / 10)
    run.to_netcdf(tmp_path / "clean.nc")
    (tmp_path / "ctrl").mkdir()
    run.assign(SNOW=run["SNOW"] * 0.95).to_netcdf(tmp_path / "ctrl/wrfout_d01_2013")
    files = {"aerosols": str(tmp_path / "ctrl"), "clean": str(tmp_path / "c*.nc")}
    metrics = ImpactTask(**files, runs=0, plan=COARSE).evaluate(SnowFed(), "test").metrics
    assert metrics["winter_inflow_change_percent"] == pytest.approx(-5)


def test_scenarios_must_share_a_whole_year(record, saved):
    clean = saved(record.loc["2013-10-01":], "clean.csv")
    for span, message in (
        (slice("2012-10-01", "2013-09-30"), "same water year.*ctrl.csv covers 2013"),
        (slice("2013-10-01", "2014-06-30"), "ctrl.csv, column .* 2014-07-01 to 2014-09-30"),
    ):
        with pytest.raises(DataError, match=message):
            ImpactTask(aerosols=saved(record.loc[span], "ctrl.csv"), clean=clean).provenance()


@pytest.mark.parametrize(
    "settings", [{"runs": 1000}, {"aerosols": "a.csv"}, {"box": [38, 37, 0, 1]}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(SettingError, match=next(iter(settings))):
        ImpactTask(**settings)

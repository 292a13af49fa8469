from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from feedergym.agents.disaggregation.arrays import Target, fit_array, split, usual_array
from feedergym.agents.disaggregation.base import shows_pv
from feedergym.agents.disaggregation.baselines import ExportOnly, ProxyRegression, proxy_slope
from feedergym.agents.disaggregation.community import Community
from feedergym.agents.disaggregation.exemplar import Exemplar
from feedergym.agents.disaggregation.hmm import Hmm
from feedergym.agents.disaggregation.mhmm import Mhmm
from feedergym.agents.disaggregation.published import ConsumerMixture, SossanC, SunDance, k_medoids
from feedergym.envs.disaggregation import (
    Array,
    DisaggregationTask,
    Simulation,
    ac_power_kw,
    clear_sky,
)
from feedergym.envs.errors import SettingError

QUICK = {"starts_kw": [2, 7], "strings": 1, "community": Community(iterations=2)}
METHODS = {
    "proxy": ProxyRegression(),
    "community": Community(iterations=4),
    "hmm": Hmm(**QUICK),
    "paper": Hmm(**QUICK, harmonics=0, weighted=False, adjustment="estimated"),
    "known": Hmm(**QUICK, adjustment="known"),
    "mhmm": Mhmm(**QUICK, noisy_starts=2),
    "mcem": Mhmm(**QUICK, noisy_starts=0, integration="mcem", draws=60, joint_iterations=1),
    "exemplar": Exemplar(),
    "mixture": ConsumerMixture(restarts=10),
    "sundance": SunDance(),
    "sossan": SossanC(),
}
each_method = pytest.mark.parametrize("method", METHODS.values(), ids=METHODS)


@pytest.fixture(scope="module")
def sydney():
    """Three exemplars, four customers with PV, one without, and twelve known to have none."""
    return DisaggregationTask(
        homes="simulated",
        simulation=Simulation(7, 13, step_minutes=60, seed=1),
        latitude=-33.9,
        longitude=151.2,
        days=14,
        exemplars=[1, 2, 3],
        non_solar=list(range(9, 21)),
    )


@pytest.fixture(scope="module")
def truth_kw(sydney):
    table = sydney.evaluate(ExportOnly()).tables["estimates"]
    return table.pivot(index="timestamp", columns="customer_id", values="true_pv_kw").to_numpy()


@each_method
def test_methods_beat_export_with_gaps_and_give_no_pv_where_there_is_none(method, sydney, truth_kw):
    problem = sydney.problem_for(method)
    problem.net_kw[np.random.default_rng(0).random(problem.net_kw.shape) < 0.1] = np.nan
    problem.net_kw[:30, 0] = np.nan
    estimate = method.disaggregate(problem)
    np.testing.assert_allclose(estimate.load_kw - estimate.pv_kw, problem.net_kw, atol=1e-9)
    assert min(np.nanmin(estimate.load_kw), np.nanmin(estimate.pv_kw)) >= 0
    assert np.nanmax(estimate.pv_kw[:, -1]) == np.nanmax(estimate.pv_kw[~problem.daylight]) == 0
    assert estimate.arrays is None or estimate.arrays[-1] is None
    export_mse = np.nanmean((ExportOnly().disaggregate(problem).pv_kw - truth_kw) ** 2)
    assert np.nanmean((estimate.pv_kw - truth_kw) ** 2) < 0.6 * export_mse


@each_method
def test_a_dead_meter_and_a_single_day_are_survived(method, sydney):
    problem = sydney.problem_for(method)
    net_kw = problem.net_kw[:, :2].copy()
    net_kw[:, 0], net_kw[24:, 1] = 0, np.nan
    estimate = method.disaggregate(replace(problem, net_kw=net_kw, customers=("a", "b")))
    assert estimate.pv_kw[:, 0].max() == 0
    assert 0 < estimate.pv_kw[:24, 1].max() < 15


@pytest.mark.parametrize("method", [Community(), Mhmm(), SunDance(), SossanC(), ProxyRegression()])
def test_polar_night_has_no_pv(method):
    task = DisaggregationTask(
        homes="simulated", simulation=Simulation(2), latitude=78, start="2015-12-20", days=2
    )
    problem = replace(task.problem_for(method), weather=None)
    assert method.disaggregate(problem).pv_kw.max() == 0


def test_a_seed_repeats_its_result(sydney):
    first, second = (sydney.evaluate(replace(METHODS["mcem"])).metrics for _ in range(2))
    assert first == second


def test_two_strings_are_recovered_from_their_output_and_bounds_hold():
    times = pd.date_range("2020-04-01", periods=480, freq="15min", tz="UTC")
    sky = clear_sky(times, pd.Timedelta("15min"), -33, 0)
    truth = Array((2.0, 3.0), (290.0, 20.0), 35)
    target = Target(sky, ac_power_kw(truth, sky), np.full(480, 1e4), 0.0)
    found, _ = fit_array(target, split(fit_array(target, usual_array(1, 0))[0]))
    assert found.effective_kw == pytest.approx(truth.effective_kw, rel=0.02)
    np.testing.assert_allclose(found.azimuth_deg, truth.azimuth_deg, atol=2)
    flat = replace(target, pv_kw=ac_power_kw(Array((4.0,), (0.0,), 0), sky))
    assert fit_array(flat, usual_array(4, 0))[0].tilt_deg == pytest.approx(5, abs=0.01)


def test_arrays_of_a_simulated_community_are_found():
    task = DisaggregationTask(homes="simulated", simulation=Simulation(15))
    metrics = task.evaluate(Hmm(starts_kw=[2, 7])).metrics
    assert metrics["median_effective_size_error_pct"] < 10
    assert metrics["median_azimuth_error_deg"] < 15
    assert metrics["two_string_false_rate"] <= 0.1 < metrics["two_string_recall"]
    single = task.evaluate(Hmm(starts_kw=[2, 7], strings=1)).metrics
    assert metrics["mean_size_error_pct"] == pytest.approx(single["mean_size_error_pct"])


def test_the_meters_reveal_the_clouds():
    task = DisaggregationTask(
        homes="simulated", simulation=Simulation(10, step_minutes=60), days=14
    )
    problem = task.problem_for(Hmm())
    inferred, notes = Community(iterations=4).sky_for(replace(problem, weather=None))
    bright = problem.clear_sky.ghi_wm2 > 200
    clear = problem.clear_sky.ghi_wm2[bright]
    found, true = (sky.ghi_wm2[bright] / clear for sky in (inferred, problem.weather))
    assert np.var(found - true) < 0.2 * np.var(true)
    assert "inferred" in notes[0]


def test_a_faulty_exemplar_hurts_the_hard_form_and_not_the_soft(sydney, truth_kw):
    sound = sydney.problem_for(Exemplar())
    sound = replace(sound, exemplar_net_kw=None)
    faulty = replace(sound, exemplar_pv_kw=sound.exemplar_pv_kw.copy())
    noon = sound.net_kw[:, 0].argmin()
    faulty.exemplar_pv_kw[noon] *= 0.1

    def mse(method, problem):
        return np.mean(np.delete(method.disaggregate(problem).pv_kw - truth_kw, noon, axis=0) ** 2)

    assert mse(Exemplar(hard=True), faulty) > 20 * mse(Exemplar(hard=True), sound)
    assert mse(Exemplar(), faulty) < 1.5 * mse(Exemplar(), sound)


def test_exemplar_finds_a_known_mix(sydney):
    problem = sydney.problem_for(Exemplar())
    pv_kw = problem.exemplar_pv_kw @ [0.2, 0.5, 0.3]
    loads = np.outer(np.ones(len(pv_kw)), np.linspace(0.3, 2, 12))
    problem = replace(
        problem, net_kw=(1 - pv_kw)[:, None], non_solar_kw=loads, exemplar_net_kw=None
    )
    assert Exemplar().disaggregate(problem).pv_kw.sum() == pytest.approx(pv_kw.sum(), rel=0.01)


def test_k_medoids_finds_the_middle_of_each_group():
    points = np.array([0, 1, 2, 50, 51, 52.0])
    medoids = k_medoids(np.abs(points[:, None] - points), 2, np.random.default_rng(0))
    assert list(medoids) == [1, 4]


def test_the_proxy_slope_is_that_of_a_regression_with_dummies():
    rng, hours = np.random.default_rng(0), np.arange(240) % 24
    proxy, net = rng.random((2, 240))
    expected = np.linalg.lstsq(np.column_stack([proxy, np.eye(24)[hours]]), net)[0][0]
    assert proxy_slope(net, proxy, hours) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("start", "most"), [("2016-10-03", 0.029), ("2017-04-03", 0.05), ("2017-07-03", 0.12)]
)
def test_community_on_fontana(start, most):
    assert DisaggregationTask(start=start).evaluate(Community()).metrics["solar_mse"] < most


def test_community_on_ausgrid_and_no_pv_in_its_plain_loads(shared_data):
    folder = shared_data / "disaggregation" / "ausgrid_hourly"
    task = DisaggregationTask(
        str(folder / "readings.csv.gz"), None, -33.36, 151.43, "2013-05-01", 28, exclude=[158]
    )
    result = task.evaluate(Community())
    assert result.references["export_only"]["solar_mse"] == pytest.approx(0.0308, abs=1e-4)
    assert result.metrics["solar_mse"] < 0.0308
    plain = replace(task, readings=str(folder / "load_only_sampled.csv.gz"), exclude=None)
    assert not shows_pv(plain.problem_for(None)).any()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Hmm(strings=3), "strings"),
        (lambda: Hmm(adjustment="best"), "adjustment"),
        (lambda: Hmm(starts_kw=[]), "starts_kw"),
        (lambda: Mhmm(integration="laplace"), "integration"),
        (lambda: DisaggregationTask().evaluate(Exemplar()), "task.exemplars"),
        (lambda: DisaggregationTask(exemplars=[1]).evaluate(Exemplar()), "task.non_solar"),
        (lambda: DisaggregationTask().evaluate(Hmm(adjustment="known")), "task.exemplars"),
        (lambda: DisaggregationTask().evaluate(ConsumerMixture()), "task.non_solar"),
        (lambda: DisaggregationTask().evaluate(SossanC(1)), "fewer than two readings"),
    ],
)
def test_bad_settings_are_explained(make, message):
    with pytest.raises(SettingError, match=message):
        make()

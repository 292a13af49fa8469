"""PV that a battery or cooling hides from the meter."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from feedergym.agents.disaggregation.community import Community
from feedergym.agents.disaggregation.cooling import hidden_pv_kw
from feedergym.agents.disaggregation.hmm import Hmm
from feedergym.agents.disaggregation.published import SunDance
from feedergym.envs.disaggregation import DisaggregationTask, Simulation


def with_battery(net_kw, capacity_kwh, limit_kw=5.0):
    """Hourly readings behind a battery that serves its own home."""
    metered_kw, stored_kwh = net_kw.copy(), 0.0
    for row, kw in enumerate(net_kw):
        charge_kw = np.clip(
            -kw, -min(limit_kw, stored_kwh), min(limit_kw, capacity_kwh - stored_kwh)
        )
        stored_kwh += charge_kw
        metered_kw[row] += charge_kw
    return metered_kw


@pytest.fixture(scope="module")
def task():
    return DisaggregationTask(homes="simulated", simulation=Simulation(10, 4, 0, 60, 3), days=21)


@pytest.mark.parametrize("noise_kw", [0, 0.03])
def test_held_meters_are_found_and_empty_houses_are_not(task, noise_kw):
    problem, rng = task.problem_for(None), np.random.default_rng(0)
    net_kw = problem.net_kw.copy()
    for home, capacity_kwh in enumerate([5, 13.5, 500]):
        net_kw[:, home] = with_battery(net_kw[:, home], capacity_kwh)
    net_kw[:, 3] = net_kw[:, 3].clip(0)  # An export limit.
    net_kw[:, :4] += noise_kw * rng.normal(size=(len(net_kw), 4))
    net_kw[:, 10], net_kw[:, 11] = 0, 0.05 * net_kw[:, 11]
    net_kw[:, 12] = 0.04 + 3 * (problem.times.hour == 3)  # A water heater in an empty house.
    assert np.flatnonzero(replace(problem, net_kw=net_kw).held.any(axis=0)).tolist() == [0, 1, 2, 3]


@pytest.mark.parametrize(
    ("method", "error"), [(Community(iterations=4), 0.15), (Hmm([5], 1), 0.35), (SunDance(), 0.2)]
)
def test_arrays_are_found_behind_batteries_that_fill(task, method, error):
    problem = task.problem_for(method)
    net_kw = problem.net_kw.copy()
    largest = np.argsort(net_kw.clip(max=0).sum(axis=0))[:3]
    for home in largest:
        net_kw[:, home] = with_battery(net_kw[:, home], 7)
    plain, behind = (
        method.disaggregate(each) for each in (problem, replace(problem, net_kw=net_kw))
    )
    for home in largest:
        assert behind.pv_kw[:, home].sum() == pytest.approx(plain.pv_kw[:, home].sum(), error)
        assert sum(behind.arrays[home].dc_kw) == pytest.approx(sum(plain.arrays[home].dc_kw), error)
    assert "battery is full" in behind.notes[-1]


def test_a_battery_that_never_fills_is_named_and_its_array_left_blank(task, tmp_path):
    problem = task.problem_for(None)
    table = pd.DataFrame(problem.net_kw, problem.times.rename("timestamp"), problem.customers)
    table["2"], table["11"] = with_battery(table["2"].to_numpy() + 0.6, 1000, 20), 0
    long = table.rename_axis(columns="customer_id").stack().rename("net_kw")
    long.to_csv(path := tmp_path / "meters.csv")
    own = DisaggregationTask(str(path), None, problem.latitude, problem.longitude)
    result = own.evaluate(Community(iterations=2))
    customers, notes = result.tables["customers"].set_index("customer_id"), " ".join(result.notes)
    assert list(customers.index[customers["battery"]]) == ["2"]
    assert list(customers.index[customers["dc_kw"].isna()]) == ["2"]
    assert "Customers 2 seem to have a battery" in notes
    assert "Customers 11 read about zero throughout" in notes
    assert "arrays of customers 2 cannot be estimated" in notes


def test_only_a_restless_home_among_like_neighbours_is_raised():
    def hidden_kw(sizes_kw, unrest_kw, cooling_kw=1.5):
        sizes_kw = np.array(sizes_kw)
        return hidden_pv_kw(sizes_kw, 0.6 * sizes_kw, np.full(len(sizes_kw), unrest_kw), cooling_kw)

    alike, varied = [2.5, 3.8, 3.9, 4, 4.1, 4.2, 4.6], [2.5, 2, 3, 4, 6, 8, 10]
    assert hidden_kw(alike, 1)[0] == pytest.approx(0.6 * 1.5, rel=0.2)
    assert hidden_kw(alike, 1)[-1] == 0
    assert hidden_kw(varied, 0)[0] < 0.05
    assert not hidden_kw(alike, 1, cooling_kw=0).any()


def test_allowing_for_cooling_helps_in_august():
    august = DisaggregationTask(start="2016-08-10", days=12)
    allowed, ignored = (august.evaluate(Community(cooling=flag)) for flag in (True, False))
    assert allowed.metrics["solar_mse"] < 0.8 * ignored.metrics["solar_mse"]
    assert "Cooling seems to hide" in " ".join(allowed.notes)

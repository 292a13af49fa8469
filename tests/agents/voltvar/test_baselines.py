"""The planners against enumeration and against the SOCP, and the order of the baselines."""

from dataclasses import replace

import numpy as np
import optimality
import pytest

from feedergym.agents.voltvar.baselines import MPC, Local, NoControl, Oracle, SlowMPC
from feedergym.agents.voltvar.planning import schedules
from feedergym.agents.voltvar.planning.volt_var_curve import curve
from feedergym.envs.voltvar.task import VoltVarTask


@pytest.fixture(scope="module")
def task():
    """Balanced IEEE 34, with one day for each split."""
    task = VoltVarTask(preset="ieee34", balanced=True)
    profiles = task.study.profiles
    days = {split: days[1:2] for split, days in profiles.days.items()}
    task.study = replace(task.study, profiles=replace(profiles, days=days))
    return task


def test_the_tap_search_finds_what_full_enumeration_does(task):
    found_usd, best_usd = optimality.tap_search_against_enumeration(task.study, 17, hours=2)
    assert best_usd - 1e-6 <= found_usd <= 1.002 * best_usd


@pytest.mark.parametrize("minute", [200, 750, 1200])
def test_the_inverter_search_is_within_half_a_percent_of_the_socp(task, minute):
    found_usd, bound_usd = optimality.inverter_search_against_socp(task.study, minute)
    assert found_usd == pytest.approx(bound_usd, rel=0.005)


def test_more_knowledge_costs_less(task):
    def cost(agent):
        agent.setup(task, 0)
        return task.evaluate(agent, "validation").metrics["total_cost"]

    none, local, slow, full, oracle = map(cost, (NoControl(), Local(), SlowMPC(), MPC(), Oracle()))
    assert oracle < full < slow < local < none
    assert full < cost(Local(taps="best_fixed")) < none


def test_the_curve_has_the_corners_of_ieee_1547_category_b():
    voltages = [0.9, 0.92, 0.95, 0.98, 1.02, 1.05, 1.08, 1.2]
    assert [curve(v) for v in voltages] == pytest.approx(
        [0.44, 0.44, 0.22, 0, 0, -0.22, -0.44, -0.44]
    )


def test_a_schedule_is_cached_by_its_inputs(task, tmp_path, monkeypatch):
    monkeypatch.setenv("FEEDERGYM_CACHE", str(tmp_path))
    first = schedules.predictive_taps(task.study, "test", 1)
    dearer = replace(task.study, constants=task.study.constants._replace(tap_step_usd=5.0))
    assert not np.array_equal(schedules.predictive_taps(dearer, "test", 1), first)
    for file in tmp_path.iterdir():
        file.write_bytes(b"damaged")
    np.testing.assert_array_equal(schedules.predictive_taps(task.study, "test", 1), first)
    monkeypatch.delattr(schedules, "receding_horizon")
    np.testing.assert_array_equal(schedules.predictive_taps(task.study, "test", 1), first)

"""The optimal replacement policy, against simulation and a plain recursion."""

from functools import cache

import numpy as np
import pytest

from feedergym.agents.maintenance.policies import OldestFirst, Optimal
from feedergym.envs.errors import SettingError
from feedergym.envs.maintenance import ageing
from feedergym.envs.maintenance.env import MaintenanceEnv, Planning
from feedergym.envs.maintenance.optimum.policy import optimal_action, unit_savings_usd
from feedergym.envs.maintenance.optimum.sites import (
    DEVIATIONS,
    log_survival,
    replacement_savings_usd,
)
from feedergym.envs.maintenance.replacement import ReplacementTask


def survival(age, heat, make):
    return float(np.exp(log_survival(*map(np.array, (age, heat, make)))))


def test_survival_is_that_of_drawn_lives():
    rng = np.random.default_rng(0)
    life = ageing.life_years(55.0, 1.0, -0.5, rng.normal(size=200_000))
    ages = ageing.draw_failure_age(0.0, life, rng)
    for age in (20, 50, 75):
        assert survival(age, 1.0, -0.5) == pytest.approx(np.mean(ages > age), abs=0.003)


def test_savings_are_those_of_a_plain_recursion():
    heat, failure_usd, years = 1.5, 10_000 + 500 * 12.5, 25
    weights = np.exp(-0.5 * DEVIATIONS**2)

    @cache
    def chance(age, make):
        return 1 - survival(age + 1, heat, make) / survival(age, heat, make)

    @cache
    def new(cost, left):
        return np.average([cost(left, 0, make) for make in DEVIATIONS], weights=weights)

    def keep(left, age, make):
        failing = failure_usd + new(least, left - 1)
        return chance(age, make) * failing + (1 - chance(age, make)) * least(
            left - 1, age + 1, make
        )

    @cache
    def least(left, age, make):
        return min(keep(left, age, make), 5000 + new(keep, left)) if left else 0.0

    savings_usd = replacement_savings_usd(Planning(years=years, budget_share=1))[0, 6, 5, 4]
    for age in (3, 25, 60):
        expected_usd = keep(years, age, 0.75) - 5000 - new(keep, years)
        assert savings_usd[age] == pytest.approx(expected_usd, abs=1)


@pytest.mark.parametrize("budget_share", [0.01, 0.05])
def test_five_numbers_capture_nearly_all_that_a_free_choice_of_units_saves(budget_share):
    env = MaintenanceEnv(years=40, budget_share=budget_share)
    observation, _ = env.reset(seed=0)
    taken_usd = possible_usd = cost_usd = 0
    for left in range(40, 0, -1):
        savings_usd, action = unit_savings_usd(env, left), optimal_action(env, observation)
        order = np.argsort(-env.records() @ action[1:])
        observation, *_, info = env.step(action)
        cost_usd += info["replacement_cost"] + info["failure_cost"]
        taken_usd += savings_usd[order[: info["replacements"]]].sum()
        possible_usd += np.sort(savings_usd.clip(0))[-env.planning.affordable_units :].sum()
    assert 0 < possible_usd - taken_usd < 0.003 * cost_usd


def scored(agent, **settings):
    task = ReplacementTask(**{"units": 600, "years": 30, "episodes": 3} | settings)
    agent.setup(task, 0)
    return task.evaluate(agent, "test")


def test_every_policy_is_told_its_distance_from_optimal():
    best, by_age = scored(Optimal()), scored(OldestFirst(0.4, 0.3, 1))
    assert best.metrics == by_age.references["optimal"]
    ratio = by_age.metrics["total_cost"] / best.metrics["total_cost"]
    assert by_age.metrics["above_optimal_pct"] == pytest.approx(100 * (ratio - 1))
    assert by_age.metrics["above_optimal_pct"] > by_age.metrics["above_optimal_error_pct"] > 0


@pytest.mark.parametrize(
    "settings",
    [{"budget_share": 0}, {"emergency_usd": 5000, "outage_usd_per_customer": 0}, {"units": 1}],
)
def test_optimal_waits_when_it_cannot_gain(settings):
    result = scored(Optimal(), **settings)
    assert result.metrics == result.references["run_to_failure"]


def test_optimal_sees_no_frailty_and_needs_its_fleet():
    agent, env = Optimal(), MaintenanceEnv(units=600, years=30)
    agent.setup(ReplacementTask(), 0)
    observation, _ = env.reset(seed=0)
    with pytest.raises(SettingError, match="begin_episode"):
        agent.act(observation)
    agent.begin_episode(env)
    action = agent.act(observation)
    env.load_state_dict(env.state_dict() | {"frailty": np.zeros(600)})
    assert agent.act(observation).tolist() == action.tolist()

"""The schedulers of a cascade, as shares of perfect foresight."""

import json
from dataclasses import dataclass

import numpy as np
import pytest

from feedergym.agents.hydro.schedulers import Milp, Rolling, Rule
from feedergym.envs.hydro.synthetic import synthetic_prices
from feedergym.envs.hydro.task import HydroTask


@pytest.fixture(scope="module")
def task():
    return HydroTask()


@pytest.mark.parametrize("agent", [Rule(), Rolling(replan_days=7)], ids=["rule", "rolling"])
def test_a_scheduler_without_foresight_comes_near_it(task, agent):
    metrics = task.evaluate(agent, "test").metrics
    assert 0.9 < metrics["foresight_share"] < 1
    assert metrics["penalty_usd"] < 0.01 * metrics["revenue_usd"]


def test_a_coarse_plan_reports_its_gap_and_earns_less(task):
    result = task.evaluate(Milp(step_days=28, day_groups=1, head_passes=0, refine=False), "test")
    assert 0 <= result.metrics["mip_gap"] <= 0.005
    assert 0.9 < result.metrics["foresight_share"] < 1
    assert result.tables["plan_blocks"].query("powerhouse == 'portal'")["hours"].sum() == 8760
    assert "synthetic" in result.figures["schedule"]().get_suptitle()


def random_cascade(rng):
    """Two to four nodes, each sending water to any below it, with minimums that a year can meet."""
    names = [f"n{i}" for i in range(rng.integers(2, 5))]
    parts = {
        kind: {} for kind in ("reservoirs", "junctions", "powerhouses", "tunnels", "spillways")
    }
    for i, name in enumerate(names):
        inflow = rng.uniform(80e3, 250e3) * (0.1 if i else 1)
        if i == 0 or rng.random() < 0.6:
            full = rng.choice([4e3, 30e3, 150e3]) if i else rng.uniform(80e3, 200e3)
            least = {"10-01": 0.1 * full, "06-15": rng.choice([0.1, 0.4]) * full}
            pool = {"max_af": full, "initial_af": rng.uniform(0.5, 0.8) * full, "min_af": least}
            level = {0: -rng.uniform(0, 100), full: 0}
            parts["reservoirs"][name] = pool | {"inflow_af": inflow, "level_ft": level}
        else:
            parts["junctions"][name] = {"inflow_af": inflow}
        below = [*names[i + 1 :], "outlet"]
        river = {"from": name, "to": below[0], "min_cfs": rng.choice([0, 10, 40])}
        parts["spillways"][f"{name}_river"] = river
        if i == 0 or rng.random() < 0.8:
            size = {"head_ft": rng.uniform(200, 1200), "max_cfs": rng.uniform(200, 1500)}
            ends = {"from": name, "to": below[rng.random() < 0.3 and len(below) > 1]}
            parts["powerhouses"][f"{name}_plant"] = ends | size | {"units": rng.integers(1, 4)}
        if rng.random() < 0.3:
            parts["tunnels"][f"{name}_canal"] = {"from": name, "to": below[-1], "max_cfs": 300}
    efficiency = [0.9, {0.3: 0.8, 0.8: 0.91, 1: 0.89}][rng.integers(2)]
    return parts | {"turbines": {"efficiency": efficiency, "regulation_share": 0.2}}


@dataclass
class Steady:
    action: float
    control: str = "releases"

    @property
    def env_options(self):
        return {"control": self.control}

    def begin_episode(self, env):
        self.size = env.action_space.shape

    def act(self, observation):
        return np.full(self.size, self.action)


def task_on(cascade, folder, prices=None):
    class Priced(HydroTask):
        def price_years(self, water_year):
            return ([prices(year) for year in range(3)], []) if prices else super().price_years(0)

    (folder / "cascade.yaml").write_text(json.dumps(cascade, default=float))
    return Priced(cascade=str(folder / "cascade.yaml"))


@pytest.mark.parametrize("seed", [0, 6, 7, 20])
def test_no_policy_beats_foresight_on_a_random_cascade_and_the_rule_is_sound(seed, tmp_path):
    rng = np.random.default_rng(seed)
    cascade, level, jumps = random_cascade(rng), rng.choice([0.3, 1, 8]), rng.choice([0, 0.6])
    task = task_on(
        cascade,
        tmp_path,
        lambda year: synthetic_prices(year) * level * rng.lognormal(0, jumps, (366, 1, 1)),
    )
    finer = Milp(step_days=1, blocks=8, gap=1, refine=False)
    rivals = Rule(), finer, Steady(1), Steady(0, "links"), Steady(0.3, "pace")
    rule, *others = (task.evaluate(agent, "test").metrics for agent in rivals)
    assert rule["foresight_gap"] < 0.01
    assert 0.99 < max(one["foresight_share"] for one in others) <= 1 + rule["foresight_gap"]
    assert 0.75 < rule["foresight_share"] < 1
    assert rule["penalty_usd"] < 0.005 * rule["revenue_usd"]


@pytest.mark.parametrize("hard", [False, True])
@pytest.mark.parametrize("level", [1, 10, 60])
def test_emptying_the_lake_pays_at_no_price(level, hard, tmp_path):
    lake = {"max_af": 2e5, "initial_af": 1.2e5, "inflow_af": 1e4}
    cascade = {
        "reservoirs": {"lake": lake | ({"min_af": 1e5, "end_af": 0, "hard": True} if hard else {})},
        "powerhouses": {"plant": {"from": "lake", "to": "outlet", "head_ft": 600, "max_cfs": 9000}},
        "spillways": {"river": {"from": "lake", "to": "outlet"}},
    }
    prices = np.zeros((366, 24, 4))
    prices[-1, :, 0] = 100 * level  # the last day is when a shortfall is fined least
    env = task_on(cascade, tmp_path, lambda _: prices).make_env("test", control="links")
    env.reset(seed=0)
    spare_cfs = (1.3e5 - (1e5 if hard else 1.2e5)) / (86_400 / 43_560)
    for _ in range(364):
        env.step(env.action_for(np.array([0, max(spare_cfs - 3000, 0) / 364])))
    state, rewards = env.state_dict(), []
    for cfs in (3000, 9000):
        env.load_state_dict(state)
        rewards.append(env.step(env.action_for(np.array([cfs, 0])))[1])
    assert rewards[1] <= rewards[0] + 1 > 1000


def test_the_rule_feeds_the_minimum_flow_below_an_afterbay(tmp_path):
    def link(source, target, **fields):
        return {"from": source, "to": target, **fields}

    cascade = {
        "reservoirs": {
            "lake": {"max_af": 12e4, "min_af": 2e4, "initial_af": 8e4, "inflow_af": 25e4},
            "afterbay": {"max_af": 4000, "min_af": 1000, "initial_af": 3000, "inflow_af": 3e4},
        },
        "powerhouses": {
            "top": link("lake", "afterbay", head_ft=600, max_cfs=900),
            "bottom": link("afterbay", "outlet", head_ft=250, max_cfs=1000),
        },
        "spillways": {
            "creek": link("lake", "afterbay", min_cfs=20),
            "river": link("afterbay", "outlet", min_cfs=60),
        },
    }
    metrics = task_on(cascade, tmp_path).evaluate(Rule(), "test").metrics
    assert metrics["penalty_usd"] < 0.001 * metrics["revenue_usd"]
    assert metrics["foresight_share"] > 0.88

"""The agents of the field tasks: what they may see, that they learn, and that they resume."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
import torch
from scipy.optimize import minimize

from feedergym.agents.voltvar.baselines import Local, Oracle
from feedergym.agents.voltvar.controls import ControlSettings
from feedergym.agents.voltvar.feeder_ppo import FeederPPO
from feedergym.agents.voltvar.forecast_mpc import ForecastMPC
from feedergym.agents.voltvar.linear import Linear
from feedergym.agents.voltvar.mappo import MAPPO
from feedergym.agents.voltvar.planning.batteries import Blocks, plan_batteries
from feedergym.agents.voltvar.planning.newton import minimise
from feedergym.envs.errors import SettingError
from feedergym.envs.voltvar.model import Model
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import check_agent

BRIEF = {"rounds": 2, "steps_per_round": 130, "lanes": 2, "rollout_steps": 2, "epochs": 1}


@pytest.fixture(scope="module")
def task():
    return VoltVarTask(preset="ieee34_field", scored_days=1)


@pytest.fixture(scope="module")
def storage():
    return VoltVarTask(preset="ieee34_field", scored_days=1, battery_sites={"840": 60, "822": 30})


def cost(task, agent, rounds=0):
    agent.setup(task, 0)
    for _ in range(rounds):
        agent.train_round()
    return task.metrics_of(agent, "validation")["total_cost"]


def test_newtons_method_finds_what_a_general_solver_does():
    rng = np.random.default_rng(0)
    root, gradient, rows, z = (rng.normal(size=shape) for shape in ((4, 4), 4, (9, 4), 9))
    hessian, limits = root @ root.T + np.eye(4), np.tile([[-0.3], [0.2], [2.0], [0.05]], 9)

    def usd(x):
        beyond = abs(z + rows @ x - (z + rows @ x).clip(-0.3, 0.2))
        penalties = 2 * np.where(beyond < 0.05, beyond**2 / 0.1, beyond - 0.025)
        return x @ hessian @ x / 2 + gradient @ x + penalties.sum()

    best = minimize(usd, np.zeros(4), tol=1e-12).fun
    assert usd(minimise(hessian, gradient, rows, z.copy(), limits)) == pytest.approx(best, abs=1e-6)


def test_the_oracle_is_steady_under_rounding(task):
    costs = [cost(replace(task, tolerance_pu=x), Oracle(horizon_minutes=1)) for x in (1e-6, 2e-7)]
    assert costs[0] == pytest.approx(costs[1], rel=0.003)


def test_forecast_mpc_needs_only_observations_and_lies_between_local_and_the_oracle(task):
    agent, env = ForecastMPC(), task.make_env("validation")
    agent.setup(task, 0)
    observation, cost_usd = env.reset(seed=0)[0], 0.0
    for _ in range(1440):
        observation, reward, *_ = env.step(agent.act(observation))
        cost_usd -= reward
    true = Model(env).conditions(1439)
    assert agent._estimator.state[0] == pytest.approx(true.source_pu[0], abs=0.003)
    assert cost(task, Oracle(horizon_minutes=1, wear_weight=0.1)) < cost_usd < cost(task, Local())


def test_the_battery_program_equals_enumeration():
    battery = {"rated_kw": 10, "capacity_kwh": 20, "reserve_share": 0, "standing_kw": 0}
    battery |= {"charge_efficiency": 1, "discharge_efficiency": 1}
    task = VoltVarTask(preset="ieee34_field", scored_days=1, battery_sites={"840": battery})
    model, minutes = Model(task.study, "validation"), np.arange(3, 24, 3) * 60
    blocks = Blocks(minutes[:, None], 60, np.zeros(0), np.zeros(0))
    _, found_usd = plan_batteries(model, blocks, np.array([10.0]), 35.0, rounds=0)
    prices = model.prices_usd_per_mwh(minutes) / 1000
    plans = np.array(list(product((-10, 0, 10), repeat=len(minutes))))
    plans = plans[(abs(plans.cumsum(axis=1)) <= 10).all(axis=1)]
    every_usd = plans @ prices + 0.004 * abs(plans).sum(axis=1) - 0.035 * plans.sum(axis=1)
    assert found_usd == pytest.approx(every_usd.min(), abs=1e-9)


def test_with_batteries_more_knowledge_costs_less(storage):
    agents = Oracle(horizon_minutes=1, wear_weight=0.1), ForecastMPC(), Local()
    oracle, forecast, local = (cost(storage, agent) for agent in agents)
    assert oracle < forecast < local


def test_linear_learns(task):
    assert cost(task, Linear(rounds=12, pairs=12), rounds=12) < 0.5 * cost(task, Linear())


def test_the_safe_start_begins_far_cheaper(task):
    plain, safe = (
        FeederPPO(controls=ControlSettings(safe_start=x, taps="aims")) for x in (False, True)
    )
    assert cost(task, safe) < 0.25 * cost(task, plain)


@pytest.mark.parametrize(
    "agent",
    [
        Linear(rounds=2, pairs=1),
        FeederPPO(**BRIEF),
        FeederPPO(**BRIEF, lstm_size=4),
        MAPPO(**BRIEF),
    ],
    ids=["linear", "ppo", "ppo with an LSTM", "mappo"],
)
def test_it_repeats_and_resumes_exactly(agent, storage):
    check_agent(agent, storage)


def test_no_mappo_policy_sees_anothers_readings(storage):
    agent = MAPPO(**BRIEF)
    agent.setup(storage, 0)
    agent.train_round()
    for policy in agent.policies.values():  # so that every reading that can matter does
        for weights in policy.actor.parameters():
            torch.nn.init.normal_(weights, std=0.05)
    env = storage.make_env("validation")
    observation, graph = env.reset(seed=0)[0], env.graph

    def actions(seen):
        agent.begin_episode(env)
        return agent.act(seen)["inverters"]

    usual = actions(observation)
    for place, entry in enumerate(env.observation_entries):
        if graph.entry_bus[place] >= 0:
            changed = (
                actions(observation + 0.3 * np.eye(len(observation), dtype="f4")[place]) != usual
            )
            assert set(graph.inverter_bus[changed]) <= {graph.entry_bus[place]}, entry.name
            assert changed.any() or entry.name != "voltage/822.1"


@pytest.mark.parametrize(("kind", "name"), [(Local, "capacitor_pu"), (ControlSettings, "relay_pu")])
@pytest.mark.parametrize("limits", [[1.05, 1.0], [1.0]])
def test_a_range_of_voltages_must_rise(kind, name, limits):
    with pytest.raises(SettingError, match=f"{name} must be a lower and a higher"):
        kind(**{name: limits})

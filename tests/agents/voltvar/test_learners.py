"""The agents as the runner builds them."""

from dataclasses import replace

import numpy as np
import pytest

from feedergym.envs.grid import balanced_equivalent, load_feeder
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments.config.catalogue import Catalogue
from feedergym.experiments.config.settings import TARGET, build, find_class, merged

SMALL = {"hidden": [16], "batch_size": 16, "random_steps": 4}


def make(name, task, **changes):
    values = merged(Catalogue().values("agent", name), changes)
    agent = build(find_class(values[TARGET], "agent"), values)
    agent.setup(task, seed=0)
    return agent


def test_two_timescale_learns_to_quarter_the_cost_of_no_control():
    task = VoltVarTask(preset="ieee34", balanced=True, scored_days=2)
    agent = make("two_timescale", task, rounds=3, fast={"updates_per_step": 0.2})
    for _ in range(agent.rounds):
        agent.train_round()
    evaluation = task.evaluate(agent, "test")
    assert evaluation.metrics["total_cost"] < evaluation.references["no_control"]["total_cost"] / 4


@pytest.mark.parametrize("name", ["two_timescale_paper", "two_timescale_no_lstm", "separate"])
def test_each_variant_trains_both_timescales(name):
    task = VoltVarTask(preset="ieee34", balanced=True)
    agent = make(name, task, hours_per_round=7, lanes=1, fast=SMALL, slow=SMALL)
    scalars = agent.train_round()
    assert np.isfinite([scalars["loss/tap_q"], scalars["loss/inverter_critic"]]).all()
    assert scalars["steps"] == 420


@pytest.mark.parametrize("name", ["local", "fixed_taps", "mpc", "oracle", "two_timescale", "ddpg"])
def test_a_feeder_without_regulators_or_capacitors_can_be_run(name):
    whole = balanced_equivalent(load_feeder("ieee34"))
    fixed = tuple(replace(unit, ratio=1.0) for unit in whole.regulators)
    bare = replace(whole, regulators=(), capacitors=(), transformers=whole.transformers + fixed)
    task = VoltVarTask(feeder=bare, load_scale=0.5, scored_days=1, pv_site_count=1)
    learns = name in ("two_timescale", "ddpg")
    agent = make(name, task, **({"hours_per_round": 2, "fast": SMALL} if learns else {}))
    if learns:
        assert "loss/inverter_critic" in agent.train_round()
    metrics = task.evaluate(agent, "validation").metrics
    assert metrics["switching_cost"] == metrics["failed_minutes"] == 0
    assert metrics["loss_cost"] > 0
    assert task.provenance().source.startswith("balanced ieee34")

"""The agents as the runner builds them."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from gymnasium.wrappers.vector import TransformReward

from feedergym.agents.voltvar.state_vectors import State
from feedergym.envs.errors import SettingError
from feedergym.envs.grid import balanced_equivalent, load_feeder
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import check_agent
from feedergym.experiments.config.catalogue import Catalogue
from feedergym.experiments.config.settings import TARGET, build, find_class, merged

SMALL = {"hidden": [16], "batch_size": 16, "random_steps": 4}


def configured(name, **changes):
    values = merged(Catalogue().values("agent", name), changes)
    return build(find_class(values[TARGET], "agent"), values)


def make(name, task, **changes):
    agent = configured(name, **changes)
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


def spy(learner, method):
    """The arguments of each call, which is then not made."""
    calls = []
    setattr(learner, method, lambda *arguments: calls.append(arguments) or {})
    return calls


@pytest.mark.parametrize("name", ["ddpg", "two_timescale"])
@pytest.mark.parametrize("wrapped_by", ["task", "user"])
def test_what_a_reward_wrapper_returns_is_what_is_learnt_from(name, wrapped_by):
    given = []

    def wrap(envs):
        return TransformReward(envs, lambda reward: given.append(0.01 * reward - 1) or given[-1])

    class Wrapped(VoltVarTask):
        def make_vec(self, *arguments, **options):
            return wrap(super().make_vec(*arguments, **options))

    def trained(kind, wrapper):
        changes = {"taps": "deadband"} if name == "ddpg" else {}
        task = kind(preset="ieee34", balanced=True)
        agent = make(name, task, lanes=2, hours_per_round=3, **changes)
        agent.envs = wrapper(agent.envs)
        minutes = spy(agent.ddpg, "learn")
        hours = spy(agent.masac, "remember") if name == "two_timescale" else []
        scalars = agent.train_round()
        return scalars, np.array([x[2] for x in minutes]), np.array([x[1] for x in hours])

    dollars, own_usd, hours_usd = trained(VoltVarTask, lambda envs: envs)
    assert min(dollars["cost/wear"], dollars["cost/switching"]) > 0
    left_usd = dollars["cost/total"] - dollars["cost/wear"] - dollars["cost/switching"]
    assert -own_usd.sum() == pytest.approx(left_usd)

    ways = {"task": (Wrapped, lambda envs: envs), "user": (VoltVarTask, wrap)}
    scalars, own, hours = trained(*ways[wrapped_by])
    assert scalars == dollars
    np.testing.assert_array_equal(own, given)
    np.testing.assert_allclose(own[1:60], 0.01 * own_usd[1:60] - 1)
    np.testing.assert_allclose(hours, 0.01 * hours_usd - 60)


@pytest.mark.parametrize("tap_minutes", [1, 40, 180])
def test_a_tap_decision_is_credited_with_its_own_interval(tap_minutes):
    task = VoltVarTask(preset="ieee34", balanced=True, tap_minutes=tap_minutes)
    agent = make("two_timescale", task, lanes=2, hours_per_round=2, switching_weight=1.0)
    minutes, intervals = spy(agent.ddpg, "learn"), spy(agent.masac, "remember")
    for _ in range(3):
        agent.train_round()
    assert len(intervals) == 360 // tap_minutes - 1
    held = task.study.initial_taps
    for number, (taps, rewards, (_, _, actions), _) in enumerate(intervals):
        own = minutes[number * tap_minutes :][:tap_minutes]
        switching_usd, held = 0.1 * abs(taps - held).sum(axis=1), taps
        np.testing.assert_allclose(rewards, sum(minute[2] for minute in own) - switching_usd)
        last = [minute[1] for minute in own[(tap_minutes - 1) // 15 * 15 :]]
        np.testing.assert_allclose(actions[:, -1], np.mean(last, axis=0), atol=1e-6)


class Dropping(torch.nn.Sequential):
    def __init__(self, spec, width):
        layers = torch.nn.Linear(spec.inputs, width), torch.nn.BatchNorm1d(width)
        super().__init__(*layers, torch.nn.Dropout(), torch.nn.Linear(width, spec.outputs))


def test_every_network_can_be_swapped_and_all_the_options_resume_exactly():
    own = {TARGET: f"{__name__}.Dropping", "width": 5}
    shared = {**SMALL, "normalise_states": True, "curvature_terms": 2}
    shared |= {"actor": own, "critic": own, "encoder": own}
    fast = {"discount": 0.5, "return_steps": 3, "store_every": 7, "updates_per_step": 0.07}
    changes = {"lanes": 2, "hours_per_round": 1, "voltages": "own", "tap_voltages": "zones"}
    changes |= {"twins": 2, "carried_share": 0.5}
    changes["fast"] = {**shared, **fast, "smoothing": 0.5, "backlash": 0.01}
    changes["slow"] = {**shared, "largest_move": 2, "updates_per_step": 1, "random_steps": 2}
    task = VoltVarTask(preset="ieee34_field", tap_minutes=18)
    check_agent(configured("two_timescale", **changes), task)

    agent = make("two_timescale", task, **changes)
    parts = [*agent.ddpg.networks.modules(), *agent.masac.networks.modules()]
    firsts = [(part[0], part[0].weight.clone()) for part in parts if isinstance(part, Dropping)]
    agent.train_round()
    assert [torch.equal(layer.weight, before) for layer, before in firsts] == [False] * 8


@pytest.mark.parametrize(
    "scenario", [{"preset": "ieee34_field", "blind": True}, {"preset": "ieee123_storage"}]
)
def test_blind_meters_and_batteries_can_be_learnt_on(scenario):
    task = VoltVarTask(**scenario, scored_days=1)
    small = {**SMALL, "normalise_states": True}
    changes = {"voltages": "own", "tap_voltages": "all", "fast": small, "slow": small}
    agent = make("two_timescale", task, lanes=2, hours_per_round=3, **changes)
    scalars = agent.train_round()
    assert np.isfinite([scalars["loss/tap_q"], scalars["loss/inverter_critic"]]).all()
    assert {f"cost/{x.removesuffix('_cost')}" for x in task.study.cost_terms} <= scalars.keys()
    assert np.isfinite(task.evaluate(agent, "validation").metrics["total_cost"])


def test_a_device_that_cannot_be_used_is_named():
    with pytest.raises(SettingError, match="device 'abacus'"):
        make("ddpg", VoltVarTask(preset="ieee34", balanced=True), taps="hold", device="abacus")


def test_twins_share_their_days_and_carried_taps_are_not_learnt_as_choices():
    class ShortDays(VoltVarTask):
        def make_vec(self, *arguments, **options):
            return super().make_vec(*arguments, **options, max_episode_steps=90)

    changes = {"twins": 2, "carried_share": 0.5, "slow": {"largest_move": 1}}
    task = ShortDays(preset="ieee34", balanced=True)
    agent = make("two_timescale", task, lanes=16, hours_per_round=1, **changes)
    decisions = spy(agent.masac, "remember")
    agent.train_round()
    agent.train_round()  # which ends half an hour into the second episode
    carried = ~agent.hour.chosen
    assert 0 < carried.sum() < 16
    simulation = agent.envs.unwrapped.simulation
    np.testing.assert_array_equal(simulation.taps[carried], decisions[1][0][carried])
    np.testing.assert_array_equal(simulation.days[::2], simulation.days[1::2])
    np.testing.assert_array_equal(carried[::2], carried[1::2])
    assert len(set(simulation.days)) > 2
    agent.train_round()
    assert [len(decision[0]) for decision in decisions] == [16, 16, 16 - carried.sum(), 16]


def test_a_zone_is_one_phase_between_regulators():
    study = VoltVarTask(preset="ieee34_field").study
    names = [entry.name for entry in study.observation_entries]
    observation = np.random.default_rng(0).uniform(-1, 1, len(names)).astype(np.float32)
    readings = dict(zip(names, observation, strict=True))
    # From the feeder's one-line diagram.
    zones = ["800"], ["814r", "822", "826", "830"], ["852r", "838", "840", "848", "860", "890"]
    expected = [
        end(readings[name] for bus in zone if (name := f"voltage/{bus}.{phase}") in readings)
        for end in (min, max)
        for zone in zones
        for phase in (1, 2, 3)
    ]
    state = State(study, ["zone_voltage"])(observation[None])[0]
    np.testing.assert_allclose(state, 2 * np.tanh(np.array(expected) / 2), atol=1e-6)

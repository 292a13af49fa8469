"""Whatever an agent holds comes back, as the same type and with the same connections."""

import abc
import collections
import copy
import dataclasses
import datetime
import decimal
import enum
import fractions
import functools
import inspect
import io
import itertools
import logging
import pathlib
import queue
import random
import re
import threading
import types

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
import torch
from gymnasium.wrappers.utils import RunningMeanStd
from sklearn.ensemble import RandomForestRegressor
from torch import nn

from feedergym.envs.errors import RunError
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments.storage.state import AgentState

TASK = VoltVarTask(preset="ieee34", balanced=True, scored_days=1)
Step = collections.namedtuple("Transition", "state reward")
Phase = enum.Enum("Phase", "EXPLORE EXPLOIT", module=__name__)
VISITS = {}


@dataclasses.dataclass(frozen=True, slots=True)
class Record:
    reward: float
    path: pathlib.Path


@dataclasses.dataclass
class Holder:
    gain: float = 1.0


def through_a_file(state):
    torch.save(state, file := io.BytesIO())
    return torch.load(io.BytesIO(file.getvalue()), weights_only=True), len(file.getvalue())


def reloaded(setup, train, kind=Holder, for_acting=False, refit=False, **settings):
    """A trained agent, and a fresh one that has loaded its checkpoint."""
    live, fresh = kind(), kind(**settings)
    setup(live)
    state = AgentState(live, TASK)
    train(live)
    stored, _ = through_a_file(state.capture(for_acting))
    setup(fresh)
    AgentState(fresh, TASK).restore(stored, refit)
    return live, fresh


def nothing(agent):
    pass


VALUES = [
    collections.deque([Step(np.arange(3), 1.5)], maxlen=4),
    collections.defaultdict(list, {(1, 2): [3], np.int64(4): [], Phase.EXPLORE: []}),
    collections.Counter("aab"),
    collections.OrderedDict(b=1, a=2),
    {"kind": "same", "as": 1},
    Record(2.0, pathlib.Path("a/b")),
    types.SimpleNamespace(a=slice(1, None), b=range(3), c=1j, d=b"", e=bytearray(b"\xff")),
    [{1, 2}, frozenset([(3,)]), (), 2**200, float("nan"), ...],
    [np.float32(1.5), np.bool_(True), np.str_("é"), np.dtype("f4"), np.float64, np.tanh],
    [np.array(["a", "bc"]), np.array([None, [1]], object), np.zeros((0, 3)), np.array(2)],
    [np.array(["2020-01-01"], "M8[D]"), np.ones(200, [("a", "f4", 2), ("b", "?")])],
    [np.ma.masked_less([1, 5], 2), np.arange(900.0).reshape(30, 30).T],
    [torch.ones(2, dtype=torch.bfloat16), torch.tensor(True), torch.eye(2).to_sparse()],
    [torch.float16, torch.device("cpu"), torch.Size([2]), torch.relu, nn.functional.gelu],
    [datetime.datetime(2020, 1, 2, tzinfo=datetime.UTC), datetime.timedelta(3), re.compile("a+")],
    [decimal.Decimal("1.1"), fractions.Fraction(1, 3), itertools.count(5)],
    pd.DataFrame({"a": [1.0, 2], "b": ["x", "y"]}, pd.date_range("2020", periods=2, tz="UTC")),
    [pd.Series([1, 2], dtype="category"), pd.Timestamp("2020-01-01"), scipy.sparse.eye(2).tocsr()],
    gym.spaces.Dict(a=gym.spaces.Box(0, 1, (2,)), b=gym.spaces.Discrete(3)),
    nn.Sequential(nn.Linear(2, 3), nn.BatchNorm1d(3)),
]


@pytest.mark.parametrize("value", VALUES, ids=range(len(VALUES)))
@pytest.mark.parametrize("name", ["public", "_private"])
def test_what_training_makes_comes_back_as_it_was(value, name):
    _, fresh = reloaded(nothing, lambda agent: setattr(agent, name, value))
    assert type(getattr(fresh, name)) is type(value)
    assert repr(getattr(fresh, name)) == repr(value)


def test_what_setup_made_is_restored_in_place_and_what_training_shared_stays_shared():
    def setup(agent):
        agent.table = np.zeros((3, 2))
        agent.first, agent.row, agent.gone = agent.table[0], agent.table[0], 1
        agent.best = agent.table
        agent.statistics, agent.waiting = RunningMeanStd(), queue.Queue()
        agent.lock, agent.log = threading.Lock(), logging.getLogger("mine")

    def train(agent):
        agent.table += np.arange(6).reshape(3, 2)
        agent.row, agent.best, agent.gain = agent.table[2], -agent.table, 0.5
        agent.statistics.update(np.array([1.0, 3.0]))
        agent.waiting.put(7)
        agent.ring = [agent.table]
        agent.ring.append(agent.ring)
        del agent.gone

    live, fresh = reloaded(setup, train)
    assert vars(fresh).keys() == vars(live).keys()
    assert (fresh.table.tolist(), fresh.row.tolist()) == ([[0, 1], [2, 3], [4, 5]], [4, 5])
    assert (fresh.best[2, 1], fresh.gain, fresh.waiting.get_nowait()) == (-5, 0.5, 7)
    assert fresh.statistics.mean == live.statistics.mean
    assert np.shares_memory(fresh.first, fresh.table)
    assert fresh.ring[0] is fresh.table
    assert fresh.ring[1] is fresh.ring


def test_a_module_with_its_optimiser_schedule_and_generators_goes_on_exactly():
    @dataclasses.dataclass(eq=False)
    class Network(nn.Module):
        def __post_init__(self):
            nn.Module.__init__(self)

    def setup(agent):
        agent.layers = nn.ModuleList([nn.LazyLinear(3), nn.LSTM(3, 2)])
        agent.layers.temperature = 1.0
        agent.layers[0](torch.ones(1, 2))
        agent.adam = torch.optim.Adam(agent.parameters(), 0.1, fused=True)
        agent.schedule = torch.optim.lr_scheduler.LambdaLR(agent.adam, lambda step: 0.9**step)
        agent.rngs = [np.random.default_rng(1), random.Random(2), torch.Generator()]

    def train(agent):
        numpy, python, generator = agent.rngs
        inputs = (
            torch.rand(4, 2, generator=generator) * numpy.spawn(1)[0].random() + python.random()
        )
        loss = agent.layers[1](agent.layers[0](inputs))[0].sum() * agent.layers.temperature
        loss.backward()  # the gradients add up
        agent.adam.step()
        agent.schedule.step()
        agent.layers.temperature *= 0.5
        agent.target = copy.deepcopy(agent.layers)
        return loss.item(), numpy.random()

    live, fresh = reloaded(setup, train, Network)
    inputs = torch.ones(1, 3)
    assert torch.equal(live.target[1](inputs)[0], fresh.target[1](inputs)[0])
    assert [train(fresh) for _ in range(3)] == [train(live) for _ in range(3)]


class Functional(Holder):
    calls = 0

    def setup(self):
        total = 0

        def add(amount):
            nonlocal total
            total += amount
            return total

        self.add, self.choose = add, self.explore

    def explore(self):
        return "explore"

    def exploit(self):
        return "exploit"

    def train(self):
        weights = np.full(2, self.add(3))
        self.policy, self.choose = (lambda x, shift=1: weights @ x + shift), self.exploit
        self.doubled = functools.partial(np.multiply, weights)
        self.forest = RandomForestRegressor(2, random_state=0).fit([[0], [1], [2]], [0, 1, 4])
        Functional.calls += 1
        VISITS["day"] = 4


def test_closures_methods_models_and_the_variables_of_its_class_and_module_come_back():
    def setup(agent):
        Functional.calls = 0
        VISITS.clear()
        agent.setup()

    live, fresh = reloaded(setup, Functional.train, Functional)
    assert (fresh.add(1), fresh.policy(np.ones(2)), fresh.choose()) == (4, 7, "exploit")
    assert fresh.choose.__self__ is fresh
    assert fresh.doubled(2).tolist() == [6, 6]
    assert fresh.forest.predict([[2]]) == live.forest.predict([[2]])
    assert (Functional.calls, VISITS) == (1, {"day": 4})


@pytest.mark.parametrize("for_acting", [False, True])
def test_wrapped_environments_go_on_exactly(for_acting):
    def setup(agent):
        wrappers = gym.wrappers.vector
        lanes = wrappers.RecordEpisodeStatistics(TASK.make_vec(2, view="taps"))
        agent.lanes = wrappers.NormalizeReward(wrappers.NormalizeObservation(lanes))
        agent.pole = gym.wrappers.FrameStackObservation(gym.make("CartPole-v1"), 2)
        for env in (agent.lanes, agent.pole):
            env.reset(seed=0)
            env.action_space.seed(0)

    def train(agent):
        envs = agent.lanes, agent.pole
        return [env.step(env.action_space.sample())[:2] for env in envs for _ in range(3)]

    live, fresh = reloaded(setup, train, for_acting=for_acting)
    np.testing.assert_equal(train(fresh), train(live))


def test_iterators_and_compiled_or_hooked_networks_go_on():
    def setup(agent):
        agent.days, agent.seeds = itertools.cycle([1, 2, 3]), np.random.SeedSequence(1)
        agent.net = torch.compile(nn.utils.spectral_norm(nn.Linear(2, 2)), backend="eager")
        agent.loss = functools.lru_cache(lambda: 1)

    def train(agent):
        agent.net._orig_mod.register_forward_hook(lambda *_: None)
        agent.env = TASK.make_env()
        agent.last = torch.distributions.Normal(agent.net._orig_mod(torch.ones(2)), 1.0)
        return next(agent.days), agent.seeds.spawn(1)[0].spawn_key, agent.last.mean.tolist()

    live, fresh = reloaded(setup, train)
    assert train(fresh) == train(live)


def test_a_checkpoint_holds_neither_the_tasks_data_nor_an_empty_buffer():
    def setup(agent):
        agent.task, agent.study, agent.load = TASK, TASK.study, TASK.study.profiles.load_pu
        agent.replay, agent._constants = np.zeros((10**6, 4), "f4"), np.ones(10**6)

    def train(agent):
        agent.replay[:9] = 1

    live, fresh = reloaded(setup, train)
    assert fresh.study is TASK.study
    assert fresh.replay.sum() == 36
    assert through_a_file(AgentState(live, TASK).capture())[1] < 20_000


def test_under_other_settings_only_what_training_changed_is_restored():
    def setup(agent):
        agent.limit, agent.scales = 2 * agent.gain, np.full(2, agent.gain)
        agent.places, agent.weights = [slice(agent.gain)], np.zeros(2 + (agent.gain > 5))

    def train(agent):
        agent.weights += 1

    _, fresh = reloaded(setup, train, refit=True, gain=3)
    assert (fresh.gain, fresh.limit, fresh.scales[0], fresh.places) == (3, 6, 3, [slice(3)])
    assert fresh.weights.tolist() == [1, 1]
    with pytest.raises(RunError, match=r"self.weights was trained with the shape \(2,\)"):
        reloaded(setup, train, refit=True, gain=6)


def test_what_cannot_be_saved_is_refused_or_noted_by_name():
    agent = Holder()
    agent._days = (day for day in range(3))
    assert AgentState(agent, TASK).capture()["left_out"] == {"self._days": "generator"}
    agent.parts = {"days": types.SimpleNamespace(gain=(day for day in range(3)))}
    with pytest.raises(RunError, match=r"cannot hold self.parts\['days'\].gain, a generator"):
        AgentState(agent, TASK).capture()


def test_the_machinery_of_a_class_is_not_noted_as_left_out():
    class Wrapper(abc.ABC):  # noqa: B024
        __slots__ = ("__dict__", "__weakref__", "lanes")
        size = property(len)

    agent = Holder()
    agent._members = dict(inspect.getmembers(Wrapper))  # as Stable-Baselines3's wrappers keep
    assert AgentState(agent, TASK).capture()["left_out"] == {}


@pytest.mark.parametrize("name", ["os:system", "subprocess:Popen", "numpy:memmap", "torch:load"])
def test_loading_calls_nothing_that_a_checkpoint_names(name):
    agent = Holder(slice(1))
    stored = AgentState(agent, TASK).capture()
    stored["self"]["attributes"]["gain"] |= {"build": name, "unchanged": False}
    with pytest.raises(RunError, match="cannot be restored"):
        AgentState(Holder(), TASK).restore(stored)


def test_an_agent_migrates_what_it_wants_of_a_released_state():
    class Rewritten(Holder):
        def restore_from_release(self, stored):
            self.weights = stored.pop("network")["weights"]

    array = {"__kind__": "array", "value": torch.ones(2)}
    agent = Rewritten()
    released = {"network": {"__kind__": "object", "value": {"weights": array}}, "hours": 3}
    AgentState(agent, TASK).restore(released)
    assert (agent.weights.tolist(), agent.hours, hasattr(agent, "network")) == ([1, 1], 3, False)

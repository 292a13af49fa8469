"""`evaluate` and `load_run` give the agent that was trained, on what was asked."""

import csv
import json
import subprocess
from pathlib import Path

import pytest

from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import load_run

RUN = "run task=ieee34 task.balanced=true task.scored_days=1"
MINE = f"{RUN} -cd conf agent=mine task.inverter_action=reactive"
# Each inverter gets a level of its own, which falls with one voltage that is read by its place.
AGENT = """
from dataclasses import dataclass
import gymnasium as gym, numpy as np, torch

@dataclass(eq=False)
class Mine(torch.nn.Module):
    rounds: int = 2
    gain: float = 0.3
    env_options = {"view": "inverters", "slow_controller": "hold"}

    def __post_init__(self):
        torch.nn.Module.__init__(self)

    def setup(self, task, seed):
        lanes = task.make_vec(2, **self.env_options)
        self.envs = gym.wrappers.vector.NormalizeObservation(lanes)
        self.envs.reset(seed=seed)
        self.levels = torch.nn.Parameter(torch.zeros(lanes.single_action_space.shape))
        self.slope = -self.gain

    def train_round(self):
        self.envs.step(np.zeros(self.envs.action_space.shape))
        self.levels.data += torch.linspace(0, 0.3, len(self.levels))
        self._place = -1
        return {"steps": 2}

    def act(self, observation):
        reading = observation[self._place] - self.envs.obs_rms.mean[self._place]
        return self.levels.detach().numpy() + self.slope * np.tanh(reading)
"""
SITES, METERS = "task.pv_sites={840:300,848:100}", "task.metered_buses=[814,890]"


@pytest.fixture
def trained(cli):
    cli.write_agent(AGENT)
    cli(f"{MINE} {SITES} {METERS} seed=3 validations=1 hydra.run.dir=r")
    return cli


def scored(cli, overrides):
    cli(f"evaluate r {overrides} hydra.run.dir=e")
    return cli.cost("e")


def test_the_loaded_agent_scores_exactly_what_the_run_stored(trained):
    run = load_run("r")
    assert run.task.evaluate(run.agent, "test").metrics == run.result["metrics"]
    assert scored(trained, "") == trained.cost("r")
    assert scored(trained, "split=validation") == run.result["training"]["validation"]


def test_an_override_scores_what_a_run_with_it_does(trained):
    trained(f"{MINE} {SITES} {METERS} seed=3 validations=1 agent.gain=0.6 hydra.run.dir=other")
    assert scored(trained, "agent.gain=0.6") == trained.cost("other") != trained.cost("r")
    assert scored(trained, "'agent.gain=${task.tap_step_usd}' task.tap_step_usd=0.6") == (
        trained.cost("other")
    )


@pytest.mark.parametrize("sites", ["task.pv_sites={836:300}", "task.pv_sites.836=300"])
def test_a_table_is_replaced_as_in_run(cli, sites):
    cli(f"{RUN} agent=no_control split=validation {SITES} hydra.run.dir=r")
    cli(f"{RUN} agent=no_control split=validation {sites} hydra.run.dir=other")
    assert scored(cli, f"{sites} split=validation") == cli.cost("other")
    assert cli.result("e")["settings"] == cli.result("other")["settings"]


def test_inputs_and_outputs_go_by_name(trained):
    same = pytest.approx(trained.cost("r"), rel=1e-5)
    assert scored(trained, "task.pv_sites={848:100,840:300}") == same
    assert scored(trained, "task.metered_buses=[890,836]") == same  # it never read bus 814
    for overrides, cause in (
        ("task.metered_buses=[814,836]", "voltage/890.1"),
        ("task.pv_sites={840:300,836:100}", "pv_848"),
        ("task.inverter_action=polar", "pv_840"),
    ):
        refusal = trained(f"evaluate r {overrides}", status=1)
        assert "does not fit" in refusal
        assert cause in refusal


def test_a_seed_draws_other_noise_and_is_no_other_training_seed(trained):
    costs = [scored(trained, f"task.voltage_noise_pu=0.02 seed={seed}") for seed in (0, 1, 1)]
    assert costs[0] != costs[1] == costs[2]
    assert trained.result("e")["seed"] == 3
    assert trained.cost("e/earlier") == costs[0]
    trained("report .")
    with Path("report.csv").open() as file:
        assert [row["seeds"] for row in csv.DictReader(file)] == ["1"] * 3


def test_an_agent_that_cannot_be_saved_is_stopped_by_name(cli):
    cli.write_agent(AGENT.replace("self.slope =", "self.days = (x for x in 'ab'); self.slope ="))
    assert "cannot hold self.days, a generator" in cli(f"{MINE} hydra.run.dir=r", status=1)
    assert not list(Path("r").glob("*.pt"))

    cli.write_agent(
        AGENT.replace("    env_options", "    training_only = ('envs',)\n    env_options")
    )
    refusal = cli(f"{MINE} agent.rounds=1000 validations=1000 hydra.run.dir=s", status=1)
    assert "the saved agent is not the trained one" in refusal
    assert "look at envs" in refusal


def test_what_only_the_runs_process_held_is_noticed_on_loading(cli):
    source = AGENT.replace("self.slope *", "cached()[0] *").replace(
        "self._place = -1", "self._place = -1; cached()[0] = 1"
    )
    cli.write_agent(f"{source}\nimport functools\ncached = functools.cache(lambda: [0])\n")
    cli(f"{MINE} split=validation hydra.run.dir=r")
    assert "does not act as the trained one did" in cli("evaluate r split=validation")


def test_settings_that_yaml_cannot_hold_keep_their_defaults(cli):
    groups = """
from dataclasses import field
@dataclass
class Group:
    squash: object = np.sin
    width: int = 1
@dataclass(eq=False)
class Mine(Mine):
    layer: type = torch.nn.Tanh
    group: Group = field(default_factory=lambda: Group(np.tanh))
    def act(self, observation):
        assert (self.layer, self.group.squash, self.group.width) == (torch.nn.Tanh, np.tanh, 2)
        return super().act(observation)
"""
    cli.write_agent(AGENT + groups)
    cli(f"{MINE} agent.group.width=2 split=validation hydra.run.dir=r")
    assert scored(cli, "split=validation agent.rounds=3") == cli.cost("r")


def test_runs_of_edited_code_are_told_apart(trained):
    git = ["git", "-c", "user.name=a", "-c", "user.email=a@example.com"]
    Path("mine.py").write_text(AGENT + "# Only a comment\n")
    command = f"{MINE} {SITES} {METERS} seed=3 validations=1"
    assert "finished already" in trained(f"{command} hydra.run.dir=r")
    Path("mine.py").write_text(AGENT.replace("0, 0.3,", "0, 0.1,"))
    for step in (["init", "-q"], ["add", "mine.py"], ["commit", "-qm", "Edit"]):
        subprocess.run([*git, *step], check=True)
    assert "other code: mine changed" in trained(f"{command} hydra.run.dir=r", status=1)
    with pytest.warns(UserWarning, match="code has changed"):
        load_run("r")
    trained(f"{command} hydra.run.dir=s")
    commit = subprocess.check_output(["git", "rev-parse", "HEAD"], text=True)
    report = trained("report .")
    assert report.count("| mine (code=") == 4  # two rows in each of two tables
    assert "differs in mine from" in report
    assert commit[:10] in report
    assert "repeats" not in report


def test_a_released_run_keeps_the_task_that_it_was_made_with(cli, monkeypatch):
    command = f"{RUN} agent=no_control split=validation hydra.run.dir=r"
    cli(f"{command} task.tolerance_pu=1e-3")
    config = json.loads(Path("r/config.json").read_text())
    del config["code"], config["settings"]["task"]["tolerance_pu"]  # as if that setting were new
    Path("r/config.json").write_text(json.dumps(config | {"format_version": 1}))
    migrate = classmethod(lambda _, settings: settings | {"tolerance_pu": 1e-3})
    monkeypatch.setattr(VoltVarTask, "settings_from_release", migrate, raising=False)
    cost = cli.cost("r")
    assert scored(cli, "split=validation") == cost
    with pytest.warns(UserWarning, match="tolerance_pu=0.001"):
        assert load_run("r").task.tolerance_pu == 1e-3
    Path("r/result.json").unlink()
    assert "a different run" in cli(f"{command} task.tolerance_pu=1e-5", status=1)
    cli(command)
    assert cli.cost("r") == cost

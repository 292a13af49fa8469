import ast
from pathlib import Path

import pytest
import yaml

from feedergym.experiments.config.catalogue import Catalogue

RUN = (
    "run -cd conf task=ieee34 task.balanced=true task.scored_days=1 split=validation validations=1"
)


def test_the_starter_learns_and_is_never_overwritten(cli):
    cli("new agent my_idea")
    cli(f"{RUN} agent=my_idea hydra.run.dir=mine")
    cli(f"{RUN} agent=no_control hydra.run.dir=idle")
    assert cli.cost("mine") < cli.cost("idle")
    Path("conf/agent/my_idea.yaml").unlink()
    assert "exists already" in cli("new agent my_idea", status=1)
    assert not Path("conf/agent/my_idea.yaml").exists()


def test_a_copy_scores_as_its_original_does(cli):
    cli("new agent my_ppo --from sb3_ppo")
    assert "class MyPpo" in Path("agents/my_ppo.py").read_text()
    short = "agent.rounds=1 agent.lanes=4 agent.env_options.slow_controller=hold"
    for name in ("my_ppo", "sb3_ppo"):
        cli(f"{RUN} agent={name} {short} hydra.run.dir={name}")
    assert cli.cost("my_ppo") == cli.cost("sb3_ppo")


def test_a_change_to_a_copy_of_ppo_reaches_the_field_tasks(cli):
    cli("new agent changed --from ppo")
    source = Path("agents/changed.py")
    source.write_text(source.read_text().replace('"reward/mean"', '"reward/mine"'))
    short = (
        "task.scored_days=1 validations=1 agent.rounds=1 agent.lanes=4 agent.steps_per_round=130"
    )
    for name in ("changed", "ppo"):
        cli(f"run -cd conf task=ieee34_field agent={name} {short} hydra.run.dir={name}")
    assert "reward/mine" in Path("changed/curve.csv").read_text()
    assert cli.cost("changed") == cli.cost("ppo")


def test_every_agent_can_be_copied(cli):
    targets = {
        Catalogue().values("agent", x).get("_target_"): x for x in Catalogue().files("agent")
    }
    for name in {target.rpartition(".")[0]: x for target, x in targets.items() if target}.values():
        cli(f"new agent my_{name} --from {name}")
        tree = ast.parse(Path(f"agents/my_{name}.py").read_text())
        assert not any(getattr(node, "level", 0) for node in ast.walk(tree))
        config = yaml.safe_load(Path(f"conf/agent/my_{name}.yaml").read_text())
        assert config["_target_"].startswith(f"agents.my_{name}.My")
        assert len(cli(f"list -cd conf my_{name}").split()) == len(cli(f"list {name}").split())


@pytest.mark.parametrize("words", ["../x", "my-agent", "class", "ddpg", "x --from nothing"])
def test_a_bad_name_writes_nothing(cli, words):
    cli(f"new agent {words}", status=1)
    assert not list(Path().iterdir())

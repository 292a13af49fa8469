"""Nothing is deleted or overwritten that feedergym did not write."""

from pathlib import Path

import pytest

RUN = "run task=ieee34 task.balanced=true task.scored_days=1"
LEARNER = f"{RUN} agent=ddpg agent.taps=hold agent.rounds=1 agent.lanes=2 agent.hours_per_round=1"


def plant(*names):
    for path in map(Path, names):
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("weeks of work")
    return lambda: all(Path(name).read_text() == "weeks of work" for name in names)


def test_a_run_and_an_evaluation_write_around_them(cli):
    names = ["curve.csv", "hours.csv", "day.png", "error.txt", "model.pt"]
    names += ["tensorboard/old/events", "tensorboard/events.out.tfevents.1.host.2.0"]
    survive = plant(*names, *(f"e/{name}" for name in names))
    assert "hours-2.csv" in cli(f"{LEARNER} hydra.run.dir=.")
    for _ in range(2):
        cli("evaluate . hydra.run.dir=e")
    assert survive()
    assert cli.result("e")["tables"] == ["hours-2.csv"]
    assert cli.result(".")["training"]["curve"] == "curve-2.csv"
    plant("other/result.json")
    assert "other/result.json" in cli("evaluate . hydra.run.dir=other", status=1)


@pytest.mark.parametrize(
    ("name", "command"),
    [
        *((name, "hydra.run.dir=.") for name in ("best.pt", "checkpoint.pt", "config.json")),
        *(
            (name, "-m hydra.sweep.dir=.")
            for name in ("multirun.yaml", "optimization_results.yaml")
        ),
    ],
)
def test_a_folder_with_one_of_our_names_is_refused(cli, name, command):
    survive = plant(name)
    assert name in cli(f"{LEARNER} {command}", status=1)
    assert survive()


def test_a_refused_run_leaves_an_empty_folder_of_the_users(cli):
    Path("empty").mkdir()
    cli(f"{RUN} task.nonsense=1 hydra.run.dir=empty", status=1)
    cli(f"{RUN} task.nonsense=1 hydra.run.dir=new", status=1)
    assert [path.name for path in Path().iterdir()] == ["empty"]


def test_a_report_replaces_only_a_report(cli):
    cli(f"{RUN} agent=no_control split=validation hydra.run.dir=r")
    cli("report r")
    cli("report r")
    for name in ("report.md", "report.html", "report.csv"):
        survive = plant(f"{name}s/{name}")
        assert "not a report of ours" in cli(f"report r -o {name}s", status=1)
        assert survive()

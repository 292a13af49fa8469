"""Refusals, listings and configs, in this process for speed."""

import json
import sys
from pathlib import Path

import pytest
import yaml
from hydra import compose, initialize_config_module
from omegaconf import OmegaConf
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.context import RequestContext
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams.backend_context import Context

from feedergym.experiments.cli import main
from feedergym.experiments.config.catalogue import Catalogue
from feedergym.experiments.config.overrides import job_name
from feedergym.experiments.config.settings import TARGET, build, find_class

TINY = [
    "task=ieee34",
    "task.scored_days=1",
    "agent.rounds=2",
    "agent.hours_per_round=2",
    "agent.lanes=4",
]
TINY += ["agent.fast.random_steps=100", "agent.slow.random_steps=4", "validations=1"]


@pytest.fixture(autouse=True)
def _elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run task.profils=x", "task.profils is not a setting: did you mean profiles?"),
        ("run agent.fast.nois=1", "agent.fast.nois is not a setting: did you mean noise?"),
        ("run sed=1", "sed is not a setting: did you mean seed?"),
        ("run agent=ddgp", "there is no agent=ddgp: did you mean ddpg?"),
        ("run task.profiles=données/(1),2.csv", "données/(1),2.csv"),
        ("run task=feeder task.feeder=gone.dss", "gone.dss: there is no such file"),
        ("run task=feeder", "task.feeder=PATH"),
        ("run agent.lanes=many", "agent.lanes must be a whole number, not 'many'"),
        ("run agent.fast.discount=2", "agent.fast.discount must be between 0 and 1"),
        ("run task.inverter_action=round", "one of reactive, rectangular, polar"),
        ("run agent=age", "not an agent for task=ieee123"),
        ("run seed=1,2", "sweep with -m"),
        ("run ieee34", "write KEY=VALUE"),
        ("run hydra.run.dirr=x", "dirr"),
        ("run --config-dir nowhere", "no folder nowhere"),
        ("evaluate .", "not a run's folder"),
        ("report .", "no finished run"),
        ("list ieee132", "did you mean ieee123?"),
        ("inspect gone.csv", "gone.csv"),
    ],
)
def test_a_mistake_gets_a_short_message_that_names_it(arguments, message, capsys, tmp_path):
    assert main(arguments.split()) == 1
    error = capsys.readouterr().err
    assert message in error
    assert len(error.splitlines()) <= 4
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_a_run_leaves_its_result_plots_and_scalars_and_can_be_scored_again(tmp_path, capsys):
    assert main(["run", *TINY, "seed=3", "hydra.run.dir=my run"]) == 0
    folder, output = tmp_path / "my run", capsys.readouterr().out
    assert "no_control" in output
    assert "composite data" in output
    result = json.loads((folder / "result.json").read_text())
    assert [result[key] for key in ("task", "agent", "seed")] == ["ieee34", "two_timescale", 3]
    terms = sum(result["metrics"][term] for term in result["scoring"]["cost_terms"])
    assert result["metrics"]["total_cost"] == pytest.approx(terms)
    assert (folder / "voltage.png").read_bytes().startswith(b"\x89PNG")
    board = EventAccumulator(str(folder / "tensorboard")).Reload()
    logged = {
        "cost/voltage",
        "loss/tap_q",
        "tap_entropy",
        "steps_per_second",
        "validation/total_cost",
    }
    assert logged <= set(board.Tags()["scalars"])
    assert (
        b"agent.fast.noise" in board.PluginTagToContent("hparams")["_hparams_/session_start_info"]
    )

    def again(*overrides):
        assert main(["evaluate", "my run", *overrides]) == 0
        path = folder / "evaluations" / job_name(overrides) / "result.json"
        return json.loads(path.read_text())["metrics"]

    assert again() == result["metrics"]
    assert again("task.load_scale=0.3")["loss_cost"] != result["metrics"]["loss_cost"]
    assert main(["evaluate", "my run", "task.inverter_action=reactive"]) == 1
    assert "does not fit" in capsys.readouterr().err
    assert json.loads((folder / "result.json").read_text()) == result


def test_hydra_knows_every_setting_and_its_default(cli):
    shown = yaml.safe_load(cli("run task=ieee34 agent.fast.noise=0.25 --cfg job"))
    assert (shown["validations"], shown["task"]["read"]["duplicates"]) == (10, "error")
    assert (shown["agent"]["fast"]["noise"], shown["agent"]["tell_taps"]) == (0.25, True)
    short = "task=ieee34 task.scored_days=1 split=validation agent=no_control"
    short += " 'task.voltage_usd=${task.tap_step_usd}'"
    assert "voltage_usd: 0.1" in cli(f"run {short} --cfg job --resolve")
    cli(f"run {short} 'hydra.run.dir=r/${{task.pv_site_count}}'")
    assert cli.result("r/5")["settings"]["task"]["voltage_usd"] == 0.1
    sweep = (
        "hydra/launcher=basic hydra.sweep.dir=s 'hydra.sweep.subdir=${task.pv_site_count}-${seed}'"
    )
    cli(f"run -m {short} seed=1,2 {sweep}")
    assert cli.cost("s/5-2") == cli.cost("r/5")


def test_the_hparams_page_has_the_columns_of_all_runs(cli):
    runs = EventMultiplexer()
    for agent in ("no_control", "local"):
        cli(f"run task=ieee34 task.scored_days=1 split=validation agent={agent}")
        (folder,) = Path("runs").glob(f"ieee34-{agent}-*")
        runs.AddRun(str(folder / "tensorboard"), agent)
    runs.Reload()
    page = Context(TBContext(data_provider=MultiplexerDataProvider(runs, "runs")))
    asked = RequestContext(), ""
    shown = page.experiment_from_metadata(
        *asked, True, page.hparams_metadata(*asked), page.hparams_from_data_provider(*asked, None)
    )
    assert {"agent", "seed", "agent.compensation"} <= {info.name for info in shown.hparam_infos}
    assert "result/total_cost" in {info.name.tag for info in shown.metric_infos}


def test_diverging_training_stops_with_the_cause(capsys):
    assert main(["run", *TINY, "agent.fast.critic_learning_rate=1e30"]) == 1
    assert "diverged in round 1" in capsys.readouterr().err


def test_every_config_builds_and_is_described(capsys):
    catalogue = Catalogue()
    for group in ("task", "agent"):
        for name in catalogue.files(group).keys() - {"default", "feeder"}:
            values = catalogue.values(group, name)
            assert values.pop("default_agent", "local") in catalogue.files("agent")
            build(find_class(values[TARGET], group), values, group)
    with initialize_config_module("feedergym.conf", version_base="1.3"):
        for task in catalogue.files("task"):
            for agent in catalogue.files(f"tuned/{task}"):
                tuned = OmegaConf.to_container(
                    compose("config", [f"task={task}", f"agent={agent}"])
                )
                assert tuned["agent"] != catalogue.values("agent", agent)
                build(find_class(tuned["agent"][TARGET], "agent"), tuned["agent"], "agent")
    assert main(["list"]) == main(["list", "two_timescale"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert all(
        len(line.split()) > 2
        for line in lines[: lines.index("experiment=") + 2]
        if line[:2] == "  "
    )
    assert "agent.slow.encoder=lstm" in lines


def test_job_names_are_safe_and_distinct():
    names = [job_name([f"++task.profiles={path}"]) for path in ("../a/b", "../a_b", "x" * 300)]
    assert len(set(names)) == 3
    assert all("/" not in name and len(name) < 200 for name in names)
    assert job_name(["++seed=1", "agent=mpc"]) == "agent=mpc,seed=1"

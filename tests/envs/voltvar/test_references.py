"""The score, and the costs that it stands on."""

import json
import runpy
from pathlib import Path

import pytest

from feedergym.agents.voltvar.baselines import NoControl
from feedergym.envs.voltvar.references import BUILT_IN_FILE
from feedergym.envs.voltvar.task import VoltVarTask
from feedergym.experiments import cli
from feedergym.experiments.config.catalogue import Catalogue
from feedergym.experiments.config.overrides import as_settings
from feedergym.experiments.config.run_plan import build_group

STORED = {row["settings"]: (key, row) for key, row in json.loads(BUILT_IN_FILE.read_text()).items()}
ROWS = runpy.run_path(str(Path(__file__).parents[3] / "scripts/build_references"))["ROWS"]


def metrics(task, agent, split):
    agent.setup(task, 0)
    return task.metrics_of(agent, split)


@pytest.mark.parametrize("row", ROWS)
def test_every_built_in_task_has_its_references(row):
    name, *others = row.removeprefix("task=").split()
    given = as_settings(others)
    task = build_group("task", Catalogue().values("task", name) | given.get("task", {}))
    assert task.reference_key(given["split"]) == STORED[row][0]


@pytest.mark.parametrize("name", ["ieee123_field", "ieee34_field"])
def test_there_is_something_to_win(name):
    _, row = STORED[f"task={name} split=test"]
    assert row["local_usd"] > 1.15 * row["oracle_usd"]


@pytest.mark.parametrize("name", ["ieee34_field", "ieee34"])
def test_local_still_scores_zero(name):
    local = build_group("agent", Catalogue().usual(name, "local")["agent"])
    assert metrics(VoltVarTask(preset=name), local, "validation")["score"] == pytest.approx(
        0, abs=0.01
    )


@pytest.mark.parametrize(
    "change",
    [
        {"voltage_usd": 2},
        {"load_scale": 0.8},
        {"tap_minutes": 30},
        {"scored_days": 2},
        {"inverter_action": "polar"},
        {"pv_sites": {"840": 10}},
        {"battery_sites": {"840": 10}},
        {"stress": "outage"},
    ],
)
def test_what_changes_the_costs_changes_the_key(change):
    usual, changed = (VoltVarTask(preset="ieee34_field", **x) for x in ({}, change))
    assert usual.reference_key("test") != changed.reference_key("test")


def test_readings_leave_the_key_alone():
    changes = {}, {"blind": True}, {"stress": "meters_lost"}, {"voltage_noise_pu": 0.01}
    assert (
        len({VoltVarTask(preset="ieee34_field", **x).reference_key("test") for x in changes}) == 1
    )


def test_other_settings_get_a_score_only_from_their_own_references(capsys):
    task, idle = VoltVarTask(preset="ieee34_field", scored_days=1), NoControl()
    idle.setup(task, 0)
    assert "feedergym references" in task.evaluate(idle, "validation").notes[-1]
    assert (
        cli.main(["references", "task=ieee34_field", "task.scored_days=1", "split=validation"]) == 0
    )
    oracle = build_group("agent", Catalogue().usual("ieee34_field", "oracle")["agent"])
    assert metrics(task, oracle, "validation")["score"] == pytest.approx(1, abs=1e-6)
    assert metrics(task, idle, "validation")["score"] < 0


def test_a_run_says_how_many_minutes_failed():
    task = VoltVarTask(feeder="ieee34", load_scale=30, scored_days=1, pv_sites={"840": 9000})
    (idle := NoControl()).setup(task, 0)
    scored = task.evaluate(idle, "validation")
    failed = int(scored.metrics["failed_minutes"])
    assert failed > 0
    assert any(f"no solution in {failed:,} minute(s)" in note for note in scored.notes)

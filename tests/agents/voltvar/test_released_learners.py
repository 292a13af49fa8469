"""Runs that release 0.1 stored, when its DDPG had a backward pass and an optimiser of its own."""

import json
import shutil
from pathlib import Path

import pandas as pd
import pytest
import torch

from feedergym.experiments import cli, load_run
from feedergym.experiments.storage import checkpoints

RUNS = {
    "two_timescale": Path(__file__).parents[2] / "frozen",
    "ddpg": Path(__file__).parent / "released_ddpg",  # with a discount and twin critics
}


@pytest.mark.parametrize("name", RUNS)
def test_the_best_checkpoint_scores_as_it_did(name):
    run = load_run(RUNS[name] / "finished")
    cost = run.task.evaluate(run.agent, "test").metrics["total_cost"]
    assert cost == pytest.approx(run.result["metrics"]["total_cost"], rel=1e-3)


@pytest.mark.parametrize("name", RUNS)
def test_an_interrupted_run_ends_where_the_release_took_it(name, tmp_path, capsys):
    """So the migration is whole, and autograd's 72 updates are those that were written out."""
    shutil.copytree(RUNS[name] / "interrupted", tmp_path, dirs_exist_ok=True)
    command = (RUNS[name] / "command.txt").read_text().split()[1:]
    assert cli.main([*command, f"hydra.run.dir={tmp_path}"]) == 0
    assert "after round 1" in capsys.readouterr().err

    then = RUNS[name] / "finished"
    ours, theirs = (pd.read_csv(folder / "curve.csv").iloc[1] for folder in (tmp_path, then))
    for column in ("cost/total", "loss/inverter_actor", "validation/total_cost"):
        assert ours[column] == pytest.approx(theirs[column], rel=0.01)
    layers = [x for x in load_run(tmp_path).agent.actor.network if isinstance(x, torch.nn.Linear)]
    flat = torch.cat([part.t().ravel() for layer in layers for part in (layer.weight, layer.bias)])
    assert json.loads((then / "result.json").read_text())["training"]["best_round"] == 2
    released = checkpoints.load_best(then)["agent"]["actor"]["value"]["weights"]
    torch.testing.assert_close(flat.detach(), released, atol=2e-4, rtol=0)

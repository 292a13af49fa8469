"""A researcher's own agent, from the tutorial, run and swept from outside the checkout."""

import os
import re
import shlex
import signal
import subprocess
import sys
import time

import pandas as pd

OWN = ("--config-dir", "conf", "task=ieee34", "task.scored_days=1", "agent=hill_climber")
SHORT = (*OWN, "agent.rounds=2", "validations=1")


def test_the_tutorial_works_as_written(feedergym, tutorial, tmp_path):
    (check,) = re.findall(r"```python\n(from agents.*?)```", tutorial, re.DOTALL)
    subprocess.run([sys.executable, "-c", check], cwd=tmp_path, check=True)
    run, report = re.findall(r"^feedergym ((?:run|report) .*)$", tutorial, re.MULTILINE)[:2]
    feedergym(*shlex.split(run))
    result = feedergym.result("runs/hill")
    assert result["metrics"]["total_cost"] < result["references"]["no_control"]["total_cost"] / 2
    feedergym("evaluate", "runs/hill")
    assert feedergym.result("runs/hill/evaluations/default")["metrics"] == result["metrics"]
    assert "hill_climber" in feedergym(*shlex.split(report))


def test_a_sweep_survives_a_failed_job_and_skips_finished_ones(feedergym, tutorial, tmp_path):
    (tmp_path / "conf/experiment").mkdir()
    (tmp_path / "conf/experiment/mine.yaml").write_text(
        "# @package _global_\nhydra: {sweeper: {params: {seed: '1,2', agent.lanes: 8}}}"
    )
    sweep = ("run", "-m", "experiment=mine", *SHORT, "seed=4", "split=validation")
    sweep += ("hydra.sweep.dir=sweep",)
    output = feedergym(*sweep, "task.load_scale=-1,0.4", status=1)
    assert "task.load_scale must be not negative" in output
    (first,) = tmp_path.glob("sweep/*/result.json")
    settings = feedergym.result(first.parent)["settings"]
    assert (settings["seed"], settings["agent"]["lanes"]) == (4, 8)
    written = first.stat().st_mtime_ns
    assert "finished already" in feedergym(*sweep, "task.load_scale=0.3,0.4")
    assert first.stat().st_mtime_ns == written
    assert re.search(r"load_scale=-1.* failed", feedergym("report", "sweep"))
    assert pd.read_csv(tmp_path / "sweep/report.csv")["data_fingerprint"].nunique() == 2


def test_optuna_searches_on_the_validation_cost_alone(feedergym, tutorial, tmp_path):
    search = ("hydra/sweeper=optuna", "hydra.sweeper.n_trials=2", "hydra.sweeper.n_jobs=1")
    search += ("hydra/launcher=basic", "hydra.sweep.dir=search", "agent.step_size=interval(0.1,1)")
    feedergym("run", "-m", *SHORT, *search)
    results = [feedergym.result(path.parent) for path in tmp_path.glob("search/*/result.json")]
    assert [result["split"] for result in results] == ["validation"] * 2
    lowest = min(result["metrics"]["total_cost"] for result in results)
    assert f"best_value: {lowest}" in (tmp_path / "search/optimization_results.yaml").read_text()


def test_a_pre_empted_cluster_job_is_requeued_and_resumes(feedergym, tutorial, tmp_path):
    agent = tmp_path / "agents/hill_climber.py"
    # Its third round reports the process and waits to be pre-empted, once.
    mark = repr(str(tmp_path / "pid"))
    pause = (
        "def train_round(self):\n"
        "        import os, pathlib, time\n"
        "        self.done = getattr(self, 'done', 0) + 1\n"
        f"        if self.done == 3 and not (mark := pathlib.Path({mark})).exists():\n"
        "            mark.write_text(str(os.getpid()))\n"
        "            time.sleep(300)\n"
    )
    agent.write_text(re.sub(r"def train_round.*\n", pause, agent.read_text()))
    cluster = ("hydra/launcher=submitit_local", "hydra.sweep.dir=cluster", "checkpoint_seconds=0")
    process = feedergym.start(
        "run", "-m", *OWN, "agent.rounds=4", "validations=1", "split=validation", *cluster
    )
    while not (pid := "".join(path.read_text() for path in tmp_path.glob("pid"))):
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.1)
    os.kill(int(pid), signal.SIGUSR2)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    logs = "".join(path.read_text() for path in tmp_path.glob("cluster/.submitit/*/*.err"))
    assert "after round 2" in logs
    (curve,) = tmp_path.glob("cluster/*/curve.csv")
    assert list(pd.read_csv(curve)["round"]) == [1, 2, 3, 4]

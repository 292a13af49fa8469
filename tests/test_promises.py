"""What a release keeps for ever: its public names, and the files that users stored with it.

`python tests/test_promises.py >> tests/public_names.txt` adds the names that are new.
"""

import argparse
import dataclasses
import importlib
import inspect
import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import pandas as pd
import pytest

from feedergym.envs.grid import PowerFlow, load_feeder
from feedergym.experiments import cli, load_run
from feedergym.experiments.config.catalogue import Catalogue
from feedergym.experiments.config.run_plan import RunSettings, make_plan
from feedergym.experiments.config.settings import TARGET, default_of, find_class, settings_of
from feedergym.experiments.config.stored_settings import continued

HERE = Path(__file__).parent
FROZEN = HERE / "frozen"


def signature_lines(name, function):
    """A line for each parameter, so that adding an optional one only adds a line."""
    yield name
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = place if parameter.kind < parameter.VAR_POSITIONAL else parameter.kind.name.lower()
        if parameter.name != "self":
            optional = "=" * (parameter.default is not parameter.empty)
            yield f"{name}({where}: {parameter.name}{optional})"


def python_lines(name, thing):
    if inspect.isfunction(thing):
        yield from signature_lines(name, thing)
    elif dataclasses.is_dataclass(thing):
        yield from (f"{name}.{field}" for field in settings_of(thing) if field[0] != "_")
    elif inspect.isclass(thing) and inspect.isfunction(vars(thing).get("__init__")):
        yield from signature_lines(name, thing.__init__)
    yield name
    for member, value in vars(thing).items() if inspect.isclass(thing) else ():
        if member[0] != "_" and inspect.isfunction(value):
            yield from signature_lines(f"{name}.{member}", value)


def keys(kind, prefix):
    for name, field in settings_of(kind).items():
        nested = dataclasses.is_dataclass(default := default_of(field))
        yield from keys(type(default), f"{prefix}{name}.") if nested else [prefix + name]


def public_lines():
    for path in sorted(
        p for top in ("envs", "agents", "experiments") for p in (HERE.parent / top).rglob("*.py")
    ):
        if "\n__all__ =" in path.read_text():
            parts = path.relative_to(HERE.parent).with_suffix("").parts
            module = importlib.import_module(
                ".".join(["feedergym", *parts]).removesuffix(".__init__")
            )
            for name in module.__all__:
                yield from python_lines(f"{module.__name__}.{name}", getattr(module, name))
    yield from (f"id {name}" for name in gym.registry if name.startswith("feedergym/"))
    yield from keys(RunSettings, "key ")
    for group in ("task", "agent", "experiment"):
        for name in Catalogue().files(group):
            target = Catalogue().values(group, name).get(TARGET)
            yield f"{group}={name} {target or ''}".strip()
            if target:
                yield from keys(find_class(target, group), f"key {target.rpartition('.')[2]}.")
    (commands,) = (a for a in cli._parser()._actions if isinstance(a, argparse._SubParsersAction))
    for command, parser in commands.choices.items():
        for action in parser._actions:
            yield from (f"feedergym {command} {x}" for x in action.option_strings or [action.dest])


def listed():
    return set((HERE / "public_names.txt").read_text().splitlines())


def test_the_public_names_are_those_listed():
    assert set(public_lines()) == listed()


def test_a_frozen_feeder_opens():
    result = PowerFlow(load_feeder(FROZEN / "small.feeder")).solve()
    assert result.loss_kw == pytest.approx(22.2785, rel=1e-4)  # as OpenDSS solved its source


def test_a_frozen_run_is_reported_scored_again_and_resumed(tmp_path, capsys):
    shutil.copytree(FROZEN, tmp_path, dirs_exist_ok=True)
    stored = json.loads((tmp_path / "finished/result.json").read_text())["metrics"]["total_cost"]
    assert cli.main(["report", str(tmp_path)]) == 0
    assert f"{stored}" in (tmp_path / "report.csv").read_text()

    assert cli.main(["evaluate", str(tmp_path / "finished")]) == 0
    again = json.loads((tmp_path / "finished/evaluations/default/result.json").read_text())
    assert again["metrics"]["total_cost"] == pytest.approx(stored, rel=1e-3)

    command = (FROZEN / "command.txt").read_text().split()[1:]
    assert cli.main([*command, f"hydra.run.dir={tmp_path / 'interrupted'}"]) == 0
    assert "after round 1" in capsys.readouterr().err


def test_settings_tuned_since_the_release_do_not_stop_its_runs_from_resuming():
    stored = json.loads((FROZEN / "interrupted/config.json").read_text())
    stored |= {"task": "ieee123"}
    stored["settings"]["task"] |= {"preset": "ieee123", "balanced": False, "scored_days": None}
    stored["settings"]["agent"] = {TARGET: stored["settings"]["agent"][TARGET], "lanes": 32}
    usual = Catalogue().usual("ieee123", "two_timescale")
    assert continued(stored, make_plan("ieee123", "two_timescale", usual, ())).agent.lanes == 32
    usual["agent"]["lanes"] = 8
    assert "agent.lanes" in continued(stored, make_plan("ieee123", "two_timescale", usual, ()))


@pytest.mark.parametrize("name", ["sb3", "version_2"])
def test_a_frozen_run_loads_and_goes_on_as_it_would_have(name, tmp_path, monkeypatch, capsys):
    shutil.copytree(FROZEN / name, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setitem(sys.modules, "mine", None)
    del sys.modules["mine"]
    run = load_run("finished")
    metrics = run.task.evaluate(run.agent, "validation").metrics
    assert metrics["total_cost"] == pytest.approx(run.result["metrics"]["total_cost"], rel=1e-3)

    command = Path("command.txt").read_text().split()[1:]
    assert cli.main([*command, "hydra.run.dir=interrupted"]) == 0
    assert "after round 1" in capsys.readouterr().err
    unbroken, resumed = (
        pd.read_csv(f"{x}/curve.csv").iloc[-1] for x in ("finished", "interrupted")
    )
    for column in unbroken.filter(regex="^loss|total_cost").index:
        assert resumed[column] == pytest.approx(unbroken[column], rel=1e-3)


if __name__ == "__main__":
    known = listed()
    print(*(line for line in dict.fromkeys(public_lines()) if line not in known), sep="\n")

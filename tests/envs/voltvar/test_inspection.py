from pathlib import Path

from matplotlib.image import imread

from feedergym.envs.grid.loading import names_a_feeder
from feedergym.envs.voltvar import Scenario, VoltVarEnv
from feedergym.envs.voltvar.inspection import describe_feeder
from feedergym.experiments import cli

FROZEN = Path(__file__).parents[2] / "frozen"


def test_the_description_has_what_a_run_would_get(tmp_path):
    settings = {"feeder": FROZEN / "own_feeders/mixed.dss", "scored_days": 1}
    text = " ".join(describe_feeder(Scenario(**settings), tmp_path / "map.png").split())
    env = VoltVarEnv(**settings, split="test")
    env.reset(seed=0)
    study = env.study
    idle = {"taps": study.initial_taps, "inverters": study.unity_action}
    infos = [env.step(idle)[4] for _ in range(1440)]
    assert f"lowest voltage: {min(info['min_voltage_pu'] for info in infos):.4f}" in text
    assert f"highest voltage: {max(info['max_voltage_pu'] for info in infos):.4f}" in text
    assert all(part in text for part in (*study.notes, *study.device_names, *study.inverter_names))
    assert "p.u. from OpenDSS" in text
    assert imread(tmp_path / "map.png").std() > 0


def test_the_command_takes_a_feeder_and_a_task_s_settings(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert cli.main(["inspect", "ieee34", "balanced=true", "task.pv_sites={840: 75}"]) == 0
    assert "37 buses and 37 nodes" in (text := capsys.readouterr().out)
    assert "inverter pv_840 at bus 840: 75 kW" in text
    assert (tmp_path / "ieee34-voltages.png").exists()
    assert cli.main(["inspect", "absent.dss"]) == 1
    assert "no such file" in capsys.readouterr().err


def test_feeders_are_told_from_data_files(tmp_path):
    (tmp_path / "master.txt").write_text("clear\nNew Circuit.c", encoding="utf-16")
    feeders = "IEEE34", tmp_path / "master.txt", FROZEN / "own_feeders/net.json", "absent.m"
    assert all(map(names_a_feeder, feeders))
    assert not any(map(names_a_feeder, (FROZEN / "finished/hours.csv", tmp_path, "absent.csv")))

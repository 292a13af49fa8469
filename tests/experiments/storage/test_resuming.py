"""Nothing is lost: real kills, damaged checkpoints, a full disk and other people's folders."""

import resource
import signal
import time

import pytest
import torch

from feedergym.envs.errors import RunError
from feedergym.experiments.storage import checkpoints

RUN = (
    *("run", "task=ieee34", "task.balanced=true", "task.late_voltage_share=0.01"),
    *("agent=two_timescale", "agent.rounds=12", "agent.hours_per_round=5", "agent.lanes=4"),
    *("agent.fast.random_steps=500", "agent.slow.random_steps=10", "agent.voltages=summary"),
    *("agent.slow.updates_per_step=2", "agent.slow.batch_size=32", "agent.fast.batch_size=32"),
    *("checkpoint_seconds=0", "validations=2", "task.scored_days=1"),
)


def wait_for_a_new_checkpoint(folder, process):
    def stamp():
        return [file.stat().st_mtime_ns for file in folder.glob(checkpoints.PREVIOUS)]

    before = stamp()
    while stamp() in (before, []):
        assert process.poll() is None, process.communicate()[0]
        time.sleep(0.01)


def test_a_run_that_meets_every_mishap_ends_as_an_unbroken_one(feedergym, tmp_path):
    feedergym(*RUN, "hydra.run.dir=unbroken")
    command, folder = (*RUN, "hydra.run.dir=broken"), tmp_path / "broken"

    for number, status in ((signal.SIGINT, 130), (signal.SIGKILL, -9), (signal.SIGTERM, 143)):
        # A shell's background jobs ignore Ctrl-C, and their children inherit that.
        process = feedergym.start(*command, preexec_fn=lambda: signal.signal(2, signal.SIG_DFL))
        wait_for_a_new_checkpoint(folder, process)
        process.send_signal(number)
        output = process.communicate()[0]
        assert process.returncode == status, output
        assert "Traceback" not in output
    assert "Resuming" in output

    files = {file: file.read_bytes() for file in folder.glob("*.*")}
    assert "seed is 0 there and 1 here" in feedergym(*command, "seed=1", status=1)

    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_000, 100_000))

    assert "cannot write" in feedergym(*command, status=1, preexec_fn=small_disk)
    assert {file: file.read_bytes() for file in folder.glob("*.*")} == files

    latest = bytearray((folder / checkpoints.LATEST).read_bytes())
    latest[len(latest) // 2 : len(latest) // 2 + 300] = b"\x55" * 300
    (folder / checkpoints.LATEST).write_bytes(latest)
    assert "checkpoint.pt is damaged" in feedergym(*command)

    broken, unbroken = feedergym.result("broken"), feedergym.result("unbroken")
    assert broken["metrics"] == unbroken["metrics"]
    assert broken["training"]["cost_usd"] == unbroken["training"]["cost_usd"]
    assert torch.load(folder / checkpoints.BEST, weights_only=True)["format_version"] == 2


def test_with_no_good_checkpoint_nothing_is_deleted(tmp_path):
    (tmp_path / checkpoints.LATEST).write_bytes(b"PK")
    with pytest.raises(RunError, match="No good checkpoint"):
        checkpoints.load_latest(tmp_path)
    assert (tmp_path / checkpoints.LATEST).exists()


def test_a_checkpoint_with_code_or_from_the_future_is_refused(tmp_path):
    torch.save({"format_version": 1, "agent": time.time}, tmp_path / "code.pt")
    torch.save({"format_version": 99}, tmp_path / "future.pt")
    with pytest.raises(RunError, match="more than tensors"):
        checkpoints.load(tmp_path / "code.pt")
    with pytest.raises(RunError, match="later feedergym"):
        checkpoints.load(tmp_path / "future.pt")

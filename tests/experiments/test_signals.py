import signal
import time

import pytest

from feedergym.experiments import signals


@pytest.fixture
def launcher():
    calls = []
    before = signal.signal(signal.SIGUSR2, lambda number, _: calls.append(number))
    yield calls
    signal.signal(signal.SIGUSR2, before)


def test_a_launchers_signal_waits_for_the_checkpoint(launcher):
    with signals.HeldSignals() as held:
        signal.raise_signal(signal.SIGUSR2)
        assert (held.received, launcher) == ([signal.SIGUSR2], [])
        held.release("")
        assert (held.received, launcher) == ([], [signal.SIGUSR2])


def test_it_does_not_wait_for_a_long_round(launcher, monkeypatch):
    monkeypatch.setattr(signals, "_PATIENCE_S", 0.01)
    with signals.HeldSignals():
        signal.raise_signal(signal.SIGUSR2)
        deadline = time.monotonic() + 30
        while not launcher and time.monotonic() < deadline:
            time.sleep(0.01)
    assert launcher == [signal.SIGUSR2]

"""Hold back the signals that end a job until its round is over and a checkpoint is written."""

import os
import signal
import threading
from types import FrameType
from typing import Any, Self

# Slurm gives a job 30 seconds by default, and a launcher needs some of them to requeue it.
_PATIENCE_S = 10.0
_USUAL = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
_LAUNCHERS = [getattr(signal, x) for x in ("SIGTERM", "SIGUSR1", "SIGUSR2") if hasattr(signal, x)]


class Interrupted(KeyboardInterrupt):
    def __init__(self, message: str = "", signal_number: int = signal.SIGINT) -> None:
        super().__init__(message)
        self.signal_number = signal_number


class HeldSignals:
    """A second signal acts at once. So does one for a launcher's handler, if the round is long."""

    def __init__(self) -> None:
        self.received: list[int] = []
        self._handlers: dict[int, Any] = {}
        self._timers: list[threading.Timer] = []

    def __enter__(self) -> Self:
        if threading.current_thread() is threading.main_thread():
            found = {number: signal.getsignal(number) for number in {*_USUAL, *_LAUNCHERS}}
            self._handlers = {
                number: handler
                for number, handler in found.items()
                if self._is_usual(number, handler) or (number in _LAUNCHERS and callable(handler))
            }
        for number in self._handlers:
            signal.signal(number, self._hold)
        return self

    @staticmethod
    def _is_usual(number: int, handler: Any) -> bool:
        return (number, handler) in _USUAL.items()

    def _hold(self, number: int, frame: FrameType | None) -> None:
        handler = self._handlers[number]
        if self._is_usual(number, handler):
            signal.signal(number, handler)
        elif number in self.received:
            handler(number, frame)
            return
        else:
            self._timers.append(threading.Timer(_PATIENCE_S, os.kill, (os.getpid(), number)))
            self._timers[-1].start()
        self.received.append(number)

    def _stop_timers(self) -> None:
        while self._timers:
            self._timers.pop().cancel()

    def release(self, message: str) -> None:
        """Stop, or do what the launcher wants, which may be to go on until the job is killed."""
        self._stop_timers()
        while self.received:
            number = self.received.pop(0)
            if self._is_usual(number, handler := self._handlers[number]):
                raise Interrupted(message, number)
            handler(number, None)

    def __exit__(self, *_: object) -> None:
        self._stop_timers()
        for number, handler in self._handlers.items():
            signal.signal(number, handler)

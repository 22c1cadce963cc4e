"""Ctrl-C, SIGTERM and the time limit of a trial."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any


@contextmanager
def _handled(number: int, handler: Callable[[int, Any], None]) -> Iterator[bool]:
    """Yields whether the handler is in place, which only the main thread can see to."""
    if threading.current_thread() is not threading.main_thread():
        yield False
        return
    previous = signal.signal(number, handler)
    try:
        yield True
    finally:
        signal.signal(number, signal.SIG_DFL if previous is None else previous)


class Stop:
    """Notes a request to stop. Only work that can be thrown away is broken off by one."""

    def __init__(self) -> None:
        self.signal_number = 0
        self._at_once = False

    def __bool__(self) -> bool:
        return self.signal_number != 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        with _handled(signal.SIGINT, self._handle), _handled(signal.SIGTERM, self._handle):
            yield

    @contextmanager
    def at_once(self) -> Iterator[None]:
        """Within this, a request raises `KeyboardInterrupt`."""
        if self:
            raise KeyboardInterrupt
        self._at_once = True
        try:
            yield
        finally:
            self._at_once = False

    def _handle(self, number: int, _frame: Any) -> None:
        self.signal_number = number
        if self._at_once:
            self._at_once = False
            raise KeyboardInterrupt


class _TimeIsUp(BaseException):
    """Not an `Exception`, so that a solver's own `except` does not take it for a failure."""


@contextmanager
def time_limit(seconds: float | None) -> Iterator[None]:
    """Break off Python code that runs too long. The caller tells by the clock that it did."""
    if seconds is None or not hasattr(signal, "setitimer"):
        yield
        return
    is_running = True

    def ring(_number: int, _frame: Any) -> None:
        if is_running:
            raise _TimeIsUp

    with _handled(signal.SIGALRM, ring) as is_handled:
        try:
            if is_handled:
                # It rings again each second, in case the code swallows the first.
                signal.setitimer(signal.ITIMER_REAL, min(seconds, 1e8), 1.0)
            yield
        finally:
            is_running = False
            if is_handled:
                signal.setitimer(signal.ITIMER_REAL, 0)

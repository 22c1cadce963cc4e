"""Ctrl-C, SIGTERM and the time limit of a trial."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

_RING_AGAIN_S = 1.0  # In case the code swallows the first.


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _handled(number: int, handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Only the main thread can have a handler; in another, this does nothing."""
    if not _is_main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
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
        with ExitStack() as stack:
            for name in ("SIGINT", "SIGTERM", "SIGBREAK"):  # The last is Ctrl-Break on Windows.
                if hasattr(signal, name):
                    stack.enter_context(_handled(getattr(signal, name), self._handle))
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


def time_limit(seconds: float | None) -> AbstractContextManager[None]:
    """Break off Python code that runs too long. The caller tells by the clock that it did."""
    if seconds is None:
        return nullcontext()
    seconds = min(seconds, threading.TIMEOUT_MAX, 1e8)
    if not _is_main_thread():
        # This reaches any thread, but does not wake one that sleeps.
        thread = ctypes.c_ulong(threading.get_ident())
        throw = ctypes.pythonapi.PyThreadState_SetAsyncExc
        return _rung_by_thread(seconds, partial(throw, thread, ctypes.py_object(_TimeIsUp)))
    return _by_alarm(seconds) if hasattr(signal, "setitimer") else _by_interrupt(seconds)


@contextmanager
def _by_alarm(seconds: float) -> Iterator[None]:
    is_running = True

    def handle(_number: int, _frame: Any) -> None:
        if is_running:
            raise _TimeIsUp

    with _handled(signal.SIGALRM, handle):
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds, _RING_AGAIN_S)
            yield
        finally:
            is_running = False
            signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def _by_interrupt(seconds: float) -> Iterator[None]:
    """Windows has no alarm, and there SIGINT alone ends a sleep. A real Ctrl-C is passed on."""
    on_ctrl_c, has_rung = signal.getsignal(signal.SIGINT), False

    def ring() -> None:
        nonlocal has_rung
        has_rung = True
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def handle(number: int, frame: Any) -> None:
        nonlocal has_rung
        if has_rung:
            has_rung = False
            raise _TimeIsUp
        if callable(on_ctrl_c):
            on_ctrl_c(number, frame)

    with _handled(signal.SIGINT, handle), _rung_by_thread(seconds, ring):
        yield


@contextmanager
def _rung_by_thread(seconds: float, ring: Callable[[], None]) -> Iterator[None]:
    is_running, woken = True, threading.Event()

    def wait_and_ring() -> None:
        woken.wait(seconds)
        while is_running:
            ring()
            woken.wait(_RING_AGAIN_S)

    thread = threading.Thread(target=wait_and_ring, daemon=True)
    try:
        thread.start()
        yield
    finally:
        is_running = False  # First, as a late ring may break off what follows.
        woken.set()
        thread.join()

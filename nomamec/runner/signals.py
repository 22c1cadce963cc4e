"""Ctrl-C, SIGTERM and the time limit of a trial."""

import ctypes
import signal
import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import partial
from typing import Any

_REPEAT_S = 1.0  # An overlong trial is interrupted again and again, as its code may catch that.
_MAX_LIMIT_S = 1e8  # More overflows some systems' timers.


def _is_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def _handled(number: int, handler: Callable[[int, Any], None]) -> Iterator[None]:
    """Handle a signal within. Only the main thread can, so in another this does nothing."""
    if not _is_main_thread():
        yield
        return
    previous = signal.signal(number, handler)
    try:
        yield
    finally:
        signal.signal(number, signal.SIG_DFL if previous is None else previous)


class Stop:
    """Whether a signal has asked the sweep to stop. It is true from then on.

    The signal breaks off only code within `at_once`, so never a write to the run directory.
    """

    def __init__(self) -> None:
        self.signal_number = 0
        self._at_once = False

    def __bool__(self) -> bool:
        return self.signal_number != 0

    @contextmanager
    def listening(self) -> Iterator[None]:
        """Within this, Ctrl-C and SIGTERM are requests to stop."""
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
    seconds = min(seconds, threading.TIMEOUT_MAX, _MAX_LIMIT_S)
    if not _is_main_thread():
        # This reaches any thread, but does not wake one that sleeps.
        thread = ctypes.c_ulong(threading.get_ident())
        throw = ctypes.pythonapi.PyThreadState_SetAsyncExc
        return _by_timer_thread(seconds, partial(throw, thread, ctypes.py_object(_TimeIsUp)))
    return _by_alarm(seconds) if hasattr(signal, "setitimer") else _by_interrupt(seconds)


@contextmanager
def _by_alarm(seconds: float) -> Iterator[None]:
    is_running = True

    def handle(_number: int, _frame: Any) -> None:
        if is_running:
            raise _TimeIsUp

    with _handled(signal.SIGALRM, handle):
        try:
            signal.setitimer(signal.ITIMER_REAL, seconds, _REPEAT_S)
            yield
        finally:
            is_running = False
            signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def _by_interrupt(seconds: float) -> Iterator[None]:
    """A time limit by SIGINT, for Windows, which has no alarm and where only that ends a sleep.

    A real Ctrl-C is passed on to the earlier handler.
    """
    on_ctrl_c, is_time_up = signal.getsignal(signal.SIGINT), False

    def interrupt() -> None:
        nonlocal is_time_up
        is_time_up = True
        if sys.platform == "win32":
            signal.raise_signal(signal.SIGINT)
        else:
            signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGINT)

    def handle(number: int, frame: Any) -> None:
        nonlocal is_time_up
        if is_time_up:
            is_time_up = False
            raise _TimeIsUp
        if callable(on_ctrl_c):
            on_ctrl_c(number, frame)

    with _handled(signal.SIGINT, handle), _by_timer_thread(seconds, interrupt):
        yield


@contextmanager
def _by_timer_thread(seconds: float, interrupt: Callable[[], None]) -> Iterator[None]:
    """Call `interrupt` from another thread once the time is up, and repeatedly after that."""
    is_running, woken = True, threading.Event()

    def wait_and_interrupt() -> None:
        woken.wait(seconds)
        while is_running:
            interrupt()
            woken.wait(_REPEAT_S)

    thread = threading.Thread(target=wait_and_interrupt, daemon=True)
    try:
        thread.start()
        yield
    finally:
        is_running = False  # First, as a late interrupt may break off what follows.
        woken.set()
        thread.join()

"""What lets sweeps run in several threads of one program, although some state is the process's."""

import logging
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any

STARTUP_LOCK = threading.RLock()
"""Held while a sweep is planned, and while its libraries are imported and its kernels loaded.

Hydra keeps global state, and importing Numba from two threads at once can hang.
"""

_log_handlers: list[logging.Handler] = []
_log_handler: ContextVar[logging.Handler | None] = ContextVar("log_handler", default=None)
_warnings: ContextVar[set[str] | None] = ContextVar("warnings", default=None)


class _Shared:
    """A change to the process, which the first thread to enter makes and the last one undoes."""

    def __init__(self, change: Callable[[], AbstractContextManager[None]]) -> None:
        self._change, self._undo = change, ExitStack()
        self._n_inside = 0
        self._lock = threading.Lock()

    def __enter__(self) -> None:
        with self._lock:
            if not self._n_inside:
                self._undo.enter_context(self._change())
            self._n_inside += 1

    def __exit__(self, *_error: object) -> None:
        with self._lock:
            self._n_inside -= 1
            if not self._n_inside:
                self._undo.close()


class _ToOwnSweep(logging.Handler):
    """Passes a record to its sweep's handler, or to every sweep's if it comes from none."""

    def emit(self, record: logging.LogRecord) -> None:
        own = _log_handler.get()
        for handler in list(_log_handlers):
            if own in (handler, None):
                handler.handle(record)


@_Shared
@contextmanager
def _logs_by_sweep() -> Iterator[None]:
    logger, handler = logging.getLogger("nomamec.run"), _ToOwnSweep()
    level, propagates = logger.level, logger.propagate
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates


@contextmanager
def logging_to(handler: logging.Handler) -> Iterator[None]:
    """Send what this sweep logs to `nomamec.run` to the handler, and nothing of another sweep.

    A thread that works for the sweep must run in a copy of this context to be told apart.
    """
    token = _log_handler.set(handler)
    _log_handlers.append(handler)
    try:
        with _logs_by_sweep:
            yield
    finally:
        _log_handlers.remove(handler)
        _log_handler.reset(token)


@_Shared
@contextmanager
def warnings_by_thread() -> Iterator[None]:
    """Within this, `caught_warnings` can take a thread's warnings, and the others are shown.

    `catch_warnings` alone, left by threads in another order than they entered it, would hide the
    program's warnings for good.
    """
    show = warnings.showwarning

    def catch_or_show(message: Any, category: type, file: str, line: int, *more: Any) -> None:
        if (caught := _warnings.get()) is None:
            show(message, category, file, line, *more)
        else:
            caught.add(f"{file}:{line}: {category.__name__}: {message}")

    with warnings.catch_warnings():
        warnings.showwarning = catch_or_show  # type: ignore[assignment]
        yield


@contextmanager
def caught_warnings() -> Iterator[set[str]]:
    """Collect this thread's warnings as lines of text, in place of showing them."""
    caught: set[str] = set()
    token = _warnings.set(caught)
    try:
        with warnings_by_thread:
            yield caught
    finally:
        _warnings.reset(token)

"""Locks by which processes on one cache compile each kernel once between them.

They only save work: the cache is correct without them. The operating system releases the lock of
a process that is killed. A kernel's lock is held while its callees' locks are taken, and kernels
do not call each other in a circle, so there is no deadlock.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

PATIENCE_S = 120.0
"""A holder that takes longer, ten times what the largest kernel needs, counts as suspended."""
POLL_S = 0.05

_has_timed_out = False


@contextmanager
def try_lock(path: Path) -> Iterator[bool]:
    """Hold the lock if it is free, and yield False if another process has it."""
    lock = _lock_at(path)
    try:
        lock.acquire(blocking=False)
    except Timeout:
        is_ours = False
    except (OSError, NotImplementedError):  # This file system has no locks.
        is_ours = True
    else:
        try:
            yield True
        finally:
            with suppress(OSError):
                lock.release()
        return
    yield is_ours


@contextmanager
def wait_for_lock(path: Path, while_waiting: Callable[[], None]) -> Iterator[None]:
    """Hold the lock. After one wait of `PATIENCE_S`, this process goes on without waiting."""
    global _has_timed_out
    end_s = time.monotonic() + PATIENCE_S
    while True:
        with try_lock(path) as is_ours:
            _has_timed_out |= time.monotonic() > end_s
            if is_ours or _has_timed_out:
                yield
                return
        while_waiting()
        time.sleep(POLL_S)


@cache  # One object for each path, so that its holder may take it again.
def _lock_at(path: Path) -> BaseFileLock:
    return FileLock(path, fallback_to_soft=False)

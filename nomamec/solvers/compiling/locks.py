"""Locks by which processes on one cache compile each kernel once between them.

They only save work: the cache is correct without them. The operating system releases the lock of
a process that is killed. Locks are taken in one order, so there is no deadlock: Numba's lock
between the threads of a process, then a kernel's, and then those of its callees.
"""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

PATIENCE_S = 120.0
"""A holder that takes longer, ten times what the largest kernel needs, counts as suspended."""
POLL_S = 0.05

_has_timed_out = False


@contextmanager
def try_lock(path: Path | None) -> Iterator[bool]:
    """Hold the lock if it is free, and yield False if another has it. None is always free."""
    if path is None:
        yield True
        return
    # Not local to a thread, as a sweep may end its compiling in another than the one that began it.
    lock, may_go_on = FileLock(path, thread_local=False, fallback_to_soft=False), True
    try:
        lock.acquire(blocking=False)
    except Timeout:
        may_go_on = False
    except (OSError, NotImplementedError):
        pass  # This file system has no locks.
    try:
        yield may_go_on
    finally:
        with suppress(OSError):
            lock.release()


@contextmanager
def wait_for_lock(path: Path | None, while_waiting: Callable[[], None]) -> Iterator[None]:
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

"""The search's time limit."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event


class OutOfTime(Exception):
    pass


class Clock:
    def __init__(self, limit_s: float) -> None:
        self._end_s = time.perf_counter() + limit_s
        self.compiling = event.TimingListener()

    @property
    def left_s(self) -> float:
        """Compiling is free, so a first run is like any other."""
        compiling_s = self.compiling.duration if self.compiling.done else 0.0
        return self._end_s + compiling_s - time.perf_counter()

    def check(self) -> None:
        if self.left_s < 0:
            raise OutOfTime


@contextmanager
def running_clock(limit_s: float) -> Iterator[Clock]:
    clock = Clock(limit_s)
    with event.install_listener("numba:compiler_lock", clock.compiling):
        yield clock

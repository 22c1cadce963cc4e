"""The time limit of a proof."""

import time
from collections.abc import Iterator
from contextlib import contextmanager

from numba.core import event

from nomamec.solvers.highs import LinearProgram, Solution


class OutOfTime(Exception):
    """Ends a proof wherever it is. Its incumbent and its bound are valid at every moment."""


class Clock:
    """Counts down a limit in wall time. Compiling is free, so a first run is like any other."""

    def __init__(self, limit_s: float) -> None:
        self._end_s = time.perf_counter() + limit_s
        self.compiling = event.TimingListener()

    @property
    def left_s(self) -> float:
        compiling_s = self.compiling.duration if self.compiling.done else 0.0
        return self._end_s + compiling_s - time.perf_counter()

    def check(self) -> None:
        """Raise `OutOfTime` if the limit has passed."""
        if self.left_s < 0:
            raise OutOfTime

    def solve(self, program: LinearProgram) -> Solution:
        """Solve a linear program in the time that is left, or raise `OutOfTime`."""
        self.check()
        solution = program.solve(self.left_s)
        if solution.status == "time_limit":
            raise OutOfTime
        return solution


@contextmanager
def running_clock(limit_s: float) -> Iterator[Clock]:
    """A clock that stands still while Numba compiles."""
    clock = Clock(limit_s)
    with event.install_listener("numba:compiler_lock", clock.compiling):
        yield clock

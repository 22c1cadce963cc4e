"""Whether sharing a search saves the leader more time than it costs.

The settings below decide only how fast a search is, never what it finds. They were chosen by hand;
tests/runner/sharing/test_leader.py holds the gains and the losses that they must keep to.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from time import perf_counter

# Sharing pauses at a loss of this many seconds plus this many solves. Smaller values give up on a
# slow worker sooner, and also on a good one that is still starting.
_TOLERATED_LOSS_S = 0.03
_TOLERATED_LOSS_SOLVES = 10
# Gains are remembered up to this multiple of that loss, so that a change for the worse shows soon.
_MAX_GAIN = 4
# One stall counts for at most this share of that loss, so that it alone never pauses sharing.
_MAX_STALL = 0.8
# A pause lasts until the loss is this share of it, which bounds what sharing loses in the long run.
_RETRY_SHARE = 0.02
# The typical solve is a moving average, with this weight for the newest.
_NEWEST_SOLVE_WEIGHT = 0.1
# A solve that was held up, or had to compile, counts for at most this many typical ones.
_MAX_SOLVE = 3


class Payoff:
    """The solving time that sharing has spared the leader, less the time that it has cost it."""

    def __init__(self) -> None:
        self._gain_s = 0.0
        self._typical_solve_s = 0.0
        self._paused_until = 0.0

    def pays(self) -> bool:
        """Whether the search should be shared now."""
        return perf_counter() >= self._paused_until

    def note_solve(self, solve_s: float) -> float:
        """Take note of a solve's time, and return the gain to `add` if the search uses it."""
        weight = _NEWEST_SOLVE_WEIGHT if self._typical_solve_s else 1.0
        self._typical_solve_s += weight * (solve_s - self._typical_solve_s)
        return min(solve_s, _MAX_SOLVE * self._typical_solve_s)

    @contextmanager
    def as_cost(self) -> Iterator[None]:
        """Count the time within as a cost. It is wall time, as a worker may take this core."""
        began = perf_counter()
        yield
        self.add(-min(perf_counter() - began, _MAX_STALL * self._tolerated_loss_s))

    def add(self, gain_s: float) -> None:
        """Add a gain, or a cost if it is negative. Too great a loss pauses sharing."""
        self._gain_s = min(self._gain_s + gain_s, _MAX_GAIN * self._tolerated_loss_s)
        loss_s = -self._gain_s
        if loss_s > self._tolerated_loss_s:
            self._paused_until = perf_counter() + loss_s / _RETRY_SHARE
            self._gain_s = 0.0

    @property
    def _tolerated_loss_s(self) -> float:
        return _TOLERATED_LOSS_S + _TOLERATED_LOSS_SOLVES * self._typical_solve_s

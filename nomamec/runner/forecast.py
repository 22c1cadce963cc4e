"""How much work is left, from each point's own cost, in a time that does not grow with the grid."""

import math

from nomamec.runner.ledger import Ledger

_ENOUGH_POINTS = 20


class Forecast:
    """The work left, kept as running sums over the points.

    n_left: {ledger: its number of unfinished trials}, at the start.
    """

    def __init__(self, n_left: dict[Ledger, int]) -> None:
        self._entries = {ledger: (n_trials, math.inf) for ledger, n_trials in n_left.items()}
        self._n_untimed_trials = sum(n_left.values())
        self._timed_work_s = 0.0
        self._n_timed_points = 0
        self._sum_of_costs_s = 0.0
        for ledger, n_trials in n_left.items():  # Stored trials may have timed it already.
            self.update(ledger, n_trials)

    @property
    def is_informed(self) -> bool:
        """Whether every point has been timed, or so many that they can stand for the rest."""
        return not self._n_untimed_trials or self._n_timed_points >= _ENOUGH_POINTS

    @property
    def mean_s(self) -> float:
        """The mean time of a trial, over the points that have been timed."""
        return self._sum_of_costs_s / max(self._n_timed_points, 1)

    def total_s(self, untimed_trial_s: float) -> float:
        """The work left for one core, given what a trial of a point not yet timed costs."""
        return self._timed_work_s + self._n_untimed_trials * untimed_trial_s

    def update(self, ledger: Ledger, n_left: int) -> None:
        """Replace a point's share of the sums by its present count and cost."""
        self._add(*self._entries[ledger], sign=-1)
        self._entries[ledger] = n_left, ledger.seconds_per_trial
        self._add(*self._entries[ledger], sign=1)

    def _add(self, n_trials: int, trial_s: float, sign: int) -> None:
        if trial_s == math.inf:
            self._n_untimed_trials += sign * n_trials
        else:
            self._timed_work_s += sign * n_trials * trial_s
            self._n_timed_points += sign
            self._sum_of_costs_s += sign * trial_s

"""The state that every proof narrows: the best matching so far and the best lower bound."""

import math

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.model.instance import FloatArray, Instance
from nomamec.model.matching import Matching

# The fraction by which the final allocation may come out above its matching's score.
_SCORE_ERROR = 2e-7
_CEILING_ROOM = 1.01  # far more than a solver may pass a limit by


def edt_ceilings(instance: Instance) -> FloatArray:
    """For each UE, a value above its EDT in any allocation that meets the limits.

    The UE can do no worse than to send at full power until its deadline, and also compute the
    whole task itself.
    """
    bits, cycles_per_bit, deadline_s, weight, power_w, cpu_hz = np.array(instance.ues).T
    most_j = power_w * deadline_s + instance.capacitance * bits * cycles_per_bit * cpu_hz**2
    return _CEILING_ROOM * (weight * most_j + (1 - weight) * deadline_s)


class Incumbent:
    """The best matching found, with its score, and a lower bound on the score of all matchings.

    ceiling: a value above the objective of every feasible matching. So a lower bound that
        reaches it proves that none is feasible.
    move: what the trial's `steps` table calls each improvement.
    """

    def __init__(self, evaluator: Evaluator, gap: float, start: Matching, move: str) -> None:
        self._evaluator, self._move = evaluator, move
        self.gap = gap
        ceilings = edt_ceilings(evaluator.problem.instance)
        is_sum = evaluator.problem.objective == "sum"
        self.ceiling = float(ceilings.sum() if is_sum else ceilings.max())
        self.lower_bound = 0.0
        self.matching, self.score = start, evaluator.score_legal(start)
        evaluator.record("start", self.score)

    @property
    def target(self) -> float:
        """The lower bound that would end the search."""
        if not self.score.feasible:
            return self.ceiling
        return self.score.value / (1 + self.gap) * (1 + _SCORE_ERROR)

    @property
    def is_proven(self) -> bool:
        return self.lower_bound >= self.target

    def raise_bound(self, bound: float) -> None:
        """Take note that no matching is below `bound`, which the caller has proven."""
        self.lower_bound = max(self.lower_bound, float(bound))

    def offer(self, matching: Matching | None) -> bool:
        """Keep this legal matching if it is better, and tell whether it is."""
        if matching is None:
            return False
        better = self._evaluator.score_below(matching, self.score)
        if better is not None:
            self.matching, self.score = matching, better
            self._evaluator.record(self._move, better)
        return better is not None

    def result(self, ran_out_of_time: bool, note: str = "") -> SearchResult:
        bound = math.inf if self.lower_bound >= self.ceiling else self.lower_bound
        hit_time_limit = ran_out_of_time and not self.is_proven
        return SearchResult(self.matching, bound, hit_time_limit, note=note)

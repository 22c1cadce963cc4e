"""The best matching and the best bound so far."""

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import random_matching
from nomamec.model.matching import Matching
from nomamec.proofs.options import edt_ceilings

# What the final allocation may add to a score.
_SCORE_ERROR = 2e-7


class Incumbent:
    """`precision` is how close to their limit bounds are taken while they prune nothing."""

    def __init__(self, evaluator: Evaluator, gap: float, rng: np.random.Generator) -> None:
        self._evaluator, self._gap = evaluator, gap
        self.precision = min(max(gap / 10, 2e-4), 1e-3)
        self.ceiling, self.lower = float(edt_ceilings(evaluator.problem.instance).sum()), 0.0
        self.matching = random_matching(evaluator.problem, rng)
        self.score = evaluator.score_legal(self.matching)
        evaluator.record("start", self.score)

    @property
    def goal(self) -> float:
        """The bound that would end the search."""
        if not self.score.feasible:
            return self.ceiling
        return self.score.value / (1 + self._gap) * (1 + _SCORE_ERROR)

    @property
    def is_proven(self) -> bool:
        return self.lower >= self.goal

    def prove(self, bound: float) -> None:
        self.lower = max(self.lower, float(bound))

    def offer(self, matching: Matching | None) -> bool:
        """Keep it if it is better, and tell whether it is."""
        better = matching and self._evaluator.score_below(matching, self.score)
        if matching and better:
            self.matching, self.score = matching, better
            self._evaluator.record("better", better)
        return bool(better)

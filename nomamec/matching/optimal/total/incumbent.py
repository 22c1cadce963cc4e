"""The best matching and the best bound so far."""

import math

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import random_matching
from nomamec.matching.optimal.total.catalogue import Catalogue
from nomamec.model.matching import Matching
from nomamec.model.problem import Problem

# What the final allocation may add to a score.
_SCORE_ERROR = 2e-7


class Incumbent:
    """`precision` is how close to their limit bounds are taken while they prune nothing."""

    def __init__(
        self, evaluator: Evaluator, catalogue: Catalogue, gap: float, rng: np.random.Generator
    ) -> None:
        self._evaluator, self._gap = evaluator, gap
        self.precision = min(max(gap / 10, 2e-4), 1e-3)
        self.ceiling, self.lower = _ceiling(evaluator.problem), 0.0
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


def _ceiling(problem: Problem) -> float:
    """A sum above that of any allocation that meets the limits."""
    capacitance = problem.instance.capacitance
    return 1.01 * math.fsum(
        ue.weight_energy * ue.max_power_w * ue.deadline_s
        + ue.weight_energy * capacitance * ue.data_bits * ue.cycles_per_bit * ue.cpu_hz**2
        + (1 - ue.weight_energy) * ue.deadline_s
        for ue in problem.instance.ues
    )

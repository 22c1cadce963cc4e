"""`matching=annealing`: simulated annealing over the paper's moves."""

import math
from dataclasses import dataclass

import numpy as np

from nomamec import Evaluator, InputError, Matching, random_matching, random_neighbour

_STEPS_PER_UE = 300


@dataclass(frozen=True)
class Annealing:
    """From FS-URHSM's random start, it takes every better neighbour and some worse ones.

    n_steps: the neighbours to try; by default 300 for each UE.
    temperature: at first, a relative loss of temperature / n_ues is taken with probability 1/e.
    cooling: the last step's temperature as a fraction of the first's; it falls geometrically.
    """

    n_steps: int | None = None
    temperature: float = 0.1
    cooling: float = 0.02

    revision = 1

    def __post_init__(self) -> None:
        if self.n_steps is not None and not self.n_steps >= 0:
            raise InputError(f"matching.n_steps is {self.n_steps}; give 0 or more")
        if not 0 <= self.temperature < math.inf:
            raise InputError(f"matching.temperature is {self.temperature}; give 0 or more")
        if not 0 < self.cooling <= 1:
            raise InputError(f"matching.cooling is {self.cooling}; give over 0, and up to 1")

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        problem, n_ues = evaluator.problem, evaluator.problem.instance.n_ues
        n_steps = _STEPS_PER_UE * n_ues if self.n_steps is None else self.n_steps
        best = current = random_matching(problem, rng)
        best_score = current_score = evaluator.score(current)
        evaluator.record("start", best_score)
        for step in range(n_steps):
            candidate = random_neighbour(problem, current, rng)
            # Metropolis' rule, with the acceptable loss drawn first, so that solves can end early.
            loss = self.temperature / n_ues * self.cooling ** (step / n_steps) * rng.exponential()
            if score := evaluator.score_below(candidate, current_score.improved_by(-loss)):
                current, current_score = candidate, score
            elif current_score.overrun == math.inf:  # no score to compare, so take a random walk
                current = candidate
            if current_score < best_score:
                best, best_score = current, current_score
                evaluator.record("better", best_score)
        return best

import math
from dataclasses import dataclass

from nomamec import neighbours, random_matching


@dataclass(frozen=True)
class Annealing:
    n_steps: int = 200
    temperature: float = 0.05  # at first, a move 5% worse is taken with probability 1/e

    def search(self, evaluator, rng):
        problem = evaluator.problem
        best = current = random_matching(problem, rng)
        best_score = current_score = evaluator.score(current)
        for step in range(self.n_steps):
            options = list(neighbours(problem, current))
            if not options:
                break
            candidate = options[rng.integers(len(options))]
            score = evaluator.score(candidate)
            heat = self.temperature * (1 - step / self.n_steps)
            slack = 1 - heat * math.log(1 - rng.random())
            if score < current_score or score.value < current_score.value * slack:
                current, current_score = candidate, score
            if score < best_score:
                best, best_score = candidate, score
                evaluator.record("better", score)
        return best

from dataclasses import dataclass

from steps import step

from nomamec import random_matching


@dataclass(frozen=True)
class Climber:
    n_steps: int = 10  # each is one candidate

    def search(self, evaluator, rng):
        best = random_matching(evaluator.problem, rng)
        for _ in range(self.n_steps):
            best = min(best, step(evaluator.problem, best, rng), key=evaluator.score)
        return best

"""`matching=genetic`: a genetic algorithm whose genes are the UEs' units."""

import math
from dataclasses import dataclass
from itertools import compress

import numpy as np

from nomamec import (
    Evaluator,
    InputError,
    Matching,
    Problem,
    Score,
    Solver,
    random_matching,
    random_neighbour,
    reassigned,
)

_GENERATIONS_PER_UE = 10
_WORST = Score(math.inf, math.inf)
_MAX_UNITS = 5_000_000  # about 1 GB, with the children


@dataclass(frozen=True)
class Genetic:
    """Tournaments of two, uniform crossover, and the best of parents and children survive.

    population: the matchings kept, and the children of each generation.
    n_generations: by default 10 for each UE.
    mutation: the chance that a child makes one of the paper's moves, and then another, and so on.
    """

    population: int = 30
    n_generations: int | None = None
    mutation: float = 0.5

    revision = 1

    def __post_init__(self) -> None:
        if not self.population >= 2:
            raise InputError(f"matching.population is {self.population}; give 2 or more")
        if self.n_generations is not None and not self.n_generations >= 0:
            raise InputError(f"matching.n_generations is {self.n_generations}; give 0 or more")
        if not 0 <= self.mutation < 1:
            raise InputError(f"matching.mutation is {self.mutation}; give 0 or more, and under 1")

    def check(self, problem: Problem, solver: Solver) -> None:
        if self.population > (most := _MAX_UNITS // (problem.instance.n_ues + 5)):
            raise InputError(
                f"matching.population={self.population} would not fit in memory with "
                f"{problem.instance.n_ues} UEs; give at most {most}"
            )

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        problem, n_generations = evaluator.problem, self.n_generations
        if n_generations is None:
            n_generations = _GENERATIONS_PER_UE * problem.instance.n_ues
        first = [random_matching(problem, rng) for _ in range(self.population)]
        scores = dict(zip(first, evaluator.scores(first), strict=True))  # duplicates count once
        ranked = sorted(scores, key=scores.__getitem__)
        evaluator.record("start", scores[ranked[0]])
        for _ in range(n_generations):
            children = [self._child(problem, ranked, rng) for _ in range(self.population)]
            best_score = scores[ranked[0]]
            # A child that would not survive needs no exact score.
            to_beat = scores[ranked[-1]] if len(ranked) == self.population else _WORST
            evaluator.solve_ahead(children, to_beat)
            for child in children:
                if score := evaluator.score_below(child, to_beat):
                    scores[child] = score
            ranked = sorted(scores, key=scores.__getitem__)[: self.population]
            scores = {matching: scores[matching] for matching in ranked}
            if scores[ranked[0]] < best_score:
                evaluator.record("better", scores[ranked[0]])
        return ranked[0]

    def _child(
        self, problem: Problem, ranked: list[Matching], rng: np.random.Generator
    ) -> Matching:
        mother, father = (ranked[rank] for rank in rng.integers(len(ranked), size=(2, 2)).min(1))
        child = reassigned(problem, mother, compress(father, rng.random(len(father)) < 0.5))
        while rng.random() < self.mutation:
            child = random_neighbour(problem, child, rng)
        return child

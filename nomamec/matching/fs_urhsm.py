"""FS-URHSM, the paper's Algorithm 2: accept any move that helps, until none does."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import ALL_UES, Move, random_matching, stages
from nomamec.model.errors import InputError
from nomamec.model.matching import Matching, groups_of
from nomamec.model.problem import Score


@dataclass(frozen=True)
class FsUrhsm:
    """margin: how much better, relatively, a move must be. Below the solver's noise, ties cycle."""

    margin: float = 1e-5

    revision = 1

    def __post_init__(self) -> None:
        if not 1e-12 <= self.margin < 1:
            raise InputError(f"matching.margin is {self.margin}; give 1e-12 or more, and under 1")

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        return descend(evaluator, random_matching(evaluator.problem, rng), self.margin)


def descend(evaluator: Evaluator, start: Matching, margin: float) -> Matching:
    """The stable matching that Algorithm 2 reaches from `start`."""
    descent = _Descent(evaluator, start, margin)
    all_stages = stages(evaluator.problem)
    # A stage that has found nothing since the last accepted move would find nothing again.
    n_stable = index = 0
    while n_stable < len(all_stages):
        n_stable += 1
        while descent.make_pass(all_stages[index]):
            n_stable = 1
        index = (index + 1) % len(all_stages)
    return descent.matching


class _Descent:
    def __init__(self, evaluator: Evaluator, start: Matching, margin: float) -> None:
        self.evaluator = evaluator
        self.margin = margin
        self._accept("start", start, evaluator.score_legal(start))

    def make_pass(self, moves: tuple[Move, ...]) -> bool:
        """Try each move in turn on the matching as it then stands; tell whether any helped."""
        evaluator = self.evaluator
        lookahead = evaluator.lookahead
        improved = False
        for position, (name, apply, arguments, ue_mask) in enumerate(moves):
            if not ue_mask & self.bottleneck_mask:
                continue
            candidate = apply(self.matching, *arguments)
            if candidate is None:
                continue
            while lookahead and evaluator.solve_next(self._upcoming(moves, position), self.target):
                pass
            score = evaluator.score_below(candidate, self.target)
            if score is not None:
                self._accept(name, candidate, score)
                improved = True
        return improved

    def _upcoming(self, moves: tuple[Move, ...], position: int) -> Iterator[Matching]:
        """The candidates from this move on, should none of them be accepted."""
        for _, apply, arguments, ue_mask in islice(moves, position, None):
            if ue_mask & self.bottleneck_mask and (candidate := apply(self.matching, *arguments)):
                yield candidate

    def _accept(self, move: str, matching: Matching, score: Score) -> None:
        self.matching, self.target = matching, score.improved_by(self.margin)
        self.evaluator.record(move, score)
        # A move can help only by changing every group that is at or above the target.
        self.bottleneck_mask = ALL_UES
        for group in groups_of(matching):
            if self.evaluator.group_score(group) >= self.target:
                self.bottleneck_mask = sum([1 << unit.ue for unit in group])
                break

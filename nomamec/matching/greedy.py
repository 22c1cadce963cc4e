"""`matching=greedy`: one UE at a time, by score, and no choice is taken back."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from nomamec import Draft, Evaluator, InputError, Matching, Score, Unit, strongest_units


@dataclass(frozen=True)
class Greedy:
    """Each UE, the slowest on its own first, takes the unit that scores best with those so far.

    width: it tries its `width` strongest servers, RBs and helpers, so at most width³ units.
    """

    width: int = 4

    revision = 1

    def __post_init__(self) -> None:
        if not self.width >= 1:
            raise InputError(f"matching.width is {self.width}; give 1 or more")

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        draft = Draft(evaluator.problem)
        while draft.waiting:
            units = strongest_units(draft, draft.waiting[0], self.width)
            draft.add(min(units, key=partial(_score_with, evaluator, draft.matching)))
        return draft.matching


def _score_with(evaluator: Evaluator, placed: Matching, unit: Unit) -> tuple[Score, Score]:
    """The score of the units so far with this one; then, to break ties, that of its group."""
    evaluator.n_candidates += 1
    groups = evaluator.problem.groups_of(tuple(sorted((*placed, unit))))
    scores = [evaluator.group_score(group) for group in groups]
    own = next(score for group, score in zip(groups, scores, strict=True) if unit in group)
    return evaluator.problem.combine(scores), own

"""What a matching search is."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.model.matching import Matching
from nomamec.solvers.protocol import GroupSolution


@dataclass(frozen=True)
class SearchResult:
    """For searches that prove something; the others may return the matching alone.

    lower_bound: no matching has a lower objective. Infinite if none is feasible.
    solution: the whole matching's allocation, if the search has made it. The audit checks it.
    note: for the row's `message`.
    """

    matching: Matching
    lower_bound: float | None = None
    hit_time_limit: bool = False
    solution: GroupSolution | None = None
    note: str = ""


class Search(Protocol):
    """Its only source of chance is `rng`, which is keyed on the seed and the trial.

    Optional members:
        revision: an int to raise whenever the same settings start to give other matchings.
        check(problem, solver): raises `InputError` for a problem that it cannot search. A sweep
            calls it on trial 0 of each point, before any solve.
    """

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching | SearchResult: ...

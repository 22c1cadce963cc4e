"""What a matching search is: its one method, and its optional members with their defaults."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.model.matching import Matching
from nomamec.model.problem import Problem
from nomamec.solvers.protocol import GroupSolution, Solver

DEFAULT_SOLVER = "ipca"


@dataclass(frozen=True)
class SearchResult:
    """A search's matching, with what else it knows. A search may also return the matching alone.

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
    """Chooses each UE's helper, server and RB.

    Only `search` is required. The functions below read the optional members and give their
    defaults. Like any plug-in, it may also have a `revision`: an int to raise whenever the same
    settings start to give other matchings.
    """

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching | SearchResult:
        """The matching of one trial. All chance must come from `rng`, keyed on seed and trial."""
        ...


def check_problem(search: Search, problem: Problem, solver: Solver) -> None:
    """`check(problem, solver)`: raises `InputError` for a problem that it cannot search.

    A sweep calls it on trial 0 of each point, before any solve.
    """
    if hasattr(search, "check"):
        search.check(problem, solver)


def checks_size(search: Search) -> bool:
    """`checks_size`: True if its `check` stands in for the solver's `check_size`."""
    return bool(getattr(search, "checks_size", False))


def default_solver_of(search: Search | type) -> str:
    """`default_solver`: the name of the solver to use when the user has chosen none."""
    return getattr(search, "default_solver", None) or DEFAULT_SOLVER

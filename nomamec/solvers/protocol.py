"""What an allocation solver is, and how a group is scored with one."""

import math
from dataclasses import dataclass
from typing import Protocol

from nomamec.model.allocation import Allocation
from nomamec.model.audit import audit_group
from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score

EXACT_TOLERANCE = 1e-6
"""An exact solver's value is within this fraction of the optimum. Bounds are lowered by it."""

Scored = tuple[Score, int]
"""A group's score, and the number of fallbacks that it took."""


@dataclass(frozen=True)
class GroupSolution:
    """A solver's answer for one group.

    allocation: an entry for each unit of the group, or None if none meets the limits.
    overrun: with no allocation, the fraction by which the deadlines would have to stretch.
    trace: the objective after each iteration, if the solver iterates.
    note: what the row's `message` should say about how it was found.
    """

    allocation: Allocation | None
    overrun: float = math.inf
    trace: tuple[float, ...] = ()
    n_fallbacks: int = 0
    note: str = ""


class Solver(Protocol):
    """Its answer must be a pure function of the problem, the group and its own settings.

    Optional members:
        revision: an int to raise whenever the same settings start to give other answers.
        is_exact: True if its optima and its verdicts of infeasibility are global.
        check(scheme, objective): raises `InputError` for a combination it cannot solve.
        check_size(problem): raises `InputError` for a problem that is too large for it.
        score(problem, group) -> Scored: a quicker way to the score that `allocate` reaches.
        score_under(problem, group, cutoff): the same, or None once it is known to be no lower.
    """

    def allocate(self, problem: Problem, group: Group) -> GroupSolution: ...


def score_group(solver: Solver, problem: Problem, group: Group) -> Scored:
    """Score a group by the solver's shortcut if it has one, or else by auditing its answer."""
    if hasattr(solver, "score"):
        return solver.score(problem, group)
    solution = solver.allocate(problem, group)
    return score_solution(problem, group, solution), solution.n_fallbacks


def score_solution(problem: Problem, group: Group, solution: GroupSolution) -> Score:
    if solution.allocation is None:
        return Score(solution.overrun if solution.overrun > 0 else math.inf, math.inf)
    outcomes = audit_group(problem, group, solution.allocation)
    return problem.combine(Score(0.0, outcome.edt) for outcome in outcomes)

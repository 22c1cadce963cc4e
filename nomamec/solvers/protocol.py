"""What an allocation solver is: its one method, and its optional members with their defaults."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from nomamec.model.allocation import AnyAllocation
from nomamec.model.audit import audit_group
from nomamec.model.errors import AuditError, InputError
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score
from nomamec.model.schemes import Scheme

EXACT_TOLERANCE = 1e-6
"""An exact solver's value is within this fraction of the optimum. Bounds are lowered by it."""

Scored = tuple[Score, int]
"""A group's score, and the number of fallbacks that it took."""

Bracketing = Callable[[list[Group], float], list[tuple[float, float]] | None]
"""From groups and a limit: a lower and an upper bound on each group's least sum, where the lower
bounds add up to more than the limit. None if no such bounds are found.
"""


@dataclass(frozen=True)
class GroupSolution:
    """A solver's answer for one group.

    allocation: an entry for each unit of the group, or None if none meets the limits. An entry is
        a `UeAllocation`, or under a user's scheme a dict of the UE's variables and choices.
    overrun: with no allocation, the fraction by which the deadlines would have to stretch.
    trace: the objective after each iteration, if the solver iterates.
    note: what the row's `message` should say about how it was found.
    shared: under a user's scheme, the group's own variables and choices.
    """

    allocation: AnyAllocation | None
    overrun: float = math.inf
    trace: tuple[float, ...] = ()
    n_fallbacks: int = 0
    note: str = ""
    shared: Mapping[str, Any] | None = None

    def entries(self) -> tuple[Any, ...]:
        """The allocation as the audit takes it: the group's variables stand in each UE's dict."""
        assert self.allocation is not None
        if isinstance(self.allocation, Mapping):
            raise AuditError("the solver's allocation is one dict; give a list, one for each UE")
        return with_shared(self.allocation, self.shared)


def with_shared(allocation: Iterable[Any], shared: Mapping[str, Any] | None) -> tuple[Any, ...]:
    """The allocation with a group's own variables added to each UE's dict."""
    if not shared:
        return tuple(allocation)
    return tuple({**shared, **own} if isinstance(own, Mapping) else own for own in allocation)


class Solver(Protocol):
    """Allocates shares, powers, times and CPU to the UEs of one group.

    Only `allocate` is required. The functions below read the optional members and give their
    defaults. Like any plug-in, it may also have a `revision`: an int to raise whenever the same
    settings start to give other answers.
    """

    def allocate(self, problem: Problem, group: Group) -> GroupSolution:
        """The group's allocation: a pure function of the arguments and the solver's settings."""
        ...


def is_exact(solver: Solver) -> bool:
    """`is_exact`: True if its optima and its verdicts of infeasibility are global."""
    return bool(getattr(solver, "is_exact", False))


def check_scheme(solver: Solver, problem: Problem) -> None:
    """`check(scheme, objective)`: raises `InputError` for a combination that it cannot solve."""
    if hasattr(solver, "check"):
        solver.check(problem.scheme, problem.objective)


def refuse_own_scheme(scheme: Scheme, solver_name: str) -> None:
    """The `check` of a solver that knows only the built-in schemes."""
    if isinstance(scheme, OwnScheme):
        raise InputError(
            f"solver={solver_name} knows only the built-in schemes, not baseline={scheme.name}; "
            "use solver=nlp, or name no solver, which gives each scheme its default"
        )


def check_size(solver: Solver, problem: Problem) -> None:
    """`check_size(problem)`: raises `InputError` for a problem that is too large for it."""
    if hasattr(solver, "check_size"):
        solver.check_size(problem)


def score_under_of(solver: Solver) -> Callable[[Problem, Group, float], Scored | None] | None:
    """`score_under(problem, group, cutoff)`: like `score`, but it may stop early.

    It returns None as soon as it knows that the group's value is at least `cutoff`.
    """
    return getattr(solver, "score_under", None)


def sum_brackets(solver: Solver, problem: Problem) -> Bracketing | None:
    """`sum_brackets(problem)`: bounds on groups that are much quicker than their scores.

    Beside `score_under`, a search for the sum uses them to reject a matching with no solve.
    """
    return solver.sum_brackets(problem) if hasattr(solver, "sum_brackets") else None


def score_group(solver: Solver, problem: Problem, group: Group) -> Scored:
    """`score(problem, group)`: a quicker way to the score that `allocate` reaches.

    By default the group is allocated, and the audit scores that answer.
    """
    if hasattr(solver, "score"):
        return solver.score(problem, group)
    solution = solver.allocate(problem, group)
    return score_solution(problem, group, solution), solution.n_fallbacks


def score_solution(problem: Problem, group: Group, solution: GroupSolution) -> Score:
    """The score that the audit gives to a solver's answer."""
    if solution.allocation is None:
        return Score(solution.overrun if solution.overrun > 0 else math.inf, math.inf)
    outcomes = audit_group(problem, group, solution.entries())
    return problem.combine(Score(0.0, outcome.edt) for outcome in outcomes)

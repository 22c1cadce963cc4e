"""The solver itself: its setting, its checks, and the way from a point to an audited answer."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from math import ceil

import numpy as np

from nomamec.model.audit import Audited, audited
from nomamec.model.errors import AuditError, InputError, SolveError
from nomamec.model.formulas.checking import typical_groups
from nomamec.model.formulas.picks import picks_to_check
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score
from nomamec.model.result import WARNING_PREFIX
from nomamec.model.schemes import Scheme
from nomamec.solvers.nlp.choices import check_fits, ranked_choices, without_slack
from nomamec.solvers.nlp.lower_bounds import binding_tiny_bounds
from nomamec.solvers.nlp.one_thread import one_blas_thread
from nomamec.solvers.nlp.program import Program, choices_met
from nomamec.solvers.nlp.slsqp import FINE, Descent, Point
from nomamec.solvers.protocol import GroupSolution, Scored

LOCAL_METHOD = "nlp is a local method, and gives no bound"
_NOT_CONVERGED = "nlp did not converge, so the answer is feasible but may be far from an optimum"
_TINY_BOUND = (
    "the objective depends on the tiny lower bound of {}, so lower that bound or make it 0"
)
_ZEROED_FACTORS = (
    "a limit holds the product of {} at 0, and nlp does not try which should be 0, "
    "so write that as a choice()"
)
_ZERO_BELOW = 1e-8, 1e-12, 0.0
"""Parts of a range from 0 under which a value is written as 0. The first that passes is taken."""
_ZEROING_COST = 10 * FINE  # the part by which that may raise the objective


@dataclass(frozen=True)
class Nlp:
    """Sequential quadratic programming from several fixed starts, for a scheme with `formulate`.

    n_starts: the first is a usual point. The next hold one share at 0, for each variable whose
        range begins at 0, and any further ones are spread over the ranges.
    """

    n_starts: int = 4

    revision = 1

    def __post_init__(self) -> None:
        if not self.n_starts >= 1:
            raise InputError(f"solver.n_starts is {self.n_starts}; give 1 or more")

    def check(self, scheme: Scheme, objective: str) -> None:
        if not isinstance(scheme, OwnScheme):
            raise InputError(
                f"solver=nlp solves schemes that are written as formulas, and baseline="
                f"{scheme.name} is built in; use solver=exact or ipca, or the paper's model as "
                "formulas: baseline=nomamec.schemes.HelperAssisted"
            )

    def check_size(self, problem: Problem) -> None:
        """Refuse formulas that cannot be differentiated, and groups that are too large."""
        instance, variables_per_ue = problem.instance, 0.0
        for group in typical_groups(problem):
            for picks in picks_to_check(partial(choices_met, problem, group), len(group)):
                program = Program(problem, group, picks)
                variables_per_ue = max(variables_per_ue, len(program.variables) / len(group))
        n_ues = ceil(instance.n_ues / instance.n_servers)  # at the fullest server, at the least
        check_fits(problem, n_ues, round(n_ues * variables_per_ue))

    @one_blas_thread()
    @np.errstate(all="ignore")
    def score(self, problem: Problem, group: Group) -> Scored:
        """The score of `allocate`, without its work on the UEs that do not set the objective."""
        point = ranked_choices(problem, group, self.n_starts)[0].answer()
        if not (score := point.score(FINE)).feasible:
            return score, 0
        outcomes = _audited(point).outcomes
        return problem.combine([Score(0.0, outcome.edt) for outcome in outcomes]), 0

    @one_blas_thread()
    @np.errstate(all="ignore")
    def allocate(self, problem: Problem, group: Group) -> GroupSolution:
        self.check(problem.scheme, problem.objective)
        best, *others = ranked_choices(problem, group, self.n_starts)
        point = best.answer()
        notes = [LOCAL_METHOD]
        for doubt in _doubts(point):
            warnings.warn(text := f"under baseline={problem.scheme.name} {doubt}", stacklevel=2)
            notes.append(WARNING_PREFIX + text)
        if not (score := point.score(FINE)).feasible:
            return GroupSolution(None, score.overrun, note="; ".join(notes))
        answer = _audited(without_slack(best, others))
        return GroupSolution(answer.allocation, note="; ".join(notes))


def _doubts(point: Point) -> Iterator[str]:
    """The reasons to think that the best point found is not an optimum."""
    if factors := point.program.zeroed_factors:
        yield _ZEROED_FACTORS.format(" and ".join(factors))
    if point.score(FINE).feasible:
        if point.is_stuck:
            yield _NOT_CONVERGED
        yield from map(_TINY_BOUND.format, binding_tiny_bounds(point))


def _audited(point: Point) -> Audited:
    """The point as an answer that has passed the audit."""
    program = point.program
    point = Descent(program, point.coordinates).on_equalities(point)
    for zero_below in _ZERO_BELOW:
        try:
            answer = audited(
                program.problem, program.group, program.allocation(point.coordinates, zero_below)
            )
        except AuditError as error:
            refusal = error
            continue
        value = program.problem.combine([Score(0.0, ue.edt) for ue in answer.outcomes]).value
        if value <= point.value * (1 + _ZEROING_COST) or not zero_below:
            return answer
    raise SolveError(f"the audit refuses the best point of nlp: {refusal}")

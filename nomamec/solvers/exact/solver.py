"""`solver=exact`: the kernels behind the solver protocol, with the conic form to fall back on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, lru_cache
from typing import Any, cast

import numpy as np

from nomamec.model.allocation import allocation_from_split
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score
from nomamec.model.schemes import Scheme
from nomamec.solvers.conic.memory import check_groups_fit
from nomamec.solvers.protocol import (
    Bracketing,
    GroupSolution,
    Scored,
    refuse_own_scheme,
    score_solution,
)

_NO_ANSWERS = np.empty((0, 6))


@dataclass(frozen=True)
class Exact:
    """The global optimum of a group, and a true verdict on infeasibility."""

    revision = 1
    is_exact = True

    def check(self, scheme: Scheme, objective: str) -> None:
        refuse_own_scheme(scheme, "exact")
        if objective == "sum" and scheme.servers_per_ue != 1:
            raise InputError(
                f"solver=exact proves objective=sum with one server for each UE, and "
                f"baseline={scheme.name} uses two; use solver=ipca"
            )

    def check_size(self, problem: Problem) -> None:
        if problem.scheme.servers_per_ue != 1:
            check_groups_fit(problem, "exact")

    def score(self, problem: Problem, group: Group) -> Scored:
        return cast(Scored, self.score_under(problem, group, math.inf))

    def score_under(self, problem: Problem, group: Group, cutoff: float) -> Scored | None:
        if scored := _kernels_for(problem).solve(group, cutoff, _NO_ANSWERS):
            return None if scored[0].overrun == 0 and scored[0].value >= cutoff else scored
        solution = _solve_conic(problem, group, polish=False)
        return score_solution(problem, group, solution), solution.n_fallbacks

    def sum_brackets(self, problem: Problem) -> Bracketing | None:
        from nomamec.solvers.exact.sum.bracket import Brackets

        # A subclass may score otherwise. For whole tasks a solve is as quick as a bracket.
        is_of_use = type(self).score_under is Exact.score_under and not problem.scheme.chooses_place
        return Brackets(problem) if is_of_use else None

    def allocate(self, problem: Problem, group: Group) -> GroupSolution:
        answers = np.empty((len(group), 6))
        scored = _kernels_for(problem).solve(group, math.inf, answers)
        if scored is None:
            return _solve_conic(problem, group, polish=True)
        score, n_fallbacks = scored
        if not score.feasible:
            return GroupSolution(None, score.overrun)
        allocation = [
            allocation_from_split(
                problem, unit, (a, b), (first_s, second_s), (0.0, hz), int(layout)
            )
            for unit, (a, b, first_s, second_s, hz, layout) in zip(
                group, answers.tolist(), strict=True
            )
        ]
        return GroupSolution(tuple(allocation), 0.0, n_fallbacks=n_fallbacks)


@cache
def _import_kernels() -> tuple[Callable[..., tuple[float, float]], Callable[..., Any], int]:
    """Numba is imported only when a group is solved, as that takes a second."""
    from nomamec.solvers.exact.group import solve_group
    from nomamec.solvers.exact.network import NONE, network_of

    return solve_group, network_of, NONE


class _Kernels:
    """The kernels bound to one problem."""

    def __init__(self, problem: Problem) -> None:
        self._solve_group, network_of, self._none = _import_kernels()
        Exact().check(problem.scheme, problem.objective)
        self.network = network_of(problem)
        self._servers = problem.instance.servers
        self._least_sum = None
        if problem.objective == "sum":
            from nomamec.solvers.exact.sum.group import least_sum

            self._least_sum = least_sum

    def solve(self, group: Group, cutoff: float, answers: FloatArray) -> Scored | None:
        """None where the kernels do not apply or did not converge."""
        if group[0].second_server is not None:
            return None
        none = self._none
        units: list[int] = []
        for ue, helper, server, rb, _ in group:
            units += ue, none if helper is None else helper, server, none if rb is None else rb
        total_hz = float(self._servers[server].cpu_hz)
        flat = np.array(units, np.int64)
        if self._least_sum and len(group) > 1:
            return self._least_sum(self.network, total_hz, cutoff, flat, answers)
        overrun, value = self._solve_group(*self.network, total_hz, cutoff, flat, answers)
        return None if math.isnan(value) else (Score(overrun, value), 0)


_kernels_for = lru_cache(maxsize=1)(_Kernels)


def kernel_arrays(problem: Problem) -> tuple[FloatArray, ...]:
    """The problem's `Network`, which is built once for all its solves."""
    return _kernels_for(problem).network


def _solve_conic(problem: Problem, group: Group, polish: bool) -> GroupSolution:
    from nomamec.solvers.convex_form import solve_convex_form
    from nomamec.solvers.ipca import Ipca

    if problem.objective == "sum":
        solution = Ipca().allocate(problem, group)
    else:
        solution = solve_convex_form(problem, group, polish)
    is_fallback = problem.scheme.servers_per_ue == 1
    return replace(solution, n_fallbacks=solution.n_fallbacks + is_fallback)

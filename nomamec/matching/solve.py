"""One problem from start to end: search, allocate, audit."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from nomamec.matching.compiled import has_compiled_form, search_compiled
from nomamec.matching.evaluator import Evaluator, Workers
from nomamec.matching.protocol import Search, SearchResult, check_problem, checks_size
from nomamec.model.audit import TOLERANCE, audit_matching, audited
from nomamec.model.errors import AuditError, SolveError
from nomamec.model.formulas.checking import check_formulas
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem, Score
from nomamec.model.result import Result, Step
from nomamec.solvers.protocol import GroupSolution, Solver, check_scheme, check_size


def check_methods(problem: Problem, solver: Solver, search: Search) -> None:
    """Raise `InputError` if the scheme, the solver or the search cannot work on this problem."""
    # The search goes first: its fix may name another solver.
    check_problem(search, problem, solver)
    check_scheme(solver, problem)
    if problem.has_own_scheme:
        check_formulas(problem)
    if not checks_size(search):
        check_size(solver, problem)


def solve_problem(
    problem: Problem,
    solver: Solver,
    search: Search,
    seed: int = 0,
    trial: int = 0,
    workers: Workers | None = None,
) -> Result:
    """Search for a matching, allocate for it, and audit the answer.

    A broken limit or a solver that gives up is a `failed` result; other errors are raised.
    """
    evaluator = Evaluator(problem, solver, workers)
    try:
        rng = _generator(seed, trial)
        found: Matching | SearchResult
        if has_compiled_form(search, evaluator):
            found = search_compiled(search, evaluator, rng)
        else:
            found = search.search(evaluator, rng)
        if not isinstance(found, SearchResult):
            found = SearchResult(found)
        return _allocate_and_audit(problem, solver, evaluator, found)
    except AuditError as error:
        return _result(evaluator, status="failed", message=f"audit: {error}")
    except SolveError as error:
        return _result(evaluator, status="failed", message=f"solver: {error}")


def _generator(seed: int, trial: int) -> np.random.Generator:
    """`default_rng((seed, trial))`, which is quicker from the same numbers as an array."""
    fit = 0 <= seed < 2**32 and 0 <= trial < 2**32
    return np.random.default_rng(np.array((seed, trial), np.uint32) if fit else (seed, trial))


def _allocate_and_audit(
    problem: Problem, solver: Solver, evaluator: Evaluator, found: SearchResult
) -> Result:
    """The result for the matching that the search found.

    A search could have changed the evaluator's problem, solver or cache, so only the counters and
    the steps are taken from the evaluator.
    """
    if not isinstance(found.matching, tuple | list):
        raise AuditError(f"the search returned {found.matching!r}, not a sequence of units")
    matching = tuple(found.matching)
    if len(matching) == 2 and (_is_matching(matching[0]) or _is_matching(matching[1])):
        raise AuditError(
            "the search returned a pair, as from `return matching, score`; return the matching "
            "alone, as the audit computes its score"
        )
    audit_matching(problem, matching)
    allocation: list[Any] = [None] * len(matching)
    solutions = []
    for group in [matching] if found.solution else problem.groups_of(matching):
        solution = found.solution or solver.allocate(problem, group)
        solutions.append(solution)
        evaluator.n_solves += 1
        evaluator.n_fallbacks += solution.n_fallbacks
        if solution.allocation is None:
            return _infeasible(evaluator, replace(found, matching=matching), solutions)
        if len(entries := solution.entries()) != len(group):
            raise AuditError(f"the solver allocated {len(entries)} of {len(group)} UEs")
        for unit, choice in zip(group, entries, strict=True):
            allocation[unit.ue] = choice
    passed = audited(problem, matching, allocation)
    bound = found.lower_bound
    if bound is not None:
        value = problem.combine([Score(0.0, outcome.edt) for outcome in passed.outcomes]).value
        if not bound <= value * (1 + TOLERANCE):
            raise AuditError(f"the lower bound {bound:.7g} is over the value reached, {value:.7g}")
        bound = min(bound, value)
    evaluator.steps += _allocation_steps(problem, solutions)
    return _result(
        evaluator,
        status="ok",
        message=_with_notes(
            "the time limit ended the search" * found.hit_time_limit, found, solutions
        ),
        matching=matching,
        **passed._asdict(),
        lower_bound=bound,
        hit_time_limit=found.hit_time_limit,
    )


def _is_matching(value: object) -> bool:
    if isinstance(value, Unit) or not isinstance(value, tuple | list):
        return False
    return any(isinstance(entry, Unit) for entry in value)


def _infeasible(
    evaluator: Evaluator, found: SearchResult, solutions: list[GroupSolution]
) -> Result:
    if found.lower_bound == math.inf:
        message = "proven: no matching and allocation meet the deadlines"
    else:
        within = " within the time limit" if found.hit_time_limit else ""
        message = f"not proven: this method found no allocation that meets the deadlines{within}"
    return _result(
        evaluator,
        status="infeasible",
        message=_with_notes(message, found, solutions),
        matching=found.matching,
        hit_time_limit=found.hit_time_limit,
    )


def _with_notes(message: str, found: SearchResult, solutions: list[GroupSolution]) -> str:
    parts = dict.fromkeys([message, found.note, *(solution.note for solution in solutions)])
    return "; ".join(filter(None, parts))


def _allocation_steps(problem: Problem, solutions: list[GroupSolution]) -> list[Step]:
    """The whole matching's objective by iteration. A converged group keeps its last value."""
    traces = [solution.trace for solution in solutions]
    if not all(traces):
        return []
    combine = max if problem.objective == "max" else sum
    return [
        Step("allocation", step, "iterate", combine(t[min(step, len(t) - 1)] for t in traces))
        for step in range(max(map(len, traces)))
    ]


def _result(evaluator: Evaluator, **fields: object) -> Result:
    return Result(
        n_candidates=evaluator.n_candidates,
        n_solves=evaluator.n_solves,
        n_fallbacks=evaluator.n_fallbacks,
        steps=tuple(evaluator.steps),
        **fields,  # type: ignore[arg-type]
    )

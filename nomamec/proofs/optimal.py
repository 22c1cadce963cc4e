"""`matching=optimal`: the best matching with a proof; docs/exact.md has the derivation."""

from dataclasses import dataclass

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.model.errors import InputError
from nomamec.model.problem import Problem
from nomamec.solvers.exact import Exact
from nomamec.solvers.protocol import EXACT_TOLERANCE, Solver


@dataclass(frozen=True)
class Optimal:
    """gap: stop once the objective ≤ (1 + gap)·lower_bound. Below 1e-6 it counts as 1e-6.
    time_limit_s: or stop then, with the best matching and bound so far.
    """

    gap: float = 1e-4
    time_limit_s: float = 60.0

    revision = 1
    default_solver = "exact"
    checks_size = True  # no group goes to a conic solver as a matter of course

    def __post_init__(self) -> None:
        if not 0 <= self.gap < 1:
            raise InputError(f"matching.gap is {self.gap}; give a fraction from 0 to under 1")
        if not self.time_limit_s > 0:
            raise InputError(f"matching.time_limit_s is {self.time_limit_s}; give more than 0")

    def check(self, problem: Problem, solver: Solver) -> None:
        if problem.has_own_scheme:
            raise InputError(
                f"matching=optimal has bounds only for the built-in schemes, and none for "
                f"baseline={problem.scheme.name}; use matching=exhaustive, or a search such as "
                "annealing"
            )
        if problem.objective == "sum" and problem.scheme.servers_per_ue != 1:
            raise InputError(
                f"matching=optimal proves objective=sum with one server for each UE, and "
                f"baseline={problem.scheme.name} uses two; use matching=exhaustive or fs_urhsm, "
                "with solver=ipca"
            )
        if not isinstance(solver, Exact):
            raise InputError("matching=optimal builds its proof on solver=exact; add solver=exact")

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> SearchResult:
        problem = evaluator.problem
        self.check(problem, evaluator.solver)
        settings = evaluator, rng, max(self.gap, EXACT_TOLERANCE), self.time_limit_s
        # Imported here so that checking a configuration loads neither Numba nor HiGHS.
        if problem.objective == "sum":
            from nomamec.proofs.sum import close_sum_gap

            return close_sum_gap(*settings)
        if problem.scheme.servers_per_ue == 2:
            from nomamec.proofs import two_servers

            return two_servers.close_gap(*settings)
        from nomamec.proofs.largest import search

        return search.close_gap(*settings)

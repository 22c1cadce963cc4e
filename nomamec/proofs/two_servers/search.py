"""The order of work: a first matching, the relaxation's bound, a dive, then branch and price.

Effort is counted in steps, so only a search that its time limit ends can differ between runs.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.model.allocation import Allocation
from nomamec.model.instance import FloatArray
from nomamec.model.problem import Score
from nomamec.proofs.clock import OutOfTime, running_clock
from nomamec.proofs.two_servers import branching
from nomamec.proofs.two_servers.allocation import (
    Assignment,
    Division,
    allocate,
    divide_cpus,
    even_grants_hz,
    lower_the_rest,
    scaled_to_capacity,
)
from nomamec.proofs.two_servers.relaxation import LevelSearch, Relaxation, empty_relaxation, relax
from nomamec.proofs.two_servers.space import OptionSpace
from nomamec.solvers.protocol import GroupSolution

# A bound stays this far under a refuted level, for the round-off in the needs.
_SAFETY = 1 - 1e-7
# Even at the time limit, the UEs that are not the worst get this long to be lowered.
_FINISHING_S = 0.3
# The first step from one level to the next: this part of the gap, but no less than the second.
_STEP_PER_GAP, _LEAST_STEP = 0.25, 1e-5
_DIVE_PRECISION = 0.05  # see `relax`


class _Candidate(NamedTuple):
    """A matching with an allocation and its largest EDT, which is infinite if there is none."""

    value: float
    allocation: Allocation | None
    assignment: Assignment
    division: Division | None = None


def close_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    """Search until the best matching is proven within `gap`, or the time is up."""

    def count_fallback() -> None:
        evaluator.n_fallbacks += 1

    with running_clock(time_limit_s) as clock:
        search = _Search(
            evaluator, OptionSpace.of(evaluator.problem.instance, clock, count_fallback), gap
        )
        hit_time_limit = False
        try:
            search.run()
        except OutOfTime:
            hit_time_limit = search.refuted < search.target
        left_s = max(clock.left_s + _FINISHING_S, 0.0)
    with running_clock(left_s) as search.space.clock:
        search.finish()
    best = search.best
    bound = math.inf if search.refuted >= search.space.ceiling else search.refuted * _SAFETY
    return SearchResult(
        best.assignment.matching(evaluator.problem.instance.n_rbs),
        bound,
        hit_time_limit,
        solution=GroupSolution(best.allocation),
    )


class _Search:
    """Keeps its own incumbent, as it allocates by prices and not through the evaluator."""

    def __init__(self, evaluator: Evaluator, space: OptionSpace, gap: float) -> None:
        self.evaluator, self.space, self.gap = evaluator, space, gap
        start = empty_relaxation(space)
        self.levels = LevelSearch(
            space, space.root_branch(), start, max(_STEP_PER_GAP * gap, _LEAST_STEP)
        )
        self._refuted_by_tree = 0.0
        self._refuted_for: dict[bytes, float] = {}  # a level for each matching that was tried
        assignment = branching.rounded(space, start)
        self.best = self._candidate(assignment, even_grants_hz(space, assignment))
        self._record("start")

    @property
    def refuted(self) -> float:
        """No matching reaches this level."""
        return max(self.levels.lower, self._refuted_by_tree)

    @property
    def target(self) -> float:
        """The level whose refutation ends the search."""
        return min(self.best.value / (1 + self.gap) / _SAFETY**2, self.space.ceiling)

    def run(self) -> None:
        self.levels.extend_bound(self.target)
        # Where the values tie, the even split must still give way, as it leaves CPU unused.
        self.best = self._divided(self.best.assignment, self.space.ceiling) or self.best
        self._record("level")
        while self.levels.step_up(self.target):
            self._offer(branching.rounded(self.space, self.levels.relaxed))
            if not self.levels.relaxed.refuted:
                self._dive(self.levels.relaxed)
                break
        if self.refuted < self.target:
            self._branch_and_price()

    def finish(self) -> None:
        """Let the UEs that are not the worst have what the worst cannot use."""
        _, _, assignment, division = self.best
        if division is not None:
            levelled = self._candidate(assignment, lower_the_rest(self.space, assignment, division))
            if levelled.value <= self.best.value / _SAFETY:
                self.best = levelled

    def _dive(self, relaxed: Relaxation) -> None:
        """Look for good matchings by rounding a few UEs at a time and relaxing the rest."""
        branch = self.space.root_branch()
        for _ in self.space.ues:
            if (
                self.refuted >= self.target
                or not branching.fractionality(self.space, relaxed).any()
            ):
                break
            branch = branching.narrowed(self.space, branch, relaxed)
            relaxed = relax(self.space, branch, self.target, relaxed, _DIVE_PRECISION)
            if relaxed.refuted:
                break
            self._offer(branching.rounded(self.space, relaxed))

    def _branch_and_price(self) -> None:
        """Search the tree depth first, with every branch relaxed at the target level.

        The target only falls, so a refuted branch stays refuted. A branch with a single matching
        is bounded by that matching's own refuted level. Only a finished tree raises the bound.
        """
        space, lowest = self.space, math.inf
        stack = [(space.root_branch(), self.levels.relaxed)]
        while stack and self.refuted < self.target:
            branch, relaxed = stack.pop()
            target = self.target
            relaxed = relax(space, branch, target, relaxed, precision=1.0)
            if relaxed.refuted:
                continue
            if not branching.fractionality(space, relaxed).any():
                self._offer(branching.rounded(space, relaxed))
            if self.target < target:
                stack.append((branch, relaxed))
            elif children := branching.split(space, branch, relaxed):
                stack += [(child, relaxed) for child in children]
            elif assignment := branching.only_matching(space, branch):
                self._offer(assignment)
                lowest = min(lowest, self._refuted_for[assignment.key])
        self._refuted_by_tree = min(lowest, self.target) if not stack else 0.0

    def _offer(self, assignment: Assignment) -> None:
        """Keep the matching if it is the best so far."""
        if assignment.key not in self._refuted_for:
            found = self._divided(assignment, min(self.best.value, self.space.ceiling))
            if found is not None and found.value < self.best.value:
                self.best = found
                self._record("level")

    def _divided(self, assignment: Assignment, top: float) -> _Candidate | None:
        """The matching with its best allocation, if that reaches `top`."""
        self.evaluator.n_candidates += 1
        division = divide_cpus(self.space, assignment, top)
        self._refuted_for[assignment.key] = division.lower
        if division.grants_hz is None:
            return None
        found = self._candidate(assignment, scaled_to_capacity(self.space, division.grants_hz))
        return None if found.allocation is None else found._replace(division=division)

    def _candidate(self, assignment: Assignment, grants_hz: FloatArray) -> _Candidate:
        problem = self.evaluator.problem
        value, allocation = allocate(
            problem, assignment.matching(problem.instance.n_rbs), grants_hz
        )
        self.evaluator.n_solves += 1
        self.evaluator.n_fallbacks += math.isnan(value)
        return _Candidate(math.inf if allocation is None else value, allocation, assignment)

    def _record(self, move: str) -> None:
        value = self.best.value
        self.evaluator.record(move, Score(0.0 if value < math.inf else math.inf, value))

"""A first matching, the relaxation's bound, a dive, and then branch and price.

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
    Division,
    Seating,
    allocate,
    divide_cpus,
    even_grants_hz,
    filled,
    level_out,
)
from nomamec.proofs.two_servers.market import Market
from nomamec.proofs.two_servers.relaxation import Ladder, Relaxed, fresh_start, relax
from nomamec.solvers.protocol import GroupSolution

# A bound stays this far under a refuted level, for the round-off in the needs.
_SAFETY = 1 - 1e-7
# Even at the time limit, the UEs that are not the worst get this long to be lowered.
_FINISHING_S = 0.3


class _Candidate(NamedTuple):
    value: float
    allocation: Allocation | None
    seating: Seating
    division: Division | None = None


def close_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    def count_fallback() -> None:
        evaluator.n_fallbacks += 1

    with running_clock(time_limit_s) as clock:
        search = _Search(
            evaluator, Market.of(evaluator.problem.instance, clock, count_fallback), gap
        )
        hit_time_limit = False
        try:
            search.run()
        except OutOfTime:
            hit_time_limit = search.refuted < search.goal
        left_s = max(clock.left_s + _FINISHING_S, 0.0)
    with running_clock(left_s) as search.market.clock:
        search.finish()
    best = search.best
    bound = math.inf if search.refuted >= search.market.ceiling else search.refuted * _SAFETY
    return SearchResult(
        best.seating.matching(evaluator.problem.instance.n_rbs),
        bound,
        hit_time_limit,
        solution=GroupSolution(best.allocation),
    )


class _Search:
    def __init__(self, evaluator: Evaluator, market: Market, gap: float) -> None:
        self.evaluator, self.market, self.gap = evaluator, market, gap
        start = fresh_start(market)
        self.ladder = Ladder(market, market.whole(), start, max(gap / 4, 1e-5))
        self._refuted_by_tree = 0.0
        self._refuted_for: dict[bytes, float] = {}
        seating = branching.rounded(market, start)
        self.best = self._candidate(seating, even_grants_hz(market, seating))
        self._record("start")

    @property
    def refuted(self) -> float:
        """No matching reaches this level."""
        return max(self.ladder.lower, self._refuted_by_tree)

    @property
    def goal(self) -> float:
        """The level whose refutation ends the search."""
        return min(self.best.value / (1 + self.gap) / _SAFETY**2, self.market.ceiling)

    def run(self) -> None:
        self.ladder.rise(self.goal)
        # Where the values tie, the even split must still give way, as it leaves CPU unused.
        self.best = self._divided(self.best.seating, self.market.ceiling) or self.best
        self._record("level")
        while self.ladder.climb(self.goal):
            self._offer(branching.rounded(self.market, self.ladder.relaxed))
            if not self.ladder.relaxed.refuted:
                self._dive(self.ladder.relaxed)
                break
        if self.refuted < self.goal:
            self._branch_and_price()

    def finish(self) -> None:
        """Let the UEs that are not the worst have what the worst cannot use."""
        _, _, seating, division = self.best
        if division is not None:
            levelled = self._candidate(seating, level_out(self.market, seating, division))
            if levelled.value <= self.best.value / _SAFETY:
                self.best = levelled

    def _dive(self, relaxed: Relaxed) -> None:
        branch = self.market.whole()
        for _ in self.market.ues:
            if self.refuted >= self.goal or not branching.doubts(self.market, relaxed).any():
                break
            branch = branching.narrowed(self.market, branch, relaxed)
            relaxed = relax(self.market, branch, self.goal, relaxed, 0.05)
            if relaxed.refuted:
                break
            self._offer(branching.rounded(self.market, relaxed))

    def _branch_and_price(self) -> None:
        """Depth first, at the goal. The goal only falls, so what is refuted stays refuted."""
        market, lowest = self.market, math.inf
        stack = [(market.whole(), self.ladder.relaxed)]
        while stack and self.refuted < self.goal:
            branch, relaxed = stack.pop()
            goal = self.goal
            relaxed = relax(market, branch, goal, relaxed, 1.0)
            if relaxed.refuted:
                continue
            if not branching.doubts(market, relaxed).any():
                self._offer(branching.rounded(market, relaxed))
            if self.goal < goal:
                stack.append((branch, relaxed))
            elif children := branching.split(market, branch, relaxed):
                stack += [(child, relaxed) for child in children]
            elif seating := branching.only_matching(market, branch):
                self._offer(seating)
                lowest = min(lowest, self._refuted_for[seating.key])
        self._refuted_by_tree = min(lowest, self.goal) if not stack else 0.0

    def _offer(self, seating: Seating) -> None:
        """Keep the matching if it is the best so far."""
        if seating.key not in self._refuted_for:
            found = self._divided(seating, min(self.best.value, self.market.ceiling))
            if found is not None and found.value < self.best.value:
                self.best = found
                self._record("level")

    def _divided(self, seating: Seating, top: float) -> _Candidate | None:
        """The matching with its best allocation, if that reaches `top`."""
        self.evaluator.n_candidates += 1
        division = divide_cpus(self.market, seating, top)
        self._refuted_for[seating.key] = division.lower
        if division.grants_hz is None:
            return None
        found = self._candidate(seating, filled(self.market, division.grants_hz))
        return None if found.allocation is None else found._replace(division=division)

    def _candidate(self, seating: Seating, grants_hz: FloatArray) -> _Candidate:
        problem = self.evaluator.problem
        value, allocation = allocate(problem, seating.matching(problem.instance.n_rbs), grants_hz)
        self.evaluator.n_solves += 1
        self.evaluator.n_fallbacks += math.isnan(value)
        return _Candidate(math.inf if allocation is None else value, allocation, seating)

    def _record(self, move: str) -> None:
        value = self.best.value
        self.evaluator.record(move, Score(0.0 if value < math.inf else math.inf, value))

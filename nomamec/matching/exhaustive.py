"""The paper's exhaustive search (ES)."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from itertools import combinations, islice, permutations

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.model.errors import InputError
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem
from nomamec.solvers.protocol import EXACT_TOLERANCE, Solver, is_exact

_MAX_UES_COUNTED_EXACTLY = 50
_BATCH = 256  # matchings listed at a time, so that workers can solve their groups ahead


@dataclass(frozen=True)
class Exhaustive:
    """Scores every matching, and keeps the best.

    max_matchings: a problem with more matchings than this is refused.
    """

    max_matchings: int = 250_000

    revision = 1

    def __post_init__(self) -> None:
        if not self.max_matchings >= 1:
            raise InputError(f"matching.max_matchings is {self.max_matchings}; give 1 or more")

    def check(self, problem: Problem, solver: Solver) -> None:
        count, is_exact_count = count_matchings(problem)
        if count > self.max_matchings:
            spelt = f"{count:,}" if count < 10**15 else f"{Decimal(count):.2e}"
            better = "matching=optimal solver=exact"
            if problem.has_own_scheme:
                better = "matching=annealing"
            raise InputError(
                f"matching=exhaustive would try {'' if is_exact_count else 'up to '}{spelt} "
                f"matchings, over matching.max_matchings={self.max_matchings}; "
                f"use {better}, or smaller sizes"
            )

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> SearchResult:
        self.check(evaluator.problem, evaluator.solver)
        matchings = all_matchings(evaluator.problem)
        best = next(matchings)
        best_score = evaluator.score_legal(best)
        evaluator.record("start", best_score)
        while batch := list(islice(matchings, _BATCH)):
            for position, candidate in enumerate(batch):
                while evaluator.lookahead and evaluator.solve_next(batch[position:], best_score):
                    pass
                if (score := evaluator.score_below(candidate, best_score)) is not None:
                    best, best_score = candidate, score
                    evaluator.record("better", score)
        # A sum's fallback is a local method, which proves nothing.
        is_local = evaluator.problem.objective == "sum" and evaluator.n_fallbacks > 0
        # Under a user's scheme, leaving a helper or an RB unused might be better still.
        if is_exact(evaluator.solver) and not (is_local or evaluator.problem.has_own_scheme):
            return SearchResult(best, lower_bound=best_score.value * (1 - EXACT_TOLERANCE))
        return SearchResult(best)


def all_matchings(problem: Problem) -> Iterator[Matching]:
    """Every legal matching that uses as many helpers and RBs as it can."""
    instance = problem.instance
    for servers in _server_choices(problem):
        for rbs in _owners(instance.n_ues, problem.n_usable_rbs):
            for helpers in _owners(instance.n_ues, problem.n_usable_helpers):
                yield tuple(
                    Unit(ue, helpers[ue], own[0], rbs[ue], *own[1:])
                    for ue, own in enumerate(servers)
                )


def count_matchings(problem: Problem) -> tuple[int, bool]:
    """The length of `all_matchings`, and whether that is exact rather than an upper bound."""
    instance, per_ue = problem.instance, problem.scheme.servers_per_ue
    n_ues = instance.n_ues
    count = math.prod(
        math.perm(max(n_ues, size), min(n_ues, size))
        for size in (problem.n_usable_helpers, problem.n_usable_rbs)
    )
    limits = [int(server.max_ues) for server in instance.servers]
    unlimited = min(limits) >= n_ues
    if unlimited or per_ue > 1 or n_ues > _MAX_UES_COUNTED_EXACTLY:
        return count * math.comb(len(limits), per_ue) ** n_ues, unlimited
    ways = [1] + [0] * n_ues  # ways[n]: to seat n UEs on the servers so far
    for limit in limits:
        ways = [
            sum(math.comb(n, seated) * ways[n - seated] for seated in range(min(limit, n) + 1))
            for n in range(n_ues + 1)
        ]
    return count * ways[n_ues], True


def _owners(n_ues: int, count: int) -> Iterator[tuple[int | None, ...]]:
    """Every way to give out `count` helpers or RBs: an index, or None, for each UE."""
    if count >= n_ues:
        yield from permutations(range(count), n_ues)
        return
    for owners in permutations(range(n_ues), count):
        yield tuple(owners.index(ue) if ue in owners else None for ue in range(n_ues))


def _server_choices(problem: Problem) -> Iterator[tuple[tuple[int, ...], ...]]:
    """Every choice of servers for all UEs that keeps within each server's `max_ues`.

    It backtracks without recursion, as there may be more UEs than Python allows frames.
    """
    free = [int(server.max_ues) for server in problem.instance.servers]
    options = list(combinations(range(len(free)), problem.scheme.servers_per_ue))
    chosen: list[tuple[int, ...]] = []
    untried = [iter(options)]
    while untried:
        if len(chosen) == len(untried):
            for server in chosen.pop():
                free[server] += 1
        own = next((own for own in untried[-1] if all(free[server] for server in own)), None)
        if own is None:
            untried.pop()
            continue
        chosen.append(own)
        for server in own:
            free[server] -= 1
        if len(chosen) == problem.instance.n_ues:
            yield tuple(chosen)
        else:
            untried.append(iter(options))

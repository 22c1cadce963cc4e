"""FS-URHSM, the paper's Algorithm 2: accept any move that helps, until none does.

With `solver=exact`, small problems take the same steps in `compiled/`. So to change the search,
copy or subclass `FsUrhsm`, which always runs as written.
"""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import ALL_UES, Move, random_matching, stages
from nomamec.matching.protocol import SearchResult
from nomamec.model.errors import InputError
from nomamec.model.matching import Matching
from nomamec.model.problem import Score


@dataclass(frozen=True)
class FsUrhsm:
    """A local search from a random matching, by the paper's swaps and leave-and-joins.

    margin: the fraction by which a move must lower the objective. Keep it above the solver's
        error, or equally good matchings can replace each other for ever.
    stop_after_s: if given, stop then with the matching so far, which may not be stable.
        The name differs from `time_limit_s`, which released sweeps set for `optimal` alone.
    """

    margin: float = 1e-5
    stop_after_s: float | None = None

    revision = 1
    later_keys = ("stop_after_s",)

    def __post_init__(self) -> None:
        if not 1e-12 <= self.margin < 1:
            raise InputError(f"matching.margin is {self.margin}; give 1e-12 or more, and under 1")
        if self.stop_after_s is not None and not self.stop_after_s > 0:
            raise InputError(f"matching.stop_after_s is {self.stop_after_s}; give more than 0")

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching | SearchResult:
        end_s = self.stop_after_s and time.perf_counter() + self.stop_after_s
        descent = _Descent(evaluator, random_matching(evaluator.problem, rng), self.margin, end_s)
        try:
            return descent.run()
        except _OutOfTime:
            return SearchResult(descent.matching, hit_time_limit=True)


def descend(evaluator: Evaluator, start: Matching, margin: float) -> Matching:
    """The stable matching that Algorithm 2 reaches from `start`."""
    return _Descent(evaluator, start, margin).run()


class _OutOfTime(Exception):
    pass


class _Descent:
    """The state of one run of Algorithm 2.

    target: the score that a move must beat.
    bottleneck_mask, bottleneck_servers: the UEs, as bits, and the servers of a group that is at or
        above the target. A move that leaves this group as it is cannot help.
    """

    def __init__(
        self, evaluator: Evaluator, start: Matching, margin: float, end_s: float | None = None
    ) -> None:
        self.evaluator = evaluator
        self.margin = margin
        self.end_s = end_s
        evaluator.solve_ahead([start])
        self._accept("start", start, evaluator.score_legal(start))

    def run(self) -> Matching:
        all_stages = stages(self.evaluator.problem)
        # A stage that has found nothing since the last accepted move would find nothing again.
        n_stable = index = 0
        while n_stable < len(all_stages):
            n_stable += 1
            while self.make_pass(all_stages[index]):
                n_stable = 1
            index = (index + 1) % len(all_stages)
        return self.matching

    def make_pass(self, moves: Sequence[Move]) -> bool:
        """Try each move in turn on the matching as it then stands; tell whether any helped."""
        evaluator = self.evaluator
        end_s = self.end_s
        improved = False
        for position, (name, apply, arguments, ue_mask) in enumerate(moves):
            if end_s and time.perf_counter() > end_s:
                raise _OutOfTime
            if not ue_mask & self.bottleneck_mask:
                continue
            candidate = apply(self.matching, *arguments)
            if candidate is None:
                continue
            if ue_mask == ALL_UES and self._spares_bottleneck(name, arguments):
                evaluator.n_candidates += 1
                continue
            while evaluator.lookahead and evaluator.solve_next(
                self._upcoming(moves, position), self.target
            ):
                pass
            score = evaluator.score_below(candidate, self.target)
            if score is not None:
                self._accept(name, candidate, score)
                improved = True
        return improved

    def _upcoming(self, moves: Sequence[Move], position: int) -> Iterator[Matching]:
        """The candidates from this move on, should none of them be accepted."""
        for _, apply, arguments, ue_mask in map(moves.__getitem__, range(position, len(moves))):
            if ue_mask & self.bottleneck_mask and (candidate := apply(self.matching, *arguments)):
                yield candidate

    def _spares_bottleneck(self, name: str, arguments: tuple) -> bool:
        """Whether a move with the mask `ALL_UES` leaves the bottleneck group as it is.

        The evaluator would see that too, but only after splitting the whole matching into groups.
        """
        if name == "join_server":
            ues, servers = arguments[:1], arguments[2:3]
        else:
            ues, servers = arguments[:2], ()
        for ue in ues:
            if self.bottleneck_mask >> ue & 1:
                return False
            servers += self.matching[ue].servers
        return self.bottleneck_servers.isdisjoint(servers)

    def _accept(self, move: str, matching: Matching, score: Score) -> None:
        self.matching, self.target = matching, score.improved_by(self.margin)
        self.evaluator.record(move, score)
        # A move can help only by changing every group that is at or above the target.
        self.bottleneck_mask = ALL_UES
        self.bottleneck_servers: set[int] = set()
        problem = self.evaluator.problem
        for group in problem.groups_of(matching):
            if self.evaluator.group_score(group) >= self.target:
                self.bottleneck_mask = sum([1 << unit.ue for unit in group])
                if group[0].rb is not None or problem.has_own_scheme:
                    self.bottleneck_servers = {k for unit in group for k in unit.servers}
                break

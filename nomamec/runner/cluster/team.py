"""Sharing the groups of one search, so that no process ever waits for another.

Each mate has a group in hand and another in its queue, so it need not be woken in time. The leader
takes their answers between solves of its own, and solves a group itself if the answer is late.
"""

import pickle
import secrets
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from time import perf_counter

import cloudpickle

from nomamec.matching.evaluator import Later
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.runner.cluster.calls import request
from nomamec.solvers.protocol import Scored, Solver, score_group

Mate = Callable[[bytes], Future[bytes]]
"""Sends a request to an actor."""

Timed = tuple[Scored | None, float]
"""A group's score, or None if that raised, and the seconds that it took."""

_CALLS_PER_MATE = 2
_SOLVES_UNTIL_LATE = 2
_PROBING_SHARE = 0.02


def timed_score(solver: Solver, problem: Problem, group: Group) -> Timed:
    """If the search needs a group that raised it solves it again, and so meets the error itself."""
    began = perf_counter()
    try:
        return score_group(solver, problem, group), perf_counter() - began
    except Exception:
        return None, perf_counter() - began


class Balance:
    """The solving time that sharing has spared the search, less the time that it took the leader.

    Sharing stops at a debt of some solves. It is tried again when the debt has become a small
    share of the time since, so that share is the most that it can lose in the long run.
    """

    def __init__(self) -> None:
        self._credit_s = 0.0
        self._solve_s = 0.0
        self._resume_at = 0.0

    def pays(self) -> bool:
        return perf_counter() >= self._resume_at

    def note_solve(self, seconds: float) -> None:
        self._solve_s += (seconds - self._solve_s) * (0.1 if self._solve_s else 1.0)

    def add(self, seconds: float) -> None:
        limit_s = 0.01 + 10 * self._solve_s
        self._credit_s = min(self._credit_s + seconds, 4 * limit_s)
        if self._credit_s < -limit_s:
            self._resume_at = perf_counter() - self._credit_s / _PROBING_SHARE
            self._credit_s = 0.0


class Team:
    """The `Workers` of one trial after another. Another thread may add to `mates` at any time."""

    _solver: Solver
    _problem: Problem

    def __init__(self) -> None:
        self.mates: list[Mate] = []
        self._balance = Balance()

    def begin(self, solver: Solver, problem: Problem) -> "Team":
        self._solver, self._problem = solver, problem
        self._job_id = secrets.token_hex(8)
        self._job: bytes | None = None
        self._briefed: set[Mate] = set()
        self._lost: set[Mate] = set()
        self._out: dict[Group, tuple[Mate, Future[bytes]]] = {}
        self._solved: dict[Group, Scored | None] = {}
        self._unused_s: dict[Group, float] = {}
        self._awaited: tuple[Group | None, int] = None, 0
        return self

    @property
    def width(self) -> int:
        n_mates = len(self.mates) - len(self._lost)
        return _CALLS_PER_MATE * n_mates + 2 if n_mates and self._balance.pays() else 0

    def score_groups(self, groups: Sequence[Group]) -> list[Scored | Later | None]:
        """The answers that have come, or else one group solved here. The first is needed first."""
        began = perf_counter()
        self._take_answers()
        if not any(group in self._solved for group in groups):
            own = self._share_out(groups)
            self._note(own, timed_score(self._solver, self._problem, own))
        self._balance.add(began - perf_counter())
        return [self._solved.pop(group, Later.LATER) for group in groups]

    def note_use(self, group: Group) -> None:
        self._balance.add(self._unused_s.pop(group, 0.0))

    def _take_answers(self) -> None:
        for group, (mate, answer) in list(self._out.items()):
            if answer.done():
                del self._out[group]
                if answer.exception():
                    self._lost.add(mate)
                else:
                    self._note(group, pickle.loads(answer.result()))

    def _note(self, group: Group, timed: Timed) -> None:
        self._solved[group], self._unused_s[group] = timed
        self._balance.note_solve(timed[1])

    def _share_out(self, groups: Sequence[Group]) -> Group:
        """Fill the mates' queues, and return the group to be solved here."""
        first, free = groups[0], [group for group in groups if group not in self._out]
        self._awaited = first, self._awaited[1] + 1 if self._awaited[0] == first else 0
        is_late = first in self._out and self._awaited[1] >= _SOLVES_UNTIL_LATE
        own = free.pop(0) if free and not is_late else first
        n_calls = dict.fromkeys((mate for mate in self.mates if mate not in self._lost), 0)
        for mate, _ in self._out.values():
            if mate in n_calls:
                n_calls[mate] += 1
        for group in free:
            mate = min(n_calls, key=n_calls.__getitem__, default=None)  # type: ignore[assignment]
            if mate is None or n_calls[mate] >= _CALLS_PER_MATE:
                break
            n_calls[mate] += 1
            self._send(mate, group)
        return own

    def _send(self, mate: Mate, group: Group) -> None:
        job = None
        if mate not in self._briefed:
            job = self._job = self._job or cloudpickle.dumps((self._solver, self._problem))
            self._briefed.add(mate)
        self._out[group] = mate, mate(request("score", self._job_id, job, group))

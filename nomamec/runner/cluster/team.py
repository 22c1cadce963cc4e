"""Sharing the groups of one search, so that no process ever waits for another.

Each mate has a group in hand and others on its list, so it need not be woken in time. The leader
takes their answers between solves of its own, and solves a group itself if the answer is late.
"""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from time import perf_counter, thread_time

import cloudpickle

from nomamec.matching.evaluator import Later
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.runner.cluster.line import GROUPS_PER_MATE, Line, Mate, Timed
from nomamec.solvers.protocol import Scored, Solver, score_group

_SOLVES_UNTIL_LATE = 4
_PROBING_SHARE = 0.02


def timed_score(solver: Solver, problem: Problem, group: Group) -> Timed:
    """If the search needs a group that raised it solves it again, and so meets the error itself."""
    began, began_cpu = perf_counter(), thread_time()
    try:
        scored = score_group(solver, problem, group)
    except Exception:
        scored = None
    wall_s, cpu_s = perf_counter() - began, thread_time() - began_cpu
    # Waiting for a core that the team shares is no work, unlike waiting for another program.
    return scored, min(cpu_s, wall_s) if cpu_s > wall_s / 5 else wall_s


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

    def worth_of(self, solve_s: float) -> float:
        """What a solve counts for. One that was held up, or had to compile, must not decide all."""
        self._solve_s += (solve_s - self._solve_s) * (0.1 if self._solve_s else 1.0)
        return min(solve_s, 3 * self._solve_s)

    @contextmanager
    def charged(self) -> Iterator[None]:
        """By the clock, as a mate may take this core. One stall alone must not end sharing."""
        began = perf_counter()
        yield
        self.add(-min(perf_counter() - began, 0.8 * self._limit_s))

    @property
    def _limit_s(self) -> float:
        return 0.03 + 10 * self._solve_s

    def add(self, seconds: float) -> None:
        self._credit_s = min(self._credit_s + seconds, 4 * self._limit_s)
        if self._credit_s < -self._limit_s:
            self._resume_at = perf_counter() - self._credit_s / _PROBING_SHARE
            self._credit_s = 0.0


class Team:
    """The `Workers` of one trial after another. Another thread may add to `mates` at any time."""

    _solver: Solver
    _problem: Problem

    def __init__(self) -> None:
        self.mates: list[Mate] = []
        self._lines: list[Line] = []
        self._balance = Balance()

    def begin(self, solver: Solver, problem: Problem) -> "Team":
        self.end()
        self._solver, self._problem = solver, problem
        self._solved: dict[Group, Scored | None] = {}
        self._unused_s: dict[Group, float] = {}
        self._awaited: tuple[Group | None, int] = None, 0
        return self

    def end(self) -> None:
        """Until this, the mates take no other call."""
        with self._balance.charged():
            while self._lines:
                self._lines.pop().close()

    @property
    def width(self) -> int:
        if not self.mates or not self._balance.pays():
            return 0
        n_mates = len(self.mates) - sum(line.is_lost for line in self._lines)
        return GROUPS_PER_MATE * n_mates + 2 if n_mates else 0

    def score_groups(self, groups: Sequence[Group]) -> list[Scored | Later | None]:
        """The answers that have come, or else one group solved here. The first is needed first."""
        with self._balance.charged():
            lines = self._take_answers()
            if not any(group in self._solved for group in groups):
                own = self._share_out(groups, lines)
                self._note(own, timed_score(self._solver, self._problem, own))
        return [self._solved.pop(group, Later.LATER) for group in groups]

    def note_use(self, group: Group) -> None:
        self._balance.add(self._unused_s.pop(group, 0.0))

    def _take_answers(self) -> list[Line]:
        """Returns the lines that can take groups."""
        if newcomers := self.mates[len(self._lines) :]:
            job = cloudpickle.dumps((self._solver, self._problem))
            self._lines += [Line(mate, job) for mate in newcomers]
        lines = [line for line in self._lines if line.is_open]
        for line in lines:
            for group, timed in line.answers().items():
                self._note(group, timed)
        return [line for line in lines if not line.is_lost]

    def _note(self, group: Group, timed: Timed) -> None:
        self._solved[group], self._unused_s[group] = timed[0], self._balance.worth_of(timed[1])

    def _share_out(self, groups: Sequence[Group], lines: list[Line]) -> Group:
        """Deal the groups anew, and return the one to be solved here.

        The earliest go first, as a move that is accepted makes the later ones useless.
        """
        first, out = groups[0], {group for line in lines for group in line.begun}
        free = [group for group in groups if group not in out]
        self._awaited = first, self._awaited[1] + 1 if self._awaited[0] == first else 0
        is_late = first in out and self._awaited[1] >= _SOLVES_UNTIL_LATE
        own = free.pop(0) if free and not is_late else first
        lists = [[g for g in line.begun if g in groups and g != own] for line in lines]
        for group in free:
            shortest = min(lists, key=len, default=None)
            if shortest is not None and len(shortest) < GROUPS_PER_MATE:
                shortest.append(group)
        for line, assigned in zip(lines, lists, strict=True):
            line.assign(assigned)
        return own

"""The leader's side of a shared search, in which no process ever waits for another.

The search names the groups that its next moves will need. The leader gives each worker a short
queue of them, solves one itself, and takes the workers' answers between solves of its own. If an
answer is late, or a worker is lost, the leader solves that group itself. A score is a pure
function of its group, so who solved it changes no row.
"""

import sys
from collections.abc import Sequence
from time import perf_counter, thread_time

import cloudpickle

from nomamec.config.plan import Plan
from nomamec.matching.evaluator import Later
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.runner.cluster.calls import CallActor
from nomamec.runner.sharing.connection import GROUPS_PER_WORKER, WorkerConnection
from nomamec.runner.sharing.messages import TimedScore
from nomamec.runner.sharing.payoff import Payoff
from nomamec.solvers.protocol import Scored, Solver, is_exact, score_group

_MAX_ACTORS_UNDER_AUTO = 8  # With more, most groups that are solved ahead are never used.
_GROUPS_FOR_LEADER = 2  # Its own, and a spare for when a worker has begun that one.
_SOLVES_UNTIL_LATE = 4  # The leader's own solves, while it awaits the group needed first.
# A solve whose CPU time is under this share of its wall time has waited for another program.
_LEAST_CPU_SHARE = 0.2


def max_actors_per_trial(plan: Plan) -> int:
    """How many actors may share one trial, its leader included."""
    if plan.settings.parallel == "candidates":
        return sys.maxsize
    # An exact solver scores a group in less time than it takes to send one.
    is_quick = all(is_exact(point.solver) for point in plan.points)
    return _MAX_ACTORS_UNDER_AUTO if plan.settings.parallel == "auto" and not is_quick else 1


def timed_score(solver: Solver, problem: Problem, group: Group) -> TimedScore:
    """Score a group, and measure what that would have cost the leader.

    An error gives no score. If the search needs that group, it solves it again and gets the error.
    """
    began, began_cpu = perf_counter(), thread_time()
    try:
        scored = score_group(solver, problem, group)
    except Exception:
        scored = None
    wall_s, cpu_s = perf_counter() - began, thread_time() - began_cpu
    # The leader too would wait for an outside program, but not for a core that its workers take.
    has_waited_outside = cpu_s <= _LEAST_CPU_SHARE * wall_s
    return TimedScore(scored, wall_s if has_waited_outside else min(cpu_s, wall_s))


class SharedSearch:
    """The evaluator's `Workers`, for one trial after another.

    workers: the actors that may score groups. Another thread may append to it at any time.
    """

    _solver: Solver
    _problem: Problem

    def __init__(self) -> None:
        self.workers: list[CallActor] = []
        self._connections: list[WorkerConnection] = []
        self._payoff = Payoff()

    def begin(self, solver: Solver, problem: Problem) -> "SharedSearch":
        """Turn to a new trial."""
        self.end()
        self._solver, self._problem = solver, problem
        self._solved: dict[Group, Scored | None] = {}
        self._gain_if_used_s: dict[Group, float] = {}
        self._awaited: Group | None = None
        self._n_solves_awaiting = 0
        return self

    def end(self) -> None:
        """Close the trial's connections, which frees the workers for other calls."""
        with self._payoff.as_cost():
            while self._connections:
                self._connections.pop().close()

    @property
    def width(self) -> int:
        """How many groups the search should name at once; 0 to work alone."""
        if not self.workers or not self._payoff.pays():
            return 0
        n_workers = len(self.workers) - sum(connection.is_lost for connection in self._connections)
        return GROUPS_PER_WORKER * n_workers + _GROUPS_FOR_LEADER if n_workers else 0

    def score_groups(self, groups: Sequence[Group]) -> list[Scored | Later | None]:
        """Return the scores that have come in, or else solve one group here.

        groups: in the order in which the search will need them.
        """
        with self._payoff.as_cost():
            connections = self._take_answers()
            if not any(group in self._solved for group in groups):
                own = self._distribute(groups, connections)
                self._note(own, timed_score(self._solver, self._problem, own))
        return [self._solved.pop(group, Later.LATER) for group in groups]

    def note_use(self, group: Group) -> None:
        """Count a group's solve as a gain, now that the search has used it."""
        self._payoff.add(self._gain_if_used_s.pop(group, 0.0))

    def _take_answers(self) -> list[WorkerConnection]:
        """Connect new workers, take in all answers, and return the connections that are usable."""
        if new_workers := self.workers[len(self._connections) :]:
            pickled = cloudpickle.dumps((self._solver, self._problem))
            self._connections += [WorkerConnection(worker, pickled) for worker in new_workers]
        connections = [connection for connection in self._connections if connection.is_open]
        for connection in connections:
            for group, timed in connection.answers().items():
                self._note(group, timed)
        return [connection for connection in connections if not connection.is_lost]

    def _note(self, group: Group, timed: TimedScore) -> None:
        self._solved[group] = timed.scored
        self._gain_if_used_s[group] = self._payoff.note_solve(timed.seconds)

    def _distribute(self, groups: Sequence[Group], connections: list[WorkerConnection]) -> Group:
        """Fill the workers' queues anew, and return the group that the leader is to solve.

        The earliest groups go first, as a move that is accepted makes the later ones useless.
        """
        first = groups[0]
        begun = {group for connection in connections for group in connection.begun}
        free = [group for group in groups if group not in begun]
        self._n_solves_awaiting = self._n_solves_awaiting + 1 if self._awaited == first else 0
        self._awaited = first
        is_late = first in begun and self._n_solves_awaiting >= _SOLVES_UNTIL_LATE
        own = free.pop(0) if free and not is_late else first
        queues = [
            [group for group in connection.begun if group in groups and group != own]
            for connection in connections
        ]
        for group in free:
            shortest = min(queues, key=len, default=None)
            if shortest is not None and len(shortest) < GROUPS_PER_WORKER:
                shortest.append(group)
        for connection, queue in zip(connections, queues, strict=True):
            connection.assign(queue)
        return own

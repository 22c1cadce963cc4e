"""How a leader's groups reach one worker during one trial, and how the scores come back.

A call through Ray costs both sides milliseconds and cannot be taken back. So a worker on the
leader's machine gets one call, `JoinSearch`, during which it takes groups from a local socket.
A worker elsewhere cannot reach that socket, returns at once, and then gets a call for each group.
"""

import pickle
import secrets
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress

from nomamec.model.matching import Group
from nomamec.runner.cluster.calls import CallActor
from nomamec.runner.sharing.local_socket import BROKEN, LocalServer, connect
from nomamec.runner.sharing.messages import JoinSearch, ScoreGroup, TimedScore

GROUPS_PER_WORKER = 3
"""The length of a worker's queue: enough that it has work while the leader is in a solve."""
_CALLS_PER_WORKER = 2  # Fewer through Ray, as a call is served even once its group is useless.
# Under any system's socket buffer, so that a stuck worker cannot block the leader.
_MAX_UNANSWERED_BYTES = 4000


class WorkerConnection:
    """The leader's connection to one worker. None of its methods waits.

    groups: the worker's queue.
    is_lost: the worker has died or raised. Its queue is emptied, so the leader takes those groups
        for unassigned when the search names them again.
    """

    def __init__(self, worker: CallActor, solver_and_problem: bytes) -> None:
        self.groups: list[Group] = []
        self.is_lost = False
        self._worker, self._search_id = worker, secrets.token_hex(8)
        self._calls: dict[Group, Future[bytes]] = {}
        self._n_unanswered_bytes = 0
        self._server = server = LocalServer()
        request = JoinSearch(self._search_id, solver_and_problem, server.address, server.key)
        self._joined = worker(pickle.dumps(request))
        self._joined.add_done_callback(lambda _: server.stop_listening())

    @property
    def is_open(self) -> bool:
        """Whether the worker can be given groups, by the socket or through Ray."""
        return not self.is_lost and (self._server.connection is not None or self._joined.done())

    @property
    def begun(self) -> list[Group]:
        """Those of its groups that can no longer be taken back."""
        return self.groups if self._server.connection is None else self.groups[:1]

    def assign(self, groups: list[Group]) -> None:
        """Replace the worker's queue, as far as that can be done now."""
        if self._server.connection is None:
            for group in groups:
                if group not in self._calls and len(self._calls) < _CALLS_PER_WORKER:
                    request = ScoreGroup(self._search_id, group)
                    self._calls[group] = self._worker(pickle.dumps(request))
            self.groups = list(self._calls)
        elif groups not in ([], self.groups) and self._n_unanswered_bytes < _MAX_UNANSWERED_BYTES:
            message = pickle.dumps(groups)
            self.groups = groups
            self._n_unanswered_bytes += len(message)
            with suppress(OSError):
                self._server.connection.send_bytes(message)

    def answers(self) -> dict[Group, TimedScore]:
        """The scores that have come in since the last call."""
        found: dict[Group, TimedScore] = {}
        try:
            while self._server.connection is not None and self._server.connection.poll():
                group, found[group] = self._server.connection.recv()
                self._n_unanswered_bytes = 0
        except BROKEN:
            self.is_lost = True
        if self._joined.done() and self._joined.exception():
            self.is_lost = True
        for group, call in list(self._calls.items()):
            if call.done():
                del self._calls[group]
                if call.exception():
                    self.is_lost = True
                else:
                    found[group] = pickle.loads(call.result())
        self.groups = [group for group in self.groups if group not in found and not self.is_lost]
        return found

    def close(self) -> None:
        """Tell the worker that the trial is over."""
        self._server.close()


def serve_leader(address: str, key: bytes, score: Callable[[Group], TimedScore]) -> None:
    """The worker's side: score the groups that come over the socket, until the trial is over.

    It returns at once if the leader is on another machine.
    """
    with suppress(*BROKEN), connect(address, key) as socket:
        wanted: list[Group] = []
        solved: list[Group] = []
        while True:
            while not wanted or socket.poll():
                if (groups := socket.recv()) is None:
                    return
                # A new queue may have crossed an answer on its way.
                wanted = [group for group in groups if group not in solved]
            group = wanted.pop(0)
            solved = [group, *solved[:GROUPS_PER_WORKER]]
            socket.send((group, score(group)))

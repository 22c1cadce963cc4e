"""How a leader's groups reach one mate for one trial, and the answers come back.

A call through Ray costs both sides milliseconds and cannot be taken back. So a mate on the leader's
machine gets one call, in which it listens to a local socket. One elsewhere gets a call per group.
"""

import pickle
import secrets
import sys
import threading
from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from typing import Any

from nomamec.model.matching import Group
from nomamec.runner.cluster.calls import request
from nomamec.solvers.protocol import Scored

Mate = Callable[[bytes], Future[bytes]]
"""Sends a request to an actor."""

Timed = tuple[Scored | None, float]
"""A group's score, or None if that raised, and the seconds that it would take alone."""

GROUPS_PER_MATE = 3
_CALLS_PER_MATE = 2
_MAX_UNANSWERED_BYTES = 4000  # Under any system's buffer, so a stuck mate cannot block the leader.
_PREFIXES = {"linux": "\0", "win32": "\\\\.\\pipe\\"}
_BROKEN = (OSError, EOFError, AuthenticationError)


class Line:
    """The leader's end, which never waits.

    groups: those that the mate is to solve, in order.
    """

    def __init__(self, mate: Mate, job: bytes) -> None:
        self.groups: list[Group] = []
        self.is_lost = False
        self._mate, self._job_id = mate, secrets.token_hex(8)
        self._calls: dict[Group, Future[bytes]] = {}
        self._socket: Any = None
        self._n_unanswered_bytes = 0
        self._is_closed, self._closing = False, threading.Lock()
        self._address = f"{_PREFIXES.get(sys.platform, '/tmp/')}nomamec-{self._job_id}"
        key = secrets.token_bytes(32)
        self._opening: threading.Thread | None = None
        with suppress(OSError):
            listener = Listener(self._address, authkey=key)
            self._opening = threading.Thread(target=self._accept, args=[listener], daemon=True)
            self._opening.start()
        self._joined = mate(request("join", self._job_id, job, self._address, key))

    @property
    def is_open(self) -> bool:
        return not self.is_lost and (self._socket is not None or self._joined.done())

    @property
    def begun(self) -> list[Group]:
        """Those of its groups that can no longer be taken back."""
        return self.groups if self._socket is None else self.groups[:1]

    def assign(self, groups: list[Group]) -> None:
        """Replace the mate's list, as far as that can be done now."""
        if self._socket is None:
            for group in groups:
                if group not in self._calls and len(self._calls) < _CALLS_PER_MATE:
                    self._calls[group] = self._mate(request("score", self._job_id, group))
            self.groups = list(self._calls)
        elif groups not in ([], self.groups) and self._n_unanswered_bytes < _MAX_UNANSWERED_BYTES:
            message = pickle.dumps(groups)
            self.groups = groups
            self._n_unanswered_bytes += len(message)
            with suppress(OSError):
                self._socket.send_bytes(message)

    def answers(self) -> dict[Group, Timed]:
        found: dict[Group, Timed] = {}
        try:
            while self._socket is not None and self._socket.poll():
                group, found[group] = self._socket.recv()
                self._n_unanswered_bytes = 0
        except _BROKEN:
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
        self._is_closed = True
        if self._opening and self._socket is None:
            with suppress(*_BROKEN):
                Client(self._address).close()  # Nothing else ends the wait for a mate.
        self._hang_up()

    def _accept(self, listener: Listener) -> None:
        with suppress(*_BROKEN), listener:
            self._socket = listener.accept()
        if self._is_closed:
            self._hang_up()

    def _hang_up(self) -> None:
        with self._closing, suppress(OSError):
            if self._socket is not None:
                with self._socket:
                    self._socket.send(None)  # A forked process may keep the socket open.


def serve(address: str, key: bytes, score: Callable[[Group], Timed]) -> None:
    """The mate's end. It returns at once if the leader is on another machine."""
    with suppress(*_BROKEN), Client(address, authkey=key) as socket:
        wanted: list[Group] = []
        solved: list[Group] = []
        while True:
            while not wanted or socket.poll():
                if (groups := socket.recv()) is None:
                    return
                # A list may have crossed an answer on its way.
                wanted = [group for group in groups if group not in solved]
            group = wanted.pop(0)
            solved = [group, *solved[:GROUPS_PER_MATE]]
            socket.send((group, score(group)))

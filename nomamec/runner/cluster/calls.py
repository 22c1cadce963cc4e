"""What the driver asks of Ray, in terms that need no import of it."""

from collections.abc import Callable, Sequence
from concurrent.futures import Future
from typing import Protocol

CallActor = Callable[[bytes], Future[bytes]]
"""Sends a pickled request to one actor, and returns the future of its pickled answer."""


class ActorLost(Exception):
    """The actor's process or its node is gone."""


class ActorRaised(Exception):
    """The actor is alive, but raised outside any trial, as when an import fails."""

    def __init__(self, summary: str, traceback_text: str) -> None:
        super().__init__(summary, traceback_text)
        self.summary, self.traceback_text = summary, traceback_text


class Actors(Protocol):
    """The actors of one Ray, each known by a number that the caller chooses.

    No method waits for an actor. A future fails with `ActorLost`, `ActorRaised` or `InputError`.
    """

    def count_cpus(self) -> Future[int | None]:
        """The CPUs of all nodes, or None while Ray's head does not answer."""
        ...

    def start(self, actor_id: int) -> None: ...

    def kill(self, actor_id: int) -> None: ...

    def call(self, actor_id: int, request: bytes, worker_ids: Sequence[int] = ()) -> Future[bytes]:
        """Send a pickled request. While serving it, the actor may call those of `worker_ids`."""
        ...

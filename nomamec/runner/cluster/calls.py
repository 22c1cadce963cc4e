"""What the driver asks of Ray, in terms that need no import of it."""

import pickle
from collections.abc import Sequence
from concurrent.futures import Future
from typing import Any, Protocol


class ActorLost(Exception):
    """The actor's process or its node is gone."""


class ActorRaised(Exception):
    """Its arguments are the error's `repr` and its traceback."""


class Actors(Protocol):
    """No method waits for an actor. A future fails with the errors above, or with `InputError`."""

    def count_cpus(self) -> Future[int | None]:
        """None while Ray does not answer."""
        ...

    def start(self, name: int) -> None: ...

    def kill(self, name: int) -> None: ...

    def call(self, name: int, request: bytes, mates: Sequence[int] = ()) -> Future[bytes]:
        """The pickled answer. The actor may call on its `mates` meanwhile."""
        ...


def request(method: str, *arguments: Any) -> bytes:
    """For a method of `Work`. As bytes, it passes through processes that could not unpickle it."""
    return pickle.dumps((method, arguments))

"""What passes between the driver and the relay process, and the pipes that carry it.

The driver first sends a `Target`, and then requests. `number` pairs a request with its `Reply`.
"""

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

GREETING = b"nomamec relay\n"
"""The relay's first output. What comes before it, as from a `sitecustomize`, is skipped."""
DISCONNECT_S = 3.0
"""How long the relay may take to leave a cluster in good order."""
RAY_IS_GONE = (
    "Ray has stopped answering; see run.log. Finished trials are saved; run the same command to "
    "go on"
)


@dataclass(frozen=True)
class Target:
    """Start a private Ray with `n_cpus`, or else join the cluster at `address`.

    shipped: the packages and modules that the cluster's nodes get from this machine.
    """

    n_cpus: int | None = None
    address: str = ""
    shipped: tuple[Path, ...] = ()


@dataclass(frozen=True)
class CountCpus:
    number: int


@dataclass(frozen=True)
class StartActor:
    actor_id: int


@dataclass(frozen=True)
class KillActor:
    actor_id: int


@dataclass(frozen=True)
class ForwardCall:
    number: int
    actor_id: int
    request: bytes
    worker_ids: Sequence[int]


@dataclass(frozen=True)
class Reply:
    """The outcome of `CountCpus` or `ForwardCall`: its result, unless there is an error."""

    number: int
    result: Any = None
    error: BaseException | None = None


@dataclass(frozen=True)
class Notice:
    """A line for the user."""

    text: str


@dataclass(frozen=True)
class Disconnected:
    """The relay's last message, if Ray did not start or has been lost."""

    reason: str


def in_thread(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def read_messages(pipe: IO[bytes]) -> Iterator[Any]:
    """Yield what `write_messages` sends, until it ends or its process does."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        yield from iter(partial(pickle.load, pipe), None)


def write_messages(messages: SimpleQueue[Any], pipe: IO[bytes]) -> None:
    """Send what is put into the queue, up to a None. Run it in a thread, as a full pipe blocks."""
    with suppress(OSError), pipe:
        for message in iter(messages.get, None):
            pickle.dump(message, pipe)
            pipe.flush()
        pickle.dump(None, pipe)  # A forked copy of the driver may keep the pipe from closing.

"""A child process that holds the connection to Ray, and passes the driver's calls on.

Ray changes the signal handlers, logging and environment of a process that connects, allows it one
connection, and ends it when the head is lost. So the driver, which may be a notebook, never
connects. It can also compute while Ray starts, and give the start up at any moment.
"""

import itertools
import logging
import os
import pickle
import subprocess
import sys
import threading
import traceback
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any, NamedTuple

from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import Actors
from nomamec.runner.cluster.embedded import detached, embedded_ray
from nomamec.runner.cluster.joining import joined_cluster

_GREETING = b"nomamec relay\n"  # What a sitecustomize may print comes before it.
_LEAVE_S = 3.0
_CLEAR_AWAY_S = 10.0
_GONE = (
    "Ray has stopped answering; see run.log. Finished trials are saved; run the same command to "
    "go on"
)


class Target(NamedTuple):
    """A private Ray with `n_cpus`, or else the cluster at `address`, which gets `shipped`."""

    n_cpus: int | None = None
    address: str = ""
    shipped: tuple[Path, ...] = ()


class Relay:
    """`Actors` through the child. Calls made before it has connected wait their turn.

    notify: takes Ray's notices for the user. While it is None, Ray's output is dropped too.
    """

    def __init__(self, target: Target, notify: Callable[[str], None]) -> None:
        self.notify: Callable[[str], None] | None = notify
        self.is_connected = False
        self.error: InputError | None = None
        self._futures: dict[int, Future] = {}
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox.put(target)
        paths = os.pathsep.join(str(Path(entry).absolute()) for entry in sys.path)
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # A private Ray may outlive the current folder.
            cwd=Path(sys.executable).anchor if target.n_cpus else None,
            env=os.environ | {"PYTHONPATH": paths, "RAY_ENABLE_AUTO_CONNECT": "0"},
            **detached(),
        )
        _in_thread(_write_all, self._outbox, self._process.stdin)
        _in_thread(self._take_answers, self._process.stdout)
        self._log_thread = _in_thread(self._take_output, self._process.stderr)

    def count_cpus(self) -> Future[int | None]:
        return self._ask("count_cpus")

    def start(self, name: int) -> None:
        self._outbox.put((None, "start", (name,)))

    def kill(self, name: int) -> None:
        self._outbox.put((None, "kill", (name,)))

    def call(self, name: int, request: bytes, mates: Sequence[int] = ()) -> Future[bytes]:
        return self._ask("call", name, request, mates)

    def close(self) -> None:
        """A private Ray is gone when this returns."""
        self._outbox.put(None)
        try:
            self._process.wait(_LEAVE_S + 1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        self._log_thread.join(_CLEAR_AWAY_S)  # The janitor holds that pipe until it has done.

    def _ask(self, method: str, *arguments: Any) -> Future:
        future: Future = Future()
        with self._lock:
            if self.error:
                future.set_exception(self.error)
            else:
                self._futures[number := next(self._numbers)] = future
                self._outbox.put((number, method, arguments))
        return future

    def _take_answers(self, pipe: IO[bytes]) -> None:
        error = InputError(_GONE)
        with pipe:
            any(line.endswith(_GREETING) for line in pipe)
            for kind, number, content in _read_all(pipe):
                if kind == "result":
                    self.is_connected = True
                    self._futures.pop(number).set_result(content)
                elif kind == "error":
                    self._futures.pop(number).set_exception(content)
                elif kind == "end":
                    error = InputError(content)
                    break
                elif notify := self.notify:
                    notify(content)
        with self._lock:
            self.error = error
            for future in self._futures.values():
                future.set_exception(error)

    def _take_output(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                if self.notify:
                    text = line.decode(errors="backslashreplace").rstrip()
                    logging.getLogger("nomamec.run").info("%s", text)


def serve() -> None:
    """The child. It ends when the driver says so or is gone; the janitor then clears Ray away."""
    pipe_in, pipe_out = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    pipe_out.write(_GREETING)
    inbox: SimpleQueue[Any] = SimpleQueue()
    outbox: SimpleQueue[Any] = SimpleQueue()
    writer = _in_thread(_write_all, outbox, pipe_out)
    target: Target = pickle.load(pipe_in)
    has_joined = threading.Event()

    def listen() -> None:
        for message in _read_all(pipe_in):
            inbox.put(message)
        inbox.put(None)
        threading.Timer(_LEAVE_S if has_joined.is_set() else 0, os._exit, [0]).start()

    def answer(number: int, future: Future) -> None:
        error = future.exception()
        outbox.put(("error", number, error) if error else ("result", number, future.result()))

    def end(message: str) -> None:
        outbox.put(("end", None, message))
        outbox.put(None)
        writer.join(_LEAVE_S)
        os._exit(1)  # Ray's own farewell would wait for the head that is lost.

    _in_thread(listen)
    with (
        _explained(end),
        _connected(target, lambda text: outbox.put(("notice", 0, text))) as actors,
    ):
        if not target.n_cpus:
            has_joined.set()
        with _explained(end, _GONE):
            for number, method, arguments in iter(inbox.get, None):
                if future := getattr(actors, method)(*arguments):
                    future.add_done_callback(partial(answer, number))
    os._exit(0)


@contextmanager
def _explained(end: Callable[[str], None], message: str = "") -> Iterator[None]:
    try:
        yield
    except InputError as error:
        if error.__cause__:
            traceback.print_exception(error.__cause__)
        end(str(error))
    except Exception as error:
        traceback.print_exc()
        end(message or f"Ray failed ({error!r:.300}); see run.log, or run with parallel=none")


@contextmanager
def _connected(target: Target, notify: Callable[[str], None]) -> Iterator[Actors]:
    if target.n_cpus:
        connection = embedded_ray(target.n_cpus, notify)
    else:
        connection = joined_cluster(target.address, list(target.shipped))
    with connection as link:
        from nomamec.runner.cluster.actor import RayActors  # Only now may Ray be imported.

        yield RayActors(link, is_private=bool(target.n_cpus))


def _in_thread(function: Callable[..., None], *arguments: Any) -> threading.Thread:
    thread = threading.Thread(target=function, args=arguments, daemon=True)
    thread.start()
    return thread


def _read_all(pipe: IO[bytes]) -> Iterator[Any]:
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        yield from iter(partial(pickle.load, pipe), None)


def _write_all(messages: SimpleQueue[Any], pipe: IO[bytes]) -> None:
    """In a thread, so that a full pipe holds nobody up. None is the last message."""
    with suppress(OSError), pipe:
        for message in iter(messages.get, None):
            pickle.dump(message, pipe)
            pipe.flush()
        pickle.dump(None, pipe)  # A forked copy of the driver may keep the pipe from closing.

"""The driver's end of the relay: a child process that holds the connection to Ray.

Ray changes the signal handlers, logging and environment of a process that connects, allows it one
connection, and ends it when the head is lost. So the driver, which may be a notebook, never
connects. It can also compute while Ray starts, and give the start up at any moment.
"""

import itertools
import logging
import os
import subprocess
import sys
import threading
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from contextvars import copy_context
from pathlib import Path
from queue import SimpleQueue
from typing import IO, Any

from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import detached
from nomamec.runner.cluster.environment import import_path
from nomamec.runner.cluster.relay_messages import (
    DISCONNECT_S,
    GREETING,
    RAY_IS_GONE,
    CountCpus,
    Disconnected,
    ForwardCall,
    KillActor,
    Notice,
    Reply,
    StartActor,
    Target,
    in_thread,
    read_messages,
    write_messages,
)

_SERVE = "from nomamec.runner.cluster.relay_process import serve; serve()"
_CLEANUP_S = 10.0

log = logging.getLogger("nomamec.run")


class Relay:
    """`Actors` by way of the relay process. Calls made before it has connected wait their turn.

    is_connected: Ray has answered at least once.
    error: why the relay has ended, if it has. Every call then fails with it.
    """

    def __init__(self, target: Target, notify: Callable[[str], None]) -> None:
        self.report_to(notify)
        self.is_connected = False
        self.error: InputError | None = None
        self._futures: dict[int, Future] = {}
        self._numbers = itertools.count()
        self._lock = threading.Lock()
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox.put(target)
        paths = os.pathsep.join(import_path())
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", _SERVE],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            # A private Ray may outlive the current folder.
            cwd=Path(sys.executable).anchor if target.n_cpus else None,
            env=os.environ | {"PYTHONPATH": paths, "RAY_ENABLE_AUTO_CONNECT": "0"},
            **detached(),
        )
        in_thread(write_messages, self._outbox, self._process.stdin)
        in_thread(self._take_replies, self._process.stdout)
        self._log_thread = in_thread(self._log_output, self._process.stderr)

    def report_to(self, notify: Callable[[str], None] | None) -> None:
        """Give Ray's notices to `notify`, and its output to the caller's log. None drops both."""
        self._notify, self._log_context = notify, copy_context()

    def count_cpus(self) -> Future[int | None]:
        return self._ask(CountCpus(next(self._numbers)))

    def start(self, actor_id: int) -> None:
        self._outbox.put(StartActor(actor_id))

    def kill(self, actor_id: int) -> None:
        self._outbox.put(KillActor(actor_id))

    def call(self, actor_id: int, request: bytes, worker_ids: Sequence[int] = ()) -> Future[bytes]:
        return self._ask(ForwardCall(next(self._numbers), actor_id, request, worker_ids))

    def close(self) -> None:
        """End the relay process. A private Ray is gone when this returns."""
        self._outbox.put(None)
        try:
            self._process.wait(DISCONNECT_S + 1)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()
        # The process of `cleanup.py` inherits that pipe, and holds it until it has finished.
        self._log_thread.join(_CLEANUP_S)

    def _ask(self, request: CountCpus | ForwardCall) -> Future:
        future: Future = Future()
        with self._lock:
            if self.error:
                future.set_exception(self.error)
            else:
                self._futures[request.number] = future
                self._outbox.put(request)
        return future

    def _take_replies(self, pipe: IO[bytes]) -> None:
        """Settle futures as replies come, and fail the rest when the relay ends."""
        reason = RAY_IS_GONE
        with pipe:
            for line in pipe:
                if line.endswith(GREETING):
                    break
            for message in read_messages(pipe):
                match message:
                    case Reply(number, result, None):
                        self.is_connected = True
                        self._futures.pop(number).set_result(result)
                    case Reply(number, _, error):
                        self._futures.pop(number).set_exception(error)
                    case Notice(text) if notify := self._notify:
                        self._log_context.copy().run(notify, text)
                    case Disconnected():
                        reason = message.reason
                        break
        with self._lock:
            self.error = InputError(reason)
            for future in self._futures.values():
                future.set_exception(self.error)

    def _log_output(self, pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                if self._notify:
                    text = line.decode(errors="backslashreplace").rstrip()
                    self._log_context.copy().run(log.info, "%s", text)

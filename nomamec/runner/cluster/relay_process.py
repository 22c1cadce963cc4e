"""The relay process: it connects to Ray, and carries out the requests that `Relay` sends it.

It ends when the driver says so or is gone. `cleanup.py` then removes a private Ray.
"""

import os
import pickle
import threading
import traceback
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import contextmanager
from functools import partial
from queue import SimpleQueue
from typing import IO, Any

from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import Actors
from nomamec.runner.cluster.embedded import embedded_ray
from nomamec.runner.cluster.joining import joined_cluster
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


def serve() -> None:
    """Take stdin and stdout for messages, so that all that Ray prints goes to stderr, and serve."""
    pipe_in, pipe_out = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    pipe_out.write(GREETING)
    _Server(pipe_in, pipe_out).run()


class _Server:
    def __init__(self, pipe_in: IO[bytes], pipe_out: IO[bytes]) -> None:
        self._inbox: SimpleQueue[Any] = SimpleQueue()
        self._outbox: SimpleQueue[Any] = SimpleQueue()
        self._writer = in_thread(write_messages, self._outbox, pipe_out)
        self._target: Target = pickle.load(pipe_in)
        self._has_joined_cluster = False
        in_thread(self._listen, pipe_in)

    def run(self) -> None:
        with self._ending_on_error(), self._connected() as actors:
            self._has_joined_cluster = not self._target.n_cpus
            with self._ending_on_error(RAY_IS_GONE):
                for request in iter(self._inbox.get, None):
                    self._carry_out(request, actors)
        os._exit(0)

    def _carry_out(self, request: object, actors: Actors) -> None:
        match request:
            case CountCpus(number):
                actors.count_cpus().add_done_callback(partial(self._reply, number))
            case StartActor(actor_id):
                actors.start(actor_id)
            case KillActor(actor_id):
                actors.kill(actor_id)
            case ForwardCall(number, actor_id, pickled, worker_ids):
                answer = actors.call(actor_id, pickled, worker_ids)
                answer.add_done_callback(partial(self._reply, number))

    def _reply(self, number: int, done: Future) -> None:
        error = done.exception()
        self._outbox.put(Reply(number, error=error) if error else Reply(number, done.result()))

    def _listen(self, pipe: IO[bytes]) -> None:
        """Queue the driver's requests, and end this process after the last, even if Ray hangs."""
        for request in read_messages(pipe):
            self._inbox.put(request)
        self._inbox.put(None)
        threading.Timer(DISCONNECT_S if self._has_joined_cluster else 0, os._exit, [0]).start()

    @contextmanager
    def _connected(self) -> Iterator[Actors]:
        target = self._target
        if target.n_cpus:
            connection = embedded_ray(target.n_cpus, lambda text: self._outbox.put(Notice(text)))
        else:
            connection = joined_cluster(target.address, list(target.shipped))
        with connection as heartbeat:
            # Only now may Ray be imported, as it reads its environment variables on import.
            from nomamec.runner.cluster.ray_actors import RayActors

            yield RayActors(heartbeat, is_private=bool(target.n_cpus))

    @contextmanager
    def _ending_on_error(self, reason: str = "") -> Iterator[None]:
        """On an error within, log it, tell the driver why, and end this process.

        reason: what to tell of an error that is no `InputError`.
        """
        try:
            yield
        except InputError as error:
            if error.__cause__:
                traceback.print_exception(error.__cause__)
            self._end(str(error))
        except Exception as error:
            traceback.print_exc()
            self._end(
                reason or f"Ray failed ({error!r:.300}); see run.log, or run with parallel=none"
            )

    def _end(self, reason: str) -> None:
        self._outbox.put(Disconnected(reason))
        self._outbox.put(None)
        self._writer.join(DISCONNECT_S)
        os._exit(1)  # `ray.shutdown()` would wait for the head that is lost.

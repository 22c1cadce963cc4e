"""Ray's actors, and the calls to them, in a process that is connected to Ray."""

import pickle
from collections.abc import Sequence
from concurrent.futures import Future
from functools import partial
from typing import Any

import ray
from ray.exceptions import RayTaskError

from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import ActorLost, ActorRaised
from nomamec.runner.cluster.embedded import ONE_THREAD
from nomamec.runner.cluster.heartbeat import RayHeartbeat


class Actor:
    """The class that Ray runs. It unpickles each request and hands it to `pool.work.Work`.

    `Work` is imported on the first call, so that the relay process need not import the solvers.
    """

    _work: Any = None

    def call(self, request: bytes, worker_handles: Sequence[Any] = ()) -> bytes:
        if self._work is None:
            from nomamec.runner.pool.work import Work

            self._work = Work()
        workers = [partial(_call, handle) for handle in worker_handles]
        return pickle.dumps(self._work.answer(pickle.loads(request), workers))


class RayActors:
    """`Actors` on this process's own connection.

    is_private: its actors then reserve no CPU, so that a later sweep may start more of them.
    """

    def __init__(self, heartbeat: RayHeartbeat, is_private: bool = False) -> None:
        self._heartbeat = heartbeat
        # A private Ray's workers inherit these settings, and start sooner without being told.
        options = {} if is_private else {"runtime_env": {"env_vars": ONE_THREAD}}
        self._class: Any = ray.remote(Actor).options(num_cpus=int(not is_private), **options)
        self._handles: dict[int, Any] = {}

    def count_cpus(self) -> Future[int | None]:
        count: Future[int | None] = Future()
        answers = self._heartbeat.answers()
        count.set_result(int(ray.cluster_resources().get("CPU", 0)) if answers else None)
        return count

    def start(self, actor_id: int) -> None:
        self._handles[actor_id] = self._class.remote()

    def kill(self, actor_id: int) -> None:
        ray.kill(self._handles.pop(actor_id))

    def call(self, actor_id: int, request: bytes, worker_ids: Sequence[int] = ()) -> Future[bytes]:
        if actor_id not in self._handles:
            refused: Future[bytes] = Future()
            refused.set_exception(ActorLost("the actor has been ended"))
            return refused
        worker_handles = [self._handles[worker_id] for worker_id in worker_ids]
        return _call(self._handles[actor_id], request, worker_handles)


def _call(handle: Any, *arguments: Any) -> Future[bytes]:
    """Call an actor, and turn Ray's errors into those of `Actors`.

    Ray raises `RayTaskError` for an error of the actor's code. Any other means that it is lost.
    """
    answer: Future[bytes] = Future()

    def translate(done: Future[bytes]) -> None:
        error = done.exception()
        if error is None:
            answer.set_result(done.result())
        elif not isinstance(error, RayTaskError):
            answer.set_exception(ActorLost(str(error)))
        elif isinstance(error.cause, InputError):
            answer.set_exception(InputError(str(error.cause)))
        else:
            answer.set_exception(ActorRaised(repr(error.cause), str(error)))

    handle.call.remote(*arguments).future().add_done_callback(translate)
    return answer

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
from nomamec.runner.cluster.link import Link


class Actor:
    """A shell around `Work`, so that the process which starts it need not import the solvers."""

    _work: Any = None

    def call(self, request: bytes, mates: Sequence[Any] = ()) -> bytes:
        if self._work is None:
            from nomamec.runner.cluster.work import Work

            self._work = Work()
        method, arguments = pickle.loads(request)
        if mates:
            arguments += ([partial(_call, mate) for mate in mates],)
        return pickle.dumps(getattr(self._work, method)(*arguments))


class RayActors:
    """`Actors` on this process's own connection.

    is_private: its actors then reserve no CPU, so that a later sweep may start more of them.
    """

    def __init__(self, link: Link, is_private: bool = False) -> None:
        self._link = link
        # A private Ray's workers inherit these settings, and start sooner without being told.
        options = {} if is_private else {"runtime_env": {"env_vars": ONE_THREAD}}
        self._class: Any = ray.remote(Actor).options(num_cpus=int(not is_private), **options)
        self._handles: dict[int, Any] = {}

    def count_cpus(self) -> Future[int | None]:
        count: Future[int | None] = Future()
        answers = self._link.answers()
        count.set_result(int(ray.cluster_resources().get("CPU", 0)) if answers else None)
        return count

    def start(self, name: int) -> None:
        self._handles[name] = self._class.remote()

    def kill(self, name: int) -> None:
        ray.kill(self._handles.pop(name))

    def call(self, name: int, request: bytes, mates: Sequence[int] = ()) -> Future[bytes]:
        if name not in self._handles:
            refused: Future[bytes] = Future()
            refused.set_exception(ActorLost("the actor has been ended"))
            return refused
        return _call(self._handles[name], request, [self._handles[mate] for mate in mates])


def _call(handle: Any, *arguments: Any) -> Future[bytes]:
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

"""One actor as the driver sees it: its unanswered calls, and the points that it has cached."""

import itertools
import pickle
import time
from collections import deque
from collections.abc import Sequence
from concurrent.futures import Future
from typing import NamedTuple

import cloudpickle

from nomamec.config.plan import Point, RunSettings
from nomamec.model.errors import InputError
from nomamec.runner.cluster.session import Session
from nomamec.runner.pool.messages import Compile, DriverRequest, Ping, Prepare, RunBatch
from nomamec.runner.pool.preparation import Preparation
from nomamec.runner.schedule import Batch
from nomamec.runner.warm_up import ExactUse

# Points take turns, so an actor caches them, with their input data and what a plug-in has compiled.
_MAX_CACHED_POINTS = 1000
_MAX_CACHED_BYTES = 200_000_000

_actor_ids = itertools.count()


class Call(NamedTuple):
    """A request that an actor has not yet answered.

    batch: the trials that it runs; None for any request but `RunBatch`.
    workers: the other actors that share that batch's searches.
    """

    answer: Future[bytes]
    batch: Batch | None
    workers: Sequence["PoolActor"]


class PoolActor:
    """The driver's record of one actor, which it starts or takes over from an earlier sweep.

    calls: those not yet answered, oldest first. The actor serves them in that order.
    busy_since: when it began the oldest of them, or a little later.
    has_cpu: it has answered something, so Ray has placed it on a node.
    is_ready: it has imported and compiled what the sweep needs, and may be given batches.
    n_leaders: for how many unfinished batches of others it is a worker; see `sharing/`.
    """

    def __init__(self, session: Session, preparation: Preparation) -> None:
        self.calls: deque[Call] = deque()
        self.busy_since = 0.0
        self.has_cpu = self.is_ready = False
        self.n_leaders = 0
        self._ray = session.ray
        self._cached_bytes: dict[str, int] = {}
        if session.kept_actors:
            self.id = session.kept_actors.pop()
        else:
            self.id = next(_actor_ids)
            self._ray.start(self.id)
        self.ping()  # Its answer tells an actor that is compiling from one that has no CPU.
        self._call(Prepare(preparation))

    @property
    def batches(self) -> list[Batch]:
        """The batches that it has been sent and has not returned."""
        return [call.batch for call in self.calls if call.batch]

    @property
    def is_idle(self) -> bool:
        return not self.calls and not self.n_leaders

    @property
    def can_queue(self) -> bool:
        """Whether a second batch may wait behind the one that it is running."""
        return len(self.calls) == 1 and any(batch.is_quick for batch in self.batches)

    def ping(self) -> None:
        """Ask for a sign of life. Until it comes, the actor is not idle, and so gets no batch."""
        self._call(Ping())

    def compile(self, uses: list[ExactUse]) -> None:
        self._call(Compile(uses))

    def kill(self) -> None:
        self._ray.kill(self.id)

    def run(self, batch: Batch, settings: RunSettings, workers: Sequence["PoolActor"] = ()) -> None:
        """Send it a batch, whose searches it may share with `workers`."""
        point = batch.ledger.point
        pickled, evicted = None, []
        if point.config_id not in self._cached_bytes:
            pickled = _pickle(point)
            evicted = self._make_room(len(pickled))
            self._cached_bytes[point.config_id] = len(pickled)
        for worker in workers:
            worker.n_leaders += 1
        request = RunBatch(point.config_id, pickled, evicted, batch.trials, settings)
        self._call(request, batch, workers)

    def release(self) -> None:
        """End its time as a leader's worker.

        The ping waits out a group that it may still be solving, and fails if it has died meanwhile.
        """
        self.n_leaders -= 1
        self.ping()

    def _make_room(self, n_bytes: int) -> list[str]:
        """Evict points from its cache until one of this size fits, and return their ids.

        The newest goes first: points come round in order, so the oldest is needed soonest.
        """
        cached, evicted = self._cached_bytes, []
        while cached and (
            len(cached) >= _MAX_CACHED_POINTS or sum(cached.values()) + n_bytes > _MAX_CACHED_BYTES
        ):
            config_id, _ = cached.popitem()
            evicted.append(config_id)
        return evicted

    def _call(
        self,
        request: DriverRequest,
        batch: Batch | None = None,
        workers: Sequence["PoolActor"] = (),
    ) -> None:
        if not self.calls:
            self.busy_since = time.monotonic()
        worker_ids = [worker.id for worker in workers]
        answer = self._ray.call(self.id, pickle.dumps(request), worker_ids)
        self.calls.append(Call(answer, batch, workers))


def _pickle(point: Point) -> bytes:
    """Pickle a point so that classes defined in `__main__`, as in a notebook, go with it."""
    try:
        return cloudpickle.dumps(point)
    except Exception as error:
        raise InputError(
            f"a plug-in cannot be sent to the actors ({error}); keep files, locks and compiled "
            "problems out of its attributes, or run with parallel=none"
        ) from error

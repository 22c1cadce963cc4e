"""One actor as the driver sees it: its calls under way, and the points that it holds."""

import itertools
import time
from collections import deque
from concurrent.futures import Future
from typing import NamedTuple

import cloudpickle

from nomamec.config.plan import Point, RunSettings
from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import request
from nomamec.runner.cluster.session import Session
from nomamec.runner.schedule import Batch

# Points take turns. An actor holds them, with their input data and whatever a plug-in has compiled.
_MAX_POINTS_HELD = 1000
_MAX_BYTES_HELD = 200_000_000

_names = itertools.count()


class Call(NamedTuple):
    """A batch with the actors lent to it, or, without a batch, a question whether it is ready."""

    answer: Future[bytes]
    batch: Batch | None
    mates: list["Slot"]


class Slot:
    """since: when its first call began, or later.
    n_loans: how many batches may call on it as a mate.
    """

    def __init__(self, session: Session) -> None:
        self.calls: deque[Call] = deque()
        self.since = 0.0
        self.has_cpu = self.is_up = False
        self.n_loans = 0
        self._actors = session.actors
        self._bytes_held: dict[str, int] = {}
        if session.idle:
            self.name = session.idle.pop()
        else:
            self.name = next(_names)
            self._actors.start(self.name)
        self.ping()
        self._call(request("prepare", session.preparation), None, [])

    @property
    def batches(self) -> list[Batch]:
        return [call.batch for call in self.calls if call.batch]

    @property
    def can_queue(self) -> bool:
        return len(self.calls) == 1 and any(batch.is_quick for batch in self.batches)

    def ping(self) -> None:
        """It gets no batch until it has answered."""
        self._call(request("ping"), None, [])

    def kill(self) -> None:
        self._actors.kill(self.name)

    def run(self, batch: Batch, settings: RunSettings, mates: list["Slot"]) -> None:
        point, held = batch.ledger.point, self._bytes_held
        pickled, forgotten = None, []
        if point.config_id not in held:
            pickled = _pickle(point)
            # The newest goes: points come round in order, so the oldest is needed soonest.
            room = _MAX_BYTES_HELD - len(pickled)
            while held and (len(held) >= _MAX_POINTS_HELD or sum(held.values()) > room):
                forgotten.append(held.popitem()[0])
            held[point.config_id] = len(pickled)
        for mate in mates:
            mate.n_loans += 1
        run = request("run", point.config_id, pickled, forgotten, batch.trials, settings)
        self._call(run, batch, mates)

    def _call(self, pickled: bytes, batch: Batch | None, mates: list["Slot"]) -> None:
        if not self.calls:
            self.since = time.monotonic()
        answer = self._actors.call(self.name, pickled, [mate.name for mate in mates])
        self.calls.append(Call(answer, batch, mates))


def _pickle(point: Point) -> bytes:
    """Classes from `__main__` travel by value."""
    try:
        return cloudpickle.dumps(point)
    except Exception as error:
        raise InputError(
            f"a plug-in cannot be sent to the actors ({error}); keep files, locks and compiled "
            "problems out of its attributes, or run with parallel=none"
        ) from error

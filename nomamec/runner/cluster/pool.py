"""The driver's side of the actors: keeping them alive, and keeping them busy."""

import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import ray
from ray import cloudpickle
from ray.exceptions import RayError, RayTaskError

from nomamec.config.plan import Plan, Point
from nomamec.model.errors import InputError
from nomamec.runner.cluster.actor import Actor
from nomamec.runner.cluster.embedded import ONE_THREAD
from nomamec.runner.cluster.session import Session, largest_team
from nomamec.runner.rows import unpack
from nomamec.runner.schedule import Batch, Schedule
from nomamec.runner.signals import Stop
from nomamec.runner.trials import BATCH_LIMIT_S, Finished, failure, timeout_message
from nomamec.runner.warm_up import exact_uses

_CRASHES_TO_FAIL = 2
_GRACE_S = 5.0
_RESIZE_EVERY_S = 2.0
_GATHER_S = 10.0

log = logging.getLogger("nomamec.run")


class _Call(NamedTuple):
    """A batch with the actors lent to it, or, without a batch, a question whether it is alive."""

    result: Any
    batch: Batch | None = None
    team: tuple["_Slot", ...] = ()


@dataclass(eq=False)
class _Slot:
    """An actor. `since` is when its first call began, or later."""

    actor: Any
    calls: deque[_Call] = field(default_factory=deque)
    since: float = 0.0
    has_cpu: bool = False
    is_up: bool = False
    is_lent: bool = False
    point: Point | None = None

    def push(self, call: _Call) -> None:
        if not self.calls:
            self.since = time.monotonic()
        self.calls.append(call)

    def ping(self) -> None:
        """It gets no more work until it has answered."""
        self.push(_Call(self.actor.ping.remote()))


class Pool:
    def __init__(
        self,
        plan: Plan,
        session: Session,
        schedule: Schedule,
        notify: Callable[[str], None],
        stop: Stop,
    ) -> None:
        self._settings = plan.settings
        self._session, self._schedule, self._notify, self._stop = session, schedule, notify, stop
        self._team_size = largest_team(plan)
        self._preparation = session.folders, session.modules, exact_uses(plan.points)
        # A private Ray's workers inherit these settings, and start sooner without being told.
        options = {} if session.n_cpus else {"runtime_env": {"env_vars": ONE_THREAD}}
        self._actor_class: Any = ray.remote(Actor).options(num_cpus=1, **options)
        self._slots: list[_Slot] = []
        self._crashes: Counter[tuple[str, int]] = Counter()
        self._n_failed_starts = 0
        self._resized_at = -math.inf
        self._last_up_at = self._first_up_at = time.monotonic()
        self._said_waiting = False
        self._pickled = lru_cache(maxsize=4)(_pickle_point)

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_error: object) -> None:
        for slot in self._slots:
            ray.kill(slot.actor)

    def step(self) -> None:
        """Hand out work, and take in what comes back within a fraction of a second."""
        if time.monotonic() - self._resized_at >= _RESIZE_EVERY_S:
            self._grow()
        self._check_waiting()
        self._hand_out()
        waiting = {slot.calls[0].result: slot for slot in self._slots if slot.calls}
        ray.wait(list(waiting), timeout=0.2)
        for result in ray.wait(list(waiting), num_returns=len(waiting) or 1, timeout=0)[0]:
            self._take_in(waiting.pop(result))
        if (timeout_s := self._settings.trial_timeout_s) is not None:
            latest = time.monotonic() - (timeout_s + BATCH_LIMIT_S + _GRACE_S)
            for result, slot in waiting.items():
                if slot.is_up and slot.since < latest and not ray.wait([result], timeout=0)[0]:
                    self._bury(slot, timeout_message(timeout_s), is_overdue=True)

    def _grow(self) -> None:
        """Actors for which there is no free CPU stay pending, and get no work until they are up."""
        self._resized_at = time.monotonic()
        if not self._session.link.answers():
            return
        n_actors = self._settings.n_actors or self._session.n_cpus
        n_actors = n_actors or max(int(ray.cluster_resources().get("CPU", 0)), 1)
        n_useful = self._schedule.n_left * self._team_size
        for _ in range(min(n_actors, n_useful) - len(self._slots)):
            slot = _Slot(self._actor_class.remote())
            slot.ping()
            slot.push(_Call(slot.actor.prepare.remote(*self._preparation)))
            self._slots.append(slot)

    def _check_waiting(self) -> None:
        now = time.monotonic()
        if any(slot.is_up for slot in self._slots):
            self._last_up_at = now
            return
        self._first_up_at = now
        if any(slot.has_cpu for slot in self._slots):  # A new node may be compiling.
            self._last_up_at = now
        waited_s, limit_s = now - self._last_up_at, self._settings.ray_wait_s
        if waited_s > limit_s:
            raise InputError(
                f"no actor started within ray.wait_s={limit_s:g}: Ray has no free CPU; free "
                "some, add a node, or raise ray.wait_s"
            )
        if waited_s > 15 and not self._said_waiting:
            self._said_waiting = True
            self._notify(f"Waiting up to {limit_s:g} s for Ray to start an actor on a free CPU")

    def _hand_out(self) -> None:
        up = [slot for slot in self._slots if slot.is_up]
        idle = [slot for slot in up if not slot.calls and not slot.is_lent]
        always_teams = self._settings.parallel == "candidates"
        if always_teams or (self._team_size > 1 and self._schedule.n_left < len(self._slots)):
            # A team cannot grow during a trial, so give the other actors time to start.
            is_early = time.monotonic() - self._first_up_at < _GATHER_S
            if (is_early and len(up) < len(self._slots)) or (always_teams and idle != up):
                return
        while idle and (batch := self._schedule.take(len(up))):
            n_sharing = 1 if always_teams else self._schedule.n_waiting + 1
            size = max(min(len(idle) // n_sharing, self._team_size), 1)
            self._send(idle[0], batch, tuple(idle[1:size]))
            del idle[:size]
        # A second batch in its queue keeps an actor busy while the driver writes.
        for slot in up:
            if len(slot.calls) == 1 and not always_teams:
                _, running, team = slot.calls[0]
                can_queue = running and running.is_quick and not team
                if can_queue and (batch := self._schedule.take(len(up), only_quick=True)):
                    self._send(slot, batch, ())

    def _send(self, slot: _Slot, batch: Batch, team: tuple[_Slot, ...]) -> None:
        point = batch.ledger.point
        pickled = None if slot.point is point else self._pickled(point)
        slot.point = point
        for mate in team:
            mate.is_lent = True
        actors = [mate.actor for mate in team]
        result = slot.actor.run.remote(pickled, batch.trials, self._settings, actors)
        slot.push(_Call(result, batch, team))

    def _take_in(self, slot: _Slot) -> None:
        call = slot.calls[0]
        try:
            answer = ray.get(call.result)
        except RayTaskError as error:
            if isinstance(error.cause, InputError):
                raise error.cause from None
            log.error("%s", error)
            raise InputError(
                f"an actor cannot run this sweep: {error.cause!r}; check that every node has the "
                "same packages as this machine (the traceback is in run.log)"
            ) from error
        except RayError as error:
            log.warning("%s", error)
            self._bury(slot, "crash: the trial's process died twice; see run.log")
            return
        slot.calls.popleft()
        slot.since = time.monotonic()
        slot.has_cpu = True
        if not slot.is_up and not slot.calls:
            slot.is_up, self._n_failed_starts = True, 0
        _release(call.team)
        if call.batch:
            packed, seconds, entries = answer
            self._schedule.finish(call.batch, Finished(unpack(packed), seconds, entries))

    def _bury(self, slot: _Slot, message: str, is_overdue: bool = False) -> None:
        """Have a lost actor's work done again, and blame a trial only if it ran there alone."""
        ray.kill(slot.actor)
        self._slots.remove(slot)
        self._resized_at = -math.inf
        self._n_failed_starts += not slot.is_up
        if self._n_failed_starts > 3 * (len(self._slots) + 1) and not any(
            other.is_up for other in self._slots
        ):
            raise InputError("Ray's actors die as they start; the cause is in run.log")
        # Its node may have taken others with it, which must not be handed a suspect.
        for other in self._slots:
            if other.is_up and not other.is_lent and (not other.calls or other.calls[-1].batch):
                other.ping()
        batches = [call.batch for call in slot.calls if call.batch]
        for call in slot.calls:
            _release(call.team)
        if len(batches) == 1 and len(batches[0].trials) == 1 and not self._stop:
            point, trial = batches[0].ledger.point, batches[0].trials[0]
            self._crashes[point.config_id, trial] += 1
            if is_overdue or self._crashes[point.config_id, trial] >= _CRASHES_TO_FAIL:
                seconds = time.monotonic() - slot.since
                self._schedule.finish(batches.pop(), failure(point, trial, message, seconds))
        for batch in batches:
            self._schedule.redo_singly(batch)


def _release(team: tuple[_Slot, ...]) -> None:
    for mate in team:
        mate.is_lent = False
        mate.ping()


def _pickle_point(point: Point) -> bytes:
    try:
        return cloudpickle.dumps(point)
    except Exception as error:
        raise InputError(
            f"a plug-in cannot be sent to the actors ({error}); keep files, locks and compiled "
            "problems out of its attributes, or run with parallel=none"
        ) from error

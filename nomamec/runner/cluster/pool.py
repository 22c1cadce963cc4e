"""The driver's side of the actors: keeping them alive, and keeping them busy."""

import logging
import math
import pickle
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait
from functools import partial

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import ActorLost, ActorRaised
from nomamec.runner.cluster.session import Session, largest_team
from nomamec.runner.cluster.slot import Slot
from nomamec.runner.cluster.team import Team
from nomamec.runner.rows import unpack
from nomamec.runner.schedule import Schedule
from nomamec.runner.signals import Stop
from nomamec.runner.trials import BATCH_LIMIT_S, Finished, failure, timeout_message

_CRASHES_TO_FAIL = 2
_GRACE_S = 5.0
_RESIZE_EVERY_S = 2.0
_GATHER_S = 10.0
_STEP_S = 0.2

log = logging.getLogger("nomamec.run")


class Pool:
    """has_been_up: some actor has been ready for work."""

    def __init__(
        self,
        plan: Plan,
        session: Session,
        schedule: Schedule,
        notify: Callable[[str], None],
        stop: Stop,
    ) -> None:
        self.has_been_up = False
        self._settings = plan.settings
        self._session, self._schedule, self._notify, self._stop = session, schedule, notify, stop
        self._team_size = largest_team(plan)
        self._slots: list[Slot] = []
        self._drivers_mates: list[Slot] = []
        self._crashes: Counter[tuple[str, int]] = Counter()
        self._n_failed_starts = 0
        self._n_cpus: Future[int | None] | None = session.actors.count_cpus()
        self._resized_at = -math.inf
        self._last_up_at = self._first_up_at = math.inf  # Until Ray has answered.
        self._said_waiting = False

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_error: object) -> None:
        """An actor that may be in the middle of a trial or a group cannot serve another sweep."""
        idle = self._session.idle
        for slot in self._slots:
            is_free = not slot.batches and not slot.n_loans
            if is_free and idle is not None and slot.is_up:
                is_free = not wait([call.answer for call in slot.calls], _STEP_S).not_done
            if is_free and idle is not None:
                idle.append(slot.name)
            else:
                slot.kill()

    def step(self, driver: Team | None = None) -> None:
        """Take in what comes back within a fraction of a second, and hand out work.

        driver: the driver's team while it is in a trial of its own. Then this does not wait.
        """
        if driver is None:
            self._release(self._drivers_mates)
            self._drivers_mates = []
            awaited: list[Future] = [slot.calls[0].answer for slot in self._slots if slot.calls]
            if self._n_cpus or not awaited:
                awaited.append(self._n_cpus or Future())
            wait(awaited, _STEP_S, FIRST_COMPLETED)
        for slot in list(self._slots):
            while slot.calls and slot.calls[0].answer.done() and slot in self._slots:
                self._take_in(slot)
        if (timeout_s := self._settings.trial_timeout_s) is not None:
            latest = time.monotonic() - (timeout_s + BATCH_LIMIT_S + _GRACE_S)
            for slot in [slot for slot in self._slots if slot.is_up and slot.calls]:
                if slot.since < latest and not slot.calls[0].answer.done():
                    self._bury(slot, timeout_message(timeout_s), is_overdue=True)
        self._grow()
        self._check_waiting()
        if not self._schedule.is_over:
            self._hand_out(driver)

    def _grow(self) -> None:
        """Actors for which there is no free CPU stay pending, and get no work until they are up."""
        now, session = time.monotonic(), self._session
        if self._n_cpus is None and now - self._resized_at >= _RESIZE_EVERY_S:
            self._n_cpus = session.actors.count_cpus()
        if self._n_cpus is None or not self._n_cpus.done():
            return
        n_cpus, self._n_cpus, self._resized_at = self._n_cpus.result(), None, now
        self._last_up_at = min(self._last_up_at, now)
        if n_cpus is None:
            self._resized_at -= _RESIZE_EVERY_S - _STEP_S  # Ask again soon.
            return
        n_actors = min(session.n_actors or n_cpus or 1, self._schedule.n_left * self._team_size)
        self._slots += [Slot(session) for _ in range(n_actors - len(self._slots))]

    def _check_waiting(self) -> None:
        now = time.monotonic()
        if any(slot.is_up for slot in self._slots):
            self._last_up_at = now
            self._first_up_at = min(self._first_up_at, now)
            return
        self._first_up_at = math.inf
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

    def _hand_out(self, driver: Team | None) -> None:
        schedule, as_one_team = self._schedule, self._settings.parallel == "candidates"
        slots = self._slots[:-1] if driver else self._slots  # The driver has that actor's CPU.
        up = [slot for slot in slots if slot.is_up]
        # An actor's team cannot grow during a batch, so give the others time to start.
        is_early = len(up) < len(slots) and time.monotonic() - self._first_up_at < _GATHER_S
        if is_early and (as_one_team or (self._team_size > 1 and schedule.n_left < len(slots))):
            return
        if as_one_team and up:
            leader = max(up, key=lambda slot: len(slot.batches))
            is_free = not leader.calls
            if (is_free or leader.can_queue) and (batch := schedule.take(1, not is_free)):
                leader.run(batch, self._settings, [slot for slot in up if slot is not leader])
            return
        idle = [slot for slot in up if not slot.calls and not slot.n_loans]
        n_at_work = len(up) + bool(driver)
        while idle and (batch := schedule.take(n_at_work)):
            n_sharing = schedule.n_waiting + 1 + bool(driver and not driver.mates)
            size = max(min(len(idle) // n_sharing, self._team_size), 1)
            idle[0].run(batch, self._settings, idle[1:size])
            del idle[:size]
        if driver and not schedule.n_waiting:
            for mate in idle[: self._team_size - 1 - len(driver.mates)]:
                mate.n_loans += 1
                self._drivers_mates.append(mate)
                driver.mates.append(partial(self._session.actors.call, mate.name))
        # A second batch in its queue keeps an actor busy while the driver writes.
        for slot in up:
            can_queue = slot.can_queue and not slot.calls[0].mates
            if can_queue and (batch := schedule.take(n_at_work, only_quick=True)):
                slot.run(batch, self._settings, [])

    def _take_in(self, slot: Slot) -> None:
        call = slot.calls[0]
        try:
            answer = pickle.loads(call.answer.result())
        except ActorRaised as error:
            log.error("%s", error.args[1])
            raise InputError(
                f"an actor cannot run this sweep: {error.args[0]}; check that every node has the "
                "same packages as this machine (the traceback is in run.log)"
            ) from error
        except ActorLost as error:
            log.warning("%s", error)
            self._bury(slot, "crash: the trial's process died twice; see run.log")
            return
        slot.calls.popleft()
        slot.since = time.monotonic()
        slot.has_cpu = True
        self._release(call.mates)
        if call.batch:
            packed, seconds, entries = answer
            self._schedule.finish(call.batch, Finished(unpack(packed), seconds, entries))
        elif answer is True:
            slot.is_up, self.has_been_up, self._n_failed_starts = True, True, 0
        elif answer is False:  # It holds code of an earlier sweep that is out of date.
            slot.kill()
            self._slots[self._slots.index(slot)] = Slot(self._session)

    def _release(self, mates: list[Slot]) -> None:
        for mate in mates:
            mate.n_loans -= 1
            mate.ping()

    def _bury(self, slot: Slot, message: str, is_overdue: bool = False) -> None:
        """Have a lost actor's work done again, and blame a trial only if it ran there alone."""
        slot.kill()
        self._slots.remove(slot)
        self._resized_at = -math.inf
        self._n_failed_starts += not slot.is_up
        if self._n_failed_starts > 3 * (len(self._slots) + 1) and not any(
            other.is_up for other in self._slots
        ):
            raise InputError("Ray's actors die as they start; the cause is in run.log")
        # Its node may have taken others with it, which must not be handed a suspect.
        for other in self._slots:
            if other.is_up and not other.n_loans and (not other.calls or other.calls[-1].batch):
                other.ping()
        batches = slot.batches
        for call in slot.calls:
            self._release(call.mates)
        if len(batches) == 1 and len(batches[0].trials) == 1 and not self._stop:
            point, trial = batches[0].ledger.point, batches[0].trials[0]
            self._crashes[point.config_id, trial] += 1
            if is_overdue or self._crashes[point.config_id, trial] >= _CRASHES_TO_FAIL:
                seconds = time.monotonic() - slot.since
                self._schedule.finish(batches.pop(), failure(point, trial, message, seconds))
        for batch in batches:
            self._schedule.retry_singly(batch)

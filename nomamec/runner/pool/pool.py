"""The driver's pool of actors: starting them, taking in their answers, and replacing lost ones."""

import logging
import math
import pickle
import time
from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, Future, wait

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import ActorLost, ActorRaised
from nomamec.runner.cluster.session import Session
from nomamec.runner.pool.actor import PoolActor
from nomamec.runner.pool.dispatch import Dispatcher
from nomamec.runner.pool.messages import BatchResult, Readiness
from nomamec.runner.pool.preparation import preparation_for
from nomamec.runner.pool.recovery import Recovery
from nomamec.runner.rows import unpack
from nomamec.runner.schedule import Schedule
from nomamec.runner.sharing.leader import SharedSearch, max_actors_per_trial
from nomamec.runner.signals import Stop
from nomamec.runner.trials import BATCH_LIMIT_S, Finished, timeout_message
from nomamec.runner.warm_up import is_compiled

_STEP_S = 0.2  # The longest that a step waits, and so how late a Ctrl-C can be seen.
_COUNT_CPUS_EVERY_S = 2.0
_TIMEOUT_GRACE_S = 5.0  # For an actor to break off an overlong trial by itself.
_SAY_WAITING_AFTER_S = 15.0
_START_TRIES_PER_ACTOR = 3
_NODE_COMPILES = (
    "A node is compiling the kernels for solver=exact, and takes trials after that; "
    "`python -m nomamec compile` on each node does it ahead"
)

log = logging.getLogger("nomamec.run")


class Pool:
    """Runs the schedule's batches on actors. The caller repeats `step` until the schedule is over.

    has_been_ready: some actor has been ready for work.
    """

    def __init__(
        self,
        plan: Plan,
        session: Session,
        schedule: Schedule,
        notify: Callable[[str], None],
        stop: Stop,
    ) -> None:
        self.has_been_ready = False
        self._settings = plan.settings
        self._session, self._schedule, self._notify = session, schedule, notify
        self._preparation = preparation_for(plan, session)
        self._max_per_trial = max_actors_per_trial(plan)
        self._dispatcher = Dispatcher(plan, schedule, session.ray)
        self._recovery = Recovery(schedule, stop)
        self._actors: list[PoolActor] = []
        self._n_failed_starts = 0
        self._cpu_count: Future[int | None] | None = session.ray.count_cpus()
        self._count_cpus_at = -math.inf
        self._waiting_since = math.inf  # `ray.wait_s` runs only once Ray has answered.
        self._ready_since = math.inf
        self._said: set[str] = set()

    def __enter__(self) -> "Pool":
        return self

    def __exit__(self, *_error: object) -> None:
        """Kill the actors, but for those that the session keeps for a later sweep."""
        kept = self._session.kept_actors
        for actor in self._actors:
            if kept is not None and _can_be_kept(actor):
                kept.append(actor.id)
            else:
                actor.kill()

    def step(self, driver: SharedSearch | None = None) -> None:
        """Take in what comes back within a fraction of a second, and hand out work.

        driver: the driver's own search, while it is running a trial itself. This then never waits.
        """
        if driver is None:
            self._dispatcher.release_drivers_workers()
            self._wait_for_an_answer()
        for actor in list(self._actors):
            while actor.calls and actor.calls[0].answer.done() and actor in self._actors:
                self._take_answer(actor)
        self._kill_overdue_actors()
        self._start_missing_actors()
        self._check_waiting_time()
        if not self._schedule.is_over:
            self._dispatcher.hand_out(self._actors, time.monotonic() - self._ready_since, driver)

    def _wait_for_an_answer(self) -> None:
        awaited: list[Future] = [actor.calls[0].answer for actor in self._actors if actor.calls]
        if self._cpu_count:
            awaited.append(self._cpu_count)
        if awaited:
            wait(awaited, _STEP_S, FIRST_COMPLETED)
        else:
            time.sleep(_STEP_S)

    def _take_answer(self, actor: PoolActor) -> None:
        """Act on the outcome of the actor's oldest call. This is where a lost actor is noticed.

        If the relay or Ray's head is lost, this raises the call's `InputError`.
        """
        call = actor.calls[0]
        try:
            answer = pickle.loads(call.answer.result())
        except ActorRaised as error:
            log.error("%s", error.traceback_text)
            raise InputError(
                f"an actor cannot run this sweep: {error.summary}; check that every node has the "
                "same packages as this machine (the traceback is in run.log)"
            ) from error
        except ActorLost as error:
            log.warning("%s", error)
            self._remove(actor)
            self._recovery.after_crash(actor)
            if not actor.is_ready:
                self._count_failed_start()
            return
        actor.calls.popleft()
        actor.busy_since = time.monotonic()
        actor.has_cpu = True
        for worker in call.workers:
            worker.release()
        match answer:
            case BatchResult(packed_tables, seconds, entries) if call.batch:
                self._schedule.finish(call.batch, Finished(unpack(packed_tables), seconds, entries))
            case Readiness.READY:
                actor.is_ready = self.has_been_ready = True
                self._n_failed_starts = 0
            case Readiness.LACKS_KERNELS:
                actor.compile(self._preparation.uses)
                if all(map(is_compiled, self._preparation.uses)):  # Or the driver is saying so.
                    self._say_once(_NODE_COMPILES)
            case Readiness.STALE:
                actor.kill()
                self._actors[self._actors.index(actor)] = self._new_actor()

    def _kill_overdue_actors(self) -> None:
        """Enforce `trial_timeout_s` on a trial that hangs in compiled code, which no alarm ends."""
        timeout_s = self._settings.trial_timeout_s
        if timeout_s is None:
            return
        # A batch may begin its last trial `BATCH_LIMIT_S` after its first.
        allowed_s = BATCH_LIMIT_S + timeout_s + _TIMEOUT_GRACE_S
        now = time.monotonic()
        for actor in [actor for actor in self._actors if actor.is_ready and actor.calls]:
            if now - actor.busy_since > allowed_s and not actor.calls[0].answer.done():
                self._remove(actor)
                self._recovery.after_timeout(actor, timeout_message(timeout_s))

    def _remove(self, actor: PoolActor) -> None:
        """Take a lost or hung actor out of the pool. No answer of it is read after this."""
        actor.kill()
        self._actors.remove(actor)
        self._count_cpus_at = -math.inf  # So that a new actor takes its place at once.
        # Other actors may have gone with the same node. A retried trial that was sent to one of
        # them would be blamed for that, so each must first answer a ping.
        for other in self._actors:
            has_ping_pending = bool(other.calls) and other.calls[-1].batch is None
            if other.is_ready and not other.n_leaders and not has_ping_pending:
                other.ping()
        for call in actor.calls:
            for worker in call.workers:
                worker.release()

    def _count_failed_start(self) -> None:
        """Give up if actors keep dying before any is ready."""
        self._n_failed_starts += 1
        n_tries = _START_TRIES_PER_ACTOR * (len(self._actors) + 1)
        if self._n_failed_starts > n_tries and not any(actor.is_ready for actor in self._actors):
            raise InputError("Ray's actors die as they start; the cause is in run.log")

    def _start_missing_actors(self) -> None:
        """Count Ray's CPUs now and then, and start actors up to the number wanted.

        An actor for which no CPU is free stays pending, and gets no work until it is ready.
        """
        now = time.monotonic()
        if self._cpu_count is None and now >= self._count_cpus_at:
            self._cpu_count = self._session.ray.count_cpus()
        if self._cpu_count is None or not self._cpu_count.done():
            return
        n_cpus, self._cpu_count = self._cpu_count.result(), None
        self._waiting_since = min(self._waiting_since, now)
        if n_cpus is None:  # Ray's head has not answered yet.
            self._count_cpus_at = now + _STEP_S
            return
        self._count_cpus_at = now + _COUNT_CPUS_EVERY_S
        n_useful = self._schedule.n_left * self._max_per_trial
        n_wanted = min(self._session.n_actors or n_cpus or 1, n_useful)
        self._actors += [self._new_actor() for _ in range(n_wanted - len(self._actors))]

    def _new_actor(self) -> PoolActor:
        return PoolActor(self._session, self._preparation)

    def _check_waiting_time(self) -> None:
        """Give up once no actor has had a CPU for `ray.wait_s`."""
        now = time.monotonic()
        if any(actor.is_ready for actor in self._actors):
            self._waiting_since = now
            self._ready_since = min(self._ready_since, now)
            return
        self._ready_since = math.inf
        if any(actor.has_cpu for actor in self._actors):  # A new node may be compiling.
            self._waiting_since = now
        waited_s, limit_s = now - self._waiting_since, self._settings.ray_wait_s
        if waited_s > limit_s:
            raise InputError(
                f"no actor started within ray.wait_s={limit_s:g}: Ray has no free CPU; free "
                "some, add a node, or raise ray.wait_s"
            )
        if waited_s > _SAY_WAITING_AFTER_S:
            self._say_once(f"Waiting up to {limit_s:g} s for Ray to start an actor on a free CPU")

    def _say_once(self, text: str) -> None:
        if text not in self._said:
            self._said.add(text)
            self._notify(text)


def _can_be_kept(actor: PoolActor) -> bool:
    """Whether it can serve another sweep, as one in the middle of a trial or a group cannot."""
    if actor.batches or actor.n_leaders:
        return False
    if not actor.is_ready:
        return True
    return not wait([call.answer for call in actor.calls], _STEP_S).not_done

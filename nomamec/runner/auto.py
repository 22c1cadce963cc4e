"""`parallel=auto`: the driver computes at once, and starts Ray when the work left repays it."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from contextvars import copy_context
from functools import partial

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import usable_cpus
from nomamec.runner.cluster.session import has_own_ray
from nomamec.runner.pool.pool import Pool
from nomamec.runner.pool.preparation import components_of
from nomamec.runner.schedule import Batch, Schedule
from nomamec.runner.sharing.leader import SharedSearch, max_actors_per_trial
from nomamec.runner.signals import Stop
from nomamec.runner.trials import run_trials
from nomamec.solvers.exact import Exact

COLD_START_S = 4.0
"""What the actors must save to repay the start of Ray, during which the driver computes."""
WARM_START_S = 0.4
"""The same, for a Ray that an earlier sweep has left running."""
_STEP_EVERY_S = 0.05
# The first trials import and set up, and so overstate the work left. They are not believed until
# this share of the start's cost has passed.
_SETTLING_SHARE = 0.25
# What a trial costs at the very least, for a guess before any has been timed.
_LEAST_EXACT_TRIAL_S = 0.0003
_LEAST_CONIC_TRIAL_S = 0.02


def needs_actors(plan: Plan) -> bool:
    """Whether `auto` must keep all trials out of the driver.

    It must if the user has chosen a Ray, or if a trial may crash or hang, as a plug-in's may.
    """
    if has_own_ray(plan) or plan.settings.trial_timeout_s or plan.plugin_paths:
        return True
    return any(map(_holds_users_code, components_of(plan)))


def _holds_users_code(component: object) -> bool:
    if not type(component).__module__.startswith("nomamec."):
        return True
    attributes = getattr(component, "__dict__", {}).values()
    return any(type(value).__module__ == "__main__" for value in attributes)


class DriverFirst(ExitStack):
    """Runs batches in the driver until actors are ready, if they are worth starting at all.

    While the calling thread is in a batch, a second thread decides whether to open the pool, and
    then steps it. So a long trial holds up neither Ray's start nor the actors, which may even join
    its search. One lock lets only one of the threads use the schedule and the pool at a time.

    start_s: the time that the actors must save for the pool to be opened.
    """

    def __init__(
        self,
        plan: Plan,
        schedule: Schedule,
        open_pool: Callable[[], AbstractContextManager[Pool]],
        start_s: float,
        notify: Callable[[str], None],
    ) -> None:
        super().__init__()
        self._settings, self._schedule = plan.settings, schedule
        self._open_pool, self._start_s, self._notify = open_pool, start_s, notify
        self._n_cpus = plan.settings.n_actors or usable_cpus()
        self._search, self._max_per_trial = SharedSearch(), max_actors_per_trial(plan)
        has_exact = any(isinstance(point.solver, Exact) for point in plan.points)
        self._least_trial_s = _LEAST_EXACT_TRIAL_S if has_exact else _LEAST_CONIC_TRIAL_S
        self._pool: Pool | None = None
        self._thread_error: BaseException | None = None
        self._lock = threading.Lock()
        self._is_over = threading.Event()

    def __enter__(self) -> "DriverFirst":
        """Start Ray now if the sweep is surely long, so that it starts while the driver imports."""
        self._step_pool()
        return self

    def run(
        self, goes_on: Callable[[], bool], take: Callable[[], Batch | None], stop: Stop
    ) -> Pool | None:
        """Run the batches from `take` until an actor is ready, and return the pool, if any."""
        # The copied context keeps the sweep's log.
        stepping = partial(copy_context().run, self._keep_stepping, goes_on)
        thread = threading.Thread(target=stepping, daemon=True)
        try:
            with self._lock:
                thread.start()
                try:
                    while goes_on() and not self._thread_error and not self._has_ready_pool:
                        if batch := take():
                            self._run_batch(batch, stop)
                finally:
                    self._is_over.set()
        finally:
            thread.join()
        if self._thread_error:
            raise self._thread_error
        return self._pool

    @property
    def _has_ready_pool(self) -> bool:
        return self._pool is not None and self._pool.has_been_ready

    def _run_batch(self, batch: Batch, stop: Stop) -> None:
        """Run a batch here, and leave the lock to the other thread meanwhile."""
        point = batch.ledger.point
        workers_for = partial(self._search.begin, point.solver) if self._max_per_trial > 1 else None
        self._lock.release()
        try:
            finished = run_trials(point, batch.trials, self._settings, workers_for, stop)
        finally:
            self._search.end()
            self._lock.acquire()
        self._schedule.finish(batch, finished)

    def _keep_stepping(self, goes_on: Callable[[], bool]) -> None:
        while not self._is_over.wait(_STEP_EVERY_S):
            with self._lock:
                try:
                    if self._is_over.is_set() or (self._pool and not goes_on()):
                        return
                    self._step_pool()
                except BaseException as error:
                    self._thread_error = error
                    return

    def _step_pool(self) -> None:
        """Open the pool if that pays, and step it. If Ray fails to start, go on without."""
        try:
            if self._pool is None and self._actors_pay():
                self._pool = self.enter_context(self._open_pool())
            if self._pool:
                self._pool.step(self._search)
        except (InputError, OSError) as error:
            if self._has_ready_pool:
                raise
            self._notify(f"Going on in this process alone: {error}")
            self._pool, self._n_cpus = None, 1
            self.close()

    def _actors_pay(self) -> bool:
        """Whether actors would save more time than their start costs."""
        schedule = self._schedule
        if not schedule.began_at:
            work_s = schedule.n_left * self._least_trial_s
        elif time.monotonic() - schedule.began_at < _SETTLING_SHARE * self._start_s:
            return False
        else:
            work_s = schedule.work_left_s()
        n_useful = max(min(self._n_cpus, schedule.n_left * self._max_per_trial), 1)
        saved_s = work_s - work_s / n_useful
        return saved_s > self._start_s

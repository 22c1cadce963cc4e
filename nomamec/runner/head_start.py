"""`parallel=auto` computes in the driver at once, and starts Ray when the work left repays it."""

import threading
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, ExitStack
from functools import partial

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import usable_cpus
from nomamec.runner.cluster.pool import Pool
from nomamec.runner.cluster.session import largest_team
from nomamec.runner.cluster.team import Team
from nomamec.runner.schedule import Schedule
from nomamec.runner.signals import Stop
from nomamec.runner.trials import run_trials
from nomamec.solvers.exact import Exact

COLD_START_S = 4.0
"""What the actors must save to repay the start of Ray, during which the driver computes."""
WARM_START_S = 0.4
_LOOK_EVERY_S = 0.05
_LEAST_EXACT_TRIAL_S = 0.0003
_LEAST_CONIC_TRIAL_S = 0.02


class HeadStart(ExitStack):
    """While the calling thread is in a batch, a second one watches the clock and runs the pool.

    So a long trial holds up neither the start nor the actors, which may even join its search.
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
        self._team, self._team_size = Team(), largest_team(plan)
        has_exact = any(isinstance(point.solver, Exact) for point in plan.points)
        self._least_trial_s = _LEAST_EXACT_TRIAL_S if has_exact else _LEAST_CONIC_TRIAL_S
        self._pool: Pool | None = None
        self._error: BaseException | None = None
        self._turn = threading.Lock()
        self._is_over = threading.Event()

    def __enter__(self) -> "HeadStart":
        """A sweep that is surely long starts Ray now, while the driver has yet to import."""
        self._tend_pool()
        return self

    def run(self, goes_on: Callable[[], bool], stop: Stop) -> Pool | None:
        """Compute until an actor is up, and return the pool for the rest, if there is one."""
        watcher = threading.Thread(target=self._watch, args=[goes_on], daemon=True)
        try:
            with self._turn:
                watcher.start()
                try:
                    while goes_on() and not (
                        self._error or (self._pool and self._pool.has_been_up)
                    ):
                        self._run_batch(stop)
                finally:
                    self._is_over.set()
        finally:
            watcher.join()
        if self._error:
            raise self._error
        return self._pool

    def _run_batch(self, stop: Stop) -> None:
        batch = self._schedule.take(1)
        assert batch, "nobody else has taken any"
        point = batch.ledger.point
        workers_for = partial(self._team.begin, point.solver) if self._team_size > 1 else None
        self._turn.release()
        try:
            finished = run_trials(point, batch.trials, self._settings, workers_for, stop)
        finally:
            self._team.end()
            self._turn.acquire()
        self._schedule.finish(batch, finished)

    def _watch(self, goes_on: Callable[[], bool]) -> None:
        while not self._is_over.wait(_LOOK_EVERY_S):
            with self._turn:
                try:
                    if self._is_over.is_set() or (self._pool and not goes_on()):
                        return
                    self._tend_pool()
                except BaseException as error:
                    self._error = error
                    return

    def _tend_pool(self) -> None:
        try:
            if self._pool is None and self._actors_pay():
                self._pool = self.enter_context(self._open_pool())
            if self._pool:
                self._pool.step(self._team)
        except (InputError, OSError) as error:
            if self._pool and self._pool.has_been_up:
                raise
            self._notify(f"Going on in this process alone: {error}")
            self._pool, self._n_cpus = None, 1
            self.close()

    def _actors_pay(self) -> bool:
        schedule = self._schedule
        if not schedule.began_at:
            work_s = schedule.n_left * self._least_trial_s
        elif time.monotonic() - schedule.began_at < self._start_s / 4:
            return False  # The first trials compile, and foretell too much.
        else:
            work_s = schedule.work_left_s()
        n_useful = max(min(self._n_cpus, schedule.n_left * self._team_size), 1)
        return work_s * (1 - 1 / n_useful) > self._start_s

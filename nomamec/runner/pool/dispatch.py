"""Which actor gets the next batch, and which others share its searches."""

from functools import partial

from nomamec.config.plan import Plan
from nomamec.runner.cluster.calls import Actors
from nomamec.runner.pool.actor import PoolActor
from nomamec.runner.schedule import Schedule
from nomamec.runner.sharing.leader import SharedSearch, max_actors_per_trial

_WAIT_FOR_WORKERS_S = 10.0


class Dispatcher:
    """Hands the schedule's batches to the actors that are ready, as `parallel` says."""

    def __init__(self, plan: Plan, schedule: Schedule, ray: Actors) -> None:
        self._settings, self._schedule, self._ray = plan.settings, schedule, ray
        self._max_per_trial = max_actors_per_trial(plan)
        self._drivers_workers: list[PoolActor] = []

    def hand_out(
        self, pool: list[PoolActor], ready_for_s: float, driver: SharedSearch | None
    ) -> None:
        """Give work to every actor that can take some.

        ready_for_s: how long some actor has been ready.
        driver: the driver's own search, while it is running a trial itself.
        """
        actors = pool[:-1] if driver else pool  # The driver is using the last actor's CPU.
        ready = [actor for actor in actors if actor.is_ready]
        is_one_at_a_time = self._settings.parallel == "candidates"
        has_spare_actors = self._max_per_trial > 1 and self._schedule.n_left < len(actors)
        are_some_starting = len(ready) < len(actors) and ready_for_s < _WAIT_FOR_WORKERS_S
        if are_some_starting and (is_one_at_a_time or has_spare_actors):
            return  # A batch keeps the workers that it began with, so wait for them.
        if is_one_at_a_time and ready:
            self._run_on_all(ready)
            return
        n_at_work = len(ready) + bool(driver)
        idle = self._start_idle(ready, n_at_work, driver)
        if driver and not self._schedule.n_waiting:
            self._share_drivers_search(idle, driver)
        self._queue_second_batches(ready, n_at_work)

    def release_drivers_workers(self) -> None:
        """Call this once the driver has stopped running trials itself."""
        while self._drivers_workers:
            self._drivers_workers.pop().release()

    def _run_on_all(self, ready: list[PoolActor]) -> None:
        """One actor runs every batch, with all the others as its workers."""
        leader = max(ready, key=lambda actor: len(actor.batches))
        if leader.calls and not leader.can_queue:
            return
        if batch := self._schedule.take(1, only_quick=bool(leader.calls)):
            leader.run(batch, self._settings, [actor for actor in ready if actor is not leader])

    def _start_idle(
        self, ready: list[PoolActor], n_at_work: int, driver: SharedSearch | None
    ) -> list[PoolActor]:
        """Give batches to idle actors, and return those left over.

        With fewer trials than idle actors, each trial gets an equal number of them.
        """
        idle = [actor for actor in ready if actor.is_idle]
        while idle and (batch := self._schedule.take(n_at_work)):
            driver_needs_workers = driver is not None and not driver.workers
            n_trials = self._schedule.n_waiting + 1 + driver_needs_workers
            n_actors = max(min(len(idle) // n_trials, self._max_per_trial), 1)
            idle[0].run(batch, self._settings, workers=idle[1:n_actors])
            del idle[:n_actors]
        return idle

    def _share_drivers_search(self, idle: list[PoolActor], driver: SharedSearch) -> None:
        n_wanted = self._max_per_trial - 1 - len(driver.workers)
        for actor in idle[:n_wanted]:
            actor.n_leaders += 1
            self._drivers_workers.append(actor)
            driver.workers.append(partial(self._ray.call, actor.id))

    def _queue_second_batches(self, ready: list[PoolActor], n_at_work: int) -> None:
        """A second batch in its queue keeps an actor busy while the driver writes."""
        for actor in ready:
            can_queue = actor.can_queue and not actor.calls[0].workers
            if can_queue and (batch := self._schedule.take(n_at_work, only_quick=True)):
                actor.run(batch, self._settings)

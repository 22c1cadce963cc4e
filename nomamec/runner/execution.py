"""Running the schedule's batches where `parallel` says: in the driver, on actors, or on both."""

import importlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.results.store import Store
from nomamec.runner.auto import COLD_START_S, WARM_START_S, DriverFirst, needs_actors
from nomamec.runner.cluster.session import has_kept_ray, ray_session
from nomamec.runner.kernel_gate import KernelGate
from nomamec.runner.limit_notice import TimeLimitNotice
from nomamec.runner.pool.pool import Pool
from nomamec.runner.pool.preparation import libraries_of
from nomamec.runner.schedule import Schedule
from nomamec.runner.screen import Screen
from nomamec.runner.sharing.leader import max_actors_per_trial
from nomamec.runner.signals import Stop
from nomamec.runner.threads import STARTUP_LOCK
from nomamec.runner.trials import run_trials


def run_batches(
    plan: Plan, schedule: Schedule, store: Store, screen: Screen, stop: Stop, keeps_ray: bool
) -> None:
    """Run batches until the schedule is over or `stop` is set.

    keeps_ray: a private Ray stays afterwards, for this process's next sweep.
    """

    def goes_on() -> bool:
        """Save and show progress if they are due, and say whether to carry on."""
        store.save_if_due()
        kernels.update()
        screen.progress(schedule)
        return not (stop or schedule.is_over)

    @contextmanager
    def open_pool() -> Iterator[Pool]:
        max_actors = schedule.n_left * max_actors_per_trial(plan)
        with (
            ray_session(plan, max_actors, screen.notify, keeps_ray) as session,
            Pool(plan, session, schedule, screen.notify, stop) as pool,
        ):
            yield pool

    settings, pool, driver_first = plan.settings, None, None
    about = "about " if any(point.target_ci for point in plan.points) else ""
    screen.notify(f"Trials to run: {about}{schedule.n_left:,}, into {settings.output_dir}")
    schedule.on_rows = TimeLimitNotice(screen.notify).note
    with ExitStack() as stack:
        if settings.parallel == "auto" and not needs_actors(plan):
            start_s = WARM_START_S if keeps_ray and has_kept_ray() else COLD_START_S
            driver_first = DriverFirst(plan, schedule, open_pool, start_s, screen.notify)
            stack.enter_context(driver_first)
        elif settings.parallel != "none":
            pool = stack.enter_context(open_pool())
        kernels = stack.enter_context(KernelGate(plan, schedule, screen.notify, stop))
        # Not under `stop.at_once`: an import that is broken off cannot be repeated in this process.
        with STARTUP_LOCK:
            for name in [] if pool else libraries_of(plan):
                importlib.import_module(name)
        if settings.parallel == "none":
            while goes_on():
                if batch := kernels.take():
                    point = batch.ledger.point
                    schedule.finish(batch, run_trials(point, batch.trials, settings, stop=stop))
            return
        try:
            if driver_first:
                pool = driver_first.run(goes_on, kernels.take, stop)
            while pool and goes_on() and kernels.load():
                pool.step()
        except InputError:
            if not stop:  # A batch system's signal reaches Ray too.
                raise
        store.save()  # Before Ray is ended, which a second signal may not wait for.

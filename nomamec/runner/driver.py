"""From a checked plan to rows on disk."""

import importlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.results.manifest import record_command
from nomamec.results.store import Store, explain_disk_errors, locked
from nomamec.runner.cluster.pool import Pool
from nomamec.runner.cluster.session import has_kept_ray, libraries_of, needs_actors, ray_session
from nomamec.runner.head_start import COLD_START_S, WARM_START_S, HeadStart
from nomamec.runner.ledger import Ledger
from nomamec.runner.schedule import Schedule
from nomamec.runner.screen import Screen, open_screen
from nomamec.runner.signals import Stop
from nomamec.runner.summary import PointSummary, RunSummary, closing_text
from nomamec.runner.trials import run_trials
from nomamec.runner.warm_up import exact_uses, warm_up

_UNLISTED = "manifest.json does not list them; run their command again"


def run_plan(plan: Plan, in_host: bool = False) -> RunSummary:
    """Compute the trials that the run directory lacks, and print what the points came to.

    Trouble with the directory or the cluster raises `InputError`, after saving what is finished.
    in_host: the caller is a program that goes on afterwards, such as a notebook, and no command.
        A private Ray then stays for the next call, until the process ends.
    """
    run_dir = plan.settings.output_dir
    ledgers = {point.config_id: Ledger(point) for point in plan.points}
    stop = Stop()
    with stop.listening(), locked(run_dir), ExitStack() as stack:
        with explain_disk_errors(run_dir):
            screen = stack.enter_context(open_screen(run_dir / "run.log"))
        store, n_outdated = _open_store(plan, ledgers, screen, stop)
        schedule = Schedule(list(ledgers.values()), store, plan.settings.fail_fast)
        try:
            if not schedule.is_over and not stop:
                _compute(plan, schedule, store, screen, stop, in_host)
        finally:
            store.close()
    summary = RunSummary(
        tuple(_summarise(ledgers[point.config_id]) for point in plan.points),
        schedule.n_stored,
        schedule.work_s,
        schedule.failures,
        stop.signal_number,
        n_outdated,
    )
    with suppress(BrokenPipeError):
        print(closing_text(plan, summary, in_host), flush=True)
    return summary


def _open_store(
    plan: Plan, ledgers: dict[str, Ledger], screen: Screen, stop: Stop
) -> tuple[Store, int]:
    """Enter the command in the manifest, tell the ledgers what is stored, and count old trials."""
    run_dir = plan.settings.output_dir
    entries = {point.config_id: point.entry for point in plan.points}
    configs = record_command(run_dir, plan.command, entries, plan.report)["configs"]
    store = Store(run_dir)
    n_outdated, reasons = 0, set()
    for config_id, rows in store.scan(screen.notify):
        if stop:
            break
        if config_id in ledgers:
            ledgers[config_id].restore(rows)
        elif reason := configs[config_id]["superseded"] if config_id in configs else _UNLISTED:
            n_outdated += rows.num_rows
            reasons.add(reason)
    if n_outdated:
        screen.notify(
            f"{n_outdated:,} stored trials are out of date ({'; '.join(sorted(reasons))}). They "
            "stay in the tables under their own config_id. nomamec.load and the report leave them "
            "out; pandas.read_parquet does not."
        )
    return store, n_outdated


def _compute(
    plan: Plan, schedule: Schedule, store: Store, screen: Screen, stop: Stop, keeps_ray: bool
) -> None:
    def goes_on() -> bool:
        store.save_if_due()
        screen.progress(schedule)
        return not (stop or schedule.is_over)

    @contextmanager
    def open_pool() -> Iterator[Pool]:
        with (
            ray_session(plan, schedule.n_left, screen.notify, keeps_ray) as session,
            Pool(plan, session, schedule, screen.notify, stop) as pool,
        ):
            yield pool

    settings, pool, head_start = plan.settings, None, None
    about = "about " if any(point.target_ci for point in plan.points) else ""
    screen.notify(f"Trials to run: {about}{schedule.n_left:,}, into {settings.output_dir}")
    with ExitStack() as stack:
        if settings.parallel == "auto" and not needs_actors(plan):
            start_s = WARM_START_S if keeps_ray and has_kept_ray() else COLD_START_S
            head_start = HeadStart(plan, schedule, open_pool, start_s, screen.notify)
            stack.enter_context(head_start)
        elif settings.parallel != "none":
            pool = stack.enter_context(open_pool())
        if not _warm_up(plan, [] if pool else libraries_of(plan), screen, stop):
            return
        if settings.parallel == "none":
            while goes_on() and (batch := schedule.take(1)):
                point = batch.ledger.point
                schedule.finish(batch, run_trials(point, batch.trials, settings, stop=stop))
            return
        try:
            if head_start:
                pool = head_start.run(goes_on, stop)
            while pool and goes_on():
                pool.step()
        except InputError:
            if not stop:  # A batch system's signal reaches Ray too.
                raise
        store.save()  # Before Ray is ended, which a second signal may not wait for.


def _warm_up(plan: Plan, libraries: list[str], screen: Screen, stop: Stop) -> bool:
    """Compiled here, the kernels need only be loaded by each actor on this machine."""
    for name in libraries:  # An import that is broken off could not be repeated in this process.
        importlib.import_module(name)
    try:
        with stop.at_once():
            warm_up(exact_uses(plan.points), screen.notify)
    except BaseException:
        if not stop:
            raise
    return not stop


def _summarise(ledger: Ledger) -> PointSummary:
    n_ok, n_infeasible, n_failed = ledger.counts()
    own = ledger.interval()
    medt = own if ledger.point.objective == "max" else ledger.interval("medt")
    config_id = ledger.point.config_id
    return PointSummary(
        config_id, n_ok, n_infeasible, n_failed, *medt[:2], ledger.met_target, *own[:2]
    )

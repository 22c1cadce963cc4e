"""From a checked plan to rows on disk."""

import signal
from collections.abc import Callable
from contextlib import ExitStack, suppress

from nomamec.config.plan import Plan
from nomamec.results.manifest import record_command
from nomamec.results.store import Store, explain_disk_errors, locked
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
                _compute(plan, schedule, store, screen, stop)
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
    entries = {
        point.config_id: {
            "config": point.config,
            "identity": point.identity,
            "sources": point.sources,
            "input_hashes": dict(getattr(point.scenario, "input_hashes", {})),
        }
        for point in plan.points
    }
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


def _compute(plan: Plan, schedule: Schedule, store: Store, screen: Screen, stop: Stop) -> None:
    def goes_on() -> bool:
        store.save_if_due()
        screen.progress(schedule)
        return not (stop or schedule.is_over)

    about = "about " if any(point.target_ci for point in plan.points) else ""
    screen.notify(f"Trials to run: {about}{schedule.n_left:,}, into {plan.settings.output_dir}")
    try:
        # Compiled here, the kernels need only be loaded by each actor on this machine.
        with stop.at_once():
            warm_up(exact_uses(plan.points), screen.notify)
    except BaseException:
        if not stop:
            raise
    if stop:
        return
    if plan.settings.parallel == "none":
        _run_here(plan, schedule, goes_on, stop)
        return
    from nomamec.runner.cluster.session import ray_session

    try:
        with screen.alone(), ray_session(plan, schedule.n_left, stop) as session, stop.listening():
            from nomamec.runner.cluster.pool import Pool  # Only now may Ray be imported.

            with Pool(plan, session, schedule, screen.notify, stop) as pool:
                while goes_on():
                    pool.step()
                store.save()  # Before Ray's shutdown, which takes a while.
    except KeyboardInterrupt:
        stop.signal_number = stop.signal_number or signal.SIGINT
    except SystemExit:  # Ray's own handler of SIGTERM, which is in place while Ray starts.
        stop.signal_number = signal.SIGTERM
    except Exception:
        if not stop:  # A signal to the whole process group takes Ray down under our feet.
            raise


def _run_here(plan: Plan, schedule: Schedule, goes_on: Callable[[], bool], stop: Stop) -> None:
    settings = plan.settings
    while goes_on() and (batch := schedule.take(1)):
        point = batch.ledger.point
        schedule.finish(batch, run_trials(point, batch.trials, settings, stop=stop))


def _summarise(ledger: Ledger) -> PointSummary:
    n_ok, n_infeasible, n_failed = ledger.counts()
    own = ledger.interval()
    medt = own if ledger.point.objective == "max" else ledger.interval("medt")
    config_id = ledger.point.config_id
    return PointSummary(
        config_id, n_ok, n_infeasible, n_failed, *medt[:2], ledger.met_target, *own[:2]
    )

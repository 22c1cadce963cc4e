"""The driver: the process that takes a checked plan, has its trials run, and writes their rows."""

from contextlib import ExitStack, suppress

from nomamec.config.plan import Plan
from nomamec.results.manifest import record_command
from nomamec.results.store import Store, explain_disk_errors, locked
from nomamec.runner.execution import run_batches
from nomamec.runner.ledger import Ledger
from nomamec.runner.schedule import Schedule
from nomamec.runner.screen import Screen, open_screen
from nomamec.runner.signals import Stop
from nomamec.runner.summary import PointSummary, RunSummary, closing_text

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
                run_batches(plan, schedule, store, screen, stop, keeps_ray=in_host)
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
    """Enter the command in the manifest, and tell the ledgers which trials are stored.

    Returns the store, and how many of its trials are out of date.
    """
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
            continue
        reason = configs[config_id]["superseded"] if config_id in configs else _UNLISTED
        if reason:
            n_outdated += rows.num_rows
            reasons.add(reason)
    if n_outdated:
        screen.notify(
            f"{n_outdated:,} stored trials are out of date ({'; '.join(sorted(reasons))}). They "
            "stay in the tables under their own config_id. nomamec.load and the report leave them "
            "out; pandas.read_parquet does not."
        )
    return store, n_outdated


def _summarise(ledger: Ledger) -> PointSummary:
    n_ok, n_infeasible, n_failed = ledger.counts()
    own = ledger.interval()
    medt = own if ledger.point.objective == "max" else ledger.interval("medt")
    return PointSummary(
        ledger.point.config_id,
        n_ok,
        n_infeasible,
        n_failed,
        mean_medt=medt.mean,
        half_width=medt.half_width,
        met_target=ledger.met_target,
        mean_objective=own.mean,
        objective_half_width=own.half_width,
    )

"""The driver: the process that takes a checked plan, has its trials run, and writes their rows."""

import sys
from contextlib import ExitStack

from nomamec.config.plan import Plan
from nomamec.model.console import print_line
from nomamec.model.errors import InputError
from nomamec.results.files import explain_disk_errors, locked
from nomamec.results.folders import jobs_in
from nomamec.results.heartbeat import Heartbeat
from nomamec.results.manifest import (
    Entries,
    record_command,
    record_met_targets,
    superseding_changes,
)
from nomamec.results.merge import clear_merged_jobs, merge_locked
from nomamec.results.store import Store
from nomamec.results.text_table import duration_text
from nomamec.runner.execution import run_batches
from nomamec.runner.ledger import Ledger, restore_from_study
from nomamec.runner.reuse import reuse_proven_trials
from nomamec.runner.schedule import Schedule
from nomamec.runner.screen import Screen, log, open_screen
from nomamec.runner.signals import Stop
from nomamec.runner.summary import PointSummary, RunSummary, closing_text, ending_line

_UNLISTED = "manifest.json does not list them; run their command again"


def run_plan(plan: Plan, in_host: bool = False) -> RunSummary:
    """Compute the trials that the run directory lacks, and print what the points came to.

    Trouble with the directory or the cluster raises `InputError`, after saving what is finished.
    in_host: the caller is a program that goes on afterwards, such as a notebook, and no command.
        A private Ray then stays for the next call, until the process ends.
    """
    run_dir, stop = plan.settings.run_dir, Stop()
    with stop.listening(), locked(run_dir), Heartbeat(run_dir) as heartbeat, ExitStack() as stack:
        with explain_disk_errors(run_dir):
            screen = stack.enter_context(open_screen(run_dir / "run.log", heartbeat))
        try:
            summary = _run_locked(plan, screen, stop, in_host)
        except Exception as error:
            log.info("Ended by an error: %s", error)
            raise
        log.info("%s", ending_line(plan, summary))
    print_line(closing_text(plan, summary, in_host), sys.stdout)
    return summary


def announce(plan: Plan) -> None:
    """Enter a command whose jobs a launcher will start, so that `status` knows all its points."""
    with locked(plan.settings.output_dir):
        if note := _note_on_other_jobs(plan):
            print_line(note)
        _record(plan)


def _run_locked(plan: Plan, screen: Screen, stop: Stop, in_host: bool) -> RunSummary:
    ledgers = {point.config_id: Ledger(point, plan.settings.shard) for point in plan.points}
    store, n_outdated = _open_store(plan, ledgers, screen, stop)
    if not stop:  # Otherwise the ledgers may not know of all that is stored.
        reuse_proven_trials(ledgers.values(), plan.settings.output_dir, store, screen.notify, stop)
    schedule = Schedule(list(ledgers.values()), store, plan.settings.fail_fast)
    try:
        if not schedule.is_over and not stop:
            if work_s := schedule.work_left_s():
                text = f"about {duration_text(work_s)} remaining on one core"
                screen.notify(f"By the timings of the stored trials, {text}")
            run_batches(plan, schedule, store, screen, stop, keeps_ray=in_host)
    finally:
        store.close()
    if met := {config_id: ledger.end for config_id, ledger in ledgers.items() if ledger.met_target}:
        record_met_targets(plan.settings.run_dir, met)
    return RunSummary(
        tuple(_summarise(ledgers[point.config_id]) for point in plan.points),
        schedule.n_stored,
        schedule.work_s,
        schedule.failures,
        stop.signal_number,
        n_outdated,
        schedule.warnings,
    )


def _record(plan: Plan) -> Entries:
    """Enter the command in the manifest, and return the entries of all the points there."""
    entries = {
        point.config_id: point.entry | {"n_trials": point.n_trials, "target_ci": point.target_ci}
        for point in plan.points
    }
    dealt = None
    if shard := plan.settings.shard:
        dealt = shard._asdict() | {"first_shards": [point.first_shard for point in plan.points]}
    run_dir = plan.settings.run_dir
    return record_command(run_dir, plan.command, entries, plan.report, dealt)["configs"]


def _note_on_other_jobs(plan: Plan) -> str | None:
    """A warning if this command supersedes results of the study, which a job cannot redo alone."""
    study_dir = plan.settings.output_dir
    try:
        changes = superseding_changes(study_dir, {p.config_id: p.entry for p in plan.points})
    except InputError:  # Another job's damaged manifest holds nobody up.
        return None
    if not changes:
        return None
    return (
        f"Earlier results in {study_dir} are superseded, those of other shards and jobs too, as "
        f"{'; '.join(changes)}. The command status shows what is missing."
    )


def _open_store(
    plan: Plan, ledgers: dict[str, Ledger], screen: Screen, stop: Stop
) -> tuple[Store, int]:
    """Enter the command in the manifest, and tell the ledgers which trials are stored.

    Returns the store, and how many of its trials are out of date.
    """
    run_dir, study_dir = plan.settings.run_dir, plan.settings.output_dir
    if jobs_in(run_dir):  # A command with no shard leaves one plain run.
        merged = merge_locked(run_dir)
        for text in (f"Merged {merged.n_runs:,} shards or jobs into {run_dir}", *merged.warnings):
            screen.notify(text)
    clear_merged_jobs(run_dir)
    if plan.settings.shard and (note := _note_on_other_jobs(plan)):
        screen.notify(note)
    configs = _record(plan)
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
    if run_dir != study_dir:
        restore_from_study(ledgers, study_dir, screen.notify, skipped=run_dir)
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

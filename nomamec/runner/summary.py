"""What a run came to, as data and as the closing text."""

import math
import signal
from collections import Counter
from dataclasses import dataclass, field
from typing import NamedTuple

from nomamec.config.plan import Plan
from nomamec.results.schema import SCHEMAS
from nomamec.results.swept import swept_values
from nomamec.results.text_table import MAX_POINTS_SHOWN, table_lines
from nomamec.runner.resume import resume_lines

_MAX_FAILURES_SHOWN = 10
_MAX_MESSAGE_CHARACTERS = 200
_MEASURES = {"max": "mEDT", "sum": "sum of EDTs"}


class PointSummary(NamedTuple):
    """One point's counts and means. A mean is over the `ok` trials, with half its 95% interval.

    mean_medt, half_width: of `medt`, whatever the objective.
    mean_objective, objective_half_width: of `sum_edt` under `objective=sum`, and else of `medt`.
    """

    config_id: str
    n_ok: int
    n_infeasible: int
    n_failed: int
    mean_medt: float
    half_width: float
    met_target: bool = False
    mean_objective: float = math.nan
    objective_half_width: float = math.nan


@dataclass(frozen=True)
class RunSummary:
    """What one sweep command did.

    points: in the plan's order, counting the trials that were stored before too.
    n_computed: trials that this command stored.
    work_s: from the first trial handed out to the last one finished, so without start-up.
    failures: {message: (how many trials, the first one's config_id and number)}.
    signal_number: the signal that stopped the run, or 0.
    n_outdated: stored trials that rest on an earlier input or algorithm.
    warnings: {a warning in the message of a row that it stored: how many trials}.
    """

    points: tuple[PointSummary, ...]
    n_computed: int
    work_s: float
    failures: dict[str, tuple[int, str, int]]
    signal_number: int = 0
    n_outdated: int = 0
    warnings: dict[str, int] = field(default_factory=dict)

    @property
    def exit_code(self) -> int:
        return 128 + self.signal_number if self.signal_number else int(bool(self.failures))


def closing_text(plan: Plan, summary: RunSummary, in_host: bool = False) -> str:
    """The table of points, the failures, and how to resume the run and to load it."""
    run_dir = plan.settings.run_dir
    again = ", call it again." if in_host else "\n  ".join([":", *resume_lines(plan.command)])
    lines = _table(plan, summary)
    lines.append(_totals(summary))
    for text, count in Counter(summary.warnings).most_common(_MAX_FAILURES_SHOWN):
        lines.append(f"warning, in {count:,} {'trial' if count == 1 else 'trials'}: {text}")
    if summary.failures:
        lines += ["", f"Failures (tracebacks are in {run_dir / 'run.log'}):"]
        ranked = sorted(summary.failures.items(), key=lambda item: -item[1][0])
        for message, (count, config_id, trial) in ranked[:_MAX_FAILURES_SHOWN]:
            text = " ".join(message.split())[:_MAX_MESSAGE_CHARACTERS]
            lines.append(f"  {count:,} x {text} (first: trial {trial} of {config_id})")
        if rest := ranked[_MAX_FAILURES_SHOWN:]:
            lines.append(f"  {sum(f[0] for _, f in rest):,} more: see the column `message`")
    if summary.signal_number:
        lines += ["", f"Stopped. Finished trials are saved. To resume{again}"]
    elif summary.failures:
        stopped = "Stopped by fail_fast. " if plan.settings.fail_fast else ""
        lines += ["", f"{stopped}To try the failed trials again{again}"]
    return "\n".join([*lines, "", *_how_to_load(plan, summary)])


def ending_line(plan: Plan, summary: RunSummary) -> str:
    """How the run ended, for its log."""
    ending = "Finished"
    if summary.signal_number:
        ending = f"Stopped by {signal.Signals(summary.signal_number).name}"
    elif summary.failures and plan.settings.fail_fast:
        ending = "Stopped by fail_fast"
    return f"{ending}: {_totals(summary)}"


def _totals(summary: RunSummary) -> str:
    n_ok = sum(point.n_ok for point in summary.points)
    n_infeasible = sum(point.n_infeasible for point in summary.points)
    n_failed = sum(point.n_failed for point in summary.points)
    return (
        f"{n_ok:,} ok, {n_infeasible:,} infeasible, {n_failed:,} failed; "
        f"{summary.n_computed:,} computed now, in {summary.work_s:.1f} s"
    )


def _how_to_load(plan: Plan, summary: RunSummary) -> list[str]:
    run_dir, shard = plan.settings.output_dir, plan.settings.shard
    if plan.settings.run_dir != run_dir:
        return [
            f"These are the trials of {f'shard {shard}' if shard else 'one job'} alone. "
            f"Load them all with nomamec.load({str(run_dir)!r});",
            "the commands status, report and merge take that directory too",
        ]
    plain, own = (
        f"pandas.read_parquet({str(run_dir / 'trials')!r})",
        f"nomamec.load({str(run_dir)!r})",
    )
    if summary.n_outdated:
        return [f"Load it with {own};", f"{plain} returns the out-of-date trials too"]
    swept = swept_values(point.config for point in plan.points)
    if absent := [key for key in swept if key not in SCHEMAS["trials"].names]:
        return [
            f"Load it with {plain},",
            f"or with {own}, which adds columns for {', '.join(absent)}",
        ]
    return [f"Load it with {plain}"]


def _table(plan: Plan, summary: RunSummary) -> list[str]:
    swept = swept_values(point.config for point in plan.points)
    measures = [_MEASURES[point.objective] for point in plan.points]
    title = f"mean {measures[0]}"
    if len(set(measures)) > 1:
        swept["measure"], title = measures, "mean"
    points = summary.points
    means = [point.mean_objective for point in points]
    half_widths = [point.objective_half_width for point in points]
    columns = swept | {
        title: ["-" if math.isnan(mean) else f"{mean:#.5g}" for mean in means],
        "95% interval": ["-" if math.isnan(half) else f"+/- {half:#.2g}" for half in half_widths],
        "ok": [f"{point.n_ok:,}" for point in points],
        "infeasible": [f"{point.n_infeasible:,}" for point in points],
        "failed": [f"{point.n_failed:,}" for point in points],
        "": [
            "target_ci not met" if asked.target_ci is not None and not point.met_target else ""
            for asked, point in zip(plan.points, points, strict=True)
        ],
    }
    return table_lines(columns, MAX_POINTS_SHOWN)

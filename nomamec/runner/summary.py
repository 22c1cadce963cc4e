"""What a run came to, as data and as the closing text."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from nomamec.config.plan import Plan
from nomamec.results.schema import SCHEMAS
from nomamec.results.swept import swept_values
from nomamec.runner.resume import resume_lines

_MAX_POINTS_SHOWN = 60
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
    """

    points: tuple[PointSummary, ...]
    n_computed: int
    work_s: float
    failures: dict[str, tuple[int, str, int]]
    signal_number: int = 0
    n_outdated: int = 0

    @property
    def exit_code(self) -> int:
        return 128 + self.signal_number if self.signal_number else int(bool(self.failures))


def closing_text(plan: Plan, summary: RunSummary, in_host: bool = False) -> str:
    """The table of points, the failures, and how to resume the run and to load it."""
    run_dir = plan.settings.output_dir
    again = ", call it again." if in_host else "\n  ".join([":", *resume_lines(plan.command)])
    lines = _table(plan, summary)
    n_ok = sum(point.n_ok for point in summary.points)
    n_infeasible = sum(point.n_infeasible for point in summary.points)
    n_failed = sum(point.n_failed for point in summary.points)
    lines.append(
        f"{n_ok:,} ok, {n_infeasible:,} infeasible, {n_failed:,} failed; "
        f"{summary.n_computed:,} computed now, in {summary.work_s:.1f} s"
    )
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


def _how_to_load(plan: Plan, summary: RunSummary) -> list[str]:
    run_dir = plan.settings.output_dir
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
    rows = [[*swept, title, "95% interval", "ok", "infeasible", "failed", ""]]
    for index, point in enumerate(summary.points[:_MAX_POINTS_SHOWN]):
        is_short = plan.points[index].target_ci is not None and not point.met_target
        mean, half_width = point.mean_objective, point.objective_half_width
        rows.append(
            [
                *(_cell(values[index]) for values in swept.values()),
                "-" if math.isnan(mean) else f"{mean:#.5g}",
                "-" if math.isnan(half_width) else f"+/- {half_width:#.2g}",
                *(f"{count:,}" for count in (point.n_ok, point.n_infeasible, point.n_failed)),
                "target_ci not met" if is_short else "",
            ]
        )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in rows]
    if len(summary.points) > _MAX_POINTS_SHOWN:
        lines.append(f"... and {len(summary.points) - _MAX_POINTS_SHOWN:,} more points")
    return lines


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_cell, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "-" if value is None else str(value)

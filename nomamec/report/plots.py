"""The report's figures for use in scripts: rows of `nomamec.load(run_dir)` in, axes out.

`x` and `by` name swept keys, and are found from the rows if left out. Any other key that
varies in the rows makes further lines, so filter the frame to choose among them. `metric` is by
default what each point minimises, and `label` maps names to the text that is drawn for them.
`pool="seed"` treats the seeds as further trials.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from nomamec.model.errors import InputError
from nomamec.report import comparisons, details, draw
from nomamec.report.arranging import layout_of
from nomamec.report.bounds import gap_table
from nomamec.report.caveats import Caveats
from nomamec.report.labels import Renames
from nomamec.report.layout import Layout
from nomamec.report.options import default_metric
from nomamec.report.percent_axis import check_gap_scale
from nomamec.report.point_warnings import PointWarnings, count_warnings
from nomamec.report.style import add_footnotes, add_legend, drawing_on
from nomamec.results.versions import loaded_warnings

By = str | Sequence[str] | None


def plot_means(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    metric: str | None = None,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Means with 95% intervals, over the trials that all methods in the frame solved."""
    trials, layout = _arranged(trials, x, by, label, pool)
    metric = _checked(metric) or default_metric(layout, by)
    table = comparisons.mean_table(trials, layout, [metric])
    with _drawing(ax, trials, layout, table, metric, [metric]) as ax:
        add_legend(ax, draw.draw_curves(ax, table, layout, metric, layout.quantity(metric)))
    return ax


def plot_unsolved(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of trials that are infeasible or failed."""
    trials, layout = _arranged(trials, x, by, label, pool)
    table = comparisons.mean_table(trials, layout, []).drop(columns="n_used")
    with _drawing(ax, trials, layout, table, "unsolved_pct") as ax:
        add_legend(ax, draw.draw_curves(ax, table, layout, "unsolved_pct", draw.UNSOLVED))
    return ax


def plot_differences(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    reference: Mapping[str, Any] | None = None,
    metric: str | None = None,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Paired differences in percent from a reference such as {"matching": "optimal"}."""
    trials, layout = _arranged(trials, x, by, label, pool)
    metric = _checked(metric) or default_metric(layout, by, reference)
    reference = reference or comparisons.default_reference(layout, metric)
    table = comparisons.difference_table(trials, layout, metric, reference)
    if table.empty:
        raise InputError("no point pairs with the reference; give rows of two or more points")
    title = f"Against {comparisons.describe_reference(layout, reference, metric)}"
    quantity = draw.difference_of(layout.quantity(metric))
    with _drawing(ax, trials, layout, table, "difference_pct", [metric]) as ax:
        add_legend(ax, draw.draw_curves(ax, table, layout, "difference_pct", quantity), title)
    return ax


def plot_gap(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    gap_scale: str = "auto",
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's gap in percent to the best proven lower bound of the same trial."""
    trials, layout = _arranged(trials, x, by, label, pool)
    table = _gaps(trials, layout, gap_scale)
    with _drawing(ax, trials, layout, table, "gap_pct") as ax:
        add_legend(ax, draw.draw_curves(ax, table, layout, "gap_pct", draw.GAP, gap_scale))
    return ax


def plot_gap_time(
    trials: pd.DataFrame,
    x: str | None = None,
    *,
    gap_scale: str = "auto",
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's gap against its time for a trial, as `x` varies along each line."""
    trials, layout = _arranged(trials, x, None, label, pool)
    table = _gaps(trials, layout, gap_scale).dropna(subset="wall_s")
    with _drawing(ax, trials, layout, table, "wall_s", ["wall_s"]) as ax:
        draw.draw_gap_time(ax, table, layout, gap_scale=gap_scale)
    return ax


def plot_distribution(
    trials: pd.DataFrame,
    *,
    metric: str | None = None,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The empirical distribution of each point."""
    trials, layout = _arranged(trials, None, None, label, pool)
    metric = _checked(metric) or layout.own_metric()
    table = comparisons.distribution_table(trials, layout, metric)
    with _drawing(ax, trials, layout, table, metric, [metric]) as ax:
        draw.draw_distribution(ax, table, layout, metric=metric)
    return ax


def plot_convergence(
    trials: pd.DataFrame,
    steps: pd.DataFrame,
    *,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The solver's mean objective by iteration, for each point."""
    trials, layout = _arranged(trials, None, None, label, pool)
    table = details.convergence_table(trials, layout.pool(steps), layout)
    with _drawing(ax, trials, layout, table, "value") as ax:
        draw.draw_convergence(ax, table, layout)
    return ax


def plot_tradeoff(
    trials: pd.DataFrame,
    ues: pd.DataFrame,
    x: str | None = None,
    *,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A UE's mean energy against its mean delay, as `x` varies along each line."""
    trials, layout = _arranged(trials, x, None, label, pool)
    table = details.tradeoff_table(trials, layout.pool(ues), layout)
    with _drawing(ax, trials, layout, table, "energy_j") as ax:
        draw.draw_tradeoff(ax, table, layout)
    return ax


def plot_fairness(
    trials: pd.DataFrame,
    ues: pd.DataFrame,
    *,
    label: Renames | None = None,
    pool: str | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean EDT of each trial's UEs from best to worst, for each point."""
    trials, layout = _arranged(trials, None, None, label, pool)
    table = details.fairness_table(trials, layout.pool(ues), layout)
    with _drawing(ax, trials, layout, table, "edt") as ax:
        draw.draw_fairness(ax, table, layout)
    return ax


def _arranged(
    trials: pd.DataFrame, x: str | None, by: By, label: Renames | None, pool: str | None
) -> tuple[pd.DataFrame, Layout]:
    layout = layout_of(trials, x, by, label, pool)
    return layout.pool(trials), layout


@contextmanager
def _drawing(
    ax: Axes | None,
    trials: pd.DataFrame,
    layout: Layout,
    table: pd.DataFrame,
    column: str,
    metrics: Collection[str] = (),
) -> Iterator[Axes]:
    """Yield the axes on which to draw a column of a table, and then write its caveats below."""
    # In pooled rows, a point's `config_id` is that of its first seed, which so counts for all.
    warnings = PointWarnings(loaded_warnings(layout.stored_ids), count_warnings(trials))
    caveats = Caveats(trials, layout, warnings)
    with drawing_on(ax) as ax:
        yield ax
        left_out = caveats.left_out(table, column, layout.settings)
        add_footnotes(ax, caveats.for_figure(table, metrics, left_out))


def _checked(metric: str | None) -> str | None:
    if metric is not None:
        comparisons.check_metric(metric)
    return metric


def _gaps(trials: pd.DataFrame, layout: Layout, gap_scale: str) -> pd.DataFrame:
    check_gap_scale(gap_scale)
    if (table := gap_table(trials, layout)).empty:
        raise InputError(
            "no row has a lower_bound; built-in schemes get one from matching=optimal solver=exact"
        )
    return table

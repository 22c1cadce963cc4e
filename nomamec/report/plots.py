"""The report's figures for use in scripts: rows of `nomamec.load(run_dir)` in, axes out.

`x` and `by` name swept keys, and are found from the rows if left out. Any other key that
varies in the rows makes further lines, so filter the frame to choose among them. `metric` is by
default what each point minimises, and `label` maps names to the text that is drawn for them.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from nomamec.model.errors import InputError
from nomamec.report import comparisons, details, draw
from nomamec.report.labels import Quantity, Renames
from nomamec.report.layout import Layout, layout_of
from nomamec.report.options import default_metric
from nomamec.report.style import add_legend, drawing_on

By = str | Sequence[str] | None


def plot_means(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    metric: str | None = None,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Means with 95% intervals, over the trials that all methods in the frame solved."""
    layout = layout_of(trials, x, by, label)
    metric = _checked(metric) or default_metric(layout, by)
    table = comparisons.mean_table(trials, layout, [metric])
    with drawing_on(ax) as ax:
        add_legend(ax, draw.draw_curves(ax, table, layout, metric, layout.quantity(metric)))
        draw.note_common_trials(ax, table)
    return ax


def plot_unsolved(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The share of trials that are infeasible or failed."""
    layout = layout_of(trials, x, by, label)
    table = comparisons.mean_table(trials, layout, [])
    return _plot_curves(ax, table, layout, "unsolved_pct", draw.UNSOLVED)


def plot_differences(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    reference: Mapping[str, Any] | None = None,
    metric: str | None = None,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Paired differences in percent from a reference such as {"matching": "optimal"}."""
    layout = layout_of(trials, x, by, label)
    metric = _checked(metric) or default_metric(layout, by, reference)
    reference = reference or comparisons.default_reference(layout, metric)
    table = comparisons.difference_table(trials, layout, metric, reference)
    if table.empty:
        raise InputError("no point pairs with the reference; give rows of two or more points")
    title = f"Against {comparisons.describe_reference(layout, reference, metric)}"
    quantity = draw.difference_of(layout.quantity(metric))
    return _plot_curves(ax, table, layout, "difference_pct", quantity, title)


def plot_gap(
    trials: pd.DataFrame,
    x: str | None = None,
    by: By = None,
    *,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's gap in percent to the best proven lower bound of the same trial."""
    layout = layout_of(trials, x, by, label)
    return _plot_curves(ax, _gaps(trials, layout), layout, "gap_pct", draw.GAP)


def plot_gap_time(
    trials: pd.DataFrame,
    x: str | None = None,
    *,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Each method's gap against its time for a trial, as `x` varies along each line."""
    layout = layout_of(trials, x, label=label)
    with drawing_on(ax) as ax:
        draw.draw_gap_time(ax, _gaps(trials, layout).dropna(subset="wall_s"), layout)
    return ax


def plot_distribution(
    trials: pd.DataFrame,
    *,
    metric: str | None = None,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The empirical distribution of each point."""
    layout = layout_of(trials, label=label)
    metric = _checked(metric) or layout.own_metric()
    with drawing_on(ax) as ax:
        draw.draw_distribution(
            ax, comparisons.distribution_table(trials, layout, metric), layout, metric=metric
        )
    return ax


def plot_convergence(
    trials: pd.DataFrame,
    steps: pd.DataFrame,
    *,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The solver's mean objective by iteration, for each point."""
    layout = layout_of(trials, label=label)
    with drawing_on(ax) as ax:
        draw.draw_convergence(ax, details.convergence_table(trials, steps, layout), layout)
    return ax


def plot_tradeoff(
    trials: pd.DataFrame,
    ues: pd.DataFrame,
    x: str | None = None,
    *,
    label: Renames | None = None,
    ax: Axes | None = None,
) -> Axes:
    """A UE's mean energy against its mean delay, as `x` varies along each line."""
    layout = layout_of(trials, x, label=label)
    with drawing_on(ax) as ax:
        draw.draw_tradeoff(ax, details.tradeoff_table(trials, ues, layout), layout)
    return ax


def plot_fairness(
    trials: pd.DataFrame, ues: pd.DataFrame, *, label: Renames | None = None, ax: Axes | None = None
) -> Axes:
    """The mean EDT of each trial's UEs from best to worst, for each point."""
    layout = layout_of(trials, label=label)
    with drawing_on(ax) as ax:
        draw.draw_fairness(ax, details.fairness_table(trials, ues, layout), layout)
    return ax


def _checked(metric: str | None) -> str | None:
    if metric is not None:
        comparisons.check_metric(metric)
    return metric


def _gaps(trials: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    if (table := comparisons.gap_table(trials, layout)).empty:
        raise InputError("no row has a lower_bound; add matching=optimal solver=exact to the sweep")
    return table


def _plot_curves(
    ax: Axes | None,
    table: pd.DataFrame,
    layout: Layout,
    column: str,
    quantity: Quantity,
    title: str = "",
) -> Axes:
    with drawing_on(ax) as ax:
        add_legend(ax, draw.draw_curves(ax, table, layout, column, quantity), title)
    return ax

"""Drawing tables of numbers. Each has a column `config_id`, which the layout gives its place."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nomamec.report.comparisons import each_point
from nomamec.report.error_bars import Series, draw_error_bars, draw_with_intervals, half_widths
from nomamec.report.labels import Quantity
from nomamec.report.layout import MAX_LINES, Layout
from nomamec.report.line_styles import LineStyle, line_styles
from nomamec.report.percent_axis import percent_axis, scale_to_gaps
from nomamec.report.style import add_footnote, add_legend, label_axis, say_if_empty
from nomamec.report.x_axis import category_positions, numeric_positions

UNSOLVED = Quantity("Unsolved", "%")
GAP = Quantity("Gap to the lower bound", "%")
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "oo", "++")
_N_THINNED_POINTS = 5
_MARKED_QUANTILES = np.linspace(0.1, 0.9, 5)  # Where a distribution's curve has markers,
_MARKER_SHIFT = 0.02  # and how far each further curve shifts them.
_INSET_DELAY_RATIO = 3  # The inset holds the delays up to this many times the shortest.
_INSET_BOX = (0.5, 0.5, 0.47, 0.46)
_BAR_GROUP_WIDTH, _BAR_FILL = 0.76, 0.92


class Curve(NamedTuple):
    rows: pd.DataFrame
    number: int
    style: LineStyle
    label: str


def difference_of(quantity: Quantity) -> Quantity:
    return Quantity(f"{quantity.name}: difference", "%")


def draw_curves(
    ax: Axes,
    table: pd.DataFrame,
    layout: Layout,
    column: str,
    quantity: Quantity,
    gap_scale: str = "auto",
) -> list[tuple[Any, str]]:
    """Draw one column over the layout's x axis, with intervals. Return the legend's entries."""
    is_numeric = layout.x is not None and layout.is_numeric(layout.x)
    positions = numeric_positions(ax, layout) if is_numeric else category_positions(ax, layout)
    all_xs, all_series, labels = np.unique(list(positions.values())).astype(float), [], []
    for rows, _, style, label in _lines(table, layout):
        xs = rows["config_id"].map(positions).to_numpy(dtype=float)
        if np.isnan(xs).all():  # A method that lacks the parameter on x is a level line.
            xs, rows = all_xs, rows.iloc[[0] * len(all_xs)]
        order = np.argsort(xs)
        look = style.keywords() if is_numeric else style.keywords(linestyle="none")
        all_series.append(Series(xs[order], rows.iloc[order], look))
        labels.append(label)
    entries = list(zip(draw_with_intervals(ax, all_series, column), labels, strict=True))
    if quantity.unit == "%":
        percent_axis(ax, quantity)
        if quantity == GAP:
            scale_to_gaps(ax, table, gap_scale)
    else:
        label_axis(ax.yaxis, quantity, table[column])
    say_if_empty(ax, table[column])
    return entries if layout.x else []


def draw_gap_time(
    ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "", gap_scale: str = "auto"
) -> None:
    """Draw each point's gap against its time. The marks of a line are joined in the order of x."""
    entries = []
    for rows, _, style, label in _lines(table, layout):
        rows = rows.set_index("config_id").reindex(list(layout.settings)).dropna(subset="gap_pct")
        (line,) = ax.plot(rows["wall_s"], rows["gap_pct"], **style.keywords(linewidth=0.7))
        bold = style.keywords(linestyle="none", markeredgewidth=1.6, markersize=5)
        ax.plot(rows["wall_s"].iloc[-1:], rows["gap_pct"].iloc[-1:], **bold)
        entries.append((line, label))
    label_axis(ax.xaxis, layout.quantity("wall_s"), table["wall_s"])
    percent_axis(ax, GAP)
    scale_to_gaps(ax, table[["gap_pct"]], gap_scale)
    add_legend(ax, entries, title)
    positions = layout.groups(
        layout.x_keys, [c for c in layout.settings if c in set(table["config_id"])]
    )
    if len(positions) > 1:
        first, last = (layout.describe(positions[end][0], [str(layout.x)]) for end in (0, -1))
        add_footnote(ax, f"Each line runs from {first} to {last}, where its mark is bold.")


def draw_distribution(
    ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "", *, metric: str
) -> None:
    entries = []
    curves, title = _each_point(table, layout, title)
    for rows, index, style, label in curves:
        values, shares = rows[metric].to_numpy(), rows["trials_pct"].to_numpy()
        quantiles = _MARKED_QUANTILES + _MARKER_SHIFT * (index % len(_MARKED_QUANTILES))
        look = style.keywords(markevery=sorted({1 + int(q * len(values)) for q in quantiles}))
        (line,) = ax.step([values[0], *values], [0, *shares], where="post", **look)
        entries.append((line, label))
    label_axis(ax.xaxis, layout.quantity(metric, table["config_id"]), table[metric])
    ax.set(ylabel="Trials at or below (%)", ylim=(-2, 102))
    say_if_empty(ax, table[metric])
    add_legend(ax, entries, title)


def draw_convergence(ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "") -> None:
    curves, title = _each_point(table, layout, title)
    all_series = [
        Series(c.rows["iteration"].to_numpy(float), c.rows, c.style.keywords()) for c in curves
    ]
    lines = draw_with_intervals(ax, all_series, "value")
    entries = [(line, curve.label) for line, curve in zip(lines, curves, strict=True)]
    label_axis(ax.xaxis, Quantity("Iteration"), table["iteration"], may_log=False)
    label_axis(ax.yaxis, layout.quantity("value", table["config_id"]), table["value"])
    say_if_empty(ax, table["value"])
    add_legend(ax, entries, title)


def draw_stopped(ax: Axes, table: pd.DataFrame, layout: Layout) -> None:
    for rows, _, style, _ in _each_point(table, layout, "")[0]:
        ax.plot(rows["iteration"], rows["stopped_pct"], **style.keywords())
    ax.set(xlabel="Iteration", ylabel="Stopped (%)", ylim=(-8, 108))


def draw_tradeoff(ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "") -> None:
    """Draw a UE's energy against its delay.

    With no weight on delay a task runs to its deadline, so the short delays get a linear inset.
    """
    add_legend(ax, _tradeoff_curves(ax, table, layout), title)
    say_if_empty(ax, table["energy_j"])
    short = table[table["delay_s"] <= _INSET_DELAY_RATIO * table["delay_s"].min()]
    if ax.get_xscale() == "log" and len(short) > len(table) / 2:
        inset = ax.inset_axes(_INSET_BOX)
        _tradeoff_curves(inset, short[["config_id", *layout.keys, "delay_s", "energy_j"]], layout)
        inset.tick_params(labelsize=6, length=2, pad=1.5)
        for axis in (inset.xaxis, inset.yaxis):
            axis.set_label_text(axis.get_label_text().replace(" of a UE", ""), size=6)
            axis.labelpad = 1


def _tradeoff_curves(ax: Axes, table: pd.DataFrame, layout: Layout) -> list[tuple[Any, str]]:
    entries = []
    has_intervals = "delay_s_high" in table
    is_ordered = layout.x is not None and layout.is_numeric(layout.x)
    for rows, _, style, label in _lines(table, layout):
        rows = rows.sort_values(str(layout.x) if is_ordered else "delay_s")
        look = style.keywords(markersize=3.2 if has_intervals else 2.5, linewidth=0.8)
        (line,) = ax.plot(rows["delay_s"], rows["energy_j"], **look)
        errors = {"x": half_widths(rows, "delay_s"), "y": half_widths(rows, "energy_j")}
        draw_error_bars(ax, rows["delay_s"], rows["energy_j"], look["color"], **errors)
        entries.append((line, label))
    label_axis(ax.xaxis, Quantity("Delay of a UE", "s"), table["delay_s"])
    label_axis(ax.yaxis, Quantity("Energy of a UE", "J"), table["energy_j"], has_intervals)
    return entries


def draw_fairness(ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "") -> None:
    entries = []
    curves, title = _each_point(table, layout, title)
    hatches = _distinct_hatches([curve.style for curve in curves])
    for place, (rows, _, style, label) in enumerate(curves):
        width = _BAR_GROUP_WIDTH / len(curves)
        xs = rows["rank"] + (place - (len(curves) - 1) / 2) * width
        colour, hatch = style.keywords()["color"], hatches[place]
        fill = {"facecolor": "white" if hatch else "0.72", "edgecolor": colour, "hatch": hatch}
        entries.append((ax.bar(xs, rows["edt"], _BAR_FILL * width, linewidth=0.7, **fill), label))
        draw_error_bars(ax, xs, rows["edt"], "black", y=half_widths(rows, "edt"))
    label_axis(ax.xaxis, Quantity("UEs of a trial, from best to worst"), table["rank"], False)
    label_axis(ax.yaxis, layout.quantity("edt", table["config_id"]), table["edt"], may_log=False)
    ax.xaxis.grid(False)
    say_if_empty(ax, table["edt"])
    add_legend(ax, entries, title)


def _distinct_hatches(styles: list[LineStyle]) -> list[str]:
    """Each style's own hatch, or the next that is free. Bars have no marker to tell them apart."""
    hatches: list[str] = []
    for style in styles:
        start = style.dashes % len(_HATCHES)
        options = _HATCHES[start:] + _HATCHES[:start]
        hatches.append(min(options, key=hatches.count))
    return hatches


def thin_points(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The rows to draw in a figure that has a curve for each point.

    If the points are too many, it keeps one of each line, at the last x that most lines have, or
    else a single line's spread over x.
    """
    present = set(table["config_id"])
    points = [config_id for config_id in layout.settings if config_id in present]
    if len(points) > MAX_LINES and layout.x:
        lines = layout.groups(layout.by, points)
        if len(lines) > 1:
            from_last_x = reversed(layout.groups(layout.x_keys, points))
            at_one_x = max(from_last_x, key=len)
            points = [next((c for c in line if c in at_one_x), line[-1]) for line in lines]
        else:
            spread = np.linspace(0, len(points) - 1, _N_THINNED_POINTS)
            points = [points[round(place)] for place in spread]
    return table[table["config_id"].isin(points)]


def _lines(table: pd.DataFrame, layout: Layout) -> Iterator[Curve]:
    """Split a table into the layout's lines. A line keeps its style in every figure of a run."""
    numbers = layout.numbers_of(table["config_id"], layout.by)
    styles = line_styles(layout, layout.by)
    for number in np.unique(numbers):
        rows = table[numbers == number]
        first = rows["config_id"].iloc[0]
        yield Curve(rows, int(number), styles[first], layout.describe(first, layout.by))


def _each_point(table: pd.DataFrame, layout: Layout, title: str) -> tuple[list[Curve], str]:
    """A curve for each point, and the title with the x that they all share, if they do."""
    points = dict(each_point(table))
    if len(layout.groups(layout.x_keys, points)) == 1:
        shared = layout.describe(next(iter(points)), layout.x_keys)
        return list(_lines(table, layout)), ", ".join(filter(None, [title, shared]))
    keys = (*layout.by, *layout.x_keys)
    order = [c for line in layout.groups(layout.by) for c in line if c in points]
    styles = line_styles(layout, keys, order)
    curves = [Curve(points[c], i, styles[c], layout.describe(c, keys)) for i, c in enumerate(order)]
    return curves, title

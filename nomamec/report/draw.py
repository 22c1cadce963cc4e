"""Drawing tables of numbers. Each has a column `config_id`, which the layout gives its place."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from nomamec.report.comparisons import each_point
from nomamec.report.labels import Quantity
from nomamec.report.layout import MAX_LINES, Layout
from nomamec.report.style import (
    Y_LABEL_CHARACTERS,
    add_footnote,
    add_legend,
    label_axis,
    line_style,
    plain_text,
    say_if_empty,
)
from nomamec.report.x_axis import category_positions, numeric_positions

UNSOLVED = Quantity("Unsolved", "%")
GAP = Quantity("Gap to the lower bound", "%")
_HATCHES = ("", "////", "....", "xxxx", "\\\\\\\\", "----", "oo", "++")
_LEAST_RANGE_PCT = 0.01
"""An axis in percent spans at least this, or the solvers' noise would fill it."""
_CUT_INTERVALS_FROM, _CUT_INTERVALS_AT = 2.0, 1.25  # In multiples of the largest mean gap.
_N_THINNED_POINTS = 5
_MARKED_QUANTILES = np.linspace(0.1, 0.9, 5)  # Where a distribution's curve has markers,
_MARKER_SHIFT = 0.02  # and how far each further curve shifts them.
_INSET_DELAY_RATIO = 3  # The inset holds the delays up to this many times the shortest.
_INSET_BOX = (0.5, 0.5, 0.47, 0.46)
_BAR_GROUP_WIDTH, _BAR_FILL = 0.76, 0.92


class Curve(NamedTuple):
    rows: pd.DataFrame
    style_number: int
    label: str


def difference_of(quantity: Quantity) -> Quantity:
    return Quantity(f"{quantity.name}: difference", "%")


def draw_curves(
    ax: Axes, table: pd.DataFrame, layout: Layout, column: str, quantity: Quantity
) -> list[tuple[Any, str]]:
    """Draw one column over the layout's x axis, with intervals. Return the legend's entries."""
    is_numeric = layout.x is not None and layout.is_numeric(layout.x)
    positions = numeric_positions(ax, layout) if is_numeric else category_positions(ax, layout)
    entries = []
    for rows, index, label in _lines(table, layout):
        style = line_style(index) if is_numeric else line_style(index, linestyle="none")
        xs = rows["config_id"].map(positions).to_numpy(dtype=float)
        if np.isnan(xs).all():  # A method that lacks the parameter on x is a level line.
            xs, rows = np.array(sorted(positions.values())), rows.iloc[[0] * len(positions)]
        order = np.argsort(xs)
        xs, rows = xs[order], rows.iloc[order]
        (line,) = ax.plot(xs, rows[column].to_numpy(dtype=float), **style)
        _error_bars(ax, xs, rows[column], style["color"], y=_errors(rows, column))
        entries.append((line, label))
    if quantity.unit == "%":
        _percent_axis(ax, quantity)
        if quantity == GAP:
            _fit_to_gaps(ax, table[column].max())
    else:
        label_axis(ax.yaxis, quantity, table[column])
    say_if_empty(ax, table[column])
    return entries if layout.x else []


def draw_gap_time(ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "") -> None:
    """Draw each point's gap against its time. The marks of a line are joined in the order of x."""
    entries = []
    for rows, index, label in _lines(table, layout):
        style = line_style(index, linewidth=0.7)
        rows = rows.set_index("config_id").reindex(list(layout.settings)).dropna(subset="gap_pct")
        (line,) = ax.plot(rows["wall_s"], rows["gap_pct"], **style)
        filled = line_style(
            index, markerfacecolor=style["color"], linestyle="none", markeredgewidth=1.5
        )
        ax.plot(rows["wall_s"].iloc[-1:], rows["gap_pct"].iloc[-1:], **filled)
        entries.append((line, label))
    label_axis(ax.xaxis, layout.quantity("wall_s"), table["wall_s"])
    _percent_axis(ax, GAP)
    add_legend(ax, entries, title)
    positions = layout.groups(
        layout.x_keys, [c for c in layout.settings if c in set(table["config_id"])]
    )
    if len(positions) > 1:
        first, last = (layout.describe(positions[end][0], [str(layout.x)]) for end in (0, -1))
        add_footnote(ax, f"Each line runs from {first} to {last}, where its mark is bold.")


def _percent_axis(ax: Axes, quantity: Quantity) -> None:
    ax.set_ylabel(plain_text(str(quantity), Y_LABEL_CHARACTERS))
    ax.axhline(0, color="0.45", linewidth=0.5, zorder=1)
    if np.ptp(ax.get_ylim()) < _LEAST_RANGE_PCT:
        ax.set_ylim(-_LEAST_RANGE_PCT, _LEAST_RANGE_PCT)


def _fit_to_gaps(ax: Axes, largest_pct: float) -> None:
    """Limit the axis to the means. Intervals over two or three trials would flatten the lines."""
    top = ax.get_ylim()[1]
    if top > _CUT_INTERVALS_FROM * largest_pct > _LEAST_RANGE_PCT:
        top = _CUT_INTERVALS_AT * largest_pct
        add_footnote(ax, "Wide intervals are cut off at the frame.")
    ax.set_ylim(-0.05 * top, top)


def note_common_trials(ax: Axes, means: pd.DataFrame, sides: str = "all methods") -> None:
    """Say on the figure itself when it rests on fewer trials than were run."""
    drawn = means[means["n_used"] > 0]
    if (drawn["n_used"] < drawn["n_trials"]).any():
        used_pct = 100 * drawn["n_used"] // drawn["n_trials"]
        shares = " to ".join(f"{share}%" for share in sorted({used_pct.min(), used_pct.max()}))
        add_footnote(ax, f"Over the trials that {sides} solved ({shares} of those run).")


def draw_distribution(
    ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "", *, metric: str
) -> None:
    entries = []
    curves, title = _each_point(table, layout, title)
    for rows, index, label in curves:
        values, shares = rows[metric].to_numpy(), rows["trials_pct"].to_numpy()
        marks = (_MARKED_QUANTILES + _MARKER_SHIFT * (index % len(_MARKED_QUANTILES))) * len(
            values
        ) + 1
        style = line_style(index, markevery=sorted({int(mark) for mark in marks}))
        (line,) = ax.step([values[0], *values], [0, *shares], where="post", **style)
        entries.append((line, label))
    label_axis(ax.xaxis, layout.quantity(metric, table["config_id"]), table[metric])
    ax.set(ylabel="Trials at or below (%)", ylim=(-2, 102))
    say_if_empty(ax, table[metric])
    add_legend(ax, entries, title)


def draw_convergence(ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "") -> None:
    entries = []
    curves, title = _each_point(table, layout, title)
    for rows, index, label in curves:
        style = line_style(index)
        (line,) = ax.plot(rows["iteration"], rows["value"], **style)
        _error_bars(ax, rows["iteration"], rows["value"], style["color"], y=_errors(rows, "value"))
        entries.append((line, label))
    label_axis(ax.xaxis, Quantity("Iteration"), table["iteration"], may_log=False)
    label_axis(ax.yaxis, layout.quantity("value", table["config_id"]), table["value"])
    say_if_empty(ax, table["value"])
    add_legend(ax, entries, title)


def draw_stopped(ax: Axes, table: pd.DataFrame, layout: Layout) -> None:
    for rows, index, _ in _each_point(table, layout, "")[0]:
        ax.plot(rows["iteration"], rows["stopped_pct"], **line_style(index))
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
    for rows, index, label in _lines(table, layout):
        rows = rows.sort_values(str(layout.x) if is_ordered else "delay_s")
        style = line_style(index, markersize=3.2 if has_intervals else 2.5, linewidth=0.8)
        (line,) = ax.plot(rows["delay_s"], rows["energy_j"], **style)
        errors = {"x": _errors(rows, "delay_s"), "y": _errors(rows, "energy_j")}
        _error_bars(ax, rows["delay_s"], rows["energy_j"], style["color"], **errors)
        entries.append((line, label))
    label_axis(ax.xaxis, Quantity("Delay of a UE", "s"), table["delay_s"])
    label_axis(ax.yaxis, Quantity("Energy of a UE", "J"), table["energy_j"], has_intervals)
    return entries


def draw_fairness(ax: Axes, table: pd.DataFrame, layout: Layout, title: str = "") -> None:
    entries = []
    curves, title = _each_point(table, layout, title)
    for place, (rows, index, label) in enumerate(curves):
        width = _BAR_GROUP_WIDTH / len(curves)
        xs = rows["rank"] + (place - (len(curves) - 1) / 2) * width
        colour, hatch = line_style(index)["color"], _HATCHES[index % len(_HATCHES)]
        fill = {"facecolor": "white" if hatch else "0.72", "edgecolor": colour, "hatch": hatch}
        entries.append((ax.bar(xs, rows["edt"], _BAR_FILL * width, linewidth=0.7, **fill), label))
        _error_bars(ax, xs, rows["edt"], "black", y=_errors(rows, "edt"))
    label_axis(ax.xaxis, Quantity("UEs of a trial, from best to worst"), table["rank"], False)
    label_axis(ax.yaxis, layout.quantity("edt", table["config_id"]), table["edt"], may_log=False)
    ax.xaxis.grid(False)
    say_if_empty(ax, table["edt"])
    add_legend(ax, entries, title)


def thin_points(table: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The rows to draw in a figure that has a curve for each point.

    If the points are too many, it keeps those at the last x, or a single line's spread over x.
    """
    present = set(table["config_id"])
    points = [config_id for config_id in layout.settings if config_id in present]
    if len(points) > MAX_LINES and layout.x:
        if len(layout.groups(layout.by, points)) > 1:
            points = max(reversed(layout.groups(layout.x_keys, points)), key=len)
        else:
            spread = np.linspace(0, len(points) - 1, _N_THINNED_POINTS)
            points = [points[round(place)] for place in spread]
    return table[table["config_id"].isin(points)]


def _lines(table: pd.DataFrame, layout: Layout) -> Iterator[Curve]:
    """Split a table into the layout's lines. A line keeps its style in every figure of a run."""
    numbers = layout.numbers_of(table["config_id"], layout.by)
    for index in np.unique(numbers):
        rows = table[numbers == index]
        yield Curve(rows, int(index), layout.describe(rows["config_id"].iloc[0], layout.by))


def _each_point(table: pd.DataFrame, layout: Layout, title: str) -> tuple[list[Curve], str]:
    """A curve for each point, and the title with the x that they all share, if they do."""
    points = dict(each_point(table))
    if len(layout.groups(layout.x_keys, points)) == 1:
        shared = layout.describe(next(iter(points)), layout.x_keys)
        return list(_lines(table, layout)), ", ".join(filter(None, [title, shared]))
    keys = (*layout.by, *layout.x_keys)
    order = [c for line in layout.groups(layout.by) for c in line if c in points]
    return [Curve(points[c], i, layout.describe(c, keys)) for i, c in enumerate(order)], title


def _errors(rows: pd.DataFrame, column: str) -> np.ndarray | None:
    if f"{column}_high" not in rows:
        return None
    return (rows[f"{column}_high"] - rows[column]).to_numpy(dtype=float)


def _error_bars(
    ax: Axes, xs: Any, ys: Any, colour: str, x: np.ndarray | None = None, y: Any = None
) -> None:
    if y is not None and np.isfinite(y).any():
        look: dict[str, Any] = {"elinewidth": 0.5, "capsize": 1.3, "capthick": 0.5}
        ax.errorbar(xs, np.asarray(ys, dtype=float), y, x, "none", ecolor=colour, **look)

"""Lines with their intervals, drawn so that no error bar hides another."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.lines import Line2D

_MARK_OFFSET = 0.012  # The distance between marks that stand side by side, as a share of the axis.
_MAX_SPREAD = 0.5  # Together they take at most this share of the least step in x.


class Series(NamedTuple):
    """A line's x in order, a row of numbers for each, and the arguments of `Axes.plot`."""

    xs: np.ndarray
    rows: pd.DataFrame
    look: dict[str, Any]


def draw_with_intervals(ax: Axes, all_series: Sequence[Series], column: str) -> list[Line2D]:
    """Draw a line for each series. Where intervals overlap, their marks stand side by side.

    The line itself never moves: on a slope, equal methods would seem to differ.
    """
    lines = []
    for (xs, rows, look), places in zip(all_series, _places(ax, all_series, column), strict=True):
        ys, is_moved = rows[column].to_numpy(dtype=float), abs(places - xs) > 0
        (line,) = ax.plot(xs, ys, **look)
        if is_moved.any():
            line.set_markevery((~is_moved).tolist())
            (marks,) = ax.plot(places[is_moved], ys[is_moved], **look)
            marks.set_linestyle("none")
        draw_error_bars(ax, places, ys, look["color"], y=half_widths(rows, column))
        lines.append(line)
    return lines


def half_widths(rows: pd.DataFrame, column: str) -> np.ndarray | None:
    if f"{column}_high" not in rows:
        return None
    return (rows[f"{column}_high"] - rows[column]).to_numpy(dtype=float)


def draw_error_bars(
    ax: Axes, xs: Any, ys: Any, colour: str, x: np.ndarray | None = None, y: Any = None
) -> None:
    if y is not None and np.isfinite(y).any():
        look: dict[str, Any] = {"elinewidth": 0.5, "capsize": 1.3, "capthick": 0.5}
        ax.errorbar(xs, np.asarray(ys, dtype=float), y, x, "none", ecolor=colour, **look)


def _places(ax: Axes, all_series: Sequence[Series], column: str) -> list[np.ndarray]:
    """The x at which each series has its marks."""
    if len(all_series) < 2:
        return [series.xs for series in all_series]
    rows = pd.concat([series.rows for series in all_series])
    xs = np.concatenate([series.xs for series in all_series])
    distinct, places = np.unique(xs[~np.isnan(xs)]), xs.copy()
    if (widths := half_widths(rows, column)) is not None and len(distinct) > 1:
        means, scale = rows[column].to_numpy(dtype=float), ax.xaxis.get_transform()
        steps = np.diff(scale.transform(distinct))
        for x in distinct:
            here = np.flatnonzero((xs == x) & (widths > 0))
            for crowd in _overlapping(means[here] - widths[here], means[here] + widths[here]):
                distance = min(_MARK_OFFSET * steps.sum(), _MAX_SPREAD * steps.min() / len(crowd))
                offsets = (np.arange(len(crowd)) - (len(crowd) - 1) / 2) * distance
                on_paper = scale.transform(xs[here[crowd]]) + offsets
                places[here[crowd]] = scale.inverted().transform(on_paper)
    return np.split(places, np.cumsum([len(series.xs) for series in all_series])[:-1])


def _overlapping(lows: np.ndarray, highs: np.ndarray) -> list[np.ndarray]:
    """The indices of each chain of two or more intervals that overlap."""
    order = np.argsort(lows)
    is_apart = lows[order][1:] > np.maximum.accumulate(highs[order])[:-1]
    chains = np.split(order, np.flatnonzero(is_apart) + 1)
    return [np.sort(chain) for chain in chains if len(chain) > 1]

"""The look of every figure: one IEEE column wide, with embedded fonts, and legible in grey."""

import math
import os
import re
import textwrap
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, cast

import matplotlib as mpl
import numpy as np
from matplotlib import font_manager, ticker
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from nomamec.report.labels import Quantity, scaled_unit

COLUMN_WIDTH_IN = 3.5
AXES_HEIGHT_IN = 1.9
"""The height of a figure's main axes. Legends, labels and footnotes add to it."""
_PADDING_IN = 0.1  # What Matplotlib's constrained layout leaves around each axes.
SMALL_FONT_PT = 6.5

# Where text is wrapped, in characters: across a column, along a y axis, and in a footnote.
_LINE_CHARACTERS, Y_LABEL_CHARACTERS, _FOOTNOTE_CHARACTERS = 58, 36, 70
_MAX_TEXT_LINES, _MAX_FOOTNOTE_LINES = 4, 8

_MAX_LEGEND_COLUMNS = 4
_MAX_LEGEND_WIDTH_IN = COLUMN_WIDTH_IN - 0.15
_AXES_WIDTH_IN = COLUMN_WIDTH_IN - 0.65  # The rest holds the y axis's ticks and name.

_LOG_RATIO = 50
"""An axis is logarithmic if its largest value is at least this many times its smallest."""
_UNIT_AT_SHARE = 0.6
"""A unit suits this share of the largest value, so an axis up to 1000 kbit is not in Mbit."""

# Both ship with Matplotlib. The first matches Times; the second has more letters.
_FONTS = ["STIXGeneral", "DejaVu Sans"]
_RC: dict[Any, Any] = {
    "font.family": _FONTS,
    "font.size": 8,
    "mathtext.fontset": "stix",
    "text.usetex": False,
    "text.parse_math": True,
    "pdf.fonttype": 42,
    "ps.fonttype": 42,
    "savefig.dpi": 300,
    "savefig.bbox": "standard",
    "axes.titlesize": 8,
    "axes.linewidth": 0.6,
    "axes.grid": True,
    "axes.axisbelow": True,
    "grid.color": "0.88",
    "grid.linewidth": 0.4,
    "xtick.direction": "in",
    "ytick.direction": "in",
    "lines.linewidth": 1.0,
    "lines.markersize": 4,
    "lines.markeredgewidth": 0.7,
    "hatch.linewidth": 0.5,
    "legend.fontsize": 7.5,
    "legend.frameon": False,
    "legend.handlelength": 2.8,
    "legend.handletextpad": 0.5,
    "legend.labelspacing": 0.25,
    "legend.columnspacing": 1.0,
    "legend.borderaxespad": 0.2,
    "legend.borderpad": 0.1,
}
CLOSE_LINES: dict[str, Any] = {"linespacing": 1.1}


def styled() -> AbstractContextManager[None]:
    """A context in which Matplotlib has the report's fonts and line widths."""
    return mpl.rc_context(_RC)


@contextmanager
def drawing_on(ax: Axes | None, height_in: float = AXES_HEIGHT_IN) -> Iterator[Axes]:
    """Yield the caller's axes in the caller's style, or else a new pyplot figure's in ours."""
    if ax is not None:
        yield ax
        return
    from matplotlib import pyplot  # Only here, as it picks a window system.

    figure = pyplot.figure(figsize=(COLUMN_WIDTH_IN, height_in), layout="constrained")
    with styled():
        yield figure.add_subplot()
        fit_height(figure, height_in)


def fit_height(figure: Figure, axes_height_in: float) -> None:
    """Make a figure as high as its axes should be together, plus the text above and below them."""
    boxes = [(ax.get_tightbbox(for_layout_only=True), ax.bbox) for ax in figure.axes]
    text_px = sum(outer.height - inner.height for outer, inner in boxes if outer)
    figure.set_figheight(axes_height_in + text_px / figure.dpi + _PADDING_IN * len(boxes))


def save_figure(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Save the figure of these axes at 300 dpi, with TrueType fonts embedded and no date."""
    is_pdf = os.fspath(path).lower().endswith(".pdf")
    with styled():
        figure_of(ax).savefig(path, metadata={"CreationDate": None} if is_pdf else None)


def plain_text(text: str, width: int = _LINE_CHARACTERS, max_lines: int = _MAX_TEXT_LINES) -> str:
    """Text that Matplotlib draws as it stands, wrapped. A letter that no font has is spelt out."""
    known = "".join(c if ord(c) in _letters() and c.isprintable() else ascii(c)[1:-1] for c in text)
    lines = textwrap.wrap(re.sub(r"(?<=\d) ", "\xa0", known), width)  # "25 RBs" stays together
    if len(lines) > max_lines:
        lines = [*lines[: max_lines - 2], "…", lines[-1]]
    return "\n".join(lines).replace("\xa0", " ").replace("$", r"\$")


@cache
def _letters() -> frozenset[int]:
    files = [font_manager.findfont(font_manager.FontProperties(family=[name])) for name in _FONTS]
    return frozenset(code for file in files for code in font_manager.get_font(file).get_charmap())


def label_axis(axis: Axis, quantity: Quantity, values: ArrayLike, may_log: bool = True) -> None:
    """Name an axis with its unit, and choose its scale. The data stay in SI; the ticks need not."""
    numbers = np.asarray(values, dtype=float)
    numbers = numbers[np.isfinite(numbers)]
    is_x = axis is axis.axes.xaxis
    if may_log and numbers.size and numbers.max() >= _LOG_RATIO * numbers.min() > 0:
        (axis.axes.set_xscale if is_x else axis.axes.set_yscale)("log")
        axis.set_minor_formatter(ticker.NullFormatter())
    else:
        scale, unit = scaled_unit(quantity.unit, _UNIT_AT_SHARE * np.abs(numbers).max(initial=0))
        quantity = Quantity(quantity.name, unit)
        axis.set_major_formatter(_ScaledTicks(scale))
        if numbers.size > 1 and not (numbers % 1).any() and np.ptp(numbers):
            axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axis.set_label_text(plain_text(str(quantity), _LINE_CHARACTERS if is_x else Y_LABEL_CHARACTERS))


class _ScaledTicks(ticker.ScalarFormatter):
    """Tick labels in a multiple of the data's unit, such as ms for data in s."""

    def __init__(self, scale: float) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)
        self.scale = scale

    def set_locs(self, locs: Sequence[float]) -> None:
        super().set_locs([loc / self.scale for loc in locs])

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x / self.scale, pos)


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
    """Put a legend of (handle, label) pairs above the axes, in as few rows as fit the column."""
    entries = [(handle, plain_text(label)) for handle, label in entries if label]
    title = plain_text(title)
    if entries:
        handles, labels = zip(*entries, strict=True)
        for n_rows in range(math.ceil(len(labels) / _MAX_LEGEND_COLUMNS), len(labels) + 1):
            n_columns = math.ceil(len(labels) / n_rows)
            legend = ax.legend(handles, labels, ncols=n_columns, title=title or None, loc="center")
            width_in = legend.get_window_extent().width / ax.figure.dpi
            if width_in <= _MAX_LEGEND_WIDTH_IN:
                break
        for text in (legend.get_title(), *legend.get_texts()):
            text.update(CLOSE_LINES if "\n" in text.get_text() else {})
        legend.get_title().set_multialignment("center")
        fits_axes = width_in <= _AXES_WIDTH_IN
        legend.set_loc("lower center" if fits_axes else "lower right")
        legend.set_bbox_to_anchor((0.5 if fits_axes else 1, 1))
    else:
        ax.set_title(title, **CLOSE_LINES)


def add_footnotes(ax: Axes, texts: Sequence[str]) -> None:
    for text in texts:
        add_footnote(ax, text)


def add_footnote(ax: Axes, text: str) -> None:
    """Write small text below the x axis, or below the last footnote."""
    text = plain_text(text, _FOOTNOTE_CHARACTERS, _MAX_FOOTNOTE_LINES)
    above = ax.texts[-1] if ax.texts and ax.texts[-1].get_gid() == "footnote" else ax.xaxis.label
    place: dict[str, Any] = {"xycoords": above, "textcoords": "offset points", "gid": "footnote"}
    place |= CLOSE_LINES
    ax.annotate(
        text, (0.5, 0), (0, -3), ha="center", va="top", size=SMALL_FONT_PT, style="italic", **place
    )


def say_if_empty(ax: Axes, values: ArrayLike) -> None:
    if not np.isfinite(np.asarray(values, dtype=float)).any():
        ax.text(0.5, 0.6, "No value to show", transform=ax.transAxes, ha="center")
        ax.set_yticks([])


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure.figure)

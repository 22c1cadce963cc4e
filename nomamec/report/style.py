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
HEIGHT_IN = 2.3
_LINE_HEIGHT_IN = 0.14
_LINE_CHARACTERS = 58
_LOG_RATIO = 50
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
TIGHT: dict[str, Any] = {"linespacing": 1.1}
COLOURS = (
    "#000000",
    "#D55E00",
    "#0072B2",
    "#009E73",
    "#AA4499",
    "#B8860B",
    "#56A0D3",
    "#777777",
    "#882255",
    "#332288",
)
_MARKERS = "os^vDxP*<>h+p"
_DASHES = ((), (4, 1.5), (1, 1.2), (5, 1.2, 1, 1.2), (8, 2), (3, 1, 1, 1, 1, 1), (2, 2.5))


def line_style(index: int, **changes: Any) -> dict[str, Any]:
    """Marker and dashes, not colour alone, tell 91 lines apart."""
    return {
        "color": COLOURS[index % len(COLOURS)],
        "marker": _MARKERS[index % len(_MARKERS)],
        "markerfacecolor": "none",
        "linestyle": (0, _DASHES[index % len(_DASHES)]),
    } | changes


def styled() -> AbstractContextManager[None]:
    return mpl.rc_context(_RC)


@contextmanager
def drawing_on(ax: Axes | None) -> Iterator[Axes]:
    """The caller's axes in the caller's style, or else a new pyplot figure in ours."""
    if ax is not None:
        yield ax
        return
    from matplotlib import pyplot  # Only here, as it picks a window system.

    figure = pyplot.figure(figsize=(COLUMN_WIDTH_IN, HEIGHT_IN), layout="constrained")
    with styled():
        yield figure.add_subplot()


def save_figure(ax: Axes, path: str | os.PathLike[str]) -> None:
    """Save the figure of these axes at 300 dpi, with TrueType fonts embedded and no date."""
    is_pdf = os.fspath(path).lower().endswith(".pdf")
    with styled():
        _figure_of(ax).savefig(path, metadata={"CreationDate": None} if is_pdf else None)


def literal(text: str, width: int = _LINE_CHARACTERS) -> str:
    """Text that Matplotlib draws as it stands, wrapped. A letter that no font has is spelt out."""
    known = "".join(c if ord(c) in _letters() and c.isprintable() else ascii(c)[1:-1] for c in text)
    lines = textwrap.wrap(re.sub(r"(?<=\d) ", "\xa0", known), width)  # "25 RBs" stays together
    if len(lines) > 4:
        lines = [*lines[:2], "…", lines[-1]]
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
        # Mid-range, so that an axis that just reaches 1000 kbit is not counted in Mbit.
        scale, unit = scaled_unit(quantity.unit, 0.6 * np.abs(numbers).max(initial=0))
        quantity = Quantity(quantity.name, unit)
        axis.set_major_formatter(_ScaledTicks(scale))
        if numbers.size > 1 and not (numbers % 1).any() and np.ptp(numbers):
            axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    axis.set_label_text(literal(str(quantity), _LINE_CHARACTERS if is_x else 36))


class _ScaledTicks(ticker.ScalarFormatter):
    def __init__(self, scale: float) -> None:
        super().__init__(useOffset=False)
        self.set_scientific(False)
        self.scale = scale

    def set_locs(self, locs: Sequence[float]) -> None:
        super().set_locs([loc / self.scale for loc in locs])

    def __call__(self, x: float, pos: int | None = None) -> str:
        return super().__call__(x / self.scale, pos)


def add_legend(ax: Axes, entries: Sequence[tuple[Any, str]], title: str = "") -> None:
    """Above the axes, where it hides no data."""
    entries = [(handle, literal(label)) for handle, label in entries if label]
    title = literal(title)
    n_lines = len(title.splitlines())
    if entries:
        handles, labels = zip(*entries, strict=True)
        for n_rows in range(math.ceil(len(labels) / 4), len(labels) + 1):
            n_columns = math.ceil(len(labels) / n_rows)
            legend = ax.legend(handles, labels, ncols=n_columns, title=title or None, loc="center")
            width_in = legend.get_window_extent().width / ax.figure.dpi
            if width_in <= COLUMN_WIDTH_IN - 0.15:
                break
        for text in (legend.get_title(), *legend.get_texts()):
            text.update(TIGHT if "\n" in text.get_text() else {})
        fits_axes = width_in <= COLUMN_WIDTH_IN - 0.65
        legend.set_loc("lower center" if fits_axes else "lower right")
        legend.set_bbox_to_anchor((0.5 if fits_axes else 1, 1))
        n_lines += math.ceil(sum(label.count("\n") + 1 for label in labels) / n_columns)
    else:
        ax.set_title(title, **TIGHT)
    make_room(ax, n_lines)


def add_footnote(ax: Axes, text: str) -> None:
    text = literal(text, _LINE_CHARACTERS + 12)
    above = ax.texts[-1] if ax.texts and ax.texts[-1].get_gid() == "footnote" else ax.xaxis.label
    place: dict[str, Any] = {"xycoords": above, "textcoords": "offset points", "gid": "footnote"}
    ax.annotate(text, (0.5, 0), (0, -3), ha="center", va="top", size=6.5, style="italic", **place)
    make_room(ax, text.count("\n") + 1)


def make_room(ax: Axes, n_text_lines: float) -> None:
    """Heighten a column-wide figure for text beside the axes. Other figures are the caller's."""
    figure = _figure_of(ax)
    if figure.get_figwidth() == COLUMN_WIDTH_IN:
        figure.set_figheight(figure.get_figheight() + n_text_lines * _LINE_HEIGHT_IN)


def say_if_empty(ax: Axes, values: ArrayLike) -> None:
    if not np.isfinite(np.asarray(values, dtype=float)).any():
        ax.text(0.5, 0.6, "No value to show", transform=ax.transAxes, ha="center")
        ax.set_yticks([])


def _figure_of(ax: Axes) -> Figure:
    return cast(Figure, ax.figure.figure)

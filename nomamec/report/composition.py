"""One figure of the report: its axes from top to bottom, and what each of them shows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import islice
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nomamec.report import draw
from nomamec.report.labels import OWN_OBJECTIVE, Quantity
from nomamec.report.layout import Layout
from nomamec.report.style import (
    AXES_HEIGHT_IN,
    COLUMN_WIDTH_IN,
    add_footnote,
    add_footnotes,
    add_legend,
    figure_of,
    fit_height,
)

_LOWER_AXES_HEIGHT_IN = 0.85
_OF_UES = ("fairness", "tradeoff")
_CURVE_FOR_EACH_POINT = ("distribution", "convergence", "fairness")


class Part(NamedTuple):
    """Rows that share a pair of axes, and the title above them."""

    table: pd.DataFrame
    title: str


class _Curves(NamedTuple):
    """What one pair of axes shows over the layout's x axis."""

    table: pd.DataFrame
    column: str
    quantity: Quantity


@dataclass(frozen=True)
class Composition:
    """How a kind of figure, such as "means", is drawn. `reference` names that of differences."""

    kind: str
    layout: Layout
    metric: str
    gap_scale: str
    reference: str

    def draw(
        self, parts: Sequence[Part], footnotes: Callable[[pd.DataFrame], list[str]]
    ) -> tuple[Axes, pd.DataFrame]:
        """Draw the parts one below another. Return the first axes, and the rows that are drawn."""
        layout = self.layout
        if self._follows_objective and "objective" in layout.by:
            # A maximum and a sum share no axis, so each gets its own, with the same styles.
            layout = layout.without_role("objective")
            parts = [
                Part(rows, joined(title, layout.text(rows["config_id"].iloc[0], "objective")))
                for table, title in parts
                for _, rows in table.groupby("objective")
            ]
        if self.kind in _CURVE_FOR_EACH_POINT:
            parts = [Part(draw.thin_points(table, layout), title) for table, title in parts]
        sizes = [self._n_axes(part.table) for part in parts]
        stacks = new_axes(sizes)
        for axes, part in zip(stacks, parts, strict=True):
            self._draw_part(axes, part, layout)
        table = pd.concat([part.table for part in parts]).sort_index()
        if self.kind == "comparison":
            add_footnote(stacks[-1][-1], f"The differences are from {self.reference}.")
        add_footnotes(stacks[-1][-1], footnotes(table))
        fit_height(figure_of(stacks[0][0]), sum(_heights_in(sizes)))
        return stacks[0][0], table

    @property
    def _follows_objective(self) -> bool:
        is_own = self.metric == OWN_OBJECTIVE and self.kind not in _OF_UES
        return is_own or self.kind.startswith("gap")

    def _n_axes(self, table: pd.DataFrame) -> int:
        return 2 if self.kind == "convergence" else max(len(self._curves(table)), 1)

    def _draw_part(self, axes: list[Axes], part: Part, layout: Layout) -> None:
        singles: dict[str, Callable[[Axes, pd.DataFrame, Layout, str], None]] = {
            "distribution": partial(draw.draw_distribution, metric=self.metric),
            "convergence": draw.draw_convergence,
            "fairness": draw.draw_fairness,
            "tradeoff": draw.draw_tradeoff,
            "gap_time": partial(draw.draw_gap_time, gap_scale=self.gap_scale),
        }
        if self.kind in singles:
            singles[self.kind](axes[0], part.table, layout, part.title)
        if self.kind == "convergence":
            draw.draw_stopped(axes[1], part.table, layout)
        for ax, (rows, column, quantity) in zip(axes, self._curves(part.table), strict=False):
            entries = draw.draw_curves(ax, rows, layout, column, quantity, self.gap_scale)
            if ax is axes[0]:
                add_legend(ax, entries, part.title)
        for ax in axes[:-1]:
            ax.tick_params(labelbottom=False)
            ax.set_xlabel("")

    def _curves(self, table: pd.DataFrame) -> list[_Curves]:
        """What stands over the layout's x axis, from top to bottom."""
        quantity = self.layout.quantity(self.metric, table["config_id"])
        if self.kind == "gap":
            return [_Curves(table, "gap_pct", draw.GAP)]
        if self.kind == "differences":
            return [_Curves(table, "difference_pct", draw.difference_of(quantity))]
        if self.kind not in ("means", "comparison"):
            return []
        curves = [_Curves(table, self.metric, quantity)]
        if self.kind == "comparison":
            paired = table[table["reference_id"].notna()]
            curves.append(_Curves(paired, "difference_pct", Quantity("Difference", "%")))
        if (table["unsolved_pct"] > 0).any():
            curves.append(_Curves(table, "unsolved_pct", draw.UNSOLVED))
        return curves


def joined(*titles: str) -> str:
    return "; ".join(filter(None, titles))


def new_axes(sizes: list[int]) -> list[list[Axes]]:
    """A new figure's axes, in stacks of these sizes. The axes of a stack share their x axis."""
    heights_in = _heights_in(sizes)
    figure = Figure((COLUMN_WIDTH_IN, sum(heights_in)), layout="constrained")
    axes = iter(figure.subplots(len(heights_in), squeeze=False, height_ratios=heights_in)[:, 0])
    stacks = [list(islice(axes, size)) for size in sizes]
    for main, *lower in stacks:
        for ax in lower:
            ax.sharex(main)
    figure.align_ylabels()
    return stacks


def _heights_in(sizes: list[int]) -> list[float]:
    return [h for n in sizes for h in [AXES_HEIGHT_IN] + [_LOWER_AXES_HEIGHT_IN] * (n - 1)]

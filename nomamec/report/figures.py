"""The figures of one run, each with its caption and its numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nomamec.config.replay import instance_of
from nomamec.model.errors import InputError
from nomamec.report import comparisons, details, draw
from nomamec.report.labels import METRICS, Quantity, quantity_of
from nomamec.report.layout import Layout
from nomamec.report.network import map_table, plot_map
from nomamec.report.options import Options, reference_of
from nomamec.report.style import COLUMN_WIDTH_IN, HEIGHT_IN, add_legend
from nomamec.results.load import load_table

MAX_PANELS = 8
CAPTIONS = {
    "means": "Means with 95% intervals, over the trials that all methods solved.",
    "comparison": "Means with 95% intervals, and below them the paired differences from {}.",
    "differences": "Paired differences from {}, as a share of its mean, with 95% intervals. "
    "Each uses the trials that both sides solved.",
    "gap": "How far each method's objective is above the best proven lower bound of the same "
    "instance, scheme and objective, with 95% intervals, over the trials that have a bound and "
    "that all methods solved.",
    "distribution": "The distribution over the trials that all methods solved.",
    "convergence": "The solver's objective by iteration on the final matching: means with 95% "
    "intervals, in which a trial that has stopped keeps its last value. Below: how many have.",
    "tradeoff": "A UE's mean energy against its mean delay, with 95% intervals, over the trials "
    "that all methods solved.",
    "fairness": "The EDTs of each trial's UEs in ascending order: means with 95% intervals, over "
    "the trials that all methods solved.",
    "map": "The matching of one trial. A link is as wide as its share of the task, and hollow "
    "nodes are unused.",
}
_STRIP_HEIGHT_IN = 0.95


class Drawn(NamedTuple):
    """`name` is the stem of its files, and never holds a user's text."""

    name: str
    caption: str
    ax: Axes
    table: pd.DataFrame


class _Row(NamedTuple):
    table: pd.DataFrame
    column: str
    quantity: Quantity


@dataclass
class RunFigures:
    """Draws inside `style.styled()`, and adds to `notes` what a reader should know."""

    run_dir: Path
    trials: pd.DataFrame
    layout: Layout
    options: Options
    notes: list[str]
    subset: str = ""

    @property
    def metric(self) -> str:
        return str(self.options.metric)

    @cached_property
    def summary(self) -> pd.DataFrame:
        return comparisons.mean_table(self.trials, self.layout, list(METRICS))

    def __iter__(self) -> Iterator[Drawn]:
        panels = self.layout.groups(self.layout.panels)
        if len(panels) > MAX_PANELS:
            self.notes.append(
                f"Only {MAX_PANELS} of the {len(panels)} values of {', '.join(self.layout.panels)} "
                "are drawn; choose others with --where. The tables have them all."
            )
        lead = str(self.options.lead)
        for kind in dict.fromkeys([lead, "means", "differences", "gap", "distribution"]):
            table = self._table(kind)
            if table.empty and kind == lead:
                self.notes.append(f"This run has no data for the {kind} figure.")
            for number, points in enumerate(panels[:MAX_PANELS], start=1):
                if (rows := _rows_of(table, points)).empty:
                    continue
                title = self._title(points[0], self.layout.panels)
                name = f"{kind}_{number}" if len(panels) > 1 else kind
                yield Drawn(name, self._caption(kind), *self._draw(kind, rows, title))
        yield from self._map()

    @cached_property
    def _means(self) -> pd.DataFrame:
        others = tuple(metric for metric in METRICS if metric != self.metric)
        return self.summary.loc[:, ~self.summary.columns.str.startswith(others)]

    @cached_property
    def _differences(self) -> pd.DataFrame:
        reference = reference_of(self.options, self.layout)
        table = comparisons.difference_table(self.trials, self.layout, self.metric, reference)
        if table.empty and self.options.reference:
            self.notes.append("No point pairs with the reference; name its parameters too.")
        return table

    def _table(self, kind: str) -> pd.DataFrame:
        trials, layout = self.trials, self.layout
        match kind:
            case "means":
                return self._means
            case "differences":
                return self._differences
            case "comparison":
                paired = self._differences.set_index("config_id")
                paired = paired.loc[:, "reference_id":].rename(columns={"n_used": "n_pairs"})
                return self._means.join(paired, on="config_id") if len(paired) else paired
            case "gap":
                return comparisons.gap_table(trials, layout)
            case "distribution":
                return comparisons.distribution_table(trials, layout, self.metric)
            case "convergence":
                return details.convergence_table(trials, self._load("steps"), layout)
            case "tradeoff":
                return details.tradeoff_table(trials, self._load("ues"), layout)
        return details.fairness_table(trials, self._load("ues"), layout)

    def _draw(self, kind: str, table: pd.DataFrame, title: str) -> tuple[Axes, pd.DataFrame]:
        """The axes, and the rows that are on them."""
        singles: dict[str, Callable[[Axes, pd.DataFrame, Layout, str], None]] = {
            "distribution": partial(draw.draw_distribution, metric=self.metric),
            "convergence": draw.draw_convergence,
            "fairness": draw.draw_fairness,
            "tradeoff": draw.draw_tradeoff,
        }
        if kind in singles:
            table = table if kind == "tradeoff" else draw.few_points(table, self.layout)
            axes = _new_axes(2 if kind == "convergence" else 1)
            singles[kind](axes[0], table, self.layout, title)
            if kind == "convergence":
                draw.draw_stopped(axes[1], table, self.layout)
                _stack(axes)
        else:
            if kind == "differences":
                title = "; ".join(filter(None, [f"Against {self._reference}", title]))
            axes = self._draw_rows(self._rows(kind, table), title)
        used = table.drop_duplicates("config_id")[["config_id", "n_used"]]
        counts = used.merge(self.summary[["config_id", "n_trials"]])
        sides = "both sides" if kind == "differences" else "all methods"
        draw.note_common_trials(axes[-1], counts, sides)
        return axes[0], table

    def _rows(self, kind: str, table: pd.DataFrame) -> list[_Row]:
        if kind == "gap":
            return [_Row(table, "gap_pct", draw.GAP)]
        if kind == "differences":
            return [_Row(table, "difference_pct", draw.difference_of(self.metric))]
        rows = [_Row(table, self.metric, quantity_of(self.metric))]
        if kind == "comparison":
            paired = table[table["reference_id"].notna()]
            rows.append(_Row(paired, "difference_pct", Quantity("Difference", "%")))
        if (table["unsolved_pct"] > 0).any():
            rows.append(_Row(table, "unsolved_pct", draw.UNSOLVED))
        return rows

    def _draw_rows(self, rows: list[_Row], title: str) -> list[Axes]:
        axes = _new_axes(len(rows))
        for ax, (table, column, quantity) in zip(axes, rows, strict=True):
            entries = draw.draw_curves(ax, table, self.layout, column, quantity)
            if ax is axes[0]:
                add_legend(ax, entries, title)
        _stack(axes)
        return axes

    def _map(self) -> Iterator[Drawn]:
        solved = self.trials.loc[self.trials["status"] == "ok", ["config_id", "trial"]]
        if self.options.trial is not None:
            solved = solved[solved["trial"] == self.options.trial]
        if solved.empty:
            return
        points = list(solved["config_id"].unique())
        preferred = set(self.layout.matching(reference_of(self.options, self.layout)))
        config_id = max(reversed(points), key=lambda point: point in preferred)
        trial = int(solved.loc[solved["config_id"] == config_id, "trial"].min())
        ues = load_table(self.run_dir, "ues", [config_id])
        if (ues := ues[ues["trial"] == trial]).empty:
            return
        try:
            instance = instance_of(self.run_dir, config_id, trial)
        except InputError as error:
            instance = None
            self.notes.append(f"The map has no positions: {error}.")
        title = ", ".join(
            filter(None, [f"Trial {trial}", self._title(config_id, self.layout.keys)])
        )
        ax = plot_map(ues, instance, title=title, ax=_new_axes(1)[0])
        yield Drawn("map", CAPTIONS["map"], ax, map_table(ues, instance))

    def _load(self, table: str) -> pd.DataFrame:
        return load_table(self.run_dir, table, list(self.layout.settings))

    def _title(self, config_id: str, keys: tuple[str, ...]) -> str:
        return ", ".join(filter(None, [self.subset, self.layout.describe(config_id, keys)]))

    @property
    def _reference(self) -> str:
        return comparisons.describe_reference(self.layout, reference_of(self.options, self.layout))

    def _caption(self, kind: str) -> str:
        return CAPTIONS[kind].format(self._reference)


def _rows_of(table: pd.DataFrame, points: list[str]) -> pd.DataFrame:
    return table if table.empty else table[table["config_id"].isin(points)]


def _stack(axes: list[Axes]) -> None:
    for ax in axes:
        ax.label_outer()
    axes[0].figure.align_ylabels()


def _new_axes(n_rows: int) -> list[Axes]:
    """The main axes, with strips below them."""
    heights_in = [HEIGHT_IN - 0.4] + [_STRIP_HEIGHT_IN] * (n_rows - 1)
    figure = Figure((COLUMN_WIDTH_IN, sum(heights_in) + 0.4), layout="constrained")
    return list(figure.subplots(n_rows, sharex=True, squeeze=False, height_ratios=heights_in)[:, 0])

"""The figures of one run, each with its caption and its numbers."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from nomamec.config.replay import instance_of
from nomamec.model.errors import InputError
from nomamec.report import comparisons, details, draw
from nomamec.report.labels import METRIC_OF_OBJECTIVE, METRICS, OWN_OBJECTIVE, Quantity
from nomamec.report.layout import Layout
from nomamec.report.loading import load_columns, ues_of_trial
from nomamec.report.network import draw_map, map_table
from nomamec.report.options import Options, reference_of
from nomamec.report.style import AXES_HEIGHT_IN, COLUMN_WIDTH_IN, add_legend, figure_of, fit_height

MAX_PANELS = 8
CAPTIONS = {
    "means": "Means with 95% intervals, over the trials that all methods solved.",
    "comparison": "Means with 95% intervals, and below them the paired differences from {}.",
    "differences": "Paired differences from {}, as a share of its mean, with 95% intervals. "
    "Each uses the trials that both sides solved.",
    "gap": "How far each method's objective is above the best proven lower bound of the same "
    "instance, scheme and objective, with 95% intervals, over the trials that have a bound and "
    "that all methods solved.",
    "gap_time": "Each method's mean gap to the lower bound against its mean time for a trial. "
    "Lower and further left is better.",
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
_OF_UES = ("fairness", "tradeoff")
_LOWER_AXES_HEIGHT_IN = 0.85


class Drawn(NamedTuple):
    """A finished figure with its numbers. `name` is the stem of its files."""

    name: str
    caption: str
    ax: Axes
    table: pd.DataFrame


class _Curves(NamedTuple):
    """What one pair of axes shows over the layout's x axis."""

    table: pd.DataFrame
    column: str
    quantity: Quantity


@dataclass
class RunFigures:
    """The figures of a run, which are drawn as one iterates, inside `style.styled()`.

    Drawing adds to `notes`. `subset` describes the values that `--where` has fixed.
    """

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
        return comparisons.mean_table(self.trials, self.layout, self.metrics)

    @property
    def metrics(self) -> list[str]:
        return list(dict.fromkeys([*METRICS, self.metric]))

    @cached_property
    def gaps(self) -> pd.DataFrame:
        return comparisons.gap_table(self.trials, self.layout)

    def __iter__(self) -> Iterator[Drawn]:
        panels = self.layout.groups(self.layout.panels)
        if len(panels) > MAX_PANELS:
            self.notes.append(
                f"Only {MAX_PANELS} of the {len(panels)} values of {', '.join(self.layout.panels)} "
                "are drawn; choose others with --where. The tables have them all."
            )
        lead = str(self.options.lead)
        leads = [lead, "gap_time"] if lead == "gap" else [lead]
        for kind in dict.fromkeys([*leads, "means", "differences", "gap", "distribution"]):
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
        kept = METRIC_OF_OBJECTIVE.values() if self.metric == OWN_OBJECTIVE else [self.metric]
        others = tuple(metric for metric in METRICS if metric not in kept)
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
                return self.gaps
            case "gap_time":
                return self.gaps.dropna(subset="wall_s")
            case "distribution":
                return comparisons.distribution_table(trials, layout, self.metric)
            case "convergence":
                steps = self._load("steps", "stage", "step", "value")
                return details.convergence_table(trials, steps, layout)
            case "tradeoff":
                return details.tradeoff_table(
                    trials, self._load("ues", "delay_s", "energy_j"), layout
                )
        return details.fairness_table(trials, self._load("ues", "ue", "edt"), layout)

    def _draw(self, kind: str, table: pd.DataFrame, title: str) -> tuple[Axes, pd.DataFrame]:
        """Draw one figure. Return its first axes, and the rows that are on it."""
        layout, parts = self.layout, [(table, "")]
        follows_objective = kind.startswith("gap") or (
            self.metric == OWN_OBJECTIVE and kind not in _OF_UES
        )
        if follows_objective and "objective" in layout.by:
            # A maximum and a sum share no axis, so each gets its own, with the same styles.
            layout = replace(layout, by=tuple(key for key in layout.by if key != "objective"))
            parts = [
                (rows, layout.text(rows["config_id"].iloc[0], "objective"))
                for _, rows in table.groupby("objective")
            ]
        if kind in ("distribution", "convergence", "fairness"):
            parts = [(draw.thin_points(rows, layout), name) for rows, name in parts]
        against = f"Against {self._reference}" if kind == "differences" else ""
        curves = [self._curves(kind, rows) for rows, _ in parts]
        stacks = _new_axes([2 if kind == "convergence" else max(len(s), 1) for s in curves])
        for axes, (rows, name), own_curves in zip(stacks, parts, curves, strict=True):
            heading = "; ".join(filter(None, [against, title, name]))
            self._draw_part(kind, axes, rows, own_curves, layout, heading)
        table = pd.concat([rows for rows, _ in parts]).sort_index()
        used = table.drop_duplicates("config_id")[["config_id", "n_used"]]
        counts = used.merge(self.summary[["config_id", "n_trials"]])
        sides = "both sides" if kind == "differences" else "all methods"
        draw.note_common_trials(stacks[-1][-1], counts, sides)
        fit_height(figure_of(stacks[0][0]), sum(_heights_in(list(map(len, stacks)))))
        return stacks[0][0], table

    def _draw_part(
        self,
        kind: str,
        axes: list[Axes],
        table: pd.DataFrame,
        curves: list[_Curves],
        layout: Layout,
        title: str,
    ) -> None:
        singles: dict[str, Callable[[Axes, pd.DataFrame, Layout, str], None]] = {
            "distribution": partial(draw.draw_distribution, metric=self.metric),
            "convergence": draw.draw_convergence,
            "fairness": draw.draw_fairness,
            "tradeoff": draw.draw_tradeoff,
            "gap_time": draw.draw_gap_time,
        }
        if kind in singles:
            singles[kind](axes[0], table, layout, title)
        if kind == "convergence":
            draw.draw_stopped(axes[1], table, layout)
        for ax, (rows, column, quantity) in zip(axes, curves, strict=False):
            entries = draw.draw_curves(ax, rows, layout, column, quantity)
            if ax is axes[0]:
                add_legend(ax, entries, title)
        for ax in axes[:-1]:
            ax.tick_params(labelbottom=False)
            ax.set_xlabel("")

    def _curves(self, kind: str, table: pd.DataFrame) -> list[_Curves]:
        """What stands over the layout's x axis, from top to bottom."""
        quantity = self.layout.quantity(self.metric, table["config_id"])
        if kind == "gap":
            return [_Curves(table, "gap_pct", draw.GAP)]
        if kind == "differences":
            return [_Curves(table, "difference_pct", draw.difference_of(quantity))]
        if kind not in ("means", "comparison"):
            return []
        rows = [_Curves(table, self.metric, quantity)]
        if kind == "comparison":
            paired = table[table["reference_id"].notna()]
            rows.append(_Curves(paired, "difference_pct", Quantity("Difference", "%")))
        if (table["unsolved_pct"] > 0).any():
            rows.append(_Curves(table, "unsolved_pct", draw.UNSOLVED))
        return rows

    def _map(self) -> Iterator[Drawn]:
        solved = self.trials.loc[self.trials["status"] == "ok", ["config_id", "trial"]]
        if self.options.trial is not None:
            solved = solved[solved["trial"] == self.options.trial]
        if solved.empty:
            return
        points = list(solved["config_id"].unique())
        reference = self.options.reference or comparisons.default_reference(self.layout)
        preferred = set(self.layout.points_with(reference))
        config_id = max(reversed(points), key=lambda point: point in preferred)
        trial = int(solved.loc[solved["config_id"] == config_id, "trial"].min())
        if (ues := ues_of_trial(self.run_dir, config_id, trial)).empty:
            return
        try:
            instance = instance_of(self.run_dir, config_id, trial)
        except InputError as error:
            instance = None
            self.notes.append(f"The map has no positions: {error}.")
        title = ", ".join(
            filter(None, [f"Trial {trial}", self._title(config_id, self.layout.keys)])
        )
        ((ax,),) = _new_axes([1])
        draw_map(ax, ues, instance, title, owns_figure=True)
        yield Drawn("map", CAPTIONS["map"], ax, map_table(ues, instance))

    def _load(self, table: str, *columns: str) -> pd.DataFrame:
        return load_columns(self.run_dir, table, list(self.layout.settings), columns)

    def _title(self, config_id: str, keys: tuple[str, ...]) -> str:
        return ", ".join(filter(None, [self.subset, self.layout.describe(config_id, keys)]))

    @property
    def _reference(self) -> str:
        reference = reference_of(self.options, self.layout)
        return comparisons.describe_reference(self.layout, reference, self.metric)

    def _caption(self, kind: str) -> str:
        return CAPTIONS[kind].format(self._reference)


def _rows_of(table: pd.DataFrame, points: list[str]) -> pd.DataFrame:
    return table if table.empty else table[table["config_id"].isin(points)]


def _heights_in(sizes: list[int]) -> list[float]:
    return [h for n in sizes for h in [AXES_HEIGHT_IN] + [_LOWER_AXES_HEIGHT_IN] * (n - 1)]


def _new_axes(sizes: list[int]) -> list[list[Axes]]:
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

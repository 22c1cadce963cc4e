"""The figures of one run, each with its caption and its numbers."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import pandas as pd
from matplotlib.axes import Axes

from nomamec.config.replay import instance_of
from nomamec.model.errors import InputError
from nomamec.report import comparisons, details
from nomamec.report.bounds import gap_table
from nomamec.report.caveats import Caveats
from nomamec.report.composition import Composition, Part, joined, new_axes
from nomamec.report.file_names import panel_name
from nomamec.report.labels import METRIC_OF_OBJECTIVE, METRICS, OWN_OBJECTIVE
from nomamec.report.layout import Layout
from nomamec.report.loading import load_columns, stored_warnings, ues_of_trial
from nomamec.report.network import draw_map, map_table
from nomamec.report.options import Options, reference_of
from nomamec.report.point_warnings import PointWarnings
from nomamec.results.folders import Runs

_MAX_LINES_ON_ONE_AXES = 16
"""The figure of all panels has them on one pair of axes up to this many lines, or else stacked."""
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
_MAIN_COLUMNS = {
    "differences": "difference_pct",
    "gap": "gap_pct",
    "gap_time": "gap_pct",
    "convergence": "value",
    "tradeoff": "energy_j",
    "fairness": "edt",
}
"""The column that a figure draws, if that is not the metric."""


class Drawn(NamedTuple):
    """A finished figure with its numbers.

    name: the stem of its files.
    footnotes: the caveats that are drawn in it.
    numbered_name: a second stem for one of several panels, such as `gap_2`.
    has_panels: whether it gathers figures that are also drawn one by one.
    """

    name: str
    caption: str
    footnotes: list[str]
    ax: Axes
    table: pd.DataFrame
    numbered_name: str = ""
    has_panels: bool = False


@dataclass
class RunFigures:
    """The figures of a run, which are drawn as one iterates, inside `style.styled()`.

    Drawing adds to `notes`. `subset` describes the values that `--where` has fixed.
    """

    runs: Runs
    trials: pd.DataFrame
    layout: Layout
    options: Options
    notes: list[str]
    warnings: PointWarnings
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
    def caveats(self) -> Caveats:
        return Caveats(self.trials, self.layout, self.warnings)

    @cached_property
    def gaps(self) -> pd.DataFrame:
        return gap_table(self.trials, self.layout)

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
            if not table.empty:
                yield from self._figures(kind, table, panels[:MAX_PANELS])
        yield from self._map()

    def _figures(self, kind: str, table: pd.DataFrame, panels: list[list[str]]) -> Iterator[Drawn]:
        """A figure for each panel, and one of them all, whose name stays as a run grows."""
        layout = self.layout
        drawn = [points for points in panels if not _rows_of(table, points).empty]
        everything = [config_id for points in panels for config_id in points]
        left_out = self._left_out(kind, table, everything)
        if left_out and kind in ("gap", "differences"):
            self.notes.append(f"In the figure {kind}: {left_out}")
        if len(panels) > 1:
            for points in drawn:
                name = panel_name(kind, {k: layout.settings[points[0]][k] for k in layout.panels})
                figure = self._draw(kind, table, [points], layout, points)
                yield figure._replace(name=name, numbered_name=f"{kind}_{panels.index(points) + 1}")
        if not drawn:
            return
        keys = (*layout.by, *layout.panels)
        if len(panels) > 1 and len(layout.groups(keys)) <= _MAX_LINES_ON_ONE_AXES:
            layout, drawn = replace(layout, by=keys, panels=()), [everything]
        figure = self._draw(kind, table, drawn, layout, everything)
        yield figure._replace(has_panels=len(panels) > 1)

    def _draw(
        self,
        kind: str,
        table: pd.DataFrame,
        panels: list[list[str]],
        layout: Layout,
        expected: list[str],
    ) -> Drawn:
        """Draw these panels in one figure. It names those `expected` points that it lacks."""
        against = f"Against {self._reference}" if kind == "differences" else ""
        parts = [
            Part(_rows_of(table, points), joined(against, self._title(points[0], layout.panels)))
            for points in panels
        ]
        metrics = ["wall_s"] if kind == "gap_time" else [self.metric]
        if kind in ("gap", "convergence", "tradeoff", "fairness"):
            metrics = []
        left_out = self._left_out(kind, table, expected)
        n_panels = len(self.layout.groups(self.layout.panels))
        if n_panels > MAX_PANELS and len(self.layout.groups(self.layout.panels, expected)) > 1:
            left_out = f"Only {MAX_PANELS} of {n_panels} panels are drawn. {left_out}".strip()
        footnotes = partial(self.caveats.for_figure, metrics=metrics, left_out=left_out)
        gap_scale = self.options.gap_scale or "auto"
        composition = Composition(kind, layout, self.metric, gap_scale, self._reference)
        ax, rows = composition.draw(parts, footnotes)
        caption = CAPTIONS[kind].format(self._reference)
        caption += " " + layout.channel_of(rows["config_id"])
        return Drawn(kind, caption, footnotes(rows), ax, self.caveats.added_to(rows, metrics))

    def _left_out(self, kind: str, table: pd.DataFrame, points: list[str]) -> str:
        """A sentence that names those of the points that the figure cannot show, or ""."""
        if kind == "differences":
            # A reference has no mark. One that only shares the reference's name is worth naming.
            layout = self.layout
            keys = list(filter(layout.is_namesake_key, layout.keys))
            in_use = {layout.values(c, keys) for c in set(table["reference_id"])}
            named = layout.points_with(reference_of(self.options, layout))
            references = {c for c in named if layout.values(c, keys) in in_use}
            points = [config_id for config_id in points if config_id not in references]
        return self.caveats.left_out(table, _MAIN_COLUMNS.get(kind, self.metric), points)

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
                ues = self._load("ues", "delay_s", "energy_j")
                return details.tradeoff_table(trials, ues, layout)
        return details.fairness_table(trials, self._load("ues", "ue", "edt"), layout)

    def _map(self) -> Iterator[Drawn]:
        """The map of the first solved trial, at the reference's last point if that has one."""
        layout = self.layout
        solved = self.trials.loc[self.trials["status"] == "ok", ["config_id", "trial"]]
        if self.options.trial is not None:
            solved = solved[layout.unpool(solved["trial"])["trial"] == self.options.trial]
        if solved.empty:
            return
        points = list(solved["config_id"].unique())
        reference = self.options.reference or comparisons.default_reference(layout)
        preferred = set(layout.points_with(reference))
        point = max(reversed(points), key=lambda point: point in preferred)
        row = self.trials.loc[[solved.loc[solved["config_id"] == point, "trial"].idxmin()]]
        (stored,) = layout.unpool(row["trial"]).to_dict("records")
        config_id = layout.pooled[point][stored["seed"]] if layout.pooled else point
        if (ues := ues_of_trial(self.runs, config_id, stored["trial"])).empty:
            return
        try:
            instance = instance_of(self.runs, config_id, stored["trial"])
        except InputError as error:
            instance = None
            self.notes.append(f"The map has no positions: {error}.")
        trial = " of ".join(f"{name} {number}" for name, number in stored.items()).capitalize()
        title = ", ".join(filter(None, [trial, self._title(point, layout.keys)]))
        of_trial = stored_warnings(self.runs, [config_id], stored["trial"])
        one_seed = replace(layout, pooled={point: {stored.get("seed", 0): config_id}})
        caveats = Caveats(row, one_seed, replace(self.warnings, of_trials=of_trial))
        footnotes = caveats.for_figure(row[["config_id"]])
        ((ax,),) = new_axes([1])
        draw_map(ax, ues, instance, title, owns_figure=True, footnotes=footnotes)
        caption = f"{CAPTIONS['map']} {layout.channel_of([point])}"
        table = map_table(ues, instance).assign(caveats=" ".join(footnotes))
        yield Drawn("map", caption, footnotes, ax, table)

    def _load(self, table: str, *columns: str) -> pd.DataFrame:
        return self.layout.pool(load_columns(self.runs, table, self.layout.stored_ids, columns))

    def _title(self, config_id: str, keys: tuple[str, ...]) -> str:
        return ", ".join(filter(None, [self.subset, self.layout.describe(config_id, keys)]))

    @property
    def _reference(self) -> str:
        reference = reference_of(self.options, self.layout)
        return comparisons.describe_reference(self.layout, reference, self.metric)


def _rows_of(table: pd.DataFrame, points: list[str]) -> pd.DataFrame:
    return table if table.empty else table[table["config_id"].isin(points)]

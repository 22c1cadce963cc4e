"""What qualifies a number. Every figure, table and CSV file takes its caveats from here."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nomamec.report.bounds import OPEN_GAP
from nomamec.report.comparisons import is_solved, rows_by_point, values_of
from nomamec.report.labels import METRICS, counted, in_a_sentence, listed
from nomamec.report.layout import Layout, is_built_in
from nomamec.report.point_warnings import PointWarnings

_METRICS_OF_EFFORT = {"wall_s", "n_candidates", "n_solves", "n_fallbacks"}
_LOCAL_SOLVER = "nlp"
_MAX_WARNINGS = 3
_OVERSTATED = "so those gaps can overstate the gap to the optimum."
_DOUBTS = {
    "n_bound_time_limit": "A time limit ended the proof of the bound in {}, " + _OVERSTATED,
    "n_bound_open": f"The bound is over {OPEN_GAP:.1%} below the best result in {{}}, "
    + _OVERSTATED,
    "n_bound_refuted": "A false bound, which another result refutes, is left out in {}.",
}

Row = Mapping[Any, Any]


class Caveat(NamedTuple):
    """A sentence, and the points whose numbers it qualifies."""

    text: str
    points: frozenset[str]
    is_warning: bool = False


class Caveats:
    """The caveats of any table of the report.

    A table's row depends on its own point and on the point in `reference_id`. A row of gaps also
    depends on the bounds.
    """

    def __init__(
        self, trials: pd.DataFrame, layout: Layout, warnings: PointWarnings | None = None
    ) -> None:
        self._layout, self._warnings = layout, warnings or PointWarnings()
        points = rows_by_point(trials, ~trials.duplicated(["config_id", "trial"]).to_numpy())

        def count(marks: np.ndarray) -> dict[str, int]:
            return {c: int(marks[points[c]].sum()) if c in points else 0 for c in layout.settings}

        solved = is_solved(trials)
        self._n_trials = count(np.ones(len(trials), bool))
        self._n_solved = count(solved)
        self._n_time_limit = count(values_of(trials, "hit_time_limit") == 1)
        self._n_bounds = count(~np.isnan(values_of(trials, "lower_bound")))
        self._n_lacking = {m: count(solved & np.isnan(values_of(trials, m))) for m in METRICS}
        self._problem_of = layout.group_numbers(layout.problem_keys)

    def of(self, table: pd.DataFrame, metrics: Collection[str] = ()) -> list[Caveat]:
        """The caveats of a table that shows these metrics, but for the trials that it omits."""
        return list(self._of_rows(_one_row_for_each_point(table), metrics))

    def of_bounds(self, gaps: pd.DataFrame) -> list[Caveat]:
        """The caveats that a table of gaps has from its bounds alone."""
        return list(self._of_bounds(_one_row_for_each_point(gaps)))

    def for_figure(
        self, table: pd.DataFrame, metrics: Collection[str] = (), left_out: str = ""
    ) -> list[str]:
        """The footnotes of a figure of this table. `left_out` is a result of `self.left_out`."""
        rows = _one_row_for_each_point(table)
        texts = [self._omitted_trials(rows), *(c.text for c in self._of_rows(rows, metrics))]
        return list(filter(None, [*texts, left_out]))

    def added_to(self, table: pd.DataFrame, metrics: Collection[str] = ()) -> pd.DataFrame:
        """The table with a last column `caveats`, in which each row has its own.

        `metrics` names those behind the table that are not among its columns.
        """
        metrics = [metric for metric in METRICS if metric in table or metric in metrics]
        texts = {}
        for row in _one_row_for_each_point(table):
            own = [self._omitted_trials([row]), *(c.text for c in self._of_rows([row], metrics))]
            texts[row["config_id"]] = " ".join(filter(None, own))
        return table.assign(caveats=[texts.get(config_id, "") for config_id in table["config_id"]])

    def left_out(self, table: pd.DataFrame, column: str, points: Iterable[str]) -> str:
        """A sentence that names those of the points that have no value in the table, if any."""
        layout = self._layout
        shown = set(table.loc[table[column].notna(), "config_id"])
        shown |= set(table.get("reference_id", ()))
        in_table = set(table["config_id"])
        lacks_for_row = {"gap_pct": "bound", "difference_pct": "reference"}.get(column, "value")
        names: dict[str, list[str]] = {}
        for line in layout.groups(layout.by, points):
            missing = [config_id for config_id in line if config_id not in shown]
            keys = layout.by if missing == line and layout.by else layout.drawn_keys
            for config_id in missing:
                reason = "value" if config_id in in_table else lacks_for_row
                if not self._n_solved[config_id]:
                    reason = "solved trial"
                names.setdefault(reason, []).append(layout.describe(config_id, keys) or "the point")
        return " ".join(f"Not shown, having no {why}: {listed(own)}." for why, own in names.items())

    def _omitted_trials(self, rows: list[Row]) -> str:
        """A sentence that says which trials the rows use, unless they use all that were run."""
        used = [
            (row["n_used"], self._n_trials[row["config_id"]]) for row in rows if "n_used" in row
        ]
        shares_pct = [100 * n_used // n_run for n_used, n_run in used if n_used]
        if min(shares_pct, default=100) == 100:
            return ""
        shares = " to ".join(f"{share}%" for share in sorted({min(shares_pct), max(shares_pct)}))
        # The figure `comparison` has differences too, but its `n_used` is that of the means.
        is_differences = "n_lower" in rows[0] and "n_pairs" not in rows[0]
        sides = "both sides" if is_differences else "all methods"
        bounded = " and that have a bound" if "gap_pct" in rows[0] else ""
        return f"Over the trials that {sides} solved{bounded} ({shares} of those run)."

    def _of_rows(self, rows: list[Row], metrics: Collection[str]) -> Iterator[Caveat]:
        """The caveats of the rows' points, of their references and of their bounds."""
        sources = {row["config_id"]: _sources(row) for row in rows}
        points = list(dict.fromkeys(point for own in sources.values() for point in own))
        # Where a proof ran out of time, the caveat of its bounds says so.
        said = {
            row["config_id"]
            for row in rows
            if row.get("n_bound_time_limit") == self._n_time_limit[row["config_id"]]
            if self._n_bounds[row["config_id"]]
        }
        caveats = [*self._of_time_limits(points, said), *self._of_points(points, metrics)]
        for caveat in caveats:
            affected = (c for c, own in sources.items() if not caveat.points.isdisjoint(own))
            yield caveat._replace(points=frozenset(affected))
        yield from self._of_bounds(rows)

    def _of_bounds(self, rows: list[Row]) -> Iterator[Caveat]:
        for column, text in _DOUBTS.items():
            if affected_rows := [row for row in rows if row.get(column)]:
                # The methods of a problem share its bounds, so each problem counts once.
                once = {self._problem_of[row["config_id"]]: row for row in rows}.values()
                n_doubtful = sum(row[column] for row in once)
                n_used = sum(row["n_used"] for row in once)
                points = frozenset(row["config_id"] for row in affected_rows)
                yield Caveat(text.format(_share(n_doubtful, n_used)), points)

    def _of_points(self, points: list[str], metrics: Collection[str]) -> Iterator[Caveat]:
        """The caveats of the points' own results, but for time limits."""
        yield from self._of_local_solver(points)
        if not _METRICS_OF_EFFORT.isdisjoint(metrics):
            yield from self._of_stated_effort(points)
        for metric in metrics:
            if metric in METRICS:
                yield from self._of_lacking_values(points, metric)
        yield from self._of_pooling(points)
        yield from self._of_warnings(points)

    def _of_time_limits(self, points: list[str], already_said: set[str]) -> Iterator[Caveat]:
        cut = [c for c in points if self._n_time_limit[c]]
        if not already_said.issuperset(cut):
            search_of = {c: self._layout.name_of(c, "matching") for c in points}
            searches = dict.fromkeys(search_of[c] for c in cut)
            n_cut = sum(self._n_time_limit[c] for c in cut)
            n_run = sum(self._n_trials[c] for c in points if search_of[c] in searches)
            text = f"A time limit stopped {listed(searches)} in {_share(n_cut, n_run)}."
            yield Caveat(text, frozenset(cut))

    def _of_local_solver(self, points: list[str]) -> Iterator[Caveat]:
        layout = self._layout
        if local := [c for c in points if _is_local(layout.configs[c]["solver"])]:
            # Where another solver has the same scheme, the solver's name tells the lines apart.
            others = {layout.name_of(c, "baseline") for c in set(points).difference(local)}
            schemes = [layout.name_of(c, "baseline") for c in local]
            if not others:
                text = f"The allocations come from a local method (solver={_LOCAL_SOLVER})"
            elif others.isdisjoint(schemes):
                text = f"A local method (solver={_LOCAL_SOLVER}) allocates for {listed(schemes)}"
            else:
                text = f"{layout.name_of(local[0], 'solver')} is a local method"
            yield Caveat(f"{text}. It proves no bound and no infeasibility.", frozenset(local))

    def _of_stated_effort(self, points: list[str]) -> Iterator[Caveat]:
        layout = self._layout
        if scored := [c for c in points if layout.configs[c]["matching"].get("scored")]:
            names = listed(layout.name_of(c, "matching") for c in scored)
            text = f"Times and counts of {names} are as stated, not measured here."
            yield Caveat(text, frozenset(scored))

    def _of_lacking_values(self, points: list[str], metric: str) -> Iterator[Caveat]:
        """A release that did not store a metric leaves it out of a point's earlier trials."""
        n_lacking = self._n_lacking[metric]
        if partly := [c for c in points if 0 < n_lacking[c] < self._n_solved[c]]:
            name = in_a_sentence(self._layout.quantity(metric).name)
            n = sum(n_lacking[c] for c in partly)
            text = f"No value of {name} is stored for {n:,} of the solved trials."
            yield Caveat(text, frozenset(partly))

    def _of_pooling(self, points: list[str]) -> Iterator[Caveat]:
        layout = self._layout
        if pooled := [c for c in points if len(layout.stored_ids_of(c)) > 1]:
            counts = sorted({len(layout.stored_ids_of(c)) for c in pooled})
            text = f"The trials of {' or '.join(map(str, counts))} seeds are pooled."
            if any(layout.configs[c]["scenario"]["name"] == "file" for c in pooled):
                text += " They repeat a file's instances, so those intervals are too narrow."
            yield Caveat(text, frozenset(pooled))

    def _of_warnings(self, points: list[str]) -> Iterator[Caveat]:
        """Those about the inputs come first, and then the trials' most frequent."""
        n_trials: dict[str, dict[str, int]] = {}  # For each text, at each point that has it.
        for point in points:
            for text, n in self._warnings.counted(self._layout.stored_ids_of(point)).items():
                n_trials.setdefault(text, {})[point] = n
        totals = {text: sum(own.values()) for text, own in n_trials.items()}
        texts = sorted(totals, key=lambda text: (totals[text] > 0, -totals[text]))
        for text in texts[:_MAX_WARNINGS]:
            where = f" in {counted(totals[text], 'trial')}" if totals[text] else ""
            sentence = f"Warning{where}: {text.removesuffix('.')}."
            yield Caveat(sentence, frozenset(n_trials[text]), is_warning=True)
        if rest := texts[_MAX_WARNINGS:]:
            affected = frozenset(point for text in rest for point in n_trials[text])
            yield Caveat(f"And {counted(len(rest), 'more warning')}.", affected, is_warning=True)


def _one_row_for_each_point(table: pd.DataFrame) -> list[Row]:
    return list(table.dropna(subset="config_id").drop_duplicates("config_id").to_dict("records"))


def _sources(row: Row) -> list[str]:
    """The points from whose trials a row was computed."""
    return [row[name] for name in ("config_id", "reference_id") if isinstance(row.get(name), str)]


def _is_local(solver: dict[str, Any]) -> bool:
    return solver["name"] == _LOCAL_SOLVER and is_built_in(solver)


def _share(n: int, n_trials: int) -> str:
    if n == n_trials:
        return "the trial" if n == 1 else f"all {n:,} trials"
    return f"{n:,} of {n_trials:,} trials"

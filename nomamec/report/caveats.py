"""What qualifies a number. Every figure, table and CSV file takes its caveats from here."""

import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nomamec.report.bounds import OPEN_GAP
from nomamec.report.comparisons import is_solved, rows_by_point, values_of
from nomamec.report.labels import METRICS, in_a_sentence, listed
from nomamec.report.layout import Layout, is_built_in

_EFFORT = {"wall_s", "n_candidates", "n_solves", "n_fallbacks"}
_LOCAL_SOLVER = "nlp"
_MAX_WARNINGS = 3
_WARNING_IN_MESSAGE = re.compile(r"(?:^|; )warning: ([^;]+)")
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
    depends on the bounds. `warnings` holds what the sweep warned of, for each point.
    """

    def __init__(
        self,
        trials: pd.DataFrame,
        layout: Layout,
        warnings: Mapping[str, Sequence[str]] | None = None,
    ) -> None:
        self._layout, self._warnings = layout, warnings or {}
        points = rows_by_point(trials, ~trials.duplicated(["config_id", "trial"]).to_numpy())

        def count(marks: np.ndarray) -> dict[str, int]:
            return {c: int(marks[points[c]].sum()) if c in points else 0 for c in layout.settings}

        solved = is_solved(trials)
        self._n_trials = count(np.ones(len(trials), bool))
        self._n_solved = count(solved)
        self._n_time_limit = count(values_of(trials, "hit_time_limit") == 1)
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
        lacks = {"gap_pct": "bound", "difference_pct": "reference"}.get(column, "value")
        names: dict[str, list[str]] = {}
        for line in layout.groups(layout.by, points):
            missing = [config_id for config_id in line if config_id not in shown]
            keys = layout.by if missing == line and layout.by else layout.drawn_keys
            for config_id in missing:
                reason = lacks if self._n_solved[config_id] else "solved trial"
                names.setdefault(reason, []).append(layout.describe(config_id, keys) or "the point")
        return " ".join(f"Not shown, having no {why}: {listed(own)}." for why, own in names.items())

    def _omitted_trials(self, rows: list[Row]) -> str:
        used = [
            (row["n_used"], self._n_trials[row["config_id"]]) for row in rows if "n_used" in row
        ]
        shares_pct = [100 * n_used // n_run for n_used, n_run in used if n_used]
        if min(shares_pct, default=100) == 100:
            return ""
        shares = " to ".join(f"{share}%" for share in sorted({min(shares_pct), max(shares_pct)}))
        sides = "both sides" if "n_lower" in rows[0] and "n_pairs" not in rows[0] else "all methods"
        bounded = " and that have a bound" * ("gap_pct" in rows[0])
        return f"Over the trials that {sides} solved{bounded} ({shares} of those run)."

    def _of_rows(self, rows: list[Row], metrics: Collection[str]) -> Iterator[Caveat]:
        sources = {row["config_id"]: _sources(row) for row in rows}
        points = list(dict.fromkeys(point for own in sources.values() for point in own))
        for caveat in self._of_points(points, metrics):
            affected = (c for c, own in sources.items() if not caveat.points.isdisjoint(own))
            yield caveat._replace(points=frozenset(affected))
        yield from self._of_bounds(rows)

    def _of_bounds(self, rows: list[Row]) -> Iterator[Caveat]:
        for column, text in _DOUBTS.items():
            if affected_rows := [row for row in rows if row.get(column)]:
                # The methods of a problem share its bounds, so each problem counts once.
                once = {self._problem_of[row["config_id"]]: row for row in rows}.values()
                counts = _share(
                    sum(row[column] for row in once), sum(row["n_used"] for row in once)
                )
                yield Caveat(text.format(counts), frozenset(r["config_id"] for r in affected_rows))

    def _of_points(self, points: list[str], metrics: Collection[str]) -> Iterator[Caveat]:
        """The caveats of the points' own results."""
        layout, configs = self._layout, self._layout.configs

        def names(group: str, among: list[str]) -> str:
            return listed([layout.name_of(config_id, group) for config_id in among])

        if cut := [c for c in points if self._n_time_limit[c]]:
            searches = {layout.name_of(c, "matching") for c in cut}
            n_run = sum(
                self._n_trials[c] for c in points if layout.name_of(c, "matching") in searches
            )
            counts = _share(sum(self._n_time_limit[c] for c in cut), n_run)
            text = f"A time limit stopped {names('matching', cut)} in {counts}."
            yield Caveat(text, frozenset(cut))
        if local := [c for c in points if _is_local(configs[c]["solver"])]:
            text = f"A local method (solver={_LOCAL_SOLVER}) made the allocations"
            text += f" of {names('baseline', local)}" if len(local) < len(points) else ""
            text += ". It proves no bound and no infeasibility."
            yield Caveat(text, frozenset(local))
        scored = [c for c in points if configs[c]["matching"].get("scored")]
        if scored and not _EFFORT.isdisjoint(metrics):
            text = (
                f"Times and counts of {names('matching', scored)} are as stated, not measured here."
            )
            yield Caveat(text, frozenset(scored))
        for metric in filter(METRICS.__contains__, metrics):
            n_lacking = self._n_lacking[metric]
            if partly := [c for c in points if 0 < n_lacking[c] < self._n_solved[c]]:
                name, n = layout.quantity(metric).name, sum(n_lacking[c] for c in partly)
                text = (
                    f"No value of {in_a_sentence(name)} is stored for {n:,} of the solved trials."
                )
                yield Caveat(text, frozenset(partly))
        if pooled := [c for c in points if len(layout.pooled.get(c, ())) > 1]:
            counts = " or ".join(map(str, sorted({len(layout.pooled[c]) for c in pooled})))
            text = f"The trials of {counts} seeds are pooled."
            if any(configs[c]["scenario"]["name"] == "file" for c in pooled):
                text += (
                    " They repeat a file's instances, so the intervals are too narrow for those."
                )
            yield Caveat(text, frozenset(pooled))
        yield from self._of_warnings(points)

    def _of_warnings(self, points: list[str]) -> Iterator[Caveat]:
        warned: dict[str, set[str]] = {}
        for config_id in points:
            stored = self._layout.pooled.get(config_id, {0: config_id}).values()
            for text in (text for c in stored for text in self._warnings.get(c, ())):
                warned.setdefault(text, set()).add(config_id)
        for text in list(warned)[:_MAX_WARNINGS]:
            yield Caveat(
                f"Warning: {text.removesuffix('.')}.", frozenset(warned.pop(text)), is_warning=True
            )
        if warned:
            text = f"The report's page has further warnings: {len(warned):,}."
            yield Caveat(text, frozenset().union(*warned.values()), is_warning=True)


def warnings_in(rows: pd.DataFrame) -> dict[str, list[str]]:
    """For each point, the warnings that a solver or a search left in its rows' `message`."""
    found: dict[str, dict[str, None]] = {}
    for config_id, message in rows[["config_id", "message"]].dropna().drop_duplicates().to_numpy():
        for text in _WARNING_IN_MESSAGE.findall(message):
            found.setdefault(config_id, {})[text] = None
    return {config_id: list(texts) for config_id, texts in found.items()}


def _one_row_for_each_point(table: pd.DataFrame) -> list[Row]:
    return list(table.dropna(subset="config_id").drop_duplicates("config_id").to_dict("records"))


def _sources(row: Row) -> list[str]:
    """The points from whose trials a row was computed."""
    return [row[name] for name in ("config_id", "reference_id") if isinstance(row.get(name), str)]


def _is_local(solver: dict[str, Any]) -> bool:
    return solver["name"] == _LOCAL_SOLVER and is_built_in(solver)


def _share(n: int, n_trials: int) -> str:
    return f"{n:,} of {n_trials:,} trial{'s' * (n_trials != 1)}"

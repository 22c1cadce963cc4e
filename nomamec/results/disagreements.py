"""Finding the trials for which two runs hold different results."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa

from nomamec.results.manifest import Entries
from nomamec.results.schema import FIGURES

_RELATIVE_TOLERANCE = 1e-6  # Another processor or library version may cause this much.
_MAX_NAMED = 5


class Disagreements:
    """Compares each repeated trial with the first of its rows that was seen.

    runs_concerned: the runs that hold a row that disagrees.
    points_concerned: the `config_id`s of those rows.
    """

    def __init__(self, runs: Sequence[Path], entries: Entries, n_repeated: int) -> None:
        self.runs_concerned: set[Path] = set()
        self.points_concerned: set[str] = set()
        self._runs, self._entries = runs, entries
        self._first_run = np.full(n_repeated, -1, np.int32)
        self._first_figures = np.zeros((n_repeated, len(FIGURES)))
        self._disagrees = np.zeros(n_repeated, bool)
        self._named: list[str] = []

    def compare(self, run: int, rows: pa.Table, places: np.ndarray) -> None:
        """Take rows of `runs[run]`, whose numbers among the repeated trials are `places`."""
        figures = np.column_stack([rows[name].to_numpy() for name in FIGURES])
        is_first = self._first_run[places] < 0
        self._first_run[places[is_first]] = run
        self._first_figures[places[is_first]] = figures[is_first]
        first = self._first_figures[places]
        differs = ~np.isclose(figures, first, rtol=_RELATIVE_TOLERANCE, atol=0, equal_nan=True)
        found = np.flatnonzero(differs.any(axis=1))
        if found.size:
            found = found[
                ~self._are_equally_optimal(rows.take(found), figures[found], first[found])
            ]
        if found.size:
            others = np.unique(self._first_run[places[found]])
            self.runs_concerned.update(self._runs[number] for number in (run, *others))
            self.points_concerned.update(rows["config_id"].take(found).to_pylist())
        for row in found[~self._disagrees[places[found]]][: _MAX_NAMED - len(self._named)]:
            column = differs[row].argmax()
            config_id, trial = (rows[name][row].as_py() for name in ("config_id", "trial"))
            self._named.append(
                f"trial {trial} of {config_id} has {FIGURES[column]} {_text(first[row, column])} "
                f"in {self._runs[self._first_run[places[row]]]} "
                f"and {_text(figures[row, column])} in {self._runs[run]}"
            )
        self._disagrees[places[found]] = True

    def sentences(self) -> list[str]:
        """A warning that names the first few, or nothing."""
        if not (count := int(self._disagrees.sum())):
            return []
        more = f"; and {count - len(self._named):,} more" if count > len(self._named) else ""
        return [
            f"The runs disagree on {count:,} {'trial' if count == 1 else 'trials'}: "
            f"{'; '.join(self._named)}{more}. Each counts once, as in the first run that solved "
            "it. Look for a method that draws its own random numbers or reads something that "
            "its settings do not name, and compare the package versions in the manifests."
        ]

    def _are_equally_optimal(self, rows: pa.Table, *both: np.ndarray) -> np.ndarray:
        """`matching=optimal` promises only its gap, and releases may differ within it."""
        coded = rows["config_id"].combine_chunks()
        points = (self._entries.get(config_id) for config_id in coded.dictionary.to_pylist())
        gaps, columns = np.array(list(map(_gap_and_objective, points)))[coded.indices.to_numpy()].T
        one, other = (figures[np.arange(len(rows)), columns.astype(int)] for figures in both)
        return np.abs(one - other) <= gaps * np.maximum(one, other)


def _gap_and_objective(entry: dict[str, Any] | None) -> tuple[float, int]:
    """A point's relative gap, or NaN if it has none, and its objective's place in `FIGURES`."""
    if entry is None or (search := entry["config"]["matching"])["name"] != "optimal":
        return np.nan, 0
    objective = "sum_edt" if entry["config"]["objective"] == "sum" else "medt"
    return search.get("gap", np.nan), FIGURES.index(objective)


def _text(figure: float) -> str:
    return "null" if np.isnan(figure) else f"{figure:.9g}"

"""The lower bound of each trial, how far it can be trusted, and the methods' gaps to it."""

import math

import numpy as np
import pandas as pd

from nomamec.report.comparisons import (
    TIE_TOLERANCE,
    in_common_trials,
    interval,
    interval_columns,
    pair_numbers,
    rows_by_point,
    values_of,
)
from nomamec.report.labels import OWN_OBJECTIVE
from nomamec.report.layout import Layout

OPEN_GAP = 1e-3
"""A bound that is further than this below the best known result does not prove the optimum."""
DOUBTS = ("bound_time_limit", "bound_open", "bound_refuted")
"""Why a bound may lie below the optimum: its proof ran out of time, it stopped short for another
reason, or a higher bound was left out as false. A table of gaps counts each, as `n_` + the name."""


def with_best_bounds(trials: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """Add to each row `best_bound`, the best of its instance, scheme and objective, and `DOUBTS`.

    Rows that have these columns keep them, so a bound outlives the removal of the row that has it.
    """
    if "best_bound" in trials:
        return trials
    problems = _problem_numbers(trials, layout)
    best_result = _best_results(trials, problems)
    claimed = values_of(trials, "lower_bound")
    is_false = claimed > best_result * (1 + TIE_TOLERANCE)
    valid = np.where((claimed > 0) & (claimed < math.inf) & ~is_false, claimed, np.nan)
    best = pd.Series(valid).groupby(problems).transform("max").to_numpy()

    def in_any_row(marks: np.ndarray) -> np.ndarray:
        return np.bincount(problems, marks)[problems] > 0

    # A bound from a finished search can be as good as the best, and then time was no limit.
    was_cut = values_of(trials, "hit_time_limit") == 1
    is_finished = in_any_row(~was_cut & (valid >= best * (1 - TIE_TOLERANCE)))
    return trials.assign(
        best_bound=best,
        bound_time_limit=~is_finished & ~np.isnan(best),
        bound_open=is_finished & (best_result > best * (1 + OPEN_GAP)),
        bound_refuted=in_any_row(is_false),
    )


def false_bounds(trials: pd.DataFrame, layout: Layout) -> pd.Series:
    """The rows whose bound an audited result of the same problem refutes, as a plug-in's can be."""
    best_result = _best_results(trials, _problem_numbers(trials, layout))
    return trials["lower_bound"] > best_result * (1 + TIE_TOLERANCE)


def _best_results(trials: pd.DataFrame, problems: np.ndarray) -> np.ndarray:
    return pd.Series(values_of(trials, OWN_OBJECTIVE)).groupby(problems).transform("min").to_numpy()


def _problem_numbers(trials: pd.DataFrame, layout: Layout) -> np.ndarray:
    """For each row, a number that it shares with the rows of the same optimisation problem."""
    points = layout.numbers_of(trials["config_id"], layout.problem_keys)
    return pair_numbers(points, trials["trial"])


def gap_table(trials: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """How far each method's objective is above the bound, over the common trials that have one.

    `wall_s` is the method's time on the same trials.
    """
    trials = with_best_bounds(trials, layout)
    bounds = trials["best_bound"].to_numpy()
    gaps_pct = 100 * (values_of(trials, OWN_OBJECTIVE) / bounds - 1)
    times_s = values_of(trials, "wall_s")
    doubts = {f"n_{name}": trials[name].to_numpy() for name in DOUBTS}
    used = in_common_trials(trials, layout, ~np.isnan(bounds), per_objective=True)
    rows = [
        {"config_id": config_id, "n_used": len(own), "max_gap_pct": gaps_pct[own].max()}
        | interval("gap_pct", gaps_pct[own])
        | interval("wall_s", times_s[own])
        | {name: marks[own].sum() for name, marks in doubts.items()}
        for config_id, own in rows_by_point(trials, used).items()
    ]
    figures = [*interval_columns("gap_pct"), "max_gap_pct", *interval_columns("wall_s")]
    return layout.table(rows, ["n_used", *figures, *doubts])

"""The numbers behind the figures that are drawn from the `trials` table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nomamec.model.errors import InputError
from nomamec.report.labels import METRICS, OWN_OBJECTIVE
from nomamec.report.layout import Layout, family_of, is_method
from nomamec.results.statistics import mean_interval

# Two results closer than this are a tie: IPCA is no more accurate.
TIE_TOLERANCE = 1e-4
_MAX_QUANTILES = 500
_PAPERS_METHOD = {"noma_helper", "fs_urhsm", "ipca", "max"}
_TRIAL = ["config_id", "trial"]
_COUNTS = ("n_trials", "n_infeasible", "n_failed", "n_time_limit", "unsolved_pct", "n_used")


def interval_columns(name: str) -> list[str]:
    return [name, f"{name}_low", f"{name}_high"]


def interval(name: str, values: ArrayLike) -> dict[str, float]:
    """The mean of the values and its 95% limits, under `interval_columns(name)`."""
    found = mean_interval(values)
    return dict(zip(interval_columns(name), (found.mean, found.low, found.high), strict=True))


def each_point(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for config_id, group in rows.groupby("config_id", observed=True, sort=False):
        yield str(config_id), group


def check_metric(metric: str) -> None:
    if metric not in METRICS:
        raise InputError(f"the metric {metric} is unknown; choose one of {', '.join(METRICS)}")


def values_of(trials: pd.DataFrame, metric: str) -> np.ndarray:
    """A metric's value in each row, or NaN."""
    if metric == OWN_OBJECTIVE:
        return np.where(trials["objective"] == "max", trials["medt"], trials["sum_edt"])
    if metric not in trials:  # A released run, read without nomamec.load.
        return np.full(len(trials), np.nan)
    return trials[metric].to_numpy(dtype=float, na_value=np.nan)


def in_common_trials(
    trials: pd.DataFrame, layout: Layout, among: Any = True, per_objective: bool = False
) -> np.ndarray:
    """Mark the rows of the trials that every method with the same instances solved.

    A method that solved none of them takes no part, or it would empty the others' means.
    `among` marks the rows that may be used. With `per_objective`, each objective has its own.
    """
    is_used = is_solved(trials) & among
    solved = trials.loc[is_used, _TRIAL]
    apart = ["objective"] if per_objective and "objective" in layout.keys else []
    instances = layout.numbers_of(solved["config_id"], [*layout.instance_keys, *apart])
    n_methods = np.bincount(instances[~solved["config_id"].duplicated()])
    instance_of_row = pair_numbers(instances, solved["trial"])
    is_used[is_used] = np.bincount(instance_of_row)[instance_of_row] == n_methods[instances]
    return is_used


def is_solved(trials: pd.DataFrame) -> np.ndarray:
    return ((trials["status"] == "ok") & ~trials.duplicated(_TRIAL)).to_numpy()


def pair_numbers(groups: np.ndarray, trials: pd.Series) -> np.ndarray:
    """A number for each distinct pair of a group and a trial."""
    codes, distinct = pd.factorize(trials)
    return pd.factorize(groups * len(distinct) + codes)[0]


def rows_by_point(trials: pd.DataFrame, wanted: np.ndarray) -> dict[str, np.ndarray]:
    """The positions of each point's wanted rows. A copy of a million rows would be large."""
    places: dict = trials.groupby("config_id", observed=True, sort=False).indices
    return {str(c): rows[wanted[rows]] for c, rows in places.items() if wanted[rows].any()}


def mean_table(trials: pd.DataFrame, layout: Layout, metrics: Sequence[str]) -> pd.DataFrame:
    """For each point: its counts, and each metric's mean over the common trials.

    `<metric>_own` is the mean over all the trials that the point itself solved.
    """
    rows: dict[str, dict[str, Any]] = {
        c: dict.fromkeys(_COUNTS, 0) | {"config_id": c, "unsolved_pct": math.nan}
        for c in layout.settings
    }
    points = rows_by_point(trials, ~trials.duplicated(_TRIAL).to_numpy())
    solved = is_solved(trials)
    common = in_common_trials(trials, layout, per_objective=OWN_OBJECTIVE in metrics)
    counted = {
        "n_infeasible": (trials["status"] == "infeasible").to_numpy(),
        "n_failed": (trials["status"] == "failed").to_numpy(),
        "n_time_limit": trials["hit_time_limit"].to_numpy(bool),
        "n_used": common,
    }
    for config_id, own in points.items():
        rows[config_id] |= {name: marks[own].sum() for name, marks in counted.items()}
        rows[config_id] |= {"n_trials": len(own), "unsolved_pct": 100 * (~solved[own]).mean()}
    for metric in metrics:
        values = values_of(trials, metric)
        for config_id, own in points.items():
            rows[config_id] |= interval(metric, values[own[common[own]]])
            rows[config_id][f"{metric}_own"] = mean_interval(values[own[solved[own]]]).mean
    figures = [column for m in metrics for column in (*interval_columns(m), f"{m}_own")]
    return layout.table(rows.values(), [*_COUNTS, *figures])


def distribution_table(trials: pd.DataFrame, layout: Layout, metric: str) -> pd.DataFrame:
    """The empirical distribution over the common trials, thinned to 500 steps for each point."""
    rows, column = [], values_of(trials, metric)
    used = in_common_trials(trials, layout, per_objective=metric == OWN_OBJECTIVE)
    used &= ~np.isnan(column)
    for config_id, own in rows_by_point(trials, used).items():
        values = np.sort(column[own])
        n = len(values)
        for rank in np.linspace(0, n - 1, min(n, _MAX_QUANTILES)).round().astype(int):
            step = {metric: values[rank], "trials_pct": 100 * (rank + 1) / n}
            rows.append({"config_id": config_id, "n_used": n} | step)
    return layout.table(rows, ["n_used", metric, "trials_pct"])


def default_reference(layout: Layout, metric: str | None = None) -> dict[str, Any]:
    """The method nearest to the paper's, or else the first line, or else the first point.

    Where a scheme's parameters run along x or over panels, each value has its own reference.
    """
    free = _comparable(layout.drawn_keys, metric)
    methods = [key for key in free if is_method(key)]
    if any(key.startswith("baseline.") and key not in layout.by for key in methods):
        methods = [key for key in methods if key in layout.by or family_of(key) != "baseline"]
    keys = methods or _comparable(layout.by, metric) or _comparable(layout.x_keys, metric) or free

    def likeness(values: dict[str, Any]) -> int:
        return len(_PAPERS_METHOD & set(values.values()))

    nearest = max(layout.settings.values(), key=likeness)
    return {key: nearest[key] for key in keys}


def _comparable(keys: Sequence[str], metric: str | None) -> list[str]:
    """The keys across which this metric can be compared: a maximum is never set against a sum."""
    return [key for key in keys if key != "objective" or metric != OWN_OBJECTIVE]


def _reference_keys(layout: Layout, reference: Mapping[str, Any], metric: str) -> list[str]:
    """The keys in which a point may differ from its reference: those named, and those implied.

    `matching=optimal` implies `solver=exact` if every such point has that solver.
    """
    named = [layout.key_named(name) for name in reference]
    chosen = layout.points_with(reference)

    def is_implied(key: str) -> bool:
        alike = [name for name in named if is_method(name) == is_method(key)]
        if not alike or len(layout.groups([key], chosen)) > 1:
            return False
        return is_method(key) or family_of(key) in alike or layout.determines(alike, key)

    return [key for key in _comparable(layout.keys, metric) if key in named or is_implied(key)]


def describe_reference(layout: Layout, reference: Mapping[str, Any], metric: str) -> str:
    keys = _reference_keys(layout, reference, metric)
    return layout.describe(layout.points_with(reference)[0], keys)


def difference_table(
    trials: pd.DataFrame, layout: Layout, metric: str, reference: Mapping[str, Any]
) -> pd.DataFrame:
    """Each point less its reference, trial by trial, over the trials that both solved.

    `difference_pct` is the mean difference over the reference's mean. Its interval allows for
    the error of both (the delta method).
    """
    differing = _reference_keys(layout, reference, metric)
    shared = [key for key in layout.drawn_keys if key not in differing]
    partners = {layout.values(c, shared): c for c in layout.points_with(reference)}
    column, numbers = values_of(trials, metric), trials["trial"].to_numpy()
    values = {
        config_id: pd.Series(column[own], numbers[own])
        for config_id, own in rows_by_point(trials, is_solved(trials) & ~np.isnan(column)).items()
    }
    rows, nothing = [], pd.Series(dtype=float)
    for config_id in layout.settings:
        partner = partners.get(layout.values(config_id, shared))
        if partner is not None and partner != config_id:
            own, base = values.get(config_id, nothing).align(values.get(partner, nothing), "inner")
            row = {"config_id": config_id, "reference_id": partner}
            rows.append(row | _paired(own.to_numpy(), base.to_numpy()))
    counts = ["reference_id", "n_used", "n_lower", "n_higher"]
    figures = [*interval_columns("difference"), *interval_columns("difference_pct")]
    return layout.table(rows, counts + figures)


def _paired(own: np.ndarray, base: np.ndarray) -> dict[str, Any]:
    difference = own - base
    row = interval("difference", difference) | {
        "n_used": len(own),
        "n_lower": (difference < -TIE_TOLERANCE * base).sum(),
        "n_higher": (difference > TIE_TOLERANCE * base).sum(),
    }
    if base.any():
        ratio = difference.mean() / base.mean()
        row |= interval("difference_pct", 100 * (ratio + (difference - ratio * base) / base.mean()))
    return row

"""The numbers behind the figures that are drawn from the `trials` table."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from nomamec.model.errors import InputError
from nomamec.report.labels import METRICS
from nomamec.report.layout import Layout, family_of, is_method
from nomamec.results.statistics import mean_interval

# Two results closer than this are a tie: IPCA is no more accurate.
TIE = 1e-4
_MAX_QUANTILES = 500
_PAPERS_METHOD = {"noma_helper", "fs_urhsm", "ipca", "max"}
_COMPARED = ["config_id", "trial", "objective", "lower_bound", *METRICS]
_COUNTS = ("n_trials", "n_infeasible", "n_failed", "n_time_limit", "unsolved_pct", "n_used")


def interval_columns(name: str) -> list[str]:
    return [name, f"{name}_low", f"{name}_high"]


def interval(name: str, values: ArrayLike) -> dict[str, float]:
    found = mean_interval(values)
    return dict(zip(interval_columns(name), (found.mean, found.low, found.high), strict=True))


def each_point(rows: pd.DataFrame) -> Iterator[tuple[str, pd.DataFrame]]:
    for config_id, group in rows.groupby("config_id", observed=True, sort=False):
        yield str(config_id), group


def check_metric(metric: str) -> None:
    if metric not in METRICS:
        raise InputError(f"the metric {metric} is unknown; choose one of {', '.join(METRICS)}")


def common_trials(trials: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The rows of the trials that every method with the same instances solved.

    A method that solved none of them takes no part, or it would empty the others' means.
    """
    solved = trials.loc[trials["status"] == "ok", trials.columns.intersection(_COMPARED)]
    solved = solved.drop_duplicates(["config_id", "trial"])
    instances = solved["config_id"].map(layout.group_numbers(layout.instance_keys)).astype(int)
    n_methods = solved["config_id"].groupby(instances).transform("nunique")
    n_solved = solved["trial"].groupby([instances, solved["trial"]]).transform("size")
    return solved[n_solved == n_methods]


def mean_table(trials: pd.DataFrame, layout: Layout, metrics: Sequence[str]) -> pd.DataFrame:
    """For each point: its counts, and each metric's mean over the common trials.

    `<metric>_own` is the mean over all the trials that the point itself solved.
    """
    rows: dict[str, dict[str, Any]] = {
        c: dict.fromkeys(_COUNTS, 0) | {"config_id": c, "unsolved_pct": math.nan}
        for c in layout.settings
    }
    wanted = trials[["config_id", "trial", "status", "hit_time_limit", *metrics]]
    for config_id, group in each_point(wanted.drop_duplicates(["config_id", "trial"])):
        status = group["status"]
        solved = (status == "ok").to_numpy()
        rows[config_id] |= {
            "n_trials": len(group),
            "n_infeasible": (status == "infeasible").sum(),
            "n_failed": (status == "failed").sum(),
            "n_time_limit": group["hit_time_limit"].sum(),
            "unsolved_pct": 100 * (~solved).mean(),
        } | {f"{m}_own": mean_interval(group[m].to_numpy()[solved]).mean for m in metrics}
    for config_id, group in each_point(common_trials(trials, layout)):
        rows[config_id]["n_used"] = len(group)
        for metric in metrics:
            rows[config_id] |= interval(metric, group[metric])
    figures = [column for m in metrics for column in (*interval_columns(m), f"{m}_own")]
    return layout.table(rows.values(), [*_COUNTS, *figures])


def distribution_table(trials: pd.DataFrame, layout: Layout, metric: str) -> pd.DataFrame:
    """The empirical distribution over the common trials, thinned to 500 steps for each point."""
    rows = []
    for config_id, group in each_point(common_trials(trials, layout)):
        values = np.sort(group[metric].to_numpy(dtype=float))
        n = len(values)
        for rank in np.linspace(0, n - 1, min(n, _MAX_QUANTILES)).round().astype(int):
            step = {metric: values[rank], "trials_pct": 100 * (rank + 1) / n}
            rows.append({"config_id": config_id, "n_used": n} | step)
    return layout.table(rows, ["n_used", metric, "trials_pct"])


def default_reference(layout: Layout) -> dict[str, Any]:
    """The method nearest to the paper's, or else the first line, or else the first point."""
    keys = [key for key in layout.keys if is_method(key)] or layout.by or layout.x_keys
    first = max(
        layout.settings.values(), key=lambda values: len(_PAPERS_METHOD & set(values.values()))
    )
    return {key: first[key] for key in keys or layout.keys}


def _reference_keys(layout: Layout, reference: Mapping[str, Any]) -> list[str]:
    """The reference's keys and those that they settle. A pair agrees in all the others."""
    named = [layout.key_named(name) for name in reference]
    chosen = layout.matching(reference)

    def is_settled(key: str) -> bool:
        alike = [name for name in named if is_method(name) == is_method(key)]
        if not alike or len(layout.groups([key], chosen)) > 1:
            return False
        return is_method(key) or family_of(key) in alike or layout.determines(alike, key)

    return [key for key in layout.keys if key in named or is_settled(key)]


def describe_reference(layout: Layout, reference: Mapping[str, Any]) -> str:
    return layout.describe(layout.matching(reference)[0], _reference_keys(layout, reference))


def difference_table(
    trials: pd.DataFrame, layout: Layout, metric: str, reference: Mapping[str, Any]
) -> pd.DataFrame:
    """Each point less its reference, trial by trial, over the trials that both solved.

    `difference_pct` is the mean difference over the reference's mean. Its interval allows for
    the error of both (the delta method).
    """
    settled = _reference_keys(layout, reference)
    shared = [key for key in layout.keys if key not in settled]
    partners = {layout.values(c, shared): c for c in layout.matching(reference)}
    solved = trials.loc[trials["status"] == "ok", ["config_id", "trial", metric]]
    values = {
        config_id: group.set_index("trial")[metric].astype(float)
        for config_id, group in each_point(solved.drop_duplicates(["config_id", "trial"]))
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
        "n_lower": (difference < -TIE * base).sum(),
        "n_higher": (difference > TIE * base).sum(),
    }
    if base.any():
        ratio = difference.mean() / base.mean()
        row |= interval("difference_pct", 100 * (ratio + (difference - ratio * base) / base.mean()))
    return row


def best_bounds(trials: pd.DataFrame, layout: Layout) -> pd.Series:
    """For each row, the best bound proven for its instance, scheme and objective."""
    bounds = trials["lower_bound"]
    bounds = bounds.where(bounds.between(0, math.inf, "neither") & ~false_bounds(trials, layout))
    return bounds.groupby(_problems(trials, layout)).transform("max")


def false_bounds(trials: pd.DataFrame, layout: Layout) -> pd.Series:
    """The rows whose bound an audited result of the same problem refutes, as a plug-in's can be."""
    reached = trials["medt"].where(trials["objective"] == "max", trials["sum_edt"])
    least = reached.groupby(_problems(trials, layout)).transform("min")
    return trials["lower_bound"] > least * (1 + TIE)


def _problems(trials: pd.DataFrame, layout: Layout) -> list[np.ndarray]:
    keys = [key for key in layout.keys if family_of(key) not in ("solver", "matching")]
    points = trials["config_id"].map(layout.group_numbers(keys)).to_numpy(dtype=int)
    return [points, trials["trial"].to_numpy()]


def gap_table(trials: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """How far each method's objective is above the bound, over the common trials that have one."""
    bounded = trials.assign(lower_bound=best_bounds(trials, layout).to_numpy())
    bounded = bounded[bounded["lower_bound"].notna()]
    rows = []
    for config_id, group in each_point(common_trials(bounded, layout)):
        reached = group["medt" if group["objective"].iloc[0] == "max" else "sum_edt"]
        gaps_pct = 100 * (reached / group["lower_bound"] - 1)
        row = {"config_id": config_id, "n_used": len(group), "max_gap_pct": gaps_pct.max()}
        rows.append(row | interval("gap_pct", gaps_pct))
    return layout.table(rows, ["n_used", *interval_columns("gap_pct"), "max_gap_pct"])

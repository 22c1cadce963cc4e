"""The numbers behind the figures that are drawn from the `ues` and `steps` tables."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nomamec.report.comparisons import each_point, in_common_trials, interval, interval_columns
from nomamec.report.layout import Layout


def convergence_table(trials: pd.DataFrame, steps: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The solver's objective on the final matching by iteration; a finished trial stands still.

    `iterations` is how many the solver made in all. `excess_pct` is how far an iterate is above
    the last one, and `stopped_pct` the share of trials that made no further iteration.
    """
    rows = []
    traces = _of_common_trials(steps[steps["stage"] == "allocation"], trials, layout)
    for config_id, group in traces:
        values = group.pivot(index="trial", columns="step", values="value")
        point = {"config_id": config_id, "n_used": len(values)}
        lengths = values.notna().sum(axis="columns")
        point |= interval("iterations", lengths)
        filled = values.ffill(axis="columns").to_numpy()
        for iteration, column in enumerate(filled.T, start=1):
            row = {
                "iteration": iteration,
                "excess_pct": 100 * (column / filled[:, -1] - 1).mean(),
                "stopped_pct": 100 * (lengths <= iteration).mean(),
            }
            rows.append(point | row | interval("value", column))
    figures = [*interval_columns("value"), "excess_pct", "stopped_pct"]
    figures += interval_columns("iterations")
    return layout.table(rows, ["n_used", "iteration", *figures])


def tradeoff_table(trials: pd.DataFrame, ues: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """A UE's mean delay and energy. The UEs of a trial are not independent, so they count once."""
    rows = []
    for config_id, group in _of_common_trials(ues, trials, layout):
        means = group.groupby("trial")[["delay_s", "energy_j"]].mean()
        row = {"config_id": config_id, "n_used": len(means)}
        rows.append(row | interval("delay_s", means.delay_s) | interval("energy_j", means.energy_j))
    figures = [*interval_columns("delay_s"), *interval_columns("energy_j")]
    return layout.table(rows, ["n_used", *figures])


def fairness_table(trials: pd.DataFrame, ues: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    """The mean EDT of the best UE of a trial (rank 1), of the second best, and so on.

    By index, UEs that are drawn alike would all have the same mean, however unfair each trial.
    """
    rows = []
    for config_id, group in _of_common_trials(ues, trials, layout):
        edts = np.sort(group.pivot(index="trial", columns="ue", values="edt").to_numpy(), axis=1)
        for rank, column in enumerate(edts.T, start=1):
            row = {"config_id": config_id, "n_used": len(edts), "rank": rank}
            rows.append(row | interval("edt", column))
    return layout.table(rows, ["n_used", "rank", *interval_columns("edt")])


def _of_common_trials(
    rows: pd.DataFrame, trials: pd.DataFrame, layout: Layout
) -> Iterator[tuple[str, pd.DataFrame]]:
    common = dict(each_point(trials.loc[in_common_trials(trials, layout), ["config_id", "trial"]]))
    for config_id, own in rows.groupby("config_id", observed=True, sort=False).indices.items():
        if config_id in common:
            group = rows.iloc[own]
            if (is_used := group["trial"].isin(common[str(config_id)]["trial"])).any():
                yield str(config_id), group[is_used]

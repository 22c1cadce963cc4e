"""The best stored solution and bound of each instance, as arrays."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from nomamec.exchange.given import NONE
from nomamec.exchange.sets import Goal
from nomamec.model.allocation import UeAllocation
from nomamec.model.audit import TOLERANCE
from nomamec.model.paths import FilePath
from nomamec.model.schemes import scheme_named
from nomamec.results.load import scan_table
from nomamec.results.schema import PARTNERS

_FIGURES = ["config_id", "trial", "medt", "sum_edt", "lower_bound"]


def label_columns(goal: Goal) -> list[str]:
    """The columns of the `ues` table that can say something under this scheme."""
    scheme = scheme_named(goal.baseline)
    return [
        name
        for name in (*PARTNERS, *UeAllocation._fields)
        if ("second_server" not in name or scheme.servers_per_ue == 2)
        and (name != "server_first" or scheme.layouts[-1].server_first)
    ]


def labels(
    run_dir: FilePath, goal: Goal, config_ids: list[str], trials: np.ndarray, n_ues: int
) -> Iterator[tuple[str, np.ndarray]]:
    """The name and array of each label, from the points with these `config_ids`.

    Where nothing is stored, a number is NaN and an index is −1.
    """
    index, points = pd.Index(trials), pd.Index(config_ids)
    chunks = scan_table(run_dir, "trials", config_ids, _FIGURES)
    rows = pd.concat([_located(chunk.to_pandas(), index, points) for chunk in chunks])
    objective = "medt" if goal.objective == "max" else "sum_edt"
    best = rows.dropna(subset=objective).sort_values([objective, "point"]).drop_duplicates("place")
    best = best.set_index("place").reindex(range(len(trials)))
    yield "best_medt", best["medt"].to_numpy(float)
    yield "best_sum_edt", best["sum_edt"].to_numpy(float)
    # A plug-in may claim a bound that another method's result refutes.
    reached = best[objective].to_numpy(float)[rows["place"]]
    bounds = rows["lower_bound"].mask(rows["lower_bound"] > reached * (1 + TOLERANCE))
    bounds = bounds.mask(bounds > reached, reached)
    yield "lower_bound", bounds.groupby(rows["place"]).max().reindex(best.index).to_numpy(float)

    winner, names = best["point"].to_numpy(float), label_columns(goal)
    arrays = {n: np.full((len(trials), n_ues), NONE if n in PARTNERS else np.nan) for n in names}
    winners = [config_ids[int(point)] for point in best["point"].dropna().unique()]
    for chunk in scan_table(run_dir, "ues", winners, ["config_id", "trial", "ue", *names]):
        ues = _located(chunk.to_pandas(), index, points)
        ues = ues[ues["point"] == winner[ues["place"]]]
        for name, array in arrays.items():
            missing = NONE if name in PARTNERS else np.nan
            array[ues["place"], ues["ue"]] = ues[name].astype(float).fillna(missing)
    for name, array in arrays.items():
        yield f"best_{name}", array


def _located(rows: pd.DataFrame, trials: pd.Index, points: pd.Index) -> pd.DataFrame:
    """The rows of these trials, with each one's index in `trials` (place) and `points` (point)."""
    rows["place"] = trials.get_indexer(pd.Index(rows["trial"]))
    rows["point"] = points.get_indexer(pd.Index(rows.pop("config_id")))
    return rows[rows["place"] >= 0]

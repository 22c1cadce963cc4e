"""The best stored solution and bound of each instance, as arrays."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from nomamec.exchange.given import NONE
from nomamec.exchange.goals import Goal
from nomamec.exchange.own_variables import option_text
from nomamec.model.allocation import UeAllocation
from nomamec.model.audit import TOLERANCE
from nomamec.model.paths import FilePath
from nomamec.model.schemes import scheme_named
from nomamec.results.load import scan_table
from nomamec.results.schema import PARTNERS, VARIABLES

_FIGURES = ["config_id", "trial", "medt", "sum_edt", "lower_bound"]
# For each type of column: the value where nothing is stored, and the type of its array.
_NOTHING: dict[type, tuple[Any, type]] = {
    int: (NONE, int),
    float: (np.nan, float),
    str: ("", object),
}


def label_columns(run_dir: FilePath, goal: Goal) -> dict[str, type]:
    """The columns of the `ues` table that can say something under this scheme, with their types.

    A choice of a user's scheme is text, unless all its stored options are numbers.
    """
    if goal.is_own:
        columns: dict[str, type] = dict.fromkeys(("helper", "server", "rb"), int)
        for chunk in scan_table(run_dir, "ues", list(goal.entries), [VARIABLES]):
            for variables in map(json.loads, chunk[VARIABLES].to_pylist()):
                for name, value in variables.items():
                    is_number = isinstance(value, int | float) and columns.get(name) is not str
                    columns[name] = float if is_number else str
        return columns
    scheme = scheme_named(goal.baseline)
    return {
        name: int if name in PARTNERS else float
        for name in (*PARTNERS, *UeAllocation._fields)
        if ("second_server" not in name or scheme.servers_per_ue == 2)
        and (name != "server_first" or scheme.layouts[-1].server_first)
    }


def labels(
    run_dir: FilePath, goal: Goal, columns: dict[str, type], trials: np.ndarray, n_ues: int
) -> Iterator[tuple[str, np.ndarray]]:
    """The name and array of each label, for the `label_columns` of the goal.

    Where nothing is stored, a number is NaN, an index is −1 and a text is empty.
    """
    config_ids = list(goal.entries)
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

    winner, shape = best["point"].to_numpy(float), (len(trials), n_ues)
    arrays = {name: np.full(shape, *_NOTHING[kind]) for name, kind in columns.items()}
    stored = [name for name in columns if name in PARTNERS or not goal.is_own]
    wanted = ["config_id", "trial", "ue", *stored, *[VARIABLES] * goal.is_own]
    winners = [config_ids[int(point)] for point in best["point"].dropna().unique()]
    for chunk in scan_table(run_dir, "ues", winners, wanted):
        ues = _located(chunk.to_pandas(), index, points)
        ues = ues[ues["point"] == winner[ues["place"]]]
        for name in stored:
            missing = _NOTHING[columns[name]][0]
            arrays[name][ues["place"], ues["ue"]] = ues[name].astype(float).fillna(missing)
        if goal.is_own:
            for place, ue, text in zip(ues["place"], ues["ue"], ues[VARIABLES], strict=True):
                for name, value in json.loads(text).items():
                    if name in columns:  # unless a running sweep has only just stored it
                        is_text = columns[name] is str
                        arrays[name][place, ue] = option_text(value) if is_text else value
    for name, array in arrays.items():
        yield f"best_{name}", array


def _located(rows: pd.DataFrame, trials: pd.Index, points: pd.Index) -> pd.DataFrame:
    """The rows of these trials, with each one's index in `trials` (place) and `points` (point)."""
    rows["place"] = trials.get_indexer(pd.Index(rows["trial"]))
    rows["point"] = points.get_indexer(pd.Index(rows.pop("config_id")))
    return rows[rows["place"] >= 0]

"""Reading one run or several into pandas, also while sweeps are writing to them."""

import json
import warnings
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.model.errors import InputError
from nomamec.results.folders import Runs, named_runs, spelt_runs
from nomamec.results.manifest import Entries, read_manifest
from nomamec.results.schema import PARTNERS, SCHEMAS, SHARED_TEXT, VARIABLES
from nomamec.results.study import Study
from nomamec.results.study import scan_table as scan_table
from nomamec.results.swept import swept_values
from nomamec.results.variables import with_variable_columns
from nomamec.results.versions import labelled_configs, remember_loaded


def load(
    run_dir: Runs,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """The `trials` table, in order of point and trial, with a typed column for each swept key.

    `run_dir` is one directory or a list of them, and a trial that several hold counts once.
    Results of an input or an algorithm that has since changed are left out, with a warning.
    `config_ids` and `columns` read only those points and those stored columns.
    """
    frame, configs = _read(run_dir, "trials", config_ids, columns)
    point = pd.Index(list(configs)).get_indexer(pd.Index(frame["config_id"]))
    for column, values in swept_values(configs.values()).items():
        if column not in SCHEMAS["trials"].names or column == "scenario_path":
            frame[column] = _typed(values).array.take(point)
    if "config" in frame:
        # A point keeps its config_id when its file moves, so its stored rows may name old paths.
        texts = np.array([json.dumps(config) for config in configs.values()], dtype=object)
        frame["config"] = pd.Series(texts[point], dtype=object)
    return frame


def swept_keys(run_dir: Runs) -> list[str]:
    """The columns of `load` that tell the points apart."""
    configs, _ = labelled_configs(_entries(named_runs(run_dir)))
    return list(swept_values(configs.values()))


def load_table(
    run_dir: Runs,
    name: str,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One table, for the current configurations or for the given ones, superseded or not.

    `ues` gets a column for each variable of a user's scheme, which `columns` may name too.
    """
    if name != "ues":
        return _read(run_dir, name, config_ids, columns)[0]
    stored = SCHEMAS[name].names
    read = None if columns is None else [*(c for c in columns if c in stored), VARIABLES]
    ues = with_variable_columns(_read(run_dir, name, config_ids, read)[0])
    if columns is None:
        return ues
    if unknown := [column for column in columns if column not in ues]:
        known = ", ".join(dict.fromkeys([*stored, *ues]))
        raise InputError(f"{name} has no column {unknown[0]}; choose from {known}")
    return ues[[column for column in ues if column in ("config_id", "trial", *columns)]]


def _read(
    runs: Runs, table: str, config_ids: Collection[str] | None, columns: Sequence[str] | None
) -> tuple[pd.DataFrame, dict[str, dict[str, Any]]]:
    """The table's rows, and the config of each point."""
    runs = named_runs(runs)
    config_ids = [config_ids] if isinstance(config_ids, str) else config_ids
    study = Study(runs, config_ids)
    rows = pa.concat_tables(study.scan(table, columns)).unify_dictionaries()
    entries = _entries(runs, config_ids)  # After the rows, so that it lists all of theirs.
    remember_loaded(entries)
    configs, cautions = labelled_configs(entries)
    point = pc.index_in(rows["config_id"], pa.array(list(configs), pa.string()))
    if point.null_count:
        cautions.append(
            f"left out {point.null_count:,} rows of {table} in {spelt_runs(runs)} that come from "
            "an earlier version of an input file or an algorithm, or that manifest.json does not "
            "list"
        )
    for text in (*cautions, *study.disagreements().sentences()):
        warnings.warn(text, stacklevel=3)
    keys = pa.table({"point": point, "trial": rows["trial"]})
    order = pc.sort_indices(keys, [("point", "ascending"), ("trial", "ascending")])
    rows = rows.take(order[: len(order) - point.null_count])
    return pd.DataFrame({c: _to_pandas(c, rows[c]) for c in rows.column_names}, copy=False), configs


def _entries(runs: Runs, ids: Collection[str] | None = None) -> Entries:
    """The current points, or the given ones."""
    entries = read_manifest(runs)["configs"]
    if ids is None:
        return {key: entry for key, entry in entries.items() if not entry["superseded"]}
    if unknown := [key for key in ids if key not in entries]:
        raise InputError(f"{spelt_runs(runs)} has no config_id {unknown[0]}; take one from a row")
    return {key: entries[key] for key in ids}


def _to_pandas(name: str, column: pa.ChunkedArray) -> pd.Series:
    if name in PARTNERS:
        return column.to_pandas(types_mapper={pa.int64(): pd.Int64Dtype()}.get)
    if name == "config":
        # The rows share one string for each point; a million copies would take a gigabyte.
        coded = column.combine_chunks()
        texts = np.array(coded.dictionary.to_pylist(), dtype=object)
        return pd.Series(texts[coded.indices.to_numpy()], dtype=object)
    return (column.cast(pa.string()) if column.type == SHARED_TEXT else column).to_pandas()


def _typed(values: list[Any]) -> pd.Series:
    kinds = {type(value) for value in values}
    nullable = {int: "Int64", bool: "boolean"}
    for kind, dtype in nullable.items():
        if kinds == {kind, type(None)}:
            return pd.Series(values, dtype=dtype)
    return pd.Series(values)

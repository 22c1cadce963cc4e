"""Reading a run directory into pandas, also while a sweep is writing to it."""

import json
import os
import time
import warnings
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.model.errors import InputError
from nomamec.model.paths import expanded
from nomamec.results.files import patiently
from nomamec.results.manifest import read_manifest
from nomamec.results.parquet import DamagedFileError, read_open_file
from nomamec.results.schema import PARTNERS, SCHEMAS, SHARED_TEXT
from nomamec.results.store import part_names, table_files
from nomamec.results.swept import swept_values

RunDir = str | os.PathLike[str]
_REMEDY = "run the sweep's command again to compute its trials anew"


def load(
    run_dir: RunDir,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """The `trials` table, in order of point and trial, with a typed column for each swept key.

    Results of an input or an algorithm that has since changed are left out, with a warning.
    `config_ids` and `columns` read only those points and those stored columns.
    """
    frame = load_table(run_dir, "trials", config_ids, columns)
    configs = _configs(run_dir, config_ids)
    point = pd.Index(list(configs)).get_indexer(pd.Index(frame["config_id"]))
    for column, values in swept_values(configs.values()).items():
        if column not in SCHEMAS["trials"].names or column == "scenario_path":
            frame[column] = _typed(values).array.take(point)
    if "config" in frame:
        # A point keeps its config_id when its file moves, so its stored rows may name old paths.
        texts = np.array([json.dumps(config) for config in configs.values()], dtype=object)
        frame["config"] = pd.Series(texts[point], dtype=object)
    return frame


def swept_keys(run_dir: RunDir) -> list[str]:
    """The columns of `load` that tell the points apart."""
    return list(swept_values(_configs(run_dir).values()))


def load_table(
    run_dir: RunDir,
    name: str,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> pd.DataFrame:
    """One table, for the current configurations or for the given ones, superseded or not."""
    config_ids = [config_ids] if isinstance(config_ids, str) else config_ids
    rows = pa.concat_tables(scan_table(run_dir, name, config_ids, columns)).unify_dictionaries()
    wanted = list(_configs(run_dir) if config_ids is None else config_ids)
    point = pc.index_in(rows["config_id"], pa.array(wanted, pa.string()))
    if point.null_count:
        warnings.warn(
            f"left out {point.null_count:,} rows of {name} in {run_dir} that come from an earlier "
            "version of an input file or an algorithm, or that manifest.json does not list",
            stacklevel=2,
        )
    keys = pa.table({"point": point, "trial": rows["trial"]})
    order = pc.sort_indices(keys, [("point", "ascending"), ("trial", "ascending")])
    rows = rows.take(order[: len(order) - point.null_count])
    return pd.DataFrame({c: _to_pandas(c, rows[c]) for c in rows.column_names}, copy=False)


def _configs(run_dir: RunDir, ids: Collection[str] | None = None) -> dict[str, dict[str, Any]]:
    """The current configurations, or the given ones."""
    entries = read_manifest(run_dir)["configs"]
    if ids is None:
        return {key: entry["config"] for key, entry in entries.items() if not entry["superseded"]}
    ids = [ids] if isinstance(ids, str) else ids
    if unknown := [key for key in ids if key not in entries]:
        raise InputError(f"{run_dir} has no config_id {unknown[0]}; take one from a row")
    return {key: entries[key]["config"] for key in ids}


def scan_table(
    run_dir: RunDir,
    table: str,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> Iterator[pa.Table]:
    """A table as it is stored, in chunks of which the first is empty. The key is always read."""
    if table not in SCHEMAS:
        raise InputError(f"there is no table {table}; choose one of {', '.join(SCHEMAS)}")
    stored = SCHEMAS[table].names
    if unknown := [column for column in columns or () if column not in stored]:
        raise InputError(f"{table} has no column {unknown[0]}; choose from {', '.join(stored)}")
    read_manifest(run_dir)  # Refuse another format before reading its files.
    read = [c for c in stored if columns is None or c in ("config_id", "trial", *columns)]
    yield SCHEMAS[table].empty_table().select(read)
    closing, files = _snapshot(expanded(run_dir), table)
    with closing:
        try:
            for file in files:
                yield from (_only(config_ids, rows) for rows in read_open_file(file, table, read))
        except DamagedFileError as error:
            raise InputError(f"{error} is damaged; {_REMEDY}") from None
        except FileNotFoundError as error:
            raise InputError(f"{error.filename} is missing; {_REMEDY}") from None


def _snapshot(run_dir: Path, table: str) -> tuple[ExitStack, Sequence[BinaryIO]]:
    """Open all files before reading any, and start again if a writer changed one meanwhile."""
    missing = ""
    for attempt in range(50):
        time.sleep(attempt / 1000)
        with ExitStack() as stack, suppress(FileNotFoundError):
            paths = table_files(run_dir, table)
            files = [stack.enter_context(_opened(path)) for path in paths]
            opened = [os.fstat(file.fileno()).st_ino for file in files]
            missing = min(set(part_names(run_dir)) - {path.name for path in paths}, default="")
            if missing or opened != [path.stat().st_ino for path in table_files(run_dir, table)]:
                continue
            return stack.pop_all(), files
    raise InputError(f"{run_dir / table / missing} is missing; {_REMEDY}")


def _opened(path: Path) -> BinaryIO:
    return patiently(lambda: path.open("rb"), wait_s=1)


def _only(config_ids: Collection[str] | None, rows: pa.Table) -> pa.Table:
    if config_ids is None:
        return rows
    return rows.filter(pc.is_in(rows["config_id"], pa.array(list(config_ids), pa.string())))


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

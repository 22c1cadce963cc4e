"""Reads an answer table into columns, whatever program saved it."""

import io
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nomamec.files.inputs import MEGABYTE, open_zip, parsing, read_bytes
from nomamec.files.instance_files.array_formats import mat_variables
from nomamec.files.tables import TitledTable, read_titled
from nomamec.files.tables.rows import title_of
from nomamec.model.allocation import UeAllocation
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Unit
from nomamec.model.paths import FilePath

MAX_BYTES = 1000 * MEGABYTE
REQUIRED = ("trial", "ue", "server", "rb")
_PER_UE = ("trial", *Unit._fields, *UeAllocation._fields)


class _ArrayTable(TitledTable):
    """A table whose columns are arrays. Its `lines` count the rows from 1."""

    def floats(self, title: str) -> FloatArray:
        cells = np.asarray(self.columns[title])
        return cells.astype(float) if cells.dtype.kind in "biuf" else super().floats(title)


def read_answers(source: FilePath | pd.DataFrame) -> TitledTable:
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    content, suffix = read_bytes(source, MAX_BYTES), Path(source).suffix.lower()
    if suffix == ".mat" or content.startswith(b"MATLAB "):
        return _of_columns(_mat_columns(mat_variables(content)))
    if suffix == ".npz":
        with parsing(".npz"), open_zip(content, MAX_BYTES), np.load(io.BytesIO(content)) as arrays:
            return _of_columns(dict(arrays))
    if suffix == ".parquet" or content.startswith(b"PAR1"):
        with parsing("Parquet"):
            return _of_frame(pd.read_parquet(io.BytesIO(content)))
    table = read_titled(content, REQUIRED)
    joined = {title.replace(" ", "_"): cells for title, cells in table.columns.items()}
    return replace(table, columns=joined) if len(joined) == len(table.columns) else table


def _of_frame(frame: pd.DataFrame) -> TitledTable:
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    if frame.columns.has_duplicates:
        raise InputError(
            f"two columns are titled {frame.columns.value_counts().idxmax()}; keep one"
        )
    return _of_columns({str(title): cells.to_numpy() for title, cells in frame.items()})


def _of_columns(arrays: Mapping[str, Any]) -> TitledTable:
    """The table of the arrays that are as long as `ue`. A single value fills a whole column."""
    arrays = {title_of(title): np.asarray(cells).squeeze() for title, cells in arrays.items()}
    if missing := [title for title in REQUIRED if title not in arrays]:
        raise InputError(
            f"it has no {', '.join(missing)}, only {', '.join(list(arrays)[:20]) or 'nothing'}; "
            "save a column of that name, with a row for each UE of each trial"
        )
    if not (n_rows := arrays["ue"].size):
        raise InputError("it has no rows; add one for each UE of each trial")
    columns: dict[str, Any] = {}
    for title, cells in arrays.items():
        if cells.shape in ((), (n_rows,)):
            columns[title] = np.broadcast_to(cells, n_rows)
        elif title in _PER_UE:
            raise InputError(
                f"{title} has shape {cells.shape} and ue has {n_rows} values; "
                "give columns of one length, with a row for each UE of each trial"
            )
    return _ArrayTable(columns, range(1, n_rows + 1), "")


def _mat_columns(variables: dict[str, Any]) -> dict[str, Any]:
    """The fields of the struct that has the columns, or else the variables themselves."""
    structs = {
        name: value
        for name, value in variables.items()
        if set(REQUIRED) <= set(map(title_of, getattr(value.dtype, "names", None) or ()))
    }
    if len(structs) > 1:
        raise InputError(f"{' and '.join(structs)} each hold answers; save only one of them")
    for struct in structs.values():
        return {name: _cells_as_column(struct[name]) for name in struct.dtype.names}
    if any(type(value) is not np.ndarray for value in variables.values()) and "ue" not in variables:
        raise InputError(
            "a MATLAB table cannot be read from a .mat file; use writetable, or save "
            "table2struct(answers, 'ToScalar', true)"
        )
    return {name: _cells_as_column(value) for name, value in variables.items()}


def _cells_as_column(value: Any) -> Any:
    """A cell array, or one field of a struct array, as a column. An empty cell is NaN."""
    if not isinstance(value, np.ndarray) or value.dtype.kind != "O":
        return value
    if value.size == 1:
        return _cells_as_column(value.item())
    cells = np.empty(value.size, object)
    for row, cell in enumerate(map(np.asarray, value.flat)):
        cells[row] = cell.item() if cell.size == 1 else cell.tolist() if cell.size else np.nan
    return cells.reshape(value.shape)

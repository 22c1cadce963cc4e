"""Reads an answer table into columns, whatever program saved it."""

import io
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from nomamec.exchange.own_files import MARK
from nomamec.files.archives import only_member, unpacked
from nomamec.files.inputs import MEGABYTE, parsing, read_bytes
from nomamec.files.instance_files.array_formats import mat_variables, npz_variables
from nomamec.files.tables import SharedTitle, TitledTable, Unusable, exact_title, read_titled
from nomamec.files.tables.numbers import is_missing, is_number
from nomamec.files.tables.rows import Cells, NoHeader, title_of
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.model.paths import FilePath

MAX_BYTES = 1000 * MEGABYTE
REQUIRED = ("trial", "ue", "server")
_LABEL = "best_"


class _ArrayTable(TitledTable):
    """A table whose columns are arrays. Its `lines` count the rows from 1."""

    def floats(self, title: str) -> FloatArray:
        cells = np.asarray(self.cells(title))
        if cells.dtype.kind in "biuf":
            return cells.astype(float)
        return TitledTable({title: cells.tolist()}, self.lines, "").floats(title)


class Labels(_ArrayTable):
    """A table that was read from variables such as an export's `best_server`."""


def read_answers(source: FilePath | pd.DataFrame, first_ue: int = 0) -> TitledTable:
    """A row for each UE of each trial. `first_ue` numbers the columns of trials × UEs matrices."""
    if isinstance(source, pd.DataFrame):
        return _of_frame(source)
    content, suffix = read_bytes(source, MAX_BYTES), Path(source).suffix.lower()
    if suffix == ".mat" or content.startswith(b"MATLAB "):
        return _of_variables(_mat_columns(mat_variables(content)), first_ue)
    if suffix == ".npz":
        return _of_variables(npz_variables(content), first_ue)
    if suffix == ".parquet" or content.startswith(b"PAR1"):
        with parsing("Parquet"):
            return _of_frame(pd.read_parquet(io.BytesIO(content)))
    try:
        table = read_titled(only_member(unpacked(str(source), content, MAX_BYTES)), REQUIRED)
    except NoHeader as error:
        raise InputError(f"{error}; {_advice(error.rows[0] if error.rows else ())}") from None
    joined = {title.replace(" ", "_"): cells for title, cells in table.columns.items()}
    return replace(table, columns=joined) if len(joined) == len(table.columns) else table


def _advice(header: Cells) -> str:
    """What to do about a table whose first row, or whose variables, lack a required title."""
    if header and all(is_number(cell) or is_missing(cell) for cell in header):
        return (
            "it has no header, so add a first line such as trial,ue,helper,server,rb; in MATLAB, "
            "use writetable(array2table(A, 'VariableNames', {'trial', …})) for writematrix"
        )
    titles = list(map(title_of, header))
    numbered = [title for title in titles if re.fullmatch(r"server[\W_]*\d+\W*", title)]
    if numbered and "server" not in titles:
        if "ue" in titles:
            return (
                f"{numbered[0]} and its like look like 0/1 (one-hot) columns; give one column each "
                "for helper, server and rb with the index of the 1, and −1 for none"
            )
        return "give a row for each UE, with the columns trial, ue, helper, server and rb"
    missing = [title for title in (*REQUIRED, "rb") if title not in titles]
    return f"give a table that also has {', '.join(missing)}, with a row for each UE of a trial"


def _of_frame(frame: pd.DataFrame) -> TitledTable:
    frame = frame.reset_index([name for name in frame.index.names if name and name not in frame])
    if frame.columns.has_duplicates:
        raise InputError(
            f"two columns are titled {frame.columns.value_counts().idxmax()}; keep one"
        )
    return _of_columns(_titled({str(title): cells.to_numpy() for title, cells in frame.items()}))


def _of_variables(variables: Mapping[str, Any], first_ue: int) -> TitledTable:
    """From columns, or from trials × UEs matrices such as an export's labels."""
    titles = set(map(title_of, variables))
    is_labels = "server" not in titles and f"{_LABEL}server" in titles
    arrays = _titled(_labels_in(variables) if is_labels else variables)
    server, trial = arrays.get("server"), arrays.get("trial")
    if isinstance(server, np.ndarray) and isinstance(trial, np.ndarray) and server.size:
        is_one_line = "ue" not in arrays and np.unique(trial).size == trial.size
        if server.ndim == 2 or (server.ndim < 2 and is_one_line):
            arrays = _long_form(arrays, first_ue, drops_unsolved=is_labels)
    table = _of_columns(arrays)
    return Labels(**vars(table)) if is_labels else table


def _labels_in(variables: Mapping[str, Any]) -> dict[str, Any]:
    """An export's first labels without their prefix, its `trial`, and its single values."""
    server = f"{_LABEL}server"
    other_goals = tuple(n.removesuffix(server) for n in variables if n.endswith(f"_{server}"))
    others, labels = {}, {}
    for name, value in variables.items():
        title = title_of(name)
        if title.startswith(_LABEL):
            labels[name[len(_LABEL) :]] = value
        elif title == "trial" or (np.size(value) == 1 and title not in ("ue", MARK)):
            others[name] = value
    return {n: value for n, value in others.items() if not n.startswith(other_goals)} | labels


def _titled(variables: Mapping[str, Any]) -> dict[str, Any]:
    """The variables by title, without axes of length 1. None stands for one that was not loaded.

    Of names that differ only in case, such as `server` and `Server`, a single value gives way.
    Those that do not get the title stand under their `exact_title`.
    """
    rivals: dict[str, dict[str, np.ndarray]] = {}
    arrays: dict[str, Any] = {}
    for name, value in variables.items():
        if value is None:
            cause = f"{name} holds objects, which are never loaded; save it as numbers"
            arrays[title_of(name)] = Unusable(cause)
        else:
            rivals.setdefault(title_of(name), {})[name] = np.asarray(value).squeeze()
    for title, named in rivals.items():
        kept = [name for name, value in named.items() if value.size > 1] or list(named)
        cause = f"{' and '.join(named)} could each be the column {title}; keep one"
        arrays[title] = named.pop(kept[0]) if len(kept) == 1 else SharedTitle(cause)
        arrays |= {exact_title(name): value for name, value in named.items()}
    return arrays


def _long_form(arrays: dict[str, Any], first_ue: int, drops_unsolved: bool) -> dict[str, Any]:
    """Matrices with a row for each trial, and vectors with an entry for each, as columns."""
    server, trial = arrays["server"], arrays["trial"]
    n_trials = len(server) if server.ndim == 2 else trial.size
    fits = trial.size == n_trials or trial.shape == server.shape
    if not fits or n_trials not in (1, len(np.atleast_1d(server))):
        raise InputError(
            f"server has shape {server.shape} and trial has {trial.size} values; give matrices of "
            "trials × UEs, or columns of one length with a row for each UE of each trial"
        )
    shape = n_trials, server.size // n_trials
    is_solved = (server.reshape(shape) >= 0).any(axis=1) if drops_unsolved else slice(None)
    ue = arrays.get("ue")
    if not isinstance(ue, np.ndarray) or ue.shape not in (server.shape, shape[1:]):
        ue = first_ue + np.arange(shape[1])
    columns = {}
    for title, cells in (arrays | {"ue": np.broadcast_to(ue, shape).squeeze()}).items():
        if isinstance(cells, np.ndarray) and cells.shape in (server.shape, (n_trials,)):
            cells = np.broadcast_to(cells.reshape(n_trials, -1), shape)[is_solved].ravel()
        elif isinstance(cells, np.ndarray) and cells.size > 1:
            cause = f"{title} has shape {cells.shape}; give that of server, trials × UEs: {shape}"
            cells = Unusable(cause)
        columns[title] = cells
    return columns


def _of_columns(arrays: Mapping[str, Any]) -> TitledTable:
    """The table of the arrays that are as long as `ue`. A single value fills a whole column."""
    if missing := [title for title in REQUIRED if title not in arrays]:
        raise InputError(
            f"it has no {', '.join(missing)}, only {', '.join(list(arrays)[:20]) or 'nothing'}; "
            + _advice(list(arrays))
        )
    if isinstance(arrays["ue"], Unusable):
        raise InputError(arrays["ue"].cause)
    if not (n_rows := arrays["ue"].size):
        raise InputError("it has no rows; add one for each UE of each trial")
    columns: dict[str, Any] = {}
    for title, cells in arrays.items():
        if isinstance(cells, Unusable):
            columns[title] = cells
        elif cells.shape in ((), (n_rows,)):
            columns[title] = np.broadcast_to(cells, n_rows)
        else:
            columns[title] = Unusable(
                f"{title} has shape {cells.shape} and ue has {n_rows} values; "
                "give columns of one length, with a row for each UE of each trial"
            )
    return _ArrayTable(columns, range(1, n_rows + 1), "")


def is_column(table: TitledTable, title: str) -> bool:
    """Whether the table has a column of this title, and not just a variable of another shape."""
    return title in table.columns and type(table.columns[title]) is not Unusable


def _mat_columns(variables: dict[str, Any]) -> dict[str, Any]:
    """The fields of the struct that has the columns, or else the variables themselves."""
    structs = {name: value for name, value in variables.items() if _has_answers(_fields(value))}
    if len(structs) > 1:
        raise InputError(f"{' and '.join(structs)} each hold answers; save only one of them")
    for struct in structs.values():
        return {name: _cells_as_column(struct[name]) for name in struct.dtype.names}
    if any(value is None for value in variables.values()) and not _has_answers(list(variables)):
        raise InputError(
            "a MATLAB table cannot be read from a .mat file; use writetable, or save "
            "table2struct(answers, 'ToScalar', true)"
        )
    return {name: _cells_as_column(value) for name, value in variables.items()}


def _fields(value: Any) -> Sequence[str]:
    return getattr(getattr(value, "dtype", None), "names", None) or ()


def _has_answers(names: Sequence[str]) -> bool:
    return {"trial", "server"} <= set(map(title_of, names))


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

"""Tables as CSV and MATLAB files, with users' text kept as text in each."""

import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import savemat

_MAX_FIELD_LENGTH = 58  # MATLAB allows 63, and a repeated name needs room for a number.


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write a table. Text that a spreadsheet would run as a formula gets an apostrophe."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else _cell(value)

    texts = {c: table[c].map(inert) for c in table.columns if not _is_numeric(table[c])}
    table.assign(**texts).to_csv(path, index=False)


def write_mat(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Write a struct for each table, with a vector or a cell array of text for each column."""
    structs = {}
    for name, table in tables.items():
        struct: dict[str, np.ndarray] = {}
        for column in table.columns:
            field = re.sub(r"\W", "_", column, flags=re.ASCII)[:_MAX_FIELD_LENGTH]
            field += f"_{len(struct)}" if field in struct else ""
            if _is_numeric(table[column]):
                struct[field] = table[column].to_numpy(dtype=float, na_value=np.nan)
            else:
                cells = ["" if pd.isna(cell) else str(cell) for cell in table[column].map(_cell)]
                struct[field] = np.array(cells, dtype=object)
        structs[name] = struct
    savemat(path, structs, long_field_names=True, oned_as="column")


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, tuple | list | dict) else value

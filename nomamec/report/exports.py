"""Tables as CSV, LaTeX and MATLAB files, with users' text kept as text in each."""

import json
import math
import re
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.io import savemat

from nomamec.report.labels import interval_text, quantity_of, value_text
from nomamec.report.layout import Layout

_LATEX = {character: "\\" + character for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "µ": r"$\mu$",
    "`": r"\textasciigrave{}",
    # After a row's \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_COLUMN_CHARACTERS, _PAGE_CHARACTERS = 62, 132
_MAX_ROWS = 45


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """A spreadsheet would run text that starts like a formula, so that gets an apostrophe."""

    def inert(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
        return f"'{value}" if is_formula else _cell(value)

    texts = {c: table[c].map(inert) for c in table.columns if not _is_numeric(table[c])}
    table.assign(**texts).to_csv(path, index=False)


def write_mat(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """A struct for each table and a column vector for each column. Text is in cell arrays."""
    structs = {}
    for name, table in tables.items():
        struct: dict[str, np.ndarray] = {}
        for column in table.columns:
            field = re.sub(r"\W", "_", column, flags=re.ASCII)[:58]
            field += f"_{len(struct)}" if field in struct else ""
            if _is_numeric(table[column]):
                struct[field] = table[column].to_numpy(dtype=float, na_value=np.nan)
            else:
                cells = ["" if pd.isna(cell) else str(cell) for cell in table[column].map(_cell)]
                struct[field] = np.array(cells, dtype=object)
        structs[name] = struct
    savemat(path, structs, long_field_names=True, oned_as="column")


def latex_escaped(text: str) -> str:
    escaped = "".join(_LATEX.get(c, c) if c.isprintable() else " " for c in text)
    return re.sub(r"-(?=-)", "-{}", escaped)


def latex_tables(summary: pd.DataFrame, layout: Layout, metric: str, subset: str = "") -> str:
    """A row for each x and a column for each line, split where a page would not hold it."""
    by = layout.by if layout.x else ()
    down = tuple(key for key in (*layout.panels, *layout.x_keys, *layout.by) if key not in by)
    lines, places = layout.groups(by), layout.groups(down)
    line_of = layout.group_numbers(by)
    cells = {row["config_id"]: _latex_cell(row, metric) for row in summary.to_dict("records")}
    caption = f"{quantity_of(metric)}{f', {subset}' if subset else ''}: mean ± 95% interval"
    used = [count for count in summary["n_used"] if count] or [0]
    counts = sorted({min(used), max(used)})
    caption += f" over {' to '.join(map(str, counts))} trial{'s' * (counts != [1])}"
    if (summary["n_used"] < summary["n_trials"]).any():
        caption += ", those that all methods ran and solved"
    if (summary["unsolved_pct"] > 0).any():
        caption += ". In brackets: the share of a point's own trials that were infeasible or failed"
    tables = []
    room = _PAGE_CHARACTERS - _width([10] * len(down))
    most_columns = max(1, room // _width([max(map(len, cells.values()))]))
    for columns in np.array_split(np.arange(len(lines)), math.ceil(len(lines) / most_columns)):
        header = [quantity_of(key).name for key in down]
        header += [layout.describe(lines[i][0], by) or quantity_of(metric).name for i in columns]
        for top in range(0, len(places), _MAX_ROWS):
            rows = []
            for place in places[top : top + _MAX_ROWS]:
                found = {line_of[config_id]: cells[config_id] for config_id in place}
                names = [value_text(key, layout.settings[place[0]][key]) for key in down]
                rows.append(names + [found.get(i, "") for i in columns])
            tables.append(_latex_table(caption, header, rows, len(down)))
    return "\n".join(tables)


def _latex_cell(row: Mapping[Any, Any], metric: str) -> str:
    text = interval_text(row[metric], row[f"{metric}_high"] - row[metric])
    return f"{text} ({row['unsolved_pct']:.3g}%)" if row["unsolved_pct"] > 0 else text


def _latex_table(caption: str, header: list[str], rows: list[list[str]], n_names: int) -> str:
    """Plain LaTeX that needs no package. A wide table spans both columns of the page."""
    widths = [max(len(row[i]) for row in rows) for i in range(len(header))]
    kind = "table*" if _width(widths) > _COLUMN_CHARACTERS else "table"
    stacked = [
        r"\shortstack{" + r"\\".join(map(latex_escaped, _wrapped(name, width))) + "}"
        for name, width in zip(header, widths, strict=True)
    ]
    body = [" & ".join(map(latex_escaped, row)) + r" \\" for row in rows]
    lines = [
        rf"\begin{{{kind}}}",
        rf"\caption{{{latex_escaped(caption)}.}}",
        r"\centering\footnotesize\setlength{\tabcolsep}{3pt}",
        rf"\begin{{tabular}}{{{'l' * n_names}{'c' * (len(header) - n_names)}}}",
        r"\hline\noalign{\smallskip}",
        " & ".join(stacked) + r" \\",
        r"\hline\noalign{\smallskip}",
        *body,
        r"\hline",
        r"\end{tabular}",
        rf"\end{{{kind}}}",
    ]
    return "\n".join(lines) + "\n"


def _width(column_widths: list[int]) -> int:
    return sum(max(width, 10) + 2 for width in column_widths)


def _wrapped(text: str, width: int) -> list[str]:
    return textwrap.wrap(text, max(width, 10), break_long_words=False, break_on_hyphens=False)


def _is_numeric(column: pd.Series) -> bool:
    return pd.api.types.is_numeric_dtype(column)


def _cell(value: Any) -> Any:
    return json.dumps(value) if isinstance(value, tuple) else value

"""table.tex: plain LaTeX that needs no package, with users' text kept as text."""

import math
import re
import textwrap
import unicodedata
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from nomamec.report.labels import OWN_OBJECTIVE, Quantity, in_a_sentence, interval_text, is_number
from nomamec.report.layout import Layout, is_method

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
    "≥": r"$\ge$",
    "−": "$-$",
    "–": "--",
    "µ": r"$\mu$",
    "`": r"\textasciigrave{}",
    # After a row's \\, these two would be read as its options.
    "[": "{[}",
    "*": "{*}",
}
_LATEX |= {
    letter: "$\\{}$".format(unicodedata.name(letter).split()[-1].lower().replace("lamda", "lambda"))
    for letter in "αβγδεζηθικλμνξπρστυφχψω"
}
_LATEX |= {letter: _LATEX[letter.lower()].title() for letter in "ΓΔΘΛΞΠΣΦΨΩ"}
_EXPONENT = re.compile(r"(?<=[\d)])e\+?(-?)0*(\d+)")
# At \footnotesize: what a column and a page of a two-column paper hold, and a gap's width.
_COLUMN_CHARACTERS, _PAGE_CHARACTERS, _GAP_CHARACTERS = 56, 116, 3
_LEAST_CHARACTERS = 10  # No heading is wrapped more narrowly.
_TIE = 1e-6  # Means within this share of the best are bold too.
_MAX_ROWS, _HEADER_ROWS = 45, 4
_SET_UP = r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{6pt}" + "\n"


def latex_escaped(text: str) -> str:
    printable = re.sub(r"-(?=-)", "-\0", "".join(c if c.isprintable() else " " for c in text))
    return "".join(_LATEX.get(c, c) for c in printable).replace("\0", "{}")


@dataclass(frozen=True)
class _Cell:
    text: str
    is_numeric: bool = True
    is_best: bool = False

    def __len__(self) -> int:
        return len(self.text) + 2 * bool(self.is_numeric and _EXPONENT.search(self.text))

    def __str__(self) -> str:
        text = latex_escaped(self.text)
        if self.is_numeric:
            text = re.sub(r"^(\(?)-", r"\1$-$", _EXPONENT.sub(r"${}\\times10^{\1\2}$", text))
        return rf"\textbf{{\boldmath {text}}}" if self.is_best else text


def latex_tables(
    table: pd.DataFrame,
    layout: Layout,
    column: str,
    label: str,
    subset: str = "",
    quantity: Quantity | None = None,
) -> str:
    """The means in `column`, with a row for each x and a column for each line.

    They are split by objective where each point has its own, and where a page would not hold them.
    """
    parts = [list(layout.settings)]
    if (column == OWN_OBJECTIVE or quantity) and "objective" in layout.keys:
        parts = layout.groups(["objective"])
    bodies: list[tuple[str, str, str]] = []
    for points in parts:
        if (rows := table[table["config_id"].isin(points)]).empty:
            continue
        own, places = replace(layout, settings={c: layout.settings[c] for c in points}), [subset]
        if len(parts) > 1:
            places.append(layout.text(points[0], "objective"))
            by, panels = ([k for k in keys if k != "objective"] for keys in (own.by, own.panels))
            own = replace(own, by=tuple(by), panels=tuple(panels))
        bodies += _tables(rows, own, column, quantity or own.quantity(column), places)
    stem = "tab:" + re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")
    names = [f"{stem}-{n + 1}" for n in range(len(bodies))] if len(bodies) > 1 else [stem]
    return "\n".join(
        f"\\begin{{{kind}}}\n\\caption{{{caption}}}\n\\label{{{name}}}\n{body}\n\\end{{{kind}}}\n"
        for name, (kind, caption, body) in zip(names, bodies, strict=False)
    )


def _tables(
    table: pd.DataFrame, layout: Layout, column: str, quantity: Quantity, places: list[str]
) -> Iterator[tuple[str, str, str]]:
    """Yield the environment, the caption and the body of each table that the points need."""
    by = layout.by if layout.x else ()
    down = [key for key in (*layout.panels, *layout.x_keys, *layout.by) if key not in by]
    down, equalities = _without_repeats(down, layout)
    best = _best_points(table, layout, column)
    cells = {row["config_id"]: _cell(row, column, best) for row in table.to_dict("records")}
    title = ", ".join(filter(None, [str(quantity), *places]))
    caption = latex_escaped(" ".join([*_sentences(table, title, column, best), *equalities]))
    lines, line_of = layout.groups(by), layout.group_numbers(by)
    rows = [
        (
            [_name(layout, place[0], key) for key in down],
            {line_of[config_id]: cells[config_id] for config_id in place if config_id in cells},
        )
        for place in layout.groups(down)
    ]
    heads = [layout.quantity(key).name for key in down]
    if len(down) > 1:
        heads = [re.sub("^Number of (.)", lambda match: match[1].upper(), head) for head in heads]
    room = _PAGE_CHARACTERS - _width(_widths(heads, [names for names, _ in rows]))
    titles = [layout.describe(line[0], by) or quantity.name for line in lines]
    widest = max(_widths(titles, [[max(cells.values(), key=len)] * len(lines)]))
    most_columns = max(1, room // _width([widest]))
    blocks = []
    for columns in np.array_split(np.arange(len(lines)), math.ceil(len(lines) / most_columns)):
        header = heads + [titles[i] for i in columns]
        for top in range(0, len(rows), _MAX_ROWS):
            body = [
                names + [found.get(i, _Cell("")) for i in columns]
                for names, found in rows[top : top + _MAX_ROWS]
            ]
            blocks.append(_tabular(header, body, len(down)))
    # Columns that a page cannot hold side by side go on below, under the same caption.
    step = max(1, _MAX_ROWS // (len(rows) + _HEADER_ROWS))
    for first in range(0, len(blocks), step):
        widths, tabulars = zip(*blocks[first : first + step], strict=True)
        kind = "table*" if max(widths) > _COLUMN_CHARACTERS else "table"
        yield kind, caption, _SET_UP + "\n\\par\\medskip\n".join(tabulars)


def _without_repeats(keys: list[str], layout: Layout) -> tuple[list[str], list[str]]:
    """The keys that need a column, and a sentence for those that always equal an earlier one."""
    alike: dict[tuple, list[str]] = {}
    for key in keys:
        alike.setdefault(tuple(layout.text(c, key) for c in layout.settings), []).append(key)
    sentences = []
    for first, *others in alike.values():
        names = [in_a_sentence(layout.quantity(key).name) for key in (first, *others)]
        if others:
            listed = f"{', the '.join(names[:-1])} and the {names[-1]}"
            sentences.append(f"The {listed} are equal.")
    return [first for first, *_ in alike.values()], sentences


def _best_points(table: pd.DataFrame, layout: Layout, column: str) -> set[str]:
    """The points with the best mean among the methods of a row, or else of a column."""
    methods = [key for key in layout.keys if is_method(key)]
    rivalry = [key for key in methods if key in layout.by and len(layout.groups([key])) > 1]
    means = table.set_index("config_id")[column].dropna() * (-1 if column == "jain_fairness" else 1)
    best = set()
    for rivals in layout.groups([k for k in layout.drawn_keys if k not in (rivalry or methods)]):
        if len(own := means[means.index.isin(rivals)]) > 1:
            best |= set(own.index[own <= own.min() + _TIE * abs(own.min())])
    return best


def _sentences(table: pd.DataFrame, title: str, column: str, best: set[str]) -> Iterator[str]:
    used = [count for count in table["n_used"] if count] or [0]
    counts = sorted({min(used), max(used)})
    trials = f"{' to '.join(map(str, counts))} trial{'s' * (counts != [1])}"
    if (table["n_used"] < table["n_trials"]).any():
        trials += ", those that all methods ran and solved"
    yield f"{title}: mean ± 95% interval over {trials}."
    if best:
        extreme = "highest" if column == "jain_fairness" else "lowest"
        yield f"Bold: the {extreme} mean among the methods compared."
    if (table["unsolved_pct"] > 0).any():
        yield "In brackets: the share of a point's own trials that were infeasible or failed."


def _name(layout: Layout, config_id: str, key: str) -> _Cell:
    return _Cell(layout.text(config_id, key), is_number(layout.settings[config_id][key]))


def _cell(row: Mapping[Any, Any], column: str, best: set[str]) -> _Cell:
    mean, half_width = row[column], row[f"{column}_high"] - row[column]
    text = interval_text(mean, half_width)
    if column.endswith("_pct") and not math.isnan(mean):  # Less than a hundredth is noise.
        text = " ± ".join(f"{round(n, 2) + 0:.2f}" for n in (mean, half_width) if n == n)
    text += f" ({row['unsolved_pct']:.3g}%)" if row["unsolved_pct"] > 0 else ""
    return _Cell(text, is_best=row["config_id"] in best)


def _tabular(header: list[str], rows: list[list[_Cell]], n_names: int) -> tuple[int, str]:
    """Its width in characters, and its LaTeX."""
    widths = _widths(header, rows)
    stacked = [
        r"\shortstack"
        + "[l]" * (place < n_names)
        + "{"
        + r"\\".join(rf"\strut {latex_escaped(line)}" for line in _wrapped(name, width))
        + "}"
        for place, (name, width) in enumerate(zip(header, widths, strict=True))
    ]
    lines = [
        rf"\begin{{tabular}}{{{'l' * n_names}{'c' * (len(header) - n_names)}}}",
        r"\hline\noalign{\smallskip}",
        " & ".join(stacked) + r" \\",
        r"\hline\noalign{\smallskip}",
        *(" & ".join(map(str, row)) + r" \\" for row in rows),
        r"\hline",
        r"\end{tabular}",
    ]
    return _width(widths), "\n".join(lines)


def _widths(header: list[str], rows: list[list[_Cell]]) -> list[int]:
    """In characters, of each column with its wrapped heading."""
    cells = [max(len(row[i]) for row in rows) for i in range(len(header))]
    return [max([n, *map(len, _wrapped(name, n))]) for name, n in zip(header, cells, strict=True)]


def _width(column_widths: list[int]) -> int:
    return sum(width + _GAP_CHARACTERS for width in column_widths)


def _wrapped(text: str, width: int) -> list[str]:
    width = max(width, _LEAST_CHARACTERS)
    return textwrap.wrap(text, width, break_long_words=False, break_on_hyphens=False)

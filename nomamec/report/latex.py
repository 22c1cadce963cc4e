"""table.tex: plain LaTeX that needs no package, with users' text kept as text."""

import math
import re
import string
import textwrap
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nomamec.report.caveats import Caveat, Caveats
from nomamec.report.comparisons import TIE_TOLERANCE
from nomamec.report.labels import (
    OWN_OBJECTIVE,
    Quantity,
    counted,
    in_a_sentence,
    interval_text,
    is_number,
    listed,
)
from nomamec.report.latex_text import latex_escaped
from nomamec.report.layout import Layout, is_built_in, is_method

_EXPONENT = re.compile(r"(?<=[\d)])e\+?(-?)0*(\d+)")
# At \footnotesize: what a column and a page of a two-column paper hold, and a gap's width.
_COLUMN_CHARACTERS, _PAGE_CHARACTERS, _GAP_CHARACTERS = 56, 116, 3
_POWER_CHARACTERS = 2  # How much wider a power of ten is set than "e-6".
_LEAST_CHARACTERS = 10  # No heading is wrapped more narrowly.
_MAX_HANGING_MARKS = 2  # So many letters fit into the gap between two columns.
_EXACT_SEARCHES = ("optimal", "exhaustive")
_MAX_ROWS, _HEADER_ROWS = 45, 4  # What a page holds, and what a table's heading takes of that.
_SET_UP = r"\smallskip\centering\footnotesize\setlength{\tabcolsep}{6pt}" + "\n"


@dataclass(frozen=True)
class _Cell:
    """`marks` are the letters of its caveats."""

    text: str
    is_numeric: bool = True
    is_best: bool = False
    is_reference: bool = False
    marks: str = ""

    def __len__(self) -> int:
        has_power = bool(self.is_numeric and _EXPONENT.search(self.text))
        n_marks = len(self.marks) if len(self.marks) > _MAX_HANGING_MARKS else 0
        return len(self.text) + n_marks + (_POWER_CHARACTERS if has_power else 0)

    def __str__(self) -> str:
        text = latex_escaped(self.text)
        if self.is_numeric:
            text = re.sub(r"^(\(?)-", r"\1$-$", _EXPONENT.sub(r"${}\\times10^{\1\2}$", text))
        if self.is_best:
            text = rf"\textbf{{\boldmath {text}}}"
        if self.is_reference:
            text = rf"\textit{{{text}}}"
        if 0 < len(self.marks) <= _MAX_HANGING_MARKS:  # The column's numbers stay aligned.
            return rf"{text}\rlap{{{_superscript(self.marks)}}}"
        return text + _superscript(self.marks)


class _Float(NamedTuple):
    """One captioned table. Its environment is `table`, or `table*` if it needs both columns."""

    environment: str
    caption: str
    body: str


def _superscript(marks: str) -> str:
    return rf"$^{{\mathrm{{{marks}}}}}$" if marks else ""


def latex_tables(
    table: pd.DataFrame,
    layout: Layout,
    column: str,
    label: str,
    caveats: Caveats,
    subset: str = "",
    quantity: Quantity | None = None,
) -> str:
    """The means in `column`, with a row for each x and a column for each line.

    They are split by objective where each point has its own, and where a page would not hold them.
    """
    parts = [list(layout.settings)]
    if (column == OWN_OBJECTIVE or quantity) and "objective" in layout.keys:
        parts = layout.groups(["objective"])
    floats: list[_Float] = []
    for points in parts:
        if (rows := table[table["config_id"].isin(points)]).empty:
            continue
        own, places = replace(layout, settings={c: layout.settings[c] for c in points}), [subset]
        if len(parts) > 1:
            places.append(layout.text(points[0], "objective"))
            own = own.without_role("objective")
        floats += _tables(rows, own, column, quantity or own.quantity(column), places, caveats)
    stem = "tab:" + re.sub(r"[^A-Za-z0-9]+", "-", label).strip("-")
    texts = []
    for number, (environment, caption, body) in enumerate(floats, start=1):
        # The first keeps the plain label, so that a paper's \ref holds when the table splits.
        labels = rf"\label{{{stem}}}" if number == 1 else ""
        if len(floats) > 1:
            labels += rf"\label{{{stem}-{number}}}"
        lines = [rf"\begin{{{environment}}}", rf"\caption{{{caption}}}", labels, body]
        texts.append("\n".join([*lines, rf"\end{{{environment}}}", ""]))
    return "\n".join(texts)


def _tables(
    table: pd.DataFrame,
    layout: Layout,
    column: str,
    quantity: Quantity,
    places: list[str],
    caveats: Caveats,
) -> Iterator[_Float]:
    """The tables that these points need. `places` says which part of the run they are."""
    by = layout.by if layout.x else ()
    down = [key for key in (*layout.panels, *layout.x_keys, *layout.by) if key not in by]
    down, equalities = _without_repeats(down, layout)
    references, best = _ranked_points(table, layout, column)
    points = list(table["config_id"])
    footnotes, marks = _marked(caveats.of(table, [column]), points)
    cells = {
        c: _Cell(_cell_text(row, column), True, c in best, c in references, marks[c])
        for c, row in zip(points, table.to_dict("records"), strict=True)
    }
    title = ", ".join(filter(None, [str(quantity), *places]))
    names = [layout.name_of(c, "matching") for c in points if c in references]
    sentences = [*_sentences(table, title, column, names, bool(best)), *equalities]
    sentences += [layout.channel_of(points), caveats.left_out(table, column, layout.settings)]
    caption = " ".join([latex_escaped(" ".join(filter(None, sentences))), *footnotes])
    lines = layout.groups(by)
    if references:  # Each comes first among the searches of its problem.
        problem_of = layout.group_numbers([key for key in by if key in layout.problem_keys])
        lines.sort(key=lambda line: (problem_of[line[0]], references.isdisjoint(line)))
    line_of = {config_id: place for place, line in enumerate(lines) for config_id in line}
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
    titles = [layout.describe(line[0], by) or quantity.name for line in lines]
    for place, line in enumerate(lines):
        if by and references.issuperset(line):
            titles[place] += " (reference)"
    yield from _fitted_to_pages(caption, heads, titles, rows)


def _fitted_to_pages(
    caption: str,
    heads: list[str],
    titles: list[str],
    rows: list[tuple[list[_Cell], dict[int, _Cell]]],
) -> Iterator[_Float]:
    """Split a table where a page would not hold it.

    `heads` stand over the names that begin each row, and `titles` over its numbered cells.
    """
    room = _PAGE_CHARACTERS - _width(_widths(heads, [names for names, _ in rows]))
    longest = max((cell for _, found in rows for cell in found.values()), key=len)
    widest = max(_widths(titles, [[longest] * len(titles)]))
    most_columns = max(1, room // _width([widest]))
    blocks = []
    for columns in np.array_split(np.arange(len(titles)), math.ceil(len(titles) / most_columns)):
        header = heads + [titles[i] for i in columns]
        for top in range(0, len(rows), _MAX_ROWS):
            body = [
                names + [found.get(i, _Cell("")) for i in columns]
                for names, found in rows[top : top + _MAX_ROWS]
            ]
            blocks.append(_tabular(header, body, len(heads)))
    # Columns that a page cannot hold side by side go on below, under the same caption.
    step = max(1, _MAX_ROWS // (len(rows) + _HEADER_ROWS))
    for first in range(0, len(blocks), step):
        widths, tabulars = zip(*blocks[first : first + step], strict=True)
        environment = "table*" if max(widths) > _COLUMN_CHARACTERS else "table"
        yield _Float(environment, caption, _SET_UP + "\n\\par\\medskip\n".join(tabulars))


def _without_repeats(keys: list[str], layout: Layout) -> tuple[list[str], list[str]]:
    """The keys that need a column, and a sentence for those that always equal an earlier one."""
    alike: dict[tuple, list[str]] = {}
    for key in keys:
        alike.setdefault(tuple(layout.text(c, key) for c in layout.settings), []).append(key)
    sentences = []
    for first, *others in alike.values():
        names = [in_a_sentence(layout.quantity(key).name) for key in (first, *others)]
        if others:
            sentences.append(f"The {', the '.join(names[:-1])} and the {names[-1]} are equal.")
    return [first for first, *_ in alike.values()], sentences


def _ranked_points(table: pd.DataFrame, layout: Layout, column: str) -> tuple[set[str], set[str]]:
    """The references and the best of the rest, among the methods of a row, or else of a column."""
    methods = [key for key in layout.keys if is_method(key)]
    rivalry = [key for key in methods if key in layout.by and len(layout.groups([key])) > 1]
    if layout.x == "matching" and any(_is_optimum(layout, c, column) for c in layout.settings):
        rivalry = [key for key in methods if key not in layout.problem_keys]
    means = table.set_index("config_id")[column].dropna()
    if column == "jain_fairness":  # The one metric for which more is better.
        means = -means
    references, best = set(), set()
    for rivals in layout.groups([k for k in layout.drawn_keys if k not in (rivalry or methods)]):
        for alike in layout.groups(layout.problem_keys, rivals):
            optima = {c for c in alike if _is_optimum(layout, c, column)}
            if len(optima) < len(alike):  # It takes another search to be a reference for.
                references |= optima
        if len(own := means[means.index.isin(set(rivals) - references)]) > 1:
            # What only the solvers' tolerance sets apart is a tie. A gap is a share already.
            scale = 100 if column == "gap_pct" else abs(own.min())
            best |= set(own.index[own <= own.min() + TIE_TOLERANCE * scale])
    return references & set(means.index), best


def _is_optimum(layout: Layout, config_id: str, column: str) -> bool:
    """Whether a point's search seeks the proven optimum of what the column shows."""
    search = layout.configs[config_id]["matching"]
    is_objective = column in ("gap_pct", OWN_OBJECTIVE, layout.own_metric([config_id]))
    return is_objective and search["name"] in _EXACT_SEARCHES and is_built_in(search)


def _sentences(
    table: pd.DataFrame, title: str, column: str, references: list[str], has_best: bool
) -> Iterator[str]:
    """The start of a caption. `references` are the names of the searches in italics."""
    used = [count for count in table["n_used"] if count] or [0]
    trials = counted(max(used), "trial")
    if min(used) < max(used):
        trials = f"{min(used):,} to {trials}"
    if (table["n_used"] < table["n_trials"]).any():
        trials += ", those that all methods ran and solved"
        if column == "gap_pct":
            trials += " and that have a bound"
    yield f"{title}: mean ± 95% interval over {trials}."
    if references:
        yield f"Italic: the reference ({listed(references)})."
    if has_best:
        extreme = "highest" if column == "jain_fairness" else "lowest"
        others = "other methods" if references else "methods compared"
        yield f"Bold: the {extreme} mean among the {others}."
    if (table["unsolved_pct"] > 0).any():
        yield "In brackets: the share of a point's own trials that were infeasible or failed."


def _marked(caveats: list[Caveat], points: list[str]) -> tuple[list[str], dict[str, str]]:
    """The caveats as LaTeX, and the letters of each point. One that holds for all gets none."""
    letters, texts, marks = iter(string.ascii_lowercase), [], dict.fromkeys(points, "")
    for text, affected, _ in caveats:
        letter = "" if affected.issuperset(points) else next(letters)
        texts.append(_superscript(letter) + latex_escaped(text))
        for config_id in affected:
            marks[config_id] += letter
    return texts, marks


def _name(layout: Layout, config_id: str, key: str) -> _Cell:
    return _Cell(layout.text(config_id, key), is_number(layout.settings[config_id][key]))


def _cell_text(row: Mapping[Any, Any], column: str) -> str:
    mean, half_width = row[column], row[f"{column}_high"] - row[column]
    text = interval_text(mean, half_width)
    if column.endswith("_pct") and not math.isnan(mean):  # Less than a hundredth is noise.
        numbers = [mean] if math.isnan(half_width) else [mean, half_width]
        text = " ± ".join(f"{number:z.2f}" for number in numbers)
    return text + (f" ({row['unsolved_pct']:.3g}%)" if row["unsolved_pct"] > 0 else "")


def _tabular(header: list[str], rows: list[list[_Cell]], n_names: int) -> tuple[int, str]:
    """Its width in characters, and its LaTeX."""
    widths = _widths(header, rows)
    stacked = []
    for place, (name, width) in enumerate(zip(header, widths, strict=True)):
        text = r"\\".join(rf"\strut {latex_escaped(line)}" for line in _wrapped(name, width))
        alignment = "[l]" if place < n_names else ""
        stacked.append(rf"\shortstack{alignment}{{{text}}}")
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

"""Tables as people save them: delimited text in any encoding and notation, or a workbook."""

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import chain

import numpy as np

from nomamec.files.tables.numbers import Notation, is_missing, is_number, notation, number, tidy
from nomamec.files.tables.rows import (
    Cells,
    Row,
    check_width,
    is_blank,
    is_comment,
    read_table,
    title_of,
)
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray

_ROWS_FOR_NOTATION = 1000


@dataclass(frozen=True)
class TitledTable:
    """`columns` holds the cells under each title, and `lines` the line of each row."""

    columns: dict[str, Cells]
    lines: Sequence[int]
    delimiter: str

    def texts(self, title: str) -> list[str]:
        return list(map(tidy, self.columns[title]))

    def floats(self, title: str) -> FloatArray:
        """NaN where a cell is empty or a word such as NA. Any other text is refused."""
        cells = self.columns[title]
        if self._notation.decimal == "." and set(map(type, cells)) <= {str, int, float}:
            with suppress(ValueError):
                return np.array(["nan" if cell == "" else cell for cell in cells], float)
        values = np.full(len(cells), np.nan)
        for row, (cell, text) in enumerate(zip(cells, self.texts(title), strict=True)):
            if not is_missing(text):
                marks = self._notation if isinstance(cell, str) else Notation()
                try:
                    values[row] = number(text, title, marks)
                except InputError as error:
                    raise InputError(f"line {self.lines[row]}: {error}") from None
        return values

    @cached_property
    def _notation(self) -> Notation:
        cells = chain(*(column[:_ROWS_FOR_NOTATION] for column in self.columns.values()))
        texts = {tidy(cell) for cell in cells if isinstance(cell, str)}
        return notation(filter(is_number, texts), self.delimiter)


def read_titled(content: bytes, required: Collection[str]) -> TitledTable:
    """The table whose header has these titles, which are in lower case, with all its columns.

    Whatever stands above the header, blank rows, comments and repeats of the header are left out.
    Raises `NoHeader` if no row has the titles.
    """

    def is_header(cells: Cells, line: int = 0) -> bool:
        return set(required) <= set(map(title_of, cells))

    table = read_table(content, is_header)
    numbered = iter(table.rows)
    header_line, header = next(numbered)
    titles = list(map(title_of, header))
    for title in filter(None, titles):
        if titles.count(title) > 1:
            raise InputError(f"line {header_line}: two columns are titled {title}; keep one")
    lines, rows, width = [], [], len(titles)
    body = list(numbered)
    if table.delimiter and _has_row_names(body, width):
        body = [(line, cells[1:] if len(cells) > width else cells) for line, cells in body]
    first = titles.index(next(iter(required)))
    for line, cells in body:
        if len(cells) != width or is_comment(cells) or not str(cells[first])[:1].isdigit():
            if is_blank(cells) or is_comment(cells) or list(map(title_of, cells)) == titles:
                continue
            try:
                check_width(cells, width, table.delimiter)
            except InputError as error:
                raise InputError(f"line {line} {error}") from None
            if table.delimiter and len(cells) < len(titles) - (not titles[-1]):
                raise InputError(
                    f"line {line} has {len(cells)} cells but the header has {width}; "
                    "restore the missing value, or its delimiter if it is empty"
                )
            cells = [*cells, *[""] * width][:width]
        lines.append(line)
        rows.append(cells)
    if not rows:
        raise InputError("there is no row below the header; add them")
    columns = zip(titles, zip(*rows, strict=True), strict=True)
    return TitledTable({title: cells for title, cells in columns if title}, lines, table.delimiter)


def _has_row_names(body: list[Row], width: int) -> bool:
    """R's write.table starts each row with a distinct name, for which the header has no title."""
    rows = [cells for _, cells in body if not (is_blank(cells) or is_comment(cells))]
    if not all(len(cells) == width + 1 for cells in rows):
        return False
    is_padded = not any(str(cells[-1]).strip() for cells in rows)  # by a delimiter at the end
    return len({cells[0] for cells in rows}) == len(rows) and not is_padded

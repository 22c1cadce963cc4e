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
class Unusable:
    """In place of a column's cells. It is refused only if it is read, so others may lie beside."""

    cause: str


class SharedTitle(Unusable):
    """In place of several columns whose titles differ only in case."""


def exact_title(name: object) -> str:
    """The title under which a table keeps a column whose name differs from another only in case."""
    return repr(tidy(name))


@dataclass(frozen=True)
class TitledTable:
    """`columns` holds the cells under each title, and `lines` the line of each row."""

    columns: dict[str, Cells | Unusable]
    lines: Sequence[int]
    delimiter: str

    def cells(self, title: str) -> Cells:
        if isinstance(cells := self.columns[title], Unusable):
            raise InputError(cells.cause)
        return cells

    def texts(self, title: str) -> list[str]:
        return list(map(tidy, self.cells(title)))

    def floats(self, title: str) -> FloatArray:
        """NaN where a cell is empty or a word such as NA. Any other text is refused."""
        cells = self.cells(title)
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
        columns = (column for column in self.columns.values() if not isinstance(column, Unusable))
        cells = chain(*(column[:_ROWS_FOR_NOTATION] for column in columns))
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
    keys, shared = list(titles), {}
    for place, title in enumerate(titles):
        if title and titles.count(title) > 1:
            keys[place] = exact_title(header[place])
            shared[title] = SharedTitle(
                f"line {header_line}: two columns are titled {title}; keep one"
            )
            if title in required or keys[place] in keys[:place]:
                raise InputError(shared[title].cause)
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
    columns = {key: cells for key, cells in zip(keys, zip(*rows, strict=True), strict=True) if key}
    return TitledTable({**columns, **shared}, lines, table.delimiter)


def _has_row_names(body: list[Row], width: int) -> bool:
    """R's write.table starts each row with a distinct name, for which the header has no title."""
    rows = [cells for _, cells in body if not (is_blank(cells) or is_comment(cells))]
    if not all(len(cells) == width + 1 for cells in rows):
        return False
    is_padded = not any(str(cells[-1]).strip() for cells in rows)  # by a delimiter at the end
    return len({cells[0] for cells in rows}) == len(rows) and not is_padded

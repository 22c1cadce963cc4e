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
    NoHeader,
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
        """NaN where a cell is empty, NaN, NA, None or null. Any other text is refused."""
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
    """

    def is_header(cells: Cells, line: int = 0) -> bool:
        return set(required) <= set(map(title_of, cells))

    try:
        table = read_table(content, is_header)
    except NoHeader as error:
        present = set(map(title_of, chain(*error.rows[:1])))
        missing = ", ".join(title for title in required if title not in present)
        raise InputError(f"{error}; it needs a header that also has {missing}") from None
    numbered = iter(table.rows)
    header_line, header = next(numbered)
    titles = list(map(title_of, header))
    for title in filter(None, titles):
        if titles.count(title) > 1:
            raise InputError(f"line {header_line}: two columns are titled {title}; keep one")
    lines, rows, width = [], [], len(titles)
    first = titles.index(next(iter(required)))
    for line, cells in numbered:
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

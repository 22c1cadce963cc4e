"""The rows of a table from its header on, out of delimited text or a workbook."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import Any, NamedTuple

from nomamec.files.inputs import MEGABYTE, decodings, open_zip, parsing
from nomamec.files.tables.numbers import tidy
from nomamec.model.errors import InputError

MAX_UNPACKED_BYTES = 500 * MEGABYTE
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100  # rows that are not blank
_MAX_SHOWN = 60
# Neither a row's number (#12) nor a spreadsheet's error (#N/A, #REF!) starts a comment.
_COMMENT = re.compile(r"\s*#(?!\d|N/A|NV$|[A-Z/0]+[!?])")

Cells = Sequence[object]  # text, or a workbook's numbers, dates and truth values
Row = tuple[int, Cells]  # its line, counted from 1, and its cells
IsHeader = Callable[[Cells, int], object]  # is given a row's cells and its line


class Table(NamedTuple):
    """`rows` starts at the header, and `above` ends before it. A workbook has no delimiter."""

    rows: Iterable[Row]
    delimiter: str = ""
    above: Sequence[Row] = ()


class NoHeader(InputError):
    """`rows` holds the first rows of what seems to be the table, to word a better message."""

    def __init__(self, head: Sequence[Cells] = ()):
        width = _usual_width(head)[1]
        self.rows = [cells for cells in head if len(cells) == width]
        # A spreadsheet pads a title to the table's width.
        filled = [sum(bool(str(cell).strip()) for cell in cells) for cells in self.rows]
        del self.rows[: next((row for row, count in enumerate(filled) if count > 1), 0)]
        first = self.rows[0] if self.rows else ()
        shown = [f"{n} {str(cell).strip()[:30]!r}" for n, cell in enumerate(first[:_MAX_SHOWN], 1)]
        more = ", …" if len(first) > _MAX_SHOWN else ""
        super().__init__(f"the columns are {', '.join(shown)}{more}" if first else "it has no rows")


def read_table(content: bytes, is_header: IsHeader) -> Table:
    """The encoding, delimiter and sheet are those under which one of the first rows is a header."""
    if content.startswith(b"PK\x03\x04"):
        with parsing(".xlsx"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and the like, which hold no values
            return _workbook_table(content, is_header)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a locked workbook; save it as .xlsx or CSV")
    for text in decodings(content):
        if table := _text_table(text, is_header):
            return table
    text = next(decodings(content))
    if "\0" in text:
        raise InputError("this is not a text file; save the table as CSV or .xlsx")
    head = _head(text)
    splits = [[_cells(row, mark) for _, row in head] for mark in _DELIMITERS[::-1]]
    best = max(splits, key=lambda rows: _usual_width(rows)[0])
    if _usual_width(best)[0] <= len(head) // 2 and not any('"' in row for _, row in head):
        best = max(best, [_cells(row, " ") for _, row in head], key=lambda r: _usual_width(r)[0])
    raise NoHeader(best)


def title_of(cell: object) -> str:
    """A column's title for comparing: without case, padding or the # of a commented header."""
    return tidy(str(cell)[:200]).lstrip("# ").casefold()


def is_blank(cells: Cells) -> bool:
    return not any(str(cell).strip() for cell in cells)


def is_comment(cells: Cells) -> bool:
    return bool(_COMMENT.match(str(cells[0])))


def check_width(cells: Cells, width: int, delimiter: str) -> None:
    """A delimiter too many would move other numbers into the columns that are read."""
    if delimiter and (not is_blank(cells[width:]) or (delimiter == " " and len(cells) < width)):
        raise InputError(
            f"has {len(cells)} cells but the table has {width} columns; "
            f"put quotes around any value that holds {delimiter!r}"
        )


def _usual_width(rows: Sequence[Cells]) -> tuple[int, int]:
    """How many rows have the commonest number of cells above one, and that number."""
    counts = Counter(len(cells) for cells in rows if len(cells) > 1)
    return max(((count, width) for width, count in counts.items()), default=(0, 1))


def _head(text: str) -> list[tuple[int, str]]:
    numbered = enumerate(io.StringIO(text), 1)
    return list(islice(((n, row) for n, row in numbered if row.strip()), _HEADER_WITHIN))


def _text_table(text: str, is_header: IsHeader) -> Table | None:
    head = _head(text)
    # Spaces come last, since they also part the words of a title or of a column's name.
    undelimited = [(line, row) for line, row in head if not set(row) & set(_DELIMITERS)]
    for delimiters, rows in ((_DELIMITERS, head), (" ", undelimited)):
        headers = [
            (line, delimiter)
            for line, row in rows
            for delimiter in delimiters
            if is_header(_cells(row, delimiter), line)
        ]
        if headers:
            delimiter = headers[-1][1]  # a title may look like a header, but stands above it
            first = min(line for line, other in headers if other == delimiter)
            above = [(line, _cells(row, delimiter)) for line, row in head if line < first]
            return Table(_text_rows(text, delimiter, first), delimiter, above)
    return None


def _cells(row: str, delimiter: str) -> list[str]:
    return next(_reader(row[:100_000], delimiter, strict=False), [])


def _reader(text: str, delimiter: str, strict: bool) -> Any:
    if delimiter == " ":
        text = re.sub(r"(?m)^[ \t]+|(?<![ \t])[ \t]+$", "", text).replace("\t", " ")
        text = re.sub(r"^# +", "", text)  # the header of numpy.savetxt
    else:
        text = re.sub(f'" +(?=[{delimiter}\n])', '"', text)
    return csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True, strict=strict)


def _text_rows(text: str, delimiter: str, first: int) -> Iterator[Row]:
    # Strict, or a quote that is never closed would swallow the rows below it.
    reader = _reader(text.split("\n", first - 1)[-1], delimiter, strict=True)
    line = first
    try:
        for cells in reader:
            yield line, cells
            line = first + reader.line_num
    except csv.Error as error:
        raise InputError(f'line {line}: {error}; look for a stray quote (")') from None


def _workbook_table(content: bytes, is_header: IsHeader) -> Table:
    import openpyxl

    open_zip(content, MAX_UNPACKED_BYTES).close()
    found: dict[str, Table] = {}
    heads = []
    with closing(
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    ) as workbook:
        for sheet in workbook.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs record too small a size
            rows = _filled_rows(sheet.iter_rows(values_only=True))
            head = list(islice(rows, _HEADER_WITHIN))
            heads.append([cells for _, cells in head])
            for index, (line, cells) in enumerate(head):
                if is_header(cells, line):
                    found[sheet.title] = Table(chain(head[index:], rows), "", head[:index])
                    break
        if not found:
            raise NoHeader(max(heads, key=_usual_width, default=()))
        if len(found) > 1:
            raise InputError(
                f"the sheets {' and '.join(map(repr, found))} each hold such a table; "
                "save the one you want as a file of its own"
            )
        table = found.popitem()[1]
        return table._replace(rows=list(table.rows))


def _filled_rows(rows: Iterable[Cells]) -> Iterator[Row]:
    for line, cells in enumerate(rows, 1):
        if any(cell is not None for cell in cells):
            yield line, ["" if cell is None else cell for cell in cells]

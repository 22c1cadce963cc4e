"""The rows of a site file from its header on, out of delimited text or a workbook."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain, islice
from typing import Any, NamedTuple

from nomamec.model.errors import InputError
from nomamec.scenarios.inputs import MEGABYTE, decode_text, open_zip, parsing
from nomamec.scenarios.site_files.columns import find_columns

MAX_SITES = 1_000_000
MAX_UNPACKED_BYTES = 500 * MEGABYTE
_DELIMITERS = ",;\t|"
_HEADER_WITHIN = 100  # rows that are not blank

Row = tuple[int, Sequence[object]]  # its line, counted from 1, and its cells


class Table(NamedTuple):
    rows: Iterable[Row]
    delimiter: str = ""


def read_table(content: bytes) -> Table:
    if content.startswith(b"PK\x03\x04"):
        with parsing(".xlsx"), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and the like, which hold no values
            return _workbook_table(content)
    if content.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old .xls or a locked workbook; save it as .xlsx or CSV")
    return _text_table(decode_text(content))


def _text_table(text: str) -> Table:
    numbered = enumerate(io.StringIO(text), 1)
    head = list(islice(((n, line) for n, line in numbered if line.strip()), _HEADER_WITHIN))
    # Spaces come last, since they also part the words of a title or of a column's name.
    undelimited = [(line, title) for line, title in head if not set(title) & set(_DELIMITERS)]
    for delimiters, titles in ((_DELIMITERS, head), (" ", undelimited)):
        headers = [
            (line, delimiter)
            for line, title in titles
            for delimiter in delimiters
            if find_columns(next(_reader(title[:100_000], delimiter, strict=False), []), line)
        ]
        if headers:
            delimiter = headers[-1][1]  # a title may look like a header, but stands above it
            first = min(line for line, other in headers if other == delimiter)
            return Table(_text_rows(text, delimiter, first), delimiter)
    if "\0" in text:
        raise InputError("this is not a text file; save the sites as CSV or .xlsx")
    raise _no_header(head[0][1].strip() if head else "")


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


def _workbook_table(content: bytes) -> Table:
    import openpyxl

    open_zip(content, MAX_UNPACKED_BYTES).close()
    found: dict[str, Iterator[Row]] = {}
    first_row = ""
    with closing(
        openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    ) as workbook:
        for sheet in workbook.worksheets:
            if sheet.sheet_state != "visible":
                continue
            sheet.reset_dimensions()  # some programs record too small a size
            rows = _filled_rows(sheet.iter_rows(values_only=True))
            for line, cells in islice(rows, _HEADER_WITHIN):
                first_row = first_row or ",".join(map(str, cells))
                if find_columns(cells, line):
                    found[sheet.title] = chain([(line, cells)], rows)
                    break
        if not found:
            raise _no_header(first_row)
        if len(found) > 1:
            raise InputError(
                f"the sheets {' and '.join(map(repr, found))} each hold coordinates; "
                "save the one you want as a file of its own"
            )
        return Table(list(found.popitem()[1]))


def _filled_rows(rows: Iterable[Sequence[object]]) -> Iterator[Row]:
    for line, cells in enumerate(rows, 1):
        if any(cell is not None for cell in cells):
            yield line, ["" if cell is None else cell for cell in cells]


def _no_header(first_row: str) -> InputError:
    return InputError(
        f"no row names both coordinates (the first is {first_row[:80]!r}); "
        "title two columns lat and lon (in degrees), or x and y (in metres)"
    )

"""The sites of delimited text or of a workbook."""

import re
from collections.abc import Iterator, Sequence
from functools import partial
from itertools import chain
from statistics import multimode
from typing import NamedTuple

from nomamec.files.site_files.columns import (
    Columns,
    check_order,
    chosen_columns,
    not_found,
    usual_columns,
)
from nomamec.files.site_files.listing import MAX_SITES, Entry, Listing, Reading
from nomamec.files.tables.numbers import is_missing, is_number, tidy
from nomamec.files.tables.rows import (
    Cells,
    NoHeader,
    Row,
    check_width,
    is_blank,
    is_comment,
    read_table,
)
from nomamec.model.errors import InputError

_SUMMARIES = frozenset(("total", "totals", "grand total", "subtotal", "sum", "average", "mean"))
_NUMBER = re.compile(r"\s*[-+−]?\.?\d[-+\d.,eE\s]*m?")


class NoColumns(InputError):
    """The file is a table, but its coordinates were not found."""


class _Seen(NamedTuple):
    entry: Entry
    marked: bool  # whether the row starts with #
    n_cells: int
    number_follows: bool  # whether the cell after the coordinates is a number too


def table_listing(content: bytes, reading: Reading) -> Listing:
    if reading.columns:
        find = partial(chosen_columns, choice=reading.columns)
    else:
        plane_first = reading.coordinates not in ("auto", "degrees")
        find = partial(usual_columns, key=reading.key, plane_first=plane_first)
    try:
        table = read_table(content, find)
    except NoHeader as error:
        raise NoColumns(not_found(error, reading.key, reading.columns)) from None
    rows = iter(table.rows)
    first = next(rows)
    columns = find(first[1], first[0])
    if columns is None:  # a quoted cell runs over several lines
        raise InputError(f'line {first[0]}: the header is cut short; look for a stray quote (")')
    if not columns.header:
        columns, rows = _by_numbers(columns, table.above, first, rows)
    check_order(columns, reading.key)
    listing = Listing(columns.unit, "line", columns, table.delimiter)
    width = len(columns.header or first[1])
    seen: list[_Seen] = []
    for line, cells in rows:
        if is_blank(cells):
            continue
        entry = Entry(line, *_cells_under(columns, cells))
        if not _has_digits(entry):
            if is_comment(cells) or list(cells) == list(columns.header):
                continue
            # Files that were joined repeat their header, perhaps in another order.
            header = find(cells, line)
            if header and not (seen and header.unit != columns.unit):
                columns, width = header, len(cells)
                listing.unit, listing.columns = columns.unit, columns
                continue
        try:
            _check_row(cells, width, table.delimiter)
        except InputError as error:
            listing.reject(line, f" {error}")
            continue
        after = "".join(map(str, cells[max(columns.indices) + 1 :][:1]))
        marked = str(cells[0]).lstrip().startswith("#")
        seen.append(_Seen(entry, marked, len(cells), bool(_NUMBER.fullmatch(after))))
        if len(seen) > MAX_SITES:
            break
    _sort_out(seen, listing)
    return listing


def _by_numbers(
    columns: Columns, above: Sequence[Row], first: Row, below: Iterator[Row]
) -> tuple[Columns, Iterator[Row]]:
    """The header, if there is one above the `first` row of numbers, and the rows of sites."""
    second = next(below, (0, ()))
    if _counts_columns(first[1]) and not all(
        tidy(c).isdigit() for c in _cells_under(columns, second[1])
    ):
        return columns._replace(header=first[1]), chain([second], below)
    titled = [
        row
        for row in above
        if not any(is_missing(cell) or is_number(cell) for cell in _cells_under(columns, row[1]))
    ]
    titled = [row for row in titled if not any(map(is_number, row[1]))] or titled[:1]
    titled = [row for row in titled if len(row[1]) >= len(first[1]) or not is_comment(row[1])]
    if titled:
        line, header = titled[-1]
        columns, sites = columns._replace(header=header), [row for row in above if row[0] > line]
    else:
        reach = max(columns.indices)
        sites = [row for row in above if len(row[1]) > reach and any(map(is_number, row[1]))]
    return columns, chain(sites, [first, second], below)


def _counts_columns(cells: Cells) -> bool:
    """pandas titles nameless columns 0, 1, 2."""
    titles = list(filter(None, map(tidy, cells)))
    return titles == list(map(str, range(len(titles))))


def _cells_under(columns: Columns, cells: Cells) -> list[object]:
    return [cells[index] if index < len(cells) else "" for index in columns.indices]


def _has_digits(entry: Entry) -> bool:
    return all(any(map(str.isdigit, str(cell))) for cell in entry[1:])


def _check_row(cells: Cells, width: int, delimiter: str) -> None:
    for cell in cells:
        if str(cell).strip(" :").lower() in _SUMMARIES:
            raise InputError(f"looks like a summary ({cell!r}); delete or rename it")
    check_width(cells, width, delimiter)


def _sort_out(seen: list[_Seen], listing: Listing) -> None:
    """Reject the rows that stand out among the others, and add the rest."""
    all_marked = all(row.marked for row in seen)
    # A lost cell moves the next column into a coordinate, unnoticed if that holds numbers.
    could_shift = listing.delimiter and any(row.number_follows for row in seen)
    usual = max(multimode(row.n_cells for row in seen)) if could_shift else 0
    for entry, marked, n_cells, _ in seen:
        if marked and not all_marked and _has_digits(entry):
            cause = " starts with # but holds coordinates; delete either the line or the #"
            listing.reject(entry.place, cause)
        elif n_cells < usual and _has_digits(entry):
            listing.reject(
                entry.place,
                f" has {n_cells} cells but most rows have {usual}; "
                "restore the missing value, or its delimiter if it is empty",
            )
        else:
            listing.add(entry)

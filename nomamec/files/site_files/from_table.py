"""The sites of delimited text or of a workbook."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import chain
from statistics import multimode
from typing import NamedTuple

from nomamec.files.site_files.columns import (
    Columns,
    check_order,
    chosen_columns,
    joined_column,
    not_found,
    usual_columns,
)
from nomamec.files.site_files.listing import MAX_SITES, Entry, Listing, Reading
from nomamec.files.site_files.summaries import Label, label_of, summary_places
from nomamec.files.site_files.units import check_unit
from nomamec.files.tables.numbers import is_missing, is_number, tidy
from nomamec.files.tables.rows import (
    Cells,
    NoHeader,
    Row,
    Table,
    check_width,
    is_blank,
    is_comment,
    read_table,
)
from nomamec.model.errors import InputError

_NUMBER = re.compile(r"\s*[-+−]?\.?\d[-+\d.,eE\s]*m?")


_Find = Callable[[Cells, int], Columns | None]  # is given a row's cells and its line


class _Seen(NamedTuple):
    entry: Entry
    marked: bool  # whether the row starts with #
    n_cells: int
    number_follows: bool  # whether the cell after the coordinates is a number too


def table_listing(content: bytes, reading: Reading) -> Listing:
    table, find = _table(content, reading)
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
    labels: dict[int, Label] = {}
    first_site: Cells = ()
    for line, cells in rows:
        if is_blank(cells):
            continue
        entry = Entry(line, *columns.cells_of(cells))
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
            check_width(cells, width, table.delimiter)
        except InputError as error:
            listing.reject(line, f" {error}")
            continue
        if label := label_of(cells):
            labels[line] = label
        first_site = first_site or cells
        after = "".join(map(str, cells[max(columns.indices) + 1 :][:1]))
        marked = str(cells[0]).lstrip().startswith("#")
        seen.append(_Seen(entry, marked, len(cells), bool(_NUMBER.fullmatch(after))))
        if len(seen) > MAX_SITES:
            break
    summaries = set()
    if labels:
        summaries = set(summary_places([row.entry for row in seen], labels, table.delimiter))
    for line in summaries:
        listing.reject(line, f" looks like a summary ({labels[line].word!r}); delete or rename it")
    _sort_out([row for row in seen if row.entry.place not in summaries], listing)
    keeps_more = reading.skip_bad_rows and len(summaries) < len(labels)
    listing.is_revised = keeps_more or _is_revised(columns, reading)
    if not columns.order_is_known:
        listing.warnings.append(
            f"{columns.titles[0]!r} is read as the latitude and then the longitude; title the "
            "column lat_lon if that is right, or lon_lat if not"
        )
    check_unit(listing, columns, first_site, reading)
    return listing


def _table(content: bytes, reading: Reading) -> tuple[Table, _Find]:
    """The table from its header on, and the function that finds the columns in a header."""
    find: _Find = partial(usual_columns, key=reading.key, plane_first=reading.plane_first)
    if reading.columns:
        find = partial(chosen_columns, choice=reading.columns)
    try:
        return read_table(content, find), find
    except NoHeader as error:
        joined = None if reading.columns else joined_column(error.rows)
        if joined is None:
            raise InputError(not_found(error, reading.key, reading.columns)) from None

    def find_joined(cells: Cells, line: int) -> Columns | None:
        return joined if list(cells) == list(joined.header) else None

    return read_table(content, find_joined), find_joined


def _is_revised(columns: Columns, reading: Reading) -> bool:
    """Whether a stored run may have read these columns as metres, or read others."""
    if columns.unit in ("centimetres", "millimetres", "miles"):
        return reading.coordinates == "auto"
    is_found = reading.columns is None and not columns.is_joined
    return is_found and columns.unit == "degrees" and not columns.are_usual_angles


def _by_numbers(
    columns: Columns, above: Sequence[Row], first: Row, below: Iterator[Row]
) -> tuple[Columns, Iterator[Row]]:
    """The header, if there is one above the `first` row of numbers, and the rows of sites."""
    second = next(below, (0, ()))
    if _counts_columns(first[1]) and not all(
        tidy(c).isdigit() for c in columns.cells_of(second[1])
    ):
        return columns._replace(header=first[1]), chain([second], below)
    titled = [
        row
        for row in above
        if not any(is_missing(cell) or is_number(cell) for cell in columns.cells_of(row[1]))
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


def _has_digits(entry: Entry) -> bool:
    return all(any(map(str.isdigit, str(cell))) for cell in entry[1:])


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

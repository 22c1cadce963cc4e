"""Lists of sites, as people save them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256
from statistics import multimode
from typing import NamedTuple

import numpy as np

from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.scenarios.inputs import MEGABYTE, FilePath, naming, read_bytes
from nomamec.scenarios.site_files.columns import Columns, find_columns
from nomamec.scenarios.tables import numbers
from nomamec.scenarios.tables.rows import Table, read_table

MAX_SITES = 1_000_000
MAX_FILE_BYTES = 100 * MEGABYTE
_MAX_COORDINATE_M = 1e9
_SUMMARIES = frozenset(("total", "totals", "grand total", "subtotal", "sum", "average", "mean"))
# Neither a site's number (#12) nor a spreadsheet's error (#N/A, #REF!) starts a comment.
_COMMENT = re.compile(r"\s*#(?!\d|N/A|NV$|[A-Z/0]+[!?])")
_NUMBER = re.compile(r"\s*[-+−]?\.?\d[-+\d.,eE\s]*m?")


@dataclass(frozen=True, eq=False)
class Sites:
    """`coordinates` has a row for each site: latitude and longitude, or x and y in metres."""

    coordinates: FloatArray
    in_degrees: bool
    sha256: str


class _Entry(NamedTuple):
    line: int
    cells: tuple[object, object]
    marked: bool  # whether the row starts with #
    n_cells: int
    number_follows: bool  # whether the cell after the coordinates is a number too


def read_sites(path: FilePath) -> Sites:
    with naming(path):
        return _parse(read_bytes(path, MAX_FILE_BYTES))


@lru_cache(maxsize=2)  # every point of a sweep asks for the same two files
def _parse(content: bytes) -> Sites:
    table = read_table(content, find_columns)
    columns, entries = _entries(table)
    coordinates = _coordinates(entries, columns, table.delimiter)
    lines = [entry.line for entry in entries]
    if columns.in_degrees:
        _check_degrees(coordinates, lines)
    else:
        too_far = np.abs(coordinates).max(axis=1) > _MAX_COORDINATE_M
        _refuse(too_far, coordinates, lines, f"give x and y within ±{_MAX_COORDINATE_M:g} m")
    coordinates.flags.writeable = False
    return Sites(coordinates, columns.in_degrees, sha256(content).hexdigest())


def _entries(table: Table) -> tuple[Columns, list[_Entry]]:
    columns, entries = None, list[_Entry]()
    for line, cells in table.rows:
        if not any(str(cell).strip() for cell in cells):
            continue
        indices = columns.indices if columns else (len(cells),) * 2
        first, second = (cells[index] if index < len(cells) else "" for index in indices)
        marked = str(cells[0]).lstrip().startswith("#")
        if columns is None or not (_has_digit(first) and _has_digit(second)):
            if columns and _COMMENT.match(str(cells[0])):
                continue
            # Files that were joined repeat their header.
            header = find_columns(cells, line)
            if header and not (entries and columns and header.names != columns.names):
                columns = header
                continue
        if columns:
            _check_row(line, cells, columns, table.delimiter)
            after = "".join(map(str, cells[max(indices) + 1 : max(indices) + 2]))
            number_follows = bool(_NUMBER.fullmatch(after))
            entries.append(_Entry(line, (first, second), marked, len(cells), number_follows))
        if len(entries) > MAX_SITES:
            raise InputError(f"there are over {MAX_SITES:,} sites; keep those of your region")
    if not (columns and entries):
        raise InputError("there is no site below the header; add a row for each")
    if not all(entry.marked for entry in entries):
        for entry in entries:
            if entry.marked and all(map(_has_digit, entry.cells)):
                raise InputError(
                    f"line {entry.line} starts with # but holds coordinates; "
                    "delete either the line or the #"
                )
    if table.delimiter:
        _check_short_rows(entries)
    return columns, entries


def _check_short_rows(entries: list[_Entry]) -> None:
    """A lost cell moves the next column into a coordinate, unnoticed if that holds numbers."""
    if any(entry.number_follows for entry in entries):
        lengths = [entry.n_cells for entry in entries]
        usual = max(multimode(lengths))
        for entry in entries:
            if entry.n_cells < usual and all(map(_has_digit, entry.cells)):
                raise InputError(
                    f"line {entry.line} has {entry.n_cells} cells but most rows have {usual}; "
                    "restore the missing value, or its delimiter if it is empty"
                )


def _has_digit(cell: object) -> bool:
    return any(map(str.isdigit, str(cell)))


def _check_row(line: int, cells: Sequence[object], columns: Columns, delimiter: str) -> None:
    for cell in cells:
        if str(cell).strip(" :").lower() in _SUMMARIES:
            raise InputError(f"line {line} looks like a summary ({cell!r}); delete or rename it")
    if not delimiter:
        return
    # A delimiter too many would move other numbers into the coordinates' columns.
    too_many = any(str(cell).strip() for cell in cells[columns.width :])
    if too_many or (delimiter == " " and len(cells) < columns.width):
        raise InputError(
            f"line {line} has {len(cells)} cells but the header has {columns.width}; "
            f"put quotes around any value that holds {delimiter!r}"
        )


def _coordinates(entries: list[_Entry], columns: Columns, delimiter: str) -> FloatArray:
    typed = stored = numbers.Notation()  # for cells of text, and for a workbook's numbers
    if not columns.in_degrees:
        cells = (cell for entry in entries for cell in entry.cells if isinstance(cell, str))
        typed = numbers.notation(
            [numbers.tidy(c).removesuffix("m").rstrip() for c in cells], delimiter
        )
    values = []
    for entry in entries:
        for name, cell in zip(columns.names, entry.cells, strict=True):
            text = numbers.tidy(cell)
            try:
                if not text:
                    raise InputError(f"{name} is missing; fill it in or delete the row")
                if columns.in_degrees:
                    values.append(numbers.degrees(text, name))
                else:
                    marks = typed if isinstance(cell, str) else stored
                    values.append(numbers.number(text.removesuffix("m").rstrip(), name, marks))
            except InputError as error:
                raise InputError(f"line {entry.line}: {error}") from None
    return np.array(values).reshape(-1, 2)


def _check_degrees(sites: FloatArray, lines: list[int]) -> None:
    latitude, longitude = np.abs(sites).T
    swapped = "latitude and longitude look swapped; exchange them"
    beyond = (latitude > 90) | (longitude > 360)
    could_swap = beyond & (latitude <= 360) & (longitude <= 90)
    _refuse(could_swap, sites, lines, f"a latitude cannot pass 90°, so {swapped}")
    _refuse(beyond, sites, lines, "these are not degrees; for metres, title the columns x and y")

    # A site far from all the rest would never be drawn, and nobody would notice.
    middle = np.median(sites, axis=0)
    offsets = np.abs(sites - middle).max(axis=1)
    spread = max(3 * float(np.median(offsets)), 0.1)
    stray = offsets > max(10 * spread, 2)
    _refuse(stray & ~sites.any(axis=1), sites, lines, "this marks a missing position; delete it")
    fits_swapped = np.abs(sites[:, ::-1] - middle).max(axis=1) <= spread
    _refuse(stray & fits_swapped, sites, lines, f"beside the other rows, {swapped}")


def _refuse(faulty: np.ndarray, sites: FloatArray, lines: list[int], cause: str) -> None:
    if faulty.any():
        row = int(faulty.argmax())
        raise InputError(f"line {lines[row]} has {tuple(sites[row].tolist())}: {cause}")

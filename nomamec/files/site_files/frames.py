"""Sites from a pandas DataFrame, and the small table in which a run keeps them."""

import io
import sys
from typing import Any

import numpy as np

from nomamec.files.site_files.columns import Columns, check_order, chosen_columns, usual_columns
from nomamec.files.site_files.listing import Entry, Listing, Reading
from nomamec.files.site_files.units import check_unit
from nomamec.files.tables.rows import NoHeader
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray

_HEADERS = {True: "lat,lon", False: "x_m,y_m"}  # by whether the sites are in degrees


def is_frame(value: object) -> bool:
    """Whether it is a DataFrame, without the cost of importing pandas."""
    return "pandas" in sys.modules and isinstance(value, sys.modules["pandas"].DataFrame)


def frame_listing(frame: Any, reading: Reading) -> Listing:
    """Every row is a site, counted from 0."""
    titles = [str(title) for title in frame.columns]
    if reading.columns is None:
        columns = usual_columns(titles, 1, reading.key, reading.plane_first)
    elif all(isinstance(column, int) for column in reading.columns):
        east, north = (int(column) - 1 for column in reading.columns)
        as_titles = list(map(str, reading.columns))
        if set(as_titles) <= set(titles) and list(map(titles.index, as_titles)) != [east, north]:
            raise InputError(
                f"{reading.key}={list(reading.columns)} could be titles or numbers from 1; "
                f"give titles as text, {as_titles}, or name the two columns lon and lat"
            )
        columns = Columns((east, north), titles) if max(east, north) < len(titles) else None
    else:
        columns = chosen_columns(titles, 1, reading.columns)
    if columns is None:
        raise InputError(
            f"the coordinates are not found: {NoHeader([titles])}; name two lon and lat (in "
            f"degrees) or x and y (in metres), or choose them with {reading.key}=[east,north]"
        )
    check_order(columns, reading.key)
    listing = Listing(columns.unit, "row", columns)
    cells = (frame.iloc[:, index].tolist() for index in columns.indices)
    for place, (east_cell, north_cell) in enumerate(zip(*cells, strict=True)):
        listing.add(Entry(place, east_cell, north_cell))
    check_unit(listing, columns, frame.iloc[0].tolist() if len(frame) else (), reading)
    return listing


def table_of(coordinates: FloatArray, in_degrees: bool) -> bytes:
    """A site file that reads back exactly, and has the same bytes on every platform."""
    rows = (f"{first!r},{second!r}" for first, second in (coordinates + 0.0).tolist())
    return "\n".join([_HEADERS[in_degrees], *rows, ""]).encode()


def coordinates_in(table: bytes) -> tuple[FloatArray, bool]:
    """The arguments from which `table_of` made this table."""
    coordinates = np.loadtxt(io.BytesIO(table), delimiter=",", skiprows=1, ndmin=2)
    return coordinates, table.startswith(_HEADERS[True].encode())

"""From a file's cells to degrees or metres."""

import re
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from nomamec.files.site_files.columns import (
    FROM_PANDAS,
    Columns,
    check_no_minutes,
    check_unit_words,
    other_angles,
)
from nomamec.files.site_files.listing import Entry, Listing, Reading
from nomamec.files.tables import numbers
from nomamec.files.tables.rows import Cells
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray

LENGTHS = {
    "metres": (1.0, "m"),
    "feet": (0.3048, "ft"),
    "kilometres": (1000.0, "km"),
    "centimetres": (0.01, "cm"),
    "millimetres": (0.001, "mm"),
    "miles": (1609.344, "mi"),
}
"""The length of each unit in metres, and how it is written after a number."""

_MAX_COORDINATE_M = 1e9
_FAR_FROM_ORIGIN_M = 1e6
_UTM_EASTINGS_M = (1e5, 9e5)
_SAMPLE = 2000  # entries, from which the unit is guessed
# A town's degrees lie further than this from 0, and a room's metres nearer.
_SPREADS_FROM_ORIGIN = 8
_THOUSANDS = re.compile(r"[-+]?[1-9]\d{3}")


def looks_like_degrees(entries: list[Entry]) -> bool:
    """A room's metres fit the range of degrees too, but start near 0 and have few decimals."""
    rows = []
    for _, east, north in entries[:: len(entries) // _SAMPLE + 1]:
        try:
            rows.append([numbers.degrees(numbers.tidy(cell), "") for cell in (east, north)])
        except InputError:
            if numbers.is_number(east) and numbers.is_number(north):
                return False  # it has thousands
    if not rows:
        return False
    with np.errstate(all="ignore"):
        values = np.array(rows)
        middle = np.median(values, axis=0)
        spread = np.median(np.abs(values - middle), axis=0).max()
        is_far = np.abs(middle).max() > _SPREADS_FROM_ORIGIN * spread
        is_fine = np.mean(np.abs(values - values.round(2)) > 1e-9) > 0.5
    all_fit = (np.sort(np.abs(values).max(axis=0)) <= (90, 180)).all()
    # A town's sites are known by their middle, whatever a few bad rows hold.
    town_fits = len(rows) > 2 and spread < 1 and (np.sort(np.abs(middle)) <= (90, 360)).all()
    return bool((all_fit and (is_far or is_fine)) or (town_fits and is_far and is_fine))


def exceed_degrees(entries: list[Entry]) -> bool:
    """Whether most entries have a number of four or more digits, which no angle has."""
    are_large = [any(_THOUSANDS.match(numbers.tidy(c)) for c in e[1:]) for e in entries[:_SAMPLE]]
    return sum(are_large) > len(are_large) / 2


def looks_stretched(points_m: FloatArray) -> bool:
    """Whether these are a map's coordinates, and not those of UTM, whose metres are true."""
    east_m, north_m = np.median(points_m, axis=0)
    is_utm = _UTM_EASTINGS_M[0] < east_m < _UTM_EASTINGS_M[1]
    return not is_utm and max(abs(east_m), abs(north_m)) > _FAR_FROM_ORIGIN_M


def check_unit(listing: Listing, columns: Columns, first_site: Cells, reading: Reading) -> None:
    """Unless the user named the unit, refuse or warn where the table contradicts the guess."""
    if reading.coordinates != "auto" or reading.crs is not None:
        return
    check_unit_words(columns)
    if not listing.unit and columns.mention_angles and not looks_like_degrees(listing.entries):
        raise InputError(
            "the chosen columns are titled as angles, but do not look like degrees; "
            f"set scenario.coordinates, or {FROM_PANDAS}"
        )
    sides = {numbers.tidy(c) for before, c in pairwise(first_site) if numbers.is_number(before)}
    if not listing.unit and sides & {"N", "S"} and sides & {"E", "W"}:
        is_whole = all(numbers.tidy(entry.east).isdigit() for entry in listing.entries)
        if is_whole or not looks_like_degrees(listing.entries):
            raise InputError(
                "its rows name hemispheres, so the chosen columns look like parts of angles, such "
                f"as arc seconds; set scenario.coordinates if they are not, or {FROM_PANDAS}"
            )
    is_guess = listing.unit == "plane" and reading.columns is None
    if is_guess and (titles := other_angles(columns.header, first_site)):
        listing.warnings.append(
            f"{' and '.join(map(repr, columns.titles))} are read as metres, but a map "
            f"projection can stretch them; if {titles[0]!r} and {titles[1]!r} are degrees, "
            f"set scenario.servers_columns or scenario.users_columns=[{','.join(titles)}]"
        )


def coordinates_of(listing: Listing, unit: str) -> tuple[list[int], FloatArray]:
    """Each good entry's place, and its (latitude, longitude) or (x, y). Others are rejected."""
    places, values = _in_degrees(listing) if unit == "degrees" else _in_metres(listing, unit)
    sites = _Rows(listing, np.array(places, dtype=int), np.array(values).reshape(-1, 2))
    if unit == "degrees":
        _check_degrees(sites)
    else:
        too_far = np.abs(sites.values).max(axis=1) > _MAX_COORDINATE_M
        sites.reject(too_far, f"give x and y within ±{_MAX_COORDINATE_M:g} m")
    return sites.places.tolist(), sites.values


def _in_degrees(listing: Listing) -> tuple[list[int], list[list[float]]]:
    places, values = [], []
    for place, east, north in listing.entries:
        try:
            cells = ((north, "latitude"), (east, "longitude"))
            values.append([numbers.degrees(_text(cell, name), name) for cell, name in cells])
            places.append(place)
        except InputError as error:
            listing.reject(place, f": {error}")
    return places, values


def _in_metres(listing: Listing, unit: str) -> tuple[list[int], list[list[float]]]:
    length_m, symbol = LENGTHS[unit]
    cells = (cell for entry in listing.entries for cell in entry[1:] if isinstance(cell, str))
    texts = (numbers.tidy(cell).removesuffix(symbol).rstrip() for cell in cells)
    typed, stored = numbers.notation(texts, listing.delimiter), numbers.Notation()

    def metres(cell: object, name: str) -> float:
        marks = typed if isinstance(cell, str) else stored
        text = _text(cell, name).removesuffix(symbol).rstrip()
        return numbers.number(text, name, marks, f"a number of {unit}") * length_m

    places, values = [], []
    for place, east, north in listing.entries:
        try:
            values.append([metres(east, "x"), metres(north, "y")])
            places.append(place)
        except numbers.Ambiguous as error:  # skipping these would drop all sites beyond 1 km
            raise InputError(f"{listing.counted} {place}: {error}") from None
        except InputError as error:
            listing.reject(place, f": {error}")
    return places, values


def _text(cell: object, name: str) -> str:
    if text := numbers.tidy(cell):
        return text
    raise InputError(f"{name} is missing; fill it in or delete the row")


class _Rows:
    def __init__(self, listing: Listing, places: NDArray[np.int_], values: FloatArray):
        self.listing, self.places, self.values = listing, places, values

    def reject(self, faulty: NDArray[np.bool_], cause: str) -> None:
        """A fault of most rows is the file's, and skipping them would not mend it."""
        are_most = faulty.sum() > len(faulty) / 2
        for place, site in zip(self.places[faulty], self.values[faulty].tolist(), strict=True):
            if are_most:
                raise InputError(f"{self.listing.counted} {place} has {tuple(site)}: {cause}")
            self.listing.reject(int(place), f" has {tuple(site)}: {cause}")
        self.places, self.values = self.places[~faulty], self.values[~faulty]


def _check_degrees(sites: _Rows) -> None:
    swapped = "latitude and longitude look swapped; exchange them"
    latitude, longitude = np.abs(sites.values).T
    could_swap = (latitude > 90) & (latitude <= 360) & (longitude <= 90)
    sites.reject(could_swap, f"a latitude cannot pass 90°, so {swapped}")
    beyond = (np.abs(sites.values) / (90, 360)).max(axis=1) > 1
    sites.reject(
        beyond,
        "these are not degrees; name their projection in scenario.crs, or set "
        "scenario.coordinates=metres if they are true metres",
    )
    if not sites.values.size:
        return
    if sites.listing.columns and not (sites.values % 1).any():
        check_no_minutes(sites.listing.columns.header)

    # A site far from all the rest would never be drawn, and nobody would notice.
    middle = np.median(sites.values, axis=0)
    spread = max(3 * float(np.median(np.abs(sites.values - middle).max(axis=1))), 0.1)

    def are_stray() -> NDArray[np.bool_]:
        return np.abs(sites.values - middle).max(axis=1) > max(10 * spread, 2)

    sites.reject(
        are_stray() & ~sites.values.any(axis=1), "this marks a missing position; delete it"
    )
    fits_swapped = np.abs(sites.values[:, ::-1] - middle).max(axis=1) <= spread
    sites.reject(are_stray() & fits_swapped, f"beside the other rows, {swapped}")

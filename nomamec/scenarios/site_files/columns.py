"""Which columns of a site file hold the coordinates."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from nomamec.model.errors import InputError

_DEGREES = "deg degree degrees dd decimal wgs 84 gps in"
_METRES = "m metre metres meter meters coord coordinate pos position utm in"
# For each coordinate: its names, and the words around a name that change nothing.
_VOCABULARY = {
    "latitude": ("lat latitude latitud breite breitengrad", f"{_DEGREES} n"),
    "longitude": ("lon long lng longitude longitud länge längengrad", f"{_DEGREES} e"),
    "x": ("x xcoord xpos easting", _METRES),
    "y": ("y ycoord ypos northing", _METRES),
}
_WORD = re.compile(r"[^\W\d_]+|\d+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")


class Columns(NamedTuple):
    """`indices` holds the columns of latitude and longitude, or those of x and y."""

    names: tuple[str, str]
    indices: tuple[int, int]
    width: int

    @property
    def in_degrees(self) -> bool:
        return self.names[0] == "latitude"


def find_columns(cells: Sequence[object], line: int) -> Columns | None:
    """None if the row is no header. Latitude and longitude go before x and y."""
    titles = [_WORD.findall(_CAMEL_HUMP.sub(" ", str(cell)[:200]).lower()) for cell in cells]
    for names in (("latitude", "longitude"), ("x", "y")):
        first, second = found = [_candidates(name, titles) for name in names]
        if not (first and second):
            continue
        for name, indices in zip(names, found, strict=True):
            if len(indices) > 1:
                rivals = " and ".join(repr(cells[index]) for index in indices)
                raise InputError(
                    f"line {line}: the columns {rivals} could each be the {name}; keep one"
                )
        return Columns(names, (first[0], second[0]), len(cells))
    return None


def _candidates(name: str, titles: list[list[str]]) -> list[int]:
    """Columns with just that name, or else those that end in it, such as `site_lat`."""
    names, fillers = (text.split() for text in _VOCABULARY[name])
    kept = [[word for word in title if word not in fillers] for title in titles]
    ending = [index for index, words in enumerate(kept) if words and words[-1] in names]
    return [index for index in ending if len(kept[index]) == 1] or ending

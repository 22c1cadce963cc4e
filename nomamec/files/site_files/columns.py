"""Which columns of a site file hold the coordinates, and what their titles say of the unit."""

import re
from collections.abc import Sequence
from itertools import chain
from typing import NamedTuple

from nomamec.files.tables.numbers import is_number, tidy
from nomamec.files.tables.rows import Cells, NoHeader, title_of
from nomamec.model.errors import InputError

Choice = tuple[str | int, str | int]
"""The columns of east and north, each by its title or by its number from 1."""

_DEGREES = "deg degree degrees dd decimal wgs 84 gps in"
_METRES = "m metre metres meter meters coord coordinate pos position utm in"
# For each coordinate: its names, and the words around a name that change nothing.
_VOCABULARY = {
    "latitude": ("lat latitude latitud breite breitengrad", f"{_DEGREES} n"),
    "longitude": ("lon long lng longitude longitud länge längengrad", f"{_DEGREES} e"),
    "x": ("x xcoord xpos easting", _METRES),
    "y": ("y ycoord ypos northing", _METRES),
}
_UNIT_WORDS = {
    "degrees": {"deg", "degree", "degrees"},
    "metres": {"m", "metre", "metres", "meter", "meters"},
    "feet": {"ft", "feet", "foot"},
    "kilometres": {"km", "kilometres", "kilometers"},
}
_MINUTES = {"min", "mins", "mn", "minute", "minutes", "m"}
_NORTH, _EAST = re.compile("lat|[纬緯]|위도|широт"), re.compile("lon|lng|[经經経]|경도|долгот")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_PAIR = re.compile(r"[(\[]?-?\d+\.\d+°?(, ?|; ?| )-?\d+\.\d+°?[)\]]?")
_POINT = re.compile(r"(?i)POINT ?Z? ?\([-\d][^)]*\)")


class Columns(NamedTuple):
    """`indices` are those of east and north. `header` is empty if the file has none."""

    indices: tuple[int, int]
    header: Cells = ()

    @property
    def titles(self) -> list[str]:
        return [str(self.header[index]).strip() for index in self.indices] if self.header else []

    @property
    def unit(self) -> str:
        """What the titles say: a unit, "plane" for a bare x and y, or else nothing."""
        words = list(map(_words, self.titles))
        if words and _candidates("longitude", words[:1]) and _candidates("latitude", words[1:]):
            return "degrees"
        for unit, names in _UNIT_WORDS.items():
            if words and all(names.intersection(title) for title in words):
                return unit
        is_plane = any(_candidates("x", [title]) for title in words)
        return "plane" if is_plane and _candidates("y", words) else ""


def checked_choice(key: str, value: object) -> Choice | None:
    if value is None:
        return None
    if isinstance(value, list | tuple) and len(value) == 2 and value[0] != value[1]:
        east, north = value
        if all((type(v) is int and v >= 1) or (isinstance(v, str) and title_of(v)) for v in value):
            return east, north
    raise InputError(
        f"{key} is {value!r}; give two different columns, east and then north, "
        "by title or by number from 1: [lon,lat] or [3,2]"
    )


def usual_columns(cells: Cells, line: int, key: str, plane_first: bool) -> Columns | None:
    """None if the row is no header with the usual titles."""
    titles = list(map(_words, cells))
    for names in [("latitude", "longitude"), ("x", "y")][:: -1 if plane_first else 1]:
        first, second = found = [_candidates(name, titles) for name in names]
        if not (first and second):
            continue
        for name, indices in zip(names, found, strict=True):
            if len(indices) > 1:
                rivals = " and ".join(repr(cells[index]) for index in indices)
                check_no_minutes([cells[index] for index in indices])
                raise InputError(
                    f"line {line}: the columns {rivals} could each be the {name}; "
                    f"choose with {key}=[east,north]"
                )
        return Columns((first[0], second[0]) if "x" in names else (second[0], first[0]), cells)
    return None


def chosen_columns(cells: Cells, line: int, choice: Choice) -> Columns | None:
    """None if the row lacks the chosen titles, or else numbers in the chosen columns."""
    if all(isinstance(column, int) for column in choice):
        east, north = indices = [int(column) - 1 for column in choice]
        has_numbers = all(index < len(cells) and is_number(cells[index]) for index in indices)
        return Columns((east, north)) if has_numbers else None
    found = [_indices_of(column, cells) for column in choice]
    if not all(found):
        return None
    if len({*chain(*found)}) != 2 or found[0] == found[1]:
        numbers = " and ".join(str(index + 1) for index in sorted({*chain(*found)}))
        raise InputError(
            f"line {line}: {list(choice)} fits the columns {numbers}; choose two numbers"
        )
    return Columns((found[0][0], found[1][0]), cells)


def _indices_of(column: str | int, cells: Cells) -> list[int]:
    if isinstance(column, int):
        return [column - 1] if column <= len(cells) else []
    exact = [index for index, cell in enumerate(cells) if str(cell).strip() == column]
    return exact or [i for i, cell in enumerate(cells) if title_of(cell) == title_of(column)]


def check_order(columns: Columns, key: str) -> None:
    """Nothing else would show a swap in places such as Europe, where both numbers are below 90."""
    east, north = [title.casefold() for title in columns.titles] or ("", "")
    if _NORTH.search(east) and _EAST.search(north) and not _EAST.search(east):
        raise InputError(
            f"{key} names the latitude ({columns.titles[0]!r}) first; "
            "give the longitude first, as [east,north]"
        )


def check_no_minutes(titles: Cells) -> None:
    for title in titles:
        words = _words(title)
        if _MINUTES.intersection(words) and any(map(_NORTH.match, words)):
            raise InputError(
                f"degrees and minutes ({str(title)!r}) stand in separate columns; convert them to "
                "decimal degrees: degrees + minutes/60 + seconds/3600, negative for S and W"
            )


def not_found(error: NoHeader, key: str, choice: Choice | None) -> str:
    for cells in error.rows[:5]:
        texts = list(map(tidy, cells))
        # A lone column of points is taken for one that spaces part.
        pairs = [*filter(_PAIR.fullmatch, texts), *_POINT.findall(" ".join(texts))]
        if pairs and sum("." in text and is_number(text) for text in texts) < 2:
            return (
                f"both numbers are in one cell ({pairs[0][:60]!r}); split it into two columns, "
                f"then title them lon and lat or choose them with {key}=[east,north]"
            )
    if choice is None:
        return (
            f"no row names both coordinates: {error}; choose two by title or number with "
            f"{key}=[east,north], or title them lon and lat (in degrees) or x and y (in metres)"
        )
    wanted = "numbers in" if all(isinstance(column, int) for column in choice) else "both of"
    return f"no row has {wanted} {key}={list(choice)}: {error}; choose two of them"


def _words(title: object) -> list[str]:
    return _WORD.findall(_CAMEL_HUMP.sub(" ", str(title)[:200]).lower())


def _candidates(name: str, titles: Sequence[list[str]]) -> list[int]:
    """Columns with just that name, or else those that end in it, such as `site_lat`."""
    names, fillers = (text.split() for text in _VOCABULARY[name])
    kept = [[word for word in title if word not in fillers] for title in titles]
    ending = [index for index, words in enumerate(kept) if words and words[-1] in names]
    return [index for index in ending if len(kept[index]) == 1] or ending

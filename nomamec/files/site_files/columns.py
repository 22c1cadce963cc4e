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

FROM_PANDAS = (
    "read it with pandas, and give run_sweep or draw_instance a DataFrame with lon and lat in "
    "place of the path"
)
"""The answer to every layout that is not read here."""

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
    "centimetres": {"cm", "centimetres", "centimeters"},
    "millimetres": {"mm", "millimetres", "millimeters"},
    "miles": {"mi", "mile", "miles"},
}
# Any unit but metres and degrees, whether it is read or not.
_OTHER_UNIT = re.compile(
    r"[xy]?([kdcm]m|ft)|(kilo|deci|centi|milli)met(re|er)s?|feet|foot|mi|miles?|yd|yards?"
    r"|inch(es)?|rad|radians?|px|pixels?|secs?|seconds?|arcsec|arcmin"
)
# Titles that say "decimal degrees", and so outrank LatDeg beside LatMin and LatSec.
_DECIMAL = [
    re.compile(f"(dec(imal)?)?{name}(itude|gitude|g)?(dec(imal)?|dd)?") for name in ("lon", "lat")
]
# Titles of a column with both angles. The first kind says their order; the rest are latitude first.
_ORDERED = re.compile(
    r"lat(itude)?(lon|lng|long|longitude)|(?P<east_first>(lon|lng|long|longitude)lat(itude)?)"
)
_JOINED = re.compile(r"(geo|gps)?(coord|koord|position|location|point|gps)\w*")
_MINUTES = {"min", "mins", "mn", "minute", "minutes", "m"}
_NORTH, _EAST = re.compile("lat|[纬緯]|위도|широт"), re.compile("lon|lng|[经經経]|경도|долгот")
_WORD = re.compile(r"[^\W\d_]+|\d+")
_CAMEL_HUMP = re.compile(r"(?<=[a-z])(?=[A-Z])")
_PAIR = re.compile(r"[(\[]?(-?\d+\.\d+)°?(?:, ?|; ?| )(-?\d+\.\d+)°?[)\]]?")
_POINT = re.compile(r"(?i)POINT ?Z? ?\([-\d][^)]*\)")


class Columns(NamedTuple):
    """`indices` are those of east and north. `header` is empty if the file has none."""

    indices: tuple[int, int]
    header: Cells = ()

    @property
    def is_joined(self) -> bool:
        """Whether one cell holds both angles."""
        return self.indices[0] == self.indices[1]

    @property
    def order_is_known(self) -> bool:
        return not self.is_joined or bool(_ORDERED.search(_letters(self.titles[0])))

    @property
    def are_usual_angles(self) -> bool:
        """Whether these are the header's only columns with the words longitude and latitude."""
        titles = list(map(_words, self.header))
        found = [_candidates(name, titles) for name in ("longitude", "latitude")]
        return found == [[index] for index in self.indices]

    @property
    def mention_angles(self) -> bool:
        """Whether the titles have the words longitude and latitude anywhere, as `LAT_TOTAL` has."""
        names = (_VOCABULARY[name][0].split() for name in ("longitude", "latitude"))
        found = [set(_words(t)) & set(n) for t, n in zip(self.titles, names, strict=False)]
        return bool(found) and all(found)

    def cells_of(self, row: Cells) -> list[object]:
        """East and north, as they are written."""
        cells = [row[index] if index < len(row) else "" for index in self.indices]
        if self.is_joined and (pair := _PAIR.fullmatch(tidy(cells[0]))):
            order = _ORDERED.search(_letters(self.titles[0]))
            return list(pair.groups())[:: 1 if order and order["east_first"] else -1]
        return cells

    @property
    def titles(self) -> list[str]:
        return [str(self.header[index]).strip() for index in self.indices] if self.header else []

    @property
    def unit(self) -> str:
        """What the titles say: a unit, "plane" for a bare x and y, or else nothing."""
        words = list(map(_words, self.titles))
        if not words:
            return ""
        is_angles = _candidates("longitude", words[:1]) and _candidates("latitude", words[1:])
        if is_angles or self.is_joined or _decimal_columns(self.titles) == (0, 1):
            return "degrees"
        for unit, names in _UNIT_WORDS.items():
            if all(names.intersection(title) for title in words):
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
        if "latitude" in names and (decimal := _decimal_columns(cells)):
            return Columns(decimal, cells)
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


def _decimal_columns(cells: Cells) -> tuple[int, int] | None:
    """The columns of east and north, if just one of each is titled as in `londec`."""
    titles = list(map(_letters, cells))
    marked = [index for index, title in enumerate(titles) if "dec" in title or "dd" in title]
    east, north = ([i for i in marked if form.fullmatch(titles[i])] for form in _DECIMAL)
    return (east[0], north[0]) if len(east) == len(north) == 1 else None


def joined_column(rows: Sequence[Cells]) -> Columns | None:
    """The one column, titled as in `coordinates`, whose cells hold both angles."""
    found = [
        index
        for index, title in enumerate(map(_letters, rows[0] if rows else ()))
        if (_ORDERED.search(title) or _JOINED.fullmatch(title))
        and any(_PAIR.fullmatch(tidy(cells[index])) for cells in rows[1:])
    ]
    return Columns((found[0], found[0]), rows[0]) if len(found) == 1 else None


def other_angles(header: Cells, row: Cells) -> list[str]:
    """The titles of a longitude and a latitude that stand in this row, or else none."""
    pairs = zip(map(str, header), map(tidy, row), strict=False)
    angles = [title for title, text in pairs if re.fullmatch(r"-?\d{1,3}[.,]\d{3,}", text)]
    found = [[t for t in angles if name.search(t.casefold())] for name in (_EAST, _NORTH)]
    return [titles[0] for titles in found] if all(found) else []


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


def check_unit_words(columns: Columns) -> None:
    """Refuse titles that name a unit which would otherwise pass as metres."""
    named = [w for title in columns.titles for w in _words(title) if _OTHER_UNIT.fullmatch(w)]
    if named and columns.unit in ("", "plane"):
        raise InputError(
            f"the columns {' and '.join(map(repr, columns.titles))} name the unit {named[0]}, "
            "which is unknown in this spelling or holds for only one; set scenario.coordinates, "
            f"or {FROM_PANDAS}"
        )


def check_no_minutes(titles: Cells) -> None:
    for title in titles:
        words = _words(title)
        if _MINUTES.intersection(words) and any(map(_NORTH.match, words)):
            raise InputError(
                f"degrees and minutes ({str(title)!r}) stand in separate columns; convert them to "
                "decimal degrees (degrees + minutes/60 + seconds/3600, negative for S and W): "
                + FROM_PANDAS
            )


def not_found(error: NoHeader, key: str, choice: Choice | None) -> str:
    for cells in error.rows[:5]:
        texts = list(map(tidy, cells))
        # A lone column of points is taken for one that spaces part.
        pairs = [*filter(_PAIR.fullmatch, texts), *_POINT.findall(" ".join(texts))]
        if pairs and sum("." in text and is_number(text) for text in texts) < 2:
            return (
                f"both numbers are in one cell ({pairs[0][:60]!r}); split it into two columns "
                f"titled lon and lat, or {FROM_PANDAS}"
            )
    if choice is None:
        return (
            f"no row names both coordinates: {error}; choose two by title or number with "
            f"{key}=[east,north], or title them lon and lat (in degrees) or x and y (in metres). "
            f"For any other layout, {FROM_PANDAS}"
        )
    wanted = "numbers in" if all(isinstance(column, int) for column in choice) else "both of"
    return f"no row has {wanted} {key}={list(choice)}: {error}; choose two, or {FROM_PANDAS}"


def _words(title: object) -> list[str]:
    return _WORD.findall(_CAMEL_HUMP.sub(" ", str(title)[:200]).lower())


def _letters(title: object) -> str:
    return "".join(_words(title))


def _candidates(name: str, titles: Sequence[list[str]]) -> list[int]:
    """Columns with just that name, or else those that end in it, such as `site_lat`."""
    names, fillers = (text.split() for text in _VOCABULARY[name])
    kept = [[word for word in title if word not in fillers] for title in titles]
    ending = [index for index, words in enumerate(kept) if words and words[-1] in names]
    return [index for index in ending if len(kept[index]) == 1] or ending

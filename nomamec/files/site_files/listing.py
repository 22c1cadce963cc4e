"""A site file's coordinates as they are written, and its bad rows."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from nomamec.files.site_files.columns import Choice, Columns
from nomamec.model.errors import InputError

MAX_SITES = 1_000_000
_MAX_SHOWN = 5

Coordinates = Literal[
    "auto", "degrees", "metres", "feet", "kilometres", "centimetres", "millimetres", "miles"
]


class Reading(NamedTuple):
    """How to read one file. `key` is the scenario's key for `columns`."""

    columns: Choice | None = None
    coordinates: Coordinates = "auto"
    skip_bad_rows: bool = False
    key: str = "scenario.servers_columns"
    crs: str | None = None

    @property
    def plane_first(self) -> bool:
        """Whether x and y are wanted where there are also a latitude and a longitude."""
        return self.coordinates not in ("auto", "degrees")


class Entry(NamedTuple):
    place: int  # the number of its line or feature
    east: object
    north: object


@dataclass
class Listing:
    """What a reader found in a file.

    unit: what the file says of it, as in `Columns`.
    counted: what a place counts.
    system: the coordinate system, unless it is WGS 84 or the file names none.
    other_features: the place and type of each feature that has no point.
    is_revised: whether a stored run may have read other sites from the same file and keys.
    """

    unit: str = ""
    counted: str = "line"
    columns: Columns | None = None
    delimiter: str = ""
    entries: list[Entry] = field(default_factory=list)
    faults: list[tuple[int, str]] = field(default_factory=list)
    system: str | None = None
    n_features: int = 0
    other_features: list[tuple[int, str]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    is_revised: bool = False

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if len(self.entries) > MAX_SITES:
            raise InputError(f"there are over {MAX_SITES:,} sites; keep those of your region")

    def extend(self, layer: "Listing") -> None:
        for entry in layer.entries:
            self.add(entry)
        self.faults += layer.faults
        self.other_features += layer.other_features
        self.warnings += layer.warnings
        self.n_features += layer.n_features

    def reject(self, place: int, cause: str) -> None:
        """`cause` goes on from the words "line 7"."""
        self.faults.append((place, cause))

    def first_fault(self) -> str:
        place, cause = min(self.faults, key=lambda fault: fault[0])
        return f"{self.counted} {place}{cause}"

    def bad_rows(self) -> str:
        """Such as "2 bad rows (lines 3, 5)"."""
        places = sorted(place for place, _ in self.faults)
        shown = ", ".join(map(str, places[:_MAX_SHOWN])) + ", …" * (len(places) > _MAX_SHOWN)
        plural = "s" * (len(places) > 1)
        return f"{len(places):,} bad row{plural} ({self.counted}{plural} {shown})"

"""A site file's coordinates as they are written, and its bad rows."""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

from nomamec.files.site_files.columns import Choice, Columns
from nomamec.model.errors import InputError

MAX_SITES = 1_000_000
_MAX_SHOWN = 5

Coordinates = Literal["auto", "degrees", "metres", "feet", "kilometres"]


class Reading(NamedTuple):
    """How to read one file. `key` is the scenario's key for `columns`."""

    columns: Choice | None = None
    coordinates: Coordinates = "auto"
    skip_bad_rows: bool = False
    key: str = "scenario.servers_columns"


class Entry(NamedTuple):
    place: int  # the number of its line or feature
    east: object
    north: object


@dataclass
class Listing:
    """`unit` is what the file says of it, as in `Columns`. `counted` is what a place counts."""

    unit: str = ""
    counted: str = "line"
    columns: Columns | None = None
    delimiter: str = ""
    entries: list[Entry] = field(default_factory=list)
    faults: list[tuple[int, str]] = field(default_factory=list)

    def add(self, entry: Entry) -> None:
        self.entries.append(entry)
        if len(self.entries) > MAX_SITES:
            raise InputError(f"there are over {MAX_SITES:,} sites; keep those of your region")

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

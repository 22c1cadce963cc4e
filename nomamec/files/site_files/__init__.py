"""Lists of sites, as people save them: tables and GeoJSON."""

from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from hashlib import sha256

from nomamec.files.inputs import MEGABYTE, FilePath, naming, read_bytes
from nomamec.files.site_files.from_table import NoColumns, table_listing
from nomamec.files.site_files.geojson import geojson_listing, is_json
from nomamec.files.site_files.listing import Listing, Reading
from nomamec.files.site_files.units import coordinates_of, looks_like_degrees
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray

MAX_FILE_BYTES = 100 * MEGABYTE


@dataclass(frozen=True, eq=False)
class Sites:
    """`coordinates` has a row for each site: latitude and longitude, or x and y in metres.

    how_read and skipped are words for the user. unit_is_sure: whether the file or the user named
    the unit, without the other contradicting it.
    """

    coordinates: FloatArray
    unit: str
    sha256: str
    how_read: str
    skipped: str
    unit_is_sure: bool
    looks_like_degrees: bool

    @property
    def in_degrees(self) -> bool:
        return self.unit == "degrees"


def read_sites(path: FilePath, *readings: Reading) -> Sites:
    """By the first of the readings that finds its columns."""
    with naming(path):
        content = read_bytes(path, MAX_FILE_BYTES)
        *first, last = readings or [Reading()]
        for reading in first:
            with suppress(NoColumns):
                return _parse(content, reading)
        return _parse(content, last)


@lru_cache(maxsize=2)  # every point of a sweep asks for the same two files
def _parse(content: bytes, reading: Reading) -> Sites:
    listing = geojson_listing(content) if is_json(content) else table_listing(content, reading)
    like_degrees = looks_like_degrees(listing.entries)
    unit: str = reading.coordinates
    is_sure = unit == "degrees" or not (listing.unit == "degrees" and like_degrees)
    if unit == "auto":
        is_sure = listing.unit not in ("", "plane")
        guess = "degrees" if like_degrees and not listing.unit else "metres"
        unit = listing.unit if is_sure else guess
    coordinates = coordinates_of(listing, unit)
    coordinates.flags.writeable = False
    if not coordinates.size:
        raise InputError(listing.first_fault() if listing.faults else _no_site(listing))
    if listing.faults and not reading.skip_bad_rows:
        raise InputError(
            f"{listing.first_fault()}. In all there "
            f"{'is' if len(listing.faults) == 1 else 'are'} {listing.bad_rows()}, which "
            "scenario.skip_bad_rows=true leaves out"
        )
    skipped = listing.bad_rows() if listing.faults else ""
    digest = sha256(content).hexdigest()
    return Sites(
        coordinates, unit, digest, _how_read(listing, unit), skipped, is_sure, like_degrees
    )


def _no_site(listing: Listing) -> str:
    if listing.columns:
        return "there is no site below the header; add a row for each"
    return "there is no feature in it; add a Point for each site"


def _how_read(listing: Listing, unit: str) -> str:
    words = "" if unit == listing.unit == "degrees" else f" as {unit}"
    if listing.columns is None:
        return words
    east, north = list(map(repr, listing.columns.titles)) or [
        str(index + 1) for index in listing.columns.indices
    ]
    return f"{words} from the columns {east} and {north}"

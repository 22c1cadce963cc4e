"""Lists of sites, as people have them: tables, GeoJSON, GIS files, archives and DataFrames."""

from dataclasses import dataclass, replace
from functools import lru_cache
from hashlib import sha256
from typing import Any

from nomamec.files.archives import only_member, unpacked
from nomamec.files.inputs import MEGABYTE, FilePath, naming, read_bytes
from nomamec.files.site_files.columns import FROM_PANDAS
from nomamec.files.site_files.frames import coordinates_in, frame_listing, table_of
from nomamec.files.site_files.from_table import table_listing
from nomamec.files.site_files.geojson import geojson_listing, is_json
from nomamec.files.site_files.gis import SHAPEFILE_PARTS, gis_format, gis_listing, reproject
from nomamec.files.site_files.listing import Listing, Reading
from nomamec.files.site_files.units import coordinates_of, looks_like_degrees, looks_stretched
from nomamec.files.stored_inputs import StoredInput
from nomamec.files.tables.rows import MAX_UNPACKED_BYTES
from nomamec.model.errors import InputError
from nomamec.model.instance import FloatArray
from nomamec.model.paths import expanded

MAX_FILE_BYTES = 100 * MEGABYTE


@dataclass(frozen=True, eq=False)
class Sites:
    """`coordinates` has a row for each site: latitude and longitude, or x and y in metres.

    unit_is_sure: whether the file or the user named the unit, without the other contradicting it.
    how_read, skipped, notes and warnings are words for the user.
    is_revised: as in `Listing`.
    """

    coordinates: FloatArray
    unit: str
    sha256: str
    how_read: str = ""
    skipped: str = ""
    unit_is_sure: bool = True
    looks_like_degrees: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_revised: bool = False

    @property
    def in_degrees(self) -> bool:
        return self.unit == "degrees"


def read_sites(path: FilePath, reading: Reading = Reading()) -> Sites:  # noqa: B008 (immutable)
    if isinstance(path, StoredInput):
        coordinates, in_degrees = coordinates_in(path.content)
        unit = "degrees" if in_degrees else "metres"
        return Sites(coordinates, unit, sha256(path.content).hexdigest())
    with naming(path):
        return _parse(_files(path), reading)


def frame_sites(frame: Any, reading: Reading) -> tuple[StoredInput, Sites]:
    """A DataFrame's sites, and their name. Both depend only on the coordinates and their order."""
    listing = frame_listing(frame, reading)
    reproject(listing, reading)
    sites = _sites_of(listing, reading, "")
    table = table_of(sites.coordinates, sites.in_degrees)
    return StoredInput.of(table), replace(sites, sha256=sha256(table).hexdigest())


def _files(path: FilePath) -> tuple[tuple[str, bytes], ...]:
    """The name and content of the file, and then of the parts that lie beside a .shp."""
    file = expanded(path)
    found = {file.name: read_bytes(path, MAX_FILE_BYTES)}
    if file.suffix.lower() in SHAPEFILE_PARTS and file.with_suffix(".shp").is_file():
        raise InputError(f"this is a part of a shapefile; give {file.stem}.shp")
    for suffix in SHAPEFILE_PARTS if file.suffix.lower() == ".shp" else ():
        parts = [part for part in map(file.with_suffix, (suffix, suffix.upper())) if part.is_file()]
        if parts and parts[0].stat().st_size:
            found[parts[0].name] = read_bytes(parts[0], MAX_UNPACKED_BYTES)
    return tuple(found.items())


@lru_cache(maxsize=3)  # every point of a sweep asks for the same files
def _parse(files: tuple[tuple[str, bytes], ...], reading: Reading) -> Sites:
    members = unpacked(*files[0], MAX_UNPACKED_BYTES) | dict(files[1:])
    formats = {name: kind for name in members if (kind := gis_format(name, members[name]))}
    if formats:
        listing = gis_listing(members, formats, reading)
    else:
        content = only_member(members)
        listing = geojson_listing(content) if is_json(content) else table_listing(content, reading)
        reproject(listing, reading)
    return _sites_of(listing, reading, sha256(b"".join(part for _, part in files)).hexdigest())


def _sites_of(listing: Listing, reading: Reading, digest: str) -> Sites:
    like_degrees = looks_like_degrees(listing.entries)
    unit: str = reading.coordinates
    is_sure = unit == "degrees" or not (listing.unit == "degrees" and like_degrees)
    if unit == "auto":
        is_sure = listing.unit not in ("", "plane")
        guess = "degrees" if like_degrees and not listing.unit else "metres"
        unit = listing.unit if is_sure else guess
    _, coordinates = coordinates_of(listing, unit)
    coordinates.flags.writeable = False
    if not coordinates.size:
        raise InputError(_no_site(listing))
    if listing.faults and not reading.skip_bad_rows:
        raise InputError(
            f"{listing.first_fault()}. In all there "
            f"{'is' if len(listing.faults) == 1 else 'are'} {listing.bad_rows()}, which "
            "scenario.skip_bad_rows=true leaves out"
        )
    if not (is_sure or listing.warnings) and unit == "metres" and looks_stretched(coordinates):
        listing.warnings.append(
            "x and y are read as metres, but look like a projection's, which may stretch them; "
            "name it in scenario.crs (Web Mercator is EPSG:3857), or set scenario.coordinates"
        )
    if count := len(listing.other_features):
        kinds = ", ".join(sorted({kind for _, kind in listing.other_features}))
        listing.notes.append(f"left out {count:,} other feature{'s' * (count > 1)} ({kinds})")
    return Sites(
        coordinates,
        unit,
        digest,
        _how_read(listing, unit),
        listing.bad_rows() if listing.faults else "",
        is_sure,
        like_degrees,
        tuple(listing.notes),
        tuple(dict.fromkeys(listing.warnings)),
        listing.is_revised,
    )


def _no_site(listing: Listing) -> str:
    if listing.faults:
        is_table = listing.counted == "line"
        return listing.first_fault() + f". No row gives a site; {FROM_PANDAS}" * is_table
    if listing.other_features:
        place, kind = listing.other_features[0]
        return (
            f"feature {place} has the type {kind!r}, and none is a Point or MultiPoint; "
            "export points, such as the centroids"
        )
    if listing.columns:
        return "there is no site below the header; add a row for each"
    return "; ".join(["there is no feature in it", *listing.notes, "add a Point for each site"])


def _how_read(listing: Listing, unit: str) -> str:
    words = "" if unit == listing.unit == "degrees" else f" as {unit}"
    words += f" in {listing.system}" if listing.system else ""
    if listing.columns is None:
        return words
    east, north = list(map(repr, listing.columns.titles)) or [
        str(index + 1) for index in listing.columns.indices
    ]
    if listing.columns.is_joined:
        return f"{words} from the column {east}"
    return f"{words} from the columns {east} and {north}"

"""KML, shapefiles and GeoPackage through pyogrio, and coordinate systems through pyproj.

Both come with the extra `gis`. GDAL also opens URLs, and formats that only point at a server. So it
never sees a user's path: it gets a local copy, and only of a file that starts as one of the three.
"""

import importlib
import io
import json
import re
import tempfile
import warnings
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from nomamec.files.inputs import decode_text, parsing
from nomamec.files.site_files.columns import FROM_PANDAS
from nomamec.files.site_files.geojson import EMPTY, add_features
from nomamec.files.site_files.listing import Entry, Listing, Reading
from nomamec.files.site_files.units import (
    LENGTHS,
    coordinates_of,
    exceed_degrees,
    looks_like_degrees,
)
from nomamec.model.errors import InputError

SHAPEFILE_PARTS = (".shx", ".dbf", ".prj")
"""The files beside a .shp that decide its points: the index, deleted rows, coordinate system."""

_SUFFIXES = {"KML": ".kml", "shapefile": ".shp", "GeoPackage": ".gpkg"}
# The first element, past any declarations and comments. A table may have titles such as <id>.
_XML_ROOT = re.compile(
    r"(?s)\s*(?:(?:<\?.*?\?>|<!--.*?-->|<!.*?>)\s*)*+<(?:\w+:)?(\w+)(?:\s+[\w:]+\s*=|\s*>\s*<)"
)
_KML_ROOTS = ("kml", "Document", "Folder", "Placemark")
_AREA_MARGIN_DEGREES = 10  # a UTM zone is 6° wide, and countries stretch one over its neighbours


def gis_format(name: str, content: bytes) -> str | None:
    """The name of the file's GIS format, if it has one. Other XML is refused: it is no table."""
    if content.startswith(b"\x00\x00\x27\x0a"):
        return None if name.lower().endswith(".shx") else "shapefile"
    if content.startswith(b"SQLite format 3\0"):
        return "GeoPackage"
    root = _XML_ROOT.match(decode_text(content[:65536]))
    if root and root[1] not in _KML_ROOTS:
        raise InputError(f"this is XML (<{root[1]}>) but not KML; save it as KML, or {FROM_PANDAS}")
    if name.lower().endswith(".kml") and not root:
        raise InputError("this does not start as KML does, with <kml>; save it again")
    return "KML" if root else None


def gis_listing(
    members: Mapping[str, bytes], formats: Mapping[str, str], reading: Reading
) -> Listing:
    """The points of every layer of the `members` that have a format."""
    kind = "KMZ or KML" if "KML" in formats.values() else next(iter(formats.values()))
    pyogrio = _from_extra("pyogrio", f"reading a {kind} file")
    whole, with_points = Listing("degrees", "feature"), list[str]()
    for name, file_format in formats.items():
        with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about heights and attributes, which are not read
            copy = _local_copy(Path(folder), name, file_format, members)
            with parsing(file_format):
                try:
                    layers = list(_layers(pyogrio, copy))
                except RuntimeError as error:  # GDAL names the copy, which the user never sees
                    raise ValueError(str(error).replace(str(copy), name)) from None
        for title, system, features in layers:
            layer = Listing("degrees" if system else "", "feature", system=system)
            add_features(layer, features, first=whole.n_features + 1)
            if layer.entries:
                reproject(layer, reading)
                if with_points and layer.unit != whole.unit:
                    raise InputError("only some layers name a coordinate system; set scenario.crs")
                whole.unit, whole.system = layer.unit, layer.system
                with_points.append(title)
            whole.extend(layer)
    if len(with_points) > 1 and "KML" not in formats.values():  # there, layers are mere folders
        whole.warnings.append(
            f"the points of the layers {', '.join(map(repr, with_points[:8]))} are taken "
            "together; to use one, save it as a file of its own"
        )
    if whole.entries and not whole.unit and reading.coordinates == "auto":
        whole.warnings.append(
            "it names no coordinate system, so the unit is a guess; restore its .prj file, or set "
            "scenario.crs or scenario.coordinates"
        )
    if len(formats) == 1 and re.search(rb"<NetworkLink\b", members[next(iter(formats))]):
        whole.notes.append("its network links are not followed")
    return whole


def _local_copy(folder: Path, name: str, file_format: str, members: Mapping[str, bytes]) -> Path:
    copy = folder / f"sites{_SUFFIXES[file_format]}"
    copy.write_bytes(members[name])
    if file_format == "shapefile":
        by_name = {other.lower(): content for other, content in members.items()}
        for suffix in SHAPEFILE_PARTS:
            part = str(PurePosixPath(name).with_suffix(suffix))
            if part.lower() in by_name:
                copy.with_suffix(suffix).write_bytes(by_name[part.lower()])
            elif suffix == ".shx":
                raise InputError(f"a shapefile needs its index {part}; put that beside it")
    return copy


def _layers(pyogrio: Any, file: Path) -> Iterator[tuple[str, str | None, list[Any]]]:
    """Each layer's name, coordinate system and features, which GDAL turns into GeoJSON."""
    for index, (title, geometry_type) in enumerate(pyogrio.list_layers(file)):
        if geometry_type is None:  # a table of attributes or styles
            continue
        about, _, shapes, _ = pyogrio.raw.read(file, layer=index, columns=[], force_2d=True)
        text = io.BytesIO()
        pyogrio.raw.write(
            text,
            shapes,
            field_data=[],
            fields=[],
            driver="GeoJSON",
            geometry_type="Unknown",
            layer_options={"SIGNIFICANT_FIGURES": 17},
        )
        features = [
            feature if feature["geometry"] else {"type": EMPTY}
            for feature in json.loads(text.getvalue())["features"]
        ]
        is_undefined = re.match(r'\w+\["Undefined', about["crs"] or "")  # GeoPackage's placeholder
        yield title, None if is_undefined else about["crs"], features


def reproject(listing: Listing, reading: Reading) -> None:
    """Turn the entries into WGS 84 degrees, if the file or else the user names another system."""
    is_degrees = listing.unit == "degrees" and not exceed_degrees(listing.entries)
    system = listing.system or (None if is_degrees else reading.crs)
    if reading.coordinates in LENGTHS and listing.system not in (None, "EPSG:4326"):
        listing.warnings.append(
            f"its coordinates are taken as true {reading.coordinates}, though it names a "
            "coordinate system; to convert them, leave out scenario.coordinates"
        )
    if system in (None, "EPSG:4326") or reading.coordinates in LENGTHS or not listing.entries:
        listing.system = None
        listing.unit = "degrees" if system == "EPSG:4326" else listing.unit
        return
    label = f"{'the coordinate system' if listing.system else 'scenario.crs'} is {system[:80]!r}"
    pyproj = _from_extra("pyproj", f"{label}, and converting it")
    was_online = pyproj.network.is_network_enabled()
    pyproj.network.set_network_enabled(False)  # PROJ would fetch grids of datum shifts
    try:
        crs = pyproj.CRS(system)
        _check_system(crs, label, listing)
        places, east, north = _numbers(listing, crs)
        transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        longitudes, latitudes = transformer.transform(east.tolist(), north.tolist())
    except pyproj.exceptions.ProjError:
        raise InputError(
            f"{label}, which is unknown or cannot be converted; name one such as EPSG:32633"
        ) from None
    finally:
        pyproj.network.set_network_enabled(was_online)
    listing.entries = list(map(Entry, places, longitudes, latitudes))
    listing.unit, listing.system = "degrees", crs.name
    if places and not _is_in_area(crs, np.median(longitudes), np.median(latitudes)):
        listing.warnings.append(
            f"the sites lie far outside the area of {crs.name}; check the system, and that the "
            "easting comes first"
        )


def _check_system(crs: Any, label: str, listing: Listing) -> None:
    if not (crs.is_projected or crs.is_geographic):
        raise InputError(
            f"{label}, which is no map of the Earth; for lengths on a plane, "
            "set scenario.coordinates=metres"
        )
    if crs.is_projected and looks_like_degrees(listing.entries):
        raise InputError(
            f"{label}, a projection, but the coordinates look like degrees; name the right system"
        )


def _numbers(listing: Listing, crs: Any) -> tuple[list[int], np.ndarray, np.ndarray]:
    """The places of the readable entries, and their east and north in the system's own unit."""
    if crs.is_geographic:
        places, values = coordinates_of(listing, "degrees")
        return places, values[:, 1], values[:, 0]
    has_unit = listing.unit in LENGTHS
    places, values = coordinates_of(listing, listing.unit if has_unit else "metres")
    east, north = values.T / (crs.axis_info[0].unit_conversion_factor if has_unit else 1)
    return places, east, north


def _is_in_area(crs: Any, longitude: float, latitude: float) -> bool:
    if crs.area_of_use is None:
        return True
    margins = _AREA_MARGIN_DEGREES * np.array([-1, -1, 1, 1])
    west, south, east, north = crs.area_of_use.bounds + margins
    width = east - west + 360 * (crs.area_of_use.east < crs.area_of_use.west)  # the date line
    return bool((longitude - west) % 360 <= width and south <= latitude <= north)


def _from_extra(module: str, purpose: str) -> Any:
    try:
        return importlib.import_module(module)
    except ImportError:
        raise InputError(
            f"{purpose} needs the extra gis; install it with: pip install 'nomamec[gis]'"
        ) from None

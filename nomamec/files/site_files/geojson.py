"""The points of a GeoJSON file (RFC 7946)."""

import re
from typing import Any

from nomamec.files.inputs import decode_text
from nomamec.files.instance_files.fields import REPEATED, shown
from nomamec.files.instance_files.text_formats import load_json
from nomamec.files.site_files.listing import Entry, Listing
from nomamec.model.errors import InputError

_JSON = re.compile(r"""\s*(//.*\n\s*)*(\{\s*["'}/]|\[\s*[\[{\]])""")
_WGS_84 = re.compile(r"(?i)(CRS:?84h?|EPSG\W+([\d.]+\W+)?(4326|4979))$")
_SHAPES = ("Point", "MultiPoint", "LineString", "MultiLineString", "Polygon", "MultiPolygon")
_TYPES = ("FeatureCollection", "Feature", "GeometryCollection", *_SHAPES)


def is_json(content: bytes) -> bool:
    return bool(_JSON.match(decode_text(content[:4096])))


def geojson_listing(content: bytes) -> Listing:
    document = load_json(content)
    if not isinstance(document, dict) or _member(document, "type") not in _TYPES:
        raise InputError(
            'this is JSON but not GeoJSON, whose "type" is FeatureCollection; '
            "save the sites as GeoJSON points, or as a table with the columns lon and lat"
        )
    _check_system(document)
    features = [document]
    if _member(document, "type") == "FeatureCollection":
        features = _member(document, "features")
        if not isinstance(features, list):
            raise InputError(f'"features" is {shown(features)}; give a list')
    listing = Listing("degrees", "feature")
    for place, feature in enumerate(features, 1):
        for part in _parts(feature):
            try:
                points = [_point(position) for position in _positions(part)]
            except InputError as error:
                listing.reject(place, f" {error}")
                continue
            for east, north in points:
                listing.add(Entry(place, east, north))
    return listing


def _parts(value: Any) -> list[Any]:
    """The single geometries of a feature."""
    if not isinstance(value, dict):
        return [value]
    _check_system(value)
    kind, members = _member(value, "type"), _member(value, "geometries")
    if kind == "Feature":
        return _parts(_member(value, "geometry"))
    if kind == "GeometryCollection" and isinstance(members, list) and members:
        return [part for member in members for part in _parts(member)]
    return [value]


def _positions(geometry: Any) -> list[Any]:
    if not isinstance(geometry, dict):
        raise InputError("has no geometry; give it a Point or delete it")
    kind, coordinates = geometry.get("type"), _member(geometry, "coordinates")
    if kind not in ("Point", "MultiPoint"):
        raise InputError(
            f"has the type {shown(kind)}, but only Point and MultiPoint are read; "
            "export points, such as the centroids"
        )
    if not (isinstance(coordinates, list) and coordinates):
        raise InputError("has no coordinates; give [longitude, latitude] or delete it")
    return [coordinates] if kind == "Point" else coordinates


def _point(position: Any) -> tuple[object, object]:
    is_flat = isinstance(position, list) and not any(isinstance(n, list | dict) for n in position)
    # Decimal commas make four whole numbers of a position.
    is_split = is_flat and len(position) > 3 and all(str(n).endswith(".0") for n in position)
    if not is_flat or len(position) < 2 or is_split:
        raise InputError(f"has the position {str(position)[:60]}; give [longitude, latitude]")
    east, north = ("" if value is None else value for value in position[:2])
    return east, north


def _member(value: dict[str, Any], key: str) -> Any:
    if value.get(key) is REPEATED:
        raise InputError(f'has "{key}" twice in one object; keep one')
    return value.get(key)


def _check_system(value: dict[str, Any]) -> None:
    """The first GeoJSON let a file name its coordinate system, and GIS programs still do."""
    system = _member(value, "crs")
    if isinstance(system, dict) and isinstance(named := system.get("properties"), dict):
        system = named.get("name") or named.get("href") or named
        if isinstance(code := named.get("code"), float | str):
            system = f"EPSG:{code}".removesuffix(".0")
    if system is not None and not _WGS_84.search(str(system).strip()):
        raise InputError(
            f"the coordinate system is {str(system)[:80]!r}, but only WGS 84 is read; export it "
            "again as EPSG:4326, or as a table of x and y"
        )

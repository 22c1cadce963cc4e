"""The points of a GeoJSON file (RFC 7946)."""

import re
from typing import Any

from nomamec.files.inputs import decode_text
from nomamec.files.instance_files.fields import REPEATED, shown
from nomamec.files.instance_files.text_formats import load_json
from nomamec.files.site_files.columns import FROM_PANDAS
from nomamec.files.site_files.listing import Entry, Listing
from nomamec.model.errors import InputError

_JSON = re.compile(r"""\s*(//.*\n\s*)*(\{\s*["'}/]|\[\s*[\[{\]])""")
_WGS_84 = re.compile(r"(?i)(CRS:?84h?|EPSG\W+([\d.]+\W+)?(4326|4979))$")
EMPTY = "empty"
"""The type of a GIS file's feature that has no geometry, such as an overlay in KML."""

_OTHER_SHAPES = ("LineString", "MultiLineString", "Polygon", "MultiPolygon", EMPTY)
_TYPES = (
    "FeatureCollection",
    "Feature",
    "GeometryCollection",
    "Point",
    "MultiPoint",
    *_OTHER_SHAPES,
)


def is_json(content: bytes) -> bool:
    return bool(_JSON.match(decode_text(content[:4096])))


def geojson_listing(content: bytes) -> Listing:
    document = load_json(content)
    if not isinstance(document, dict) or _member(document, "type") not in _TYPES:
        raise InputError(
            'this is JSON but not GeoJSON, whose "type" is FeatureCollection; '
            f"save the sites as GeoJSON points, or {FROM_PANDAS}"
        )
    features = [document]
    if _member(document, "type") == "FeatureCollection":
        features = _member(document, "features")
        if not isinstance(features, list):
            raise InputError(f'"features" is {shown(features)}; give a list')
    systems = set(map(_system, [document, *features, *map(_geometry, features)])) - {None}
    if len(systems) > 1:
        raise InputError("it names several coordinate systems; export it again in one")
    listing = Listing("degrees", "feature", system=systems.pop() if systems else None)
    add_features(listing, features)
    return listing


def add_features(listing: Listing, features: list[Any], first: int = 1) -> None:
    """Add the points, and count the features that have none. Places count from `first`."""
    listing.n_features += len(features)
    for place, feature in enumerate(features, first):
        parts = _parts(feature)
        wanted = [p for p in parts if not isinstance(p, dict) or p.get("type") not in _OTHER_SHAPES]
        if not wanted:
            listing.other_features.append((place, parts[0]["type"]))
        for part in wanted:
            try:
                points = [_point(position) for position in _positions(part)]
            except InputError as error:
                listing.reject(place, f" {error}")
                continue
            for east, north in points:
                listing.add(Entry(place, east, north))


def _geometry(feature: Any) -> Any:
    return feature.get("geometry") if isinstance(feature, dict) else None


def _parts(value: Any) -> list[Any]:
    """The single geometries of a feature."""
    if not isinstance(value, dict):
        return [value]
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
        raise InputError(f"has the unknown type {shown(kind)}; give it a Point or delete it")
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


def _system(value: Any) -> str | None:
    """The coordinate system that an object names, as the first GeoJSON allowed and GIS still do."""
    system = _member(value, "crs") if isinstance(value, dict) else None
    if isinstance(system, dict) and isinstance(named := system.get("properties"), dict):
        system = named.get("name") or named.get("href") or named
        if isinstance(code := named.get("code"), float | str):
            system = f"EPSG:{code}".removesuffix(".0")
    if system is None:
        return None
    return "EPSG:4326" if _WGS_84.search(str(system).strip()) else str(system).strip()

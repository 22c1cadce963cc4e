"""KML, shapefiles, GeoPackage and projections. Web Mercator's closed form is the truth."""

import json
import os
import shutil
import socket
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

from nomamec.files.site_files import read_sites
from nomamec.files.site_files.listing import Reading
from nomamec.scenarios.sites import SitesScenario
from tests.runner.processes import traced
from tests.scenarios.support import refusal

raw = pytest.importorskip("pyogrio.raw")
pytestmark = pytest.mark.filterwarnings("ignore:'crs' was not provided")

LISTS = Path(__file__).with_name("site_lists")
SITES = np.array([[59.91, 10.73], [59.9112, 10.7312], [59.9124, 10.7324]])
LATITUDE, LONGITUDE = np.radians(SITES).T
MERCATOR = 6_378_137 * np.column_stack([LONGITUDE, np.log(np.tan(np.pi / 4 + LATITUDE / 2))])
LINE = "<LineString><coordinates>10,59 10.1,59.1</coordinates></LineString>"


def point(site):
    return f"<Point><coordinates>{site[1]},{site[0]},12</coordinates></Point>"


def kml(*more):
    """Nested folders of one name, a mast drawn with its beam, and two lines."""
    beam = f"<MultiGeometry>{point(SITES[2])}{LINE}</MultiGeometry>"
    marks = [f"<Placemark>{shape}</Placemark>" for shape in (*map(point, SITES[:2]), beam, LINE)]
    inner = f"<Folder><name>A</name>{marks[1]}{marks[3]}</Folder>"
    folders = f"<Folder><name>A</name>{marks[0]}{inner}</Folder><Folder>{marks[2]}</Folder>"
    return (
        '<?xml version="1.0"?>\n<!-- x, y -->\n<kml xmlns="http://www.opengis.net/kml/2.2">'
        f"<Document>{folders}{marks[3]}<Folder/>{''.join(more)}</Document></kml>"
    )


def write(path, points, crs, **keys):
    shapes = np.array([struct.pack("<BIdd", 1, 1, *xy) for xy in points], object)
    raw.write(str(path), shapes, [], [], geometry_type="Point", crs=crs, **keys)
    return path


def assert_at_the_sites(sites):
    assert sites.in_degrees
    np.testing.assert_allclose(sorted(sites.coordinates.tolist()), SITES, rtol=0, atol=1e-10)


@pytest.mark.parametrize("name", ["a.kml", "a.kmz", "no suffix!"])
def test_kml_gives_its_points_and_counts_the_rest(tmp_path, name):
    (path := tmp_path / name).write_text(kml())
    if name == "a.kmz":
        with zipfile.ZipFile(path, "w") as archive:
            archive.writestr("doc.kml", kml())
            archive.writestr("files/mast.png", b"\x89PNG\0")
    assert_at_the_sites(read_sites(path))
    assert SitesScenario(path, path).notes[1].endswith("left out 2 other features (LineString)")


def test_kml_reads_like_the_table():
    table = read_sites(LISTS / "web_mercator.csv").coordinates
    assert read_sites(LISTS / "masts.kml").coordinates.tolist() == table.tolist()


@pytest.mark.parametrize("name", ["a.shp", "a.gpkg", "a.geojson"])
@pytest.mark.parametrize(
    ("crs", "points"), [("EPSG:3857", MERCATOR), ("EPSG:4326", SITES[:, ::-1])]
)
def test_a_file_that_names_its_system(tmp_path, name, crs, points):
    sites = read_sites(write(tmp_path / name, points, crs))
    assert_at_the_sites(sites)
    assert sites.warnings == ()


def test_the_parts_of_a_shapefile(tmp_path):
    (tmp_path / "in").mkdir()
    path = write(tmp_path / "in" / "a.shp", MERCATOR, "EPSG:3857")
    whole = read_sites(path)
    assert_at_the_sites(read_sites(shutil.make_archive(tmp_path / "a", "zip", tmp_path, "in")))
    assert "give a.shp" in refusal(read_sites, path.with_suffix(".dbf"))

    path.with_suffix(".prj").unlink()
    bare = read_sites(path)
    assert bare.sha256 != whole.sha256 and "names no coordinate system" in bare.warnings[0]
    assert_at_the_sites(read_sites(path, Reading(crs="EPSG:3857")))
    path.with_suffix(".shx").unlink()
    assert "needs its index a.shx" in refusal(read_sites, path)


def test_layers_in_different_systems_are_joined_with_a_warning(tmp_path):
    path = write(tmp_path / "a.gpkg", MERCATOR[:2], "EPSG:3857", layer="masts")
    write(path, SITES[2:, ::-1], "EPSG:4326", layer="people")
    sites = read_sites(path)
    assert_at_the_sites(sites)
    assert "'masts', 'people' are taken together" in sites.warnings[0]


def test_a_table_in_a_projection(tmp_path):
    np.savetxt(path := tmp_path / "a.csv", MERCATOR, header="x y")
    assert_at_the_sites(read_sites(path, Reading(crs="EPSG:3857")))
    np.savetxt(path, MERCATOR / 1000, header="x_km y_km")
    assert_at_the_sites(read_sites(path, Reading((1, 2), crs="EPSG:3857")))

    np.savetxt(path, MERCATOR, header="x y")
    beside_degrees = SitesScenario(path, LISTS / "masts.kml", crs=3857)
    assert "in WGS 84 / Pseudo-Mercator" in beside_degrees.notes[0]
    assert "far outside the area" in SitesScenario(path, path, crs="EPSG:2263").warnings[0]
    assert "scenario.crs is 'UTM', which" in refusal(SitesScenario, path, path, crs="UTM")
    assert "leave out" in refusal(SitesScenario, path, path, crs=3857, coordinates="feet")


def test_geojson_also_counts_other_features(tmp_path):
    shapes = [{"type": "MultiPoint", "coordinates": SITES[:, ::-1].tolist()}, {"type": "Polygon"}]
    features = [{"type": "Feature", "geometry": shape} for shape in shapes]
    (path := tmp_path / "a").write_text(
        json.dumps({"type": "FeatureCollection", "features": features})
    )
    assert read_sites(path).notes == ("left out 1 other feature (Polygon)",)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.kml", kml()[:-30], "not a readable KML file .[^/]*$"),
        ("a.kml", "lat,lon\n1,2\n", "does not start as KML"),
        ("a.kml", f"<kml><Placemark>{LINE}</Placemark></kml>", "has the type 'LineString'"),
        ("a.kml", "<kml><Document></Document></kml>", "KML|no feature"),
        ("a.gpx", '<gpx version="1.1"><wpt lat="1" lon="2"/></gpx>', "XML .<gpx>. but not KML"),
        ("a.gpkg", "SQLite format 3\0 cut short", "not a readable GeoPackage"),
    ],
    ids=range(6),
)
def test_other_files_are_refused(tmp_path, name, content, cause):
    (tmp_path / name).write_text(content)
    with pytest.raises(ValueError, match=cause):
        read_sites(tmp_path / name)


def test_without_the_extra_the_format_and_the_install_are_named(tmp_path, monkeypatch):
    paths = {"shapefile": write(tmp_path / "b.shp", MERCATOR, "EPSG:3857")}
    paths |= {"GeoPackage": write(tmp_path / "b.gpkg", MERCATOR, "EPSG:3857")}
    paths |= {"EPSG::3857": write(tmp_path / "b.geojson", MERCATOR, "EPSG:3857")}
    paths |= {"KML": shutil.copy(LISTS / "masts.kml", tmp_path / "b.kml")}
    for module in ("pyogrio", "pyproj"):
        monkeypatch.setitem(sys.modules, module, None)
    for words, path in paths.items():
        message = refusal(read_sites, path)
        assert words in message and "pip install 'nomamec[gis]'" in message
    assert read_sites(LISTS / "towers.geojson").in_degrees


@pytest.mark.slow
def test_reading_opens_no_connection(tmp_path):
    """Every link, and PROJ's server of grids, is a port of this test's."""
    if not (strace := traced(log := tmp_path / "calls")):
        pytest.skip("strace is needed to see every connection")
    with socket.create_server(("127.0.0.1", 0)) as listener:
        url = f"http://127.0.0.1:{listener.getsockname()[1]}"
        links = (
            f"<NetworkLink><Link><href>{url}/more.kml</href></Link></NetworkLink>",
            f"<GroundOverlay><Icon><href>{url}/map.png</href></Icon></GroundOverlay>",
            f"<Placemark><styleUrl>{url}/styles.kml#a</styleUrl>{LINE}</Placemark>",
        )
        (tmp_path / "a.kml").write_text(kml(*links))
        with zipfile.ZipFile(tmp_path / "a.kmz", "w") as archive:
            archive.write(tmp_path / "a.kml", "doc.kml")
        write(tmp_path / "a.gpkg", [(530000, 180000)], "EPSG:27700")  # its best shift is a grid
        script = f"""
import socket
from nomamec.files.site_files import read_sites
for name in ("a.kml", "a.kmz", "a.gpkg"):
    sites = read_sites({str(tmp_path)!r} + "/" + name)
    print(len(sites.coordinates), *sites.notes)
socket.create_connection({listener.getsockname()})  # shows that a connection would be seen
"""
        online = os.environ | {"PROJ_NETWORK": "ON", "PROJ_NETWORK_ENDPOINT": url}
        command = [*strace, sys.executable, "-c", script]
        done = subprocess.run(command, env=online, capture_output=True, text=True, timeout=100)
    assert [line[0] for line in done.stdout.splitlines()] == ["3", "3", "1"], done.stderr
    assert "network links are not followed" in done.stdout
    assert sum("AF_INET" in line for line in log.read_text().splitlines()) == 1


def test_crs_converts_a_file_that_calls_projected_numbers_degrees(tmp_path):
    file = tmp_path / "sites"
    rows = "".join(f"{east},{north}\n" for east, north in MERCATOR)
    points = json.dumps({"type": "MultiPoint", "coordinates": MERCATOR.tolist()})
    for text in (f"lon,lat\n{rows}", points):
        file.write_text(text)
        assert "scenario.crs" in refusal(read_sites, file)
        sites = read_sites(file, Reading(crs="EPSG:3857"))
        assert sites.coordinates == pytest.approx(SITES, abs=1e-9)


def test_a_projection_taken_as_true_metres_warns(tmp_path):
    write(tmp_path / "sites.gpkg", MERCATOR, "EPSG:3857")
    (warning,) = read_sites(tmp_path / "sites.gpkg", Reading(coordinates="metres")).warnings
    assert "taken as true metres" in warning

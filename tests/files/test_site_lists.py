"""Files in the shapes of public site lists, with invented values, through the scenario's keys."""

import json
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from nomamec.files.site_files import read_sites
from nomamec.files.site_files.listing import Reading
from nomamec.scenarios.sites import SitesScenario
from tests.scenarios.support import assert_same, refusal, request

LISTS = Path(__file__).with_name("site_lists")


@pytest.fixture
def saved(tmp_path):
    def save(content, name="sites.txt"):
        (tmp_path / name).write_text(content, encoding="utf-8")
        return tmp_path / name

    return save


def as_both(path, **keys):
    return SitesScenario(LISTS / path, LISTS / path, **keys)


@pytest.mark.parametrize(
    ("name", "shown", "titles", "numbers", "first"),
    [
        ("no_header.csv", "7 '4.1001', 8 '45.2001'", None, (7, 8), [45.2001, 4.1001]),
        ("joined_names.csv", "5 'Sitelat'", ("sitelng", "Sitelat"), (6, 5), [51.2001, -0.3001]),
        ("italian.csv", "3 'Longitudine'", ("Longitudine", 4), (3, 4), [45.1001, 11.2001]),
        ("x_itm.csv", "2 'X_ITM'", ("X_ITM", "Y_ITM"), (2, 3), [200100, 700100]),
        ("chinese_gbk.csv", "2 '经度', 3 '纬度'", ("经度", "纬度"), (2, 3), [30.2001, 120.1001]),
    ],
)
def test_a_refusal_shows_the_columns_with_which_the_file_is_read(
    name, shown, titles, numbers, first
):
    message = refusal(as_both, name)
    assert shown in message
    assert "scenario.servers_columns" in message
    assert "scenario.users_columns" in refusal(
        SitesScenario, LISTS / "towers.geojson", LISTS / name
    )
    for columns in filter(None, (titles, numbers)):
        sites = read_sites(LISTS / name, Reading(columns))
        assert (len(sites.coordinates), sites.coordinates[0].tolist()) == (4, first)
        assert sites.in_degrees == (name != "x_itm.csv")
        assert as_both(name, servers_columns=list(columns)).warnings == ()


@pytest.mark.parametrize(
    "content",
    [
        "a;11,501;48,101\nb;11,502;48,102\n",
        "Masts of 2024\n\nname e n\na 11.501 48.101\nname e n\nb 11.502 48.102\n",
        "Masts,,\n# as surveyed\na,11.501,48.101\nb,11.502,48.102\n",
        "name,e,n,2024\na,11.501,48.101,7\nb,11.502,48.102,8\n",
        ",0,1\n0,11.501,48.101\n1,11.502,48.102\n",
    ],
)
def test_columns_by_number_lose_no_row_and_read_no_header(saved, content):
    sites = read_sites(saved(content), Reading((2, 3)))
    assert sites.coordinates.tolist() == [[48.101, 11.501], [48.102, 11.502]]


def test_thousands_are_not_taken_for_degrees(saved):
    sites = read_sites(saved('"1,250.5",300\n"2,000",1.125\n'), Reading((1, 2)))
    assert sites.coordinates.tolist() == [[1250.5, 300], [2000, 1.125]]


def test_a_workbook_needs_no_header(tmp_path):
    workbook = openpyxl.Workbook()
    for row in (["a", 1250.5, 3], ["b", 20, 40]):
        workbook.active.append(row)
    workbook.save(tmp_path / "a.xlsx")
    sites = read_sites(tmp_path / "a.xlsx", Reading((2, 3)))
    assert sites.coordinates.tolist() == [[1250.5, 3], [20, 40]]


@pytest.mark.parametrize(
    ("content", "columns", "cause"),
    [
        ("1,,\n2,11.5,48.1\n", (2, 3), "line 1: latitude is missing"),
        ("Sitelat,Sitelng\n48.1,11.5\n", (1, 2), "names the latitude ('Sitelat') first"),
        ("e,n,n\n1,2,3\n", ("e", "n"), "fits the columns 1 and 2 and 3"),
        ("e,n\n1,2\n", ("e", "north"), "the columns are 1 'e', 2 'n'"),
        ("e,n\n1,2\n", (1, 3), "no row has numbers in"),
        ("e,n\n1,2\n", (0, 1), "by number from 1"),
        ("e,n\n1,2\n", (1, 1), "two different columns"),
        ("e,n\n1,2\n", "en", "two different columns"),
        ("lat_deg,lat_min,lon_deg,lon_min\n46,10,3,20\n47,2,3,5\n", None, "to decimal degrees"),
        ('id,place\n1,"48.1, 11.5"\n2,"48.2, 11.6"\n', None, "both numbers are in one cell"),
        ("WKT\nPOINT (11.5 48.1)\nPOINT (11.6 48.2)\n", None, "both numbers are in one cell"),
    ],
)
def test_columns_that_cannot_be_right_are_refused(saved, content, columns, cause):
    assert cause in refusal(as_both, saved(content), servers_columns=columns)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("degree_minute_columns.txt", "convert them to decimal degrees"),
        ("point_cells.txt", "both numbers are in one cell"),
        ("other_simulator.json", "JSON but not GeoJSON"),
        ("blank_rows.csv", "2 bad rows (lines 3, 5), which scenario.skip_bad_rows=true"),
    ],
)
def test_other_lists_are_told_what_to_do(name, cause):
    assert cause in refusal(as_both, name)


def test_degrees_under_x_and_y(saved):
    (warning,) = as_both("xy_degrees.csv").warnings
    assert "scenario.coordinates=degrees" in warning
    assert as_both("xy_degrees.csv", coordinates="metres").warnings == ()
    retitled = saved((LISTS / "xy_degrees.csv").read_text().replace("x,y", "lon,lat"))
    told = as_both("xy_degrees.csv", coordinates="degrees", radius_m=3e5)
    assert told.warnings == ()
    assert_same(told.draw(request(), 0, 0), as_both(retitled, radius_m=3e5).draw(request(), 0, 0))
    assert "look like degrees" in as_both(retitled, coordinates="metres").warnings[0]


@pytest.mark.parametrize(
    "content",
    [
        "x,y\n0,0\n50,3.5\n20,48\n",
        "x_m,y_m\n1.234,5.678\n40.123,9.876\n",
        "x,y\n3.141,250.5\n199,4.321\n",
    ],
)
def test_plain_metres_raise_no_alarm(saved, content):
    assert as_both(saved(content)).warnings == ()


def test_feet_and_kilometres(saved):
    assert "read 5 sites as metres" in as_both("xy_feet.csv").notes[0]
    assert as_both("xy_feet.csv").notes[0].endswith("spread over 2,500 m by 900 m")
    assert as_both("xy_feet.csv", coordinates="feet").notes[0].endswith("762 m by 274 m")
    for unit, expected in (("ft", [[3.048, 6.096]]), ("km", [[10_000, 20_000]])):
        sites = read_sites(saved(f"x ({unit}),y ({unit})\n10,20\n"), Reading((1, 2)))
        assert np.allclose(sites.coordinates, expected)


def test_the_spread_of_degrees_is_in_metres_also_across_the_date_line(saved):
    (note,) = as_both(saved("lat,lon\n0,179.995\n0.02,-179.995\n")).notes
    assert note.endswith("spread over 1,113 m by 2,211 m")


def test_lost_decimals_give_a_warning(saved):
    assert "all 4 sites coincide" in as_both("one_spot.txt").warnings[0]
    assert "whole degrees" in as_both(saved("lat,lon\n46,3\n46,3\n47,3\n")).warnings[0]
    assert as_both(saved("lat,lon\n46,3\n")).warnings == ()


def test_bad_rows_are_skipped_and_counted(saved):
    read, skipped = as_both("blank_rows.csv", skip_bad_rows=True).notes
    assert "read 4 sites" in read
    assert skipped.endswith("skipped 2 bad rows (lines 3, 5)")

    good, skipping = "48.1,11.5\n48.2,11.6\n48.15,11.55\n", Reading(skip_bad_rows=True)
    sites = read_sites(saved(f"lat,lon\n0,0\n{good}11.5,48.1\n4,8,1\nn/a,1\n999,999\n"), skipping)
    assert sites.coordinates.tolist() == [[48.1, 11.5], [48.2, 11.6], [48.15, 11.55]]
    assert sites.skipped == "5 bad rows (lines 2, 6, 7, 8, 9)"
    # Faults of the whole file, where skipping would keep a biased part of it.
    assert "swapped" in refusal(read_sites, saved("lat,lon\n89,9\n91,9\n92,9\n"), skipping)
    assert "could be 1250" in refusal(read_sites, saved("x;y\n5;6\n1.250;3\n"), skipping)


def feature(kind, coordinates):
    return {"type": "Feature", "geometry": {"type": kind, "coordinates": coordinates}}


def collection(*features, system=None):
    named = {"crs": {"type": "name", "properties": {"name": system}}} if system else {}
    return json.dumps({"type": "FeatureCollection", "features": features} | named)


POINTS = [[-120.101, 44.201], [-120.102, 44.202, 31.0]]


@pytest.mark.parametrize(
    "content",
    [
        (LISTS / "towers.geojson").read_text(),
        collection(*(feature("Point", p) for p in POINTS), system="urn:ogc:def:crs:OGC:1.3:CRS84"),
        collection(feature("MultiPoint", POINTS), system="urn:ogc:def:crs:EPSG::4326"),
        json.dumps(feature("MultiPoint", POINTS)),
        json.dumps(
            {
                "type": "GeometryCollection",
                "geometries": [feature("MultiPoint", POINTS)["geometry"]],
            }
        ),
    ],
    ids=range(5),
)
def test_geojson_points(saved, content):
    sites = read_sites(saved(content))
    assert sites.in_degrees
    assert sites.coordinates.tolist() == [[44.201, -120.101], [44.202, -120.102]]


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (collection(feature("Polygon", [POINTS])), "feature 1 has the type 'Polygon'"),
        (collection(feature("Point", [1, 2]), system="EPSG:27700"), "system is 'EPSG:27700'"),
        (collection(feature("Point", [1, 2]), system="EPSG:24326"), "system is 'EPSG:24326'"),
        (collection(feature("Point", [1, 2]), {"type": "Feature"}), "feature 2 has no geometry"),
        (collection(feature("Point", [530000, 180000])), "these are not degrees"),
        (collection(feature("Point", [44.2, -120.1])), "look swapped"),
        (collection(feature("Point", [11, 5, 48, 1])), "give [longitude, latitude]"),
        (collection(feature("MultiPoint", [1, 2])), "give [longitude, latitude]"),
        (collection(), "no feature"),
        (collection()[:-3], "line 1, column"),
        ('[{"lat": 1, "lon": 2}]', "JSON but not GeoJSON"),
    ],
    ids=range(11),
)
def test_other_geojson_is_refused_by_name(saved, content, cause):
    assert cause in refusal(read_sites, saved(content))

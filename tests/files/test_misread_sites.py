"""Tables that could pass for something else: two pairs of columns, odd units, archives."""

import bz2
import gzip
import lzma
import zipfile
from pathlib import Path

import numpy as np
import pytest

from nomamec.files.archives import unpacked
from nomamec.files.site_files import read_sites
from nomamec.files.site_files.listing import Reading
from nomamec.scenarios.sites import SitesScenario
from tests.scenarios.support import assert_same, refusal, request

LISTS = Path(__file__).with_name("site_lists")
CLEAN = b"lat,lon\n59.91,10.73\n59.92,10.74\n"
SITES = [[59.91, 10.73], [59.92, 10.74]]


def as_both(path, **keys):
    return SitesScenario(LISTS / path, LISTS / path, **keys)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "sites.csv").write_text(text, encoding="utf-8")
        return tmp_path / "sites.csv"

    return save


@pytest.mark.parametrize(
    ("name", "columns", "count", "spread"),
    [
        ("web_mercator.csv", None, 8, "470 m by 312 m"),
        ("web_mercator.csv", ("londec", "latdec"), 8, "470 m by 312 m"),
        ("two_pairs.csv", ("surveyed_e", "surveyed_n"), 8, "470 m by 312 m"),
        ("both_keys.csv", None, 8, "668 m by 466 m"),
        ("both_keys.csv", ("londec", "latdec"), 8, "668 m by 466 m"),
        ("signal_average.csv", None, 4, "168 m by 334 m"),
        ("centimetres.csv", ("x_cm", "y_cm"), 4, "8 m by 6.7 m"),
        ("one_cell.csv", None, 8, "470 m by 312 m"),
    ],
)
def test_servers_and_users_come_from_the_right_columns(name, columns, count, spread):
    (note,) = as_both(name, servers_columns=columns).notes
    assert f"read {count} sites" in note and note.endswith(spread)


def test_a_file_that_is_read_otherwise_now_never_resumes_the_old_rows():
    revised = [
        as_both("web_mercator.csv"),
        as_both("two_pairs.csv", servers_columns=("surveyed_e", "surveyed_n")),
        as_both("signal_average.csv", skip_bad_rows=True),
        as_both("centimetres.csv", servers_columns=(1, 2)),
    ]
    unchanged = [
        as_both("web_mercator.csv", coordinates="metres"),
        as_both("two_pairs.csv"),
        as_both("two_pairs.csv", servers_columns=("lon", "lat")),
        as_both("italian.csv", servers_columns=(3, 4)),
        as_both("blank_rows.csv", skip_bad_rows=True),
    ]
    assert [len(scenario.input_hashes) for scenario in revised + unchanged] == [3] * 4 + [2] * 5


def test_metres_beside_angles_of_other_titles_name_those(saved):
    text = (LISTS / "web_mercator.csv").read_text().replace("latdec,londec", "Sitelat,Sitelng")
    (warning,) = as_both(saved(text)).warnings
    assert "=[Sitelng,Sitelat]" in warning
    chosen = as_both(saved(text), servers_columns=("Sitelng", "Sitelat"))
    assert_same(chosen.draw(request(), 0, 0), as_both("web_mercator.csv").draw(request(), 0, 0))
    assert as_both(saved("x,y,latency,longest\n1,2,3,4\n50,60,7,8\n")).warnings == ()


def test_a_projection_with_no_angles_beside_it_is_warned_of(saved):
    path = saved("X,Y\n1194458.14,8379727.58\n1194591.72,8379994.03\n")
    assert "scenario.crs" in as_both(path).warnings[0]
    assert as_both(path, coordinates="metres").warnings == ()
    assert as_both(saved("X,Y\n596800,6642700\n596900,6642800\n")).warnings == ()  # UTM


@pytest.mark.parametrize(
    ("title", "cell", "is_sure"),
    [
        ("Geo Point", '"{0}, {1}"', False),
        ("lat_lon", '"({0},{1})"', True),
        ("LngLat", "{1} {0}", True),
    ],
)
def test_both_angles_in_one_cell(saved, title, cell, is_sure):
    sites = read_sites(saved(f"id,{title}\n" + "".join(f"a,{cell.format(*s)}\n" for s in SITES)))
    assert sites.coordinates.tolist() == SITES
    assert bool(sites.warnings) != is_sure


@pytest.mark.parametrize(
    ("rows", "summary"),
    [
        ("average,10,20,\ngood,30,50,\npoor,70,5,\n", None),
        ("a,10,20,good\nb,30,50,total\nc,70,5,mean\n", None),
        ("a,10,20,\nb,30,51,\n,40,71,Sum\n", 4),
        ("a,10,20,\nb,30,51,\n2,20,36,Mean:\nc,70,5,\n", 4),
        ("a,10,20,\nSubtotal,10,20,\nc,70,5,\n", 3),
        ("a,10,20,\nb,30,51,\nAverage,1,2,\n", 4),
    ],
)
def test_a_summary_is_told_from_a_site_with_such_a_word(saved, rows, summary):
    sites = read_sites(saved("name,x,y,signal\n" + rows), Reading(skip_bad_rows=True))
    assert sites.skipped == (f"1 bad row (line {summary})" if summary else "")


@pytest.mark.parametrize(
    ("name", "columns"),
    [
        ("anfr_shape.txt", None),
        ("anfr_shape.txt", (10, 6)),
        ("fcc_co.dat", (16, 11)),
        ("fcc_co.dat", (12, 7)),
        ("letter_inside_angle.csv", None),
        ("letter_inside_angle.csv", ("Dł geogr stacji", "Szer geogr stacji")),
        ("degree_minute_columns.txt", None),
        ("point_cells.txt", None),
    ],
)
def test_an_odd_layout_is_sent_to_pandas(name, columns):
    assert "DataFrame" in refusal(as_both, name, servers_columns=columns)


@pytest.mark.parametrize("titles", ["x_yd,y_yd", "x (km),y (m)", "e_arcsec,n_arcsec"])
def test_no_other_unit_passes_as_metres(saved, titles):
    assert "name the unit" in refusal(read_sites, saved(f"{titles}\n100,200\n"), Reading((1, 2)))


def test_millimetres(saved):
    sites = read_sites(saved("x_mm,y_mm\n1500,200\n"), Reading((1, 2)))
    assert np.allclose(sites.coordinates, [[1.5, 0.2]])


@pytest.mark.parametrize("module", [gzip, bz2, lzma])
def test_a_compressed_table(tmp_path, module):
    (path := tmp_path / "sites.csv.z").write_bytes(module.compress(CLEAN))
    assert read_sites(path).coordinates.tolist() == SITES
    assert "unpacks to over" in refusal(unpacked, "a", path.read_bytes(), len(CLEAN) - 1)
    path.write_bytes(module.compress(CLEAN)[:-9])
    assert "not a readable" in refusal(read_sites, path)


def test_a_zip_needs_just_one_table(tmp_path):
    with zipfile.ZipFile(path := tmp_path / "sites.zip", "w") as archive:
        for name in ("data/masts.csv", "README.txt", "__MACOSX/data/._masts.csv", "terms.pdf"):
            archive.writestr(name, CLEAN)
    assert read_sites(path).coordinates.tolist() == SITES
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("users.csv", CLEAN)
    assert "holds 'data/masts.csv', 'users.csv'" in refusal(read_sites, path)


@pytest.mark.parametrize(
    ("header", "words"),
    [
        ("Xcm,Ycm", "name the unit xcm"),
        ("x_kilometer,y_kilometer", "name the unit kilometer"),
        ("x_yard,y_yard", "name the unit yard"),
        ("LONG_TOTAL,LAT_TOTAL", "titled as angles"),
    ],
)
def test_chosen_columns_of_another_unit_do_not_pass_as_metres(saved, header, words):
    file = saved(f"{header}\n38628,215667\n38644,215675\n")
    assert words in refusal(read_sites, file, Reading((1, 2)))
    assert len(read_sites(file, Reading((1, 2), "metres")).coordinates) == 2


def test_a_first_column_of_ratings_may_end_in_average(saved):
    text = "signal,x,y\naverage,0,5\ngood,100,20\npoor,30,90\naverage,70,10\n"
    assert len(read_sites(saved(text)).coordinates) == 4


def test_the_mean_of_each_section_is_no_site(saved):
    text = "name,x,y\na,0,0\nb,10,20\nmean,5,10\nc,100,0\nd,200,40\nmean,150,20\ne,7,7\n"
    assert "2 bad rows (lines 4, 7)" in refusal(read_sites, saved(text))

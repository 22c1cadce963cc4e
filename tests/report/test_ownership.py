"""A report replaces its own files, also those of a release, and never a user's."""

import os
import shutil
from pathlib import Path

import pytest

from nomamec import report
from nomamec.model.errors import InputError
from nomamec.report.notes import Caution
from nomamec.report.ownership import RECORD, names_beside, own_files, write_record
from tests.report.runs import sweep

RELEASED = Path(__file__).parents[1] / "released" / "report"


@pytest.fixture
def released(tmp_path):
    return Path(shutil.copytree(RELEASED, tmp_path / "paper", copy_function=shutil.copyfile))


def test_a_report_goes_around_the_users_files_and_replaces_a_releases(released, tmp_path):
    run = sweep(tmp_path / "run", "matching=random scenario.deadline_s=1e-4 n_trials=2")
    theirs = ["table.tex", "map.pdf", "main.tex"]
    for name in theirs:
        (released / name).write_text("mine")
    for _ in range(2):
        page, notes = report.write_report(run, released)
        assert [(released / name).read_text() for name in theirs] == ["mine"] * 3
        (warning,) = (note for note in notes if isinstance(note, Caution))
        assert "table.tex" in warning and 'href="table_nomamec.tex"' in page.read_text("utf-8")
    ours = {"index.html", "summary.csv", "results.mat", "table_nomamec.tex", RECORD}
    ours |= {"means.pdf", "means.png", "means.csv"}
    assert {file.name for file in released.iterdir()} == ours | set(theirs)
    assert (released / "means.csv").read_bytes() != (RELEASED / "means.csv").read_bytes()


def test_a_releases_files_are_known_unless_they_were_edited(released):
    names = {file.name for file in released.iterdir()}
    assert set(own_files(released)) == names
    with (released / "table.tex").open("a") as table:
        table.write("% checked\n")
    (released / "means.png").write_bytes((released / "means.png").read_bytes() + b"0")
    later = (released / "index.html").stat().st_mtime + 60
    os.utime(released / "means.csv", (later, later))
    assert names - set(own_files(released)) == {"table.tex", "means.png", "means.csv"}


def test_an_edit_makes_a_file_the_users_but_new_line_endings_do_not(tmp_path):
    for name in ("table.tex", "means.csv"):
        (tmp_path / name).write_bytes(b"1\n")
    write_record(tmp_path, {})
    (tmp_path / "table.tex").write_bytes(b"2\n")
    (tmp_path / "means.csv").write_bytes(b"1\r\n")
    assert list(own_files(tmp_path)) == ["means.csv"]


def test_a_users_page_and_folder_are_avoided_and_a_second_clash_is_refused(tmp_path):
    (draft := tmp_path / ".draft").mkdir()
    (draft / "means.pdf").write_text("new")
    (tmp_path / "means.pdf").mkdir()
    (tmp_path / "index.html").write_text('<a href="summary.csv">mine</a>')
    (tmp_path / "summary.csv").write_text("config_id,mine")
    assert not own_files(tmp_path)
    names = names_beside(draft, tmp_path, {}, "index.html")
    assert names == {"means.pdf": "means_nomamec.pdf", "index.html": "index_nomamec.html"}
    for name in ("means_nomamec.pdf", RECORD):
        (tmp_path / name).write_text("mine")
        with pytest.raises(InputError, match=f"{name} is not as a report wrote it"):
            names_beside(draft, tmp_path, {}, "index.html")

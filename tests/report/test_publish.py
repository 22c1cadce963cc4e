"""Replacing a report: only its own files, and all or none if Windows has one of them open."""

import os

from nomamec.report import publish
from nomamec.report.notes import Caution
from nomamec.report.ownership import RECORD

OLD = {"gap.csv": "old", "index.html": 'href="gap.csv"', "means.csv": "old", "table.tex": "old"}
NEW = dict.fromkeys(["comparison.csv", "index.html", "means.csv", "table.tex"], "new")


def contents(folder):
    files = (file for file in folder.iterdir() if file.is_file() and file.name != RECORD)
    return {file.name: file.read_text() for file in files}


def publish_with_open_file(tmp_path, monkeypatch, n_refusals):
    draft = tmp_path / ".draft"
    draft.mkdir()
    for folder, files in ((tmp_path, OLD), (draft, NEW)):
        for name, text in files.items():
            (folder / name).write_text(text)
    replace, refusals, notes = os.replace, iter(range(n_refusals)), []

    def as_on_windows(source, target):
        if str(target) == str(tmp_path / "table.tex") and next(refusals, None) is not None:
            raise PermissionError(13, "Access is denied")
        replace(source, target)

    monkeypatch.setattr(os, "replace", as_on_windows)
    return publish.publish(draft, tmp_path, dict.fromkeys(OLD, "hash"), notes), notes


def test_a_file_that_is_soon_closed_is_waited_for(tmp_path, monkeypatch):
    assert publish_with_open_file(tmp_path, monkeypatch, 2) == (tmp_path, [])
    assert contents(tmp_path) == NEW


def test_a_file_that_stays_open_leaves_both_reports_whole(tmp_path, monkeypatch):
    monkeypatch.setattr(publish, "WAIT_S", 0)
    beside, (note,) = publish_with_open_file(tmp_path, monkeypatch, 99)
    assert (contents(tmp_path), contents(beside)) == (OLD, NEW)
    assert isinstance(note, Caution) and "table.tex is open" in note and str(beside) in note

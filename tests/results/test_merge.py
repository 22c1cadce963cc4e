import errno
import json
import os
import resource
import shutil
import time
from pathlib import Path

import pandas as pd
import pytest

from nomamec.__main__ import main
from nomamec.model.errors import InputError
from nomamec.results import merge as merging
from nomamec.results.files import locked
from nomamec.results.folders import jobs_in
from nomamec.results.load import load, load_table
from nomamec.results.manifest import FORMAT, read_manifest
from nomamec.results.merge import merge
from nomamec.results.study import scan_table
from nomamec.runner.driver import run_plan
from tests.results.studies import assert_loads_as, contents, rewrite, run_shard, small
from tests.runner.plans import assert_same_rows, plan, read
from tests.runner.plugins import Faulty

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def plain(tmp_path):
    run_plan(plan(tmp_path / "plain", small()))
    return tmp_path / "plain"


@pytest.fixture
def study(tmp_path):
    """Two shards, one of which has redone a trial that failed in the directory's own tables."""
    run_plan(plan(tmp_path / "study", small(n_trials=2, search=Faulty({1: "raise"}))))
    for shard in ("0/2", "1/2"):
        run_shard(tmp_path / "study", shard, small())
    return tmp_path / "study"


def test_shards_become_a_plain_run_that_resumes(study, plain, capsys):
    assert main(["merge", str(study)]) == 0
    assert "holds 6 trials, 5 of them new, from 2 runs" in capsys.readouterr().out
    assert_same_rows(study, plain)
    assert list(study.rglob("manifest.json")) == [study / "manifest.json"]
    assert "Finished: 3 ok" in (study / "logs/shard-1-of-2/run.log").read_text()
    assert len(read_manifest(study)["commands"]) == 3
    assert run_plan(plan(study, small(n_trials=8))).n_computed == 2


def test_named_sources_are_left_as_they_were_and_a_second_merge_adds_nothing(
    study, plain, tmp_path
):
    (study / "inputs").mkdir()
    (study / "inputs/ab12.csv").write_text("x,y")
    before, target = [contents(study), contents(plain)], tmp_path / "new" / "all"
    assert merge(target, [study, plain]).n_added == 6
    assert merge(target, [target, study, plain]).n_added == 0
    assert [contents(study), contents(plain)] == before
    assert_same_rows(target, plain)
    assert len(read_manifest(target)["commands"]) == 4
    assert (target / "inputs/ab12.csv").read_text() == "x,y"


def test_a_shard_that_is_named_as_a_source_stays(study):
    before = contents(study / "shard-1-of-2")
    merge(study, [study / "shard-1-of-2"])
    assert contents(study / "shard-1-of-2") == before
    assert jobs_in(study) == [study / "shard-1-of-2"]


@pytest.mark.filterwarnings("ignore:left out", "ignore:The runs hold")
@pytest.mark.parametrize("is_in_place", [False, True])
def test_both_released_formats_merge(tmp_path, is_in_place):
    runs = [shutil.copytree(RELEASED / name, tmp_path / name) for name in ("run", "run2/run")]
    expected = {table: load_table(runs, table) for table in ("trials", "ues", "steps")}
    stored = pd.concat([pd.read_parquet(run / "trials") for run in runs])
    target, before = runs[0] if is_in_place else tmp_path / "all", contents(runs[1])
    assert merge(target, runs).warnings == []
    for table, rows in expected.items():
        pd.testing.assert_frame_equal(load_table(target, table), rows)
    merged = pd.read_parquet(target / "trials")
    assert len(merged) == len(stored.drop_duplicates(["config_id", "trial"])) < len(stored)
    assert merged.sum_energy_j.notna().equals(merged.status == "ok")
    assert read_manifest(target)["format"] == FORMAT
    assert contents(runs[1]) == before


@pytest.mark.filterwarnings("ignore:left out")
@pytest.mark.parametrize("name", ["run", "run2/run"])
def test_the_jobs_of_a_released_launcher_merge(tmp_path, name):
    shutil.copytree(RELEASED / name, tmp_path / "0123456789abcdef")
    merge(tmp_path)
    assert not jobs_in(tmp_path)
    for table in ("trials", "ues", "steps"):
        pd.testing.assert_frame_equal(
            load_table(tmp_path, table), load_table(RELEASED / name, table)
        )


def each_change_of_the_disk(patch, before_it):
    is_inside = False

    def wrapped(function):
        def call(*arguments, **options):
            nonlocal is_inside
            if not is_inside:
                is_inside = True
                try:
                    before_it()
                finally:
                    is_inside = False
            return function(*arguments, **options)

        return call

    for name in ("fsync", "rename", "replace", "unlink", "mkdir"):
        patch.setattr(os, name, wrapped(getattr(os, name)))


def assert_whole_and_mergeable(study, expected):
    for table, rows in expected.items():
        found = [
            trial for chunk in scan_table(study, table) for trial in chunk["trial"].to_pylist()
        ]
        assert sorted(found) == sorted(rows.trial)
    merge(study)
    assert not jobs_in(study) and not (study / ".removing").exists()
    for table, rows in read(study).items():
        pd.testing.assert_frame_equal(rows, expected[table])


@pytest.mark.parametrize("every", [12, pytest.param(1, marks=pytest.mark.slow)])
def test_a_kill_at_any_step_loses_and_doubles_nothing(study, plain, tmp_path, monkeypatch, every):
    """A kill leaves the disk as it is, so a copy made before each system call stands for one."""
    copies, n_steps = [], 0

    def copy():
        nonlocal n_steps
        if (n_steps := n_steps + 1) % every == 0:
            copies.append(shutil.copytree(study, tmp_path / str(n_steps), symlinks=True))

    with monkeypatch.context() as patch:
        each_change_of_the_disk(patch, copy)
        merge(study)
    assert n_steps > 50
    expected = read(plain)
    for killed in copies:
        assert_whole_and_mergeable(killed, expected)


@pytest.mark.slow
def test_a_disk_that_fills_at_any_step_loses_nothing(study, plain, tmp_path, monkeypatch):
    expected, n_refused = read(plain), 0
    for n_allowed in range(0, 1000, 3):
        copy, steps = shutil.copytree(study, tmp_path / str(n_allowed)), iter(range(n_allowed))

        def fill(steps=steps):
            if next(steps, None) is None:
                raise OSError(errno.ENOSPC, "No space left on device")

        with monkeypatch.context() as patch:
            each_change_of_the_disk(patch, fill)
            try:
                merge(copy)
                break
            except InputError as error:
                assert "No space left" in str(error)
                n_refused += 1
        assert_whole_and_mergeable(copy, expected)
    assert 15 < n_refused < 300


def test_a_file_that_finds_no_room_loses_nothing(study, plain):
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (5000, limits[1]))
    try:
        with pytest.raises(InputError, match="free some space"):
            merge(study)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert_whole_and_mergeable(study, read(plain))


def test_a_live_shard_stops_a_merge_and_a_plain_command(study):
    with locked(study / "shard-1-of-2"):
        for command in (lambda: merge(study), lambda: run_plan(plan(study, small()))):
            with pytest.raises(InputError, match=r"another command is writing to .*shard-1-of-2"):
                command()
    assert len(jobs_in(study)) == 2


def test_a_writer_on_another_machine_stops_a_merge_into_its_run(plain, study):
    beat = {"at": time.time(), "writer": {"host": "far"}}
    (plain / ".heartbeat.json").write_text(json.dumps(beat))
    with pytest.raises(InputError, match="plain on far"):
        merge(plain, [study])


def test_a_shard_that_starts_during_a_merge_keeps_its_folder(study, monkeypatch):
    monkeypatch.setattr(merging, "_flush_folders", lambda _: run_shard(study, "1/2", small(2, 8)))
    assert "shard-1-of-2" in merge(study).warnings[0]
    assert list(load(study).trial) == [0, 1, 2, 3, 4, 5, 7]


def test_a_shard_that_disagrees_is_named_and_kept(study, plain):
    shard = shutil.copytree(plain, study / "shard-0-of-9")
    rewrite(shard, "trials", "medt", lambda medt: medt * [2, 1, 1, 1, 1, 1])
    named, kept = merge(study).warnings
    assert "trial 0 of" in named and "disagreeing" in kept
    assert_same_rows(study, plain)
    assert load(study / "disagreeing/shard-0-of-9").medt[0] == 2 * load(plain).medt[0]


def test_a_damaged_shard_is_set_aside_in_place_and_refused_as_a_source(study, plain, tmp_path):
    os.truncate(study / "shard-1-of-2/ues/part-000000.parquet", 900)
    before = contents(study)
    with pytest.raises(InputError, match=r"part-000000\.parquet is damaged"):
        merge(tmp_path / "all", [study])
    assert contents(study) == before
    assert "damaged" in merge(study).warnings[0]
    assert list(study.glob("logs/shard-1-of-2/damaged/*/trials.parquet"))
    assert run_plan(plan(study, small())).n_computed == 3
    assert_loads_as(study, plain)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("new nowhere", "nowhere is not a run directory"),
        ("new", "new is not a run directory"),
        (".", "holds runs, but no shards"),
        ("plain/trials plain", "lies in a table"),
        ("", "TARGET"),
    ],
)
def test_a_wrong_command_is_refused_before_anything_is_made(
    plain, monkeypatch, capsys, words, message
):
    monkeypatch.chdir(plain.parent)
    before = contents(".")
    assert main(["merge", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert contents(".") == before

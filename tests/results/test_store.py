import errno
import itertools
import os
import resource
import shutil
import socket
import threading
from pathlib import Path

import pandas as pd
import pytest

from nomamec.model.errors import InputError
from nomamec.results import files, store
from nomamec.results.load import load, load_table
from nomamec.results.store import Store, locked
from nomamec.runner.driver import run_plan
from nomamec.runner.trials import run_trials
from tests.runner.plans import assert_same_rows, plan, point, read
from tests.runner.plugins import Faulty


def rows_of(trials, **fields):
    return run_trials(point(**fields), trials, plan(".").settings).tables


def opened(run_dir):
    run_dir.mkdir(exist_ok=True)
    writer = Store(run_dir)
    list(writer.scan(pytest.fail))
    return writer


def statuses(run_dir):
    return "".join(status[0] for status in read(run_dir)["trials"].status)


def history(run_dirs):
    """The successive states that a reader finds."""

    def content(run_dir):
        return [file.read_bytes() for file in sorted(run_dir.glob("[!.]*/*"))]

    distinct = [next(alike) for _, alike in itertools.groupby(run_dirs, content)]
    return [state for state, _ in itertools.groupby(map(statuses, distinct))]


@pytest.fixture
def unbroken(tmp_path):
    run_plan(plan(tmp_path / "unbroken", point()))
    return tmp_path / "unbroken"


def refuse_links(*arguments, **options):
    raise OSError(errno.EPERM, "no links here")


@pytest.mark.parametrize("has_links", [True, False])
def test_a_kill_at_any_step_of_a_retry_and_a_merge_tears_nothing(tmp_path, monkeypatch, has_links):
    """A kill leaves the disk as it is, so a copy made before each system call stands for one."""
    monkeypatch.setattr(store, "PARTS_PER_MERGE", 2)
    run_dir, copies, config_id = tmp_path / "run", [], point().config_id
    writer = opened(run_dir)
    writer.add(config_id, rows_of([0, 1], search=Faulty({1: "raise"})))
    writer.close()
    writer = opened(run_dir)
    writer.add(config_id, rows_of([1, 2]))
    is_copying = False

    def copy_first(function):
        def call(*arguments, **options):
            nonlocal is_copying
            if not is_copying:
                is_copying = True
                copies.append(shutil.copytree(run_dir, tmp_path / str(len(copies)), symlinks=True))
                is_copying = False
            return function(*arguments, **options)

        return call

    with monkeypatch.context() as patch:
        if not has_links:
            patch.setattr(os, "link", refuse_links)
        for name in ("fsync", "rename", "replace", "unlink"):
            patch.setattr(os, name, copy_first(getattr(os, name)))
        writer.close()

    assert [file.name for file in (run_dir / "ues").iterdir()] == ["merged-000001.parquet"]
    assert len(copies) > 30
    if has_links:
        assert history(copies) == ["of", "ooo"]
    for copy in copies:
        opened(copy)
        assert not any(file.is_symlink() for file in copy.rglob("*"))
    assert history(copies) == ["of", "ooo"]


def test_files_stay_few_and_failed_rows_are_replaced_across_merges(tmp_path, monkeypatch, unbroken):
    monkeypatch.setattr(store, "PART_BYTES", 1)
    monkeypatch.setattr(store, "PARTS_PER_MERGE", 8)
    run_dir, config_id = tmp_path / "run", point().config_id
    writer = opened(run_dir)
    writer.add(config_id, rows_of([0, 19], search=Faulty({0: "raise", 19: "raise"})))
    writer.close()
    writer = opened(run_dir)
    for trial in range(20):
        writer.add(config_id, rows_of([trial]))
        writer.save()
    writer.close()
    assert len(list((run_dir / "trials").iterdir())) == 2 + 21 % 8
    assert_same_rows(run_dir, unbroken)


def test_a_reader_sees_every_saved_trial_once_while_the_tables_grow(tmp_path, monkeypatch):
    monkeypatch.setattr(store, "PART_BYTES", 10_000)
    run_plan(plan(tmp_path, point(n_trials=1)))
    writer = opened(tmp_path)

    def write():
        for trial in range(1, 40):
            writer.add(point().config_id, rows_of([trial]))
            writer.save()

    thread = threading.Thread(target=write)
    thread.start()
    seen = set()
    while thread.is_alive():
        for frame in (pd.read_parquet(tmp_path / "trials"), load(tmp_path)):
            assert frame.trial.is_unique
            assert set(frame.trial) >= seen
            seen = set(frame.trial)
    assert len(load(tmp_path)) == 40


def test_empty_tables_open_with_their_columns(tmp_path):
    opened(tmp_path).close()
    for table, column in {"trials": "medt", "ues": "edt", "steps": "value"}.items():
        frame = pd.read_parquet(tmp_path / table)
        assert frame.empty
        assert frame[column].dtype == float


def test_a_second_writer_is_refused(tmp_path):
    with locked(tmp_path), pytest.raises(InputError, match="another command is writing"):
        run_plan(plan(tmp_path, point()))
    assert run_plan(plan(tmp_path, point())).exit_code == 0


def test_a_write_that_finds_no_room_loses_nothing_stored(tmp_path):
    run_dir, before = tmp_path / "run", resource.getrlimit(resource.RLIMIT_FSIZE)
    run_plan(plan(run_dir, point()))
    writer = opened(run_dir)
    writer.add(point().config_id, rows_of(range(20, 40)))
    resource.setrlimit(resource.RLIMIT_FSIZE, (2000, before[1]))
    try:
        with pytest.raises(InputError, match=r"cannot write to output_dir.*free some space"):
            writer.save()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert statuses(run_dir) == "o" * 20
    assert run_plan(plan(run_dir, point(n_trials=40))).n_computed == 20


def flip_a_bit(path):
    data = bytearray(path.read_bytes())
    data[data.index(pd.read_parquet(path).edt.to_numpy().tobytes()[:8])] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    "damage",
    [flip_a_bit, lambda path: os.truncate(path, 900), lambda path: os.truncate(path, 0), os.remove],
)
def test_a_damaged_part_is_set_aside_and_computed_again(tmp_path, capsys, unbroken, damage):
    run_dir = tmp_path / "run"
    run_plan(plan(run_dir, point(n_trials=15)))
    run_plan(plan(run_dir, point()))
    damage(run_dir / "ues" / "part-000001.parquet")
    with pytest.raises(InputError, match=r"part-000001\.parquet is (damaged|missing)"):
        load_table(run_dir, "ues")
    assert run_plan(plan(run_dir, point())).n_computed == 5
    assert "part-000001.parquet is damaged" in capsys.readouterr().err
    assert len(pd.read_parquet(next(run_dir.glob("damaged/*/trials.parquet")))) == 5
    assert_same_rows(run_dir, unbroken)


def test_a_stray_copy_that_would_double_rows_is_refused(unbroken):
    shutil.copy(unbroken / "trials" / "part-000000.parquet", unbroken / "trials" / "copy.parquet")
    with pytest.raises(InputError, match=r"copy\.parquet is not part of the run"):
        load(unbroken)


def test_a_reader_that_blocks_a_replace_puts_the_save_off_and_loses_nothing(tmp_path, monkeypatch):
    """As on Windows, which cannot replace an open file and has no links by default."""
    monkeypatch.setattr(store, "SAVE_EVERY_S", 0)
    monkeypatch.setattr(files, "PATIENCE_S", 0.1)
    monkeypatch.setattr(os, "symlink", refuse_links)
    writer, replace, is_open = opened(tmp_path), os.replace, True

    def replace_unless_open(source, target):
        if is_open and Path(target).parent.name == "trials":
            raise PermissionError(errno.EACCES, "Access is denied", source, None, target)
        replace(source, target)

    monkeypatch.setattr(os, "replace", replace_unless_open)
    for trial in range(2):
        writer.add(point().config_id, rows_of([trial]))
        writer.save_if_due()
    with pytest.raises(InputError, match=r"close any program that has .*part-000000.parquet open"):
        writer.close()
    is_open = False
    writer.close()
    assert statuses(tmp_path) == "oo"


def test_without_flock_a_live_writer_is_named_and_a_killed_one_gives_way(tmp_path, monkeypatch):
    def no_flock(*arguments):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", no_flock)
    monkeypatch.setattr(files, "LEASE_S", 1.0)
    with locked(tmp_path):
        claim = (tmp_path / ".lease").read_text()
        with pytest.raises(InputError, match=r"another command .*\.lease"), locked(tmp_path):
            pass
    assert socket.gethostname() in claim
    (tmp_path / ".lease").write_text(claim.replace(socket.gethostname(), "another-node"))
    with locked(tmp_path):
        assert "another-node" not in (tmp_path / ".lease").read_text()

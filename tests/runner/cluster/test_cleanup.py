"""Removing a private Ray, on real processes. What only Windows does is stood in for, not proven."""

import ntpath
import shutil
import subprocess
import sys
from types import SimpleNamespace

import pytest

from nomamec.runner.cluster import cleanup, embedded

WAIT = sys.executable, "-S", "-c", "input()"


def test_it_ends_the_users_of_its_folder_and_no_others():
    with embedded.private_folder() as folder:
        (folder / "log").touch()
        ours, other = (
            subprocess.Popen([*WAIT, f"--log-dir={path / 'ray'}"], stdin=subprocess.PIPE)
            for path in (folder, folder.with_name(f"{folder.name}2"))
        )
    ours.communicate(b"\n")
    other.communicate(b"\n")
    assert ours.returncode != 0
    assert other.returncode == 0
    assert not folder.exists()


@pytest.mark.parametrize(
    ("argument", "expected"),
    [
        (r"--temp-dir=C:\Users\Jo Lee\Temp\nomamec-a\ray", True),
        ("--log_dir=c:/users/jo lee/temp/nomamec-a/ray/logs", True),
        (r"--temp-dir=C:\Users\Jo Lee\Temp\nomamec-ab\ray", False),
        (r"C:\Users\Jo Lee\Temp\nomamec-a", False),  # cleanup.py itself.
    ],
)
def test_a_windows_path_counts_however_it_is_spelt(monkeypatch, argument, expected):
    monkeypatch.setattr(cleanup, "normcase", ntpath.normcase)
    process = SimpleNamespace(cmdline=lambda: ["raylet.exe", argument])
    assert cleanup.belongs(process, r"C:\Users\Jo Lee\Temp\nomamec-a") is expected


def test_files_that_cannot_be_deleted_yet_are_tried_again(tmp_path, monkeypatch):
    (folder := tmp_path / "ray").mkdir()
    attempts = iter([lambda *_, **__: None, shutil.rmtree])
    monkeypatch.setattr(shutil, "rmtree", lambda *args, **kwargs: next(attempts)(*args, **kwargs))
    cleanup.remove_ray(str(folder))
    assert not folder.exists()


def test_on_windows_it_leaves_the_console_that_ctrl_c_reaches(monkeypatch):
    flags = SimpleNamespace(CREATE_NEW_PROCESS_GROUP=0x200, CREATE_NO_WINDOW=0x8000000)
    monkeypatch.setattr(embedded, "subprocess", flags)
    monkeypatch.setattr(embedded, "sys", SimpleNamespace(platform="win32"))
    assert embedded.detached() == {"creationflags": 0x8000200}

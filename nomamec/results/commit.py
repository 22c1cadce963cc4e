"""Changing files in several folders as one step, which a kill cannot leave half done.

New files are written into a staging folder, and renaming that folder commits them: whoever finds
it finishes the job. Moving the files into place takes several renames, so each target first
becomes a link through one pointer, and turning that pointer shows all the new contents at once.
The links last for a millisecond, or from a kill to the next command. A file system without links
has only the order of the renames, which puts `trials` last.
"""

import os
import shutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

import pyarrow as pa

from nomamec.results.files import patiently
from nomamec.results.parquet import write_file

WORK_FOLDER = ".commit"

Changes = Mapping[tuple[str, str], Iterable[pa.Table] | None]
"""{(table, file name): the file's new rows, or None to remove it}."""

_REMOVED = ".removed"


def commit(run_dir: Path, changes: Changes, wait_s: float | None = None) -> None:
    """`wait_s` is how long to wait for a reader that keeps a file from being replaced."""
    work = run_dir / WORK_FOLDER
    staging = work / "staging"
    recover(run_dir, wait_s)
    staging.mkdir(parents=True)
    try:
        for (table, name), chunks in changes.items():
            suffix = _REMOVED if chunks is None else ""
            write_file(staging / f"{table}.{name}{suffix}", table, chunks or ())
    except BaseException:
        shutil.rmtree(staging, ignore_errors=True)  # On a full disk, give the space back.
        raise
    patiently(lambda: staging.rename(work / "ready"))
    if os.name == "posix":
        with suppress(OSError):
            _show_together(run_dir)
    patiently(lambda: _move_into_place(run_dir), wait_s)


def is_pending(run_dir: Path) -> bool:
    """Whether committed files still wait to be moved into place."""
    return bool(_ready_files(run_dir))


def pending_names(run_dir: Path) -> set[str]:
    """The names of the files that a commit has yet to replace or remove."""
    return {target.name for _, target in _ready_files(run_dir)}


def recover(run_dir: Path, wait_s: float | None = None) -> None:
    """Finish a commit that was cut short, and clear away what it used."""
    patiently(lambda: _move_into_place(run_dir), wait_s)
    with suppress(FileNotFoundError):
        patiently(lambda: shutil.rmtree(run_dir / WORK_FOLDER))


def _ready_files(run_dir: Path) -> list[tuple[Path, Path]]:
    """Each committed file and its target, with those of `trials` last."""
    files = (run_dir / WORK_FOLDER / "ready").glob("*")
    return [
        (file, run_dir.joinpath(*file.name.removesuffix(_REMOVED).split(".", 1)))
        for file in sorted(files, key=lambda file: file.name.startswith("trials"))
    ]


def _move_into_place(run_dir: Path) -> None:
    for file, target in _ready_files(run_dir):
        if file.suffix == _REMOVED:
            target.unlink(missing_ok=True)
            file.unlink()
        else:
            file.replace(target)


def _show_together(run_dir: Path) -> None:
    work = run_dir / WORK_FOLDER
    files = _ready_files(run_dir)
    (work / "old").mkdir()
    (work / "new").mkdir()
    for file, target in files:
        (work / "new" / file.name).hardlink_to(file)
        if target.exists():
            (work / "old" / file.name).hardlink_to(target)
        else:
            write_file(work / "old" / file.name, target.parent.name, ())
    _point(work / "shown", Path("old"), work)
    for file, target in files:
        _point(target, Path(os.pardir, WORK_FOLDER, "shown", file.name), work)
    _point(work / "shown", Path("new"), work)


def _point(link: Path, destination: Path, work: Path) -> None:
    (work / "link").symlink_to(destination)
    (work / "link").replace(link)

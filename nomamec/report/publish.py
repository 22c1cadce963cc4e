"""Putting a finished draft in the place of the last report: all of it, or none."""

import re
import shutil
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from nomamec.report.figures import CAPTIONS
from nomamec.report.notes import Caution
from nomamec.results.files import patiently

WAIT_S = 2.0
"""How long to wait for an open file: enough for a virus scanner, though not for a spreadsheet."""

_FIGURE_FILE = re.compile(rf"({'|'.join(CAPTIONS)})(_\d+)?\.(pdf|png|csv)")


def publish(draft: Path, folder: Path, notes: list[str]) -> Path:
    """Move the draft's files into the folder, and return where the new report is.

    Windows cannot replace a file that is open. The new report then goes into a subfolder.
    """
    new = sorted(draft.iterdir(), key=lambda file: file.name == "index.html")
    kept = Path(tempfile.mkdtemp(dir=draft))
    with ExitStack() as undo:
        try:
            for target in [*_outdated(draft, folder), *(folder / file.name for file in new)]:
                _replace(target, draft / target.name, kept / target.name, undo)
        except PermissionError:
            pass
        else:
            undo.pop_all()
            return folder
    beside = Path(tempfile.mkdtemp(prefix=time.strftime("report-%Y%m%d-%H%M%S-"), dir=folder))
    shutil.copymode(folder, beside)
    for file in new:
        patiently(partial(file.replace, beside / file.name), WAIT_S)
    notes.append(
        Caution(
            f"{target} is open in another program, or read-only. The old report stays as it was, "
            f"and the new one is in {beside}."
        )
    )
    return beside


def _outdated(draft: Path, folder: Path) -> list[Path]:
    """The previous report's figures that this one lacks. They would mislead if they stayed."""
    index = folder / "index.html"
    previous = index.read_text(encoding="utf-8", errors="replace") if index.is_file() else ""
    figures = (file for file in folder.iterdir() if _FIGURE_FILE.fullmatch(file.name))
    return [f for f in figures if f'href="{f.name}"' in previous and not (draft / f.name).exists()]


def _replace(target: Path, new: Path, copy: Path, undo: ExitStack) -> None:
    """Replace the target, or delete it if there is no `new` file, and record how to undo that."""
    if had_file := target.is_file():
        shutil.copy2(target, copy)
    has_new = new.exists()
    patiently(partial(new.replace, target) if has_new else target.unlink, WAIT_S)
    if had_file:
        undo.callback(patiently, partial(copy.replace, target), WAIT_S)
    if has_new:
        undo.callback(patiently, partial(target.replace, new), WAIT_S)

"""Putting a finished draft in the place of the last report: all of it, or none."""

import shutil
import tempfile
import time
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from nomamec.report.notes import Caution
from nomamec.report.ownership import RECORD, write_record
from nomamec.results.files import patiently

WAIT_S = 2.0
"""How long to wait for an open file: enough for a virus scanner, though not for a spreadsheet."""


def publish(draft: Path, folder: Path, own: dict[str, str], notes: list[str]) -> Path:
    """Move the draft's files into the folder, and return where the new report is.

    `own` holds the last report's files. Those that the draft lacks would mislead, and are deleted.
    Windows cannot replace a file that is open. The new report then goes into a subfolder.
    """
    write_record(draft, own)
    new = sorted(draft.iterdir(), key=lambda file: (file.name != RECORD, file.suffix == ".html"))
    outdated = [folder / name for name in own if not (draft / name).exists()]
    kept = Path(tempfile.mkdtemp(dir=draft))
    with ExitStack() as undo:
        try:
            for target in [*outdated, *(folder / file.name for file in new)]:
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

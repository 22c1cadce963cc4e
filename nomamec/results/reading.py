"""Reading a table of one run in chunks, also while a sweep is writing to it."""

import os
import time
from collections.abc import Collection, Iterator, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import BinaryIO

import pyarrow as pa
import pyarrow.compute as pc

from nomamec.model.errors import InputError
from nomamec.results.commit import pending_names
from nomamec.results.files import patiently
from nomamec.results.parquet import DamagedFileError, read_open_file
from nomamec.results.store import part_names, table_files

_REMEDY = "run the sweep's command again to compute its trials anew"
_ATTEMPTS = 50


def scan_run(
    run_dir: Path,
    table: str,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> Iterator[pa.Table]:
    """The rows in the directory's own files at one moment. It writes nothing and takes no lock."""
    try:
        closing, files = _snapshot(run_dir, table)
        with closing:
            for file in files:
                for rows in read_open_file(file, table, columns):
                    yield _only(config_ids, rows)
    except DamagedFileError as error:
        raise InputError(f"{error} is damaged; {_REMEDY}") from None
    except FileNotFoundError as error:
        raise InputError(f"{error.filename} is missing; {_REMEDY}") from None
    except OSError as error:
        raise InputError(f"cannot read {error.filename or run_dir}: {error.strerror}") from None


def _snapshot(run_dir: Path, table: str) -> tuple[ExitStack, Sequence[BinaryIO]]:
    """Open all files before reading any, and start again if a writer changed one meanwhile."""
    missing = ""
    for attempt in range(_ATTEMPTS):
        time.sleep(attempt / 1000)
        with ExitStack() as stack, suppress(FileNotFoundError):
            paths = table_files(run_dir, table)
            files = [stack.enter_context(_opened(path)) for path in paths]
            opened = [os.fstat(file.fileno()).st_ino for file in files]
            # A new part appears table by table, and a kill can stop it there.
            expected = set(part_names(run_dir)) - pending_names(run_dir)
            missing = min(expected - {path.name for path in paths}, default="")
            if missing or opened != [path.stat().st_ino for path in table_files(run_dir, table)]:
                continue
            return stack.pop_all(), files
    raise InputError(f"{run_dir / table / missing} is missing; {_REMEDY}")


def _opened(path: Path) -> BinaryIO:
    return patiently(lambda: path.open("rb"), wait_s=1)


def _only(config_ids: Collection[str] | None, rows: pa.Table) -> pa.Table:
    if config_ids is None:
        return rows
    return rows.filter(pc.is_in(rows["config_id"], pa.array(list(config_ids), pa.string())))

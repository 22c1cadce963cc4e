"""The writer's side of a run directory.

A *part* is one file name in all three tables, and holds whole trials. The newest part is written
anew, under the same name, each time it grows, so that a reader finds each row in one place. Full
parts are merged now and then, which keeps the files few.
"""

import re
import time
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.model.errors import InputError
from nomamec.results.commit import commit, is_pending, recover
from nomamec.results.files import explain_disk_errors, patiently
from nomamec.results.files import locked as locked
from nomamec.results.parquet import DamagedFileError, is_current, read_file
from nomamec.results.schema import SCHEMAS, Tables

SAVE_EVERY_S = 2.0
PART_BYTES = 8_000_000
PARTS_PER_MERGE = 64
SCANNED_COLUMNS = ["config_id", "trial", "status", "medt", "sum_edt", "wall_s"]
"""What a sweep needs to know of the trials that are stored."""

_FILE_NAME = re.compile(r"(?:part|merged)-(\d+)\.parquet")


def table_files(run_dir: Path, table: str) -> list[Path]:
    """The files that pandas would read."""
    try:  # Not with glob, to which a folder that may not be read looks empty.
        files = sorted(file for file in (run_dir / table).iterdir() if file.name[0] not in "._")
    except FileNotFoundError:
        return []
    for file in files:
        if not _FILE_NAME.fullmatch(file.name):
            raise InputError(f"{file} is not part of the run but would be read as rows; move it")
    return files


def part_names(run_dir: Path) -> list[str]:
    return sorted({file.name for table in SCHEMAS for file in table_files(run_dir, table)})


class Store:
    """Appends trials to the tables. The caller holds the lock."""

    def __init__(self, run_dir: Path) -> None:
        self.run_dir = run_dir
        self._failed_in: dict[str, dict[int, str]] = defaultdict(dict)
        self._replaced: dict[str, dict[str, list[int]]] = {}
        self._newest: list[Tables] = []
        self._unsaved = False
        self._saved_at = time.monotonic()
        with explain_disk_errors(run_dir):
            for table in SCHEMAS:
                (run_dir / table).mkdir(exist_ok=True)
            recover(run_dir)
            self._number = 1 + max(map(_number_of, part_names(self.run_dir)), default=-1)

    def scan(self, notify: Callable[[str], None]) -> Iterator[tuple[str, pa.Table]]:
        """Check every part, and yield each `config_id` with some of its trials, until all are.

        A damaged part is moved to `damaged/`, so that its trials count as missing. Parts of an
        earlier format are brought up to date.
        """
        outdated = []
        with explain_disk_errors(self.run_dir):
            for name, chunks in self._sound_parts(notify):
                outdated += [
                    (table, name)
                    for table in SCHEMAS
                    if not is_current(self.run_dir / table / name, table)
                ]
                for config_id, rows in chain.from_iterable(map(by_config, chunks)):
                    failed = rows["trial"].filter(pc.equal(rows["status"], "failed"))
                    self._failed_in[config_id].update(dict.fromkeys(failed.to_pylist(), name))
                    yield config_id, rows
            if outdated:  # pandas takes the first file's columns for all, so all change at once
                commit(self.run_dir, {file: self._read(*file) for file in outdated})
            if not part_names(self.run_dir):
                self._unsaved = True
                self.save()

    def set_aside_damage(self, notify: Callable[[str], None]) -> None:
        """Check every part as `scan` does, but leave the sound ones as they are."""
        with explain_disk_errors(self.run_dir):
            for _ in self._sound_parts(notify):
                pass

    def add(self, config_id: str, tables: Tables) -> None:
        """Take trials that are missing or failed. A failed row goes when its successor is saved."""
        if failed_in := self._failed_in.get(config_id):
            for trial in tables["trials"]["trial"].to_pylist():
                if name := failed_in.pop(trial, None):
                    self._replaced.setdefault(name, defaultdict(list))[config_id].append(trial)
        self._newest.append(tables)
        self._unsaved = True

    def save_if_due(self) -> None:
        """A file that a reader holds open puts the save off, and the rows stay in memory."""
        if time.monotonic() - self._saved_at < SAVE_EVERY_S:
            return
        try:
            self.save(wait_s=0.2)
        except InputError as error:
            if not (isinstance(error.__cause__, PermissionError) and is_pending(self.run_dir)):
                raise
            self._saved_at = time.monotonic()

    def save(self, wait_s: float | None = None) -> None:
        if not self._unsaved:
            return
        newest = {
            table: _joined([schema.empty_table(), *(tables[table] for tables in self._newest)])
            for table, schema in SCHEMAS.items()
        }
        changes: dict[tuple[str, str], Iterable[pa.Table]] = {
            (table, f"part-{self._number:06}.parquet"): [rows] for table, rows in newest.items()
        }
        for name, replaced in self._replaced.items():
            changes["trials", name] = _without(self._read("trials", name), replaced)
        with explain_disk_errors(self.run_dir):
            commit(self.run_dir, changes, wait_s)
            self._newest, self._replaced, self._unsaved = [newest], {}, False
            if sum(rows.nbytes for rows in newest.values()) >= PART_BYTES:
                self._next_part()
        self._saved_at = time.monotonic()

    def absorb(
        self, new: dict[str, Iterable[pa.Table]], stays: Callable[[pa.Table], np.ndarray]
    ) -> None:
        """Add rows of other runs, and drop the stored rows that they replace, in one step.

        new: the chunks for each table, which are written as they come. It may be empty.
        stays: for a chunk of any table, which of its rows to keep.
        """
        changes: dict[tuple[str, str], Iterable[pa.Table] | None] = {
            (table, f"merged-{self._number:06}.parquet"): new[table] for table in new
        }
        with explain_disk_errors(self.run_dir):
            for name in part_names(self.run_dir):
                kept = [(stays(rows).sum(), len(rows)) for rows in self._read("trials", name)]
                n_kept, n_rows = map(sum, zip((0, 0), *kept, strict=True))
                if new and not n_kept:
                    changes |= {(table, name): None for table in SCHEMAS}
                elif n_kept < n_rows:
                    for table in SCHEMAS:
                        changes[table, name] = (r.filter(stays(r)) for r in self._read(table, name))
            if changes:
                commit(self.run_dir, changes)
                recover(self.run_dir)
        self._number += 1

    def close(self) -> None:
        self.save()
        with explain_disk_errors(self.run_dir):
            self._next_part()
            recover(self.run_dir)

    def _next_part(self) -> None:
        self._newest = []
        self._number += 1
        parts = [name for name in part_names(self.run_dir) if name.startswith("part")]
        if len(parts) < PARTS_PER_MERGE:
            return
        merged = f"merged-{_number_of(parts[-1]):06}.parquet"
        changes: dict[tuple[str, str], Iterable[pa.Table] | None] = {}
        for table in SCHEMAS:
            changes |= {(table, name): None for name in parts}
            changes[table, merged] = chain(*[self._read(table, name) for name in parts])
        commit(self.run_dir, changes)
        for failed_in in self._failed_in.values():
            failed_in.update({t: merged for t, name in failed_in.items() if name in parts})

    def _read(self, table: str, name: str) -> Iterator[pa.Table]:
        return read_file(self.run_dir / table / name, table)

    def _sound_parts(self, notify: Callable[[str], None]) -> Iterator[tuple[str, list[pa.Table]]]:
        """Each part's name and main columns of `trials`. Damaged parts go to `damaged/`."""
        for name in part_names(self.run_dir):
            try:
                chunks = self._read_checked(name)
            except (DamagedFileError, FileNotFoundError) as error:
                folder = self._set_aside(name)
                notify(
                    f"{getattr(error, 'filename', error)} is damaged or missing. Its part is "
                    f"now in {folder}, and those trials count as not yet run."
                )
            else:
                yield name, chunks

    def _read_checked(self, name: str) -> list[pa.Table]:
        for _ in chain(self._read("ues", name), self._read("steps", name)):
            pass
        return [chunk.select(SCANNED_COLUMNS) for chunk in self._read("trials", name)]

    def _set_aside(self, name: str) -> Path:
        folder = self.run_dir / "damaged" / f"{Path(name).stem}-{time.time_ns()}"
        folder.mkdir(parents=True)
        for table in SCHEMAS:
            if (file := self.run_dir / table / name).exists():
                patiently(partial(file.rename, folder / f"{table}.parquet"))
        return folder


def _number_of(name: str) -> int:
    return int(Path(name).stem.partition("-")[2])


def _joined(chunks: list[pa.Table]) -> pa.Table:
    return pa.concat_tables(chunks).unify_dictionaries().combine_chunks()


def by_config(rows: pa.Table) -> Iterator[tuple[str, pa.Table]]:
    """Each `config_id` of a chunk, with its rows."""
    config_ids = rows["config_id"].combine_chunks()
    for index in config_ids.indices.unique():
        mask = pc.equal(config_ids.indices, index)
        yield config_ids.dictionary[index.as_py()].as_py(), rows.filter(mask)


def _without(chunks: Iterable[pa.Table], trials: dict[str, list[int]]) -> Iterator[pa.Table]:
    for chunk in chunks:
        for config_id, dropped in trials.items():
            is_dropped = pc.is_in(chunk["trial"], pa.array(dropped, pa.int64()))
            chunk = chunk.filter(
                pc.invert(pc.and_(pc.equal(chunk["config_id"], config_id), is_dropped))
            )
        yield chunk

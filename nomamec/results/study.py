"""Several runs read as one: `(config_id, trial)` names a row, and each row counts once.

Where several runs hold a trial, its rows in all three tables come from one of them: the one with
the best outcome, and among equals the one that was named first.
"""

from collections.abc import Collection, Iterator, Sequence
from functools import cached_property
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.model.errors import InputError
from nomamec.results.disagreements import Disagreements
from nomamec.results.folders import Runs, is_run, jobs_in, named_runs, study_dirs
from nomamec.results.manifest import read_manifest
from nomamec.results.reading import scan_run
from nomamec.results.schema import FIGURES, SCHEMAS

_KEY = ["config_id", "trial"]
_OUTCOME = ["status", "hit_time_limit"]
# Outcomes from worst to best. One that no time limit cut short ranks one higher.
_ABSENT, _FAILED, _INFEASIBLE, _OK = 0, 1, 2, 4


def scan_table(
    run_dir: Runs,
    table: str,
    config_ids: Collection[str] | None = None,
    columns: Sequence[str] | None = None,
) -> Iterator[pa.Table]:
    """A table as it is stored, in chunks of which the first is empty. The key is always read."""
    yield from Study(run_dir, config_ids).scan(table, columns)


class Study:
    """The rows of some directories and of their jobs. Reading changes nothing on the disk.

    runs: every run, in order of preference: each directory, followed by its jobs.
    """

    def __init__(self, runs: Runs, config_ids: Collection[str] | None = None) -> None:
        runs = named_runs(runs)
        self.manifest = read_manifest(runs)  # Refuses another format before its files are read.
        self._config_ids = config_ids
        self.runs: list[Path] = []
        self._directory_of: list[int] = []  # For each run, its directory's place in `runs`.
        for study_dir in study_dirs(runs):
            members = [study_dir, *jobs_in(study_dir)]
            self._directory_of += [len(self.runs)] * len(members)
            self.runs += members

    def scan(self, table: str, columns: Sequence[str] | None = None) -> Iterator[pa.Table]:
        """As `scan_table`."""
        if table not in SCHEMAS:
            raise InputError(f"there is no table {table}; choose one of {', '.join(SCHEMAS)}")
        stored = SCHEMAS[table].names
        if unknown := [column for column in columns or () if column not in stored]:
            raise InputError(f"{table} has no column {unknown[0]}; choose from {', '.join(stored)}")
        read = [c for c in stored if columns is None or c in (*_KEY, *columns)]
        yield SCHEMAS[table].empty_table().select(read)
        if len(self.runs) == 1:
            yield from scan_run(self.runs[0], table, self._config_ids, read)
        else:
            yield from self._chosen_rows(table, read)

    def rows_beyond_first(self, table: str) -> Iterator[pa.Table]:
        """The rows that a merge into the first directory has to copy."""
        for rows in self._chosen_rows(table, SCHEMAS[table].names, skipped=0):
            # A live run may retry a failed trial between the readings of two tables.
            had_failed = self._index.rank(self._index.slots(rows)) == _FAILED
            fails = _ranks(rows) == _FAILED if table == "trials" else False
            if len(rows := rows.filter(had_failed == fails)):
                yield rows

    def n_trials(self, beyond_first: bool = False) -> int:
        """How many different trials there are, or how many the first directory lacks."""
        suppliers = self._index.run(slice(None))
        return int(np.count_nonzero(suppliers > 0 if beyond_first else suppliers >= 0))

    def is_from_first(self, rows: pa.Table) -> np.ndarray:
        """For rows of the first directory's own tables, whether no other run has better."""
        return self._index.run(self._index.slots(rows)) <= 0

    def disagreements(self) -> Disagreements:
        """Compare the trials that several runs finished, unless a time limit cut them short."""
        repeated = np.zeros(0) if len(self.runs) == 1 else np.flatnonzero(self._index.is_repeated)
        found = Disagreements(self.runs, self.manifest["configs"], repeated.size)
        for run in range(len(self.runs) if repeated.size else 0):
            for rows in self._scan_run(run, "trials", [*_KEY, *_OUTCOME, *FIGURES]):
                slots = self._index.slots(rows)
                counts = self._index.is_repeated[slots] & _is_repeatable(_ranks(rows))
                found.compare(run, rows.filter(counts), np.searchsorted(repeated, slots[counts]))
        return found

    @cached_property
    def _index(self) -> "_Index":
        columns = [*_KEY, *_OUTCOME]
        chunks = (
            (run, rows)
            for run in self._jobs_first()
            for rows in self._scan_run(run, "trials", columns)
        )
        return _Index(chunks, len(self.runs))

    def _chosen_rows(
        self, table: str, columns: list[str], skipped: int | None = None
    ) -> Iterator[pa.Table]:
        """Each trial's rows from the one run that supplies it, leaving out run `skipped`."""
        index = self._index
        directory_of = np.array([*self._directory_of, -1])  # The last is that of no run.
        is_delivered = np.zeros(index.choice.size, bool)
        for run in self._jobs_first():
            for rows in () if run == skipped else self._scan_run(run, table, columns):
                slots = index.slots(rows)
                chosen = index.run(slots)
                if directory_of[run] == run:
                    # It also stands in for those of its jobs that a merge has just removed.
                    keeps = (directory_of[chosen] == run) & ~is_delivered[slots]
                else:
                    keeps = chosen == run
                    is_delivered[slots[keeps]] = True
                yield rows if keeps.all() else rows.filter(keeps)

    def _jobs_first(self) -> list[int]:
        """The order in which a merge at the same time can hide no row; see `jobs_in`."""
        return sorted(range(len(self.runs)), key=lambda run: self._directory_of[run] == run)

    def _scan_run(self, run: int, table: str, columns: list[str]) -> Iterator[pa.Table]:
        try:
            yield from scan_run(self.runs[run], table, self._config_ids, columns)
        except InputError:
            if is_run(self.runs[run]):  # Otherwise it was merged just now.
                raise


class _Index:
    """Which run supplies each trial. A trial has a *slot* in flat arrays; the last is for none.

    choice: the largest `rank * n_runs + preference` of the trial's rows, or 0. The rank is that
        of the outcome, and the preference counts down from the first run.
    is_repeated: whether several runs have a result for it that must be the same.
    """

    def __init__(self, chunks: Iterator[tuple[int, pa.Table]], n_runs: int) -> None:
        self._n_runs = n_runs
        self._number_of: dict[str, int] = {}
        found = [
            (run, _narrowed(self._points(rows)), _narrowed(rows["trial"].to_numpy()), _ranks(rows))
            for run, rows in chunks
        ]
        self._lengths = np.zeros(len(self._number_of) + 1, np.int64)
        for _, points, trials, _ in found:
            np.maximum.at(self._lengths, points, trials.astype(np.int64) + 1)
        self._starts = np.cumsum(self._lengths) - self._lengths
        self.choice = np.zeros(self._lengths.sum() + 1, np.int32)
        self.is_repeated, is_seen = np.zeros((2, self.choice.size), bool)
        while found:
            run, points, trials, ranks = found.pop()
            slots = self._starts[points] + trials
            np.maximum.at(self.choice, slots, ranks.astype(np.int32) * n_runs + n_runs - 1 - run)
            slots = slots[_is_repeatable(ranks)]
            self.is_repeated[slots] |= is_seen[slots]
            is_seen[slots] = True

    def slots(self, rows: pa.Table) -> np.ndarray:
        """Trials that were saved after the index was made get the last slot."""
        points = np.minimum(self._points(rows), self._lengths.size - 1)
        trials = rows["trial"].to_numpy()
        return np.where(trials < self._lengths[points], self._starts[points] + trials, -1)

    def run(self, slots: np.ndarray | slice) -> np.ndarray:
        """The run that supplies each of these trials, or -1."""
        ranks, preferences = np.divmod(self.choice[slots], self._n_runs)
        return np.where(ranks == _ABSENT, -1, self._n_runs - 1 - preferences)

    def rank(self, slots: np.ndarray) -> np.ndarray:
        return self.choice[slots] // self._n_runs

    def _points(self, rows: pa.Table) -> np.ndarray:
        coded, known = rows["config_id"].combine_chunks(), self._number_of
        numbers = [known.setdefault(name, len(known)) for name in coded.dictionary.to_pylist()]
        return np.array(numbers, np.int32)[coded.indices.to_numpy()]


def _narrowed(numbers: np.ndarray) -> np.ndarray:
    """In the smallest type that holds them, as they are kept for every trial."""
    return numbers.astype(np.min_scalar_type(numbers.max(initial=0)))


def _ranks(rows: pa.Table) -> np.ndarray:
    is_ok, is_failed = (pc.equal(rows["status"], name).to_numpy() for name in ("ok", "failed"))
    is_whole = ~rows["hit_time_limit"].to_numpy().astype(bool)
    ranks = np.where(is_failed, _FAILED, np.where(is_ok, _OK, _INFEASIBLE) + is_whole)
    return ranks.astype(np.int8)


def _is_repeatable(ranks: np.ndarray) -> np.ndarray:
    """Whether these outcomes should be the same on any machine."""
    return (ranks == _OK + 1) | (ranks == _INFEASIBLE + 1)

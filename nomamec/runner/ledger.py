"""What is known of one point's trials: which are done, which come next, and when to stop."""

import math
from collections.abc import Callable, Mapping
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.config.plan import Point
from nomamec.model.errors import InputError
from nomamec.results.folders import is_run, jobs_in
from nomamec.results.reading import scan_run
from nomamec.results.schema import STATUSES, Tables
from nomamec.results.shards import Shard
from nomamec.results.statistics import MeanInterval, half_width, mean_interval
from nomamec.results.store import SCANNED_COLUMNS, by_config

_MISSING, _OK, _INFEASIBLE, _FAILED = range(4)
_COLUMN_OF_OBJECTIVE = {"max": "medt", "sum": "sum_edt"}
_NORMAL_QUANTILE = 1.959  # Just under any quantile of Student's t, and far quicker to get.
_TIMING_DECAY = 0.9  # A batch's weight in `seconds_per_trial` shrinks by this with each later one.
_WEIGHT_OF_STORED_TIMES = 10  # At most, in trials: they may come from another machine.
_RESTORED_TOGETHER = 16_384  # Rows of many small shards are joined, as each call has its cost.
_SCAN_TRIALS = 8192  # Missing trials are sought in blocks, so a huge `n_trials` costs no memory.
_MAX_ROOT_OF_TRIALS = 1e9  # Keeps the estimate of the trials needed finite.


class Ledger:
    """The status and the objective's value of each trial of one point.

    trials: those that this command is to store: all of the point's, or one shard's. The arrays
        and counts go by place in this range.
    end: how many of them are wanted: all, or as many as met `target_ci`.
    n_taken: trials that are stored or handed out.
    seconds_per_trial: infinite until a batch has been timed, or stored trials give their time.
    """

    def __init__(self, point: Point, shard: Shard | None = None) -> None:
        self.point = point
        self.trials = (shard or Shard(0, 1)).trials(point.n_trials, point.first_shard)
        self.end = len(self.trials)
        self.seconds_per_trial = math.inf
        self._status: np.ndarray = np.zeros(0, np.uint8)
        self._objective = _COLUMN_OF_OBJECTIVE[point.objective]
        self._columns: dict[str, np.ndarray] = dict.fromkeys(("medt", self._objective), np.zeros(0))
        self._n_timed, self._timed_s = 0.0, 0.0
        self._has_run = False
        self._n_stored_times, self._stored_s = 0, 0.0
        self._next = 0
        self.n_taken = 0
        # For target_ci: the first trial not yet judged, the moments of those before it, and the
        # rows that wait for their turn.
        self._judged = 0
        self._n_ok, self._mean, self._squares = 0, 0.0, 0.0
        self._held: list[Tables] = []
        self.met_target = False

    def restore(self, rows: pa.Table) -> None:
        """Take note of stored trials. Failed ones count as missing, so they are tried again."""
        rows = rows.filter(pc.not_equal(rows["status"], "failed"))
        self.n_taken += self._note(rows.filter(self.wants(rows["trial"].to_numpy())))
        self._n_stored_times += pc.count(rows["wall_s"]).as_py()
        self._stored_s += pc.sum(rows["wall_s"], min_count=0).as_py()
        if self._n_stored_times:
            self.seconds_per_trial = self._stored_s / self._n_stored_times
            self._n_timed = min(self._n_stored_times, _WEIGHT_OF_STORED_TIMES)
            self._timed_s = self._n_timed * self.seconds_per_trial

    def wants(self, trials: np.ndarray) -> np.ndarray:
        """For each of these trials, whether it is this command's and still missing."""
        places, remainders = np.divmod(trials - self.trials.start, self.trials.step)
        is_wanted = (remainders == 0) & (places >= 0) & (places < self.end)
        is_known = is_wanted & (places < self._status.size)
        is_wanted[is_known] = self._status[places[is_known]] == _MISSING
        return is_wanted

    def record(self, tables: Tables) -> list[Tables]:
        """Take note of new trials, and return those to be stored now.

        Under `target_ci` a trial is stored only once all before it are known not to meet the
        target, so the rows do not depend on how far ahead the actors had run.
        """
        self._note(tables["trials"])
        if self.point.target_ci is None:
            return [tables]
        self._judge(self.point.target_ci)
        released, held = [], []
        for rows in [*self._held, tables]:
            first, last = (rows["trials"]["trial"][index].as_py() for index in (0, -1))
            if last < self._judged:
                released.append(rows)
            elif first >= self._judged:
                held.append(rows)
            else:
                released.append(_select(rows, pc.field("trial") < self._judged))
                held.append(_select(rows, pc.field("trial") >= self._judged))
        self._held = [] if self.met_target else held
        return released

    def note_time(self, n_trials: int, seconds: float) -> None:
        """Update `seconds_per_trial` with a batch's time. Older batches count less.

        The first batch may have compiled code, so it counts only while nothing else is known.
        """
        if not self._has_run:
            self._has_run = True
            if self.seconds_per_trial == math.inf:
                self.seconds_per_trial = seconds / n_trials
            return
        self._n_timed = _TIMING_DECAY * self._n_timed + n_trials
        self._timed_s = _TIMING_DECAY * self._timed_s + seconds
        self.seconds_per_trial = self._timed_s / self._n_timed

    def take(self, size: int, n_actors: int) -> list[int]:
        """Hand out up to `size` missing trials that were not handed out before."""
        limit = min(self.end, self._expected_end(n_actors))
        trials: list[int] = []
        while self._next < limit and len(trials) < size:
            stop = min(self._next + _SCAN_TRIALS, limit)
            self._reserve(stop)
            missing = np.flatnonzero(self._status[self._next : stop] == _MISSING) + self._next
            room = size - len(trials)
            trials += (self.trials.start + self.trials.step * missing[:room]).tolist()
            self._next = stop if missing.size <= room else int(missing[room])
        self.n_taken += len(trials)
        return trials

    @property
    def is_handed_out(self) -> bool:
        return self.met_target or self.n_taken >= self.end

    def n_to_hand_out(self) -> int:
        """How many trials are yet to be handed out.

        Under `target_ci` this is an estimate, which is 0 only when no more can be needed.
        """
        expected_end = self._expected_end(0)
        return 0 if self.is_handed_out else max(min(self.end, expected_end) - self.n_taken, 1)

    def counts(self) -> list[int]:
        """How many trials ended in each of `STATUSES`."""
        return [int(np.count_nonzero(self._kept() == code)) for code in (_OK, _INFEASIBLE, _FAILED)]

    def interval(self, column: str | None = None) -> MeanInterval:
        """The mean and 95% interval of the point's objective, or of the column `medt`."""
        kept = self._kept()
        return mean_interval(self._columns[column or self._objective][: kept.size][kept == _OK])

    def _kept(self) -> np.ndarray:
        """The statuses of the trials that count towards the point's result."""
        return self._status[: self.end if self.point.target_ci is None else self._judged]

    def _expected_end(self, n_ahead: int) -> int:
        """Where `target_ci` will probably be met, and at least `n_ahead` past the trials judged."""
        target = self.point.target_ci
        if target is None:
            return self.end
        self._judge(target)
        n_ok_needed = float(self.point.min_trials)
        if self._n_ok >= max(n_ok_needed, 2):
            deviation = math.sqrt(self._squares / (self._n_ok - 1))
            root = _NORMAL_QUANTILE * deviation / target / self._mean
            n_ok_needed = min(root, _MAX_ROOT_OF_TRIALS) ** 2
        expected = n_ok_needed * (self._judged + 1) / (self._n_ok + 1)
        return max(math.ceil(expected), self._judged + max(n_ahead, 1))

    def _judge(self, target: float) -> None:
        """Add trials to the running mean and variance, until one is missing or the target is met.

        They are taken in order, by Welford's update.
        """
        values = self._columns[self._objective]
        while self._judged < min(self.end, self._status.size):
            status, value = self._status.item(self._judged), values.item(self._judged)
            if status == _MISSING:
                return
            self._judged += 1
            if status != _OK:
                continue
            n = self._n_ok = self._n_ok + 1
            change = value - self._mean
            self._mean += change / n
            self._squares += change * (value - self._mean)
            if n >= max(self.point.min_trials, 2):
                variance, allowed = self._squares / (n - 1), target * self._mean
                is_near = _NORMAL_QUANTILE * math.sqrt(variance / n) <= allowed
                if is_near and half_width(variance, n) <= allowed:
                    self.end, self.met_target = self._judged, True

    def _note(self, rows: pa.Table) -> int:
        """Enter the rows' statuses and values. Returns how many of them were missing."""
        places = rows["trial"].to_numpy() // self.trials.step
        self._reserve(int(places.max(initial=-1)) + 1)
        n_new = int(np.count_nonzero(self._status[places] == _MISSING))
        self._status[places] = 1 + pc.index_in(rows["status"], pa.array(STATUSES)).to_numpy()
        for name, values in self._columns.items():
            values[places] = rows[name].to_numpy()
        return n_new

    def _reserve(self, size: int) -> None:
        """Grow the arrays to hold at least `size` trials."""
        if size > self._status.size:
            more = min(2 * size, len(self.trials)) - self._status.size
            self._status = np.append(self._status, np.zeros(more, np.uint8))
            for name, values in self._columns.items():
                self._columns[name] = np.append(values, np.zeros(more))


def restore_from_study(
    ledgers: Mapping[str, Ledger],
    study_dir: Path,
    notify: Callable[[str], None],
    skipped: Path | None = None,
) -> None:
    """Tell the ledgers what a directory and its jobs hold, without a lock and without writing.

    A run that cannot be read holds nobody up: what is unread counts as missing.
    """
    waiting: list[pa.Table] = []

    def restore_waiting() -> None:
        for config_id, rows in by_config(pa.concat_tables(waiting)) if waiting else ():
            if config_id in ledgers:
                ledgers[config_id].restore(rows)
        waiting.clear()

    for run_dir in (*jobs_in(study_dir, ledgers), study_dir):
        if run_dir == skipped or not is_run(run_dir):
            continue
        try:
            for chunk in scan_run(run_dir, "trials", None, SCANNED_COLUMNS):
                waiting.append(chunk)
                if sum(map(len, waiting)) >= _RESTORED_TOGETHER:
                    restore_waiting()
        except InputError as error:
            if is_run(run_dir):
                notify(f"Some trials in {run_dir} count as not yet run: {error}")
    restore_waiting()


def _select(tables: Tables, condition: pc.Expression) -> Tables:
    return {name: table.filter(condition) for name, table in tables.items()}

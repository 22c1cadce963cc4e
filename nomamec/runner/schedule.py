"""The one queue of a sweep: batches go out, and their rows come back to the store."""

import heapq
import logging
import math
import time
from collections import Counter, deque
from collections.abc import Callable, Sequence
from typing import NamedTuple

import pyarrow as pa
import pyarrow.compute as pc

from nomamec.config.plan import Point
from nomamec.model.result import WARNING_PREFIX
from nomamec.results.store import Store
from nomamec.runner.forecast import Forecast
from nomamec.runner.ledger import Ledger
from nomamec.runner.trials import Finished

BATCH_S = 0.4
"""How long a batch should take: far longer than a call through Ray, and little to lose."""
MAX_BATCH_TRIALS = 4000
_LEAST_BATCH_S = 0.1  # A shorter one would cost the driver too much for each trial.
_MAX_FAILURE_MESSAGES = 1000
_MAX_LOG_ENTRIES = 10_000

log = logging.getLogger("nomamec.run")


class Batch(NamedTuple):
    """Some trials of one point, which one process runs in a row.

    is_retry: its actor was lost. It is then a single trial, and runs with no other batch queued
        on its actor, so that a second loss can be blamed on it.
    """

    ledger: Ledger
    trials: list[int]
    is_retry: bool = False

    @property
    def is_quick(self) -> bool:
        """Whether it may share an actor's queue with another batch."""
        return not self.is_retry and self.ledger.seconds_per_trial < BATCH_S


class Schedule:
    """Hands out batches by `take`, and gets each back by `finish` or by `retry_singly`.

    The point with the fewest trials goes next, so that an early stop leaves a whole figure.
    A trial is *fresh* until it is first handed out, and then *out* until its row has come back.

    failures: {message: (how many trials, the first one's config_id and number)}.
    warnings: {a warning in a row's message: how many trials}.
    began_at: when the first batch was handed out; 0 until then, as while kernels compile.
    on_rows: is called with each point's rows of `trials` as they are stored.
    """

    def __init__(self, ledgers: Sequence[Ledger], store: Store, fail_fast: bool) -> None:
        self.n_stored = 0
        self.failures: dict[str, tuple[int, str, int]] = {}
        self.warnings: Counter[str] = Counter()
        self.on_rows: Callable[[Point, pa.Table], None] | None = None
        self.work_s = 0.0
        self.began_at = 0.0
        self._store = store
        self._fail_fast = fail_fast
        self._n_fresh = {ledger: ledger.n_to_hand_out() for ledger in ledgers}
        self._n_all_fresh = sum(self._n_fresh.values())
        self._forecast = Forecast(self._n_fresh)
        # A heap of the points with fresh trials, by trials taken and then by place in the plan.
        self._open = sorted(
            (ledger.n_taken, place, ledger)
            for place, ledger in enumerate(ledgers)
            if self._n_fresh[ledger]
        )
        self._held_back: list[tuple[int, int, Ledger]] = []  # taken out of `_open` for now
        # Points that need the trials that are out to judge `target_ci`, each with its place.
        self._parked: dict[Ledger, int] = {}
        # Batches that came back unfinished. They go out before any fresh trial.
        self._returned: deque[Batch] = deque()
        self._n_out: Counter[Ledger] = Counter()
        # {(ledger, a batch's first trial): (its number of trials, when it was handed out)}
        self._running: dict[tuple[Ledger, int], tuple[int, float]] = {}
        self._n_actors = 1
        self._logged: set[str] = set()

    @property
    def n_waiting(self) -> int:
        """Trials not yet handed out; an estimate under `target_ci`."""
        return self._n_all_fresh + sum(len(batch.trials) for batch in self._returned)

    @property
    def n_left(self) -> int:
        return self._n_all_fresh + self._n_out.total()

    @property
    def is_over(self) -> bool:
        return not (self._n_all_fresh or self._n_out) or (self._fail_fast and bool(self.failures))

    def work_left_s(self) -> float:
        """The seconds that one core would need for the unfinished trials.

        A trial of a point not yet timed is taken to cost the mean of the other points, or what
        a running one has cost so far if that is more.
        """
        now, done_s, untimed_s = time.monotonic(), 0.0, self._forecast.mean_s
        for (ledger, _), (n_trials, since) in self._running.items():
            if ledger.seconds_per_trial == math.inf:
                untimed_s = max(untimed_s, now - since)
            else:  # A batch that is overdue may need as long again.
                expected_s = n_trials * ledger.seconds_per_trial
                done_s += expected_s - abs(expected_s - (now - since))
        return max(self._forecast.total_s(untimed_s) - done_s, 0.0)

    @property
    def n_working(self) -> int:
        """How many actors have work, the driver alone counting as one."""
        return max(min(self._n_actors, self.n_left), 1)

    def time_left_s(self) -> float | None:
        """The seconds left with the actors now at work; None while too few points are timed."""
        if not self._forecast.is_informed:
            return None
        return self.work_left_s() / self.n_working

    def hold_back(self, must_wait: Callable[[Point], bool]) -> None:
        """Hand out no fresh trial of these points, until a later call lets them go."""
        entries = sorted(self._open + self._held_back)
        self._held_back = [entry for entry in entries if must_wait(entry[2].point)]
        self._open = [entry for entry in entries if not must_wait(entry[2].point)]

    def take(self, n_actors: int, only_quick: bool = False) -> Batch | None:
        """The next batch. With `only_quick`, none that could keep another actor's work waiting."""
        self._n_actors = n_actors
        while self._returned and self._returned[0].ledger.met_target:
            self._returned.popleft()
        if not self._returned:
            batch = self._take_fresh(n_actors, only_quick)
        elif only_quick and not self._returned[0].is_quick:
            batch = None
        else:
            batch = self._returned.popleft()
        if batch:
            self.began_at = self.began_at or time.monotonic()
            self._running[batch.ledger, batch.trials[0]] = len(batch.trials), time.monotonic()
        return batch

    def finish(self, batch: Batch, finished: Finished) -> None:
        """Store a batch's rows, and queue again the trials that it did not get to."""
        ledger, n_done = batch.ledger, finished.tables["trials"].num_rows
        del self._running[ledger, batch.trials[0]]
        self.work_s = time.monotonic() - self.began_at
        self._log_once(finished.log)
        if n_done < len(batch.trials):
            self._returned.appendleft(Batch(ledger, batch.trials[n_done:]))
        if n_done == 0 or ledger.met_target:
            return
        ledger.note_time(n_done, finished.seconds)
        for tables in ledger.record(finished.tables):
            self._store.add(ledger.point.config_id, tables)
            self.n_stored += tables["trials"].num_rows
            self._count_failures(ledger.point.config_id, tables["trials"])
            self._count_warnings(tables["trials"]["message"])
            if self.on_rows:
                self.on_rows(ledger.point, tables["trials"])
        self._count(ledger, -n_done)
        if ledger in self._parked:
            heapq.heappush(self._open, (ledger.n_taken, self._parked.pop(ledger), ledger))

    def retry_singly(self, batch: Batch) -> None:
        """Queue the trials of a lost actor's batch again, each as a batch of its own."""
        del self._running[batch.ledger, batch.trials[0]]
        self._returned.extend(Batch(batch.ledger, [trial], is_retry=True) for trial in batch.trials)

    def _take_fresh(self, n_actors: int, only_quick: bool) -> Batch | None:
        while self._open:
            _, place, ledger = self._open[0]
            if ledger.is_handed_out:
                heapq.heappop(self._open)
            elif only_quick and ledger.seconds_per_trial >= BATCH_S:
                return None
            elif trials := ledger.take(self._batch_size(ledger, n_actors), n_actors):
                heapq.heapreplace(self._open, (ledger.n_taken, place, ledger))
                self._count(ledger, len(trials))
                return Batch(ledger, trials)
            else:
                heapq.heappop(self._open)
                self._parked[ledger] = place
        return None

    def _batch_size(self, ledger: Ledger, n_actors: int) -> int:
        trial_s = max(ledger.seconds_per_trial, 1e-9)
        # A batch at most doubles a point's trials, so that none runs far ahead of the others.
        in_step = max(ledger.n_taken, _LEAST_BATCH_S / trial_s)
        # Batches shrink towards the end, so that the actors finish together.
        fair_share = self._n_all_fresh / (2 * n_actors)
        return max(int(min(BATCH_S / trial_s, in_step, fair_share, MAX_BATCH_TRIALS)), 1)

    def _count(self, ledger: Ledger, n_more_out: int) -> None:
        """Update the counts of fresh trials and of those that are out, and the forecast."""
        self._n_out[ledger] += n_more_out
        if ledger.met_target or not self._n_out[ledger]:
            del self._n_out[ledger]
        n_fresh = ledger.n_to_hand_out()
        self._n_all_fresh += n_fresh - self._n_fresh[ledger]
        self._n_fresh[ledger] = n_fresh
        self._forecast.update(ledger, n_fresh + self._n_out[ledger])

    def _count_failures(self, config_id: str, rows: pa.Table) -> None:
        is_failed = pc.equal(rows["status"], "failed")
        if pc.any(is_failed).as_py():
            for row in rows.select(["message", "trial"]).filter(is_failed).to_pylist():
                self._count_failure(row["message"], config_id, row["trial"])

    def _count_failure(self, message: str, config_id: str, trial: int) -> None:
        if len(self.failures) >= _MAX_FAILURE_MESSAGES and message not in self.failures:
            message = "other errors"
        count, config_id, trial = self.failures.get(message, (0, config_id, trial))
        self.failures[message] = count + 1, config_id, trial

    def _count_warnings(self, messages: pa.ChunkedArray) -> None:
        for message in messages.filter(pc.match_substring(messages, WARNING_PREFIX)).to_pylist():
            for text in {part.partition("; ")[0] for part in message.split(WARNING_PREFIX)[1:]}:
                if text in self.warnings or len(self.warnings) < _MAX_FAILURE_MESSAGES:
                    self.warnings[text] += 1

    def _log_once(self, entries: list[str]) -> None:
        """Log each warning or traceback once, so that a repeated one cannot fill the disk."""
        for entry in entries:
            body = entry.partition("Traceback")[2] or entry
            if body not in self._logged and len(self._logged) < _MAX_LOG_ENTRIES:
                self._logged.add(body)
                log.warning("%s", entry)

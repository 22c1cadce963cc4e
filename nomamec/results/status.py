"""How far a study has come, from its manifests and five columns of `trials`. It writes nothing."""

import math
import re
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.results.folders import Runs
from nomamec.results.heartbeat import Writer, writer_of
from nomamec.results.manifest import Manifest
from nomamec.results.shards import Shard
from nomamec.results.study import Study
from nomamec.results.swept import swept_values
from nomamec.results.versions import labelled_configs

_COLUMNS = ("status", "message", "wall_s")
_UNKNOWN = 2**62  # In the place of `n_trials`, and beyond any trial.
_N_TRIALS = re.compile(r"\+*n_trials=([0-9]+(?:e[0-9])?)")


class PointStatus(NamedTuple):
    """One point.

    done: trials that are `ok` or `infeasible`. A failed trial is still to be done.
    wanted: the `n_trials` of its latest command, plus the trials that are done beyond those.
    target_ci: set while the point may yet stop before `wanted`.
    """

    config_id: str
    settings: dict[str, Any]
    done: int
    wanted: int
    failed: int
    seconds_per_trial: float | None
    target_ci: float | None


@dataclass(frozen=True)
class Status:
    """A study at one moment.

    failures: {message: how many trials}.
    missing_shards: shards of the latest command that lack trials and are not running.
    seconds_left: with the live writers, or on one core if there is none. None with no timings.
    """

    points: list[PointStatus]
    failures: dict[str, int]
    writers: dict[Path, Writer]
    missing_shards: list[Shard]
    seconds_left: float | None
    warnings: list[str] = field(default_factory=list)


def study_status(runs: Runs) -> Status:
    study = Study(runs)
    # Before the rows are read, so that a writer that ends meanwhile does not look killed.
    writers = {run: writer for run in study.runs if (writer := writer_of(run))}
    entries = study.manifest["configs"]
    configs, warnings = labelled_configs({c: e for c, e in entries.items() if not e["superseded"]})
    tally = _Tally(list(configs), study.manifest)
    for rows in study.scan("trials", _COLUMNS):
        tally.add(rows)
    if tally.n_left_out:
        warnings.append(f"{tally.n_left_out:,} stored trials are out of date, and do not count.")
    swept, wanted = swept_values(configs.values()), tally.wanted()
    points = [
        PointStatus(
            config_id,
            {key: values[i] for key, values in swept.items()},
            int(tally.n_done[i]),
            int(wanted[i]),
            int(tally.n_failed[i]),
            float(tally.timed_s[i] / tally.n_timed[i]) if tally.n_timed[i] else None,
            entries[config_id].get("target_ci"),
        )
        for i, config_id in enumerate(configs)
    ]
    running = {"".join(run.name.partition("shard-")[1:]) for run in writers}
    missing = [shard for shard in tally.unfinished_shards() if shard.folder_name not in running]
    return Status(
        points,
        dict(tally.failures.most_common()),
        writers,
        missing,
        _seconds_left(points, list(writers.values())),
        warnings + study.disagreements().sentences(),
    )


class _Tally:
    """Sums for each point, and for each shard if the latest sweep was a shard."""

    def __init__(self, config_ids: list[str], manifest: Manifest) -> None:
        self._number_of = {config_id: number for number, config_id in enumerate(config_ids)}
        self._asked = np.array(_trials_asked(config_ids, manifest), np.int64)
        self.n_done, self.n_failed, self._n_beyond, self._ends, self.n_timed = np.zeros(
            (5, len(config_ids)), np.int64
        )
        self.timed_s = np.zeros(len(config_ids))
        self.failures: Counter[str] = Counter()
        self.n_left_out = 0
        self._n_shards, firsts = _latest_sharding(manifest)
        self._first_shard = np.array([firsts.get(c, -1) for c in config_ids], np.int64)
        self._n_in_shard = np.zeros(self._n_shards, np.int64)

    def add(self, rows: pa.Table) -> None:
        coded = rows["config_id"].combine_chunks()
        numbers = [self._number_of.get(name, -1) for name in coded.dictionary.to_pylist()]
        points = np.array(numbers, np.int64)[coded.indices.to_numpy()]
        trials, wall_s = rows["trial"].to_numpy(), rows["wall_s"].to_numpy()
        is_current = points >= 0
        is_failed = is_current & pc.equal(rows["status"], "failed").to_numpy()
        self.n_left_out += int(np.count_nonzero(~is_current))
        np.maximum.at(self._ends, points[is_current], trials[is_current] + 1)
        if is_failed.any():
            np.add.at(self.n_failed, points[is_failed], 1)
            self.failures.update(rows["message"].filter(is_failed).to_pylist())
        points, trials, wall_s = (a[is_current & ~is_failed] for a in (points, trials, wall_s))
        is_beyond, is_timed = trials >= self._asked[points], ~np.isnan(wall_s)
        np.add.at(self.n_done, points, 1)
        np.add.at(self._n_beyond, points[is_beyond], 1)
        np.add.at(self.n_timed, points[is_timed], 1)
        np.add.at(self.timed_s, points[is_timed], wall_s[is_timed])
        if self._n_shards:
            firsts = self._first_shard[points]
            shards = (firsts + trials)[~is_beyond & (firsts >= 0)] % self._n_shards
            np.add.at(self._n_in_shard, shards, 1)

    def wanted(self) -> np.ndarray:
        """Where no command says, a point wants every trial up to its last one."""
        return np.where(self._asked == _UNKNOWN, self._ends, self._asked + self._n_beyond)

    def unfinished_shards(self) -> list[Shard]:
        n_dealt = np.zeros(self._n_shards, np.int64)
        for point in np.flatnonzero(self._first_shard >= 0):
            n_rounds, n_more = divmod(self._asked[point], self._n_shards)
            n_dealt += n_rounds
            n_dealt[(self._first_shard[point] + np.arange(n_more)) % self._n_shards] += 1
        lacking = np.flatnonzero(self._n_in_shard < n_dealt)
        return [Shard(int(number), self._n_shards) for number in lacking]


def _trials_asked(config_ids: list[str], manifest: Manifest) -> list[int]:
    """Each point's `n_trials`. Earlier releases did not store it, but their commands may name it.

    Scored answers ask for none, since no sweep can add to them.
    """
    typed: dict[str, int] = {}
    for command in manifest["commands"]:
        arguments = command["arguments"]
        counts = [int(float(match[1])) for match in map(_N_TRIALS.fullmatch, arguments) if match]
        is_fixed = counts and not any("target_ci" in argument for argument in arguments)
        typed |= dict.fromkeys(command["config_ids"], counts[-1] if is_fixed else _UNKNOWN)
    entries = manifest["configs"]
    typed |= {c: 0 for c in config_ids if entries[c]["config"]["matching"].get("scored")}
    return [entries[c].get("n_trials", typed.get(c, _UNKNOWN)) for c in config_ids]


def _latest_sharding(manifest: Manifest) -> tuple[int, dict[str, int]]:
    """The N of the latest shard, and {config_id: its first shard} for the points dealt so.

    A point whose latest command had another N, or no shard, is left out.
    """
    latest: dict[str, tuple[int, int]] = {}
    n_shards = 0
    for command in manifest["commands"]:
        shard = command.get("shard") or {"n_shards": 0, "first_shards": []}
        n_shards = shard["n_shards"] or n_shards
        firsts = dict(zip(command["config_ids"], shard["first_shards"], strict=False))
        latest |= {c: (shard["n_shards"], firsts.get(c, -1)) for c in command["config_ids"]}
    return n_shards, {c: first for c, (count, first) in latest.items() if count == n_shards}


def _seconds_left(points: list[PointStatus], writers: list[Writer]) -> float | None:
    """The work left, spread over the live writers, but no less than any of them expects."""
    if all(point.done == point.wanted for point in points):
        return 0.0
    estimates = [max(w.ends_at - time.time(), 0.0) for w in writers if w.ends_at is not None]
    timings = [point.seconds_per_trial for point in points if point.seconds_per_trial is not None]
    if not timings:
        return max(estimates, default=None)
    mean_s = math.fsum(timings) / len(timings)
    work_s = math.fsum(
        (point.wanted - point.done) * (point.seconds_per_trial or mean_s)
        for point in points
        if not (point.target_ci and estimates)  # Its writer knows better where it will stop.
    )
    return max([work_s / max(sum(writer.n_actors for writer in writers), 1), *estimates])

"""Random kills of shards and merges: rows lost, doubled or changed. The argument is their number.

    python -m tests.benchmarks.kills 200

Each command is a fork of this process, so a kill costs no start-up. Saves are made frequent and
files small, so that most kills fall into a write.
"""

import multiprocessing
import os
import random
import shutil
import signal
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import pandas as pd

from nomamec.results import store
from nomamec.results.folders import is_study, jobs_in
from nomamec.results.merge import merge
from nomamec.runner import schedule
from nomamec.runner.driver import run_plan
from tests.results.studies import contents, loaded, run_shard, small
from tests.runner.plans import KEYS, plan, read

POINTS = (small(2, 60), small(3, 40))
KILLS_OF_A_STUDY = 10
SHARD_COUNTS = (3, 4, 8)
KINDS = ("shards", "merges", "merges into another run")


def start(function, *arguments):
    def quietly():
        sys.stdout = sys.stderr = Path(os.devnull).open("w")  # noqa: SIM115
        function(*arguments)

    process = multiprocessing.get_context("fork").Process(target=quietly)
    process.start()
    return process


def finish(function, *arguments):
    """Run it to its end, and return the seconds that it took."""
    began, process = time.monotonic(), start(function, *arguments)
    process.join()
    assert process.exitcode == 0, f"{function.__name__}{arguments} failed"
    return time.monotonic() - began


def kill_within(seconds, processes, rng):
    """Kill each at a moment of its own. Returns how many were still at work."""
    began = time.monotonic()
    for moment, process in zip(
        sorted(rng.uniform(0, seconds) for _ in processes), processes, strict=True
    ):
        process.join(max(began + moment - time.monotonic(), 0))
        process.kill()
    for process in processes:
        process.join()
        assert process.exitcode in (0, -signal.SIGKILL), "a command failed by itself"
    return sum(process.exitcode != 0 for process in processes)


def keys_of(rows):
    return set(zip(rows.config_id, rows.trial, strict=True))


def faults_of(tables, saved_before, expected):
    """Compare a study's tables with those of the plain command, on the trials that it has."""
    trials = keys_of(tables["trials"])
    faults = Counter(lost=len(saved_before - trials))
    for name, key in KEYS.items():
        faults["doubled"] += int(tables[name].duplicated(key).sum())
        own = pd.MultiIndex.from_frame(expected[name][KEYS["trials"]]).isin(trials)
        columns = tables[name].columns.drop("config", errors="ignore")
        wanted = expected[name].loc[own, columns].reset_index(drop=True)
        faults["changed"] += bool(len(wanted) or len(tables[name])) and not wanted.equals(
            tables[name][columns]
        )
    return faults


def main(n_kills=200):
    store.SAVE_EVERY_S, store.PART_BYTES, store.PARTS_PER_MERGE = 0, 8000, 3
    schedule.BATCH_S = 0.002
    rng, kills, faults = random.Random(0), Counter(), Counter(lost=0, doubled=0, changed=0)
    began = time.monotonic()
    with tempfile.TemporaryDirectory() as folder:
        plain, study, target = (Path(folder, name) for name in ("plain", "study", "target"))
        finish(run_plan, plan(plain, *POINTS))
        expected = read(plain)
        shard_s = max(finish(run_shard, study, f"{i}/4", *POINTS) for i in range(3))
        merge_s = finish(merge, study)
        while kills.total() < n_kills:
            for run in (study, target):
                shutil.rmtree(run, ignore_errors=True)
            saved, last = (
                {study: set(), target: set()},
                min(kills.total() + KILLS_OF_A_STUDY, n_kills),
            )
            while kills.total() < last and len(saved[study]) < len(expected["trials"]):
                kind = rng.choice(KINDS)
                if kind == "shards" or not jobs_in(study):
                    count = rng.choice(SHARD_COUNTS)
                    numbers = rng.sample(
                        range(count), min(rng.choice((1, 2)), last - kills.total())
                    )
                    shards = [start(run_shard, study, f"{i}/{count}", *POINTS) for i in numbers]
                    kills["shards"] += kill_within(shard_s, shards, rng)
                elif kind == "merges":
                    kills[kind] += kill_within(merge_s, [start(merge, study)], rng)
                else:
                    before = contents(study)
                    kills[kind] += kill_within(merge_s, [start(merge, target, [study])], rng)
                    faults["changed"] += contents(study) != before
                for run in filter(is_study, saved):
                    tables = loaded(run)
                    faults.update(faults_of(tables, saved[run], expected))
                    saved[run] = keys_of(tables["trials"])
            # In the end, plain pandas must find every row of the plain command, once.
            finish(run_plan, plan(study, *POINTS))
            finish(merge, target, [study])
            for run in saved:
                faults.update(faults_of(read(run), keys_of(expected["trials"]), expected))
    print(f"  {kills.total()} kills: {', '.join(f'{n} of {kind}' for kind, n in kills.items())}")
    print(f"  {', '.join(f'{n} {fault}' for fault, n in faults.items())}", end="")
    print(f", in {time.monotonic() - began:.0f} s")
    if faults.total():
        sys.exit(1)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))

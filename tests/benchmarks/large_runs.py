"""Time and peak memory of status, merge and report on a million trials, and of an export."""

import io
import subprocess
import sys
import tempfile
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.config import make_plan
from nomamec.results.files import locked
from nomamec.results.load import scan_table
from nomamec.results.schema import SCHEMAS
from nomamec.results.store import Store
from nomamec.runner.driver import run_plan

SOLVED_TRIALS = 50
COPIES_IN_BATCH = 100
GRID = "matching=fs_urhsm,optimal n_helpers=2,3"
N_SHARDS = 10  # It divides SOLVED_TRIALS, so each shard's copies are its own trials.
# Run by a small parent, since a child's peak starts at its parent's size.
MEASURE = """import resource, subprocess, sys, time
began = time.monotonic()
subprocess.run([sys.executable, "-m", "nomamec", *sys.argv[1:]], check=True, stdout=-3)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
wall_s, cpu_s = time.monotonic() - began, usage.ru_utime + usage.ru_stime
print(f"{peak_mb:.0f} MB at the peak, {wall_s:.1f} s, {cpu_s:.1f} s of CPU")"""


def long_run(output_dir, line, n_trials):
    """A short sweep whose rows are repeated, under new numbers, up to `n_trials` for each point."""
    settings = ["solver=exact", "parallel=none", f"n_trials={SOLVED_TRIALS}"]
    plan = make_plan(["-m", *line.split(), *settings, f"output_dir={output_dir}"])
    run_dir = plan.settings.run_dir
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        run_plan(plan)
    starts = range(SOLVED_TRIALS, n_trials, SOLVED_TRIALS)
    with locked(run_dir):
        store = Store(run_dir)
        for point in plan.points:
            ids = [point.config_id]
            solved = {name: pa.concat_tables(scan_table(run_dir, name, ids)) for name in SCHEMAS}
            for first in range(0, len(starts), COPIES_IN_BATCH):
                own = starts[first : first + COPIES_IN_BATCH]
                store.add(point.config_id, {n: repeated(rows, own) for n, rows in solved.items()})
                store.save_if_due()
        store.close()


def repeated(rows, starts):
    copies = rows.take(np.tile(np.arange(len(rows)), len(starts)))
    return copies.set_column(1, "trial", pc.add(copies["trial"], np.repeat(starts, len(rows))))


def measured(*arguments):
    command = [sys.executable, "-c", MEASURE, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout.strip()


def main():
    with tempfile.TemporaryDirectory() as folder:
        run = Path(folder, "million")
        long_run(run, GRID, 250_000)
        print(f"  status, 1,000,000 trials: {measured('status', run)}", flush=True)
        for n_trials in (100_000, 1_000_000):
            study = Path(folder, f"shards-{n_trials}")
            for number in range(N_SHARDS):
                long_run(study, f"{GRID} shard={number}/{N_SHARDS}", n_trials // 4)
            for command in ("status", "merge"):
                label = f"{command}, {n_trials:,} trials in {N_SHARDS} shards"
                print(f"  {label}: {measured(command, study)}", flush=True)
        print(f"  report, 1,000,000 trials: {measured('report', run)}", flush=True)
        run = Path(folder, "training")
        long_run(run, "n_ues=4", 100_000)
        print(f"  export, 100,000 instances: {measured('export', run, Path(folder, 'out'))}")

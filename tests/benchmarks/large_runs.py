"""Peak memory of a report on a million trials, and of an export of 100,000 four-UE instances."""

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
# Run by a small parent, since a child's peak starts at its parent's size.
MEASURE = """import resource, subprocess, sys
subprocess.run([sys.executable, "-m", "nomamec", *sys.argv[1:]], check=True, stdout=-3)
usage = resource.getrusage(resource.RUSAGE_CHILDREN)
peak_mb = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e6 / 1024)
print(f"{peak_mb:.0f} MB at the peak, {usage.ru_utime + usage.ru_stime:.0f} s of CPU")"""


def long_run(run_dir, line, n_trials):
    """A short sweep whose rows are repeated, under new numbers, up to `n_trials` for each point."""
    settings = ["solver=exact", "parallel=none", f"n_trials={SOLVED_TRIALS}"]
    plan = make_plan(["-m", *line.split(), *settings, f"output_dir={run_dir}"])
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
        long_run(run, "matching=fs_urhsm,optimal n_helpers=2,3", 250_000)
        print(f"  report, 1,000,000 trials: {measured('report', run)}", flush=True)
        run = Path(folder, "training")
        long_run(run, "n_ues=4", 100_000)
        print(f"  export, 100,000 instances: {measured('export', run, Path(folder, 'out'))}")

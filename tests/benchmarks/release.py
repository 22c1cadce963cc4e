"""Running the release 2d20543 beside today's code, so that a speed-up is a ratio from one run."""

import atexit
import io
import json
import os
import shutil
import subprocess
import sys
import tarfile
import tempfile
from functools import cache
from pathlib import Path
from statistics import median
from typing import NamedTuple

RELEASE = "2d20543"
TODAY = Path(__file__).parents[2]

# Both trees have `on_one_core`. The first sweep compiles, or loads the compiled kernels.
_TIME_SWEEP = """
import json, sys
from tests.benchmarks.timing import on_one_core
on_one_core(*[a for a in sys.argv[1:] if a.startswith(("solver=", "objective="))], "n_trials=2")
seconds, trials = on_one_core(*sys.argv[1:])
print(json.dumps([seconds, trials[["medt", "sum_edt", "n_candidates"]].to_dict("list")]))
"""


class Timed(NamedTuple):
    """A sweep's seconds for a trial, and {column: values} for medt, sum_edt and n_candidates."""

    seconds: float
    rows: dict[str, list[float]]


@cache
def released_tree():
    """A temporary copy of the release; None, with a word on why, if git cannot give it."""
    try:
        command = ["git", "archive", RELEASE]
        archive = subprocess.run(command, cwd=TODAY, capture_output=True, check=True).stdout
    except (OSError, subprocess.CalledProcessError):
        print(f"  no comparison with {RELEASE}: that needs git, and a clone with its history")
        return None
    folder = Path(tempfile.mkdtemp(prefix="nomamec-release-"))
    atexit.register(shutil.rmtree, folder, ignore_errors=True)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extraction_filter = getattr(tarfile, "data_filter", None)
        files.extractall(folder)
    return folder


def python_in(tree, *arguments, **environment):
    """Run Python with the package of this tree, and return what it prints."""
    environment = os.environ | environment | {"PYTHONPATH": str(tree)}
    command = [sys.executable, *arguments]
    done = subprocess.run(command, cwd=tree, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout


def then_and_now(*arguments, n_rounds=1):
    """A sweep on one core, `Timed` in the release (None without it) and today, in turns.

    The seconds are medians over the rounds.
    """
    runs = {tree: [] for tree in (released_tree(), TODAY) if tree}
    for _ in range(n_rounds):
        for tree, timed in runs.items():
            timed.append(Timed(*json.loads(python_in(tree, "-c", _TIME_SWEEP, *arguments))))
    medians = {
        tree: Timed(median(run.seconds for run in timed), timed[0].rows)
        for tree, timed in runs.items()
    }
    return medians.get(released_tree()), medians[TODAY]

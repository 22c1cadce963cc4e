"""A user's folder for the test hosts: a plug-in, input files, and the rows that they must give."""

import shutil

from tests.runner.plans import assert_same_rows
from tests.runner.processes import ROOT, Sweep

N_TRIALS = 120
KEYS = (
    "matching=paced.Paced",
    "scenario=sites",
    "scenario.servers=servers.csv",
    "scenario.users=users.csv",
    f"n_trials={N_TRIALS}",
)
# While its host has the file `hold` a trial waits, and while it has `slow` one takes a second.
_PLUG_IN = """
import time
from importlib.util import find_spec
from pathlib import Path

import nomamec
from nomamec.matching.moves import random_matching

TRAIL = Path("/run/trail")

class Paced:
    def search(self, evaluator, rng):
        if TRAIL.exists():
            with (TRAIL / "trials").open("a") as file:
                print(__file__, nomamec.__file__, bool(find_spec("extra")), file=file)
            while (TRAIL / "hold").exists():
                time.sleep(0.1)
            time.sleep((TRAIL / "slow").exists())
        return random_matching(evaluator.problem, rng)
"""


class Study:
    def __init__(self, root):
        self.folder, self._expected = root / "study", root / "expected"
        self.folder.mkdir()
        (self.folder / "paced.py").write_text(_PLUG_IN)
        for name in ("servers.csv", "users.csv"):
            shutil.copy(ROOT / "tests" / "released" / name, self.folder)

    def assert_rows(self, run_dir):
        """They are those of `parallel=none`."""
        if not self._expected.exists():
            alone = *KEYS, "parallel=none", f"output_dir={self._expected}"
            with Sweep.of_command(*alone, cwd=self.folder) as sweep:
                assert sweep.finish() == 0, sweep.output
            assert f"{N_TRIALS} ok" in sweep.output
        assert_same_rows(run_dir, self._expected)


def flag(host, name):
    return host.path(f"/run/trail/{name}")


def trials_begun(host):
    """For each, where its plug-in and nomamec were imported from, and if `extra` was there."""
    file = flag(host, "trials")
    return [line.split() for line in file.read_text().splitlines()] if file.exists() else []

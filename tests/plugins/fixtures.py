"""A search whose number of candidates shows which code and values it ran with."""

import importlib
import sys
from pathlib import Path

import pytest

import nomamec

SEARCH = """
import nomamec
K = 1
TABLE = {"k": 0}
class Mine:
    def __init__(self, data=None):
        self.data = data
    def search(self, evaluator, rng):
        drawn = [nomamec.random_matching(evaluator.problem, rng) for _ in range(tries())]
        return min(drawn, key=evaluator.score)
def tries():
    return tries.count * globals()["K"] + TABLE["k"]
tries.count = 1
"""


@pytest.fixture
def run(capsys):
    """One trial. Gives the number of candidates, whether it was computed now, and the output."""

    def run(search, **more):
        capsys.readouterr()
        settings = {"solver": "exact", "parallel": "none", "n_trials": 1, "output_dir": "run"}
        (row,) = nomamec.run_sweep(matching=search, **settings | more).itertuples()
        said = "".join(capsys.readouterr())
        return row.n_candidates, " 1 computed now" in said, said

    return run


def imported(name):
    sys.path.insert(0, str(Path.cwd()))
    importlib.invalidate_caches()
    return importlib.import_module(name)

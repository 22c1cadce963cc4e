"""Sweeps from Python. A namespace named `__main__` stands for a notebook."""

import logging
import os
import signal
import subprocess
import sys
from enum import Enum
from pathlib import Path
from textwrap import dedent

import numpy as np
import pandas as pd
import pytest
from hydra import compose, initialize_config_dir
from scipy import stats

import nomamec
from nomamec import run_sweep
from nomamec.plugins.fingerprint import Fingerprint
from nomamec.proofs.optimal import Optimal
from tests.config.fixtures import config_id, empty_folder, sweep, write  # noqa: F401

QUICK = {"solver": "exact", "parallel": "none", "n_trials": 3, "output_dir": "run"}
CELL = """
    import functools, threading
    from dataclasses import dataclass, field
    import numpy as np
    from nomamec import random_matching

    EXTRA, WEIGHTS, LOCK = 0, np.ones(2000), threading.Lock()

    @functools.cache
    def more(): return EXTRA + int(WEIGHTS[1000]) - 1

    class Base:
        @property
        def total(self): return self.count + more()

    @dataclass
    class Mine(Base):
        count: int = 1
        tags: frozenset = field(default_factory=lambda: frozenset("abc"))
        def search(self, evaluator, rng):
            with LOCK:
                draws = [random_matching(evaluator.problem, rng) for _ in range(self.total)]
            return min(draws, key=evaluator.score) if "x" not in {"a", "b"} else None
"""
EDITS = [
    ("min(", "max("),
    ("count: int = 1", "count: int = 2"),
    ("= 0, np", "= 9, np"),
    ("self.count +", "self.count * 9 +"),
    ("- 1\n", "+ 9\n"),
    ("def more", "def more(): ...\n    WEIGHTS[1000] = 9\n    def more"),
]


def defined(source=CELL):
    namespace = {"__name__": "__main__"}
    exec(dedent(source), namespace)
    return namespace


def computed(capsys):
    return int(capsys.readouterr().out.rpartition(" computed now")[0].split()[-1])


def test_it_shares_rows_and_the_directory_with_the_command(capsys):
    line = "-m n_ues=2,3 matching=random,optimal matching.gap=0.01 scenario.radius_m=200"
    assert sweep(f"{line} solver=exact parallel=none n_trials=3") == 0
    axes = {"n_ues": np.array([2, 3]), "matching": ["random", "optimal"]}
    fixed = {"scenario.radius_m": 200, "matching.gap": 0.01}
    trials = run_sweep(axes, fixed, solver="exact", parallel="none", n_trials=3)
    (run_dir,) = Path("outputs").iterdir()
    assert computed(capsys) == 0
    pd.testing.assert_frame_equal(trials, nomamec.load(run_dir))
    searches = [Optimal(gap=0.01), {"name": "optimal", "gap": 0.01}]
    fewer = QUICK | {"n_trials": 2, "output_dir": run_dir, "n_ues": 3}
    some = run_sweep({"matching": searches}, {"scenario.radius_m": 200}, **fewer)
    assert (computed(capsys), list(some.medt)) == (0, list(trials.medt[9:11]))


def test_presets_and_paired_axes():
    write("sweeps/mine.yaml", "grid: {seed: [1, 2]}")
    axes = {"n_helpers": range(2, 4), "n_rbs": (3, 4)}
    trials = run_sweep(axes, paired=["n_helpers", "n_rbs"], sweep="mine", **QUICK)
    points = trials[["seed", "n_helpers", "n_rbs"]].drop_duplicates().to_numpy().tolist()
    assert points == [[1, 2, 3], [1, 3, 4], [2, 2, 3], [2, 3, 4]]


@pytest.mark.parametrize(("old", "new"), EDITS)
def test_any_edit_that_a_class_can_reach_changes_its_hash(old, new):
    assert old in CELL
    digests = [Fingerprint(defined(s)["Mine"]).digest for s in (CELL, CELL.replace(old, new, 1))]
    assert digests[0] != digests[1]


def test_the_hash_outlives_a_restart_and_ignores_what_the_class_cannot_reach():
    script = "\n" + dedent(CELL) + "# a remark\ndraws = count = problem = 5\n"
    script += (
        "from nomamec.plugins.fingerprint import Fingerprint\nprint(Fingerprint(Mine(3)).digest)"
    )
    variables = os.environ | {"PYTHONHASHSEED": "7"}
    printed = subprocess.check_output([sys.executable, "-c", script], env=variables, text=True)
    assert printed.strip() == Fingerprint(defined()["Mine"](3)).digest


def test_a_redefined_class_gets_new_rows_and_an_unchanged_one_resumes(capsys):
    def rows(source, *counts):
        return run_sweep({"matching": list(map(defined(source)["Mine"], counts))}, n_ues=3, **QUICK)

    best = rows(CELL, 1, 20)
    assert list(best["matching.count"]) == [1] * 3 + [20] * 3 and set(best.matching) == {"mine"}
    assert rows(CELL, 1, 20).equals(best) and computed(capsys) == 0
    worst = rows(CELL.replace("min(", "max("), 20)
    assert (worst.medt.to_numpy() > best.medt[3:].to_numpy()).all()
    with pytest.warns(UserWarning, match="left out 6 rows"):
        assert list(nomamec.load("run").medt) == list(worst.medt)


def test_a_class_of_main_named_in_a_command_counts_by_its_code(monkeypatch):
    ids = []
    for source in (CELL, CELL, CELL.replace("min(", "max(")):
        monkeypatch.setattr(sys.modules["__main__"], "Mine", defined(source)["Mine"], raising=False)
        ids.append(config_id("matching=__main__.Mine"))
    assert ids[0] == ids[1] != ids[2]


def test_state_that_no_parameter_names_tells_objects_apart(capsys):
    class Hidden:
        def __init__(self, n):
            self._weights = np.full(2000, n)

        def search(self, evaluator, rng):
            self.n_calls = getattr(self, "n_calls", 0) + 1
            draws = [
                nomamec.random_matching(evaluator.problem, rng) for _ in range(self._weights[999])
            ]
            return min(draws, key=evaluator.score)

    searches = [Hidden(1), Hidden(1), Hidden(1)]
    searches[2]._weights[999] = 30
    trials = run_sweep({"matching": searches}, n_ues=3, **QUICK)
    one, thirty = trials.medt.to_numpy().reshape(2, 3)
    assert (thirty < one).all() and trials["matching.state"].nunique() == 2
    assert len(nomamec.load("run")) == 6
    assert (
        run_sweep({"matching": searches}, n_ues=3, **QUICK).equals(trials) and computed(capsys) == 0
    )
    with pytest.raises(nomamec.InputError, match="was a Python object"):
        nomamec.replay("run", trials.config_id[0], 0)


def test_an_object_of_a_module_is_the_commands_point_until_the_file_is_edited():
    write("mine.py", CELL)
    sys.path.insert(0, str(Path.cwd()))
    import mine

    trials = run_sweep(matching=mine.Mine(4), **QUICK)
    assert set(trials.config_id) == {config_id("matching=mine.Mine matching.count=4 solver=exact")}
    write("mine.py", CELL.replace("= 0, np", "= 5, np"))
    with pytest.raises(nomamec.InputError, match="reload the module"):
        run_sweep(matching=mine.Mine(4), **QUICK)


def test_an_interrupt_saves_and_the_host_is_left_as_it_was(tmp_path):
    class Impatient:
        def draw(self, request, seed, trial):
            if trial == 2:
                signal.raise_signal(signal.SIGINT)
            return nomamec.draw_instance(seed=seed, trial=trial)

    def host():
        handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
        return handlers, dict(os.environ), list(logging.root.handlers), logging.root.level

    write("own/app.yaml", "colour: red")
    before = host()
    with initialize_config_dir(str(tmp_path / "own"), version_base="1.3"):
        with pytest.raises(KeyboardInterrupt):
            run_sweep(scenario=Impatient(), **QUICK)
        assert compose("app").colour == "red"
    assert host() == before and list(nomamec.load("run").trial) == [0, 1]


@pytest.mark.parametrize(
    ("arguments", "reason"),
    [
        (([2, 4],), "is no dict of keys"),
        (({"n_ues": 2},), "give a list"),
        (({"matching": "optimal"},), "give a list"),
        (({"n_ues": []},), "is empty"),
        (({"seed": range(10**12)},), "over the limit"),
        (({"n_ue": [2]},), "did you mean n_ues"),
        (({"n_ues": [2]}, {"n_ues": 3}), "given twice"),
        (({}, {"n_ues": [2, 4]}), "give a whole number"),
        (({"matching": [object()]},), "method `search`"),
        (({"matching": [len, None]},), "method `search`"),
        (({"baseline": [["binary"]]},), "is unknown"),
        (({"matching": [Optimal()]}, {"matching.gap": 0.1}), "is not a key of matching=optimal"),
        (({"matching": [defined()["Mine"], defined()["Mine"]]},), "two different classes"),
    ],
)
def test_bad_input_raises_and_writes_nothing(arguments, reason):
    with pytest.raises(nomamec.InputError, match=reason):
        run_sweep(*arguments)
    assert not any(Path().iterdir())


SEARCH = """
    import nomamec
    {outside}
    class M:
        more = 0
        def search(self, evaluator, rng):
            {inside}
            count = helper.N + self.more
            draws = [nomamec.random_matching(evaluator.problem, rng) for _ in range(count)]
            return min(draws, key=evaluator.score)
"""


def n_candidates(search):
    return run_sweep(matching=search, **QUICK).n_candidates[0]


def test_an_edited_helper_never_runs_as_it_was_loaded():
    for name in ("first", "second"):
        write(f"{name}.py", SEARCH.format(outside="import helper", inside=""))
    in_notebook = defined(SEARCH.format(outside="", inside="import helper"))["M"]
    for count, search in enumerate(["first.M", "second.M", in_notebook(), in_notebook()], 1):
        write("helper.py", f"N = {count}" + " " * count)
        assert n_candidates(search) == count


def test_a_class_attribute_that_is_set_after_the_import_counts():
    write("helper.py", "N = 1")
    write("mine.py", SEARCH.format(outside="import helper", inside=""))
    sys.path.insert(0, str(Path.cwd()))
    import mine

    assert n_candidates(mine.M()) == 1
    mine.M.more = 4
    assert n_candidates(mine.M()) == 5


def test_the_order_of_a_dict_and_the_value_of_an_enum_count():
    tags = [{"a": 1, "b": 5}, {"b": 5, "a": 1}, *(Enum("E", {"A": n}).A for n in (1, 5))]
    mine = defined()["Mine"]
    assert run_sweep({"matching": [mine(1, tag) for tag in tags]}, **QUICK).config_id.nunique() == 4


def test_the_shared_random_generators_are_no_state():
    before = Fingerprint(stats.norm).digest
    np.random.rand()
    assert Fingerprint(stats.norm).digest == before

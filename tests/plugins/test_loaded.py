"""Modules that hold or read something else than their files say."""
# ruff: noqa: F811

import os
import sys
from pathlib import Path

import numpy as np
import pytest

import nomamec
from tests.config.fixtures import config_id, empty_folder, plan, write  # noqa: F401
from tests.plugins.fixtures import SEARCH, imported, run  # noqa: F401
from tests.test_sweeping import defined

NAMED = "matching=mine.Mine"


def module_with(lines, count="tries()"):
    source = SEARCH.replace("range(tries())", f"range(int({count}))")
    write("mine.py", f"import numpy as np\n{source}{lines}\n")


@pytest.mark.parametrize(
    "change", ["K = 5", "tries.count = 5", "TABLE['k'] = 4", "tries = 5 .bit_length"]
)
def test_a_value_set_in_a_module_counts_and_keeps_the_trials_from_the_actors(run, change):
    write("mine.py", SEARCH)
    mine = imported("mine")
    exec(change, vars(mine))
    count, _, said = run(mine.Mine(), parallel="auto")
    assert count == mine.tries() > 1 and "the trials run here" in said
    changed = config_id(f"{NAMED} solver=exact")
    assert changed == nomamec.load("run").config_id[0]
    with pytest.raises(nomamec.InputError, match="a cluster would not see that"):
        plan(f"{NAMED} ray.address=auto")
    del sys.modules["mine"]
    assert config_id(f"{NAMED} solver=exact") != changed


@pytest.mark.parametrize("is_seen_before", [False, True])
@pytest.mark.parametrize(
    ("lines", "count", "change"),
    [
        ("W = None", "W", "W = @"),
        ("", "W", "W = @"),
        ("", "Mine.W", "Mine.W = np.array(@)"),
        ("W = 3 // 3", "W", "W = @"),
        ("W = np.ones(1)", "W[0]", "W[0] = @"),
        ("W = np.random.rand(1)", "W[0]", "W[0] = @"),
        ("W = {}", "W.get(0, 1)", "W[0] = @"),
        ("W = {}\ndef train(n): W[0] = n\nif __name__ == '__main__': train(1)", "W[0]", "train(@)"),
        ("W = {}\nclass Other:\n def fit(n): W[0] = n", "W[0]", "Other.fit(@)"),
        ("from math import floor", "floor(1)", "floor = lambda x: @"),
        ("import functools\n@functools.cache\ndef f(): return 1", "f()", "f = lambda: @"),
        ("import types\nSETTINGS = types.SimpleNamespace(k=1)", "SETTINGS.k", "SETTINGS.k = @"),
    ],
)
def test_any_value_that_the_class_reads_counts(lines, count, change, is_seen_before):
    module_with(lines, count)
    ids = [config_id(NAMED)] if is_seen_before else []
    for value in "232":
        if not is_seen_before:
            sys.modules.pop("mine", None)
        exec(change.replace("@", value), vars(imported("mine")))
        ids.append(config_id(NAMED))
    assert ids[-1] == ids[-3] and len(set(ids)) == len(ids) - 1


@pytest.mark.parametrize(
    ("lines", "count"),
    [
        ("CALLS = 0\ndef f():\n global CALLS\n CALLS += 1\n return 1", "f()"),
        ("SEEN = [0]", "SEEN.append(1) or 1"),
        ("import time\nBEGAN = time.time_ns()", "BEGAN > 0"),
        ("RNG = np.random.default_rng()", "RNG.random() + 1"),
        ("np.random.seed(0)\nW = np.random.rand(2)", "W[0] + 1"),
        (
            "def memo(f):\n c = {}\n return lambda: c.setdefault(0, f())\n@memo\ndef f(): return 1",
            "f()",
        ),
    ],
)
def test_a_modules_own_counters_caches_and_clocks_do_not_count(run, lines, count):
    module_with(lines, count)
    as_in_file = config_id(f"{NAMED} solver=exact")
    del sys.modules["mine"]
    mine = imported("mine")
    mine.unread = 1
    np.random.seed(7)
    assert run(mine.Mine())[1] and np.random.rand() == np.random.RandomState(7).rand()
    assert nomamec.load("run").config_id[0] == as_in_file == config_id(f"{NAMED} solver=exact")


@pytest.mark.parametrize("edit", [("K = 1", "K = 2"), ("min(", "max(")])
def test_an_edit_before_the_first_sweep_is_noticed(run, edit, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    write("mine.py", SEARCH)
    search = imported("mine").Mine()
    cached = sys.modules["mine"].__cached__
    while os.stat("mine.py").st_mtime_ns <= os.stat(cached).st_mtime_ns:  # noqa: PTH116
        write("mine.py", SEARCH.replace(*edit))
    for _ in range(2):
        with pytest.raises(nomamec.InputError, match="differs from its source file"):
            run(search)
    assert run("mine.Mine")[0] == (2 if "K" in edit[0] else 1)


@pytest.mark.parametrize(
    ("lines", "count", "is_in_notebook"),
    [
        ("W = np.load('w.npy')", "W", False),
        (
            "from pathlib import Path\nFILE = Path(__file__).parent / 'w.npy'",
            "np.load(FILE)",
            False,
        ),
        ("FILE = 'w.npy'", "np.load(FILE)", True),
    ],
)
def test_a_data_file_that_the_code_names_counts(run, lines, count, is_in_notebook):
    module_with(lines, count)
    for number in (2, 3):
        np.save("w.npy", number)
        sys.modules.pop("mine", None)
        search = defined(Path("mine.py").read_text())["Mine"] if is_in_notebook else "mine.Mine"
        found, _, said = run(search)
        assert found == number
    assert "the file w.npy" in said


def test_an_environment_variable_that_the_code_names_counts(monkeypatch):
    lines = "import os\nos.environ.setdefault('NOMAMEC_J', '')\n"
    module_with(f"{lines}N = os.getenv('NOMAMEC_K'), os.getenv('PBS_JOBID')", "N")
    ids = []
    for read, unread in ("11", "12", "22"):
        monkeypatch.setenv("NOMAMEC_K", read)
        monkeypatch.setenv("NOMAMEC_J", unread)
        monkeypatch.setenv("PBS_JOBID", unread)
        sys.modules.pop("mine", None)
        ids.append(config_id(NAMED))
    assert ids[0] == ids[1] != ids[2]


def test_a_log_and_a_file_that_the_class_never_reads_do_not_count():
    module_with("def plot(): return np.load('w.npy')", "open('log.txt', 'a').write('.')")
    ids = set()
    for number in (2, 3):
        np.save("w.npy", number)
        write("log.txt", str(number))
        ids.add(config_id(NAMED))
    assert len(ids) == 1

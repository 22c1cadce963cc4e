"""The real kernels, compiled by the commands and functions that need them."""

import os
import shutil
import signal
import subprocess
import sys
import time
from pkgutil import resolve_name

import psutil
import pytest
from pandas.testing import assert_frame_equal

import nomamec
from nomamec.proofs.optimal import Optimal
from nomamec.runner.driver import run_plan
from nomamec.runner.warm_up import SIGNATURES_FILE, entries_of, exact_uses
from nomamec.solvers.exact import Exact
from tests.runner.kernel_signatures import current_text
from tests.runner.plans import assert_same_rows, plan, point

pytestmark = pytest.mark.slow

EVERY_CORNER = """if True:
    from itertools import product
    from numba.core import event
    import nomamec
    from nomamec.__main__ import main
    from nomamec.model.schemes import SCHEMES

    assert main(["compile"]) == 0
    tasks = {}, {"weight_energy": 1}, {"weight_energy": 0}, {"deadline_s": 0.02, "max_ues": 9}
    sizes = (2, 5, 2, 3), (5, 2, 4, 4), (12, 15, 3, 14)
    search = {"name": "optimal", "time_limit_s": 0.05}
    # A kernel that the command has not loaded takes Numba's lock, even if it is in the cache.
    with event.install_recorder("numba:compiler_lock") as recorder:
        for size, task, scheme, objective in product(sizes, tasks, SCHEMES, ["max", "sum"]):
            if objective == "max" or SCHEMES[scheme].servers_per_ue == 1:
                instance = nomamec.draw_instance(*size, **task)
                nomamec.solve(instance, "exact", search, scheme, objective)
                assert not recorder.buffer, f"add a rehearsal for {size, task, scheme, objective}"
"""


def start(*arguments, cache=None):
    environment = os.environ | ({"NUMBA_CACHE_DIR": str(cache)} if cache else {})
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    return subprocess.Popen([sys.executable, *arguments], env=environment, text=True, **pipes)


def rows(run_dir):
    return nomamec.load(run_dir).sort_values("trial", ignore_index=True).drop(columns="wall_s")


def test_eight_cold_processes_on_one_cache_give_the_right_rows(tmp_path):
    sweep = "-m", "nomamec.sweep", "solver=exact", "n_ues=3", "n_trials=20", "parallel=none"
    cold = [start(*sweep, f"output_dir={tmp_path / str(n)}", cache=tmp_path) for n in range(7)]
    script = "import nomamec as n; print(n.solve(n.draw_instance(3), 'exact').medt)"
    cold.append(start("-c", script, cache=tmp_path))
    usual = start(*sweep, f"output_dir={tmp_path / 'usual'}")
    texts = [process.communicate()[0] for process in (*cold, usual)]
    assert not any(process.returncode for process in (*cold, usual)), texts
    for text in texts[:8]:
        assert text.count("Compiling") == 1 and "for solver=exact" in text and "Compiled" in text
    expected = rows(tmp_path / "usual")
    assert list(expected.status) == ["ok"] * 20
    for n in range(7):
        assert_frame_equal(rows(tmp_path / str(n)), expected, check_exact=True)
    assert float(texts[7].split()[-1]) == expected.medt[0]


@pytest.mark.skipif(sys.platform == "win32", reason="no signal to send")
def test_other_trials_go_on_meanwhile_and_a_stop_ends_the_compiling(tmp_path):
    settings = "solver=exact,ipca", "n_trials=2", f"output_dir={tmp_path / 'run'}"
    sweep = start("-m", "nomamec.sweep", "-m", *settings, cache=tmp_path)
    while not any(tmp_path.rglob("value.value_under-*.nbc")):  # half of the way
        assert sweep.poll() is None
        time.sleep(0.1)
    children = psutil.Process(sweep.pid).children()
    sweep.send_signal(signal.SIGINT)
    assert "Traceback" not in sweep.communicate()[0]
    assert list(rows(tmp_path / "run").solver) == ["ipca"] * 2
    assert children and not any(child.is_running() for child in children)


def test_a_node_that_lacks_a_kernel_compiles_it_and_the_driver_says_so(
    tmp_path, monkeypatch, capsys
):
    proven = point(solver=Exact(), search=Optimal(), n_trials=2)
    run_plan(plan(tmp_path / "alone", proven))
    entries = [resolve_name(name) for name in entries_of(exact_uses([proven]))]
    smallest = min(entries, key=lambda entry: len(entry.with_callees())).disk_cache.stem
    copy = tmp_path / "nomamec-kernels"
    for folder in {k.disk_cache.stem.parent for entry in entries for k in entry.with_callees()}:
        lacking = shutil.ignore_patterns(f"{smallest.name}.*")
        shutil.copytree(folder, copy / folder.name, ignore=lacking)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))  # This process keeps its own cache.
    capsys.readouterr()
    run_plan(plan(tmp_path / "run", proven, parallel="trials", n_actors=1))
    assert capsys.readouterr().err.count("A node is compiling") == 1
    assert any(copy.glob(f"*/{smallest.name}.*.nbc"))
    assert_same_rows(tmp_path / "run", tmp_path / "alone")


def test_after_the_compile_command_nothing_more_is_compiled():
    check = start("-c", EVERY_CORNER)
    assert "All kernels are compiled" in (text := check.communicate()[0])
    assert check.returncode == 0, text


def test_the_recorded_signatures_are_those_that_the_rehearsals_call():
    assert SIGNATURES_FILE.read_text() == current_text(), "run make signatures"

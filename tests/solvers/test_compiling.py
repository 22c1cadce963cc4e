"""Locks, progress, cache keys and signatures, with small kernels in place of the solver's."""

import os
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path
from typing import NamedTuple

import numba
import numpy as np
import pytest

from nomamec.solvers.compiling import locks, progress, sources
from nomamec.solvers.compiling.processes import in_compiling_order
from nomamec.solvers.compiling.signatures import type_from_json, type_to_json
from nomamec.solvers.exact.group import solve_group
from nomamec.solvers.exact.program import delay_s, program_of
from nomamec.solvers.exact.value import value_under

KERNELS = """
from nomamec.solvers.exact.compile import inner_kernel, kernel

@kernel
def double(x):
    return 2 * x

@inner_kernel
def inlined(x):
    return double(x) + double(3)

@kernel
def outer(x):
    return inlined(x)
"""
# It prints the kernels that it has compiled itself, once its input is closed.
CALLER = """
import sys, kernels
print("ready", flush=True)
sys.stdin.read()
assert kernels.outer(1) == 8 and kernels.double(0.5) == 1
for kernel in kernels.double, kernels.inlined, kernels.outer:
    print(*(f"{kernel.name}:{kind}" for kind, in kernel.stats.cache_misses))
"""
HOLDER = """
import sys, kernels
from nomamec.solvers.compiling.locks import try_lock
with try_lock(kernels.double.lock_path) as is_ours:
    print("ready" * is_ours, flush=True)
    sys.stdin.read()
"""
EACH_ONCE = [
    "kernels.double:float64",
    "kernels.double:int64",
    "kernels.inlined:int64",
    "kernels.outer:int64",
]


@pytest.fixture
def start(tmp_path):
    (tmp_path / "kernels.py").write_text(KERNELS)
    started = []

    def start(*programs):
        new = [
            subprocess.Popen(
                [sys.executable, "-c", program],
                cwd=tmp_path,
                env={**os.environ, "NUMBA_CACHE_DIR": "cache"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                text=True,
            )
            for program in programs
        ]
        started.extend(new)
        assert [process.stdout.readline() for process in new] == ["ready\n"] * len(new)
        return new

    yield start
    for process in started:
        with process:
            process.kill()


def compiled_by(callers):
    names = [name for caller in callers for name in caller.stdout.read().split()]
    assert [caller.wait() for caller in callers] == [0] * len(callers)
    return sorted(names)


def test_cold_processes_compile_once_between_them_and_a_killed_holder_blocks_nobody(start):
    holder, *callers = start(HOLDER, CALLER, CALLER, CALLER)
    for caller in callers:
        caller.stdin.close()
    time.sleep(2)
    assert [caller.poll() for caller in callers] == [None] * 3
    holder.kill()
    assert compiled_by(callers) == EACH_ONCE


def test_a_suspended_holder_is_waited_for_only_so_long(start):
    impatient = f"import {locks.__name__} as locks; locks.PATIENCE_S = 0.2\n{CALLER}"
    holder, caller = start(HOLDER, impatient)
    caller.stdin.close()
    assert compiled_by([caller]) == EACH_ONCE
    assert holder.poll() is None


def test_threads_do_not_wait_for_each_others_locks(start):
    """One thread is compiling a caller when another sets out to compile its callee."""
    threads = """
import threading, kernels
from numba.core.compiler_lock import global_compiler_lock
from nomamec.solvers.compiling import locks, processes
locks.PATIENCE_S = 5
other = threading.Thread(target=processes.compile_here, args=[{"kernels.double": ["int64"]}])
with global_compiler_lock:
    other.start()
    other.join(0.1)
    kernels.outer(1)
other.join()
assert not locks._has_timed_out
"""
    (caller,) = start(threads + CALLER)
    caller.stdin.close()
    assert compiled_by([caller]) == EACH_ONCE


def test_a_lock_may_be_released_by_another_thread(tmp_path):
    def is_free():
        with locks.try_lock(tmp_path / "lock") as is_ours:
            return is_ours

    with ThreadPoolExecutor(1) as other, ExitStack() as held:
        assert held.enter_context(locks.try_lock(tmp_path / "lock"))
        assert not other.submit(is_free).result()
        other.submit(held.close).result()
        assert other.submit(is_free).result()


def test_a_kernel_is_the_same_whichever_caller_is_compiled_first(start):
    check = """
for kernel, is_inlined in (kernels.double, False), (kernels.inlined, True):
    text = kernel.inspect_llvm(kernel.signatures[0])
    assert ("alwaysinline" in text) == is_inlined
"""
    (caller,) = start(CALLER + check)
    caller.stdin.close()
    assert compiled_by([caller]) == EACH_ONCE


def test_entries_that_need_not_wait_for_the_solver_follow_the_largest():
    small, large = delay_s, program_of  # Neither calls the solver.
    order = in_compiling_order([small, value_under, large, solve_group])
    assert order == [solve_group, large, small, value_under]


def test_progress_names_the_setting_and_counts_the_kernels(monkeypatch):
    kernels = solve_group.with_callees()
    assert {"nomamec.solvers.exact.value.value_under", "nomamec.solvers.exact.program.delay_s"} < {
        kernel.name for kernel in kernels
    }
    done, lines = set(), []
    monkeypatch.setattr(type(solve_group), "is_compiled", property(done.__contains__))
    monkeypatch.setattr(progress, "_LINE_EVERY_S", 0)
    shown = progress.Progress([solve_group], lines.append)
    done.add(solve_group)
    shown.show()
    done |= kernels
    shown.end()
    n = len(kernels)
    assert lines[0].startswith(f"Compiling {n} kernels for solver=exact;")
    assert [line.partition(" in ")[0] for line in lines[1:]] == [
        f"Compiled 1 of {n} kernels",
        f"Compiled {n} of {n} kernels",
    ]


@pytest.mark.parametrize(
    "edited, counts",
    [
        ("solvers/exact/group.py", True),
        ("solvers/exact/newton.py", True),  # three imports away
        ("solvers/exact/compile.py", True),
        ("model/schemes.py", True),
        ("model/audit.py", False),
        ("proofs/optimal.py", False),
    ],
)
def test_the_cache_follows_just_the_sources_that_a_kernel_is_made_of(monkeypatch, edited, counts):
    package, read = Path(sources.__file__).parents[2], sources._text
    before = sources.source_digest(package / "solvers/exact/group.py")
    monkeypatch.setattr(
        sources, "_text", lambda file: read(file) + "#" * (file == package / edited)
    )
    assert (sources.source_digest(package / "solvers/exact/group.py") != before) == counts


class Pair(NamedTuple):
    first: float
    second: np.ndarray


def test_argument_types_survive_json(monkeypatch):
    monkeypatch.setattr(Pair, "__module__", "nomamec")
    monkeypatch.setattr("nomamec.Pair", Pair, raising=False)
    gains = np.zeros((2, 3, 4))
    gains.flags.writeable = False
    mixed = (np.zeros((2, 2), np.int8).T, np.zeros(4, bool)[::2], Pair(1.0, gains))
    for value in 1, 0.5, True, gains, (1, 2), mixed:
        assert type_from_json(type_to_json(numba.typeof(value))) == numba.typeof(value)
    with pytest.raises(TypeError):
        type_to_json(numba.typeof("text"))

"""`run_sweep` in a program that has threads, a Hydra of its own, no console or an odd TMPDIR."""

import io
import logging
import sys
import tempfile
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from types import SimpleNamespace

import hydra
import pytest

import nomamec
from nomamec.model.errors import InputError
from nomamec.runner.cluster import embedded
from nomamec.runner.driver import run_plan
from tests.runner.plans import assert_same_rows, plan, point
from tests.runner.processes import ROOT, Sweep

_COLD_THREADS = """
import signal
from concurrent.futures import ThreadPoolExecutor
import nomamec

signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job inherits "ignore".

def sweep(number):
    solver = ("exact", "ipca")[number % 2]
    keys = dict(solver=solver, n_trials=2, parallel="none", output_dir=f"out{number}")
    return solver, tuple(nomamec.run_sweep({"n_ues": [2, 3]}, **keys).medt)

with ThreadPoolExecutor(4) as threads:
    found = set(threads.map(sweep, range(8)))
assert found == {sweep(8), sweep(9)}, found
try:
    signal.raise_signal(signal.SIGINT)
except KeyboardInterrupt:
    print("Ctrl-C still works")
"""


def sweep(folder):
    keys = {"solver": "exact", "n_trials": 2, "parallel": "none", "output_dir": folder}
    return list(nomamec.run_sweep({"n_ues": [2, 3]}, **keys).medt)


@pytest.mark.slow
def test_threads_that_are_the_first_to_import_the_libraries(tmp_path):
    with Sweep("-c", _COLD_THREADS, cwd=tmp_path, env={"PYTHONPATH": ROOT}) as program:
        assert program.finish() == 0, program.output
    assert "Ctrl-C still works" in program.output


def test_threads_give_the_plain_rows_and_leave_the_programs_hydra_alone(tmp_path):
    expected = sweep(tmp_path / "plain")
    with hydra.initialize(version_base=None), ThreadPoolExecutor(4) as threads:
        found = list(threads.map(sweep, [tmp_path / name for name in "abcdef"]))
        assert hydra.compose(overrides=["+mine=1"]) == {"mine": 1}
    assert len(expected) == 4
    assert found == [expected] * 6


def test_overlapping_sweeps_keep_their_logs_apart_and_restore_logging_and_warnings(tmp_path):
    """The first to begin is the first to end, which nested save-and-restore gets wrong."""
    has_begun = {name: threading.Event() for name in ("first", "second")}
    first_has_ended = threading.Event()

    def run(name, awaited):
        class Search:
            def search(self, evaluator, rng):
                has_begun[name].set()
                assert awaited.wait(60)
                warnings.warn(f"a warning of the {name}", stacklevel=1)
                raise ValueError(f"an error of the {name}")

        run_plan(plan(tmp_path / name, point(search=Search(), n_trials=1)))

    def state():
        log = logging.getLogger("nomamec.run")
        return log.level, log.propagate, log.handlers[:], warnings.showwarning, warnings.filters

    before = state()
    with ThreadPoolExecutor(2) as threads:
        first = threads.submit(run, "first", has_begun["second"])
        assert has_begun["first"].wait(60)
        second = threads.submit(run, "second", first_has_ended)
        first.result()
        first_has_ended.set()
        second.result()
    assert state() == before
    for name, other in (("first", "second"), ("second", "first")):
        log = (tmp_path / name / "run.log").read_text()
        assert f"a warning of the {name}" in log
        assert f"ValueError: an error of the {name}" in log
        assert f"of the {other}" not in log


def test_a_program_whose_streams_are_missing_closed_ascii_or_its_own(tmp_path, monkeypatch):
    expected, written = sweep(tmp_path / "plain"), []
    closed, narrow = io.StringIO(), io.TextIOWrapper(io.BytesIO(), "ascii")
    closed.close()
    own = SimpleNamespace(write=written.append, flush=lambda: None)
    for number, stream in enumerate([None, closed, narrow, own]):
        monkeypatch.setattr(sys, "stdout", stream)
        monkeypatch.setattr(sys, "stderr", stream)
        assert sweep(run_dir := tmp_path / f"é{number}") == expected
        assert b"Trials to run: 4" in (run_dir / "run.log").read_bytes()
    assert b"4 ok" in narrow.buffer.getvalue()
    assert "4 ok" in "".join(written)


@pytest.mark.slow
def test_ray_starts_under_a_short_tmpdir_that_is_not_ascii(tmp_path):
    with tempfile.TemporaryDirectory(prefix="é", dir="/tmp") as folder:
        on_ray = plan(tmp_path / "run", point(), parallel="trials", n_actors=1)
        with Sweep.of_plan(on_ray, env={"TMPDIR": folder}) as program:
            assert program.finish() == 0, program.output
    run_plan(plan(tmp_path / "alone", point()))
    assert_same_rows(tmp_path / "run", tmp_path / "alone")


@pytest.mark.skipif(sys.platform == "win32", reason="Ray has no sockets in folders there")
@pytest.mark.parametrize("name", ["/é", "/a b", "/a%20", "/" + "long" * 5, "/plain_1"])
def test_rays_sockets_go_to_tmpdir_only_if_ray_can_name_them(monkeypatch, name):
    monkeypatch.setattr(tempfile, "tempdir", name)
    assert embedded.socket_parent() == Path(name if name == "/plain_1" else "/tmp").resolve()


def test_without_a_usable_temporary_folder_the_error_names_tmpdir(tmp_path, monkeypatch):
    monkeypatch.setattr(embedded, "socket_parent", lambda: tmp_path / "absent")
    with pytest.raises(InputError, match=r"absent gives none .* set TMPDIR"):
        embedded.private_folder().__enter__()

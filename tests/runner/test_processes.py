"""Whole sweeps, each with an embedded Ray of its own, under signals and in odd surroundings."""

import os
import random
import re
import shutil
import signal
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

from nomamec.runner.cluster.embedded import usable_cpus
from nomamec.runner.driver import run_plan
from tests.runner.plans import assert_same_rows, plan, point, read
from tests.runner.plugins import Faulty
from tests.runner.processes import Sweep, n_stored, outside_addresses, traced

N_TRIALS = 600


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    run_dir = tmp_path_factory.mktemp("unbroken")
    run_plan(plan(run_dir, point(n_trials=N_TRIALS)))
    return run_dir


def slow_plan(run_dir, trail=None, **settings):
    """It stalls near its end, so that no test is too late to interrupt it."""
    search = Faulty({N_TRIALS - 1: "sleep"}, delay_s=0.02, trail=trail)
    return plan(run_dir, point(search=search, n_trials=N_TRIALS), **settings)


def assert_resumes(run_dir, unbroken):
    n_missing = N_TRIALS - len(read(run_dir)["trials"])
    assert run_plan(plan(run_dir, point(n_trials=N_TRIALS))).n_computed == n_missing
    assert_same_rows(run_dir, unbroken)


def ray_folder(sweep):
    words = " ".join(word for process in sweep.descendants for word in command_line(process))
    return Path(re.search(r"=(/\S*/nomamec-\w+)/ray/session", words)[1])


def command_line(process):
    with suppress(psutil.NoSuchProcess):
        return process.cmdline()
    return []


def test_kills_at_random_moments_change_no_row(tmp_path, unbroken):
    run_dir, rng = tmp_path / "run", random.Random(0)
    for parallel in ("none", "trials", "none", "none"):
        with Sweep.of_plan(slow_plan(run_dir, parallel=parallel, n_actors=2)) as sweep:
            sweep.wait_for_rows(n_stored(run_dir) + 1)
            time.sleep(rng.uniform(0, 0.6))
            assert sweep.is_running()
            folder = None if parallel == "none" else ray_folder(sweep)
            sweep.process.kill()
            assert sweep.finish() == -signal.SIGKILL
        assert not (folder and folder.exists())
        read(run_dir)
    assert_resumes(run_dir, unbroken)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_saves_and_leaves_nothing_behind(tmp_path, unbroken, number):
    run_dir = tmp_path / "run"
    with Sweep.of_plan(slow_plan(run_dir, parallel="trials", n_actors=1)) as sweep:
        sweep.wait_for_rows(1)
        folder = ray_folder(sweep)
        os.killpg(sweep.process.pid, number)  # As a terminal or a batch system does.
        assert sweep.finish() == 128 + number
    assert f"{n_stored(run_dir)} ok, 0 infeasible, 0 failed" in sweep.output
    assert "To resume" in sweep.output
    assert "Traceback" not in sweep.output
    assert not folder.exists()
    assert_resumes(run_dir, unbroken)


def test_a_killed_actors_work_is_done_again_on_a_ray_that_keeps_to_loopback(tmp_path, unbroken):
    run_dir, trail = tmp_path / "run", tmp_path / "trail"
    trail.mkdir()
    gated = point(search=Faulty({300: "wait for go"}, trail=trail), n_trials=N_TRIALS)
    trace = tmp_path / "trace"
    with Sweep.of_plan(
        plan(run_dir, gated, parallel="trials", n_actors=1), prefix=traced(trace)
    ) as sweep:
        sweep.wait_for_rows(1)
        listening = [
            connection.laddr.ip
            for process in sweep.descendants
            if command_line(process)
            for connection in process.net_connections()
            if not connection.raddr
        ]
        (actor,) = trail.iterdir()
        os.kill(int(actor.name.split("-")[1]), signal.SIGKILL)
        (trail / "go").touch()
        assert not any("dashboard.py" in " ".join(command_line(p)) for p in sweep.descendants)
        assert sweep.finish() == 0
    assert len(listening) >= 3
    assert {ip.removeprefix("::ffff:") for ip in listening} <= {"127.0.0.1", "::1"}
    assert actor.read_text() == sys.modules["nomamec"].__file__
    assert "actor died" in (run_dir / "run.log").read_text()
    assert_same_rows(run_dir, unbroken)
    assert outside_addresses(trace) == set()


@pytest.mark.slow
def test_the_death_of_ray_itself_is_explained(tmp_path, unbroken):
    with Sweep.of_plan(slow_plan(tmp_path / "run", parallel="trials", n_actors=1)) as sweep:
        sweep.wait_for_rows(1)
        next(p for p in sweep.descendants if "gcs_server" in "".join(command_line(p)[:1])).kill()
        assert sweep.finish() != 0
    assert "has stopped answering" in sweep.output
    assert_resumes(tmp_path / "run", unbroken)


@pytest.mark.slow
def test_two_sweeps_at_once_in_awkward_places_and_a_repeat_without_ray(tmp_path):
    long_tmp = tmp_path / ("t" * 60)
    long_tmp.mkdir()
    odd = "résultats 実験 1"
    one_cpu = (
        ["taskset", "-c", str(min(os.sched_getaffinity(0)))] if shutil.which("taskset") else []
    )
    common = ("-m", "solver=exact", "n_trials=5")
    first = (*common, "n_helpers=2,2", f"output_dir={odd}")
    with (
        Sweep.of_command(*first, cwd=tmp_path, env={"TMPDIR": long_tmp}) as a,
        Sweep.of_command(*common, "n_helpers=3,4", cwd=tmp_path, prefix=one_cpu) as b,
    ):
        assert (a.finish(), b.finish()) == (0, 0), a.output + b.output
    assert list(pd.read_parquet(tmp_path / odd / "trials").status) == ["ok"] * 5
    (other,) = (tmp_path / "outputs").iterdir()
    assert len(read(other)["trials"]) == 10
    assert not any(long_tmp.iterdir())
    assert not re.search(r"\bray\b|raylet|warning", a.output.replace(str(tmp_path), ""), re.I)

    (tmp_path / "ray.py").write_text("raise SystemExit('Ray was imported')")
    with Sweep.of_command(*first, cwd=tmp_path) as repeat:
        assert repeat.finish() == 0, repeat.output
    assert "5 ok, 0 infeasible, 0 failed; 0 computed now" in repeat.output


@pytest.mark.parametrize(
    ("files", "expected"),
    [
        ({"cpu.max": "max 100000"}, 8),
        ({"cpu.max": "50000 100000"}, 1),
        ({"cpu.max": "max 100000", "job/cpu.max": "350000 100000"}, 3),
        ({"cpu/cpu.cfs_quota_us": "200000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 2),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
    ],
)
def test_usable_cpus_heed_the_affinity_and_the_quota(tmp_path, monkeypatch, files, expected):
    monkeypatch.setattr(os, "sched_getaffinity", lambda pid: set(range(8)), raising=False)
    for name, text in (files | {"own": "0::/job/step\n"}).items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text)
    assert usable_cpus(tmp_path, tmp_path / "own") == expected

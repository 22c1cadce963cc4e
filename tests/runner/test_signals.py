"""Time limits and Ctrl-C where there is no alarm: on Windows, and outside the main thread."""

import signal
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from nomamec.runner.driver import run_plan
from tests.runner.plans import plan, point, read
from tests.runner.plugins import Faulty


@pytest.fixture
def no_alarm(monkeypatch):
    for name in ("setitimer", "SIGALRM"):
        monkeypatch.delattr(signal, name, raising=False)


def timed_out(run_dir):
    trials = read(run_dir)["trials"]
    return list(trials.trial[trials.message.str.startswith("timeout")])


def test_a_trial_is_broken_off_and_ctrl_c_still_stops_the_sweep(tmp_path, no_alarm):
    handler, threads = signal.getsignal(signal.SIGINT), set(threading.enumerate())
    faulty = point(search=Faulty({1: "sleep", 3: "spin", 5: "swallow Ctrl-C"}))
    summary = run_plan(plan(tmp_path, faulty, trial_timeout_s=0.4))
    assert (summary.signal_number, summary.n_computed) == (signal.SIGINT, 5)
    assert timed_out(tmp_path) == [1, 3]
    assert signal.getsignal(signal.SIGINT) is handler
    assert set(threading.enumerate()) <= threads


def test_a_trial_is_broken_off_in_another_thread(tmp_path):
    sweep = plan(tmp_path, point(search=Faulty({3: "spin"})), trial_timeout_s=0.4)
    with ThreadPoolExecutor(1) as threads:
        assert threads.submit(run_plan, sweep).result().n_computed == 20
    assert timed_out(tmp_path) == [3]

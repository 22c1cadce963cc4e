"""Timing shared by the benchmarks."""

import io
import tempfile
import time
from contextlib import redirect_stderr, redirect_stdout
from functools import cache

import nomamec
from nomamec.config import make_plan
from nomamec.runner.driver import run_plan
from tests.benchmarks.plain_script import solve_plainly

PLAIN_TRIALS = 10


def timed_sweep(*arguments):
    """Seconds a trial, from drawing to written rows but without start-up, and the rows."""
    with tempfile.TemporaryDirectory() as folder:
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            summary = run_plan(make_plan([*arguments, f"output_dir={folder}"]))
        trials = nomamec.load(folder).sort_values("trial")
    assert (trials.status == "ok").all()
    return summary.work_s / len(trials), trials


def on_one_core(*arguments):
    return timed_sweep("parallel=none", *arguments)


def sizes(n_ues, n_helpers, n_servers, n_rbs):
    return f"n_ues={n_ues}", f"n_helpers={n_helpers}", f"n_servers={n_servers}", f"n_rbs={n_rbs}"


@cache
def plain_script():
    """Its seconds a trial at N=2, M=10, K=L=2, and its mEDTs."""
    instances = [nomamec.draw_instance(n_helpers=10, trial=trial) for trial in range(PLAIN_TRIALS)]
    began = time.perf_counter()
    medts = [solve_plainly(instance, 0, trial) for trial, instance in enumerate(instances)]
    seconds = (time.perf_counter() - began) / PLAIN_TRIALS
    print(f"  the plain script: {seconds:.2f} s a trial over {PLAIN_TRIALS} trials")
    return seconds, medts

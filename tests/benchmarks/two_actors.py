"""IPCA with FS-URHSM at N=2, M=10, K=L=2: two actors against one core, start-up apart."""

import argparse
import io
import tempfile
from contextlib import redirect_stderr, redirect_stdout

from nomamec.runner.config import make_plan
from nomamec.runner.driver import run_plan

TARGET = 1.7


def seconds_per_trial(n_trials, *settings):
    with tempfile.TemporaryDirectory() as folder:
        command = ["n_helpers=10", f"n_trials={n_trials}", f"output_dir={folder}", *settings]
        with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
            summary = run_plan(make_plan(command))
    assert summary.points[0].n_ok == n_trials
    return summary.work_s / n_trials


def main(n_trials=200):
    one_core_s = seconds_per_trial(n_trials, "parallel=none")
    print(f"IPCA with FS-URHSM, N=2, M=10, K=L=2, {n_trials} trials")
    print(f"  one core, no Ray: {one_core_s * 1e3:.1f} ms a trial")
    for parallel, note in (("trials", f" (target {TARGET})"), ("candidates", "")):
        two_s = seconds_per_trial(n_trials, f"parallel={parallel}", "ray.n_actors=2")
        print(
            f"  two actors, parallel={parallel}: {two_s * 1e3:.1f} ms a trial, "
            f"{one_core_s / two_s:.2f} times as fast{note}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("n_trials", nargs="?", type=int, default=200)
    main(parser.parse_args().n_trials)

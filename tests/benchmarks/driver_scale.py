"""How time, the driver's memory and CPU, and the number of files grow with the number of trials."""

import argparse
import io
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import redirect_stderr, redirect_stdout
from pathlib import Path

SIZES = (100_000, 1_000_000)
# The paper's smallest system, fully searched: the quicker a trial, the harder on the driver.
SETTINGS = ("solver=exact", "matching=fs_urhsm", "n_ues=2", "n_helpers=2", "parallel=trials")


def peak_memory_mb():
    unit = 2**20 if sys.platform == "darwin" else 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit


def sweep(n_trials, run_dir):
    from nomamec.config import make_plan
    from nomamec.runner.driver import run_plan

    began = time.perf_counter()
    with redirect_stdout(io.StringIO()), redirect_stderr(io.StringIO()):
        summary = run_plan(make_plan([*SETTINGS, f"n_trials={n_trials}", f"output_dir={run_dir}"]))
    assert summary.points[0].n_ok == n_trials
    return {
        "wall_s": time.perf_counter() - began,
        "work_s": summary.work_s,
        "cpu_s": time.process_time(),
        "peak_mb": peak_memory_mb(),
        "imported_ray": "ray" in sys.modules,
    }


def mean_trial_s(run_dir):
    import pandas as pd

    return pd.read_parquet(run_dir / "trials", columns=["wall_s"]).wall_s.mean()


def in_new_process(function, *arguments):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        return executor.submit(function, *arguments).result()


def measure(n_trials):
    with tempfile.TemporaryDirectory() as folder:
        run_dir = Path(folder)
        run, repeat = (in_new_process(sweep, n_trials, run_dir) for _ in range(2))
        files = list(run_dir.glob("*/*.parquet"))
        print(
            f"  {n_trials:,} trials: {run['work_s']:.1f} s ({run['wall_s']:.1f} s with start-up), "
            f"driver's peak memory {run['peak_mb']:.0f} MB, {len(files)} files of "
            f"{sum(file.stat().st_size for file in files) / 1e6:.0f} MB in all; repeated in "
            f"{repeat['wall_s']:.1f} s {'WITH' if repeat['imported_ray'] else 'without'} Ray"
        )
        return run | {"trial_s": in_new_process(mean_trial_s, run_dir)}


def main(sizes=SIZES):
    print(" ".join(SETTINGS))
    with tempfile.TemporaryDirectory() as folder:
        in_new_process(sweep, 10, folder)  # Compiles the kernels, if this is their first use.
    small, large = map(measure, sizes)
    # The difference between the two runs leaves out imports and start-up.
    driver_s = (large["cpu_s"] - small["cpu_s"]) / (sizes[1] - sizes[0])
    growth = large["work_s"] / small["work_s"]
    print(f"  {sizes[1] / sizes[0]:g} times the trials take {growth:.2f} times as long")
    print(f"  the driver's memory: {large['peak_mb'] / small['peak_mb'] - 1:+.0%} (target: 30%)")
    print(
        f"  a trial costs the driver {driver_s * 1e6:.1f} µs of CPU and an actor "
        f"{large['trial_s'] * 1e6:.0f} µs: one driver can feed {large['trial_s'] / driver_s:.0f} "
        "cores at this speed"
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sizes", nargs="*", type=int, default=SIZES, help="two numbers of trials")
    main(parser.parse_args().sizes)

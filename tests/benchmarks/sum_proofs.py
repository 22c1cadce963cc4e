"""`matching=optimal` for the sum on one core, in units of the plain script's trial at N=2."""

import time

import numpy as np

import nomamec
from nomamec.proofs.optimal import Optimal
from nomamec.runner.warm_up import ExactUse, warm_up
from tests.benchmarks.driver_scale import in_new_process, peak_memory_mb
from tests.benchmarks.timing import plain_script

N_DRAWS = 5
PROOFS = (  # sizes, gap, target
    ((2, 5, 1, 3), 1e-4, None),
    ((4, 4, 4, 4), 1e-4, None),
    ((10, 15, 3, 12), 1e-3, 0.5),
    ((10, 15, 3, 12), 1e-4, None),
    ((50, 60, 10, 50), 1e-2, 3),
)
RACES = (10, 15, 3, 12), (20, 30, 4, 25)
LIMITS = ((100, 120, 20, 100), 15), ((200, 240, 40, 200), 60), ((300, 360, 60, 300), 5)


def timed(size, trial, matching):
    instance = nomamec.draw_instance(*size, trial=trial)
    began = time.perf_counter()
    result = nomamec.solve(instance, "exact", matching, objective="sum")
    return time.perf_counter() - began, result


def gap_of(result):
    return result.sum_edt / result.lower_bound - 1


def load_kernels():
    warm_up([ExactUse("noma_helper", "sum", True)])


def under_limit(size, limit_s):
    load_kernels()
    seconds, result = timed(size, 0, Optimal(time_limit_s=limit_s))
    return seconds, gap_of(result), peak_memory_mb()


def main():
    plain_s = plain_script()[0]
    load_kernels()
    for size, gap, target in PROOFS:
        runs = [timed(size, trial, Optimal(gap)) for trial in range(N_DRAWS)]
        seconds = [own for own, _ in runs]
        print(
            f"  {size} to {gap:g}, {N_DRAWS} draws: median {np.median(seconds):.3g} s = "
            f"{np.median(seconds) / plain_s:.2g} units{f' (target {target})' if target else ''}; "
            f"longest {max(seconds):.3g} s, widest gap {max(gap_of(own) for _, own in runs):.2g}"
        )
    for size in RACES:
        races = []
        for trial in range(N_DRAWS):
            seconds, rival = timed(size, trial, "fs_urhsm")
            ours = timed(size, trial, Optimal(time_limit_s=seconds))[1]
            races.append((seconds, rival.sum_edt / ours.sum_edt - 1, gap_of(ours)))
        seconds, excess, gap = np.median(races, axis=0)
        print(
            f"  {size} in FS-URHSM's own time, a median of {seconds:.2g} s: FS-URHSM is "
            f"{excess:.2%} higher, and at least {np.min(races, axis=0)[1]:.2%} (target 0); "
            f"the gap is {gap:.2%}"
        )
    for size, limit_s in LIMITS:
        seconds, gap, peak_mb = in_new_process(under_limit, size, limit_s)
        print(
            f"  {size} under a limit of {limit_s} s, one draw: {seconds:.2f} s, "
            f"a gap of {gap:.2%}, {peak_mb:.0f} MB"
        )

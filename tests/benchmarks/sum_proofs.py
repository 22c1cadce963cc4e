"""`matching=optimal` and FS-URHSM for the sum on one core, in units of the plain script's trial."""

import time

import numpy as np

import nomamec
from nomamec.proofs.optimal import Optimal
from nomamec.runner.warm_up import ExactUse, warm_up
from tests.benchmarks.driver_scale import in_new_process, peak_memory_mb
from tests.benchmarks.release import RELEASE, then_and_now
from tests.benchmarks.timing import plain_script, sizes

N_DRAWS = 5
PROOFS = (  # sizes, gap, target
    ((2, 5, 1, 3), 1e-4, None),
    ((4, 4, 4, 4), 1e-4, None),
    ((10, 15, 3, 12), 1e-3, 0.5),
    ((10, 15, 3, 12), 1e-4, None),
    ((50, 60, 10, 50), 1e-2, 3),
)
RACES = (4, 4, 4, 4), (10, 15, 3, 12), (20, 30, 4, 25)
LIMITS = ((100, 120, 20, 100), 15), ((200, 240, 40, 200), 60)
LARGEST, SEARCHED = (300, 360, 60, 300), (20, 30, 4, 25)


def timed(size, trial, matching):
    instance = nomamec.draw_instance(*size, trial=trial)
    began = time.perf_counter()
    result = nomamec.solve(instance, "exact", matching, objective="sum")
    return time.perf_counter() - began, result


def gap_of(result):
    return result.sum_edt / result.lower_bound - 1


def load_kernels():
    warm_up([ExactUse("noma_helper", "sum", True)])


def under_limit(size, limit_s, trial=0):
    load_kernels()
    seconds, result = timed(size, trial, Optimal(time_limit_s=limit_s))
    return seconds, gap_of(result), peak_memory_mb()


def largest_in_one_unit(plain_s):
    runs = [in_new_process(under_limit, LARGEST, plain_s, trial) for trial in range(N_DRAWS)]
    seconds, gaps, peaks_mb = np.transpose(runs)
    print(
        f"  {LARGEST} in one unit, {N_DRAWS} draws: a median gap of {np.median(gaps):.2%} "
        f"(target 5%), widest {gaps.max():.2%}; at most {seconds.max():.2f} s and "
        f"{peaks_mb.max():.0f} MB (target 2,000)"
    )


def search_against_release():
    draws = [
        then_and_now("solver=exact", "objective=sum", *sizes(*SEARCHED), "n_trials=1", f"{seed=}")
        for seed in range(N_DRAWS)
    ]
    print(f"  FS-URHSM at {SEARCHED}: a median of {np.median([n.seconds for _, n in draws]):.2f} s")
    if all(then for then, _ in draws):
        assert all(then.rows == now.rows for then, now in draws)
        ratios = [then.seconds / now.seconds for then, now in draws]
        print(
            f"    {np.median(ratios):.1f} times as fast as {RELEASE} (target 3), at least "
            f"{min(ratios):.1f}, with the same rows"
        )


def main():
    plain_s = plain_script()[0]
    largest_in_one_unit(plain_s)
    search_against_release()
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

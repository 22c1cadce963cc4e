"""`matching=optimal` under a time limit, in units of FS-URHSM's time on the same instance."""

import time

import numpy as np

import nomamec
from tests.benchmarks.driver_scale import in_new_process, peak_memory_mb

N_DRAWS = 5
SMALL = (10, 15, 3, 12), (20, 30, 4, 25), (50, 60, 10, 50)
LARGE = (100, 120, 20, 100), (200, 240, 40, 200)
LIMIT_S = 2.0
HUGE = (300, 360, 60, 300), (2000, 0, 20, 1000)


def timed(instance, matching):
    began = time.perf_counter()
    result = nomamec.solve(instance, solver="exact", matching=matching)
    assert result.status == "ok"
    return time.perf_counter() - began, result


def optimal(instance, limit_s, **settings):
    return timed(instance, {"name": "optimal", "time_limit_s": limit_s, **settings})


def gap_of(result):
    return result.medt / result.lower_bound - 1


def load_kernels():
    optimal(nomamec.draw_instance(6, 9, 3, 8, seed=1), 60)


def against_fs_urhsm(size):
    load_kernels()
    rows = []
    for trial in range(N_DRAWS):
        instance = nomamec.draw_instance(*size, trial=trial)
        unit_s, rival = timed(instance, "fs_urhsm")
        rows.append([unit_s, optimal(instance, unit_s)[1].medt / rival.medt])
        if size in LARGE:
            seconds, closed = optimal(instance, 10 * unit_s, gap=0.015)
            rows[-1] += gap_of(optimal(instance, 2 * unit_s)[1]), gap_of(closed), seconds / unit_s
    medians, worst = np.median(rows, axis=0), np.max(rows, axis=0)
    line = (
        f"  {size}: a unit is {medians[0]:.3g} s; after 1, mEDT is {medians[1]:.3f} of "
        f"FS-URHSM's, at worst {worst[1]:.3f} (target 1)"
    )
    if size in LARGE:
        line += (
            f"; gap {medians[2]:.2%} after 2 (target 5%); {medians[3]:.2%} after {medians[4]:.2g} "
            f"when asked for 1.5% (target 10 units); {peak_memory_mb():.0f} MB (target 2,000)"
        )
    return line


def against_the_clock(size):
    load_kernels()
    seconds, result = optimal(nomamec.draw_instance(*size), LIMIT_S)
    return (
        f"  {size}: {seconds:.2f} s under a limit of {LIMIT_S:g} (target {LIMIT_S + 1:g}), "
        f"gap {gap_of(result):.2%}; {peak_memory_mb():.0f} MB"
    )


def main():
    print(f"  medians of {N_DRAWS} draws")
    for size in SMALL + LARGE:
        print(in_new_process(against_fs_urhsm, size), flush=True)
    for size in HUGE:
        print(in_new_process(against_the_clock, size), flush=True)

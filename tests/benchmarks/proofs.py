"""`matching=optimal` on one core, in units of the plain script's time for one trial at N=2."""

import numpy as np

import nomamec
from tests.benchmarks.driver_scale import in_new_process, peak_memory_mb
from tests.benchmarks.timing import on_one_core, plain_script, sizes
from tests.proofs.corners import corner_instance

OPTIMAL = "solver=exact", "matching=optimal"
CASES = (  # sizes, gap, draws, target
    ((6, 9, 3, 8), 1e-4, 10, 0.1),
    ((10, 15, 3, 12), 1e-4, 10, 1),
    ((20, 30, 4, 25), 5e-3, 10, 2),
    ((100, 120, 20, 100), 2e-2, 10, 20),
)
UNDER_A_LIMIT = (  # sizes, corner, scheme, limit in units, target gap
    ((40, 48, 8, 40), "wE=1", "noma_helper", 0.5, 0.01),
    ((40, 48, 8, 40), "wE=0.5", "binary", 0.5, 0.01),
    ((40, 48, 8, 40), "unequal", "noma_helper", 0.5, 0.01),
    ((40, 48, 8, 40), "wE=0.5", "tdma_overlap", 0.5, 0.01),
    ((300, 360, 60, 300), "wE=0.5", "noma_helper", 1, 0.017),
)


def measure(size, gap, n_draws, limit_s):
    on_one_core(*OPTIMAL, *sizes(6, 9, 3, 8), "n_trials=3", "seed=1")  # loads the kernels
    settings = f"matching.gap={gap}", f"matching.time_limit_s={limit_s}", f"n_trials={n_draws}"
    mean_s, trials = on_one_core(*OPTIMAL, *sizes(*size), *settings)
    writing_s = max(mean_s - trials.wall_s.mean(), 0)
    return trials.assign(wall_s=trials.wall_s + writing_s), peak_memory_mb()


def gaps_after(limit_s, size, corner, scheme, n_draws):
    """Each draw's gap at the limit, when asked for the default of 0.01%; and the peak memory."""
    on_one_core(*OPTIMAL, "n_trials=1")  # loads the kernels
    search, gaps = {"name": "optimal", "time_limit_s": limit_s}, []
    for trial in range(n_draws):
        result = nomamec.solve(corner_instance(corner, size, trial), "exact", search, scheme)
        gaps.append(result.medt / result.lower_bound - 1)
    return np.array(gaps), peak_memory_mb()


def main():
    plain_s = plain_script()[0]
    for size, gap, n_draws, target in CASES:
        limit_s = max(2 * target, 5) * plain_s
        trials, peak_mb = in_new_process(measure, size, gap, n_draws, limit_s)
        median_s, worst_gap = trials.wall_s.median(), (trials.medt / trials.lower_bound - 1).max()
        print(
            f"  {size} to {gap:g}, {n_draws} draws: median {median_s:.3g} s = "
            f"{median_s / plain_s:.3g} units (target {target}); "
            f"longest {trials.wall_s.max():.3g} s, "
            f"widest gap {worst_gap:.2g}, {trials.hit_time_limit.sum()} cut short; {peak_mb:.0f} MB"
        )
    size = 10, 15, 3, 12
    gaps = in_new_process(gaps_after, plain_s / 2, size, "wE=0.5", "noma_helper", 20)[0]
    print(f"  {size} in half a unit: {(gaps <= 1e-4).sum()} of 20 draws proven (target 19)")
    for size, corner, scheme, n_units, target in UNDER_A_LIMIT:
        gaps, peak_mb = in_new_process(gaps_after, n_units * plain_s, size, corner, scheme, 5)
        print(
            f"  {size}, {scheme}, {corner}, {n_units:g} units, 5 draws: median gap "
            f"{np.median(gaps):.2%} (target {target:.1%}), widest {gaps.max():.2%}; "
            f"{peak_mb:.0f} MB",
            flush=True,
        )

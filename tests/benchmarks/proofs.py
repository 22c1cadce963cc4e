"""`matching=optimal` on one core, in units of the plain script's time for one trial at N=2."""

from tests.benchmarks.driver_scale import in_new_process, peak_memory_mb
from tests.benchmarks.timing import on_one_core, plain_script, sizes

OPTIMAL = "solver=exact", "matching=optimal"
CASES = (  # sizes, gap, draws, target
    ((6, 9, 3, 8), 1e-4, 10, 0.1),
    ((10, 15, 3, 12), 1e-4, 10, 1),
    ((20, 30, 4, 25), 5e-3, 10, 2),
    ((100, 120, 20, 100), 2e-2, 10, 20),
)


def measure(size, gap, n_draws, limit_s):
    on_one_core(*OPTIMAL, *sizes(6, 9, 3, 8), "n_trials=3", "seed=1")  # loads the kernels
    settings = f"matching.gap={gap}", f"matching.time_limit_s={limit_s}", f"n_trials={n_draws}"
    mean_s, trials = on_one_core(*OPTIMAL, *sizes(*size), *settings)
    writing_s = max(mean_s - trials.wall_s.mean(), 0)
    return trials.assign(wall_s=trials.wall_s + writing_s), peak_memory_mb()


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

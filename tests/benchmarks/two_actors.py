"""IPCA with FS-URHSM: two actors against one core, start-up apart."""

from tests.benchmarks.timing import on_one_core, sizes, timed_sweep

CASES = (  # sizes, trials, parallel, note
    ((2, 10, 2, 2), 600, "trials", " (target 1.7)"),
    ((2, 10, 2, 2), 100, "candidates", ""),
    ((6, 9, 3, 8), 5, "candidates", ""),
)


def main():
    for size, n_trials, parallel, note in CASES:
        settings = *sizes(*size), f"n_trials={n_trials}"
        on_one_core(*sizes(*size), "n_trials=1")  # Compiles; the actors do that on the clock.
        one_s = on_one_core(*settings)[0]
        two_s = timed_sweep(*settings, f"parallel={parallel}", "ray.n_actors=2")[0]
        print(
            f"  {size}, {n_trials} trials: {one_s:.3g} s a trial on one core and {two_s:.3g} s "
            f"with parallel={parallel}, {one_s / two_s:.2f} times as fast{note}"
        )

"""IPCA with FS-URHSM at N=2, M=10, K=L=2: two actors against one core, start-up apart."""

from tests.benchmarks.timing import on_one_core, timed_sweep

SETTINGS = "n_helpers=10", "n_trials=300"


def main():
    on_one_core("n_helpers=10", "n_trials=5")  # compiles
    one_core_s = on_one_core(*SETTINGS)[0]
    print(f"  one core, no Ray: {one_core_s * 1e3:.1f} ms a trial")
    for parallel, note in (("trials", " (target 1.7)"), ("candidates", "")):
        two_s = timed_sweep(*SETTINGS, f"parallel={parallel}", "ray.n_actors=2")[0]
        print(
            f"  two actors, parallel={parallel}: {two_s * 1e3:.1f} ms a trial, "
            f"{one_core_s / two_s:.2f} times as fast{note}"
        )

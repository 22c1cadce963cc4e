"""IPCA with FS-URHSM: two actors against one core, and the default against the other modes."""

import subprocess
import sys
import tempfile
import time

from tests.benchmarks.timing import on_one_core, sizes, timed_sweep

SMALL, LARGE = (2, 10, 2, 2), (10, 15, 3, 12)
SHARING = (  # sizes, trials, parallel, the least speed-up wanted
    (SMALL, 300, "trials", 1.7),
    (SMALL, 100, "candidates", 0.9),
    (LARGE, 3, "candidates", 1.5),
)
DEFAULT = (  # sizes, trials, the mode to beat, the largest ratio of times wanted, repeats
    (SMALL, 4, "none", 1.3, 3),
    (SMALL, 400, "trials", 1.0, 1),
    (LARGE, 4, "trials", 1.0, 1),
)


def command_s(*arguments):
    with tempfile.TemporaryDirectory() as folder:
        command = [sys.executable, "-m", "nomamec.sweep", *arguments, f"output_dir={folder}"]
        began = time.perf_counter()
        subprocess.run(command, check=True, capture_output=True)
        return time.perf_counter() - began


def main():
    print("  Start-up apart:")
    for size, n_trials, parallel, target in SHARING:
        settings = *sizes(*size), f"n_trials={n_trials}"
        on_one_core(*sizes(*SMALL), "n_trials=1")  # Compiles; the actors do that on the clock.
        one_s = on_one_core(*settings)[0]
        two_s = timed_sweep(*settings, f"parallel={parallel}", "ray.n_actors=2")[0]
        print(
            f"  {size}, {n_trials} trials: {one_s:.3g} s a trial on one core and {two_s:.3g} s "
            f"with parallel={parallel}, {one_s / two_s:.2f} times as fast (target {target})"
        )
    print("  Whole commands:")
    for size, n_trials, other, target, n_repeats in DEFAULT:
        settings = *sizes(*size), f"n_trials={n_trials}", "ray.n_actors=2"
        pairs = [
            [command_s(*settings, f"parallel={mode}") for mode in ("auto", other)]
            for _ in range(n_repeats)
        ]
        auto_s, other_s = map(min, zip(*pairs, strict=True))
        print(
            f"  {size}, {n_trials} trials: {auto_s:.1f} s with auto and {other_s:.1f} s with "
            f"parallel={other}, {auto_s / other_s:.2f} times as long (target {target} at most)"
        )

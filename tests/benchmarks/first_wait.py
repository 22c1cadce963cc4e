"""The README's sweep with `solver=exact` and an empty cache of kernels, against the release."""

import tempfile
import time

from nomamec.runner.cluster.embedded import usable_cpus
from tests.benchmarks.release import RELEASE, TODAY, python_in, released_tree

SWEEP = "-m n_ues=2,4 matching=fs_urhsm,greedy,optimal solver=exact n_trials=20"
TARGET = 0.7


def cold_and_warm_s(tree):
    """The command's seconds from start to end, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as folder:
        for run in "cold", "warm":
            arguments = "-m", "nomamec.sweep", *SWEEP.split(), f"output_dir={folder}/{run}"
            began = time.perf_counter()
            python_in(tree, *arguments, NUMBA_CACHE_DIR=folder)
            yield time.perf_counter() - began


def main():
    cold_s, warm_s = cold_and_warm_s(TODAY)
    print(f"  on {usable_cpus()} cores: {cold_s:.1f} s, and {warm_s:.1f} s with a full cache")
    if tree := released_tree():
        then_cold_s, then_warm_s = cold_and_warm_s(tree)
        print(
            f"  {RELEASE}: {then_cold_s:.1f} s, and {then_warm_s:.1f} s; the first run takes "
            f"{cold_s / then_cold_s:.2f} of its time (target {TARGET} on two cores)"
        )

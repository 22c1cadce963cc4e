"""FS-URHSM at N=2, M=10, K=L=2 on one core, against the plain script and the release."""

import numpy as np

from tests.benchmarks.release import RELEASE, then_and_now
from tests.benchmarks.timing import PLAIN_TRIALS, on_one_core, plain_script


def main():
    plain_s, plain_medts = plain_script()
    for solver, n_trials, target in ("ipca", 200, 40), ("exact", 10_000, 5_000):
        settings = "n_helpers=10", f"solver={solver}"
        on_one_core(*settings, "n_trials=10")  # compiles
        seconds, trials = on_one_core(*settings, f"n_trials={n_trials}")
        first = trials[:PLAIN_TRIALS]
        difference = np.abs(first.medt.to_numpy(float) / plain_medts - 1).max()
        # Trials differ in work, so the ratio is also given for the very trials of the script.
        same_s = seconds * first.n_solves.mean() / trials.n_solves.mean()
        print(
            f"  solver={solver}: {seconds * 1e3:.3g} ms a trial over {n_trials:,}, "
            f"{plain_s / seconds:,.0f} times as fast (target {target:,}); {plain_s / same_s:,.0f} "
            f"scaled to the solves of the script's trials, whose mEDTs agree to {difference:.0e}"
        )
    then, now = then_and_now("n_helpers=10", "solver=exact", "n_trials=5000", n_rounds=3)
    if then:
        assert then.rows == now.rows
        print(
            f"  solver=exact: {now.seconds * 1e3:.3g} ms a trial against {then.seconds * 1e3:.3g} "
            f"ms in {RELEASE}, {then.seconds / now.seconds:.2f} times as fast (target 2), "
            "with the same results"
        )

"""`matching=optimal` under `noma_no_helper`: the time to a gap of 1e-4, or the gap left."""

import statistics
import time

import nomamec
from nomamec.proofs.optimal import Optimal

SIZES = (4, 4, 4), (10, 3, 12), (10, 10, 10), (50, 10, 50), (200, 40, 200)
N_DRAWS, TIME_LIMIT_S = 3, 10.0


def main():
    def solve(n_ues, n_servers, n_rbs, trial):
        instance = nomamec.draw_instance(n_ues, 0, n_servers, n_rbs, trial=trial)
        search, started = Optimal(time_limit_s=TIME_LIMIT_S), time.perf_counter()
        result = nomamec.solve(instance, baseline="noma_no_helper", solver="exact", matching=search)
        return time.perf_counter() - started, result.medt / result.lower_bound - 1

    solve(*SIZES[0], 0)  # loads the kernels
    print(f"noma_no_helper, {N_DRAWS} draws, limit {TIME_LIMIT_S:g} s")
    for sizes in SIZES:
        times_s, gaps = zip(*(solve(*sizes, trial) for trial in range(N_DRAWS)), strict=True)
        print(
            f"  (N, K, L) = {sizes}: median {statistics.median(times_s):.2f} s, "
            f"longest {max(times_s):.2f} s, widest gap {max(gaps):.1e}"
        )


if __name__ == "__main__":
    main()

"""Whole trials over extreme tasks, weights and radii, none of which may fail.

python -m tests.benchmarks.robustness [N_DRAWS [BASELINE [SOLVER [OBJECTIVE]]]]
"""

import sys
from collections import Counter

import numpy as np

from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import scheme_named
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request
from nomamec.solvers.ao import Ao
from nomamec.solvers.ipca import Ipca


def extreme_instance(draw):
    """D from 1e3 to 8e6 bits and radii from 20 m to 20 km; a third of the weights are 0 or 1."""
    rng = np.random.default_rng(draw)
    n_ues = int(rng.integers(2, 4))
    n_different = n_ues if rng.random() < 0.5 else 1
    data_bits = np.exp(rng.uniform(np.log(1e3), np.log(8e6), n_different))
    weights = np.clip(rng.uniform(-0.25, 1.25, n_different), 0, 1)
    tasks = [tuple(np.resize(values, n_ues).tolist()) for values in (data_bits, weights)]
    scenario = PaperScenario(radius_m=float(20 * 1000 ** rng.random()))
    return scenario.draw(Request(n_ues, n_ues, 2, n_ues, *tasks), seed=0, trial=draw)


def run_draws(draws, baseline="noma_helper", solver="ipca", objective="max"):
    method, scheme = {"ipca": Ipca, "ao": Ao}[solver](), scheme_named(baseline)
    for draw in draws:
        problem = Problem(extreme_instance(draw), scheme, objective)
        yield solve_problem(problem, method, FsUrhsm(), trial=draw)


def main(n_draws=1000, *choices):
    """Print the counts, and return the number of failed trials."""
    counts = Counter(ok=0, infeasible=0, failed=0)
    for draw, result in enumerate(run_draws(range(int(n_draws)), *choices)):
        counts.update([result.status], solves=result.n_solves, fallbacks=result.n_fallbacks)
        if result.status == "failed":
            print(f"draw {draw}: {result.message}")
    print(", ".join(f"{count} {name}" for name, count in counts.items()))
    return counts["failed"]


if __name__ == "__main__":
    sys.exit(1 if main(*sys.argv[1:]) else 0)

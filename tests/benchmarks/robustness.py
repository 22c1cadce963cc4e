"""Whole trials over extreme tasks, weights, radii and channels, none of which may fail.

python -m tests.benchmarks.robustness [N_DRAWS [BASELINE [SOLVER [OBJECTIVE]]]]

N_DRAWS are under the paper's channel, and as many again under the others. BASELINE may be `all`.
"""

import sys
from collections import Counter

import numpy as np

from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES, scheme_named
from nomamec.scenarios.channels.laws import LAWS
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request
from nomamec.solvers.ao import Ao
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca

OTHER_CHANNELS = [name for name in LAWS if name != "paper"]


def radio_keys(channel, rng):
    """With no fading all RBs tie, and in a small disc so do links under a law's least distance."""
    return {
        "channel": channel,
        "fading": str(rng.choice(["rayleigh", "rician", "none"])),
        "carrier_hz": float(rng.choice([0.7e9, 3.5e9, 28e9])),
        "noise_figure_db": float(rng.choice([0, 9])),
        "server_antenna_gain_db": float(rng.choice([0, 15])),
    }


def extreme_instance(draw, channel="paper"):
    """D from 1e3 to 8e6 bits and radii over three decades; a third of the weights are 0 or 1."""
    rng = np.random.default_rng(draw)
    n_ues = int(rng.integers(2, 4))
    n_different = n_ues if rng.random() < 0.5 else 1
    data_bits = np.exp(rng.uniform(np.log(1e3), np.log(8e6), n_different))
    weights = np.clip(rng.uniform(-0.25, 1.25, n_different), 0, 1)
    tasks = [tuple(np.resize(values, n_ues).tolist()) for values in (data_bits, weights)]
    radius_m = float(20 * 1000 ** rng.random())
    if channel == "paper":
        scenario = PaperScenario(radius_m=radius_m)
    else:
        scenario = PaperScenario(radius_m=radius_m / 4, **radio_keys(channel, rng))
    return scenario.draw(Request(n_ues, n_ues, 2, n_ues, *tasks), seed=0, trial=draw)


def run_draws(draws, baseline="noma_helper", solver="ipca", objective="max", channel="paper"):
    method = {"ipca": Ipca, "ao": Ao, "exact": Exact}[solver]()
    schemes = list(SCHEMES.values()) if baseline == "all" else [scheme_named(baseline)]
    for draw in draws:
        problem = Problem(extreme_instance(draw, channel), schemes[draw % len(schemes)], objective)
        yield solve_problem(problem, method, FsUrhsm(), trial=draw)


def main(n_draws=1000, *choices):
    """Print the counts, and return the number of failed trials."""
    n_failed = 0
    for channel in LAWS:
        draws = range(int(n_draws))
        if channel != "paper":
            draws = draws[OTHER_CHANNELS.index(channel) :: len(OTHER_CHANNELS)]
        counts = Counter(ok=0, infeasible=0, failed=0)
        for draw, result in zip(draws, run_draws(draws, *choices, channel=channel), strict=True):
            counts.update([result.status], solves=result.n_solves, fallbacks=result.n_fallbacks)
            if result.status == "failed":
                print(f"  {channel}, draw {draw}: {result.message}")
        print(f"  {channel}: " + ", ".join(f"{count} {name}" for name, count in counts.items()))
        n_failed += counts["failed"]
    return n_failed


if __name__ == "__main__":
    sys.exit(1 if main(*sys.argv[1:]) else 0)

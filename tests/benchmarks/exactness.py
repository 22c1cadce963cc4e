"""The exact methods at full size: random groups, small instances, channels, the mean optimum."""

from collections import Counter

from nomamec.model.errors import AuditError, SolveError
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca
from nomamec.solvers.protocol import score_group, score_solution
from tests.benchmarks.robustness import OTHER_CHANNELS, extreme_instance
from tests.benchmarks.timing import on_one_core
from tests.proofs.corners import small_corner_problem
from tests.proofs.test_largest_bounds import check_bounds_against_exhaustive
from tests.proofs.test_optimal import check_against_exhaustive
from tests.proofs.test_sum_bounds import check_against_exhaustive as check_sum_against_exhaustive
from tests.random_problems import ONE_SERVER_SCHEMES, small_problem, wide_group

# The mean optimal mEDT at N=K=L=2, from an independent implementation; standard error 0.00003.
MEAN_OPTIMA = {2: 0.01920, 5: 0.01795, 10: 0.01711}
IPCA_EVERY = 99  # not a multiple of five, so that the sample meets every scheme


def random_groups(n_groups):
    counts, most_above_ipca = Counter(), -1.0
    for index in range(n_groups):
        problem, group = wide_group(index)
        try:
            solution = Exact().allocate(problem, group)
            score = score_solution(problem, group, solution)
        except (AuditError, SolveError) as error:
            counts[type(error).__name__] += 1
            print(f"  group {index}: {error}")
            continue
        counts["audited" if score.feasible else "infeasible"] += 1
        counts["fell back"] += solution.n_fallbacks > 0
        if index % IPCA_EVERY == 0:
            ipca = score_group(Ipca(), problem, group)[0]
            counts["compared with IPCA"] += 1
            if ipca.feasible:
                most_above_ipca = max(most_above_ipca, score.value / ipca.value - 1)
    print(f"  {n_groups:,} groups: {dict(counts)}; at most {most_above_ipca:.1e} above IPCA")


def channels(n_instances):
    schemes = list(SCHEMES.values())
    for channel in OTHER_CHANNELS:
        for index in range(n_instances):
            scheme = schemes[index % len(schemes)]
            check_against_exhaustive(index, Problem(extreme_instance(index, channel), scheme))
        print(f"  {n_instances:,} under {channel}: the bound and the verdict agree with exhaustive")


def corners(n_instances):
    """Each argument for a bound on the maximum on its own, and the whole search."""
    for kind, draw in (
        ("in the corners", small_corner_problem),
        ("over wide ranges", lambda index: small_problem(2 * index + 1, ONE_SERVER_SCHEMES)),
    ):
        found = [check_bounds_against_exhaustive(draw(index)) for index in range(n_instances)]
        close = Counter(name for each in found for name, ratio in each.items() if ratio > 0.99)
        print(f"  {n_instances:,} {kind}: no false bound; within 1%: {dict(close)}")


def main(n_groups=100_000, n_instances=1_000):
    random_groups(n_groups)
    for index in range(n_instances):
        check_against_exhaustive(index)
    print(f"  {n_instances:,} small instances: the bound and the verdict agree with exhaustive")
    corners(n_instances // 3)
    n_checked = sum(map(check_sum_against_exhaustive, range(n_instances)))
    print(f"  {n_checked:,} for the sum, in the corners and over wide ranges: no false bound")
    channels(n_instances // len(OTHER_CHANNELS))
    for n_helpers, expected in MEAN_OPTIMA.items():
        settings = f"n_helpers={n_helpers}", "solver=exact", "matching=optimal", "n_trials=3000"
        medts = on_one_core(*settings)[1].medt
        print(f"  M={n_helpers}: {medts.mean():.5f} ± {medts.sem():.5f}, against {expected:.5f}")

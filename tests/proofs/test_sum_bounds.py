"""Each stage of the sum's proof against exhaustive search, in every corner of the model."""

import math
from dataclasses import replace
from itertools import product
from unittest.mock import patch

import numpy as np
import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive, count_matchings
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.proofs import last_resort
from nomamec.proofs.clock import Clock, OutOfTime
from nomamec.proofs.optimal import Optimal
from nomamec.proofs.sum import search, settings
from nomamec.proofs.sum.bound import Prices
from nomamec.proofs.sum.merged import merged_space
from nomamec.proofs.sum.pricer import Pricer
from nomamec.proofs.sum.space import OptionSpace
from nomamec.solvers.exact import Exact
from tests.proofs.test_optimal_sum import assert_proves
from tests.random_problems import ONE_SERVER_SCHEMES, small_problem, wide_instance
from tests.references import BEST_SUM_LARGE, reference_instance

CORNERS = list(product((0.0, 0.5, 1.0), ("paper", "umi"), (False, True), ONE_SERVER_SCHEMES))
# With enough of everything, and short of helpers or of RBs.
SIZES = (2, 3, 2, 3), (3, 2, 2, 3), (3, 3, 2, 2), (3, 1, 1, 4), (2, 4, 3, 2)
MOST_MATCHINGS = 400


def corner_problem(index):
    """Odd indices walk through the corners, and even ones are wide, with deadlines that bind."""
    if index % 2 == 0:
        return replace(small_problem(index // 2, [*ONE_SERVER_SCHEMES, "binary"]), objective="sum")
    weight, channel, is_unequal, scheme = CORNERS[index // 2 * 7 % len(CORNERS)]
    size = SIZES[index // 2 % len(SIZES)]
    bits = np.random.default_rng(index).uniform(1e5, 1e6, size[0]).tolist() if is_unequal else 5e5
    keys = {"weight_energy": weight, "channel": channel, "data_bits": bits}
    return Problem(nomamec.draw_instance(*size, trial=index, **keys), SCHEMES[scheme], "sum")


def up_to_the_merged_bound(problem):
    """The proof as far as the merged problem, which small problems would otherwise skip."""
    with (
        patch.object(settings, "FEW_OPTIONS", 0),
        patch.object(search._Search, "_match_by_assignment", side_effect=OutOfTime),
        patch.object(search, "fs_urhsm_matching", return_value=None),
    ):
        return solve_problem(problem, Exact(), Optimal())


def check_against_exhaustive(index):
    """Tell whether the problem was small enough to be checked."""
    problem = corner_problem(index)
    if count_matchings(problem)[0] > MOST_MATCHINGS:
        return False
    least = solve_problem(problem, Exact(), Exhaustive()).sum_edt
    merged = up_to_the_merged_bound(problem)
    if least is not None:
        assert merged.status != "failed" and not merged.message.startswith("proven"), index
        assert (merged.lower_bound or 0.0) <= least * (1 + 1e-8), index
    with patch.object(settings, "FEW_OPTIONS", 0):
        assert_proves(solve_problem(problem, Exact(), Optimal()), least)
    return True


@pytest.mark.parametrize(
    "indices", [range(32), pytest.param(range(32, 2 * len(CORNERS)), marks=pytest.mark.slow)]
)
def test_no_bound_is_above_the_optimum(indices):
    assert sum(map(check_against_exhaustive, indices)) > 0.7 * len(indices)


@pytest.mark.parametrize("name", BEST_SUM_LARGE)
def test_the_merged_bound_is_close_under_the_best_known_sum(name):
    problem = Problem(reference_instance(name), SCHEMES["noma_helper"], "sum")
    assert 0.9 < up_to_the_merged_bound(problem).lower_bound / BEST_SUM_LARGE[name] <= 1


@pytest.mark.parametrize("scheme", ["noma_helper", "fdma_helper", "tdma_overlap", "binary"])
def test_a_scan_that_skips_helpers_misses_no_cheap_option(scheme):
    rng = np.random.default_rng(5)
    instance = wide_instance(rng, 2, 12, 3, 4)
    ues = [ue._replace(data_bits=5e5, weight_energy=0.5, deadline_s=0.9) for ue in instance.ues]
    space = OptionSpace(Problem(replace(instance, ues=ues), SCHEMES[scheme], "sum"))
    merged = Pricer(merged_space(space), 1e-3, Clock(math.inf))
    pricer = Pricer(space, 1e-6, Clock(math.inf), merged)
    helpers, rbs, places = (rng.uniform(0, 4e-3, size) for size in (14, 5, 4))
    prices = Prices(np.full(2, math.inf), helpers, rbs, places - 2e-3, rng.uniform(0, 1e-12, 4))
    options = space.sending_options()
    costs, ues = pricer.costs(options, prices).upper, options[:, 0]
    limits = np.array([np.quantile(costs[ues == ue], 0.05) for ue in range(2)])

    floors = pricer.helper_floors(prices, limits)[ues, options[:, 4], options[:, 1]]
    assert (floors <= costs).all() and (floors >= limits[ues]).any()
    listed = pricer.cheapest(prices, limits, len(options)).options
    is_listed = (options[:, None] == listed).all(axis=2).any(axis=1)
    assert is_listed[costs < limits[ues]].all()


@pytest.mark.parametrize(("trial", "n_helpers"), [(0, 10), (1, 10), (2, 800)])
def test_a_small_problem_that_runs_out_of_time_is_no_worse_than_fs_urhsm(trial, n_helpers):
    instance = nomamec.draw_instance(2, n_helpers, 2, 2, trial=trial)
    rival = nomamec.solve(instance, "exact", "fs_urhsm", objective="sum", seed=trial)
    with (
        patch.object(Clock, "check", side_effect=OutOfTime),
        patch.object(last_resort, "_LONGEST_S", math.inf),
    ):
        ours = nomamec.solve(instance, "exact", "optimal", objective="sum", seed=trial)
    assert ours.hit_time_limit and ours.sum_edt == rival.sum_edt

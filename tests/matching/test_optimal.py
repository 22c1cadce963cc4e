import math
from dataclasses import replace

import numpy as np
import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive, count_matchings
from nomamec.matching.optimal import Optimal
from nomamec.matching.optimal.clock import Clock
from nomamec.matching.optimal.options import N_SERVER_RESOURCES, Prices, usage
from nomamec.matching.optimal.table import NeedTable, Space
from nomamec.matching.solve import check_methods, solve_problem
from nomamec.model.errors import InputError
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca
from tests.random_problems import ONE_SERVER_SCHEMES, small_problem
from tests.references import EXPECTED, EXPECTED_LARGE, reference_instance


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
def test_reference_optima(name, scheme):
    problem = Problem(reference_instance(name), SCHEMES[scheme])
    result = solve_problem(problem, Exact(), Optimal(gap=1e-6))
    if EXPECTED[name][scheme] == "infeasible":
        assert result.status == "infeasible" and result.message.startswith("proven")
    else:
        assert result.medt == pytest.approx(EXPECTED[name][scheme], rel=1e-5)
        assert result.lower_bound <= result.medt <= result.lower_bound * (1 + 1.1e-6)


@pytest.mark.parametrize("name", EXPECTED_LARGE)
def test_large_reference_optima(name):
    problem = Problem(reference_instance(name), SCHEMES["noma_helper"])
    result = solve_problem(problem, Exact(), Optimal())
    optimum = EXPECTED_LARGE[name]["noma_helper"]
    assert result.medt == pytest.approx(optimum, rel=1e-4)
    assert result.lower_bound <= optimum
    assert result.medt <= result.lower_bound * (1 + 1e-4)
    assert not result.hit_time_limit


def check_against_exhaustive(index, problem=None):
    problem = problem or small_problem(index)
    assert count_matchings(problem)[0] <= Exhaustive().max_matchings
    truth = solve_problem(problem, Exact(), Exhaustive())
    result = solve_problem(problem, Exact(), Optimal(), trial=index)
    assert result.status == truth.status != "failed"
    assert not result.hit_time_limit
    if truth.status == "ok":
        assert result.lower_bound <= truth.medt
        assert result.medt <= result.lower_bound * (1 + 1e-4)
    else:
        assert result.message.startswith("proven")


@pytest.mark.parametrize("index", range(60))
def test_the_bound_is_never_above_the_exhaustive_optimum(index):
    check_against_exhaustive(index)


@pytest.mark.parametrize("trial", range(6, 12))
@pytest.mark.parametrize("factor", [0, 1e-7])
def test_prices_that_are_all_zero_refute_nothing(trial, factor):
    drawn = nomamec.draw_instance(n_ues=4, n_servers=1, trial=trial)
    instance = replace(drawn, gain_server=drawn.gain_server * factor)
    check_against_exhaustive(trial, Problem(instance, SCHEMES["noma_helper"]))


@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
def test_the_grid_hides_no_cheap_option(scheme):
    problem = Problem(
        nomamec.draw_instance(n_ues=3, n_helpers=3, n_servers=8, n_rbs=50), SCHEMES[scheme]
    )
    space = Space(problem, 1e-7, Clock(math.inf))
    assert len(space.strides) > 1
    rng = np.random.default_rng(1)
    prices = Prices(*(rng.random(part.shape) * 0.1 for part in space.cpu_prices()))
    lazy = NeedTable(space, 0.024).cheapest(prices, 1, math.inf, 20)
    whole = NeedTable(space, 0.024).cheapest(prices, 1, math.inf, space.options_per_ue)
    assert len(whole) > 20
    assert lazy == pytest.approx(whole[:20], rel=1e-5)


def test_loads_that_fit_never_overdraw_a_rounded_resource():
    rng = np.random.default_rng(0)
    packings = [np.full(n, 1 / n) for n in range(1, 7)]
    packings += [rng.dirichlet(np.ones(rng.integers(1, 7))) for _ in range(500)]
    for loads in packings:
        for resource in range(N_SERVER_RESOURCES):
            assert sum(usage(resource, load, 6.0) for load in loads) <= 1 + 1e-12


def test_a_search_cut_short_says_so_and_keeps_a_valid_bound():
    problem = Problem(reference_instance("10x15x3x12"), SCHEMES["noma_helper"])
    result = solve_problem(problem, Exact(), Optimal(time_limit_s=1e-9))
    assert result.status == "ok" and result.hit_time_limit and "time limit" in result.message
    assert 0 < result.lower_bound <= EXPECTED_LARGE["10x15x3x12"]["noma_helper"] <= result.medt


def test_infeasibility_that_only_sharing_causes_is_proven():
    """Each UE could meet its deadline with the server to itself, but not all five at once."""
    drawn = nomamec.draw_instance(n_ues=5, n_helpers=0, n_servers=1, n_rbs=5, radius_m=100)
    ues = [ue._replace(cpu_hz=2e9, deadline_s=0.06) for ue in drawn.ues]
    shared = nomamec.solve(replace(drawn, ues=ues), solver="exact", matching="optimal")
    assert shared.status == "infeasible" and shared.message.startswith("proven")
    for ue in range(5):
        gains = {"gain_helper": drawn.gain_helper[[ue]], "gain_server": drawn.gain_server[[ue]]}
        alone = replace(drawn, ues=ues[:1], positions=None, **gains)
        assert nomamec.solve(alone, solver="exact", matching="optimal").status == "ok"


@pytest.mark.parametrize(
    ("solver", "scheme", "objective", "fix"),
    [
        (Ipca(), "noma_helper", "max", "add solver=exact"),
        (Exact(), "noma_no_helper", "sum", "solver=ipca"),
    ],
)
def test_what_it_cannot_prove_is_refused(solver, scheme, objective, fix):
    problem = Problem(reference_instance("paper_2x2x2x2"), SCHEMES[scheme], objective)
    with pytest.raises(InputError, match=fix):
        check_methods(problem, solver, Optimal())

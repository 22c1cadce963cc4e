import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive, count_matchings
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.solve import check_methods, solve_problem
from nomamec.model.errors import InputError
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.proofs import last_resort
from nomamec.proofs.clock import Clock
from nomamec.proofs.largest import settings
from nomamec.proofs.largest.resources import N_SERVER_RESOURCES, Prices, usage, usages
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.strong_links import make_legal
from nomamec.proofs.largest.table import NeedTable, price_all
from nomamec.proofs.optimal import Optimal
from nomamec.solvers.exact import Exact
from nomamec.solvers.highs import HighsError, LinearProgram
from nomamec.solvers.ipca import Ipca
from tests.random_problems import ONE_SERVER_SCHEMES, PLAIN_SCHEMES, small_problem, wide_instance
from tests.references import EXPECTED, EXPECTED_LARGE, EXPECTED_MORE, reference_instance


@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
def test_reference_optima(name, scheme):
    problem = Problem(reference_instance(name), SCHEMES[scheme])
    result = solve_problem(problem, Exact(), Optimal(gap=1e-6))
    optimum = (EXPECTED_MORE[name]["max"] if scheme in PLAIN_SCHEMES else EXPECTED[name])[scheme]
    if optimum == "infeasible":
        assert result.status == "infeasible" and result.message.startswith("proven")
    else:
        assert result.medt == pytest.approx(optimum, rel=1e-5)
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


@pytest.mark.parametrize("index", range(24))
def test_nor_is_it_for_the_plain_schemes(index):
    check_against_exhaustive(index, small_problem(index, PLAIN_SCHEMES))


@pytest.mark.parametrize("trial", range(6, 12))
@pytest.mark.parametrize("factor", [0, 1e-7])
def test_prices_that_are_all_zero_refute_nothing(trial, factor):
    drawn = nomamec.draw_instance(n_ues=4, n_servers=1, trial=trial)
    instance = replace(drawn, gain_server=drawn.gain_server * factor)
    check_against_exhaustive(trial, Problem(instance, SCHEMES["noma_helper"]))


@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
@pytest.mark.parametrize("is_wide", [False, True])
def test_floors_hide_no_cheap_option(scheme, is_wide):
    rng, sizes = np.random.default_rng(ONE_SERVER_SCHEMES.index(scheme)), (3, 2, 5, 20)
    instance = wide_instance(rng, *sizes) if is_wide else nomamec.draw_instance(*sizes)
    space = OptionSpace(Problem(instance, SCHEMES[scheme]), Clock(math.inf))
    prices = Prices(*(rng.random(part.shape) * 0.1 for part in space.cpu_prices()))
    units = np.array(list(product([1], space.helper_choices(1), range(5), range(20))))
    levels = space.best_case_values()[1] * 1.2 ** np.arange(1, 80)
    level = next(x for x in levels if len(NeedTable(space, x, 1e-3).options(units).loads) >= 40)
    units, loads = NeedTable(space, level, 1e-7).options(units)
    costs = prices.helpers[units[:, 1]] + prices.rbs[units[:, 3]]
    costs += (usages(units, loads, space.max_ues) * prices.servers[units[:, 2]]).sum(axis=1)
    lazy = NeedTable(space, level, 1e-7).cheapest(prices, 1, math.inf, 10)
    assert lazy[:, -1] == pytest.approx(np.sort(costs)[:10], rel=1e-4)
    rough = price_all(NeedTable(space, level, 1e-7), prices, np.full(3, np.inf), 3, slack=0.02)[0]
    assert costs.min() - 0.0201 < rough.least_costs[1] < costs.min() + 1e-5


@pytest.mark.parametrize("sizes", [(6, 8, 3, 6), (6, 3, 2, 4), (6, 7, 6, 2), (6, 0, 3, 9)])
def test_any_choice_of_options_is_made_legal(sizes):
    instance = nomamec.draw_instance(*sizes, max_ues=6 // sizes[2])
    space = OptionSpace(Problem(instance, SCHEMES["noma_helper"]), Clock(math.inf))
    rng = np.random.default_rng(0)
    for _ in range(30):
        helpers = np.array([rng.choice(space.helper_choices(ue)) for ue in range(6)])
        rbs = np.where(helpers == -2, -1, rng.integers(sizes[3], size=6))
        units = make_legal(
            space, np.array([range(6), helpers, rng.integers(sizes[2], size=6), rbs]).T
        )
        taken = np.bincount(
            space.resources_of(units)[:, :3].ravel(), minlength=len(space.capacities())
        )
        assert (taken <= space.capacities()).all()
        assert ((units[:, 1] == -2) == (units[:, 3] == -1)).all()


def test_too_few_rbs_are_settled_by_the_first_matching():
    instance = nomamec.draw_instance(60, 0, 4, 10)
    result = solve_problem(Problem(instance, SCHEMES["noma_helper"]), Exact(), Optimal())
    # Half of the energy and half of the delay of 5e8 cycles at the UE.
    alone = sorted(0.5 * (1e-29 * 5e8 * ue.cpu_hz**2 + 5e8 / ue.cpu_hz) for ue in instance.ues)
    assert result.medt == pytest.approx(alone[-11]) == result.lower_bound
    assert result.n_candidates == 1


@pytest.fixture
def failing_highs(monkeypatch):
    def fail(*_):
        raise HighsError("on purpose")

    monkeypatch.setattr(LinearProgram, "solve", fail)


def test_a_large_network_is_within_two_percent_before_any_linear_program(failing_highs):
    problem = Problem(nomamec.draw_instance(50, 60, 10, 50), SCHEMES["noma_helper"])
    first, again = (solve_problem(problem, Exact(), Optimal(0.02, s)) for s in (300, 600))
    assert first.medt <= first.lower_bound * 1.02 and first.n_fallbacks == 0
    assert (first.matching, first.lower_bound) == (again.matching, again.lower_bound)


def test_failures_of_highs_are_counted_and_the_proof_goes_on(failing_highs):
    problem = Problem(reference_instance("5x7x2x6"), SCHEMES["noma_helper"])
    result = solve_problem(problem, Exact(), Optimal())
    assert result.n_fallbacks > 0 and not result.hit_time_limit
    assert (
        result.lower_bound
        <= EXPECTED_LARGE["5x7x2x6"]["noma_helper"]
        <= result.lower_bound * 1.0001
    )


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


@pytest.mark.parametrize("sizes", [(2, 10, 2, 2), (4, 5, 2, 4)])
@pytest.mark.parametrize("scheme", ["noma_helper", "binary"])
def test_a_small_problem_that_runs_out_of_time_is_no_worse_than_fs_urhsm(
    sizes, scheme, monkeypatch
):
    monkeypatch.setattr(last_resort, "_LONGEST_S", math.inf)
    for trial in range(3):
        problem = Problem(nomamec.draw_instance(*sizes, trial=trial), SCHEMES[scheme])
        rival = solve_problem(problem, Exact(), FsUrhsm(), trial=trial)
        ours = solve_problem(problem, Exact(), Optimal(time_limit_s=1e-9), trial=trial)
        assert ours.medt <= rival.medt * (1 + 1e-6)


def test_a_clash_of_two_ues_is_settled_though_a_third_has_too_many_options_to_list(monkeypatch):
    monkeypatch.setattr(settings, "listed_options", lambda n_ues, work: 19)
    drawn = nomamec.draw_instance(3, 3, 2, 4, weight_energy=1)
    to_helpers, to_servers = np.full((3, 3, 4), 1e-7), np.full((3, 2, 4), 1e-6)
    to_helpers[:, 0], to_helpers[2], to_servers[2] = 1e-6, 1e-3, 1e-3
    instance = replace(drawn, gain_helper=to_helpers, gain_server=to_servers)
    check_against_exhaustive(0, Problem(instance, SCHEMES["noma_helper"]))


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

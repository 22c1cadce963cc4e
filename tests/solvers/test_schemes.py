"""Every scheme under IPCA and the convex form, against the reference optima and each other."""

from functools import cache
from itertools import pairwise

import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.solve import solve_problem
from nomamec.model.matching import groups_of
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.convex_form import solve_convex_form
from nomamec.solvers.ipca import Ipca
from nomamec.solvers.protocol import score_solution
from tests.random_problems import PLAIN_SCHEMES
from tests.references import EXPECTED, reference_instance

CASES = [
    (name, scheme)
    for name, values in EXPECTED.items()
    for scheme, value in values.items()
    if value != "no_legal_matching"
]


def optimum(instance, scheme, objective="max"):
    return solve_problem(Problem(instance, SCHEMES[scheme], objective), Ipca(), Exhaustive())


@cache
def reference_result(name, scheme):
    return optimum(reference_instance(name), scheme)


@pytest.mark.parametrize(("name", "scheme"), CASES)
def test_ipca_reaches_the_reference(name, scheme):
    result, expected = reference_result(name, scheme), EXPECTED[name][scheme]
    if expected == "infeasible":
        assert result.status == "infeasible"
    else:
        assert result.medt == pytest.approx(expected, rel=1e-4, abs=0)


@pytest.mark.parametrize(("name", "scheme"), CASES)
def test_the_convex_form_reaches_the_reference_on_the_best_matching(name, scheme):
    problem, expected = Problem(reference_instance(name), SCHEMES[scheme]), EXPECTED[name][scheme]
    score = problem.combine(
        score_solution(problem, group, solve_convex_form(problem, group))
        for group in groups_of(reference_result(name, scheme).matching)
    )
    if expected == "infeasible":
        is_cut_off = problem.scheme.needs_rb and problem.instance.n_rbs < problem.instance.n_ues
        assert score.overrun > 0 and (score.overrun == float("inf")) == is_cut_off
    else:
        assert score.value == pytest.approx(expected, rel=1e-5, abs=0)


@pytest.mark.parametrize(("trial", "weight_energy"), [(0, 0.5), (1, 0.0), (2, 1.0)])
def test_the_schemes_keep_their_order(trial, weight_energy):
    instance = nomamec.draw_instance(n_servers=1, weight_energy=weight_energy, trial=trial)
    medt = {name: optimum(instance, name).medt for name in SCHEMES if name != "noma_no_helper"}
    for other in ("fdma_helper", "tdma_helper", "fdma_no_helper", *PLAIN_SCHEMES):
        assert medt["noma_helper"] <= medt[other] * (1 + 1e-5)
    assert medt["tdma_overlap"] <= medt["tdma_helper"] * (1 + 1e-5)
    assert medt["binary"] <= medt["local_only"]


@pytest.mark.parametrize("trial", range(3))
def test_more_helpers_never_hurt(trial):
    medts = [
        optimum(nomamec.draw_instance(2, n_helpers, 1, trial=trial), "noma_helper").medt
        for n_helpers in range(4)
    ]
    assert all(more <= fewer * (1 + 1e-5) for fewer, more in pairwise(medts))
    assert medts[-1] < medts[0]


@pytest.mark.parametrize("scheme", SCHEMES)
def test_each_objective_wins_on_its_own_measure(scheme):
    n_servers = SCHEMES[scheme].servers_per_ue
    instance = nomamec.draw_instance(2, 2, n_servers, data_bits=[3e5, 6e5], trial=3)
    fair, summed = optimum(instance, scheme), optimum(instance, scheme, "sum")
    assert summed.sum_edt <= fair.sum_edt
    # Where no CPU is divided, both objectives want the same.
    assert summed.sum_edt < fair.sum_edt or scheme in ("local_only", "binary")
    assert fair.medt <= summed.medt * (1 + 1e-5)

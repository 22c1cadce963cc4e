"""`solver=nlp` against the exact solver and closed forms."""

import math
import sys
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import special

import nomamec
from nomamec import InputError, Problem, Unit
from nomamec.config.baselines import scheme_from
from nomamec.model.formulas import picks
from nomamec.schemes import HelperAssisted
from nomamec.solvers.nlp import Nlp, one_thread
from nomamec.solvers.nlp.derivatives import Differentiated
from nomamec.solvers.nlp.symbols import FUNCTIONS, Record
from tests.own_schemes import LocalOrServer, PaperAsPrinted, WholeTasks, one_server_matching
from tests.solvers.nlp.paper_groups import paper_group


@pytest.mark.parametrize("index", range(12))
def test_it_meets_the_exact_solver_and_leaves_no_ue_slack(index):
    instance, matching = paper_group(index, n_ues=1 + index % 3)
    exact = nomamec.solve(instance, "exact", matching)
    result = nomamec.solve(instance, "nlp", matching, HelperAssisted())
    assert result.status == exact.status
    if exact.status == "ok":
        assert -1e-5 < result.medt / exact.medt - 1 < 1e-3
        assert result.sum_edt < exact.sum_edt * 1.01


@pytest.mark.parametrize("weight", [0, 0.5, 1])
@pytest.mark.parametrize("objective", ["max", "sum"])
@pytest.mark.parametrize(
    ("scheme", "built_in"), [(LocalOrServer(), "fdma_no_helper"), (PaperAsPrinted(), "noma_helper")]
)
def test_a_share_that_is_left_over_is_solved_as_well(scheme, built_in, weight, objective):
    instance = nomamec.draw_instance(2, n_servers=1, weight_energy=weight, trial=3)
    matching = one_server_matching(instance, scheme)
    exact = nomamec.solve(instance, "exact", matching, built_in, objective)
    result = nomamec.solve(instance, "nlp", matching, scheme, objective)
    figure = "medt" if objective == "max" else "sum_edt"
    assert getattr(result, figure) == pytest.approx(getattr(exact, figure), rel=1e-4)


def test_a_score_is_a_pure_function_and_that_of_the_allocation():
    problem = Problem(nomamec.draw_instance(3, n_servers=1), scheme_from(HelperAssisted()))
    group = tuple(Unit(ue, ue, 0, ue) for ue in range(3))
    first = Nlp().score(problem, group)
    Nlp().score(problem, group[:2])
    assert Nlp().score(problem, group) == first
    result = nomamec.solve(problem.instance, "nlp", group, HelperAssisted())
    assert result.medt == pytest.approx(first[0].value, rel=1e-6)


def test_infeasible_groups_rank_by_how_far_they_miss():
    instance, overruns = nomamec.draw_instance(1), []
    for deadline_s in 0.02, 0.01, 0.001:
        tight = replace(instance, ues=[instance.ues[0]._replace(deadline_s=deadline_s)])
        score, _ = Nlp().score(Problem(tight, scheme_from(HelperAssisted())), (Unit(0, 0, 0, 0),))
        overruns.append(score.overrun)
    assert 0 < overruns[0] < overruns[1] < overruns[2] < math.inf


@pytest.mark.parametrize("objective", ["max", "sum"])
def test_many_choices_are_searched_to_the_optimum_of_whole_tasks(objective, monkeypatch):
    """With no backhaul, priorities or DVFS, the scheme is `binary` without helpers."""
    monkeypatch.setattr(picks, "MAX_ENUMERATED", 4)
    instance = nomamec.draw_instance(
        5, 0, 1, data_bits=[1e5, 3e5, 5e5, 7e5, 9e5], weight_energy=0.1
    )
    scheme = WholeTasks(backhaul_s=0, odd_priority=1, dvfs=False)
    matching = one_server_matching(instance, scheme)
    exact = nomamec.solve(instance, "exact", matching, "binary", objective)
    result = nomamec.solve(instance, "nlp", matching, scheme, objective)
    assert {ue["place"] for ue in result.allocation} == {"local", "server"}
    figure = "medt" if objective == "max" else "sum_edt"
    assert getattr(result, figure) == pytest.approx(getattr(exact, figure), rel=1e-4)


def solved(formulate, weight_energy=0, n_ues=1, objective="max"):
    instance = nomamec.draw_instance(n_ues, n_servers=1, weight_energy=weight_energy)
    scheme = SimpleNamespace(formulate=lambda group: [formulate(ue) for ue in group.ues])
    return nomamec.solve(instance, "nlp", "random", scheme, objective)


def test_a_ue_that_is_not_the_worst_takes_its_best_option():
    def formulate(ue):
        ue.finishes(ue.choice("time_s", [0.7, 0.5, 0.6, 0.4, 0.1, 0.3]) if ue.index else 0.8)

    assert [ue.edt for ue in solved(formulate, n_ues=2).outcomes] == [0.8, 0.1]


def test_the_search_reaches_an_option_that_lies_behind_a_worse_one():
    def formulate(ue):
        is_sent = ue.choice("is_sent", [False, True])
        ue.finishes(ue.choice("time_s", [0.8, 0.1 if ue.index % 2 else 0.7]) if is_sent else 0.5)

    result = solved(formulate, n_ues=4, objective="sum")
    assert [ue.edt for ue in result.outcomes] == [0.5, 0.1, 0.5, 0.1]


def test_a_limit_of_zero_sets_only_those_variables_to_zero_that_must_be():
    def formulate(ue):
        bits, time_s = ue.variable("bits", 0, 1), ue.variable("tx_s", 0, 1)
        ue.require("the dead link", bits / time_s, at_most=0)
        ue.finishes(0.01 / time_s + time_s)

    assert solved(formulate).medt == pytest.approx(0.2)


def test_a_relaxed_binary_variable_is_warned_of():
    def formulate(ue):
        x = ue.variable("x", 0, 1)
        ue.require("0 or 1", x * (1 - x), at_most=0)
        ue.finishes(0.8 - 0.3 * x)

    with pytest.warns(UserWarning, match=r"write that as a choice\(\)"):
        assert "warning:" in solved(formulate).message


def test_a_negative_energy_fails_with_the_fix():
    result = solved(lambda ue: (ue.finishes(0.1), ue.spends(ue.variable("x", 0, 1) - 2)), 0.5)
    assert result.status == "failed" and "needs a bound or a require()" in result.message


def test_a_shared_band_with_priorities_has_its_closed_form():
    """Σ cost/share is least, at (Σ √cost)², with shares in proportion to √cost."""

    def formulate(group):
        shares = [ue.variable("band_share", 0, 1) for ue in group.ues]
        group.require("the band", sum(shares), at_most=1)
        for ue, share in zip(group.ues, shares, strict=True):
            ue.priority = 1 + 2 * ue.index
            ue.finishes(0.01 / share)

    instance = nomamec.draw_instance(3, n_servers=1, weight_energy=0)
    result = nomamec.solve(instance, "nlp", "random", SimpleNamespace(formulate=formulate), "sum")
    assert result.sum_edt == pytest.approx(0.01 * np.sqrt([1, 3, 5]).sum() ** 2, rel=1e-6)


def test_a_maximum_is_split_into_smooth_limits():
    def formulate(ue):
        x = ue.variable("x", 0, 1)
        ue.finishes(0.1 + np.maximum(0.6 * x, 0.3 * (1 - x)) + 0.1 * abs(x - 1 / 3))

    result = solved(formulate)
    assert result.medt == pytest.approx(0.3, rel=1e-7)


def test_limits_against_zero_and_signed_variables_hold_exactly():
    def formulate(ue):
        x, y = ue.variable("x", -2, 2), ue.variable("y", -2, 2)
        ue.require("the disc", x**2 + y**2 - 1, at_most=0)
        ue.finishes(0.5 + 0.1 * (x + y))

    assert solved(formulate).medt == pytest.approx(0.5 - 0.1 * math.sqrt(2), rel=1e-6)


def test_a_scheme_needs_no_variables():
    result = solved(lambda ue: ue.finishes(ue.choice("time_s", [0.7, 0.2, 5.0])))
    assert result.allocation == ({"time_s": 0.2},)


def test_an_energy_that_overflows_far_from_the_optimum_is_solved():
    def formulate(ue):
        time_s = ue.variable("tx_s", 1e-9, ue.deadline_s)
        ue.finishes(time_s)
        ue.spends(1e-40 * time_s * (2 ** (100 / time_s) - 1))

    assert solved(formulate, 1).medt == pytest.approx(1e-40 * 0.9 * 2 ** (100 / 0.9), rel=1e-5)


def test_a_tiny_lower_bound_that_shapes_the_answer_is_warned_of():
    def formulate(ue):
        ue.finishes(0.1 + 1e-9 * ue.variable("idle_s", 1e-6, 1))
        ue.spends(1e-9 + ue.variable("power_w", 1e-6, 1))

    with pytest.warns(UserWarning, match="tiny lower bound of power_w") as caught:
        result = solved(formulate, 1)
    assert len(caught) == 1 and "warning:" in result.message


def test_a_group_that_cannot_fit_is_refused_at_once():
    with pytest.raises(InputError, match="at most 300 variables in a group, and 100 UEs"):
        nomamec.solve(nomamec.draw_instance(100, n_servers=1), baseline=HelperAssisted())


@pytest.mark.parametrize("name", sorted(FUNCTIONS.keys() - {"maximum", "minimum", "fmax", "fmin"}))
def test_each_function_has_numpys_value_and_slope(name):
    function, record = getattr(np, name, None) or getattr(special, name), Record()
    at = np.array([0.7, 1.3])[: function.nin]
    symbol = function(*(record.input() for _ in at))
    if name in ("absolute", "fabs"):
        assert record.operations[symbol.index].name == "maximum"
        return
    code = Differentiated(record, [symbol.index])
    steps = 1e-6 * np.eye(len(at))
    slopes = [(function(*at + step) - function(*at - step)) / 2e-6 for step in steps]
    assert code.values(at) == pytest.approx([function(*at)])
    assert code.jacobian(at)[0] == pytest.approx(slopes, rel=1e-6)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere SciPy may have another BLAS")
def test_a_solve_has_one_blas_thread_and_gives_the_others_back():
    get_n_threads, set_n_threads = one_thread._openblas_functions()
    before, seen = get_n_threads(), []
    set_n_threads(2)
    try:
        solved(lambda ue: (seen.append(get_n_threads()), ue.finishes(ue.variable("x", 0.1, 1))))
        assert 1 in seen and get_n_threads() == 2
    finally:
        set_n_threads(before)

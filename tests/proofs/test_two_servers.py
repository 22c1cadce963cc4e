"""The proof under `noma_no_helper`, against the references and the conic form in CVXPY."""

import math
from dataclasses import replace

import numpy as np
import pytest

import nomamec
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.fs_urhsm import FsUrhsm, descend
from nomamec.matching.solve import solve_problem
from nomamec.model.audit import audit_group
from nomamec.model.instance import Helper, Server
from nomamec.model.matching import Unit, groups_of
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.proofs.clock import Clock
from nomamec.proofs.optimal import Optimal
from nomamec.proofs.two_servers import pricing
from nomamec.proofs.two_servers.need import CYCLES, priced_need
from nomamec.proofs.two_servers.space import OptionSpace, Prices
from nomamec.solvers.exact import Exact
from nomamec.solvers.highs import HighsError, LinearProgram
from tests.random_problems import two_server_problem, wide_instance
from tests.references import EXPECTED, reference_instance

SCHEME = SCHEMES["noma_no_helper"]


def optimum(instance, **settings):
    return solve_problem(Problem(instance, SCHEME), Exact(), Optimal(**settings))


def space_of(instance):
    return OptionSpace.of(instance, Clock(math.inf), lambda: None)


@pytest.mark.parametrize(
    "name", [name for name in EXPECTED if EXPECTED[name][SCHEME.name] != "no_legal_matching"]
)
def test_reference_optima(name):
    result, expected = optimum(reference_instance(name), gap=1e-6), EXPECTED[name][SCHEME.name]
    if expected == "infeasible":
        assert result.status == "infeasible" and result.message.startswith("proven")
    else:
        assert result.medt == pytest.approx(expected, rel=2e-6, abs=0)
        assert result.medt / (1 + 1e-6) <= result.lower_bound <= expected * (1 + 5e-7)


@pytest.mark.parametrize(
    "index", [pytest.param(i, marks=() if i < 5 else pytest.mark.slow) for i in range(60)]
)
def test_against_exhaustive_search(index):
    problem = two_server_problem(index)
    truth, result = solve_problem(problem, Exact(), Exhaustive()), optimum(problem.instance)
    assert (result.status, result.n_fallbacks, result.hit_time_limit) == (truth.status, 0, False)
    if truth.status == "ok":
        assert result.medt / (1 + 1e-4) <= result.lower_bound <= truth.medt
    else:
        assert result.message.startswith("proven")


def test_a_need_is_reached_with_its_cpus_and_no_cheaper_pair_does_as_well():
    """The judge is the interior-point kernel, with a helper standing for the weaker server."""
    rng, n_checked = np.random.default_rng(5), 0

    def value(instance, strong_hz, weak_hz):
        gains = np.sort(instance.gain_server, axis=1)
        helpers, servers = [Helper(weak_hz + 1e-9, 1e50)], [Server(strong_hz + 1e-9, 1)]
        own = replace(
            instance,
            helpers=helpers,
            servers=servers,
            gain_helper=gains[:, :1] * (weak_hz > 0),
            gain_server=gains[:, 1:] * (strong_hz > 0),
        )
        return Exact().score(Problem(own, SCHEMES["noma_helper"]), (Unit(0, 0, 0, 0),))[0].value

    for _ in range(300):
        instance, ratio = wide_instance(rng, 1, 0, 2, 1), rng.choice([1.0, 0.999, 0.5, 1e-3])
        cpus_hz = 10 ** rng.uniform(8.5, 10.5, 2)
        if (level := value(instance, *cpus_hz) * (1 + 1e-6)) == math.inf:
            continue
        space = space_of(instance)
        need = priced_need(space.ues[0], *np.sort(space.snrs_per_w[0, 0])[::-1], ratio, level)
        bound_hz, strong_hz, weak_hz = np.array(need[:3]) * space.ues[0, CYCLES]
        assert bound_hz <= cpus_hz[0] + ratio * cpus_hz[1]
        assert bound_hz == pytest.approx(strong_hz + ratio * weak_hz, rel=1e-6)
        assert value(instance, strong_hz * (1 + 1e-6), weak_hz * (1 + 1e-6)) <= level * (1 + 1e-6)
        if bound_hz > 0:
            assert value(instance, strong_hz * 0.999, weak_hz * 0.999) > level * (1 - 1e-6)
            n_checked += 1
    assert n_checked > 100


@pytest.mark.parametrize("seed", range(12))
def test_pricing_skips_no_cheaper_option(seed):
    rng = np.random.default_rng(seed)
    space, level = space_of(nomamec.draw_instance(4, 0, 7, 5, trial=seed)), 0.03
    prices = Prices(*(rng.random(size) ** 3 for size in (5, 7, 7, (4, 7))))
    branch = space.root_branch()
    branch.places[1:, seed % 7], branch.places[2:, (seed + 3) % 7] = pricing.BARRED, pricing.TAKEN
    branch.open_rbs[:, seed % 5] = False
    for ue, found in enumerate(space.cheapest(branch, level, prices)[:, 0, pricing.COST]):
        places, snrs, least = branch.places[ue], space.snrs_per_w[ue], math.inf
        per_task = (prices.cpus + prices.shares[ue]) * space.ues[ue, CYCLES] / space.cpus_hz
        for rb, strong, weak in np.ndindex(5, 7, 7):
            pair = [strong, weak]
            is_legal = places[pair].min() >= 0 and places[pair].sum() == (places > 0).sum()
            if branch.open_rbs[ue, rb] and is_legal and snrs[rb, strong] > snrs[rb, weak]:
                ratio = min(per_task[weak] / per_task[strong], 1.0)
                need = priced_need(space.ues[ue], *snrs[rb, pair], ratio, level).bound
                alone = priced_need(space.ues[ue], *snrs[rb, pair], 1.0, level).bound
                if alone * space.ues[ue, CYCLES] <= space.cpus_hz[pair].sum():
                    fixed = prices.rbs[rb] + (prices.places - prices.shares[ue])[pair].sum()
                    least = min(least, fixed + per_task[strong] * need)
        assert found == pytest.approx(least, rel=1e-8)


@pytest.mark.parametrize(
    ("sizes", "settings"),
    [
        ((4, 0, 3, 4), {}),
        pytest.param((4, 0, 5, 5), {"weight_energy": 1}, marks=pytest.mark.slow),
        pytest.param((6, 0, 4, 6), {"max_ues": 3}, marks=pytest.mark.slow),
    ],
)
def test_no_local_search_gets_under_the_bound(sizes, settings):
    problem = Problem(nomamec.draw_instance(*sizes, **settings), SCHEME)
    result, evaluator = optimum(problem.instance), Evaluator(problem, Exact())
    assert evaluator.score(result.matching).value == pytest.approx(result.medt, rel=1e-6)
    assert result.medt <= result.lower_bound * (1 + 1e-4)
    assert result.lower_bound <= evaluator.score(descend(evaluator, result.matching, 1e-6)).value
    assert result.lower_bound <= solve_problem(problem, Exact(), FsUrhsm()).medt


@pytest.mark.parametrize("index", [0, 12, 18, 36])
def test_the_ues_that_are_not_the_worst_get_what_the_conic_form_gives_them(index):
    problem = two_server_problem(index)
    result = optimum(problem.instance)
    for group in groups_of(result.matching):
        outcomes = audit_group(problem, group, Exact().allocate(problem, group).allocation)
        found = [result.outcomes[unit.ue].edt for unit in group]
        assert found == pytest.approx([outcome.edt for outcome in outcomes], rel=1e-3)


def test_a_search_cut_short_keeps_an_audited_answer_and_a_valid_bound(monkeypatch):
    instance = nomamec.draw_instance(20, 0, 6, 22)
    best, bounds = optimum(instance), []
    for n_checks in 0, 4, 30, 120:
        ticks = iter(range(n_checks, -(10**6), -1))
        monkeypatch.setattr(Clock, "left_s", property(lambda _, ticks=ticks: 9.0 * next(ticks) - 1))
        result = optimum(instance)
        assert result.status == "ok" and result.hit_time_limit
        assert result.lower_bound <= best.medt
        bounds.append(result.lower_bound)
    assert bounds == sorted(bounds) and bounds[-1] > 0.98 * best.medt


def test_a_failure_of_highs_is_counted_and_the_bound_stays_valid(monkeypatch):
    instance, solve, calls = reference_instance("three_servers"), LinearProgram.solve, []

    def failing_now_and_then(program, time_limit_s):
        calls.append(len(calls) % 7 == 3)
        if calls[-1]:
            raise HighsError("HiGHS ended with 'Unknown'")
        return solve(program, time_limit_s)

    monkeypatch.setattr(LinearProgram, "solve", failing_now_and_then)
    result = optimum(instance)
    assert result.n_fallbacks == sum(calls) > 0
    assert result.lower_bound <= EXPECTED["three_servers"][SCHEME.name] <= result.medt * (1 + 1e-6)

import math
from dataclasses import replace
from itertools import count

import numpy as np
import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive, count_matchings
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.proofs.clock import Clock, OutOfTime
from nomamec.proofs.optimal import Optimal
from nomamec.proofs.sum import search, settings
from nomamec.proofs.sum.bound import Prices
from nomamec.proofs.sum.pricer import Pricer
from nomamec.proofs.sum.space import OptionSpace
from nomamec.solvers.exact import Exact
from nomamec.solvers.highs import HighsError, LinearProgram
from tests.random_problems import ONE_SERVER_SCHEMES, small_problem, wide_instance
from tests.references import BEST_SUM_LARGE, EXPECTED_MORE, reference_instance

GAP = 1e-4


def solve(instance, matching="optimal", scheme="noma_helper"):
    return nomamec.solve(instance, "exact", matching, scheme, "sum")


def assert_proves(result, least, gap=GAP, error=1e-8):
    """`least` is the optimum to within `error`, or None if nothing is feasible."""
    assert not result.hit_time_limit and result.n_fallbacks == 0
    if least is None:
        assert result.status == "infeasible" and result.message.startswith("proven")
    else:
        assert result.lower_bound <= least * (1 + error)
        assert least * (1 - 1e-6 - error) <= result.sum_edt <= result.lower_bound * (1 + gap)


@pytest.mark.parametrize("name", EXPECTED_MORE)
def test_reference_optima(name):
    instance = reference_instance(name)
    for scheme, least in EXPECTED_MORE[name]["sum"].items():
        least = None if least == "infeasible" else least
        assert_proves(solve(instance, scheme=scheme), least, error=2e-6)
        enumerated = solve(instance, "exhaustive", scheme).sum_edt
        assert enumerated == (least and pytest.approx(least, rel=1e-5))


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(n, marks=[pytest.mark.slow] * (int(n.split("x")[0]) > 6))
        for n in BEST_SUM_LARGE
    ],
)
def test_the_best_known_sums_are_reached_and_no_bound_is_above_them(name):
    result = solve(reference_instance(name))
    assert result.lower_bound <= BEST_SUM_LARGE[name] * (1 + 5e-7)
    assert result.sum_edt <= result.lower_bound * (1 + GAP) and not result.hit_time_limit


def enumerable_problems(indices, most_matchings):
    for index in indices:
        # Nine names, so that each meets both kinds of instance.
        problem = replace(small_problem(index, [*ONE_SERVER_SCHEMES, "binary"]), objective="sum")
        if count_matchings(problem)[0] <= most_matchings:
            yield problem, solve_problem(problem, Exact(), Exhaustive()).sum_edt


@pytest.mark.parametrize(
    ("indices", "most_matchings"),
    [(range(60), 200), pytest.param(range(60, 300), 1200, marks=pytest.mark.slow)],
)
def test_agrees_with_exhaustive_search(indices, most_matchings, monkeypatch):
    verdicts = set()
    for problem, least in enumerable_problems(indices, most_matchings):
        assert_proves(solve_problem(problem, Exact(), Optimal(1e-6)), least, 1e-6)
        # Small problems then take the way of large ones, with lists that are always cut short.
        with monkeypatch.context() as patch:
            patch.setattr(settings, "FEW_OPTIONS", 0)
            patch.setattr(settings, "MERGED_SEED_PARTNERS", 1)
            patch.setattr(settings, "OPTIONS_PER_SCAN", 1)
            patch.setattr(settings, "POOL_SIZES", (1, 8, 1000))
            patch.setattr(settings, "SEED_PARTNERS", 1)
            patch.setattr(settings, "SEED_SERVERS", 1)
            patch.setattr(settings, "MAX_OPEN_BYTES", 0)
            assert_proves(solve_problem(problem, Exact(), Optimal()), least)
        verdicts.add(least is None)
    assert verdicts == {True, False}


@pytest.mark.parametrize("scheme", ["noma_helper", "fdma_helper", "tdma_overlap", "binary"])
def test_a_scan_misses_no_cheap_option(scheme, monkeypatch):
    # Little room and little work, so that scans are resumed and the cache starts again.
    monkeypatch.setattr(settings, "SAMPLES_BETWEEN_CLOCK_CHECKS", 7)
    monkeypatch.setattr(settings, "MAX_SAMPLES", 0)
    # As in the largest problems: the finest cells too, and fewer CPU prices than servers.
    monkeypatch.setattr(settings, "CELL_MASKS", dict(enumerate(settings.CELL_MASKS.values())))
    monkeypatch.setattr(settings, "MAX_CELL_PRICES", 3)
    rng = np.random.default_rng(3)
    instance = wide_instance(rng, 2, 1, 9, 40)
    ues = [ue._replace(data_bits=5e5, weight_energy=0.5, deadline_s=0.9) for ue in instance.ues]
    space = OptionSpace(Problem(replace(instance, ues=ues), SCHEMES[scheme], "sum"))
    own = Pricer(space, 1e-6, Clock(math.inf))
    paid = (rng.uniform(0, 2e-3, size) for size in (3, 41, 10))
    prices = Prices(np.full(2, math.inf), *paid, rng.uniform(0, 1e-12, 10))
    options = space.sending_options()
    costs = own.costs(options, prices, np.tile((0.0, math.inf), (2, 1))).upper
    limits = np.array([np.quantile(costs[options[:, 0] == ue], 0.1) for ue in range(2)])
    listed, least, unlisted = own.cheapest(prices, limits, 20)
    is_listed = (options[:, None] == listed).all(axis=2).any(axis=1)
    for ue in range(2):
        is_own = options[:, 0] == ue
        assert least[ue] == pytest.approx(costs[is_own].min(), rel=1e-5)
        assert least[ue] <= costs[is_own].min()
        assert least[ue] < unlisted[ue] <= costs[is_own & ~is_listed].min()


def test_ues_that_cannot_all_meet_their_deadlines_are_proven_infeasible():
    """Each could with the server to itself, so only prices on its CPU can tell."""
    drawn = nomamec.draw_instance(n_ues=5, n_helpers=0, n_servers=1, n_rbs=5, radius_m=100)

    def with_deadline(deadline_s):
        ues = [ue._replace(cpu_hz=2e9, deadline_s=deadline_s) for ue in drawn.ues]
        return replace(drawn, ues=ues)

    ues = [ue._replace(cpu_hz=2e9, weight_energy=0.0) for ue in drawn.ues]
    quickest_s = nomamec.solve(replace(drawn, ues=ues), "exact", Optimal(1e-6)).medt
    assert_proves(solve(with_deadline(quickest_s * (1 - 1e-4))), None)
    tight = with_deadline(quickest_s * (1 + 1e-4))
    assert_proves(solve(tight), solve(tight, "exhaustive").sum_edt)


def test_wherever_the_time_runs_out_the_bound_holds(monkeypatch):
    instance = nomamec.draw_instance(6, 12, 3, 9)
    least, gaps = solve(instance).sum_edt, []
    monkeypatch.setattr(search, "fs_urhsm_matching", lambda *arguments: None)
    for n_checks in 0, 10, 25, 50, 100, 200:
        left = iter(range(n_checks))

        def check(self, left=left):
            if next(left, None) is None:
                raise OutOfTime

        monkeypatch.setattr(Clock, "check", check)
        result = solve(instance)
        assert result.status == "ok" and result.lower_bound <= least <= result.sum_edt * (1 + GAP)
        gaps.append(result.sum_edt / result.lower_bound - 1)
        assert result.hit_time_limit == (gaps[-1] > GAP)
    assert gaps == sorted(gaps, reverse=True) and gaps[0] > 0.1 > 0.01 > gaps[-1]


@pytest.mark.parametrize("failing", [(3,), (3, 4)])
def test_a_failure_of_highs_is_counted_and_costs_no_answer(failing, monkeypatch):
    instance = nomamec.draw_instance(4, 4, 2, 4)
    least, calls, real = solve(instance).sum_edt, count(), LinearProgram.solve

    def fail_or_solve(*arguments):
        if next(calls) in failing:
            raise HighsError("no answer")
        return real(*arguments)

    monkeypatch.setattr(LinearProgram, "solve", fail_or_solve)
    result = solve(instance)
    assert result.n_fallbacks == len(failing) and result.lower_bound <= least
    assert (result.sum_edt <= result.lower_bound * (1 + GAP)) == (len(failing) == 1)


@pytest.mark.slow
@pytest.mark.parametrize("trial", range(3))
def test_agrees_with_scip(trial):
    from tests.benchmarks.scip_peer import scip_model

    instance = nomamec.draw_instance(2, 3, 1, 2, weight_energy=[0.3, 0.7], trial=trial)
    model, unit_s = scip_model(instance, "sum")
    model.hideOutput()
    model.setParams({"limits/gap": GAP, "limits/time": 120})
    model.optimize()
    result = solve(instance)
    assert result.sum_edt == pytest.approx(model.getObjVal() * unit_s, rel=2 * GAP)
    assert result.lower_bound <= model.getObjVal() * unit_s * (1 + 2e-5)  # SCIP's own tolerance
    assert model.getDualbound() * unit_s <= result.sum_edt * (1 + 2e-5)

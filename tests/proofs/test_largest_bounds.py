"""Each argument for a bound on its own, since in a small search the tree would come first."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest

import nomamec
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.solve import solve_problem
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.proofs.clock import Clock
from nomamec.proofs.largest import settings
from nomamec.proofs.largest.best import Best
from nomamec.proofs.largest.columns import Options
from nomamec.proofs.largest.knapsack import KnapsackRelaxation, Knapsacks, Multipliers, undominated
from nomamec.proofs.largest.levels import LevelSearch, refute_by_single_ues
from nomamec.proofs.largest.linear import LinearRelaxation, fit_prices
from nomamec.proofs.largest.packing import improve
from nomamec.proofs.largest.probe import Probe
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.optimal import Optimal
from nomamec.solvers.exact import Exact
from tests.proofs.corners import corner_instance, small_corner_problem
from tests.random_problems import ONE_SERVER_SCHEMES, small_problem, wide_instance


def first_state(problem):
    return Best(Evaluator(problem, Exact()), OptionSpace(problem, Clock(math.inf)), 1e-6)


def all_units(space):
    choices = product(range(space.n_ues), space.routes().tolist(), range(space.n_servers))
    return np.array([(ue, helper, server, rb) for ue, (helper, rb), server in choices])


def linear_bound(problem, is_merged=False):
    """From a pool of the first matching alone, so that pricing must find all else."""
    best = first_state(problem)
    space = best.space.merged() if is_merged else best.space
    relaxation = LinearRelaxation(best, space, space.stand_ins(best.units))
    levels = LevelSearch(best, relaxation, best.open_levels(1e-4)[0] * 1.1, 0.002)
    levels.bisect(0.002, on_fit=lambda estimate: None)
    levels.tighten(0.002)
    return best.lower_bound


def tree_bound(problem, optimum):
    """With only the CPUs priced, at levels just over and just under the optimum."""
    best = first_state(problem)
    for level in optimum * 1.0001, optimum * 0.999:
        Probe(best, NeedTable(best.space, level, 1e-6), best.units[:0]).advance(10**9)
    return best.lower_bound


def knapsack_bound(problem):
    best = first_state(problem)
    table = NeedTable(best.space, 1.001 * best.open_levels(1e-4)[1], 1e-4)
    start = fit_prices(table, all_units(best.space), 1e-3)
    if math.isfinite(start.max_load):
        start = start._replace(columns=start.columns._replace(units=best.units))
        levels = LevelSearch(best, KnapsackRelaxation(best, start), table.level, 0.004)
        for _ in range(2):
            levels.tighten(0.004)
    return best.lower_bound


def single_ue_bound(problem):
    best = first_state(problem)
    refute_by_single_ues(best, np.arange(problem.instance.n_ues))
    return best.lower_bound


def check_bounds_against_exhaustive(problem):
    """Gives each argument's bound over the optimum, or nothing if no matching is feasible."""
    truth = solve_problem(problem, Exact(), Exhaustive())
    whole = solve_problem(problem, Exact(), Optimal())
    assert whole.status == truth.status != "failed"
    if truth.status != "ok":
        return {}
    assert whole.lower_bound <= truth.medt and whole.medt <= whole.lower_bound * (1 + 1e-4)
    bounds = {
        "first": first_state(problem).lower_bound,
        "single UEs": single_ue_bound(problem),
        "merged": linear_bound(problem, is_merged=True),
        "prices": linear_bound(problem),
        "knapsacks": knapsack_bound(problem),
        "tree": tree_bound(problem, truth.medt),
    }
    closeness = {name: bound / truth.medt for name, bound in bounds.items()}
    assert max(closeness.values()) <= 1 and closeness["tree"] > 0.998, closeness
    return closeness


@pytest.mark.parametrize(
    ("corner", "scheme"),
    [
        ("wE=1", "noma_helper"),
        ("wE=0.5", "binary"),
        ("unequal", "noma_helper"),
        ("wE=0.5", "tdma_overlap"),
    ],
)
def test_in_each_hard_corner_every_argument_raises_the_bound_and_none_too_far(corner, scheme):
    raised = set()
    for trial, sizes in enumerate([(3, 2, 2, 3), (3, 3, 1, 3), (2, 2, 3, 10)]):  # last: floors
        problem = Problem(corner_instance(corner, sizes, trial), SCHEMES[scheme])
        closeness = check_bounds_against_exhaustive(problem)
        raised |= {name for name, value in closeness.items() if value > closeness["first"]}
    assert raised == {"single UEs", "merged", "prices", "knapsacks", "tree"}


@pytest.mark.slow
@pytest.mark.parametrize("index", range(35))
def test_no_bound_is_too_high_in_any_corner_or_on_wide_instances(index):
    check_bounds_against_exhaustive(small_corner_problem(index))
    check_bounds_against_exhaustive(small_problem(2 * index + 1, ONE_SERVER_SCHEMES))


def test_the_knapsack_bound_sees_that_three_whole_tasks_share_two_servers_unevenly():
    problem = Problem(nomamec.draw_instance(3, 0, 2, 3), SCHEMES["binary"])
    assert check_bounds_against_exhaustive(problem)["knapsacks"] > 0.99
    space = first_state(problem).space
    well_below = NeedTable(space, 0.97 * knapsack_bound(problem), 1e-4)
    assert fit_prices(well_below, all_units(space), 1e-3).max_load < 1  # so fractions of them fit


@pytest.mark.parametrize("trial", range(2))
def test_the_single_ue_bound_is_the_worst_ues_own_optimum(trial):
    instance = corner_instance("wE=1", (3, 3, 2, 4), trial)
    alone = []
    for ue in range(3):
        gains = {name: getattr(instance, name)[[ue]] for name in ("gain_helper", "gain_server")}
        own = replace(instance, ues=[instance.ues[ue]], positions=None, **gains)
        alone.append(nomamec.solve(own, "exact", "exhaustive").medt)
    bound = single_ue_bound(Problem(instance, SCHEMES["noma_helper"]))
    assert 0.998 * max(alone) < bound <= max(alone)


@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
@pytest.mark.parametrize("is_wide", [False, True])
def test_a_need_reaches_the_level_and_a_little_less_misses_the_proven_one(scheme, is_wide):
    """The judge is the solver, on a server with just that CPU. A rough need may only be lower."""
    rng, sizes = np.random.default_rng(ONE_SERVER_SCHEMES.index(scheme)), (12, 2, 1, 1)
    instance = wide_instance(rng, *sizes) if is_wide else corner_instance("wE=1", sizes, 0)
    server = instance.servers[0]._replace(cpu_hz=1e11)
    space = first_state(Problem(replace(instance, servers=[server]), SCHEMES[scheme])).space

    def value(unit, cpu_hz):
        own = replace(instance, servers=[server._replace(cpu_hz=cpu_hz)])
        return Exact().score(Problem(own, SCHEMES[scheme]), (unit,))[0].value

    for ue, helper in product(range(12), [-1, *range(space.n_helpers)][-2:]):
        unit, row = Unit(ue, None if helper < 0 else helper, 0, 0), np.array([[ue, helper, 0, 0]])
        level = value(unit, 10 ** rng.uniform(8, 11)) * rng.choice([0.5, 1.01, 1.5])
        if level < math.inf:
            table = NeedTable(space, level, settings.TOLERANCE)
            load = table.loads(row)[0]
            assert load == 0 or value(unit, min(load, 1) * 1e11 * (1 - 1e-5)) > table.proven_level
            assert load > 1 or value(unit, load * 1e11 * (1 + 1e-5) + 1) < level * 1.001
            rough = NeedTable(space, level).loads(row)[0]
            assert rough == 0 or value(unit, min(rough, 1) * 1e11 * (1 - 1e-5)) > table.proven_level


def random_multipliers(space, rng):
    prices = 0.3 * rng.random(len(space.capacities()) - space.n_servers) ** 3
    return Multipliers(rng.uniform(0.5, 1.0, space.n_ues), prices)


@pytest.mark.parametrize("seed", range(10))
def test_servers_earn_what_enumeration_finds(seed):
    rng = np.random.default_rng(seed)
    space = first_state(Problem(nomamec.draw_instance(5, 5, 2, 5), SCHEMES["noma_helper"])).space
    units = rng.permutation(all_units(space))[:24]
    loads = rng.integers(0, 13, len(units)) / 16  # so some fill a server exactly
    rewards, prices = multipliers = random_multipliers(space, rng)
    profits = rewards[units[:, 0]] - prices[space.resources_of(units)[:, :3]].sum(axis=1)
    earnings = 0.0
    for server in range(2):
        own = [np.flatnonzero((units[:, 0] == ue) & (units[:, 2] == server)) for ue in range(5)]
        picks = [[i for i in pick if i >= 0] for pick in product(*([-1, *each] for each in own))]
        earnings += max(profits[pick].sum() for pick in picks if loads[pick].sum() <= 1)
    ratio = Knapsacks(space, Options(units, loads), 500).solve(multipliers)[0]
    surplus = rewards.sum() - prices @ space.capacities()[:-2]
    assert 1 <= surplus / ratio / earnings < 1 + 1e-6


@pytest.mark.parametrize("scheme", ["noma_helper", "fdma_helper", "tdma_overlap", "binary"])
@pytest.mark.parametrize("sizes", [(5, 6, 3, 12), (6, 3, 2, 5)])
def test_every_option_left_out_is_dominated(scheme, sizes):
    rng = np.random.default_rng(sizes)
    best = first_state(Problem(corner_instance("unequal", sizes, 0), SCHEMES[scheme]))
    space, n_cells = best.space, 2000
    rewards, prices = multipliers = random_multipliers(space, rng)
    every = NeedTable(space, best.score.value, 1e-7).options(all_units(space))
    known = Options(*(column[::50] for column in every))
    new = undominated(NeedTable(space, best.score.value, 1e-7), multipliers, known, n_cells)
    units, loads = (np.concatenate(pair) for pair in zip(known, new, strict=True))

    def route_prices(units):
        return prices[space.resources_of(units)[:, :2]].sum(axis=1)

    is_rival = (every.units[:, None, [0, 2]] == units[:, [0, 2]]).all(axis=2)
    is_rival &= route_prices(units) <= route_prices(every.units)[:, None]
    is_rival &= loads < every.loads[:, None] + 1 / n_cells
    is_profitable = route_prices(every.units) < rewards[every.units[:, 0]]
    assert is_profitable.any() and is_rival.any(axis=1)[is_profitable].all()


@pytest.mark.parametrize("sizes", [(8, 10, 3, 8), (8, 3, 2, 5), (8, 9, 4, 3), (8, 0, 50, 9)])
def test_annealing_keeps_a_matching_legal_and_never_raises_its_largest_load(sizes):
    instance = corner_instance("unequal", sizes, 0, max_ues=-(-8 // sizes[2]))
    best = first_state(Problem(instance, SCHEMES["noma_helper"]))
    space, rng = best.space, np.random.default_rng(0)
    table, units = NeedTable(space, best.score.value, 1e-4), best.units
    for _ in range(3):
        before = np.bincount(units[:, 2], table.loads(units)).max()
        candidates = rng.permutation(all_units(space))
        units = improve(table, units, candidates, space.cpu_prices(), 0.5, (0.03, 1e-4), 1.0, rng)
        used = np.bincount(space.resources_of(units)[:, :3].ravel())
        assert (used <= space.capacities()[: len(used)]).all()
        assert units[:, 0].tolist() == list(range(8))
        assert np.bincount(units[:, 2], table.loads(units)).max() <= before + 1e-9

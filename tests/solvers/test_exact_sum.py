import math
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest
from scipy.special import lambertw

import nomamec
from nomamec.model.errors import InputError
from nomamec.model.instance import Helper, Instance, Server, Ue
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from nomamec.solvers.exact.network import NONE, network_of, task_of
from nomamec.solvers.exact.sum import curve, group
from nomamec.solvers.exact.value import value
from nomamec.solvers.ipca import Ipca
from nomamec.solvers.protocol import score_group, score_solution
from tests.random_problems import ONE_SERVER_SCHEMES, wide_group


def summed_group(index):
    problem, units = wide_group(index, ONE_SERVER_SCHEMES)
    return replace(problem, objective="sum"), units


def task_and_layouts(problem, unit):
    network, helper = network_of(problem), NONE if unit.helper is None else unit.helper
    return task_of(network, unit.ue, helper, unit.server, unit.rb), network[5]


def values(task, layouts, cpus_hz):
    return np.array([value(task, layouts, hz, 1e-9, np.zeros(6)).edt for hz in cpus_hz])


def test_a_curve_stays_under_the_value_where_that_is_not_convex_too():
    n_concave = n_close = 0
    for index in range(160):
        problem, units = summed_group(index)
        task, layouts = task_and_layouts(problem, units[0])
        most_hz = problem.instance.servers[0].cpu_hz
        # Loose samples have the worst multipliers, and must bound the value all the same.
        source = curve.Source(task, layouts[-1:], (1e-2, 1e-7)[index // 8 % 2])
        samples = np.zeros((8, curve.N_COLUMNS))
        head = curve.new_curve(samples, source, most_hz)
        curve.sample(samples, source, head, 0.3 * most_hz)
        cpus_hz = np.linspace(0, most_hz, 30)
        bounds = np.array([curve.lowest(samples, head, 0.0, (0.0, hz)).edt for hz in cpus_hz])
        truth = values(task, layouts[-1:], cpus_hz)
        assert (bounds <= truth * (1 + 1e-8)).all(), index
        if truth[0] < math.inf and truth[-1] < 0.9 * truth[0]:
            n_concave += (np.diff(truth, 2) < -1e-6 * truth[0]).any()
            n_close += (bounds[1:] > 0.98 * truth[1:]).all()
    assert n_concave >= 5 and n_close >= 10


def least_sum_on_a_grid(problem, units, n_steps):
    """Every division of the CPU into whole steps, by dynamic programming."""
    cpus_hz = np.linspace(0, problem.instance.servers[0].cpu_hz, n_steps + 1)
    least = np.zeros(n_steps + 1)
    for unit in units:
        own = values(*task_and_layouts(problem, unit), cpus_hz)
        least = np.array([(least[: used + 1] + own[used::-1]).min() for used in range(n_steps + 1)])
    return least[-1]


def test_no_division_on_a_grid_does_better():
    n_near = 0
    for index in range(120):
        problem, units = summed_group(index)
        found, gridded = Exact().score(problem, units)[0], least_sum_on_a_grid(problem, units, 100)
        assert found.value <= gridded * (1 + 3e-7), index
        n_near += gridded < found.value * (1 + 1e-3)
    assert n_near > 50


def test_wide_groups_are_proven_and_pass_the_audit_at_the_value_that_the_search_saw():
    n_feasible = 0
    for index in range(600):
        problem, units = summed_group(index)
        (score, n_fallbacks), solution = (
            Exact().score(problem, units),
            Exact().allocate(problem, units),
        )
        assert score_solution(problem, units, solution) == pytest.approx(score, rel=5e-7, abs=0)
        assert n_fallbacks == solution.n_fallbacks == 0, index
        fairest = Exact().score(replace(problem, objective="max"), units)[0]
        assert score.overrun == pytest.approx(fairest.overrun), index
        assert fairest.value * (1 - 1e-6) <= score.value <= fairest.value * len(units) * (1 + 1e-6)
        n_feasible += score.feasible
    assert 200 < n_feasible < 550


@pytest.mark.slow
@pytest.mark.parametrize("index", range(40))
def test_never_above_ipca(index):
    problem, units = summed_group(index)
    exact, ipca = (score_group(method, problem, units)[0] for method in (Exact(), Ipca()))
    assert exact.value <= ipca.value * (1 + 1e-6)


def test_a_cutoff_changes_no_score_below_it():
    for index in range(60):
        problem, units = summed_group(index)
        scored = Exact().score(problem, units)
        if scored[0].feasible:
            assert Exact().score_under(problem, units, scored[0].value * (1 + 1e-9)) == scored
            assert Exact().score_under(problem, units, scored[0].value * 0.999) is None


SNR_PER_W, SERVER_HZ = 1e7, 2e10


def on_one_server(ues):
    """Under `binary`, with helpers that are out of reach."""
    gains = np.full((len(ues), 1, len(ues)), SNR_PER_W * 4e-15)
    servers = [Server(SERVER_HZ, len(ues))]
    instance = Instance(1e6, 4e-15, 1e-29, ues, [Helper(1e10, 1.0)], servers, 0 * gains, gains)
    units = tuple(Unit(ue, None, 0, ue) for ue in range(len(ues)))
    return Problem(instance, SCHEMES["binary"], "sum"), units


def sending_edt(ue):
    weight_delay = 1 - ue.weight_energy
    z = 1 + lambertw((SNR_PER_W * weight_delay / ue.weight_energy - 1) / math.e).real
    sending_s = ue.data_bits * math.log(2) / (1e6 * z)
    return sending_s * (ue.weight_energy * math.expm1(z) / SNR_PER_W + weight_delay)


def test_whole_tasks_divide_a_cpu_by_the_roots_of_their_weighted_cycles():
    tasks = (2e5, 500, 0.5), (5e5, 1000, 0.8), (9e5, 2000, 0.3)
    ues = [Ue(bits, cycles, 100.0, weight, 10.0, 1e7) for bits, cycles, weight in tasks]
    roots = np.sqrt([(1 - weight) * bits * cycles for bits, cycles, weight in tasks])
    problem, units = on_one_server(ues)
    solution = Exact().allocate(problem, units)
    expected = sum(map(sending_edt, ues)) + roots.sum() ** 2 / SERVER_HZ
    assert score_solution(problem, units, solution).value == pytest.approx(expected, rel=2e-7)
    cpus_hz = [own.server_cpu_hz for own in solution.allocation]
    assert cpus_hz == pytest.approx(SERVER_HZ * roots / roots.sum(), rel=2e-3)


def test_of_many_equal_tasks_just_the_right_number_go_to_the_server():
    """Equal slopes would share the server among all of them, and plain branching takes 2^40."""
    ue = Ue(5e5, 1e3, 100.0, 0.5, 10.0, 1.1e9)
    local_edt = 0.5 * 1e-29 * 5e8 * ue.cpu_hz**2 + 0.5 * 5e8 / ue.cpu_hz
    sums = [n * (sending_edt(ue) + 0.5 * 5e8 * n / SERVER_HZ - local_edt) for n in range(41)]
    problem, units = on_one_server([ue] * 40)
    solution = Exact().allocate(problem, units)
    assert solution.n_fallbacks == 0
    assert sum(own.share_server for own in solution.allocation) == np.argmin(sums) > 1
    found = score_solution(problem, units, solution).value
    assert found == pytest.approx(40 * local_edt + min(sums), rel=2e-7)


@pytest.mark.parametrize(("n_ues", "n_seats"), [(9, 4), (60, 25)])
def test_the_scarce_seats_of_a_server_go_to_the_tasks_that_cost_most_at_home(n_ues, n_seats):
    """For total energy, with deadlines that leave room for half a task more."""
    cycles_per_bit = SERVER_HZ / (n_seats + 0.5) / 1e4
    cpus_hz = np.random.default_rng(0).uniform(6e9, 8e9, n_ues)
    problem, units = on_one_server([Ue(1e4, cycles_per_bit, 1.0, 1.0, 1.0, hz) for hz in cpus_hz])
    solution = Exact().allocate(problem, units)
    seated = np.flatnonzero([own.share_server for own in solution.allocation])
    assert solution.n_fallbacks == 0 and set(seated) == set(np.argsort(-cpus_hz)[:n_seats])


def test_a_division_that_is_not_proven_counts_as_a_fallback(monkeypatch):
    problem = Problem(nomamec.draw_instance(6, 6, 1, 6), SCHEMES["binary"], "sum")
    units = tuple(Unit(ue, ue, 0, ue) for ue in range(6))
    least = Exact().score(problem, units)[0].value
    monkeypatch.setattr(group, "_WORK", 0)
    outcomes = []
    for steps in range(1, 200):
        monkeypatch.setattr(group, "_FEWEST_STEPS", steps)
        found, bound, _ = group.bracket_sum(
            network_of(problem),
            problem.instance.servers[0].cpu_hz,
            np.array([unit[:4] for unit in units]).ravel(),
        )
        assert bound <= least <= found
        if found < math.inf:
            outcomes.append(Exact().score(problem, units)[1])
    assert outcomes[0] == 1 and outcomes[-1] == 0 and all(a >= b for a, b in pairwise(outcomes))


def test_two_servers_are_refused():
    with pytest.raises(InputError, match="use solver=ipca"):
        Exact().check(SCHEMES["noma_no_helper"], "sum")

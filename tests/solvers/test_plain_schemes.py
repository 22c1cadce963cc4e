"""`local_only`, `full_offload` and `binary`: closed forms, references, solver against solver."""

import math
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import lambertw

import nomamec
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.solve import solve_problem
from nomamec.model.audit import audit_group
from nomamec.model.instance import Helper, Instance, Server, Ue
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.ao import Ao
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca
from nomamec.solvers.protocol import score_solution
from tests.random_problems import PLAIN_SCHEMES, wide_group
from tests.references import EXPECTED_MORE, reference_instance

NOISE_W = 4e-15
QUICK = ("one_server", "energy_only", "helper_budget_binds", "deadline_impossible")
SOLVERS = pytest.mark.parametrize(("solver", "rel"), [(Exact(), 1e-6), (Ipca(), 2e-3)])


def one_server(ues, gains, objective="max", server_hz=20e9):
    gain_server = np.tile(np.reshape(gains, (-1, 1, 1)), len(ues))
    instance = Instance(1e6, NOISE_W, 1e-29, ues, [], [Server(server_hz, 9)], [], gain_server)
    group = tuple(Unit(ue, None, 0, ue) for ue in range(len(ues)))
    return Problem(instance, SCHEMES["binary"], objective), group


def best_power_w(gain, weight_energy):
    snr_per_w = gain / NOISE_W
    z = 1 + lambertw((snr_per_w * (1 - weight_energy) / weight_energy - 1) / math.e).real
    return math.expm1(z) / snr_per_w


@SOLVERS
@pytest.mark.parametrize(("gain", "weight_energy"), [(1e-8, 0.5), (1e-12, 0.9), (1e-10, 0.999)])
def test_a_whole_task_is_sent_at_the_power_of_the_closed_form(solver, rel, gain, weight_energy):
    problem, group = one_server([Ue(5e5, 1e3, 9.0, weight_energy, 0.6, 1e7)], [gain])
    (choice,) = solver.allocate(problem, group).allocation
    assert choice.share_server == 1
    assert choice.power_server_w == pytest.approx(best_power_w(gain, weight_energy), rel=rel)

    to_helper = replace(
        problem.instance,
        helpers=[Helper(20e9, 9.0)],
        gain_helper=[[[gain]]],
        gain_server=[[[gain / 2]]],
    )
    (choice,) = solver.allocate(Problem(to_helper, problem.scheme), (Unit(0, 0, 0, 0),)).allocation
    assert (choice.share_helper, choice.server_cpu_hz) == (1, 0)
    assert choice.power_helper_w == pytest.approx(best_power_w(gain, weight_energy), rel=rel)


@pytest.mark.parametrize("solver", [Exact(), Ipca()])
def test_for_the_sum_whole_tasks_divide_a_cpu_by_the_square_root_law(solver):
    ues = [Ue(bits, 1e3, 9.0, w, 0.6, 1e7) for bits, w in ((2e5, 0.5), (5e5, 0.9), (9e5, 0.6))]
    problem, group = one_server(ues, [1e-8, 1e-9, 1e-10], "sum")
    roots = np.sqrt([(1 - ue.weight_energy) * ue.data_bits * ue.cycles_per_bit for ue in ues])
    cpus_hz = [choice.server_cpu_hz for choice in solver.allocate(problem, group).allocation]
    assert cpus_hz == pytest.approx(20e9 * roots / roots.sum(), rel=5e-3)


@pytest.mark.parametrize("solver", [Exact(), Ipca(), Ao()])
def test_a_ue_that_gains_nothing_at_the_server_leaves_it_to_the_others(solver):
    """UE 0 takes 0.25 s by itself, and would take 0.3 s even with the whole server."""
    tasks = (2e6, 8e9), (2e5, 1e9), (2e5, 1e9), (1e5, 8e9)
    ues = [Ue(bits, 1e3, 9.0, 0.0, 0.6, cpu_hz) for bits, cpu_hz in tasks]
    problem, group = one_server(ues, [1e-8] * 4, server_hz=10e9)
    allocation = solver.allocate(problem, group).allocation
    assert [choice.share_server for choice in allocation] == [0, 1, 1, 0]
    rate_bps = 1e6 * math.log2(1 + 0.6 * 1e-8 / NOISE_W)
    delays_s = [outcome.delay_s for outcome in audit_group(problem, group, allocation)]
    assert delays_s == pytest.approx([0.25, *[2e5 / rate_bps + 0.04] * 2, 0.0125], rel=1e-5)


def test_of_two_equal_ues_one_gets_the_server_that_cannot_carry_both():
    problem, group = one_server([Ue(1e6, 1e3, 9.0, 0.0, 0.6, 5e9)] * 2, [1e-8] * 2, server_hz=1e10)
    for solver in Exact(), Ipca():
        cpus_hz = [choice.server_cpu_hz for choice in solver.allocate(problem, group).allocation]
        assert sorted(cpus_hz) == pytest.approx([0, 1e10])


@pytest.mark.parametrize("scheme", PLAIN_SCHEMES)
@pytest.mark.parametrize(
    "name",
    [pytest.param(name, marks=() if name in QUICK else pytest.mark.slow) for name in EXPECTED_MORE],
)
def test_ipca_reaches_the_least_sum(name, scheme):
    problem = Problem(reference_instance(name), SCHEMES[scheme], "sum")
    result, expected = solve_problem(problem, Ipca(), Exhaustive()), EXPECTED_MORE[name]["sum"]
    if expected[scheme] == "infeasible":
        assert result.status == "infeasible"
    else:
        assert result.sum_edt == pytest.approx(expected[scheme], rel=1e-4, abs=0)


def test_wide_groups_pass_the_audit_at_the_value_that_the_search_saw():
    n_feasible = 0
    for index in range(900):
        problem, group = wide_group(index, PLAIN_SCHEMES)
        score, n_fallbacks = Exact().score(problem, group)
        audited = score_solution(problem, group, Exact().allocate(problem, group))
        assert audited == pytest.approx(score, rel=1e-6, abs=1e-8 * (not score.feasible)), index
        assert n_fallbacks == 0, index
        n_feasible += score.feasible
    assert 200 < n_feasible < 700


@pytest.mark.parametrize("index", range(40))
def test_ipca_and_the_kernels_agree_on_wide_groups(index):
    problem, group = wide_group(index, ["full_offload", "binary"])
    exact = Exact().score(problem, group)[0]
    ipca = score_solution(problem, group, Ipca().allocate(problem, group))
    assert (1 + ipca.overrun, ipca.value) == pytest.approx(
        (1 + exact.overrun, exact.value), rel=1e-5, abs=0
    )


@pytest.mark.parametrize("trial", range(10))
def test_binary_is_the_best_of_all_choices_of_who_is_at_the_server(trial):
    instance = nomamec.draw_instance(4, 0, 1, 4, data_bits=[2e5, 4e5, 6e5, 8e5], trial=trial)
    group = tuple(Unit(ue, None, 0, ue) for ue in range(4))
    away, sent = (Problem(instance, SCHEMES[name]) for name in ("local_only", "full_offload"))
    own = [Exact().score(away, (unit,))[0].value for unit in group]
    best = max(own)
    for chosen in list(product((False, True), repeat=4))[1:]:
        served = tuple(unit for unit in group if chosen[unit.ue])
        rest = [edt for edt, is_chosen in zip(own, chosen, strict=True) if not is_chosen]
        best = min(best, max([Exact().score(sent, served)[0].value, *rest]))
    found = Exact().score(Problem(instance, SCHEMES["binary"]), group)[0]
    assert found.value == pytest.approx(best, rel=1e-6)


@pytest.mark.parametrize("solver", [Exact(), Ipca(), Ao()])
def test_no_stretch_of_the_deadline_helps_a_ue_that_must_offload_and_cannot(solver):
    problem = Problem(nomamec.draw_instance(helper_energy_budget_j=0.01), SCHEMES["full_offload"])
    cut_off = Problem(replace(problem.instance, gain_server=np.zeros((2, 2, 2))), problem.scheme)
    for case, unit in (problem, Unit(0, 0, 0, None)), (cut_off, Unit(0, 0, 0, 0)):
        solution = solver.allocate(case, (unit,))
        assert (solution.allocation, solution.overrun) == (None, math.inf)

import pickle
import subprocess
import sys
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

import nomamec
from nomamec.matching.random import RandomMatching
from nomamec.matching.solve import check_methods
from nomamec.model.audit import audit_group
from nomamec.model.errors import InputError, SolveError
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.ao import Ao
from nomamec.solvers.conic import backend
from nomamec.solvers.conic.split import first_splits, lateness_of, member_of, value_of
from nomamec.solvers.conic.steps import IpcaStep
from nomamec.solvers.convex_form import solve_convex_form
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca, compile_counts
from nomamec.solvers.protocol import score_solution
from tests.benchmarks.plain_script import solve_plainly
from tests.benchmarks.robustness import run_draws
from tests.random_problems import wide_group

PAIR = (Unit(0, 0, 0, 0), Unit(1, 1, 0, 1))


def pair_problem(scheme="noma_helper", **settings):
    return Problem(nomamec.draw_instance(n_servers=1, **settings), SCHEMES[scheme])


def outcomes_of(problem, group=PAIR):
    allocation = Ipca().allocate(problem, group).allocation
    return allocation, audit_group(problem, group, allocation)


@pytest.mark.parametrize("trial", range(4))
def test_the_objective_of_problem_47_does_not_rise(trial):
    problem = pair_problem(trial=trial, weight_energy=trial / 3)
    splits = first_splits([member_of(problem, unit) for unit in PAIR])
    step, levels = IpcaStep("max"), [value_of(splits)]
    for _ in range(6):  # the bare steps, with no safeguard around them
        level, splits = step.take(splits, levels[-1], Ipca().backend)
        levels.append(level)
    assert all(after <= before * (1 + 1e-7) for before, after in pairwise(levels))
    assert levels[-1] < levels[1] < levels[0]


@pytest.mark.parametrize("index", range(40))
def test_wide_groups_agree_with_the_convex_form(index):
    problem, group = wide_group(index)
    solution = Ipca().allocate(problem, group)
    score = score_solution(problem, group, solution)
    best = score_solution(problem, group, solve_convex_form(problem, group, polish=False))
    assert score == pytest.approx(best, rel=1e-5, abs=0)
    assert Ipca().score(problem, group)[0] == pytest.approx(score, rel=1e-5, abs=0)
    if score.feasible:
        assert list(solution.trace) == sorted(solution.trace, reverse=True)
        assert solution.trace[-1] == pytest.approx(score.value, rel=1e-5, abs=0)


def test_extreme_draws_do_not_fail():
    assert [result.message for result in run_draws(range(12)) if result.status == "failed"] == []


def test_the_plain_script_finds_the_same_value():
    instance = nomamec.draw_instance(n_servers=1)
    assert solve_plainly(instance, 0, 0) == pytest.approx(nomamec.solve(instance).medt, rel=1e-5)


def test_each_shape_is_compiled_once():
    for trial in range(3):
        for group in (PAIR, PAIR[:1]):
            Ipca().allocate(pair_problem(trial=trial), group)
    counts = compile_counts()
    assert {shape.n_ues for shape in counts if shape.program == "ipca"} >= {1, 2}
    assert set(counts.values()) == {1}


def test_an_answer_does_not_depend_on_earlier_solves():
    solver = Ipca()
    first = solver.allocate(pair_problem(), PAIR)
    Ipca(backend="clarabel").allocate(pair_problem(trial=1, weight_energy=1), PAIR)
    solver.allocate(pair_problem(trial=2, deadline_s=1e-3), PAIR)
    assert pickle.loads(pickle.dumps(solver)).allocate(pair_problem(), PAIR) == first


def test_clarabel_takes_over_when_ecos_gives_up(monkeypatch):
    ecos = pytest.importorskip("ecos")
    problem, solve = pair_problem(), ecos.solve
    by_ecos, by_clarabel = (Ipca(backend=name).allocate(problem, PAIR) for name in backend.BACKENDS)
    assert by_clarabel.trace[-1] == pytest.approx(by_ecos.trace[-1], rel=1e-6)
    monkeypatch.setattr(ecos, "solve", lambda *data, **given: solve(*data, max_iters=2, **given))
    rescued = Ipca().allocate(problem, PAIR)
    assert rescued.trace == by_clarabel.trace
    assert rescued.n_fallbacks >= len(rescued.trace) > by_ecos.n_fallbacks


def test_no_guess_is_returned_when_both_solvers_give_up(monkeypatch):
    monkeypatch.setattr(IpcaStep, "accuracy", 1e-40)
    with pytest.raises(SolveError, match=r"Clarabel could (not )?solve"):
        Ipca().allocate(pair_problem(), PAIR)


@pytest.mark.parametrize("scheme", ["noma_helper", "tdma_overlap"])
def test_the_overrun_is_the_edge_of_feasibility(scheme):
    edge_s = 0.01 * (1 + Ipca().allocate(pair_problem(scheme, deadline_s=0.01), PAIR).overrun)
    roomy = pair_problem(scheme, deadline_s=edge_s * (1 + 1e-5))
    assert lateness_of(first_splits([member_of(roomy, unit) for unit in PAIR])) > 0
    assert Ipca().allocate(roomy, PAIR).allocation is not None
    short = Ipca().allocate(pair_problem(scheme, deadline_s=edge_s * (1 - 1e-5)), PAIR)
    assert short.allocation is None
    assert short.overrun == pytest.approx(1e-5, rel=0.05)


def test_the_absolute_rule_stops_early_where_the_objective_is_tiny():
    problem = pair_problem(weight_energy=1, data_bits=1e4)
    assert len(Ipca(relative=False).allocate(problem, PAIR).trace) < len(
        Ipca().allocate(problem, PAIR).trace
    )
    assert len(Ipca(max_iterations=1).allocate(problem, PAIR).trace) == 1


def test_a_ue_gets_the_cpu_that_the_worst_cannot_use():
    problem = pair_problem(data_bits=[2e6, 1e5])
    gains = np.array(problem.instance.gain_server)
    gains[0] = 0
    problem = Problem(replace(problem.instance, gain_server=gains), problem.scheme)
    (cut_off, other), outcomes = outcomes_of(problem)
    assert cut_off.share_server == cut_off.power_server_w == cut_off.server_cpu_hz == 0
    assert other.server_cpu_hz == pytest.approx(problem.instance.servers[0].cpu_hz)
    assert outcomes[1].edt == pytest.approx(outcomes_of(problem, PAIR[1:])[1][0].edt, rel=1e-7)


def test_a_ue_that_needs_no_server_gets_exactly_none_and_its_own_optimum():
    problem = pair_problem("fdma_no_helper", data_bits=[2e6, 1e4])
    (_, small), outcomes = outcomes_of(problem, (Unit(0, None, 0, 0), Unit(1, None, 0, 1)))
    assert not any(small)
    assert outcomes[1].delay_s == pytest.approx(1e7 / problem.instance.ues[1].cpu_hz)


def test_energy_alone_uses_the_whole_deadline_and_computes_nothing_locally():
    allocation, outcomes = outcomes_of(pair_problem(weight_energy=1, radius_m=50))
    assert [1 - ue.share_helper - ue.share_server for ue in allocation] == [0, 0]
    assert [ue.delay_s for ue in outcomes] == pytest.approx([0.9, 0.9], rel=1e-7)


def test_delay_alone_wastes_no_power():
    problem = pair_problem(weight_energy=0, helper_energy_budget_j=0.01)
    dead = np.zeros_like(problem.instance.gain_server)
    problem = Problem(replace(problem.instance, gain_server=dead), problem.scheme)
    (choice,), (outcome,) = outcomes_of(problem, PAIR[:1])
    computing_s = choice.share_helper * 5e8 / problem.instance.helpers[0].cpu_hz
    assert choice.tx_helper_s + computing_s == pytest.approx(outcome.delay_s, rel=1e-9)
    assert 0 < choice.power_helper_w < 1e-3


@pytest.mark.parametrize(
    "setting", [{"tolerance": -1}, {"max_iterations": 0}, {"backend": "scs"}, {"relative": "no"}]
)
def test_a_bad_setting_is_refused_by_name(setting):
    with pytest.raises(InputError, match=f"solver.{next(iter(setting))} is"):
        Ipca(**setting)


def test_cvxpy_is_not_imported_until_a_solve():
    modules = "nomamec.solvers.ipca, nomamec.solvers.ao, nomamec.solvers.convex_form"
    code = f"import sys, {modules}; print('cvxpy' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "False"


def test_the_convex_form_is_not_held_up_by_its_bound_on_weak_links():
    problem, group = wide_group(1474)
    best = score_solution(problem, group, Exact().allocate(problem, group)).value
    found = score_solution(problem, group, solve_convex_form(problem, group, polish=False)).value
    assert found == pytest.approx(best, rel=1e-6, abs=0)


@pytest.mark.parametrize("trial", [0, 13, 15])
def test_each_ue_has_the_exact_figures_even_if_the_worst_needs_little_cpu(trial):
    problem = pair_problem(data_bits=1e5, weight_energy=0.999, trial=trial)
    exact = audit_group(problem, PAIR, Exact().allocate(problem, PAIR).allocation)
    np.testing.assert_allclose(outcomes_of(problem)[1], exact, rtol=1e-3)


@pytest.mark.parametrize("solver", ["ipca", "ao"])
def test_a_group_that_cannot_be_compiled_in_memory_is_refused(solver):
    problem = Problem(nomamec.draw_instance(2, 0, 1, 2), SCHEMES["noma_helper"])
    n_ues = 7_000  # 2 TB
    gains = np.broadcast_to(1e-9, (n_ues, 1, n_ues))
    many = {"ues": problem.instance.ues[:1] * n_ues, "gain_server": gains}
    vars(problem.instance).update(many)  # A real draw would take 400 MB.
    method = {"ipca": Ipca, "ao": Ao}[solver]()
    with pytest.raises(InputError, match=f"solver={solver} needs .* GB for a group of 7000"):
        check_methods(problem, method, RandomMatching())

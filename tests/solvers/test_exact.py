import math
import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.solve import solve_problem
from nomamec.model.audit import audit_group
from nomamec.model.instance import Helper, Instance, Server, Ue
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.convex_form import solve_convex_form
from nomamec.solvers.exact import Exact, solver
from nomamec.solvers.ipca import Ipca
from nomamec.solvers.protocol import score_group, score_solution
from tests.random_problems import wide_group
from tests.references import EXPECTED, reference_instance

PAIR = (Unit(0, 0, 0, 0), Unit(1, 1, 0, 1))
LEGAL = [(n, s) for n in EXPECTED for s in SCHEMES if EXPECTED[n][s] != "no_legal_matching"]


@pytest.mark.parametrize(("name", "scheme"), LEGAL)
def test_reference_optima(name, scheme):
    problem = Problem(reference_instance(name), SCHEMES[scheme])
    result = solve_problem(problem, Exact(), Exhaustive())
    if EXPECTED[name][scheme] == "infeasible":
        assert result.status == "infeasible" and result.message.startswith("proven")
    else:
        assert result.medt == pytest.approx(EXPECTED[name][scheme], rel=1e-5)
        assert result.lower_bound == pytest.approx(result.medt, rel=2e-6)


def test_wide_groups_pass_the_audit_at_the_value_that_the_search_saw():
    n_feasible = 0
    for index in range(1500):
        problem, group = wide_group(index)
        score, _ = Exact().score(problem, group)
        audited = score_solution(problem, group, Exact().allocate(problem, group))
        assert audited == pytest.approx(score, rel=1e-6, abs=1e-30), index
        n_feasible += score.feasible
    assert 500 < n_feasible < 1400


@pytest.mark.parametrize("index", range(60))
def test_never_above_ipca(index):
    problem, group = wide_group(index)
    exact, ipca = (score_group(method, problem, group)[0] for method in (Exact(), Ipca()))
    assert exact.value <= ipca.value * (1 + 1e-6)


def two_ues(gain_server, weight_energy=0.0, local_hz=(4e9, 4e9), budget_j=10.0, gain_helper=1e-8):
    ues = [Ue(5e5, 1e3, 0.9, weight_energy, 0.5, hz) for hz in local_hz]
    helpers = [Helper(16e9, budget_j)] * 2
    gains = [[[gain] * 2] for gain in gain_server]
    to_helpers = [[[gain_helper] * 2] * 2] * 2
    return Instance(1e6, 4e-15, 1e-29, ues, helpers, [Server(20e9, 2)], to_helpers, gains)


def test_the_least_delay_has_its_closed_form():
    problem = Problem(two_ues((1e-8, 1e-8)), SCHEMES["fdma_no_helper"])
    group = (Unit(0, None, 0, 0), Unit(1, None, 0, 1))
    rate_bps = 1e6 * math.log2(1 + 0.5 * 1e-8 / 4e-15)
    bits_per_s = 4e9 / 1e3 + 1 / (1 / rate_bps + 1e3 / 10e9)
    assert Exact().score(problem, group)[0].value == pytest.approx(5e5 / bits_per_s, rel=1e-7)


def test_a_bottleneck_that_cannot_use_the_server_leaves_it_to_the_other():
    problem = Problem(two_ues((0.0, 1e-8), 0.5, (2e9, 8e9)), SCHEMES["noma_helper"])
    allocation = Exact().allocate(problem, PAIR).allocation
    assert allocation[0].share_server == allocation[0].server_cpu_hz == 0
    alone = Exact().score(problem, PAIR[1:])[0].value
    assert audit_group(problem, PAIR, allocation)[1].edt == pytest.approx(alone, rel=1e-6)


def test_no_energy_is_wasted_when_only_delay_counts():
    """The helper's budget caps its share, so it can listen until it just finishes in time."""
    problem = Problem(two_ues((0.0, 0.0), budget_j=0.1), SCHEMES["noma_helper"])
    (choice,) = Exact().allocate(problem, PAIR[:1]).allocation
    share = 0.1 / (1e-29 * 5e8 * 16e9**2)
    assert choice.share_helper == pytest.approx(share, rel=1e-7)
    assert choice.tx_helper_s == pytest.approx((1 - share) * 5e8 / 4e9 - share * 5e8 / 16e9)


def test_the_overrun_is_the_stretch_that_makes_a_group_feasible():
    instance = reference_instance("deadline_impossible")

    def score(stretch):
        ues = [ue._replace(deadline_s=ue.deadline_s * stretch) for ue in instance.ues]
        return Exact().score(Problem(replace(instance, ues=ues), SCHEMES["noma_helper"]), PAIR)[0]

    needed = 1 + score(1).overrun
    assert score(needed * (1 + 1e-5)).feasible and not score(needed * (1 - 1e-5)).feasible


def test_a_kernel_that_does_not_converge_falls_back_and_is_counted(monkeypatch):
    problem = Problem(reference_instance("paper_2x2x2x2"), SCHEMES["noma_helper"])
    expected = Exact().score(problem, PAIR)[0].value
    # Real failures are too rare, and too bound to one CPU's rounding, to be kept as a fixture.
    monkeypatch.setattr(solver._kernels_for(problem), "_solve_group", lambda *_: (0.0, math.nan))
    score, n_fallbacks = Exact().score(problem, PAIR)
    assert n_fallbacks == 1 + solve_convex_form(problem, PAIR, polish=False).n_fallbacks
    assert score.value == pytest.approx(expected, rel=1e-6)
    assert Exact().allocate(problem, PAIR).n_fallbacks >= 1


def test_a_copy_of_the_package_elsewhere_compiles_nothing_and_writes_nothing_there(tmp_path):
    program = """
import nomamec
from numba.core import event
with event.install_recorder("numba:compile") as recorder:
    nomamec.solve(nomamec.draw_instance(n_ues=5, trial=1), solver="exact", matching="optimal")
print(nomamec.__file__, len(recorder.buffer))
"""
    nomamec.solve(nomamec.draw_instance(n_ues=5, trial=1), solver="exact", matching="optimal")
    package = Path(nomamec.__file__).parent
    shutil.copytree(package, tmp_path / "nomamec", ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copytree(package.parent / "conf", tmp_path / "nomamec" / "conf")
    before = set(tmp_path.rglob("*"))
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "1"}
    output = subprocess.check_output([sys.executable, "-c", program], cwd=tmp_path, env=environment)
    assert output.decode().split() == [str(tmp_path / "nomamec" / "__init__.py"), "0"]
    assert set(tmp_path.rglob("*")) == before

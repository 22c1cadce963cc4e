import pytest

import nomamec
from nomamec.model.errors import InputError
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.ao import STARTS, Ao
from nomamec.solvers.convex_form import solve_convex_form
from nomamec.solvers.protocol import score_solution


def shared_server(scheme="noma_helper", **settings):
    instance = nomamec.draw_instance(data_bits=[4e5, 5e5], **settings)
    partner = SCHEMES[scheme].partner
    second = 1 if partner == "second_server" else None
    group = tuple(Unit(ue, ue if partner == "helper" else None, 0, ue, second) for ue in (0, 1))
    return Problem(instance, SCHEMES[scheme]), group


@pytest.mark.parametrize("scheme", SCHEMES)
def test_ao_descends_from_its_start_and_never_beats_the_optimum(scheme):
    problem, group = shared_server(scheme)
    solution = Ao().allocate(problem, group)
    best = score_solution(problem, group, solve_convex_form(problem, group)).value
    assert list(solution.trace) == sorted(solution.trace, reverse=True)
    assert best * (1 - 1e-6) <= score_solution(problem, group, solution).value
    # Under the two others, one UE at most is at the server, so the start is the end.
    assert solution.trace[-1] < solution.trace[0] or scheme in ("local_only", "binary")


def test_one_iteration_keeps_the_chosen_start():
    problem, group = shared_server()
    ratios = {}
    for start in STARTS:
        solver = Ao(start=start, max_iterations=1)
        solution = solver.allocate(problem, group)
        assert solution == solver.allocate(problem, group)
        ratios[start] = solution.allocation[0].server_cpu_hz / solution.allocation[1].server_cpu_hz
    assert (ratios["equal"], ratios["workload"]) == pytest.approx((1.0, 0.8))
    assert ratios["random"] not in (ratios["equal"], ratios["workload"])


def test_an_infeasible_start_is_not_an_infeasible_group():
    overrun = solve_convex_form(*shared_server(deadline_s=0.01)).overrun
    assert Ao().allocate(*shared_server(deadline_s=0.01)).overrun == pytest.approx(overrun)
    assert Ao().allocate(*shared_server(deadline_s=0.01001 * (1 + overrun))).allocation


def test_what_cannot_work_is_refused():
    with pytest.raises(InputError, match="objective=sum"):
        Ao().check(SCHEMES["noma_helper"], "sum")
    with pytest.raises(InputError, match=r"solver\.start"):
        Ao(start="best")

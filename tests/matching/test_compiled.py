"""The compiled FS-URHSM against the one in Python, which defines it."""

import math

import pytest

import nomamec
from nomamec.matching.compiled import fs_urhsm as compiled
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from tests.random_problems import ONE_SERVER_SCHEMES, small_problem


class InPython(FsUrhsm):
    """A subclass is never compiled."""


@pytest.fixture
def fallbacks(monkeypatch):
    """The starts from which the compiled form has left the descent to Python."""
    starts, descend = [], compiled.descend

    def noted(evaluator, start, margin):
        starts.append(start)
        return descend(evaluator, start, margin)

    monkeypatch.setattr(compiled, "descend", noted)
    return starts


def same_result(problem, trial=0, **settings):
    result = solve_problem(problem, Exact(), FsUrhsm(**settings), 0, trial)
    assert result == solve_problem(problem, Exact(), InPython(**settings), 0, trial)
    return result


def test_the_same_results_over_wide_ranges_with_too_few_helpers_rbs_or_places(fallbacks):
    results = [same_result(small_problem(index, ONE_SERVER_SCHEMES), index) for index in range(400)]
    assert {result.status for result in results} == {"ok", "infeasible"}
    assert len(fallbacks) <= sum(result.n_fallbacks > 0 for result in results)


@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
def test_the_same_results_in_the_papers_scenario(scheme, fallbacks):
    for trial, (sizes, settings, margin) in enumerate(
        [
            ((1, 3, 2, 2), {}, 1e-5),
            ((2, 10, 2, 2), {}, 1e-12),
            ((5, 7, 3, 6), {"deadline_s": 0.03}, 1e-5),
            ((6, 3, 3, 4), {"max_ues": 2}, 0.01),
            ((8, 9, 3, 10), {"weight_energy": 1}, 1e-5),
        ]
    ):
        problem = Problem(nomamec.draw_instance(*sizes, trial=trial, **settings), SCHEMES[scheme])
        same_result(problem, trial, margin=margin)
    assert not fallbacks


def test_python_takes_over_when_the_kernel_gives_up(monkeypatch, fallbacks):
    from nomamec.matching.compiled import descent

    problem = Problem(nomamec.draw_instance(3, 6), SCHEMES["noma_helper"])
    monkeypatch.setattr(descent, "descend", descent.descend.py_func)
    for name in "_apply", "_split", "_place_of", "_copy", "_is_below", "_worse", "_improved_by":
        monkeypatch.setattr(descent, name, getattr(descent, name).py_func)
    with monkeypatch.context() as patch:
        patch.setattr(descent, "solve_group", lambda *_: (0.0, math.nan))
        same_result(problem)
    monkeypatch.setattr(descent, "_MAX_SOLVES_PER_MOVE", 1)
    assert same_result(problem).n_solves > 36  # its number of moves
    assert len(fallbacks) == 2

"""The compiled FS-URHSM against the one in Python, which defines it."""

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
    results = [same_result(small_problem(index, ONE_SERVER_SCHEMES), index) for index in range(100)]
    assert {result.status for result in results} == {"ok", "infeasible"}
    assert len(fallbacks) <= sum(result.n_fallbacks > 0 for result in results)


@pytest.mark.parametrize("scheme", ONE_SERVER_SCHEMES)
def test_the_same_results_in_the_papers_scenario(scheme, fallbacks):
    for trial, (sizes, settings, margin) in enumerate(
        [
            ((1, 3, 2, 2), {}, 1e-5),
            ((2, 10, 2, 2), {}, 1e-12),
            ((3, 5, 2, 4), {"deadline_s": 0.04}, 1e-5),
            ((5, 3, 3, 4), {"max_ues": 2}, 0.01),
            ((4, 6, 2, 5), {"weight_energy": 1}, 1e-5),
        ]
    ):
        problem = Problem(nomamec.draw_instance(*sizes, trial=trial, **settings), SCHEMES[scheme])
        result = same_result(problem, trial, margin=margin)
        assert not fallbacks or result.n_fallbacks
        fallbacks.clear()


def test_python_takes_over_when_a_group_needs_the_fallback_solver(fallbacks):
    instance = nomamec.draw_instance(5, 7, 3, 6, trial=2, deadline_s=0.03)
    assert same_result(Problem(instance, SCHEMES["fdma_helper"]), 2).n_fallbacks > 0
    assert len(fallbacks) == 1


def test_a_time_limit_is_obeyed():
    problem = Problem(nomamec.draw_instance(3, 5, 2, 4), SCHEMES["noma_helper"])
    result = solve_problem(problem, Exact(), FsUrhsm(stop_after_s=1e-12))
    assert result.hit_time_limit and result.n_candidates == 1


def test_a_subclass_of_the_search_or_the_solver_runs_as_written():
    class Idle(FsUrhsm):
        def search(self, evaluator, rng):
            return nomamec.random_matching(evaluator.problem, rng)

    class Indifferent(Exact):
        def score_under(self, problem, group, cutoff):
            return nomamec.Score(0.0, 1.0), 0

    problem = Problem(nomamec.draw_instance(3, 5, 2, 4), SCHEMES["noma_helper"])
    start = solve_problem(problem, Exact(), Idle()).matching
    assert solve_problem(problem, Indifferent(), FsUrhsm()).matching == start
    assert solve_problem(problem, Exact(), FsUrhsm()).matching != start

"""Solving ahead on workers changes nothing that a search reports."""

import numpy as np
import pytest

import nomamec
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from nomamec.solvers.protocol import score_group


class InProcess:
    """Workers that give up on every seventh group if `is_lossy`, as a dying actor does."""

    def __init__(self, problem, width, is_lossy=False):
        self.problem, self.width, self.is_lossy = problem, width, is_lossy
        self.asked = []

    def score_groups(self, groups):
        assert 0 < len(groups) <= self.width
        scores = []
        for group in groups:
            self.asked.append(group)
            is_lost = self.is_lossy and len(self.asked) % 7 == 0
            scores.append(None if is_lost else score_group(Exact(), self.problem, group))
        return scores


def problem_of(trial):
    return Problem(nomamec.draw_instance(5, 7, 3, 6, trial=trial), SCHEMES["noma_helper"])


def search(problem, workers=None):
    evaluator = Evaluator(problem, Exact(), workers)
    matching = FsUrhsm().search(evaluator, np.random.default_rng(0))
    return matching, evaluator.steps, evaluator.n_candidates, evaluator.n_solves


@pytest.mark.parametrize("is_lossy", [False, True])
@pytest.mark.parametrize("width", [2, 16])
@pytest.mark.parametrize("trial", range(3))
def test_workers_change_no_step_or_counter_and_solve_no_group_twice(trial, width, is_lossy):
    problem = problem_of(trial)
    workers = InProcess(problem, width, is_lossy)
    assert search(problem, workers) == search(problem)
    assert len(set(workers.asked)) == len(workers.asked) > 0


def test_a_single_worker_is_asked_only_for_groups_that_the_search_uses():
    problem = problem_of(0)
    workers = InProcess(problem, width=1)
    n_solves = search(problem, workers)[-1]
    assert n_solves - problem.instance.n_servers <= len(workers.asked) <= n_solves

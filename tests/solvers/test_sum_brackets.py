import math

import numpy as np
import pytest

import nomamec
from nomamec.matching import evaluator
from nomamec.matching.moves import random_matching
from nomamec.model.matching import groups_of
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from nomamec.solvers.exact.sum import bracket, group
from tests.solvers.test_exact_sum import summed_group


def check_bracket(brackets, problem, units):
    """Tell whether the group is proven to be within 0.1% of its score."""
    value = Exact().score(problem, units)[0].value
    if value == math.inf:
        return False
    assert brackets([units], value) is None
    found = brackets([units], 0.999 * value)
    assert found is None or found[0][0] <= value <= found[0][1]
    # As the first of two groups, it is refined to the end and gets an upper bound.
    pair = brackets([units, units], 1.5 * value)
    assert pair is None or all(lower <= value <= upper for lower, upper in pair)
    return found is not None


def test_brackets_hold_the_scores_of_wide_groups():
    groups = map(summed_group, range(300))
    n_close = sum(check_bracket(bracket.Brackets(problem), problem, own) for problem, own in groups)
    assert n_close > 120


@pytest.mark.parametrize("scheme", ["noma_helper", "tdma_overlap"])
def test_brackets_hold_when_curves_are_shared_overwritten_and_dropped(scheme, monkeypatch):
    monkeypatch.setattr(bracket, "_SLOTS_PER_UE", 3)
    problem = Problem(nomamec.draw_instance(5, 3, 2, 5), SCHEMES[scheme], "sum")
    brackets, rng = bracket.Brackets(problem), np.random.default_rng(0)
    groups = [own for _ in range(30) for own in groups_of(random_matching(problem, rng))]
    assert sum(check_bracket(brackets, problem, own) for own in groups) > len(groups) / 2


@pytest.mark.parametrize("scheme", ["noma_helper", "fdma_no_helper"])
def test_brackets_spare_most_solves_and_change_no_row(scheme, monkeypatch):
    instance, divisions, divide = nomamec.draw_instance(7, 8, 2, 8), [], group.divide_cpu
    monkeypatch.setattr(group, "divide_cpu", lambda *own: divisions.append(1) or divide(*own))

    def search():
        divisions.clear()
        found = nomamec.solve(instance, "exact", "fs_urhsm", scheme, "sum")
        row = found.matching, found.sum_edt, found.n_candidates, found.n_solves, found.steps
        return row, len(divisions)

    row, n_divisions = search()
    monkeypatch.setattr(evaluator, "_FEWEST_UES_BRACKETED", math.inf)
    plain_row, n_plain_divisions = search()
    assert row == plain_row and n_divisions < 0.7 * n_plain_divisions


def test_a_subclass_with_scores_of_its_own_inherits_no_brackets():
    class Own(Exact):
        def score_under(self, problem, group, cutoff):
            return super().score_under(problem, group, math.inf)

    problem = Problem(nomamec.draw_instance(), SCHEMES["noma_helper"], "sum")
    assert Own().sum_brackets(problem) is None and Exact().sum_brackets(problem)

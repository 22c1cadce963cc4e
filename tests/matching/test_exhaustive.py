from itertools import product

import pytest

import nomamec
from nomamec.matching.exhaustive import all_matchings, count_matchings
from nomamec.model.audit import audit_matching
from nomamec.model.errors import AuditError, InputError
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES


@pytest.mark.parametrize(
    ("n_helpers", "n_rbs", "max_ues"), [(3, 3, 3), (2, 3, 2), (0, 2, [1, 2]), (1, 0, 2)]
)
def test_it_lists_and_counts_what_brute_force_finds(n_helpers, n_rbs, max_ues):
    instance = nomamec.draw_instance(n_ues=3, n_helpers=n_helpers, n_rbs=n_rbs, max_ues=max_ues)
    problem = Problem(instance, SCHEMES["noma_helper"])
    choices = list(product([None, *range(n_helpers)], range(2), [None, *range(n_rbs)]))
    legal = set()
    for picks in product(choices, repeat=3):
        helpers, _, rbs = zip(*picks, strict=True)
        if (helpers.count(None), rbs.count(None)) == (3 - n_helpers, 3 - n_rbs):
            matching = tuple(Unit(ue, *pick) for ue, pick in enumerate(picks))
            try:
                audit_matching(problem, matching)
            except AuditError:
                continue
            legal.add(matching)
    listed = list(all_matchings(problem))
    assert set(listed) == legal
    assert count_matchings(problem) == (len(listed), True) == (len(legal), True)


def test_a_space_too_large_is_refused_with_its_count():
    with pytest.raises(InputError, match="33,177,600 matchings"):  # 6!·6!·2⁶
        nomamec.solve(nomamec.draw_instance(n_ues=6), matching="exhaustive")


def test_only_an_exact_solver_earns_a_bound():
    assert nomamec.solve(nomamec.draw_instance(), matching="exhaustive").lower_bound is None

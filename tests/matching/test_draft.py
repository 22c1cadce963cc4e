"""What searches are built from: drafts, random neighbours and reassignment."""

from copy import deepcopy
from itertools import product

import numpy as np
import pytest

import nomamec
from nomamec.matching.draft import Draft
from nomamec.matching.exhaustive import all_matchings
from nomamec.matching.moves import neighbours, random_matching, random_neighbour, reassigned
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES

SHAPES = [
    ("noma_helper", (2, 3, 2, 3), 2),
    ("fdma_helper", (3, 2, 2, 1), [1, 2]),
    ("fdma_no_helper", (2, 2, 2, 0), 1),
    ("noma_no_helper", (3, 0, 3, 1), [3, 2, 1]),
    ("noma_no_helper", (3, 0, 4, 0), [2, 2, 1, 1]),
    ("noma_no_helper", (3, 0, 3, 0), [9, 2, 2]),
]


@pytest.fixture(params=SHAPES, ids=str)
def problem(request):
    baseline, sizes, max_ues = request.param
    return Problem(nomamec.draw_instance(*sizes, max_ues=max_ues), SCHEMES[baseline])


def completions(draft):
    if not draft.waiting:
        return {draft.matching}
    units = [
        Unit(draft.waiting[0], helper, server, rb, second)
        for helper, server, rb in product(draft.helpers(), draft.servers(), draft.rbs())
        for second in draft.second_servers(server)
    ]
    assert units and all(map(draft.second_servers, draft.servers())), "a dead end"
    found = set()
    for unit in units:
        longer = deepcopy(draft, {id(draft.problem): draft.problem})
        longer.add(unit)
        found |= completions(longer)
    return found


def test_a_draft_reaches_every_matching_and_no_other(problem):
    assert completions(Draft(problem)) == set(all_matchings(problem))


@pytest.mark.parametrize(
    "unit", [(0, 1, 1, 1), (1, 0, 1, 1), (1, None, 1, 1), (1, 1, 0, 1), (1, 1, 1, 0)]
)
def test_a_draft_refuses_what_is_taken(unit):
    draft = Draft(Problem(nomamec.draw_instance(max_ues=1), SCHEMES["fdma_helper"]))
    draft.add(Unit(0, 0, 0, 0))
    with pytest.raises(nomamec.AuditError, match="not among the draft's choices"):
        draft.add(Unit(*unit))


def test_random_neighbours_are_the_neighbours(problem):
    rng = np.random.default_rng(0)
    start = random_matching(problem, rng)
    drawn = {random_neighbour(problem, start, rng) for _ in range(400)}
    assert drawn == set(neighbours(problem, start))


def test_a_matching_with_no_neighbour_stays():
    problem = Problem(nomamec.draw_instance(1, 1, 1, 1), SCHEMES["noma_helper"])
    only = (Unit(0, 0, 0, 0),)
    assert random_neighbour(problem, only, np.random.default_rng(0)) == only


def test_reassignment_stays_legal_and_gives_the_unit(problem):
    rng, legal = np.random.default_rng(0), set(all_matchings(problem))
    for _ in range(50):
        mother, father = random_matching(problem, rng), random_matching(problem, rng)
        child = reassigned(problem, mother, father[:2])
        assert child in legal
        if problem.scheme.servers_per_ue == 1:
            assert child[1] == father[1]

"""FS-URHSM against a plain Algorithm 2 that shares none of its moves, cache or skipping."""

from itertools import combinations

import numpy as np
import pytest

import nomamec
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.moves import neighbours, random_matching
from nomamec.matching.solve import solve_problem
from nomamec.model.audit import audit_matching
from nomamec.model.errors import AuditError
from nomamec.model.matching import groups_of
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca
from nomamec.solvers.protocol import score_group

MARGIN = FsUrhsm().margin
CASES = [
    (Ipca(), "max", {"n_ues": 2, "n_helpers": 5, "n_rbs": 3}),
    (Ipca(), "sum", {"n_ues": 2, "n_helpers": 3}),
    (Exact(), "max", {"n_ues": 4, "n_helpers": 6, "n_servers": 3, "n_rbs": 5}),
    (Exact(), "max", {"n_ues": 4, "n_helpers": 2, "n_servers": 3, "max_ues": 2}),
    (Exact(), "max", {"n_ues": 4, "n_helpers": 5, "n_servers": 1, "n_rbs": 3}),
    (Exact(), "max", {"n_ues": 3, "n_helpers": 5, "n_servers": 3, "deadline_s": 0.034}),
]


def utility(problem, solver, matching):
    return problem.combine(score_group(solver, problem, group)[0] for group in groups_of(matching))


def plain_stages(problem):
    """Each move is (name, function from a matching to {ue: its new fields})."""
    instance, ues = problem.instance, range(problem.instance.n_ues)

    def swap(i, j, *sides):
        return lambda m: {a: {s: getattr(m[b], s) for s in sides} for a, b in ((i, j), (j, i))}

    def joins(side, count):
        return [
            (f"join_{side}", lambda _, ue=ue, new=new: {ue: {side: new}})
            for ue in ues
            for new in range(count)
        ]

    swaps = []
    for i, j in combinations(ues, 2):
        swaps.append(("swap_ue", swap(i, j, "helper", "server", "rb")))
        swaps += [(f"swap_{side}", swap(i, j, side)) for side in ("helper", "server", "rb")]
    sides = {"helper": instance.n_helpers, "rb": instance.n_rbs, "server": instance.n_servers}
    return [swaps, *(joins(side, count) for side, count in sides.items())]


def moved(problem, matching, move):
    changes = move(matching)
    candidate = tuple(unit._replace(**changes.get(unit.ue, {})) for unit in matching)
    try:
        audit_matching(problem, candidate)
    except AuditError:
        return None
    return candidate if candidate != matching else None


def plain_algorithm_2(problem, solver, matching):
    accepted = []
    score = utility(problem, solver, matching)
    while True:
        before_round = len(accepted)
        for stage in plain_stages(problem):
            before_pass = None
            while before_pass != len(accepted):
                before_pass = len(accepted)
                for name, move in stage:
                    candidate = moved(problem, matching, move)
                    new = candidate and utility(problem, solver, candidate)
                    if new and new < score.improved_by(MARGIN):
                        matching, score = candidate, new
                        accepted.append((name, score.value if score.feasible else None))
        if before_round == len(accepted):
            return matching, accepted


@pytest.mark.parametrize("trial", range(3))
@pytest.mark.parametrize(("solver", "objective", "sizes"), CASES)
def test_same_moves_as_the_plain_algorithm_and_a_stable_end(solver, objective, sizes, trial):
    instance = nomamec.draw_instance(trial=trial, **sizes)
    problem = Problem(instance, SCHEMES["noma_helper"], objective)
    start = random_matching(problem, np.random.default_rng((0, trial)))
    result = solve_problem(problem, solver, FsUrhsm(), trial=trial)
    steps = [(step.move, step.value) for step in result.steps if step.stage == "matching"]
    assert (result.matching, steps[1:]) == plain_algorithm_2(problem, solver, start)

    target = utility(problem, solver, result.matching).improved_by(MARGIN)
    every = [moved(problem, result.matching, m) for s in plain_stages(problem) for _, m in s]
    assert all(utility(problem, solver, other) >= target for other in filter(None, every))
    assert set(neighbours(problem, result.matching)) == set(filter(None, every))


def test_it_climbs_out_of_infeasible_starts():
    results = [
        nomamec.solve(nomamec.draw_instance(trial=trial, **CASES[-1][2]), solver="exact")
        for trial in range(20)
    ]
    assert any(result.steps[0].value is None and result.status == "ok" for result in results)
    assert all(r.message.startswith("not proven") for r in results if r.status == "infeasible")


def test_a_move_that_spares_the_bottleneck_costs_no_solve():
    problem = Problem(nomamec.draw_instance(n_helpers=3), SCHEMES["noma_helper"])
    evaluator = Evaluator(problem, Exact())
    matching = (nomamec.Unit(0, 0, 0, 0), nomamec.Unit(1, 1, 1, 1))
    score = evaluator.score(matching)
    slack_ue = min(matching, key=lambda unit: evaluator.group_score((unit,))).ue
    changed = tuple(u._replace(helper=2) if u.ue == slack_ue else u for u in matching)
    assert evaluator.score_below(changed, score) is None
    assert evaluator.n_solves == 2


@pytest.mark.parametrize("limits", [[3, 2, 1], [2, 2, 2], [3, 3, 3]])
def test_two_server_starts_and_moves_are_legal(limits):
    instance = nomamec.draw_instance(n_ues=3, n_servers=3, max_ues=limits)
    problem = Problem(instance, SCHEMES["noma_no_helper"])
    for seed in range(20):
        start = random_matching(problem, np.random.default_rng(seed))
        others = list(neighbours(problem, start))
        assert others and start not in others
        for matching in (start, *others):
            audit_matching(problem, matching)

"""The moves: their order, and their cost at large sizes."""

import tracemalloc
from itertools import combinations, islice

import numpy as np

import nomamec
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.moves import neighbours, random_matching, stages
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES


def problem_of(baseline="noma_helper", **sizes):
    return Problem(nomamec.draw_instance(**sizes), SCHEMES[baseline])


def test_unlisted_swaps_come_pair_by_pair():
    swaps = stages(problem_of(n_ues=120, n_helpers=0, n_rbs=1))[0]
    assert not isinstance(swaps, tuple)
    names = ("swap_ue", "swap_helper", "swap_server", "swap_rb")
    expected = [(name, pair) for pair in combinations(range(120), 2) for name in names]
    assert [(move.name, move.arguments[:2]) for move in swaps] == expected
    assert swaps[-1] == swaps[len(expected) - 1]


def test_eight_million_moves_take_no_memory():
    problem = problem_of(n_ues=2000, n_helpers=0, n_rbs=1)
    start = random_matching(problem, np.random.default_rng(0))
    tracemalloc.start()
    assert len(stages(problem)[0]) == 4 * 2000 * 1999 // 2
    assert len(set(islice(neighbours(problem, start), 10))) > 1
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 5e6


def test_a_time_limit_ends_fs_urhsm_with_its_matching_so_far():
    instance = nomamec.draw_instance(n_ues=4, n_helpers=6)
    result = nomamec.solve(instance, solver="exact", matching=FsUrhsm(stop_after_s=1e-9))
    assert result.status == "ok" and result.hit_time_limit
    assert result.matching == nomamec.solve(instance, solver="exact", matching="random").matching

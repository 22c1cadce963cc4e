"""The ready-made rivals: one contract for all, and then what each one promises."""

import inspect
import runpy
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path

import numpy as np
import pytest

import nomamec
from nomamec.matching.annealing import Annealing
from nomamec.matching.gale_shapley import GaleShapley, quotas, stable
from nomamec.matching.genetic import Genetic
from nomamec.matching.greedy import Greedy
from nomamec.matching.strongest import Strongest
from nomamec.model.instance import Server
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES

QUICK = [Strongest(), Greedy(2), GaleShapley(), Annealing(8), Genetic(3, 2)]
SHAPES = [
    {"n_ues": 1, "n_helpers": 1, "n_rbs": 1},
    {"n_ues": 3, "n_helpers": 4, "n_servers": 3, "n_rbs": 4, "max_ues": [3, 2, 1]},
    {"n_ues": 3, "n_helpers": 1, "n_servers": 3, "n_rbs": 2, "max_ues": 2},
    {"n_ues": 3, "n_helpers": 2, "n_rbs": 1},
    {"n_ues": 2, "n_helpers": 0, "n_rbs": 0},
]


def solve(instance, search, **settings):
    return nomamec.solve(instance, solver="exact", matching=search, **settings)


@pytest.mark.parametrize("objective", ["max", "sum"])
@pytest.mark.parametrize("baseline", SCHEMES)
def test_every_rival_passes_the_audit_with_every_shortage(baseline, objective):
    has_kernels = SCHEMES[baseline].servers_per_ue == 1
    for shape, search in product(SHAPES if has_kernels else SHAPES[::2], QUICK):
        instance = nomamec.draw_instance(**shape)
        solver = "exact" if has_kernels or objective == "max" else "ipca"
        result = nomamec.solve(instance, solver, search, baseline, objective)
        hopeless = baseline == "full_offload" and shape["n_rbs"] < shape["n_ues"]
        assert result.status == ("infeasible" if hopeless else "ok"), (
            shape,
            search,
            result.message,
        )
        assert sum(unit.rb is not None for unit in result.matching) == min(
            shape["n_ues"], shape["n_rbs"]
        )


@pytest.mark.parametrize("search", QUICK, ids=str)
def test_a_copy_needs_only_public_names_and_gives_the_same_matching(search):
    file = inspect.getfile(type(search))
    assert "from nomamec." not in Path(file).read_text(encoding="utf-8")
    copy = runpy.run_path(file)[type(search).__name__](**asdict(search))
    instance = nomamec.draw_instance(4, 6, 2, 5)
    assert solve(instance, copy).matching == solve(instance, search).matching


def test_strongest_serves_the_slowest_ue_first():
    instance = nomamec.draw_instance(n_ues=2, data_bits=[1e4, 1e6])
    to_servers, to_helpers = np.full((2, 2, 2), 1e-9), np.full((2, 2, 2), 1e-9)
    to_servers[:, 1, 0], to_servers[0, 0, 1] = 5e-9, 2e-9
    to_helpers[:, 1, 0], to_helpers[:, 0, 1] = 2e-9, 9e-9
    instance = replace(instance, gain_server=to_servers, gain_helper=to_helpers)
    assert solve(instance, "strongest").matching == (Unit(0, 0, 0, 1), Unit(1, 1, 1, 0))


@pytest.mark.parametrize("trial", range(3))
def test_greedy_is_optimal_for_one_ue(trial):
    instance = nomamec.draw_instance(1, 4, 3, 4, trial=trial)
    assert solve(instance, "greedy").medt == pytest.approx(solve(instance, "exhaustive").medt)


@pytest.mark.parametrize("seed", range(20))
def test_deferred_acceptance_leaves_no_blocking_pair(seed):
    rng = np.random.default_rng(seed)
    (liking, appeal), places = rng.random((2, 7, 4)), rng.integers(0, 4, 4).tolist()
    n_wanted = 1 + seed % 2
    partners = stable(liking, appeal, places, n_wanted)
    for ue, other in product(range(7), range(4)):
        holders = [holder for holder in range(7) if other in partners[holder]]
        assert len(holders) <= places[other] and len(set(partners[ue])) <= n_wanted
        wants = sum(liking[ue, partners[ue]] > liking[ue, other]) < n_wanted
        is_wanted = sum(appeal[holders, other] > appeal[ue, other]) < places[other]
        assert (wants and is_wanted) == (ue in holders)


def test_quotas_follow_the_cpus_within_max_ues():
    servers = Server(10e9, 9), Server(20e9, 9), Server(90e9, 3)
    instance = replace(nomamec.draw_instance(9, 0, 3, 1), servers=servers)
    assert quotas(Problem(instance, SCHEMES["noma_helper"])) == [2, 4, 3]


@pytest.mark.parametrize("search", ["annealing", "genetic"])
def test_they_climb_out_of_infeasible_starts(search):
    draws = (nomamec.draw_instance(3, 5, 3, deadline_s=0.034, trial=t) for t in range(20))
    instance = next(
        instance
        for instance in draws
        if solve(instance, "random").status == "infeasible"
        and solve(instance, "fs_urhsm").status == "ok"
    )
    assert solve(instance, search).status == "ok"


@pytest.mark.parametrize("n_trials", [5, pytest.param(40, marks=pytest.mark.slow)])
def test_annealing_and_genetic_beat_fs_urhsm_by_default(n_trials):
    instances = [nomamec.draw_instance(6, 9, 3, 8, trial=trial) for trial in range(n_trials)]
    annealing, genetic, fs_urhsm = (
        np.mean([solve(instance, search).medt for instance in instances])
        for search in ("annealing", "genetic", "fs_urhsm")
    )
    assert max(annealing, genetic) < fs_urhsm


@pytest.mark.parametrize(
    ("name", "key", "value"),
    [
        ("greedy", "width", 0),
        ("annealing", "n_steps", -1),
        ("annealing", "temperature", float("nan")),
        ("annealing", "cooling", 0),
        ("genetic", "population", 1),
        ("genetic", "population", 10**9),
        ("genetic", "n_generations", -1),
        ("genetic", "mutation", 1),
    ],
)
def test_a_bad_setting_is_refused_by_name(name, key, value):
    with pytest.raises(nomamec.InputError, match=f"matching.{key}"):
        solve(nomamec.draw_instance(), {"name": name, key: value})

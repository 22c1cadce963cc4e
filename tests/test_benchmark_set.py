"""`sweep=benchmark` is cited by its name, so its instances must never change."""

import numpy as np
import pytest

from nomamec.config import make_plan
from nomamec.config.components import built_in_targets

# (UEs, helpers, servers, RBs, trials): the digest of those trials.
PINNED = {
    (4, 6, 2, 5, 20): -13.276829283184014,
    (6, 9, 3, 8, 10): -15.058845241035582,
    (10, 15, 3, 12, 5): -16.851747099574563,
    (20, 30, 4, 25, 3): -17.7194917103618,
    (40, 48, 8, 40, 2): -17.908326733542808,
    (100, 120, 20, 100, 2): -17.875168644643253,
}


def digest(instances):
    """The mean logarithm of all the numbers, weighted by their place.

    Unlike a hash, it does not mind the last bits, in which mathematical libraries differ.
    """
    parts = []
    for one in instances:
        constants = one.bandwidth_hz, one.noise_w, one.capacitance
        parts += constants, one.ues, one.helpers, one.servers, one.gain_helper, one.gain_server
    logs = np.log(np.concatenate([np.ravel(part) for part in parts]))
    return float(np.average(logs, weights=1 + np.arange(len(logs)) % 1009))


def sizes_of(point):
    request = point.request
    return request.n_ues, request.n_helpers, request.n_servers, request.n_rbs, point.n_trials


@pytest.fixture(scope="module")
def points():
    return make_plan(["sweep=benchmark"]).points


def test_every_search_meets_every_size_under_both_objectives(points):
    found = [(sizes_of(p), p.objective, p.config["matching"]["name"]) for p in points]
    searches = built_in_targets("matching").keys() - {"exhaustive"}
    assert sorted(found) == sorted(
        (sizes, objective, search)
        for sizes in PINNED
        for objective in ("max", "sum")
        for search in searches
    )
    assert {(p.scheme.name, p.config["solver"]["name"]) for p in points} == {
        ("noma_helper", "exact")
    }


@pytest.mark.parametrize("sizes", PINNED, ids=str)
def test_the_instances_are_the_published_ones(points, sizes):
    point = next(point for point in points if sizes_of(point) == sizes)
    trials = range(point.n_trials)
    instances = [point.scenario.draw(point.request, point.seed, trial) for trial in trials]
    assert digest(instances) == pytest.approx(PINNED[sizes], rel=1e-12, abs=0)


def test_a_users_search_can_stand_in_for_the_built_in_ones(points):
    plan = make_plan(["sweep=benchmark", "matching=tests.released.annealing.Annealing"])
    assert {(sizes_of(p), p.seed) for p in plan.points} == {(sizes_of(p), p.seed) for p in points}

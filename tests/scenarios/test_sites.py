import hashlib
import pickle
import re
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.sites import SitesScenario
from tests.scenarios.support import assert_contains, assert_same, fading, refusal, request


@pytest.fixture
def scenario_of(tmp_path):
    def build(servers, users, headers=("x,y", "x,y"), **keys):
        paths = tmp_path / "servers.csv", tmp_path / "users.csv"
        for path, rows, header in zip(paths, (servers, users), headers, strict=True):
            path.write_text("\n".join([header, *(f"{a},{b}" for a, b in rows)]))
        return SitesScenario(*paths, **keys)

    return build


def scatter(count, seed, side=1000):
    return np.random.default_rng(seed).uniform(0, side, (count, 2))


DEGREES = ("lat,lon", "lat,lon")


@pytest.mark.parametrize(
    ("server", "user", "expected_m"),
    [
        # The published lengths of a degree on WGS 84: at the equator, and at 60°.
        ((0, 10), (0.01, 10), (0, 1105.74)),
        ((60, 10), (60.01, 10), (0, 1114.12)),
        ((-60, -10), (-60, -10.01), (-558.00, -0.04)),
        ((0, 179.995), (0, -179.995), (1113.19, 0)),
    ],
)
def test_degrees_become_metres_east_and_north(scenario_of, server, user, expected_m):
    scenario = scenario_of([server], [user], DEGREES, radius_m=2000)
    positions = scenario.draw(request(1, 0, 1, 1), 0, 0).positions
    assert positions.ues_m[0] - positions.servers_m[0] == pytest.approx(expected_m, abs=0.02)


def test_nodes_stand_at_distinct_rows_of_one_neighbourhood(scenario_of):
    servers, users = scatter(30, 1), scatter(80, 2)
    scenario = scenario_of(servers, users, radius_m=200)
    centres = set()
    for trial in range(60):
        ues_m, helpers_m, servers_m = scenario.draw(request(4, 6, 3), 0, trial).positions
        assert np.linalg.norm(np.vstack([ues_m, helpers_m, servers_m]), axis=1).max() <= 200
        (centre,) = [
            row
            for row, site in enumerate(servers)
            if n_rows_taken(servers_m + site, servers) == 3
            and n_rows_taken(np.vstack([ues_m, helpers_m]) + site, users) == 10
        ]
        centres.add(centre)
    assert len(centres) > 5


def n_rows_taken(points, rows):
    return (np.linalg.norm(points[:, None] - rows, axis=-1) < 1e-6).any(axis=0).sum()


def test_all_choices_of_rows_are_equally_likely(scenario_of):
    scenario = scenario_of([(0, 0)], [(10, 0), (20, 0), (30, 0), (40, 0), (900, 0)])
    draws = (scenario.draw(request(1, 1, 1), 0, trial).positions for trial in range(600))
    counts = Counter((at.ues_m[0, 0], at.helpers_m[0, 0]) for at in draws)
    assert len(counts) == 4 * 3
    assert stats.chisquare(list(counts.values())).pvalue > 1e-3


def test_everything_but_the_places_is_the_papers(scenario_of):
    keys = {"path_loss_exponent": 3, "helper_cpu_hz": [1e9, 2e9]}
    at_sites = scenario_of(scatter(9, 1), scatter(40, 2), **keys).draw(request(), 3, 8)
    in_disc = PaperScenario(**keys).draw(request(), 3, 8)
    assert (at_sites.ues, at_sites.helpers) == (in_disc.ues, in_disc.helpers)
    for side in ("helper", "server"):
        assert np.allclose(fading(at_sites, side, 3), fading(in_disc, side, 3))


@pytest.mark.parametrize("sizes", [(6, 3, 2, 2), (2, 9, 2, 2), (2, 3, 5, 2), (2, 3, 2, 7)])
def test_sizes_nest_where_every_centre_can_serve_them(scenario_of, sizes):
    town = [scatter(count, count, side=0.002) + np.array([48.1, 11.5]) for count in (6, 12)]
    scenario = scenario_of(*town, DEGREES)
    for trial in range(0, 100, 19):
        large = scenario.draw(request(*sizes), 0, trial)
        assert_contains(large, scenario.draw(request(), 0, trial))


def test_nodes_may_share_a_spot(scenario_of):
    instance = scenario_of([(48.1, 11.5)] * 2, [(48.1, 11.5)] * 5, DEGREES).draw(request(), 0, 0)
    in_disc = PaperScenario().draw(request(), 0, 0)
    assert np.allclose(instance.gain_helper, fading(in_disc, "helper"))


def test_the_radius_that_a_refusal_suggests_is_the_least_that_works(scenario_of):
    scenario = scenario_of(scatter(5, 1), scatter(12, 2), radius_m=100)
    message = refusal(scenario.check, request(4, 6))
    assert "users.csv: too few sites in reach" in message
    radius_m = int(re.search(r"raise it to (\d+)", message)[1])
    refusal(replace(scenario, radius_m=radius_m - 1).check, request(4, 6))
    wider = replace(scenario, radius_m=radius_m)
    assert all(wider.draw(request(4, 6), 0, trial).n_helpers == 6 for trial in range(50))


def test_a_site_on_the_rim_is_in_reach(scenario_of):
    instance = scenario_of([(0, 0)], [(300, 400)]).draw(request(1, 0, 1), 0, 0)
    assert instance.positions.ues_m.tolist() == [[300, 400]]


def test_mistakes_across_the_two_files_are_named(scenario_of):
    town = scatter(6, 1, side=0.002) + np.array([48.1, 11.5])
    few = scenario_of(town[:1], town, DEGREES)
    assert "servers.csv: too few sites: it has 1 but n_servers" in refusal(few.check, request())
    assert "look swapped" in refusal(scenario_of(town, town[:, ::-1], DEGREES).check, request())
    assert "same kind" in refusal(scenario_of, town, town, ("lat,lon", "x,y"))
    assert "look like degrees" in refusal(scenario_of, town, town)
    assert refusal(SitesScenario, None, "users.csv").startswith("scenario.servers")


def test_the_data_travels_with_the_scenario(scenario_of, tmp_path):
    first = scenario_of(scatter(9, 1), scatter(40, 2))
    digest = hashlib.sha256((tmp_path / "users.csv").read_bytes()).hexdigest()
    assert first.input_hashes["scenario.users"] == digest
    instance = first.draw(request(), 0, 1)

    edited = scenario_of(scatter(9, 1), scatter(40, 3))
    assert edited.input_hashes["scenario.users"] != digest
    assert not np.array_equal(edited.draw(request(), 0, 1).gain_server, instance.gain_server)

    (tmp_path / "users.csv").unlink()
    assert_same(pickle.loads(pickle.dumps(first)).draw(request(), 0, 1), instance)

import math
import pickle

import numpy as np
import pytest
from scipy import stats

from nomamec.scenarios.channels import path_loss_db
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.sites import SitesScenario
from tests.scenarios.support import assert_contains, assert_same, fading, refusal, request

# Many tests here leave a law's range on purpose.
pytestmark = pytest.mark.filterwarnings("ignore:channel=.* holds for")

# At 5 GHz, from the test suite of ns-3's ThreeGppPropagationLossModel: {metres: (LOS, NLOS)}.
PUBLISHED = {
    "uma": {10: (72.9380, 82.5131), 100: (86.2362, 106.1356), 1000: (109.7252, 144.7641)},
    "umi": {
        10: (69.8591, 76.7563),
        100: (88.4122, 107.9432),
        1000: (119.3114, 143.1886),
        5000: (147.2696, 167.8617),
    },
    "inh": {
        1: (50.8072, 50.8072),
        10: (63.7630, 73.1894),
        50: (75.7750, 99.7824),
        100: (80.9802, 111.3062),
    },
    "macro": {100: (90.5, 90.5), 1000: (128.1, 128.1)},
    "pico": {100: (104.0, 104.0), 1000: (140.7, 140.7)},
}
MANY = request(60, 60, 60, 2)


@pytest.mark.parametrize("channel", PUBLISHED)
def test_the_published_values(channel):
    distances_m, expected = map(list, zip(*PUBLISHED[channel].items(), strict=True))
    found = path_loss_db(channel, np.array(distances_m)[:, None], 5e9, [True, False])
    assert found == pytest.approx(np.array(expected), abs=1e-4)
    one = path_loss_db(channel, distance_m=distances_m[0], carrier_hz=5e9, los=False)
    assert (type(one), one) == (float, pytest.approx(expected[0][1], abs=1e-4))


@pytest.mark.parametrize(("channel", "db_per_metre"), [("uma", 0.6), ("umi", 0.3)])
def test_heights_move_the_breakpoint_and_the_loss(channel, db_per_metre):
    level = {"ue_height_m": 3, "server_height_m": 3}
    breakpoint_m = 4 * 2 * 2 * 3e9 / 3e8
    at, beyond = path_loss_db(channel, [breakpoint_m, 10 * breakpoint_m], 3e9, **level)
    assert beyond - at == pytest.approx(40)
    assert at - path_loss_db(channel, breakpoint_m / 10, 3e9, **level) < 23
    low, high = path_loss_db(channel, 900, los=False, ue_height_m=[2, 4], server_height_m=[22, 24])
    assert low - high == pytest.approx(2 * db_per_metre)


def test_nearer_than_a_formula_holds_the_loss_stays_level():
    for channel in ("uma", "umi", "macro", "pico"):
        assert len(set(path_loss_db(channel, [0, 5, 10]))) == 1
    assert path_loss_db("inh", 0, 1e9, server_height_m=1.5) == pytest.approx(32.4)


def distances(instance, side):
    receivers_m = getattr(instance.positions, f"{side}s_m")
    return np.linalg.norm(instance.positions.ues_m[:, None] - receivers_m, axis=-1)


def losses(instance, side):
    return -10 * np.log10(getattr(instance, f"gain_{side}"))


def sight_probability(channel, d):
    if channel == "inh":
        return (
            1
            if d <= 1.2
            else math.exp(-(d - 1.2) / 4.7)
            if d < 6.5
            else 0.32 * math.exp(-(d - 6.5) / 32.6)
        )
    return 1 if d <= 18 else 18 / d + math.exp(-d / {"uma": 63, "umi": 36}[channel]) * (1 - 18 / d)


@pytest.mark.parametrize(
    ("channel", "side", "law", "height_m", "deviations_db", "radius_m"),
    [
        ("uma", "server", "uma", 25, (4, 6), 80),
        ("uma", "helper", "umi", 1.5, (4, 7.82), 80),
        ("umi", "server", "umi", 10, (4, 7.82), 80),
        ("inh", "server", "inh", 3, (3, 8.03), 8),
        ("inh", "helper", "inh", 1.5, (3, 8.03), 30),
    ],
)
def test_sight_and_shadowing_have_their_distributions(
    channel, side, law, height_m, deviations_db, radius_m
):
    def drawn(**keys):
        return PaperScenario(channel=channel, fading="none", radius_m=radius_m, **keys).draw(
            MANY, 0, 0
        )

    distance_m, plain = distances(drawn(), side), losses(drawn(shadowing_db=0), side)[..., 0]
    in_sight, hidden = (
        path_loss_db(law, distance_m, los=los, server_height_m=height_m) for los in (1, 0)
    )
    assert losses(drawn(shadowing_db=0, los="never"), side)[..., 0] == pytest.approx(hidden)
    los, tells = np.isclose(plain, in_sight, rtol=1e-12), hidden > in_sight + 1e-6
    assert plain == pytest.approx(np.where(los, in_sight, hidden))
    chance = np.vectorize(sight_probability, otypes=[float])(law, distance_m)
    for part in (distance_m < radius_m * 0.7, distance_m >= radius_m * 0.7):
        p = chance[part & tells]
        assert abs(los[part & tells].sum() - p.sum()) < 3.5 * math.sqrt((p * (1 - p)).sum())

    shadow_db = losses(drawn(), side) - plain[..., None]
    assert np.array_equal(shadow_db[..., 0], shadow_db[..., 1])
    for state, deviation_db in zip((los, ~los), deviations_db, strict=True):
        assert stats.kstest(shadow_db[state & tells, 0] / deviation_db, "norm").pvalue > 1e-3
    always_db = losses(drawn(los="always"), side)[..., 0] - in_sight
    expected_db = np.where(los, *deviations_db) * always_db / deviations_db[0]
    assert shadow_db[tells, 0] == pytest.approx(expected_db[tells], abs=1e-9)


@pytest.mark.parametrize("k_db", [-20, 3, 15])
def test_rician_fading_has_its_distribution(k_db):
    k = 10 ** (k_db / 10)
    power = fading(PaperScenario(fading="rician", rician_k_db=k_db).draw(MANY, 0, 0), "server")
    assert stats.kstest(2 * (k + 1) * power.ravel(), stats.ncx2(2, 2 * k).cdf).pvalue > 1e-3


def test_a_link_has_the_same_fading_under_every_law():
    paper = PaperScenario().draw(request(), 1, 2)
    faded, level = (
        PaperScenario(channel="umi", fading=f).draw(request(), 1, 2) for f in ("rayleigh", "none")
    )
    assert (faded.ues, faded.helpers, faded.servers) == (paper.ues, paper.helpers, paper.servers)
    assert np.allclose(faded.gain_helper / level.gain_helper, fading(paper, "helper"))
    assert np.allclose(fading(PaperScenario(fading="none").draw(request(), 1, 2), "server"), 1)


@pytest.mark.parametrize("channel", ["uma", "inh", "pico"])
def test_a_larger_instance_contains_a_smaller_one(channel):
    scenario = PaperScenario(channel=channel, fading="rician", radius_m=60, shadowing_db=5)
    for trial in (0, 70):
        large = scenario.draw(request(9, 11, 5, 13), 0, trial)
        assert_contains(large, scenario.draw(request(), 0, trial))
        assert_contains(large, scenario.draw(request(1, 0, 1, 0), 0, trial))


@pytest.mark.parametrize("channel", ["paper", "macro"])
def test_the_link_budget(channel):
    plain = PaperScenario(channel=channel).draw(request(), 0, 0)
    antennas = {"ue_antenna_gain_db": -2, "helper_antenna_gain_db": 3, "server_antenna_gain_db": 15}
    other = PaperScenario(channel=channel, noise_figure_db=10, **antennas).draw(request(), 0, 0)
    assert other.noise_w / plain.noise_w == pytest.approx(10)
    assert losses(plain, "helper") - losses(other, "helper") == pytest.approx(1)
    assert losses(plain, "server") - losses(other, "server") == pytest.approx(13)


def test_sites_take_the_same_channels(tmp_path):
    (path := tmp_path / "a.csv").write_text("x,y\n0,0\n0,0\n100,0\n30,40\n0,20\n")
    scenario = SitesScenario(
        path, path, channel="inh", los="never", fading="none", shadowing_db=0, carrier_hz=28e9
    )
    instance = scenario.draw(request(), 0, 0)
    expected = path_loss_db("inh", distances(instance, "server"), 28e9, False)
    assert losses(instance, "server")[..., 1] == pytest.approx(expected)
    assert scenario.warnings == ()  # no link is longer than the room, whatever the radius


class Street:
    server_height_m = 6

    def path_loss_db(self, distance_3d_m, carrier_hz, los, receiver):
        wall_db = 10 if receiver == "helper" else 0
        return np.where(los, 20, 35) * np.log10(distance_3d_m) + carrier_hz / 1e8 + wall_db

    def los_probability(self, distance_m):
        return distance_m < 400

    def shadowing_db(self, los):
        return np.where(los, 0, 7)


@pytest.mark.parametrize("channel", [Street(), Street, f"{__name__}.Street"])
def test_a_users_law_keeps_the_other_keys(channel):
    scenario = PaperScenario(channel=channel, fading="none", carrier_hz=2e9, ue_antenna_gain_db=1)
    instance = scenario.draw(MANY, 0, 0)
    assert_same(pickle.loads(pickle.dumps(scenario)).draw(MANY, 0, 0), instance)
    for side, rise_m, offset_db in (("server", 4.5, 19), ("helper", 0, 29)):
        ground_m, loss_db = distances(instance, side), losses(instance, side)[..., 0] - offset_db
        decades, near = np.log10(np.hypot(np.maximum(ground_m, 1), rise_m)), ground_m < 400
        assert loss_db[near] == pytest.approx(20 * decades[near])
        assert np.std((loss_db - 35 * decades)[~near]) == pytest.approx(7, rel=0.06)
    assert scenario.notes == ()


def law(path_loss_db=lambda self, distance_m: 90, **members):
    return type("Mine", (), {"path_loss_db": path_loss_db, **members})()


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"channel": "urban"}, "give one of paper, uma, umi, inh, macro, pico"),
        ({"channel": "no_such.Law"}, "No module named 'no_such'"),
        ({"channel": object()}, "has no method `path_loss_db`"),
        ({"channel": law(lambda self, d: d)}, "asks for `d`; name its parameters from distance_m"),
        ({"channel": law(lambda self, distance_m: math.log10(distance_m))}, "use np.log10"),
        ({"channel": law(lambda self, distance_m: None)}, "path_loss_db gives None"),
        ({"channel": law(lambda self, distance_m: distance_m.ravel())}, "for each link"),
        ({"channel": law(lambda self, distance_m: -distance_m)}, "looks like a gain"),
        ({"channel": law(lambda self, distance_m: np.sqrt(300 - distance_m))}, "gives nan"),
        ({"channel": law(lambda self: np.random.default_rng().normal(90))}, "at each call"),
        ({"channel": law(los_probability=50)}, "a probability from 0 to 1"),
        ({"channel": law(shadowing_db="8")}, "shadowing_db gives '8'"),
        ({"channel": "umi", "helper_height_m": 1}, "scenario.helper_height_m is 1"),
        ({"fading": "rice"}, "give one of rayleigh, rician, none"),
        ({"carrier_hz": 0}, "scenario.carrier_hz is 0"),
    ],
)
def test_a_bad_channel_is_refused_with_the_fix(keys, cause):
    assert cause in refusal(lambda: PaperScenario(**keys).draw(request(), 0, 0))


def test_bad_arguments_of_path_loss_db():
    assert "distance_m is -1.0" in refusal(path_loss_db, "uma", [5, -1])
    assert "los is 'nlos'" in refusal(path_loss_db, "uma", 50, los="nlos")
    assert "ue_height_m is 1.0" in refusal(path_loss_db, "uma", 50, ue_height_m=1)
    assert "shape" in refusal(path_loss_db, "uma", [1, 2, 3], los=[True, False])
    with pytest.warns(UserWarning, match="GHz"):
        path_loss_db("uma", 50, carrier_hz=3.5)


def test_idle_keys_and_passed_ranges_are_named():
    idle = PaperScenario(channel="macro", carrier_hz=28e9, path_loss_exponent=3, rician_k_db=1)
    named = {note.split()[0].removeprefix("scenario.") for note in idle.notes}
    assert named == {"carrier_hz", "path_loss_exponent", "rician_k_db"}
    assert "up to 150 m" in PaperScenario(channel="inh").warnings[0]
    assert "scenario.carrier_hz" in PaperScenario(channel="umi", carrier_hz=140e9).warnings[0]
    assert "scenario.ue_height_m" in PaperScenario(channel="uma", ue_height_m=20).warnings[0]
    assert PaperScenario(channel="inh", radius_m=75, carrier_hz=60e9).warnings == ()


@pytest.mark.parametrize(
    ("channel", "keys", "words"),
    [
        ("umi", {"ue_height_m": 1.2}, "ue_height_m from 1.5 to 22.5"),
        ("uma", {"ue_height_m": 15}, "ue_height_m from 1.5 to 13"),
        ("uma", {"server_height_m": 60}, "server_height_m of 25"),
        ("umi", {"carrier_hz": 4e8}, "carrier_hz from 0.5e9 to 100e9"),
    ],
)
def test_a_scenario_and_path_loss_db_warn_of_the_same_range(channel, keys, words):
    (warning,) = PaperScenario(channel=channel, **keys).warnings
    assert f"scenario.{words}" in warning
    with pytest.warns(UserWarning, match=words):
        path_loss_db(channel, 100, **keys)


@pytest.mark.parametrize(
    ("channel", "distance_m", "words"),
    [("uma", 5001, "up to 5000 m"), ("umi", 9, "from 10 m"), ("inh", 151, "up to 150 m")],
)
def test_distances_outside_the_range(channel, distance_m, words):
    with pytest.warns(UserWarning, match=words):
        path_loss_db(channel, [50, distance_m])
    assert words in PaperScenario(channel=channel, radius_m=distance_m).warnings[0]


@pytest.mark.filterwarnings("error")
def test_the_edges_of_the_range_raise_no_alarm():
    path_loss_db("umi", [10, 5000], ue_height_m=[1.5, 22.5], server_height_m=10)
    path_loss_db("inh", 0, ue_height_m=1)
    path_loss_db("paper", [0, 1e5], ue_height_m=0)
    assert PaperScenario(channel="uma", helper_height_m=20, server_height_m=25).warnings == ()
    assert "helper_height_m" in PaperScenario(channel="uma", helper_height_m=1.2).warnings[0]

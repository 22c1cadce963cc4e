import math
import pickle

import numpy as np
import pytest
from scipy import stats

from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.streams import Kind, trial_keys, uniforms
from tests.scenarios.support import assert_contains, assert_same, fading, refusal, request

N_TRIALS = 4000


def as_uniforms(instance):
    """Every random quantity of a draw, through its own distribution function."""
    places = np.concatenate(instance.positions)
    return np.concatenate(
        [
            (places**2).sum(axis=1) / 500**2,
            np.arctan2(*places.T) / (2 * np.pi) + 0.5,
            [(ue.cpu_hz - 2e9) / 6e9 for ue in instance.ues],
            [(helper.cpu_hz - 15e9) / 5e9 for helper in instance.helpers],
            [(helper.energy_budget_j - 0.8) / 0.2 for helper in instance.helpers],
            [(server.cpu_hz - 20e9) / 5e9 for server in instance.servers],
            1 - np.exp(-fading(instance, "helper").ravel()),
            1 - np.exp(-fading(instance, "server").ravel()),
        ]
    )


@pytest.fixture(scope="module")
def sample():
    scenario = PaperScenario()
    return np.array([as_uniforms(scenario.draw(request(), 0, trial)) for trial in range(N_TRIALS)])


def test_every_quantity_has_its_distribution(sample):
    assert stats.kstest(sample, "uniform", axis=0).pvalue.min() > 1e-3 / sample.shape[1]
    assert stats.kstest(sample.ravel(), "uniform").pvalue > 1e-3


@pytest.mark.parametrize("power", [1, 2])
def test_quantities_are_independent_within_and_between_trials(sample, power):
    both = np.hstack([sample[:-1], sample[1:]])
    correlations = np.corrcoef(((both - 0.5) ** power).T)[np.triu_indices(both.shape[1], 1)]
    assert np.abs(correlations).max() < 5 / math.sqrt(N_TRIALS)


def test_no_number_repeats_over_seeds_trials_kinds_and_indices():
    keys = np.concatenate([trial_keys(seed, range(12)) for seed in (*range(12), 2**70)])
    numbers = np.array([uniforms(keys, kind, 5, 5, 5) for kind in Kind])
    assert np.unique(numbers).size == numbers.size


def test_neighbouring_streams_fill_the_square_evenly():
    numbers = uniforms(trial_keys(1, range(20)), Kind.HELPER_FADING, 20, 20, 20)
    for axis in range(4):
        pairs = [np.take(numbers, range(start, 20, 2), axis).ravel() for start in (0, 1)]
        counts = np.histogram2d(*pairs, bins=30, range=[[0, 1], [0, 1]])[0]
        assert stats.chisquare(counts.ravel()).pvalue > 1e-4


def test_draws_never_change():
    """Stored results name their instance by seed and trial alone."""
    assert PaperScenario().draw(request(), 0, 0).ues[0].cpu_hz == pytest.approx(
        4346095396.66451, rel=1e-14
    )


def test_defaults_are_the_papers():
    instance = PaperScenario().draw(request(n_ues=3), 0, 0)
    assert (instance.bandwidth_hz, instance.capacitance) == (1e6, 1e-29)
    assert instance.noise_w == pytest.approx(3.98107e-15, rel=1e-5, abs=0)
    assert instance.ues[2][:5] == pytest.approx((5e5, 1000, 0.9, 0.5, 0.630957))
    assert [server.max_ues for server in instance.servers] == [3, 3]


@pytest.mark.parametrize(
    "sizes", [(7, 3, 2, 2), (2, 10, 2, 2), (2, 3, 5, 2), (2, 3, 2, 9), (30, 40, 6, 30)]
)
@pytest.mark.parametrize("small", [(2, 3, 2, 2), (1, 0, 1, 0)])
def test_a_larger_instance_contains_a_smaller_one(sizes, small):
    scenario = PaperScenario()
    for trial in (0, 63, 64, 10**9):
        large = scenario.draw(request(*sizes), 5, trial)
        assert_contains(large, scenario.draw(request(*small), 5, trial))


def test_a_draw_does_not_depend_on_those_before_it():
    scenario = PaperScenario()
    in_order = [scenario.draw(request(), 1, trial) for trial in range(70)]
    for trial in (69, 3, 64, 63):
        for other, seed in ((scenario, 2), (PaperScenario(ue_cpu_hz=1e9), 1)):
            assert other.draw(request(), seed, trial).ues != in_order[trial].ues
            assert_same(scenario.draw(request(), 1, trial), in_order[trial])
    assert_same(pickle.loads(pickle.dumps(scenario)).draw(request(), 1, 7), in_order[7])


def test_constants_change_only_what_they_name():
    before = PaperScenario().draw(request(), 0, 4)
    after = PaperScenario(
        radius_m=50,
        path_loss_exponent=3,
        reference_distance_m=1,
        bandwidth_hz=1e7,
        noise_dbm_per_hz=-170,
        helper_cpu_hz=7e9,
        server_cpu_hz=[40e9, 50e9],
        deadline_s=[1, 2],
        max_power_dbm=np.array([30, 20]),
        max_ues=[1, 2.0],
    ).draw(request(), 0, 4)
    assert np.allclose(after.positions.ues_m * 10, before.positions.ues_m)
    assert np.allclose(fading(after, "server", 3, 1), fading(before, "server"))
    assert after.noise_w == pytest.approx(1e-13, rel=1e-12, abs=0)
    assert after.helpers == tuple(helper._replace(cpu_hz=7e9) for helper in before.helpers)
    assert [(ue.deadline_s, ue.max_power_w) for ue in after.ues] == [(1, 1), (2, 0.1)]
    assert [ue.cpu_hz for ue in after.ues] == [ue.cpu_hz for ue in before.ues]
    assert after.servers == tuple(
        (2 * server.cpu_hz, places) for server, places in zip(before.servers, (1, 2), strict=True)
    )


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("radius_m", -1),
        ("radius_m", [1, 2]),
        ("radius_m", "wide"),
        ("radius_m", None),
        ("bandwidth_hz", math.nan),
        ("capacitance", True),
        ("noise_dbm_per_hz", 174),
        ("deadline_s", [1, 0]),
        ("helper_cpu_hz", [2e9, 1e9]),
        ("ue_cpu_hz", [1e9, 2e9, 3e9]),
        ("server_cpu_hz", math.inf),
        ("max_ues", 0),
        ("max_ues", 1.5),
    ],
)
def test_a_bad_constant_is_refused_by_key(key, value):
    assert refusal(PaperScenario, **{key: value}).startswith(f"scenario.{key}")


def test_requests_that_do_not_fit_are_refused():
    scenario = PaperScenario(cycles_per_bit=[500, 1000, 1500])
    assert "cycles_per_bit has 3 values but n_ues is 2" in refusal(scenario.check, request())
    assert "gains" in refusal(PaperScenario().draw, request(9000, 9000, 9000, 9000), 0, 0)

"""The Gymnasium environment, used as an agent would."""

import copy
import pickle
import subprocess
import sys

import gymnasium
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env

import nomamec
from nomamec.gym import MatchingEnv, PolicySearch
from nomamec.matching.exhaustive import all_matchings
from nomamec.model.schemes import SCHEMES


def make(**settings):
    return gymnasium.make("nomamec.gym:Matching-v0", **settings)


def play(env, policy, **reset):
    """The sum of the rewards, and the last info."""
    observation, info = env.reset(**reset)
    total, is_over = 0.0, False
    while not is_over:
        mask = env.unwrapped.action_masks()
        assert (mask == info["action_mask"]).all() and mask.any()
        observation, reward, is_over, is_cut, info = env.step(policy(observation, mask))
        assert observation in env.observation_space and not is_cut
        total += reward
    return total, info


def at_random(seed):
    rng = np.random.default_rng(seed)
    return lambda observation, mask: rng.choice(np.flatnonzero(mask))


def strongest_link(observation, mask):
    return np.argmax(np.where(mask, observation[7:].reshape(5, -1)[1], -2))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "settings",
    [
        {"n_ues": 4, "n_helpers": 6},
        {"n_ues": 1, "n_helpers": 0, "n_rbs": 0},
        {"baseline": "noma_no_helper", "n_servers": 3},
        {"deadline_s": 1e-4},
    ],
    ids=str,
)
def test_it_passes_check_env(settings):
    check_env(make(**settings).unwrapped)


@pytest.mark.parametrize(
    ("baseline", "objective"), [*((name, "max") for name in SCHEMES), ("noma_helper", "sum")]
)
def test_the_rewards_add_up_to_the_scaled_objective(baseline, objective):
    env = make(n_ues=3, n_helpers=2, max_ues=3, baseline=baseline, objective=objective)
    total, info = play(env, at_random(0), seed=1)
    assert info["matching"] in set(
        all_matchings(nomamec.Problem(env.unwrapped.instance, SCHEMES[baseline]))
    )
    figure = info["medt" if objective == "max" else "sum_edt"]
    assert total == pytest.approx(-figure / env.unwrapped.scale, rel=1e-12)
    assert -5 < total < -0.2


@pytest.mark.parametrize("baseline", ["fdma_helper", "fdma_no_helper"])
def test_every_matching_can_be_reached(baseline):
    env, policy = make(n_helpers=1, n_rbs=1, max_ues=1, baseline=baseline), at_random(0)
    reached = {play(env, policy, options={"trial": 0})[1]["matching"] for _ in range(60)}
    assert reached == set(all_matchings(nomamec.Problem(env.unwrapped.instance, SCHEMES[baseline])))


def test_a_policy_is_the_same_search_in_the_environment_and_out():
    env = make(n_ues=4, n_helpers=6, radius_m=200)
    _, info = play(env, strongest_link, options={"seed": 5, "trial": 3})
    instance = nomamec.draw_instance(4, 6, radius_m=200, seed=5, trial=3)
    result = nomamec.solve(instance, solver="exact", matching=PolicySearch(strongest_link))
    assert (result.matching, result.medt) == (info["matching"], info["medt"])
    assert result.matching == nomamec.solve(instance, solver="exact", matching="strongest").matching
    assert play(env, strongest_link, options={"instance": instance})[1]["medt"] == result.medt


def test_each_episode_has_a_fresh_instance_that_its_seed_repeats():
    env = make()
    gains = [(env.reset(seed=s), env.unwrapped.instance.gain_server)[1] for s in (1, None, 1)]
    assert (gains[0] == gains[2]).all() and (gains[0] != gains[1]).all()


def test_an_illegal_action_becomes_a_legal_one():
    env = make(n_ues=3)
    _, info = play(env, lambda observation, mask: np.argmin(mask), seed=0)
    assert info["status"] == "ok" and not info["was_legal"]
    with pytest.raises(gymnasium.error.ResetNeeded):
        env.step(0)
    env.reset()
    with pytest.raises(nomamec.InputError, match="give 0 to 9"):
        env.step(10)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_made_within_an_episode_goes_on_as_the_original(clone):
    env = make(n_ues=3)
    env.reset(seed=0)
    for _ in range(4):
        env.step(0)
    both = env, clone(env)
    rewards = [[one.step(1)[1] for _ in range(5)] for one in both]
    assert rewards[0] == rewards[1] and sum(rewards[0]) < 0
    assert play(both[0], at_random(0))[0] == play(both[1], at_random(0))[0]


@pytest.mark.parametrize("wrap", [np.array, np.atleast_1d, np.atleast_2d, lambda action: [action]])
def test_an_action_may_be_an_array_of_one_entry(wrap):
    env = make()
    total, _ = play(env, lambda *seen: wrap(strongest_link(*seen)), seed=0)
    assert total == play(env, strongest_link, seed=0)[0]
    with pytest.raises(nomamec.InputError, match="has 2 entries"):
        play(env, lambda *seen: np.array([0, 1]))


def test_the_settings_may_come_as_one_dict():
    config = {"n_ues": 3, "scale": 2.0, "radius_m": 100}
    env = MatchingEnv(config)
    assert (env.instance.n_ues, env.scale, len(config)) == (3, 2.0, 3)


@pytest.mark.filterwarnings("error")
def test_the_render_mode_of_stable_baselines_draws_the_matching():
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    play(env, strongest_link, seed=0)
    after = env.render()
    assert (after.shape, after.dtype) == ((320, 480, 3), np.uint8)
    assert (
        not np.ptp(before, axis=2).any() and np.ptp(after, axis=2).any()
    )  # only links have colour


def test_an_infeasible_matching_is_worse_than_any_feasible_one_but_finite():
    env, policy = make(n_ues=3, n_helpers=5, n_servers=3, deadline_s=0.034), at_random(0)
    totals = {"ok": [], "infeasible": []}
    for _ in range(30):
        total, info = play(env, policy, options={"trial": 1})
        assert (info["medt"] == np.inf) == (info["status"] == "infeasible")
        totals[info["status"]].append(total)
    assert -np.inf < min(totals["infeasible"]) < max(totals["infeasible"]) < min(totals["ok"])


@pytest.mark.parametrize(
    ("settings", "options", "reason"),
    [
        ({"n_ue": 3}, None, "has no key n_ue"),
        ({"seed": 3}, None, "belong to reset"),
        ({"config": 3}, None, "give a dict or keywords"),
        ({"scale": 0}, None, "scale is 0"),
        ({"baseline": "noma"}, None, "baseline=noma is unknown"),
        ({}, {"trail": 1}, "options has 'trail'"),
        ({}, {"instance": nomamec.draw_instance(3)}, r"\(2, 2, 2, 2\)"),
    ],
)
def test_bad_settings_are_refused_by_name(settings, options, reason):
    with pytest.raises(nomamec.InputError, match=reason):
        make(**settings).reset(options=options)


def test_without_the_extra_the_message_names_it():
    code = "import sys; sys.modules['gymnasium'] = None; import nomamec.gym"
    ended = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "pip install 'nomamec[gym]'" in ended.stderr.splitlines()[-1]


class Urgent:
    """Local work alone, which counts a thousand times. A server takes one UE."""

    uses_helpers = False

    def formulate(self, group):
        for ue in group.ues:
            cycles, cpu_hz = ue.data_bits * ue.cycles_per_bit, ue.variable("cpu_hz", 1e6, ue.cpu_hz)
            ue.finishes(cycles / cpu_hz)
            ue.spends(group.capacitance * cycles * cpu_hz**2)
            ue.priority = 1000
        group.require("its places", len(group.ues), at_most=1)


def test_under_an_own_scheme_an_infeasible_matching_is_still_the_worst():
    env, totals = make(baseline=Urgent(), max_ues=2, scale=1.0), {}
    for second_server in (0, 1):
        actions = iter([0, 2, second_server, 3])
        total, info = play(env, lambda *_, actions=actions: next(actions), options={"trial": 0})
        totals[info["status"]] = total, info["medt"]
    assert totals["ok"][0] == pytest.approx(-totals["ok"][1])
    assert -np.inf < totals["infeasible"][0] < totals["ok"][0] < -10


def test_a_scheme_without_rbs_shows_the_links_of_rb_0():
    scheme = "nomamec.schemes.SharedBand"
    env = make(baseline=scheme, n_servers=3)
    observation, _ = env.reset(options={"trial": 1})
    instance = env.unwrapped.instance
    ue = nomamec.Draft(nomamec.Problem(instance, SCHEMES["noma_helper"])).waiting[0]
    shown = observation[7:].reshape(5, -1)[1, :3]
    assert list(np.argsort(shown)) == list(np.argsort(instance.gain_server[ue, :, 0]))
    total, info = play(env, strongest_link, options={"trial": 1})
    result = nomamec.solve(instance, matching=info["matching"], baseline=scheme)
    assert total == pytest.approx(-result.medt / env.unwrapped.scale)
    with pytest.raises(nomamec.InputError, match="nlp"):
        make(baseline=scheme, solver="exact")

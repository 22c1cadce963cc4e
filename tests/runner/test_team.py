"""A team on a simulated clock, where messages can cost anything and take any time."""

import math
import pickle
from concurrent.futures import Future

import numpy as np
import pytest

import nomamec
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.moves import random_matching
from nomamec.model.problem import Problem, Score
from nomamec.model.schemes import SCHEMES
from nomamec.runner.cluster import team as team_module
from nomamec.runner.cluster.calls import ActorLost, request
from nomamec.runner.cluster.team import Team
from nomamec.runner.cluster.work import Work

SOLVE_S = 0.01


class Clock:
    now = 0.0


class Toy:
    """A group is the worse for weak links and for crowding. Each solve takes `SOLVE_S`."""

    def score(self, problem, group):
        Clock.now += SOLVE_S
        values = [(1 + 0.05 * len(group)) / math.log(2 + sum(problem.snr_per_w(u))) for u in group]
        return problem.combine(Score(0.0, value) for value in values), 0


class Population:
    def search(self, evaluator, rng):
        matchings = [random_matching(evaluator.problem, rng) for _ in range(30)]
        return min(zip(evaluator.scores(matchings), matchings, strict=True))[1]


class Answer(Future):
    def done(self):
        return Clock.now >= self.arrives_at


class Mate:
    """Real `Work`, whose time passes beside the leader's. It dies after `n_lives` calls."""

    def __init__(self, message_s=0.0, delay_s=0.0, n_lives=math.inf):
        self.message_s, self.delay_s, self.n_lives = message_s, delay_s, n_lives
        self.work, self.free_at = Work(), 0.0

    def __call__(self, pickled):
        sent_at = Clock.now = Clock.now + self.message_s
        Clock.now = max(self.free_at, sent_at + self.delay_s)
        answer, self.n_lives = Answer(), self.n_lives - 1
        if self.n_lives < 0:
            answer.set_exception(ActorLost())
        else:
            answer.set_result(pickle.dumps(self.work.score(*pickle.loads(pickled)[1])))
        self.free_at, answer.arrives_at, Clock.now = Clock.now, Clock.now + self.delay_s, sent_at
        return answer


@pytest.fixture(autouse=True)
def simulated_clock(monkeypatch):
    monkeypatch.setattr(team_module, "perf_counter", lambda: Clock.now)


def problem_of(sizes, trial=0):
    return Problem(nomamec.draw_instance(*sizes, trial=trial), SCHEMES["noma_helper"])


def speed_up(mates, search=None, sizes=(8, 12, 3, 10), n_trials=4):
    """Over a search alone, whose matchings, steps and counters the team's must equal."""
    team, found, seconds = Team(), [], []
    team.mates = mates
    for is_shared in (False, True):
        began = Clock.now
        found.append([])
        for trial in range(n_trials):
            problem = problem_of(sizes, trial)
            evaluator = Evaluator(problem, Toy(), team.begin(Toy(), problem) if is_shared else None)
            matching = (search or FsUrhsm()).search(evaluator, np.random.default_rng(trial))
            found[-1].append(
                (matching, evaluator.steps, evaluator.n_candidates, evaluator.n_solves)
            )
        seconds.append(Clock.now - began)
    assert found[0] == found[1]
    return seconds[0] / seconds[1]


@pytest.mark.parametrize("delay_s", [0.0, 0.002, 0.004])
def test_the_gain_does_not_depend_on_how_soon_a_message_arrives(delay_s):
    assert speed_up([Mate(delay_s=delay_s)]) > 1.6


@pytest.mark.parametrize(
    ("search", "sizes"), [(Population(), (8, 12, 3, 10)), (Exhaustive(), (2, 6, 2, 3))]
)
def test_other_searches_gain_too(search, sizes):
    assert speed_up([Mate(), Mate(), Mate()], search, sizes, n_trials=2) > 2.5


@pytest.mark.parametrize(
    "mate", [{"message_s": 5 * SOLVE_S}, {"delay_s": math.inf}, {"delay_s": 1.0}, {"n_lives": 5}]
)
def test_a_mate_that_does_not_pay_costs_little(mate):
    assert speed_up([Mate(**mate)], n_trials=8) > 0.93


def test_a_mate_never_scores_a_group_for_the_wrong_problem():
    mate, group = Mate(), random_matching(problem_of((1, 2, 2, 2)), np.random.default_rng(0))
    for job_id, trial in (("new", 0), ("late", 1)):
        mate(
            request("score", job_id, pickle.dumps((Toy(), problem_of((1, 2, 2, 2), trial))), group)
        )
    with pytest.raises(KeyError):
        mate(request("score", "new", None, group))


def test_a_full_cache_changes_no_matching_and_workers_still_change_no_counter(monkeypatch):
    def search():
        evaluator = Evaluator(problem_of((8, 12, 3, 10)), Toy())
        return FsUrhsm().search(evaluator, np.random.default_rng(0)), evaluator

    expected, roomy = search()
    monkeypatch.setattr("nomamec.matching.evaluator._MAX_UNITS_HELD", 1000)
    found, cramped = search()
    assert (found, cramped.steps) == (expected, roomy.steps)
    assert len(cramped._scores) <= 1000 / 31 < roomy.n_solves < cramped.n_solves
    assert speed_up([Mate()]) > 1

"""A shared search on a simulated clock, where messages can cost anything and take any time."""

import math
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

import nomamec
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.exhaustive import Exhaustive
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.moves import random_matching
from nomamec.model.problem import Problem, Score
from nomamec.model.schemes import SCHEMES
from nomamec.runner.pool.work import Work
from nomamec.runner.sharing import leader, payoff
from nomamec.runner.sharing.leader import SharedSearch, timed_score
from nomamec.runner.sharing.messages import JoinSearch, ScoreGroup
from tests.runner.processes import wait_until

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


class SimulatedConnection:
    """A worker whose time passes beside the leader's. costs: of sending a list, and of waking."""

    is_open, is_lost = True, False

    def __init__(self, costs, job):
        self.send_s, self.wake_s = costs
        self.job, self.groups, self.running = pickle.loads(job), [], None

    @property
    def begun(self):
        return self.groups[:1]

    def assign(self, groups):
        if groups not in ([], self.groups):
            Clock.now += self.send_s
            self.groups = groups
            self.running = self.running or self.start(Clock.now + self.wake_s)

    def start(self, at):
        now, Clock.now = Clock.now, at
        running = self.groups[0], timed_score(*self.job, self.groups[0]), Clock.now
        Clock.now = now
        return running

    def answers(self):
        found = {}
        while self.running and self.running[2] <= Clock.now:
            group, found[group], at = self.running
            self.groups = [other for other in self.groups if other != group]
            self.running = self.groups and self.start(at)
        return found

    def close(self):
        pass


@pytest.fixture
def simulated(monkeypatch):
    for clock in ("perf_counter", "thread_time"):
        monkeypatch.setattr(leader, clock, lambda: Clock.now)
    monkeypatch.setattr(leader, "WorkerConnection", SimulatedConnection)
    monkeypatch.setattr(payoff, "perf_counter", lambda: Clock.now)


def problem_of(sizes, trial=0):
    return Problem(nomamec.draw_instance(*sizes, trial=trial), SCHEMES["noma_helper"])


def speed_up(workers, search=None, sizes=(8, 12, 3, 10), n_trials=2):
    """Over a search alone, whose matchings, steps and counters the shared one's must equal."""
    sharing, found, seconds = SharedSearch(), [], []
    sharing.workers = workers
    for is_shared in (False, True):
        began = Clock.now
        found.append([])
        for trial in range(n_trials):
            problem = problem_of(sizes, trial)
            shared = sharing.begin(Toy(), problem) if is_shared else None
            evaluator = Evaluator(problem, Toy(), shared)
            matching = (search or FsUrhsm()).search(evaluator, np.random.default_rng(trial))
            found[-1].append(
                (matching, evaluator.steps, evaluator.n_candidates, evaluator.n_solves)
            )
        seconds.append(Clock.now - began)
    assert found[0] == found[1]
    return seconds[0] / seconds[1]


@pytest.mark.parametrize("wake_s", [0.0, 2 * SOLVE_S])
def test_the_gain_does_not_depend_on_how_fast_a_worker_wakes(simulated, wake_s):
    assert speed_up([(0.0, wake_s)]) > 1.6


@pytest.mark.parametrize(
    ("search", "sizes"), [(Population(), (8, 12, 3, 10)), (Exhaustive(), (2, 6, 2, 3))]
)
def test_other_searches_gain_too(simulated, search, sizes):
    assert speed_up([(0.0, 0.0)] * 3, search, sizes) > 2.5


@pytest.mark.parametrize("costs", [(5 * SOLVE_S, 0.0), (0.0, math.inf)])
def test_a_worker_that_does_not_pay_costs_little(simulated, costs):
    assert speed_up([costs], n_trials=4) > 0.93


def test_sharing_stops_when_the_worker_takes_half_of_the_leaders_core(simulated, monkeypatch):
    for module in (leader, payoff):
        monkeypatch.setattr(module, "perf_counter", lambda: 2 * Clock.now)
    assert speed_up([(0.0, 0.0)]) < 1.25  # In CPU time, so the worker has done little.


@pytest.mark.parametrize("is_near", [True, False])
def test_a_connection_brings_the_scores_of_its_own_problem(is_near):
    def worker(pickled):
        request = pickle.loads(pickled)
        if isinstance(request, JoinSearch) and not is_near:
            request = replace(request, address=request.address + "-elsewhere")
        requests.append(type(request))
        return actor.submit(lambda: pickle.dumps(work.answer(request)))

    def connect(problem):
        connection = leader.WorkerConnection(worker, pickle.dumps((Toy(), problem)))
        wait_until(lambda: connection.is_open)
        return connection

    work, requests, found, problem = Work(), [], {}, problem_of((2, 2, 2, 2))
    groups = [(unit,) for unit in random_matching(problem, np.random.default_rng(0))]
    threads = set(threading.enumerate())
    with ThreadPoolExecutor(1) as actor:
        with closing(connect(problem)) as connection:
            connection.assign(groups)
            wait_until(lambda: found.update(connection.answers()) or not connection.groups)
            assert requests == [JoinSearch] + [ScoreGroup] * (0 if is_near else 2)
            if not is_near:  # Another leader's call may come between two of ours.
                connect(problem_of((2, 2, 2, 2), trial=1)).close()
                connection.assign(groups)
                assert wait_until(lambda: connection.answers() or connection.is_lost) is True
        connect(problem).close()  # The actor is free again.
    assert [found[group][0] for group in groups] == [Toy().score(problem, g) for g in groups]
    wait_until(lambda: set(threading.enumerate()) <= threads, 20)


def test_a_full_cache_changes_no_matching_and_workers_still_change_no_counter(
    simulated, monkeypatch
):
    def search():
        evaluator = Evaluator(problem_of((8, 12, 3, 10)), Toy())
        return FsUrhsm().search(evaluator, np.random.default_rng(0)), evaluator

    expected, roomy = search()
    monkeypatch.setattr("nomamec.matching.evaluator._MAX_UNITS_HELD", 1000)
    found, cramped = search()
    assert (found, cramped.steps) == (expected, roomy.steps)
    assert len(cramped._scores) <= 1000 / 31 < roomy.n_solves < cramped.n_solves
    assert speed_up([(0.0, 0.0)]) > 1


class EarlyToy(Toy):
    def score_under(self, problem, group, cutoff):
        scored = self.score(problem, group)
        return scored if scored[0].value < cutoff else None


@pytest.mark.parametrize("objective", ["max", "sum"])
def test_cutoffs_change_no_answer_and_workers_no_counter_under_any_targets(simulated, objective):
    problem = Problem(problem_of((3, 3, 3, 3)).instance, SCHEMES["noma_helper"], objective)
    rng, sharing = np.random.default_rng(0), SharedSearch()
    sharing.workers = [(0.0, 0.0)]
    matchings = [random_matching(problem, rng) for _ in range(150)]
    scores = Evaluator(problem, Toy()).scores(matchings)
    alone = Evaluator(problem, EarlyToy())
    shared = Evaluator(problem, EarlyToy(), sharing.begin(EarlyToy(), problem))
    for matching, score, other in zip(matchings, scores, rng.permutation(150), strict=True):
        target = scores[other]
        shared.solve_ahead([matching], target)
        for evaluator in (alone, shared):
            assert evaluator.score_below(matching, target) == (score if score < target else None)
        assert alone.n_solves == shared.n_solves

"""The order of a sweep's trials, and the forecast of its end."""

import pytest

from nomamec.results.store import Store
from nomamec.runner.driver import run_plan
from nomamec.runner.ledger import Ledger
from nomamec.runner.schedule import Schedule
from nomamec.runner.trials import run_trials
from tests.runner.plans import plan, point, read
from tests.runner.plugins import Faulty


def test_an_early_stop_leaves_trials_for_every_point_and_laggards_catch_up(tmp_path):
    def points(stop_at):
        search = Faulty({stop_at: "swallow Ctrl-C"})
        return [point(n_helpers, search=search, n_trials=10**6) for n_helpers in (2, 3, 4)]

    assert run_plan(plan(tmp_path, *points(1)[:1])).n_computed == 1
    assert run_plan(plan(tmp_path, *points(1))).n_computed == 2
    summary = run_plan(plan(tmp_path, *points(200)))
    counts = read(tmp_path)["trials"].groupby("n_helpers").size()
    assert list(counts) == [point.n_ok for point in summary.points]
    assert 1 < counts.min() <= counts.max() == 200


@pytest.mark.parametrize("n_actors", [1, 4])
def test_the_time_left_comes_from_each_points_own_cost(tmp_path, n_actors):
    costs_s = {2: 0.05, 3: 2.0, 4: 30.0}
    points = [point(n_helpers, n_trials=40) for n_helpers in costs_s]
    n_left, settings = dict.fromkeys(costs_s, 40), plan(tmp_path).settings
    schedule = Schedule([Ledger(p) for p in points], Store(tmp_path), fail_fast=False)
    for n_batches in range(1, 16):
        batch = schedule.take(n_actors)
        n_helpers, n_trials = batch.ledger.point.request.n_helpers, len(batch.trials)
        compiling_s = 5.0 if n_batches == 1 else 0.0
        finished = run_trials(batch.ledger.point, batch.trials, settings)
        schedule.finish(
            batch, finished._replace(seconds=n_trials * costs_s[n_helpers] + compiling_s)
        )
        n_left[n_helpers] -= n_trials
        if n_batches < 3:
            assert schedule.time_left_s() is None
        elif n_batches > 3:
            work_s = sum(costs_s[key] * n_left[key] for key in costs_s)
            assert schedule.time_left_s() == pytest.approx(work_s / n_actors)

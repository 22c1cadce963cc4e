"""Raising the time limit of `optimal`, with searches that the tests cut short at will."""

import json
from dataclasses import replace

import pandas as pd
import pytest

import nomamec
from nomamec.config import make_plan
from nomamec.proofs.optimal import Optimal
from nomamec.runner import reuse
from nomamec.runner.driver import run_plan
from nomamec.runner.dry_run import dry_run_text
from tests.runner.plans import read

N_TRIALS = 8


def plan_of(folder, limit_s, *keys):
    fixed = {"matching": "optimal", "solver": "exact", "parallel": "none", "n_trials": N_TRIALS}
    fixed |= {"matching.time_limit_s": limit_s, "output_dir": folder}
    fixed |= dict(key.split("=") for key in keys)
    return make_plan(["-m", *(f"{key}={value}" for key, value in fixed.items())])


class Searches:
    """`Optimal.search`, counted. For a trial in `endings` it changes those fields of the result."""

    def __init__(self, monkeypatch):
        self.trials, self.endings, search = [], {}, Optimal.search

        def counted(optimal, evaluator, rng):
            found = search(optimal, evaluator, rng)
            if optimal.time_limit_s == Optimal.time_limit_s:  # No sweep here, but the warm-up.
                return found
            self.trials.append(trial := rng.bit_generator.seed_seq.entropy[1])
            return replace(found, **self.endings.get(trial, {}))

        monkeypatch.setattr(Optimal, "search", counted)

    def of_sweep(self, folder, limit_s, *keys):
        """The trials that the sweep searched."""
        self.trials = []
        plan = plan_of(folder, limit_s, *keys)
        assert run_plan(plan).exit_code == 0
        self.config_ids = [point.config_id for point in plan.points]
        return sorted(self.trials)

    def assert_same_rows(self, folder, expected_folder):
        for name, expected in read(expected_folder).items():
            found = read(folder)[name]
            found = found[found.config_id.isin(self.config_ids)].reset_index(drop=True)
            assert len(found) or name != "trials"
            pd.testing.assert_frame_equal(found.astype(object), expected.astype(object))


@pytest.fixture
def searches(monkeypatch):
    return Searches(monkeypatch)


def test_only_the_trials_that_were_not_proven_are_searched_again(tmp_path, searches, monkeypatch):
    monkeypatch.setattr(reuse, "_TRIALS_PER_PASS", 3)
    run, keys = tmp_path / "run", ["n_helpers=2,3"]
    searches.endings = {1: {"hit_time_limit": True}, 4: {"lower_bound": 1e-9}}
    searches.of_sweep(run, 100, *keys)
    before, old_ids = read(run), searches.config_ids
    searches.endings = {}
    text = dry_run_text(plan_of(run, 200, *keys))
    assert "12 trials stored, 4 left" in text and "time_limit_s proved them: 12" in text
    assert searches.of_sweep(run, 200, *keys) == [1, 1, 4, 4]
    assert searches.of_sweep(run, 200, *keys) == []
    searches.of_sweep(tmp_path / "fresh", 200, *keys)
    searches.assert_same_rows(run, tmp_path / "fresh")
    trials = read(run)["trials"]
    is_old = trials.config_id.isin(old_ids)
    assert list(trials.lower_bound[is_old]) == list(before["trials"].lower_bound)
    limits = {json.loads(text)["matching"]["time_limit_s"] for text in trials.config[~is_old]}
    assert limits == {200}
    assert searches.of_sweep(run, 300, *keys) == []  # From two lower limits, each trial once.
    assert len(read(run)["trials"]) == 6 * N_TRIALS


@pytest.mark.parametrize(
    ("limit_s", "key"),
    [(50, "seed=0"), (200, "seed=1"), (200, "matching.gap=1e-3"), (200, "scenario.radius_m=400")],
)
def test_a_lower_limit_or_any_other_change_takes_nothing_over(tmp_path, searches, limit_s, key):
    searches.of_sweep(tmp_path, 100, "n_trials=2")
    assert searches.of_sweep(tmp_path, limit_s, "n_trials=2", key) == [0, 1]


def test_a_proof_that_nothing_is_feasible_is_taken_over(tmp_path, searches):
    searches.endings = {2: {"lower_bound": None}}
    searches.of_sweep(tmp_path, 100, "scenario.deadline_s=1e-4", "n_trials=3")
    assert searches.of_sweep(tmp_path, 200, "scenario.deadline_s=1e-4", "n_trials=3") == [2]
    assert list(read(tmp_path)["trials"].status) == ["infeasible"] * 6


def test_target_ci_stops_where_it_would_without(tmp_path, searches):
    keys = "n_trials=30", "target_ci=0.9", "min_trials=5"
    searches.endings = {2: {"hit_time_limit": True}}
    searches.of_sweep(tmp_path / "run", 100)
    searches.endings = {}
    assert searches.of_sweep(tmp_path / "run", 200, *keys) == [2]
    assert searches.of_sweep(tmp_path / "fresh", 200, *keys) == list(range(5))
    searches.assert_same_rows(tmp_path / "run", tmp_path / "fresh")


def test_a_shard_takes_over_its_own_trials_from_any_other(tmp_path, searches):
    searches.endings = {5: {"hit_time_limit": True}}
    for index in range(2):
        searches.of_sweep(tmp_path, 100, f"shard={index}/2")
    searches.endings = {}
    searched = [searches.of_sweep(tmp_path, 200, f"shard={index}/3") for index in range(3)]
    assert sorted(searched) == [[], [], [5]]
    stored = pd.concat(map(pd.read_parquet, tmp_path.glob("shard-*-of-3/trials")))
    assert sorted(stored.trial) == list(range(N_TRIALS))
    assert len(nomamec.load_table(tmp_path, "ues", searches.config_ids)) == 2 * N_TRIALS

"""Sweeps in this process, without Ray."""

import random
import signal
from dataclasses import replace

import numpy as np
import pytest
import scipy.stats

from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.results.store import Store
from nomamec.runner.auto import needs_actors
from nomamec.runner.cluster.session import end_kept_ray, has_kept_ray
from nomamec.runner.driver import run_plan
from nomamec.runner.ledger import Ledger
from nomamec.runner.schedule import Schedule
from nomamec.runner.trials import run_trials
from nomamec.solvers.exact import Exact
from tests.runner.plans import assert_same_rows, plan, point, read
from tests.runner.plugins import AllLocal, Faulty
from tests.runner.processes import wait_until


def test_each_column_holds_the_figure_of_its_name(tmp_path, capsys):
    wanted = point(1, (0.3, 0.6), solver=Exact(), seed=4, n_trials=3)
    summary = run_plan(plan(tmp_path, wanted))
    tables = read(tmp_path)
    instance = wanted.scenario.draw(wanted.request, 4, 2)
    result = solve_problem(Problem(instance, wanted.scheme), wanted.solver, wanted.search, 4, 2)
    row = tables["trials"].iloc[2]
    for name in ("medt", "sum_edt", "max_delay_s", "max_energy_j", "jain_fairness", "n_solves"):
        assert row[name] == getattr(result, name)
    assert (row.n_candidates, row.n_fallbacks) == (result.n_candidates, result.n_fallbacks)
    assert (row.seed, row.n_ues, row.n_helpers, row.data_bits) == (4, 2, 1, 5e5)
    assert row.weight_energy == pytest.approx(0.45)
    ues = tables["ues"].query("trial == 2").drop(columns=["config_id", "trial"])
    parts = zip(result.matching, result.allocation, result.outcomes, strict=True)
    assert tuple(ues.pop("helper_energy_j")) == result.helper_energies_j
    assert row.sum_helper_energy_j == sum(result.helper_energies_j) > 0
    assert ues.pop("variables").isna().all()
    assert ues.to_dict("records") == [a._asdict() | b._asdict() | c._asdict() for a, b, c in parts]
    steps = tables["steps"].query("trial == 2 and stage == 'matching'")
    assert list(steps.value) == [step.value for step in result.steps if step.stage == "matching"]
    assert summary.points[0].mean_medt == pytest.approx(tables["trials"].medt.mean())
    assert f"pandas.read_parquet('{tmp_path}/trials')" in capsys.readouterr().out


def test_a_plug_ins_numbers_may_be_arrays(tmp_path):
    run_plan(plan(tmp_path / "arrays", point(solver=AllLocal(np.array(0.0)))))
    run_plan(plan(tmp_path / "floats", point()))
    assert_same_rows(tmp_path / "arrays", tmp_path / "floats")


def test_a_larger_sweep_computes_only_what_is_missing(tmp_path):
    run_dir, whole = tmp_path / "run", (point(2, n_trials=30), point(3, n_trials=30))
    assert run_plan(plan(run_dir, point(2), point(2))).n_computed == 20
    assert run_plan(plan(run_dir, *whole)).n_computed == 40
    assert run_plan(plan(run_dir, point(2, n_trials=5))).points[0].n_ok == 5
    run_plan(plan(tmp_path / "unbroken", *whole))
    assert_same_rows(run_dir, tmp_path / "unbroken")


def test_failed_trials_are_rows_and_are_tried_again(tmp_path, capsys):
    run_dir = tmp_path / "run"
    faulty = point(search=Faulty({2: "raise", 3: "exit", 5: "sleep", 6: "raise", 8: "noise"}))
    for n_computed in (20, 4):
        summary = run_plan(plan(run_dir, faulty, trial_timeout_s=1.0))
        assert (summary.exit_code, summary.n_computed) == (1, n_computed)
    failed = read(run_dir)["trials"].query("status == 'failed'")
    causes = dict(zip(failed.trial, failed.message.str.split(":").str[0], strict=True))
    assert causes == {2: "ZeroDivisionError", 3: "SystemExit", 5: "timeout", 6: "ZeroDivisionError"}
    assert failed.medt.isna().all()
    assert "2 x ZeroDivisionError: on purpose (first: trial 2" in capsys.readouterr().out
    log = (run_dir / "run.log").read_text()
    assert "raise ZeroDivisionError" in log
    assert "a noisy warning" in log

    assert run_plan(plan(run_dir, point())).exit_code == 0
    run_plan(plan(tmp_path / "unbroken", point()))
    assert_same_rows(run_dir, tmp_path / "unbroken")


def test_fail_fast_stops_at_the_first_failure(tmp_path):
    faulty = point(search=Faulty({4: "raise", 6: "raise"}))
    assert run_plan(plan(tmp_path, faulty, point(3), fail_fast=True)).exit_code == 1
    trials = read(tmp_path)["trials"]
    assert list(trials.query("n_helpers == 2").status) == ["ok"] * 4 + ["failed"]
    assert len(trials.query("n_helpers == 3")) < 20


def test_a_trial_that_swallows_ctrl_c_leaves_no_row(tmp_path, capsys):
    before = signal.getsignal(signal.SIGINT)
    assert run_plan(plan(tmp_path, point(search=Faulty({6: "swallow Ctrl-C"})))).exit_code == 130
    assert list(read(tmp_path)["trials"].trial) == list(range(6))
    assert "To resume:\n  python -m nomamec.sweep -m 'a=[1, 2]'" in capsys.readouterr().out
    assert signal.getsignal(signal.SIGINT) is before


def test_target_ci_stops_at_the_first_trial_that_meets_it(tmp_path, capsys):
    run_plan(plan(tmp_path / "all", point(n_trials=300)))
    medt = read(tmp_path / "all")["trials"].medt

    def meets(n):
        return scipy.stats.t.ppf(0.975, n - 1) * medt[:n].sem() <= 0.03 * medt[:n].mean()

    expected = next(filter(meets, range(10, 300)))
    run_dir, aimed = tmp_path / "run", {"target_ci": 0.03, "min_trials": 10}
    run_plan(plan(run_dir, point(n_trials=40, **aimed)))
    assert "target_ci not met" in capsys.readouterr().out
    for n_computed in (expected - 40, 0):
        summary = run_plan(plan(run_dir, point(n_trials=10**9, **aimed)))
        assert (summary.n_computed, summary.points[0].n_ok) == (n_computed, expected)
    assert list(read(run_dir)["trials"].medt) == list(medt[:expected])
    assert run_plan(plan(tmp_path / "loose", point(target_ci=0.9, min_trials=7))).n_computed == 7


@pytest.mark.parametrize("seed", range(4))
def test_rows_do_not_depend_on_the_order_in_which_batches_return(tmp_path, seed):
    points = [point(2, n_trials=400, target_ci=0.04, min_trials=5), point(3, n_trials=50)]
    expected = plan(tmp_path / "expected", *points)
    run_plan(expected)
    store, rng, out = Store(tmp_path), random.Random(seed), []
    schedule = Schedule([Ledger(p) for p in points], store, fail_fast=False)
    while not schedule.is_over:
        while len(out) < 6 and (batch := schedule.take(rng.choice([1, 40]))):
            out.append(batch)
        batch = out.pop(rng.randrange(len(out)))
        if rng.random() < 0.2:
            schedule.retry_singly(batch)
        else:
            done = batch.trials[: rng.randint(1, 20)]
            schedule.finish(batch, run_trials(batch.ledger.point, done, expected.settings))
    store.close()
    assert_same_rows(tmp_path, tmp_path / "expected")


def test_auto_starts_no_ray_for_a_tiny_sweep(tmp_path):
    end_kept_ray()
    sweep = plan(tmp_path, point(solver=Exact(), n_trials=4), parallel="auto", n_actors=2)
    assert run_plan(sweep, in_host=True).n_computed == 4
    assert not has_kept_ray()


def test_auto_goes_on_alone_if_ray_does_not_start(tmp_path, monkeypatch, capsys):
    def held(*arguments):
        wait_until(lambda: "Going on in this process" in (tmp_path / "run/run.log").read_text())
        return run_trials(*arguments)

    (tmp_path / "ray.py").write_text("raise ImportError('broken')")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr("nomamec.runner.auto.run_trials", held)
    sweep = plan(tmp_path / "run", point(solver=Exact()), parallel="auto", n_actors=2)
    assert run_plan(sweep).n_computed == 20
    assert "broken" in capsys.readouterr().err


def test_auto_keeps_out_of_the_driver_what_could_harm_it(tmp_path, monkeypatch):
    own = point(solver=Exact())
    assert not needs_actors(plan(tmp_path, own))
    assert needs_actors(plan(tmp_path, own, point(solver=AllLocal())))
    assert needs_actors(plan(tmp_path, own, trial_timeout_s=9.0))
    assert needs_actors(plan(tmp_path, own, ray_address="auto"))
    assert needs_actors(replace(plan(tmp_path, own), plugin_paths=(tmp_path,)))
    monkeypatch.setenv("RAY_ADDRESS", "auto")
    assert needs_actors(plan(tmp_path, own))

"""Sweeps on the actors of one embedded Ray, which these tests share."""

import importlib
import os
import threading
from dataclasses import replace

import pytest

from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import embedded_ray
from nomamec.runner.driver import run_plan
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca
from tests.runner.plans import assert_same_rows, plan, point, read
from tests.runner.plugins import Faulty, Watched

pytestmark = pytest.mark.usefixtures("shared_ray")


@pytest.fixture(scope="module")
def shared_ray():
    with embedded_ray(3):
        yield


def mixed_points(trail):
    return (
        point(4, solver=Watched(Ipca(), trail), n_trials=6),
        point(3, solver=Exact(), n_trials=60, target_ci=0.06, min_trials=5),
        point(2, search=Faulty({1: "raise"}), n_trials=3),
    )


@pytest.fixture(scope="module")
def without_ray(tmp_path_factory):
    folder = tmp_path_factory.mktemp("none")
    run_plan(plan(folder / "run", *mixed_points(folder)))
    return folder / "run"


@pytest.mark.parametrize(
    ("parallel", "n_actors"),
    [
        ("trials", 1),
        ("auto", 2),
        ("candidates", 3),
        pytest.param("candidates", 1, marks=pytest.mark.slow),
        pytest.param("trials", 3, marks=pytest.mark.slow),
    ],
)
def test_rows_are_identical_and_an_actor_compiles_once_for_each_size(
    tmp_path, without_ray, parallel, n_actors
):
    run_plan(plan(tmp_path / "run", *mixed_points(tmp_path), parallel=parallel, n_actors=n_actors))
    assert_same_rows(tmp_path / "run", without_ray)
    solves = Watched.solves(tmp_path)
    assert os.getpid() not in solves
    assert len(solves) == n_actors if parallel == "candidates" else len(solves) <= n_actors
    assert max(map(len, solves.values())) > 5
    assert {solve for history in solves.values() for solve in history} == {(1, 1), (2, 1)}


def test_auto_shares_a_lone_trial_and_survives_the_loss_of_a_lent_actor(tmp_path):
    def lone(**options):
        return point(6, solver=Watched(Ipca(), tmp_path, **options), n_trials=1)

    run_plan(plan(tmp_path / "run", lone(kills_lent_actor=True), parallel="auto", n_actors=2))
    assert len(Watched.solves(tmp_path)) == 2
    run_plan(plan(tmp_path / "alone", lone()))
    assert_same_rows(tmp_path / "run", tmp_path / "alone")


@pytest.mark.slow
def test_a_bad_trial_fails_alone(tmp_path, capfd):
    faults = {10: "crash", 20: "sleep", 30: "hang", 40: "exit", 45: "noise"}
    faulty = point(search=Faulty(faults), n_trials=60)
    summary = run_plan(plan(tmp_path, faulty, parallel="trials", trial_timeout_s=2.0))
    trials = read(tmp_path)["trials"]
    failed = trials[trials.status != "ok"]
    causes = dict(zip(failed.trial, failed.message.str.split(":").str[0], strict=True))
    assert causes == {10: "crash", 20: "timeout", 30: "timeout", 40: "SystemExit"}
    assert (len(trials), summary.exit_code) == (60, 1)
    screen, log = "".join(capfd.readouterr()), (tmp_path / "run.log").read_text()
    for noise in ("a noisy line", "a noisy warning", "actor died"):
        assert noise in log
        assert noise not in screen


@pytest.mark.slow
def test_a_plug_in_that_is_edited_during_the_sweep_is_refused(tmp_path, monkeypatch):
    source = tmp_path / "edited.py"
    source.write_text(
        "import os\n"
        "class Search:\n"
        "    def search(self, evaluator, rng):\n"
        "        print('# an edit', file=open(__file__, 'a'), flush=True)\n"
        "        os._exit(1)\n"
    )
    monkeypatch.syspath_prepend(tmp_path)
    edited = point(search=importlib.import_module("edited").Search())
    sweep = plan(tmp_path / "run", edited, parallel="trials", n_actors=1)
    with pytest.raises(InputError, match=r"edited\.py has changed since the sweep began"):
        run_plan(replace(sweep, plugin_paths=(source,)))


def test_a_plug_in_that_cannot_travel_is_refused(tmp_path):
    stuck = point(search=Faulty({99: threading.Lock()}))
    with pytest.raises(InputError, match="cannot be sent to the actors"):
        run_plan(plan(tmp_path, stuck, parallel="trials", n_actors=1))

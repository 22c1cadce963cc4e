"""Sweeps on the actors of one embedded Ray, which these tests share."""

import importlib
import os
import sys
import threading
import time
from dataclasses import replace

import pytest

from nomamec.model.errors import InputError
from nomamec.runner import auto, driver
from nomamec.runner.cluster.session import end_kept_ray
from nomamec.runner.pool.preparation import CLOCK_TICK_NS
from nomamec.runner.sharing import leader
from nomamec.runner.sharing.connection import WorkerConnection
from nomamec.runner.sharing.payoff import Payoff
from nomamec.runner.trials import run_trials
from nomamec.scenarios.protocol import Request
from nomamec.solvers.exact import Exact
from nomamec.solvers.ipca import Ipca
from tests.runner.plans import assert_same_rows, plan, point, read
from tests.runner.plugins import Faulty, Watched
from tests.runner.processes import n_stored, wait_until

FOUR_UES = Request(4, 6, 2, 4, (5e5,) * 4, (0.5,) * 4)


@pytest.fixture(scope="module", autouse=True)
def shared_ray():
    yield
    end_kept_ray()


def run_plan(plan):
    return driver.run_plan(plan, in_host=True)


def mixed_points(trail, n_processes=1):
    return (
        point(4, solver=Watched(Ipca(), trail, n_processes), n_trials=6),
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
    points = mixed_points(tmp_path, n_actors if parallel == "candidates" else 1)
    run_plan(plan(tmp_path / "run", *points, parallel=parallel, n_actors=n_actors))
    assert_same_rows(tmp_path / "run", without_ray)
    solves = Watched.solves(tmp_path)
    assert os.getpid() not in solves
    assert len(solves) == n_actors if parallel == "candidates" else len(solves) <= n_actors
    assert max(map(len, solves.values())) > 5
    assert {solve for history in solves.values() for solve in history} == {(1, 1), (2, 1)}


def test_auto_shares_a_lone_trial_and_survives_the_loss_of_a_worker(tmp_path):
    def lone(**options):
        return point(solver=Watched(Ipca(), tmp_path, **options), request=FOUR_UES, n_trials=1)

    run_plan(
        plan(
            tmp_path / "run",
            lone(n_processes=2, kills_worker=True),
            parallel="auto",
            n_actors=2,
        )
    )
    assert len(Watched.solves(tmp_path)) == 2
    run_plan(plan(tmp_path / "alone", lone()))
    assert_same_rows(tmp_path / "run", tmp_path / "alone")


@pytest.mark.parametrize("is_lone", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_auto_begins_in_the_driver_and_the_actors_join_it(tmp_path, monkeypatch, is_lone):
    """The driver's first trial is held until the actors have stored one, or are its workers."""
    wanted, n_here, answered = point(solver=Ipca(), n_trials=8), [], []
    if is_lone:
        wanted = replace(wanted, request=FOUR_UES, n_trials=1)

    def held(point, trials, settings, workers_for, stop):
        n_here.append(len(trials))
        if is_lone:
            wait_until(lambda: workers_for(None).workers)
        else:
            wait_until(lambda: n_stored(tmp_path / "run"))
        return run_trials(point, trials, settings, workers_for, stop)

    def patient(connection, answers=WorkerConnection.answers):
        is_awaited = is_lone and connection.groups and not answered
        found = wait_until(lambda: answers(connection)) if is_awaited else answers(connection)
        answered.extend(found)
        return found

    def opened(*arguments):
        connection = WorkerConnection(*arguments)
        wait_until(lambda: connection.is_open)
        return connection

    # Whether the worker answers in time, and whether that pays, depend on the machine.
    monkeypatch.setattr(WorkerConnection, "answers", patient)
    monkeypatch.setattr(leader, "WorkerConnection", opened)
    monkeypatch.setattr(Payoff, "pays", lambda payoff: True)
    monkeypatch.setattr(auto, "run_trials", held)
    run_plan(plan(tmp_path / "run", wanted, parallel="auto", n_actors=2))
    assert n_here == [1]
    assert answered or not is_lone
    run_plan(plan(tmp_path / "alone", wanted))
    assert_same_rows(tmp_path / "run", tmp_path / "alone")


def test_an_actor_is_used_again_until_a_file_that_it_imported_changes(tmp_path, monkeypatch):
    source, inner = tmp_path / "outer.py", tmp_path / "inner.py"
    source.write_text(
        "import os\n"
        "class Search:\n"
        "    def search(self, evaluator, rng):\n"
        "        import inner\n"
        "        raise ValueError(f'{inner.WORD} {os.getpid()}')\n"
    )
    inner.write_text("WORD = 'old'")
    # The date of a file as new as a tick of the clock cannot show that it is unchanged.
    wait_until(lambda: time.time_ns() > inner.stat().st_ctime_ns + CLOCK_TICK_NS)
    monkeypatch.syspath_prepend(tmp_path)
    failing = point(search=importlib.import_module("outer").Search(), n_trials=1)
    sweep = plan(tmp_path / "run", failing, parallel="trials", n_actors=1)

    def word_and_process():
        (message,) = run_plan(replace(sweep, plugin_paths=(source,))).failures
        return message.split()[1:]

    first, second = word_and_process(), word_and_process()
    inner.write_text("WORD = 'newer'")
    assert first == second == ["old", first[1]]
    assert word_and_process()[0] == "newer"
    del sys.modules["outer"]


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

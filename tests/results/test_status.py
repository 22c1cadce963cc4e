import json
import math
import os
import shutil
import socket
import subprocess
import sys
import time
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

import nomamec
from nomamec.__main__ import main
from nomamec.results.files import locked
from nomamec.results.load import load
from nomamec.results.merge import merge
from nomamec.runner.driver import announce, run_plan
from tests.results.studies import contents, rewrite, run_shard, small
from tests.runner.plans import plan
from tests.runner.plugins import Faulty

RELEASED = Path(__file__).parents[1] / "released"


@pytest.fixture
def status(capsys):
    def run(*runs, as_text=False):
        capsys.readouterr()
        assert main(["status", *map(str, runs), *["--json"] * (not as_text)]) == 0
        printed = capsys.readouterr().out
        return printed if as_text else json.loads(printed, parse_constant=pytest.fail)

    return run


def counts(found):
    return [(point["done"], point["wanted"], point["failed"]) for point in found["points"]]


def test_a_study_with_missing_shards_and_a_failure(tmp_path, status):
    points = small(2, 10, search=Faulty({5: "raise"})), small(3, 3)
    for number in (0, 3):
        run_shard(tmp_path, f"{number}/5", *points)
        rewrite(tmp_path / f"shard-{number}-of-5", "trials", "wall_s", lambda s: 0 * s + 100)
    for _ in ("before a merge", "after it"):
        before, found = contents(tmp_path), status(tmp_path)
        assert [point["config_id"] for point in found["points"]] == [p.config_id for p in points]
        assert counts(found) == [(3, 10, 1), (1, 3, 0)]
        assert found["missing_shards"] == ["0/5", "1/5", "2/5", "4/5"]
        assert (found["running"], found["seconds_left"]) == (False, 900)
        text = status(tmp_path, as_text=True)
        for part in ("4 of 13 trials", "1 x ZeroDivisionError", "0-2,4 of 5", "15.0 min"):
            assert part in text
        assert contents(tmp_path) == before
        merge(tmp_path)
    run_plan(plan(tmp_path, small(2, 10), small(3, 3)))
    found = status(tmp_path)
    assert counts(found) == [(10, 10, 0), (3, 3, 0)]
    assert (found["missing_shards"], found["seconds_left"], found["failures"]) == ([], 0, {})


def test_a_writer_is_seen_by_its_lock_or_from_another_machine_by_its_heartbeat(tmp_path, status):
    run_shard(tmp_path, "0/3", small(search=Faulty({3: "raise"})))
    shard = tmp_path / "shard-0-of-3"
    with locked(shard):
        assert status(tmp_path)["running"]
        assert status(tmp_path)["missing_shards"] == ["1/3", "2/3"]
    for host, age_s, is_alive in (
        ("far", 0, True),
        ("far", 99, False),
        (socket.gethostname(), 0, False),
    ):
        writer = {"host": host, "pid": 1, "n_actors": 1, "ends_at": time.time() + 500}
        beat = {"at": time.time() - age_s, "writer": writer}
        (shard / ".heartbeat.json").write_text(json.dumps(beat))
        found = status(tmp_path)
        assert found["running"] == is_alive == (400 < found["seconds_left"] <= 500)


def test_wanted_follows_the_latest_command_and_the_largest_of_several_runs(tmp_path, status):
    a, b = tmp_path / "a", tmp_path / "b"
    announce(plan(a, small(n_trials=1000)))
    assert (counts(status(a)), status(a)["seconds_left"]) == ([(0, 1000, 0)], None)
    run_plan(plan(b, small(n_trials=5)))
    run_plan(plan(b, small(n_trials=2)))
    assert counts(status(b)) == [(5, 5, 0)]
    assert counts(status(a, b)) == [(5, 1000, 0)]
    run_plan(plan(a, small(n_trials=3)))
    assert counts(status(a)) == [(3, 3, 0)]


def test_a_point_that_met_its_target_wants_no_more(tmp_path, status):
    run_plan(plan(tmp_path, small(n_trials=1000, target_ci=0.5, min_trials=4)))
    n_stored = len(load(tmp_path))
    assert n_stored < 1000
    assert counts(status(tmp_path)) == [(n_stored, n_stored, 0)]


@pytest.mark.parametrize("name", ["run", "run2/run"])
def test_a_released_run(tmp_path, status, name):
    run_dir = shutil.copytree(RELEASED / name, tmp_path / "run")
    assert set(counts(status(run_dir))) == {(2, 2, 0)}
    for file in run_dir.glob("*/part-000000.parquet"):
        file.unlink()
    assert set(counts(status(run_dir))) == {(2, 2, 0), (0, 2, 0)}


def test_an_infinite_setting_is_valid_json(tmp_path, status):
    endless = small(n_trials=1, radius_m=1.0)
    endless = replace(endless, config=endless.config | {"n_helpers": math.inf})
    announce(plan(tmp_path, small(), endless))
    assert status(tmp_path)["points"][1]["settings"]["n_helpers"] == "Infinity"


def test_scored_answers_leave_nothing_to_do_and_need_one_run(tmp_path, status):
    run_dir = shutil.copytree(RELEASED / "run2/run", tmp_path / "run")
    answers = pd.read_csv(RELEASED / "run2/answers.csv").query("trial == 1")
    with pytest.raises(nomamec.InputError, match="is a folder of runs"):
        nomamec.score_answers(tmp_path, answers, "last")
    with pytest.warns(UserWarning):
        nomamec.score_answers(run_dir, answers, "last", baseline="binary", objective="max")
    found = status(tmp_path)
    assert (counts(found)[-1], found["seconds_left"]) == ((1, 1, 0), 0)


def test_the_command_needs_no_pandas_and_ends_quietly_on_a_closed_pipe():
    reader, writer = os.pipe()
    os.close(reader)
    runs = [RELEASED / "run", RELEASED / "run2/run"]
    command = [sys.executable, "-X", "importtime", "-m", "nomamec", "status", *runs]
    ended = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE, text=True, check=False)
    os.close(writer)
    assert ended.returncode == 1 and "pandas.core" not in ended.stderr
    assert all(line.startswith("import time:") for line in ended.stderr.splitlines())

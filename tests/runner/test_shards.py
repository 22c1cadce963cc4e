"""Sweeps in shards, dry runs, and what a resumed sweep knows at once."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from collections import Counter
from pathlib import Path

import pandas as pd
import pytest

import nomamec
from nomamec.__main__ import main
from nomamec.config import make_plan
from nomamec.results.files import locked
from nomamec.results.status import study_status
from nomamec.runner.driver import run_plan
from nomamec.runner.ledger import Ledger
from tests.config.fixtures import empty_folder, write  # noqa: F401
from tests.results.studies import assert_loads_as, contents, rewrite, run_shard, small
from tests.runner.plans import assert_same_rows, plan

PLUGIN = """
    import os, time
    from nomamec import GroupSolution, UeAllocation

    class Local:
        nomamec_identity = "the same at any delay"

        def allocate(self, problem, group):
            time.sleep(float(os.environ.get("DELAY_S", 0)))
            return GroupSolution((UeAllocation(),) * len(group), trace=(2.0, 1.0))
"""
SWEEP = ["sweep", "-m", "n_helpers=2,3", "solver=local.Local"]


def test_later_commands_compute_only_what_is_missing(tmp_path):
    study = tmp_path / "study"

    def computed(shard, n_trials):
        points = small(2, n_trials), small(3, n_trials)
        return (
            run_shard(study, shard, *points) if shard else run_plan(plan(study, *points))
        ).n_computed

    assert [computed("0/4", 8), computed("1/4", 8), computed("1/4", 8)] == [4, 4, 0]
    assert sum(computed(f"{number}/3", 8) for number in range(3)) == 8
    assert computed("0/2", 10) == 2
    assert computed(None, 11) == 4
    assert computed("1/2", 11) == 0
    run_plan(plan(tmp_path / "plain", small(2, 11), small(3, 11)))
    assert_same_rows(study, tmp_path / "plain")
    assert_loads_as(study, tmp_path / "plain")


def test_a_shard_waits_for_no_other_and_is_not_stopped_by_a_damaged_one(tmp_path, capsys):
    run_shard(tmp_path, "0/2", small())
    os.truncate(tmp_path / "shard-0-of-2/trials/part-000000.parquet", 900)
    with locked(tmp_path), locked(tmp_path / "shard-0-of-2"):
        assert run_shard(tmp_path, "1/2", small()).n_computed == 3
    assert "shard-0-of-2 count as not yet run" in capsys.readouterr().err


@pytest.mark.parametrize("n_trials", [1, 7])
def test_every_trial_has_one_shard_and_each_shard_its_share_of_each_method(n_trials):
    words = [
        "-m",
        "seed=range(8)",
        "matching=greedy,random",
        "solver=exact",
        f"n_trials={n_trials}",
    ]
    whole, dealt = make_plan([*words, "shard=0/4"]), Counter()
    assert whole.settings.output_dir == make_plan(words).settings.output_dir
    assert whole.settings.parallel == "none"
    for point in whole.points:
        shards = [whole.settings.shard._replace(number=number) for number in range(4)]
        shares = [Ledger(point, shard).take(99, 1) for shard in shards]
        assert sorted(trial for share in shares for trial in share) == list(range(n_trials))
        for shard, share in zip(shards, shares, strict=True):
            dealt[shard, point.config["matching"]["name"]] += len(share)
    assert list(dealt.values()) == [2 * n_trials] * 8


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("shard=8/8", "give 0/8 to 7/8"),
        ("shard=3", "give I/N"),
        ("shard=-1/2", "give I/N"),
        ("shard=0/0", "from 1 to"),
        ("-m shard=0/2,1/2", "cannot be swept"),
        ("shard=0/2 target_ci=0.01", "target_ci cannot go with shard: a point stops by"),
    ],
)
def test_a_bad_shard_is_refused(capsys, words, message):
    assert main(["sweep", "solver=exact", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(Path().iterdir())


def test_a_dry_run_counts_and_prices_what_is_left_and_writes_nothing(capsys, monkeypatch):
    def dry_run(*words):
        before, _ = contents("."), capsys.readouterr()
        assert main([*SWEEP, "output_dir=study", *words, "--dry-run"]) == 0
        assert contents(".") == before
        return capsys.readouterr().out

    write("local.py", PLUGIN)
    assert "0 trials stored, 200 left\nNo timings" in dry_run()
    monkeypatch.setenv("TASK", "1")
    assert main([*SWEEP, "output_dir=study", "n_trials=4", "shard=${oc.env:TASK}/2"]) == 0
    rewrite(Path("study/shard-1-of-2"), "trials", "wall_s", lambda s: 0 * s + 60)
    text = dry_run("n_trials=10", "n_helpers=2,3,4")
    assert re.search(r"3  \w{16} +2 +8 +8.0 min\n +4  \w{16} +0 +10 +-\n", text)
    assert "4 trials stored, 26 left" in text and "16.0 min on one core, without the 1" in text
    assert "shard 1/2: 4 trials stored, 6 left" in dry_run("n_trials=10", "shard=1/2")
    write("local.py", PLUGIN + "    edited = True\n")
    assert "superseded, as module local changed" in dry_run()


def test_a_resumed_sweep_has_its_estimate_at_once_and_logs_progress_and_ending(tmp_path, capsys):
    run_plan(plan(tmp_path, small(n_trials=2)))
    rewrite(tmp_path, "trials", "wall_s", lambda s: 0 * s + 100)
    capsys.readouterr()
    run_plan(plan(tmp_path, small(n_trials=5)))
    assert "about 5.0 min remaining" in capsys.readouterr().err.splitlines()[0]
    *_, progress, ending = (tmp_path / "run.log").read_text().splitlines()
    assert progress.endswith("1 of 3 trials, 03:20 remaining")
    assert "Finished: 5 ok, 0 infeasible, 0 failed; 3 computed now" in ending


def start(*words, **variables):
    command = [sys.executable, "-m", "nomamec", *SWEEP, "n_trials=100", *words]
    return subprocess.Popen(command, env=os.environ | variables, stdout=subprocess.DEVNULL)


@pytest.mark.slow
def test_eight_shards_at_once_one_killed_give_the_rows_of_the_plain_command(capsys):
    write("local.py", PLUGIN)
    victim = start("output_dir=study", "shard=5/8", DELAY_S="0.1")
    others = [start("output_dir=study", f"shard={i}/8") for i in range(8) if i != 5]
    try:
        deadline, saved = time.monotonic() + 300, "study/shard-5-of-8/trials"
        while not (list(Path(saved).glob("*")) and len(pd.read_parquet(saved))):
            assert time.monotonic() < deadline and victim.poll() is None
            time.sleep(0.1)
        victim.send_signal(signal.SIGSTOP)
        assert study_status("study").writers[Path("study/shard-5-of-8")]
    finally:
        victim.kill()
        codes = [process.wait() for process in (victim, *others)]
    assert codes == [-signal.SIGKILL] + [0] * 7
    assert main(["status", "study", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["missing_shards"], found["running"]) == (["5/8"], False)
    assert 175 < found["done"] < found["wanted"] == 200

    assert main([*SWEEP, "n_trials=100", "output_dir=study", "shard=5/8"]) == 0
    assert main([*SWEEP, "n_trials=100", "output_dir=plain", "parallel=none"]) == 0
    assert_loads_as("study", "plain")
    same = [nomamec.load(run).drop(columns="wall_s") for run in ("study", "plain")]
    pd.testing.assert_frame_equal(*same)
    assert main(["merge", "study"]) == 0
    assert_same_rows("study", "plain")


@pytest.mark.slow
def test_the_jobs_of_a_launcher_end_in_one_report_and_one_run(capsys):
    write("local.py", PLUGIN)
    assert start("output_dir=study", "hydra/launcher=submitit_local").wait() == 0
    assert main([*SWEEP, "n_trials=100", "output_dir=plain", "parallel=none"]) == 0
    assert_loads_as("study", "plain")
    assert main(["report", "study"]) == 0
    summary = pd.read_csv("study/report/summary.csv")
    assert list(zip(summary.n_helpers, summary.n_trials, strict=True)) == [(2, 100), (3, 100)]
    assert main(["merge", "study"]) == 0
    assert_same_rows("study", "plain")

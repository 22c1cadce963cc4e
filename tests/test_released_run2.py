"""What the release of `nomamec-run/2` wrote still opens, resumes, replays and reports."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import nomamec
from nomamec.__main__ import main
from tests.config.fixtures import empty_folder, sweep  # noqa: F401
from tests.results.studies import contents
from tests.test_released import SETTINGS, stored

RELEASED = Path(__file__).with_name("released") / "run2"
COMMANDS = (RELEASED / "commands.txt").read_text().splitlines()


@pytest.fixture(autouse=True)
def copy_of_the_release(empty_folder):  # noqa: F811
    shutil.copytree(RELEASED, empty_folder, dirs_exist_ok=True)


def assert_released_rows_are_kept():
    for table in ("trials", "ues", "steps"):
        released, now = stored(RELEASED, table), stored(".", table)
        kept = now[now.config_id.isin(released.config_id)].reset_index(drop=True)
        pd.testing.assert_frame_equal(kept[released.columns], released)


def test_the_run_resumes_with_nothing_recomputed(capsys):
    for command in COMMANDS:
        assert sweep(f"{command} n_trials=2 {SETTINGS}") == 0
        assert " 0 computed now" in capsys.readouterr().out
    assert_released_rows_are_kept()
    assert len(nomamec.load("run")) == 24


def test_the_run_takes_new_points():
    assert sweep(f"n_ues=2 solver=exact n_trials=3 {SETTINGS}") == 0
    assert_released_rows_are_kept()
    assert len(nomamec.load("run")) == len(stored(".", "trials")) == 27


def test_the_run_reports_its_plugin_and_its_scored_answers():
    before = contents("run")
    page = nomamec.write_report("run", "report")[0].read_text(encoding="utf-8").lower()
    assert main(["status", "run"]) == 0
    assert contents("run") == before
    assert "climber" in page and "mine" in page


@pytest.mark.parametrize("matching", ["climber", "mine"])
def test_rows_replay(matching):
    rows = nomamec.load("run").query("matching == @matching")
    assert set(rows.objective) == {"max", "sum"}
    for row in rows.itertuples():
        result = nomamec.replay("run", row.config_id, row.trial)
        assert result.sum_edt == pytest.approx(row.sum_edt, rel=1e-9)


def test_the_rows_of_a_live_object_load():
    trials = nomamec.load("live")
    assert list(trials.matching) == ["best_of"] * 2
    assert list(trials.medt) == list(pd.read_parquet(RELEASED / "live/trials").medt)

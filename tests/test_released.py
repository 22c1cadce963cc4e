"""What a release wrote still opens, resumes and reports."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import nomamec
from nomamec.config.points import config_id_of
from nomamec.report.__main__ import main as report
from tests.config.fixtures import empty_folder, plan, sweep  # noqa: F401

RELEASED = Path(__file__).with_name("released")
COMMANDS = (RELEASED / "commands.txt").read_text().splitlines()
SETTINGS = "parallel=none output_dir=run"


@pytest.fixture(autouse=True)
def copy_of_the_release(empty_folder):  # noqa: F811
    shutil.copytree(RELEASED, empty_folder, dirs_exist_ok=True)


def stored(folder, table):
    frame = pd.read_parquet(Path(folder, "run", table))
    key = [name for name in ("config_id", "trial", "ue", "stage", "step") if name in frame]
    return frame.sort_values(key, ignore_index=True)


def test_the_run_resumes_with_nothing_recomputed(capsys):
    for command in COMMANDS:
        assert sweep(f"{command} n_trials=2 {SETTINGS}") == 0
        assert " 0 computed now" in capsys.readouterr().out
    for table in ("trials", "ues", "steps"):
        released = stored(RELEASED, table)
        pd.testing.assert_frame_equal(stored(".", table)[released.columns], released)
    assert len(nomamec.load("run")) == 28


@pytest.mark.slow
def test_the_run_reports():
    assert report(["run"]) == 0
    assert "annealing" in Path("run/report/index.html").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize("suffix", ["json", "yaml", "npz", "mat"])
def test_an_instance_file_opens_and_is_drawn_the_same(suffix):
    read = nomamec.read_instance(f"instance.{suffix}")
    drawn = nomamec.draw_instance(n_ues=2, n_helpers=3, seed=11, trial=2)
    assert (read.ues, read.helpers, read.servers) == (drawn.ues, drawn.helpers, drawn.servers)
    np.testing.assert_allclose(read.gain_helper, drawn.gain_helper, rtol=1e-12)
    np.testing.assert_allclose(read.gain_server, drawn.gain_server, rtol=1e-12)


def assert_figures_follow_from_the_ues(trials):
    by_trial = stored(".", "ues").groupby(["config_id", "trial"])
    expected = by_trial.agg(sum_energy_j=("energy_j", "sum"), mean_delay_s=("delay_s", "mean"))
    found = trials.set_index(["config_id", "trial"]).sort_index()
    is_ok = found.status == "ok"
    pd.testing.assert_frame_equal(found[is_ok][expected.columns], expected, rtol=1e-14, atol=0)
    assert found[~is_ok][expected.columns].isna().all(axis=None) and not is_ok.all()


def test_the_run_gets_the_added_columns_when_loaded_and_when_extended():
    assert_figures_follow_from_the_ues(nomamec.load("run"))
    assert stored(".", "trials").equals(stored(RELEASED, "trials"))
    assert sweep(f"solver=exact n_ues=3 n_trials=4 {SETTINGS}") == 0
    trials = stored(".", "trials")
    assert len(trials) == 30
    assert_figures_follow_from_the_ues(trials)


def as_released(point):
    """With the id that a run finds for a plug-in's point, which covers the text of its modules."""
    if point.text_hashes is None:
        return point
    texts = {name.removeprefix("module "): sha for name, sha in point.text_hashes.items()}
    search = point.identity["matching"] | {"source_hashes": texts}
    return replace(point, config_id=config_id_of(point.identity | {"matching": search}))


def test_released_commands_keep_their_points_and_directories():
    for line, expected in json.loads((RELEASED / "plans.json").read_bytes()).items():
        made = plan(line)
        assert made.settings.output_dir.as_posix() == expected["directory"]
        found = [as_released(point).config_id for point in made.points]
        assert found == expected["config_ids"].split(), line


def test_a_key_that_the_release_lacked_tells_its_rows_from_new_ones():
    assert sweep(f"scenario.fading=none solver=exact n_trials=2 {SETTINGS}") == 0
    trials = nomamec.load("run")
    assert trials[trials.scenario == "paper"]["scenario.fading"].value_counts().to_dict() == {
        "rayleigh": 24,
        "none": 2,
    }

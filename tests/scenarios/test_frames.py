"""A DataFrame where the path of sites may stand."""

import pickle
import shutil
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nomamec
from nomamec.scenarios.sites import SitesScenario
from tests.scenarios.support import assert_same, refusal, request

ANGLES = np.random.default_rng(0).uniform(0, 0.002, (300, 2)) + np.array([59.91, 10.73])
FRAME = pd.DataFrame(ANGLES, columns=["Latitude", "Longitude"]).assign(signal="total")
QUICK = {"solver": "exact", "matching": "random", "parallel": "none", "scenario": "sites"}


def drawn(sites, **keys):
    return nomamec.draw_instance(scenario="sites", servers=sites, users=sites, trial=1, **keys)


def swept(sites, **keys):
    return nomamec.run_sweep(
        fixed={"scenario.servers": sites, "scenario.users": sites}, **QUICK | keys
    )


def test_a_frame_draws_as_its_file_does(tmp_path):
    FRAME.iloc[:, :2].to_csv(path := tmp_path / "a.csv")
    expected = drawn(path)
    assert_same(drawn(FRAME), expected)
    assert_same(drawn(FRAME.convert_dtypes().set_index("signal")), expected)
    assert_same(drawn(FRAME.astype(str)), expected)
    assert_same(drawn(pd.DataFrame(ANGLES), servers_columns=[2, 1]), expected)
    mixed = nomamec.draw_instance(scenario="sites", servers=path, users=FRAME, trial=1)
    assert_same(mixed, expected)


def test_a_scenario_of_frames_is_copied_and_pickled_without_them():
    frame = FRAME.copy()
    scenario = SitesScenario(frame, frame)
    expected = scenario.draw(request(), 0, 0)
    frame["Latitude"] = 0.0
    for copy in (replace(scenario), pickle.loads(pickle.dumps(scenario))):
        assert_same(copy.draw(request(), 0, 0), expected)
        assert copy.input_hashes == scenario.input_hashes
    assert b"pandas" not in pickle.dumps(scenario)


@pytest.mark.parametrize(
    ("frame", "words"),
    [
        (FRAME.assign(Latitude=[np.nan, *ANGLES[1:, 0]]), "row 0: latitude is 'nan'"),
        (FRAME.rename(columns={"Latitude": "n"}), "1 'n', 2 'Longitude'"),
        (FRAME[:0], "no site"),
        (ANGLES, "or a pandas DataFrame"),
    ],
    ids=range(4),
)
def test_a_bad_frame_is_refused_by_its_key(frame, words):
    message = refusal(drawn, frame)
    assert "scenario.servers" in message and words in message


def test_columns_titled_by_numbers_are_not_taken_for_their_neighbours():
    frame = pd.DataFrame(np.c_[range(300), ANGLES])  # as from read_csv(header=None)
    assert "titles or numbers" in refusal(drawn, frame, servers_columns=[2, 1])
    assert_same(drawn(frame, servers_columns=["2", "1"]), drawn(FRAME))


def test_a_frames_unit_is_doubted_as_a_files_is():
    seconds = pd.DataFrame({"n": [140044.3, 140051.9], "ns": "N", "e": [277312, 277308], "ew": "W"})
    assert "arc seconds" in refusal(drawn, seconds, servers_columns=["e", "n"])
    paris = pd.DataFrame({"x": [261845.7, 261957.0], "y": [6250564.3, 6250733.5]})
    paris = paris.assign(lat4326=[48.8566, 48.8576], lon4326=[2.3522, 2.3532])
    assert "'lon4326' and 'lat4326'" in SitesScenario(paris, paris).warnings[0]


def test_a_sweep_resumes_and_replays_by_the_frames_content(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    first = swept(FRAME, n_trials=1)
    with pd.option_context("display.max_rows", 4):
        more = swept(FRAME.assign(signal="poor"), n_trials=2)
    assert more[:1].equals(first)  # even wall_s, so that trial was not computed again

    moved = FRAME.copy()
    moved.loc[150, "Latitude"] += 1e-9  # in a row that printing the frame leaves out
    assert swept(moved, n_trials=1)["config_id"][0] != first["config_id"][0]
    (run,) = (tmp_path / "outputs").iterdir()
    run = shutil.move(run, tmp_path / "elsewhere")
    assert nomamec.load(run)["scenario.servers"].nunique() == 2
    config_id = first["config_id"][0]
    assert nomamec.replay(run, config_id, 1).medt == more["medt"][1]
    assert_same(nomamec.instance_of(run, config_id, 1), drawn(FRAME))
    assert len(nomamec.export_run(run, "out")) == 2

    shutil.rmtree(run / "inputs")
    assert "is missing" in refusal(nomamec.replay, run, config_id, 1)
    swept(FRAME, n_trials=2, output_dir=run)
    assert nomamec.replay(run, config_id, 1).medt == more["medt"][1]


@pytest.mark.slow
def test_actors_resume_a_sweep_of_frames(tmp_path):
    first = swept(FRAME, n_trials=1, output_dir=tmp_path / "run")
    resumed = swept(FRAME, n_trials=3, output_dir=tmp_path / "run", parallel="trials")
    alone = swept(FRAME, n_trials=3, output_dir=tmp_path / "alone")
    assert resumed[:1].equals(first) and list(resumed["medt"]) == list(alone["medt"])


@pytest.mark.slow
def test_frames_as_an_axis_in_an_object_and_in_shards(tmp_path):
    frames, keys = [FRAME, FRAME[::-1]], QUICK | {"n_trials": 1, "output_dir": tmp_path}
    axis = nomamec.run_sweep({"scenario.servers": frames}, {"scenario.users": FRAME}, **keys)
    scenarios = [
        SitesScenario(FRAME, FRAME),
        {"name": "sites", "servers": frames[1], "users": FRAME},
    ]
    del keys["scenario"]
    ready = nomamec.run_sweep({"scenario": scenarios}, **keys)
    assert axis["config_id"].nunique() == 2 and list(ready["config_id"]) == list(axis["config_id"])

    row = swept(FRAME, n_trials=1, shard="0/1", output_dir=tmp_path / "study").iloc[0]
    assert nomamec.replay(tmp_path / "study", row["config_id"], 0).medt == row["medt"]

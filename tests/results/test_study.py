"""Several runs, and directories of shards, read as one."""

import json
import shutil
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nomamec.model.errors import InputError
from nomamec.results.load import load, load_table, swept_keys
from nomamec.results.merge import merge
from nomamec.results.study import scan_table
from nomamec.results.versions import labelled_loaded
from nomamec.runner.driver import run_plan
from tests.results.studies import assert_loads_as, contents, rewrite, run_shard, small
from tests.runner.plans import plan
from tests.runner.plugins import Faulty

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def twins(tmp_path):
    run_plan(plan(tmp_path / "a", small()))
    return tmp_path / "a", shutil.copytree(tmp_path / "a", tmp_path / "b")


def test_overlapping_runs_give_each_row_once_and_a_failure_gives_way(tmp_path):
    runs = [tmp_path / "runs" / name for name in "abc"]
    run_plan(plan(runs[0], small(2, 4, search=Faulty({1: "raise"}))))
    run_plan(plan(runs[1], small(2, 6), small(3, 2)))
    run_shard(runs[2], "0/1", small(3, 5))
    run_plan(plan(tmp_path / "plain", small(2, 6), small(3, 5)))
    before = contents(tmp_path)
    for given in (runs, tmp_path / "runs"):
        assert_loads_as(given, tmp_path / "plain")
    assert len(load(iter([*runs[::-1], runs[0]]))) == 11
    assert swept_keys(runs) == ["n_helpers"]
    assert list(load(runs, small(3).config_id, ["medt"])) == ["config_id", "trial", "medt"]
    assert contents(tmp_path) == before


@pytest.mark.parametrize(
    ("runs", "message"), [([], "no run is given"), ([3], "as int"), (["nowhere"], "nowhere is not")]
)
def test_what_is_no_run_is_refused(runs, message):
    with pytest.raises(InputError, match=message):
        load(runs)


def test_rows_that_disagree_are_named_and_the_first_run_counts(twins):
    a, b = twins
    rewrite(b, "trials", "medt", lambda medt: medt * [1, 1 + 1e-9, 1, 1.001, 1, 1])
    rewrite(b, "ues", "edt", lambda edt: 2 * edt)
    named = (
        rf"disagree on 1 trial: trial 3 of {small().config_id} has medt .* in .*a and .* in .*b\."
    )
    for table, column in (("trials", "medt"), ("ues", "edt")):
        with pytest.warns(UserWarning, match=named):
            assert load_table([a, b], table)[column].equals(load_table(a, table)[column])
    with pytest.warns(UserWarning, match="disagree"):
        assert load_table([b, a], "ues").edt.equals(load_table(b, "ues").edt)


def test_a_time_limit_explains_a_difference_and_the_row_without_it_counts(twins):
    a, b = twins
    rewrite(a, "trials", "medt", lambda medt: medt * [1, 1, 2, 1, 1, 1])
    rewrite(a, "trials", "hit_time_limit", lambda _: np.arange(6) == 2)
    rewrite(a, "ues", "edt", lambda edt: edt * np.repeat([1, 1, 2, 1, 1, 1], 2))
    assert_loads_as([a, b], b)
    merge(a, [b])
    assert_loads_as(a, b)


@pytest.mark.parametrize(("factor", "n_warnings"), [(1 + 5e-5, 0), (1 + 5e-4, 1)])
def test_proven_rows_may_differ_within_their_gap(tmp_path, factor, n_warnings):
    made = small()
    made = replace(made, config=made.config | {"matching": {"name": "optimal", "gap": 1e-4}})
    for name in "ab":
        run_plan(plan(tmp_path / name, made))
    rewrite(tmp_path / "b", "trials", "medt", lambda medt: medt * factor)
    with warnings.catch_warnings(record=True, action="always") as caught:
        load([tmp_path / "a", tmp_path / "b"])
    assert len(caught) == n_warnings


def versions(tmp_path, source="module mine"):
    """Two runs of one method at different sizes, with an edit between them."""
    for name, n_helpers in (("a", 2), ("b", 3)):
        run_plan(plan(tmp_path / name, small(n_helpers, 2, sources={source: name})))
    return [tmp_path / "a", tmp_path / "b"]


@pytest.mark.parametrize(
    ("source", "key"), [("module mine", "matching.version"), ("file a.csv", "scenario.version")]
)
def test_two_versions_are_labelled_apart_also_after_a_merge(tmp_path, source, key):
    runs = versions(tmp_path, source)
    assert f"{source} changed" in merge(tmp_path / "all", runs).warnings[0]
    run_plan(plan(tmp_path / "all", small(4, 1)))  # It has nothing to do with that source.
    for given in (runs, tmp_path / "all"):
        with pytest.warns(UserWarning, match=f"{source} changed. They are kept apart by {key}"):
            frame = load(given).query("n_helpers < 4")
        assert frame.groupby(key).n_helpers.unique().map(list).sort_values().tolist() == [[2], [3]]
    assert swept_keys(runs) == ["n_helpers", key]

    run_plan(plan(tmp_path / "all", small(3, 2, sources={source: "b"})))
    with pytest.warns(UserWarning, match="left out 2 rows"):
        assert set(load(tmp_path / "all").n_helpers) == {3, 4}


def test_frames_joined_by_hand_can_be_labelled_too(tmp_path):
    frame = pd.concat([load(run) for run in versions(tmp_path)])
    given = dict(zip(frame.config_id, map(json.loads, frame.config), strict=True))
    configs, cautions = labelled_loaded(given)
    assert len({config["matching"]["version"] for config in configs.values()}) == 2
    assert len(cautions) == 1


def test_equal_settings_under_two_ids_are_labelled_apart(tmp_path):
    for name in "ab":
        run_plan(plan(tmp_path / name, small(n_trials=1, config_id=name)))
    with pytest.warns(UserWarning, match="different versions of matching=fs_urhsm"):
        assert load([tmp_path / "a", tmp_path / "b"])["matching.version"].nunique() == 2


def with_search_identity(n_helpers, is_released=False, given=None):
    """A point whose search has one code, which a release hashed by its module's text."""
    state = "text" if is_released else "code"
    return replace(
        small(n_helpers, 1, sources={"module mine": state}),
        config_id=f"{n_helpers}{state}{given}",
        identity={"matching": {"source_hashes": {"mine": state}, "given_identity": given}},
        text_hashes=None if is_released else {"module mine": "text"},
    )


@pytest.mark.parametrize(
    ("second", "sizes", "lines"),
    [
        ({"given": "v2"}, [4], [[2, 3], [4]]),
        ({"given": "v2"}, [3, 4], [[2, 3], [3, 4]]),
        ({"is_released": True}, [3, 4], [[2, 3], [3, 4]]),
        ({"is_released": True}, [4], None),
    ],
)
def test_a_version_that_no_source_shows_labels_all_its_points(tmp_path, second, sizes, lines):
    run_plan(plan(tmp_path / "a", *(with_search_identity(n) for n in (2, 3))))
    run_plan(plan(tmp_path / "b", *(with_search_identity(n, **second) for n in sizes)))
    if lines is None:
        assert "matching.version" not in load(tmp_path)
        return
    with pytest.warns(UserWarning, match="kept apart by matching.version"):
        by_version = load(tmp_path).groupby("matching.version", dropna=False)
    assert sorted(map(list, by_version.n_helpers.unique())) == lines


def test_undoing_an_edit_brings_back_the_points_that_are_not_run_again(tmp_path):
    for state, sizes in (("old", (2, 3)), ("new", (2, 3)), ("old", (3,))):
        run_plan(plan(tmp_path, *(small(n, 1, sources={"module mine": state}) for n in sizes)))
    with pytest.warns(UserWarning, match="left out 2 rows"):
        found = set(load(tmp_path).config_id)
    assert found == {small(n, sources={"module mine": "old"}).config_id for n in (2, 3)}


def test_a_shard_without_its_manifest_is_not_left_out_silently(tmp_path):
    for shard in ("0/2", "1/2"):
        run_shard(tmp_path, shard, small())
    (tmp_path / "shard-1-of-2/manifest.json").unlink()
    for read in (load, merge):
        with pytest.raises(InputError, match=r"shard-1-of-2 has no manifest\.json"):
            read(tmp_path)
    assert run_shard(tmp_path, "1/2", small()).n_computed == 0
    assert len(load(tmp_path)) == 6


def test_nor_is_such_a_run_in_a_folder_of_runs(tmp_path):
    for n_ues in (2, 3):
        run_plan(plan(tmp_path / f"week{n_ues}", small(n_ues, n_trials=1)))
    (tmp_path / "notes.txt").touch()
    (tmp_path / "figures").mkdir()
    assert len(load(tmp_path)) == 2
    (tmp_path / "week3/manifest.json").unlink()
    with pytest.raises(InputError, match=r"week3 has no manifest\.json"):
        load(tmp_path)


def test_a_folder_named_like_the_home_folder(tmp_path, monkeypatch):
    run_plan(plan(tmp_path / "~", small(n_trials=1)))
    monkeypatch.chdir(tmp_path)
    assert len(load("./~")) == 1


def test_an_edit_between_two_shards_supersedes_as_in_one_run(tmp_path, capsys):
    old, new = (small(sources={"module mine": state}) for state in ("old", "new"))
    run_shard(tmp_path, "1/2", old)
    assert "superseded" not in capsys.readouterr().err
    run_shard(tmp_path, "0/2", new)
    assert "other shards and jobs too, as module mine changed" in capsys.readouterr().err
    for _ in ("before a merge", "after it"):
        with pytest.warns(UserWarning, match="left out 3 rows"):
            assert list(load(tmp_path).config_id) == [new.config_id] * 3
        merge(tmp_path)
    assert len(pd.read_parquet(tmp_path / "trials")) == 6


@pytest.mark.parametrize("n_chunks_before", [1, 2, 3])
def test_a_merge_during_a_reading_loses_and_doubles_no_row(tmp_path, n_chunks_before):
    for number in range(3):
        run_shard(tmp_path, f"{number}/3", small())
    chunks = scan_table(tmp_path, "ues")
    seen = [next(chunks) for _ in range(n_chunks_before)]
    merge(tmp_path)
    trials = [trial for rows in (*seen, *chunks) for trial in rows["trial"].to_pylist()]
    assert sorted(trials) == sorted([*range(6)] * 2)

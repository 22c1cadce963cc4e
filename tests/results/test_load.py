import json

import numpy as np
import pandas as pd
import pytest
import scipy.stats

from nomamec.model.errors import InputError
from nomamec.results.load import load, load_table, swept_keys
from nomamec.results.manifest import read_manifest
from nomamec.results.statistics import mean_interval
from nomamec.results.swept import swept_values
from nomamec.runner.driver import run_plan
from tests.results.studies import rewrite
from tests.runner.plans import plan, point


def test_swept_keys_become_typed_columns(tmp_path):
    grid = [(w, r) for w in ((0.2, 0.8), (0.8, 0.2)) for r in (100.0, 20.0)]
    run_plan(plan(tmp_path, *[point(0, w, r, n_trials=2) for w, r in grid]))
    frame = load(tmp_path)
    assert swept_keys(tmp_path) == ["weight_energy_per_ue", "scenario.radius_m"]
    assert frame["scenario.radius_m"].dtype == float
    assert set(frame.weight_energy) == {0.5}
    found = frame[[*swept_keys(tmp_path), "trial"]].itertuples(index=False, name=None)
    assert list(found) == [(w, r, trial) for w, r in grid for trial in (0, 1)]
    assert json.loads(frame.config[2])["scenario"]["radius_m"] == 20
    for ues in (load_table(tmp_path, "ues"), pd.read_parquet(tmp_path / "ues")):
        assert ues.helper.dtype == ues.rb.dtype == "Int64"
        assert ues.helper.isna().all()
        assert set(ues.rb) == {0, 1}


def test_a_setting_of_one_choice_is_swept_only_if_it_varies():
    solvers = [{"name": "exact"}, {"name": "ipca", "tolerance": 1e-6}]
    assert list(swept_values({"solver": s} for s in solvers)) == ["solver"]
    solvers.append({"name": "ipca", "tolerance": 1e-3})
    assert swept_values({"solver": s} for s in solvers)["solver.tolerance"] == [None, 1e-6, 1e-3]


def test_results_of_a_changed_input_are_kept_but_left_out(tmp_path, capsys):
    def run(version, *sizes):
        points = [point(n, sources={"file a.csv": version}, n_trials=3) for n in sizes]
        return run_plan(plan(tmp_path, *points))

    old = run("first", 2, 5).points
    new = run("second", 2, 10).points
    assert "6 stored trials are out of date (file a.csv changed)" in capsys.readouterr().err
    with pytest.warns(UserWarning, match="left out 6 rows"):
        assert set(load(tmp_path).config_id) == {p.config_id for p in new}
    assert len(pd.read_parquet(tmp_path / "trials")) == 12
    assert len(load_table(tmp_path, "ues", [old[1].config_id])) == 6

    assert run("first", 2).n_computed == 0
    with pytest.warns(UserWarning, match="left out 6 rows"):
        assert set(load(tmp_path).config_id) == {p.config_id for p in old}


def test_the_same_settings_under_a_new_id_supersede_the_old(tmp_path):
    for config_id in ("old", "new"):
        run_plan(plan(tmp_path, point(config_id=config_id, n_trials=1)))
    with pytest.warns(UserWarning, match="left out 1 rows"):
        assert list(load(tmp_path).config_id) == ["new"]


def test_the_manifest_records_each_command(tmp_path):
    for n_helpers in (2, 3):
        run_plan(plan(tmp_path, point(n_helpers, n_trials=1)))
    manifest = read_manifest(tmp_path)
    assert [command["arguments"] for command in manifest["commands"]] == [["-m", "a=[1, 2]"]] * 2
    assert manifest["commands"][0]["versions"]["numpy"] == np.__version__
    assert manifest["configs"][point(3).config_id]["config"] == point(3).config


@pytest.mark.parametrize(
    ("text", "message"),
    [('{"format": "nomamec-run/9"}', "upgrade nomamec"), ('{"for', "damaged"), ("[]", "damaged")],
)
def test_an_unreadable_manifest_is_refused_and_deleting_it_keeps_the_trials(
    tmp_path, text, message
):
    run_plan(plan(tmp_path, point()))
    (tmp_path / "manifest.json").write_text(text)
    with pytest.raises(InputError, match=message):
        load(tmp_path)
    with pytest.raises(InputError, match=message):
        run_plan(plan(tmp_path, point()))
    (tmp_path / "manifest.json").unlink()
    with pytest.raises(InputError, match="not a run directory"):
        load(tmp_path)
    assert run_plan(plan(tmp_path, point())).n_computed == 0
    assert len(load(tmp_path)) == 20


def test_the_interval_is_students():
    values = np.random.default_rng(0).normal(size=7)
    interval = mean_interval([*values, np.nan])
    expected = scipy.stats.ttest_1samp(values, 0).confidence_interval()
    assert (interval.low, interval.high, interval.n) == pytest.approx((*expected, 7))
    assert np.isnan(mean_interval([]).mean)
    assert mean_interval([2.0]).mean == 2
    assert np.isnan(mean_interval([2.0]).half_width)


def test_variables_of_a_scheme_become_columns(tmp_path):
    run_plan(plan(tmp_path, point(n_trials=1)))
    rewrite(tmp_path, "ues", "variables", lambda _: ['{"mine": 2, "share_server": 0.5}', None])
    assert load_table(tmp_path, "ues").mine.fillna(0).tolist() == [2, 0]
    ues = load_table(tmp_path, "ues", columns=["mine", "share_server"])
    assert list(ues) == ["config_id", "trial", "share_server", "mine"]
    assert ues.share_server.tolist() == [0.5, 0]
    with pytest.raises(InputError, match=r"no column min; choose from .* mine"):
        load_table(tmp_path, "ues", columns=["min"])

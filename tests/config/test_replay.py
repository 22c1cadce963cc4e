import shutil
from pathlib import Path

import pytest

import nomamec
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.results.load import swept_keys
from nomamec.runner.replay import main
from tests.config.fixtures import empty_folder, refusal, sweep, write  # noqa: F401
from tests.references import REFERENCE_DIR

QUICK = "solver=exact parallel=none output_dir=run"


def rows(line):
    assert sweep(f"{line} {QUICK}") == 0
    return list(nomamec.load("run").itertuples())


def test_every_row_replays_to_its_result():
    line = "-m n_ues=3 n_helpers=0,5 seed=4 n_trials=3 weight_energy=[0.2,0.5,0.9]"
    line += " baseline=tdma_overlap scenario.ue_cpu_hz=[1e9,3e9] matching=random,fs_urhsm"
    found = rows(f"{line} matching.margin=0.01")
    assert len({row.medt for row in found}) > 6
    for row in found:
        result = nomamec.replay("run", row.config_id, row.trial)
        assert (result.medt, result.n_candidates) == (row.medt, row.n_candidates)


def test_a_written_instance_gives_the_rows_result(capsys):
    row = rows("n_ues=4 seed=5 n_trials=3 matching=random")[2]
    assert main(["run", row.config_id, "2", "é row.npz"]) == 0
    instance = nomamec.read_instance("é row.npz")
    assert nomamec.solve(instance, "exact", "random", seed=5, trial=2).medt == row.medt
    shutil.rmtree("run")
    again = rows("scenario=file 'scenario.path=é row.npz' seed=5 n_trials=3 matching=random")
    assert again[2].medt == row.medt != again[0].medt
    assert main(["run", row.config_id, "2", "row.json"]) == 2
    assert f"has no config_id {row.config_id}" in capsys.readouterr().err


def test_a_changed_input_or_algorithm_is_refused(monkeypatch):
    shutil.copy(REFERENCE_DIR / "one_server.json", "a.json")
    (row,) = rows("scenario=file scenario.path=a.json")
    monkeypatch.setattr(FsUrhsm, "revision", FsUrhsm.revision + 1)
    assert nomamec.instance_of("run", row.config_id, 0).n_servers == 1
    with pytest.raises(nomamec.InputError, match="matching FsUrhsm changed"):
        nomamec.replay("run", row.config_id, 0)
    shutil.copy(REFERENCE_DIR / "no_helpers.json", "a.json")
    with pytest.raises(nomamec.InputError, match=r"file a\.json changed since the run"):
        nomamec.instance_of("run", row.config_id, 0)


def test_a_plug_in_scenario_replays_until_it_is_edited():
    source = """
        import math, nomamec
        class Wide:
            def __init__(self, area=1e4, root=math.sqrt):
                self.radius_m = root(area)
            def draw(self, request, seed, trial):
                return nomamec.draw_instance(seed=seed, trial=trial, radius_m=self.radius_m)
    """
    write("wide.py", source)
    row = rows("scenario=wide.Wide scenario.area=9e4 scenario.name=mine n_trials=2")[1]
    assert nomamec.replay("run", row.config_id, 1).medt == row.medt
    write("wide.py", source.replace("root(area)", "root(area) * 2"))
    with pytest.raises(nomamec.InputError, match="module wide changed"):
        nomamec.instance_of("run", row.config_id, 1)


def test_one_file_under_several_spellings_is_one_input(tmp_path, capsys):
    def run(path, baseline):
        line = f"scenario=file scenario.path={path} baseline={baseline} solver=exact"
        assert sweep(f"{line} parallel=none output_dir=run") == 0

    nomamec.write_instance(nomamec.draw_instance(), "a.json")
    run("./a.json", "noma_helper")
    run(tmp_path / "a.json", "fdma_helper")
    assert swept_keys("run") == ["baseline"]
    Path("a.json").unlink()
    nomamec.write_instance(nomamec.draw_instance(trial=1), "a.json")
    run("a.json", "tdma_helper")
    assert "Load it with nomamec.load('run')" in capsys.readouterr().out
    with pytest.warns(UserWarning, match="left out 2 rows"):
        assert list(nomamec.load("run").baseline) == ["tdma_helper"]
    assert "lies in a table of the run" in refusal("output_dir=run/trials", capsys)

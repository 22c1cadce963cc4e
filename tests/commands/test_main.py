import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

import nomamec
from nomamec.__main__ import main
from tests.config.fixtures import config_id, empty_folder, plan, sweep, write  # noqa: F401

QUICK = "solver=exact parallel=none n_trials=3"


def test_a_run_leaves_one_directory_with_hydras_files_beside_the_tables():
    assert sweep(f"-m n_helpers=2,3 {QUICK} 'output_dir=é (x)'") == 0
    (run_dir,) = Path().iterdir()
    assert run_dir.name == "é (x)" and len(pd.read_parquet(run_dir / "trials")) == 6
    saved = {f.stem: yaml.safe_load(f.read_bytes()) for f in (run_dir / ".hydra").iterdir()}
    assert saved["overrides"][0] == "n_helpers=2,3"
    assert saved["config"]["solver"]["name"] == "exact"
    assert saved["hydra"]["hydra"]["sweep"]["dir"] == run_dir.name


def test_a_directory_that_looks_like_an_interpolation_is_taken_as_typed():
    assert sweep(f"-m n_helpers=2,3 {QUICK} 'output_dir=é ${{x}}'") == 0
    assert [len(nomamec.load(run_dir)) for run_dir in Path().iterdir()] == [6]
    assert Path("é ${x}").is_dir()


def test_an_extended_grid_computes_only_what_is_missing():
    assert sweep(f"-m n_helpers=2,3 {QUICK}") == 0
    (run_dir,) = Path("outputs").iterdir()
    before = nomamec.load(run_dir)
    assert sweep(f"{QUICK} -m n_helpers=1,2,3") == 0
    after = nomamec.load(run_dir)
    assert len(after) == 9
    assert sorted(after[after.n_helpers > 1].wall_s) == sorted(before.wall_s)


def test_cfg_shows_the_resolved_config_and_runs_nothing(capsys):
    assert sweep("-m n_ues=3,4 scenario.radius_m=2e2 --cfg job") == 0
    text = capsys.readouterr().out
    shown = yaml.safe_load(text)
    assert text.startswith(
        f"# point 1 of 2, config_id {config_id('n_ues=3 scenario.radius_m=200')}"
    )
    assert (shown["n_rbs"], shown["scenario"]["radius_m"], shown["n_trials"]) == (3, 200, 100)
    assert sweep("--cfg all --package hydra.runtime.choices solver=ao") == 0
    assert yaml.safe_load(capsys.readouterr().out)["solver"] == "ao"
    assert not any(Path().iterdir())


def test_hydras_own_displays(capsys):
    assert sweep("--hydra-help") == 0
    assert "--config-dir" in capsys.readouterr().out
    command = [sys.executable, "-m", "nomamec.sweep", "--info", "defaults", "solver=ao"]
    assert "solver/ao" in subprocess.check_output(command, text=True)
    assert not any(Path().iterdir())


def test_the_examples_of_help_are_valid(capsys):
    assert sweep("--help") == 0
    text = capsys.readouterr().out
    assert "tdma_overlap" in text and "fig4_exhaustive" in text and "target_ci" in text
    nomamec.write_instance(nomamec.draw_instance(), "instance.json")
    write("my_search.py", "class MySearch:\n  def search(self, evaluator, rng): ...")
    write(
        "my_scheme.py",
        "class MyScheme:\n  def __init__(self, dvfs=False): ...\n"
        "  def formulate(self, group):\n    for ue in group.ues: ue.finishes(0.1)",
    )
    examples = re.findall(r"^  python -m nomamec.sweep (.*)", text, re.MULTILINE)
    assert len(examples) > 5 and all(plan(example).points for example in examples)


def test_the_program_has_commands(capsys):
    assert main(["sweep", "n_ues=3", "--cfg", "job"]) == main(["--help"]) == 0
    assert {"n_rbs:", "report", "export", "score"} <= set(capsys.readouterr().out.split())
    assert main(["n_ues=3"]) == 2
    assert "is not a command; start with sweep" in capsys.readouterr().err


def test_the_released_import_paths_still_work():
    from nomamec.runner.config.main import main

    from nomamec.runner.config import make_plan
    from nomamec.runner.plan import Plan

    assert isinstance(make_plan([]), Plan) and main(["n_ues=0"]) == 2

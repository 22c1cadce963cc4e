import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
import yaml

import nomamec
from tests.config.fixtures import config_id, empty_folder, plan, sweep, write  # noqa: F401

QUICK = "solver=exact parallel=none n_trials=3"

# A launcher that pickles the task, as remote ones do, and a sweeper that tries an interval's ends.
HYDRA_PLUGINS = """
    import json, pathlib, pickle
    from hydra._internal.core_plugins.basic_launcher import BasicLauncher
    from hydra._internal.core_plugins.basic_sweeper import BasicSweeper
    from hydra.core.config_store import ConfigStore
    from hydra.core.override_parser.overrides_parser import OverridesParser

    def keep(results):
        values = [result.return_value for result in results]
        pathlib.Path("returned.json").write_text(json.dumps(values))
        return results

    class Pickling(BasicLauncher):
        def launch(self, job_overrides, initial_job_idx):
            self.task_function = pickle.loads(pickle.dumps(self.task_function))
            return keep(super().launch(job_overrides, initial_job_idx))

    class Ends(BasicSweeper):
        def sweep(self, arguments):
            (axis,) = OverridesParser.create().parse_overrides(arguments[-1:])
            ends = axis.value().start, axis.value().end
            jobs = [[*arguments[:-1], f"{axis.get_key_element()}={end}"] for end in ends]
            return keep(self.launcher.launch(jobs, 0))

    store = ConfigStore.instance().store
    store("pickling", {"_target_": f"{__name__}.Pickling"}, "hydra/launcher")
    store("ends", {"_target_": f"{__name__}.Ends", "max_batch_size": None}, "hydra/sweeper")
"""


def test_a_run_leaves_one_directory_with_hydras_files_beside_the_tables():
    assert sweep(f"-m n_helpers=2,3 {QUICK} 'output_dir=é ${{x}}'") == 0
    (run_dir,) = Path().iterdir()
    assert run_dir.name == "é ${x}" and len(pd.read_parquet(run_dir / "trials")) == 6
    saved = {f.stem: yaml.safe_load(f.read_bytes()) for f in (run_dir / ".hydra").iterdir()}
    assert saved["overrides"][0] == "n_helpers=2,3"
    assert saved["config"]["solver"]["name"] == "exact"
    assert saved["hydra"]["hydra"]["sweep"]["dir"] == run_dir.name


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
    examples = re.findall(r"^  python -m nomamec.sweep (.*)", text, re.MULTILINE)
    assert len(examples) > 5 and all(plan(example).points for example in examples)


def under_hydra_plugins(line):
    """The values that the jobs returned to Hydra."""
    write("hydra_plugins/mine/__init__.py", HYDRA_PLUGINS)
    command = [sys.executable, "-m", "nomamec.sweep", *shlex.split(line)]
    subprocess.run(command, check=True, env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"})
    assert {path.name for path in Path().iterdir()} == {"hydra_plugins", "returned.json", "é (x)"}
    return json.loads(Path("returned.json").read_text())


def mean_medt(**keys):
    instances = [nomamec.draw_instance(trial=trial, **keys) for trial in range(3)]
    return pytest.approx(sum(nomamec.solve(one, "exact").medt for one in instances) / 3, rel=1e-12)


def test_under_another_launcher_each_job_returns_its_mean():
    line = "-m hydra/launcher=pickling solver=exact n_trials=3 'output_dir=é (x)'"
    returned = under_hydra_plugins(f"{line} n_helpers=2,5 n_rbs=2,3 paired=n_helpers,n_rbs")
    assert returned == [mean_medt(), mean_medt(n_helpers=5, n_rbs=3)]
    assert len(nomamec.load(Path("é (x)", config_id("solver=exact")))) == 3


def test_under_another_sweeper_each_job_returns_its_mean():
    line = f"-m hydra/sweeper=ends scenario.radius_m=interval(50,900) {QUICK} 'output_dir=é (x)'"
    assert under_hydra_plugins(line) == [mean_medt(radius_m=50), mean_medt(radius_m=900)]
    assert set(nomamec.load("é (x)")["scenario.radius_m"]) == {50, 900}

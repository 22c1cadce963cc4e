import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import yaml

ROOT = Path(__file__).parents[1]


def test_the_wheel_carries_conf_and_sweeps_and_runs_from_any_folder(tmp_path):
    site, folder = tmp_path / "site é", tmp_path / "elsewhere"
    folder.mkdir()
    environment = os.environ | {"PYTHONPATH": str(site)}

    def python(*arguments):
        command = [sys.executable, *map(str, arguments)]
        return subprocess.check_output(command, cwd=folder, env=environment, text=True)

    python("-m", "build", "--wheel", "--no-isolation", "--outdir", tmp_path, ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    python("-m", "zipfile", "--extract", wheel, site)

    def files(root, *patterns):
        return {path.relative_to(root) for pattern in patterns for path in root.glob(pattern)}

    settings = "conf/**/*.yaml", "sweeps/*.yaml"
    assert files(site / "nomamec", *settings) == files(ROOT, *settings) != set()
    report = {file for file in files(ROOT, "nomamec/report/**/*.*") if file.suffix != ".pyc"}
    assert files(site, "nomamec/report/**/*.*") == report

    overrides = "solver=ipca", "baseline=noma_helper", "n_helpers=2,3", "n_trials=1"
    python("-m", "nomamec.sweep", "sweep=fig7_helpers", *overrides, "parallel=none")
    (run_dir,) = (folder / "outputs").iterdir()
    assert list(pd.read_parquet(run_dir / "trials").status) == ["ok", "ok"]
    hydra = yaml.safe_load((run_dir / ".hydra" / "hydra.yaml").read_bytes())["hydra"]
    assert str(site / "nomamec" / "conf") in [s["path"] for s in hydra["runtime"]["config_sources"]]

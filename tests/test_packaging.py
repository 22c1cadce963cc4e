import os
import subprocess
import sys
import tomllib
from pathlib import Path

import pandas as pd
import pytest
import yaml
from packaging.requirements import Requirement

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


@pytest.mark.parametrize(
    ("system", "machine", "python", "has_ecos"),
    [
        ("linux", "x86_64", "3.12", True),
        ("win32", "AMD64", "3.11", True),
        ("darwin", "x86_64", "3.12", True),
        ("darwin", "arm64", "3.11", False),
        ("linux", "aarch64", "3.11", False),
        ("linux", "x86_64", "3.13", False),
    ],
)
def test_ecos_comes_where_it_has_a_wheel_and_all_else_has_one_pin(
    system, machine, python, has_ecos
):
    """`make platforms` asks the package index, which a test may not."""
    platform = {"sys_platform": system, "platform_machine": machine, "python_version": python}

    def applying(lines):
        found = [Requirement(line) for line in lines if not line.startswith("#")]
        return [one for one in found if not one.marker or one.marker.evaluate(platform)]

    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = applying([*project["dependencies"], *project["optional-dependencies"]["dev"]])
    pins = applying((ROOT / "constraints.txt").read_text().splitlines())
    assert any(need.name == "ecos" for need in needs) == has_ecos
    for need in needs:
        (pin,) = (pin for pin in pins if pin.name.lower() == need.name)
        assert str(pin.specifier).removeprefix("==") in need.specifier

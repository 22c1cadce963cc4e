import subprocess
import sys

import pytest

from tests.config.fixtures import empty_folder, refusal, write  # noqa: F401
from tests.references import REFERENCE_DIR

BAD_COMMANDS = {
    "n_helper=3": "n_helper is not a key; did you mean n_helpers?",
    "+colour=red": "colour is not a key",
    "radius_m=100": "did you mean scenario.radius_m?",
    "scenario.radius=100": "did you mean scenario.radius_m?",
    "matching.gap=1e-3": "matching.gap is not a key of matching=fs_urhsm",
    "matching.name=other": "matching.name is not a key",
    "baseline.name=fdma_helper": "baseline.name is not a key",
    "solver=icpa": "solver=icpa is unknown; did you mean ipca?",
    "baseline=": "choose from binary, fdma_helper",
    "objective=mean": "give one of max, sum",
    "-m n_helpers=2,5,-1": "n_helpers is -1",
    "n_ues=2.5": "n_ues is 2.5; give a whole number",
    "n_ues=true": "n_ues is true",
    "n_ues=1e12": "from 1 to 10000",
    "n_ues=5000": "gains",
    "-m weight_energy=0.5,1.5": "give a number from 0 to 1 (at weight_energy=1.5)",
    "weight_energy=nan": "weight_energy is nan",
    "data_bits=[1e5,inf]": "positive, finite",
    "data_bits=5e5,1e6": "add -m",
    "-m n_helpers=2,5,": "delete that comma",
    "data_bits=[1e5,": "cannot be read",
    "-m n_ues=2,3 data_bits=[1e5,2e5]": "data_bits is a list of 2, but n_ues is 3",
    "scenario.deadline_s=[1,1,1]": "has 3 values but n_ues is 2",
    "scenario.radius_m=-3": "scenario.radius_m is -3",
    "solver.relative=maybe": "give true or false",
    "-m n_ues=2,3 scenario.max_ues=1": "too few server places",
    "-m n_servers=2,1 baseline=noma_no_helper": "two different servers",
    "-m solver=ipca,ao objective=sum": "solver=ao cannot",
    "-m matching=exhaustive n_ues=2,9": "over matching.max_matchings",
    "matching=optimal solver=ipca": "solver=exact",
    "matching=optimal objective=sum baseline=noma_no_helper": "solver=ipca",
    "scenario=sites scenario.servers_columns=7,8": "scenario.servers_columns=[7,8]",
    "-m '+hydra.sweeper.params={n_ues:2}'": "set it in a file",
    "matching=GA": "module.Class",
    "n_helpers=2:2:10": "-m 'n_helpers=range(2,12,2)' or -m n_helpers=2,4,6,8,10",
    "-m data_bits=1e5:1e5:2e6": "write -m 'data_bits=range(100000,2100000,100000)'",
    "-m n_helpers=[2,5,10]": "write -m n_helpers=2,5,10",
    "-m data_bits=[1,2,3]": "write -m data_bits=1.0,2.0,3.0",
    "seed=${oc.env:NOT_SET_ANYWHERE}": "NOT_SET_ANYWHERE",
    "output_dir=${no.such:resolver}": "no.such",
    "paired=n_ues": "two or more keys",
    "scenario.path=a.json": "it goes with scenario=file",
    "scenario=file": "needs scenario.path",
    "scenario=file scenario.path=missing.json": "missing.json",
    "n_trials=0": "n_trials is 0",
    "seed=-1": "seed is -1",
    "target_ci=5": "target_ci is 5",
    "ray.n_actors=0": "ray.n_actors is 0",
    "output_dir=": "output_dir is empty",
    "parallel=none ray.address=auto": "parallel=none runs without Ray",
    "-m parallel=trials,none": "cannot be swept",
    "-m target_ci=0.1,0.2": "several target_ci",
    "-m n_helpers=range(3,1)": "has no values",
    "-m n_helpers=range(1,3,0)": "never ends",
    "-m seed=range(1e300)": "over the limit of 100,000",
    "-m seed=range(1000) n_ues=range(1000) n_rbs=range(1000)": "1,000,000,000 points",
    "-m weight_energy=interval(0,1)": "has no steps",
    "n_helpers=2,5": "add -m",
    "weight_energy=0.6,0.3": "or write weight_energy=[0.6,0.3]",
    "-m n_helpers=2, 5": "'5' is not key=value",
    "-m n_helpers=2,5 n_rbs=2,3,4 paired=n_helpers,n_rbs": "n_helpers has 2, n_rbs has 3",
    "-m n_helpers=2,5 paired=n_helpers,n_rbs": "paired names n_rbs",
    "-m sweep=fig7_helpers,fig8_data_size": "several presets",
    "sweep=fig7_helper": "did you mean fig7_helpers?",
    "n_ues=${n_helpers}": "Recursive interpolation",
    "n_ues=${nothing}": "nothing",
    "~seed": "cannot be deleted",
    "--n_ues 3": "key=value",
    "--config-dir nowhere": "not a folder",
    "--config-name nothing": "nothing",
    "-m hydra/launcher=nothing": "hydra/launcher/nothing",
    "+hydra.callbacks.mine._target_=a.B": "a.B",
}


@pytest.mark.parametrize(("line", "reason"), BAD_COMMANDS.items())
def test_a_bad_command_is_refused_in_one_line(line, reason, capsys):
    assert reason in refusal(line, capsys)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("grids: {seed: [1]}", "mine.yaml: grids is not a section; did you mean grid?"),
        ("set: [1]", "set must be a mapping"),
        ("grid: {seed: 1}", "seed needs a list"),
        ("grid: {seed: []}", "seed needs a list"),
        ("paired: [n_ues, n_rbs]", "paired must be a list of mappings"),
        ("set: {seed: 1}\ngrid: {seed: [1, 2]}", "seed is given twice"),
        ("set:\n  seed: 1\n  seed: 2", "mine.yaml, line 3: found duplicate key"),
        ("set: {matching.margn: 1}", "did you mean matching.margin?"),
        ("- seed", "a preset is a mapping"),
        ("set: !!python/object/apply:os.getcwd []", "mine.yaml, line 1"),
        pytest.param("#" * 1_000_001, "over the limit", id="too large"),
    ],
)
def test_a_bad_preset_is_refused_in_one_line(text, reason, capsys):
    write("mine.yaml", text)
    assert reason in refusal("sweep=mine.yaml", capsys)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("margin: [", "mine.yaml, line"),
        ("margin: 1e-3", "names no class"),
        ("defaults: [fs_urhsm]\nmargn: 1e-3", "has no key margn; did you mean margin?"),
        ("defaults: [fs_urhsm]\nmargin: ${oc.env:NOT_SET_ANYWHERE}", "NOT_SET_ANYWHERE"),
        ("# @package _global_\ndefaults: [/matching/fs_urhsm@matching]\nn_ue: 3", "n_ues?"),
    ],
)
def test_a_bad_config_file_is_refused_in_one_line(text, reason, capsys):
    write("conf/matching/mine.yaml", text)
    assert reason in refusal("--config-dir conf matching=mine", capsys)


def test_a_config_that_a_built_in_one_would_hide_is_refused(capsys):
    write("conf/matching/random.yaml", "_target_: mine.Random")
    assert "rename the file" in refusal("--config-dir conf matching=random", capsys)


def test_a_files_own_limits_are_checked(capsys):
    line = f"scenario=file 'scenario.path={REFERENCE_DIR}/one_server.json' baseline=noma_no_helper"
    assert "two different servers" in refusal(line, capsys)


def test_the_real_command_refuses_without_importing_ray():
    command = [sys.executable, "-X", "importtime", "-m", "nomamec.sweep", "-m", "n_ues=2,0"]
    ended = subprocess.run(command, capture_output=True, text=True)
    *imports, last = ended.stderr.splitlines()
    imported = {line.rpartition("|")[2].strip() for line in imports}
    assert (ended.returncode, last[:17]) == (2, "error: n_ues is 0")
    assert "hydra" in imported and "ray" not in imported

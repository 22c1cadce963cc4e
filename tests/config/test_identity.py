import hashlib
import json
import re
import shutil
from dataclasses import fields

import pytest

from nomamec.matching.fs_urhsm import FsUrhsm
from tests.config.fixtures import config_id, empty_folder, plan  # noqa: F401
from tests.references import REFERENCE_DIR


def directory(line):
    return plan(line).settings.output_dir


def test_config_id_ignores_spelling_and_how_the_sweep_runs():
    lines = [
        "n_helpers=5 scenario.ue_cpu_hz=3e9",
        "scenario.ue_cpu_hz=[3000000000,3e9] n_helpers=5.0 data_bits=500000 n_rbs=2",
        "n_helpers=5 scenario.ue_cpu_hz=3e9 weight_energy=[0.5,0.5] scenario.radius_m=500",
        "-m n_helpers=5,5 scenario.ue_cpu_hz=3e9 solver=ipca solver.max_iterations=1e2",
        "n_helpers=5 scenario.ue_cpu_hz=3e9 matching._target_=nomamec.matching.fs_urhsm.FsUrhsm",
        "n_helpers=5 scenario.ue_cpu_hz=3e9 n_trials=7 target_ci=0.1 min_trials=3 output_dir=x "
        "parallel=trials ray.address=auto ray.n_actors=3 fail_fast=true trial_timeout_s=9",
    ]
    points = [point for line in lines for point in plan(line).points]
    assert len({(point.config_id, json.dumps(point.config)) for point in points}) == 1


def test_config_id_changes_with_every_setting():
    (default,) = plan("").points
    changes = ["n_ues=3", "n_helpers=3", "n_servers=3", "n_rbs=3", "data_bits=500001", "seed=1"]
    changes += ["weight_energy=[0.5,0.6]", "weight_energy=[0.6,0.5]", "objective=sum", "solver=ao"]
    changes += ["baseline=fdma_helper", "matching=random", "matching.margin=1e-4"]
    changes += ["solver.backend=clarabel", "solver.relative=false", "scenario.max_ues=1"]
    ids = [default.config_id, *map(config_id, changes)]
    assert len(set(ids)) == len(ids)
    for group, built in {"scenario": default.scenario, "solver": default.solver}.items():
        keys = {*default.identity[group]["settings"], *getattr(built, "later_keys", ())}
        assert keys == {field.name for field in fields(built)}


def test_config_id_is_the_hash_of_the_identity():
    (point,) = plan("").points
    stored = json.loads(json.dumps(point.identity))
    digest = hashlib.sha256(json.dumps(stored, sort_keys=True).encode()).hexdigest()
    assert point.config_id == digest[:16]


def test_config_id_changes_with_a_revision(monkeypatch):
    before = config_id("")
    monkeypatch.setattr(FsUrhsm, "revision", FsUrhsm.revision + 1)
    assert config_id("") != before


def test_config_id_follows_a_files_content_and_not_its_place(tmp_path):
    shutil.copy(REFERENCE_DIR / "one_server.json", "a.json")
    shutil.copy("a.json", "b.json")
    before = config_id("scenario=file scenario.path=a.json")
    assert config_id("scenario=file scenario.path=b.json") == before
    instance = json.loads((tmp_path / "a.json").read_text())
    instance["gain_server"][0][0][0] *= 2
    (tmp_path / "a.json").write_text(json.dumps(instance))
    assert config_id("scenario=file scenario.path=a.json") != before


def test_an_extended_sweep_keeps_its_directory():
    lines = [
        "-m n_helpers=2,5 data_bits=2e5 solver=ao",
        "solver=ao data_bits=[200000,2e5] n_helpers=1,2,5,10 -m",
        "-m n_helpers=range(2,4) data_bits=200000 solver=ao n_trials=9 target_ci=0.1 "
        "ray.address=auto ray.n_actors=2 parallel=trials fail_fast=true",
    ]
    assert {str(directory(line)) for line in lines} == {
        "outputs/data_bits-200000+n_helpers+solver-ao"
    }
    extended = directory("sweep=fig7_helpers n_helpers=2,12 baseline=noma_helper n_trials=3")
    assert str(extended) == "outputs/fig7_helpers"


def test_different_sweeps_get_different_safe_directories():
    long = "scenario.path_loss_exponent=3 scenario.reference_distance_m=2 scenario.deadline_s=1 "
    lines = ["", "n_helpers=3", "n_helpers=4", "-m n_helpers=3,4", "-m n_helpers=3,4 n_rbs=2,3"]
    lines += ["-m n_helpers=3,4 n_rbs=2,3 paired=n_helpers,n_rbs", "data_bits=[1,23]"]
    lines += ["data_bits=[12,3]", f"{long} seed=1", f"{long} seed=2"]
    for name in ("é.json", "è.json", "A.json", "a.json"):
        shutil.copy(REFERENCE_DIR / "one_server.json", name)
        lines.append(f"scenario=file scenario.path={name}")
    found = [directory(line).as_posix() for line in lines]
    assert len({name.lower() for name in found}) == len(lines)
    assert all(re.fullmatch(r"outputs/[a-z][\w.+-]{0,90}", name, re.ASCII) for name in found)


@pytest.mark.parametrize("key", ["output_dir", "hydra.run.dir", "hydra.sweep.dir"])
def test_a_given_directory_is_used(key):
    assert str(directory(f"'{key}=a b/é'")) == "a b/é"

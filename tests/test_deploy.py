"""The launch files that cannot run here, against the schemas and the parsers that will read them.

The SLURM scripts run in tests/runner/test_slurm.py.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
import yaml

from nomamec.config import make_plan

ROOT = Path(__file__).parents[1]
DEPLOY = ROOT / "deploy"

pytestmark = pytest.mark.slow


def ray_start_options(words):
    """As `ray start` reads them. Nothing is started."""
    from ray.scripts.scripts import start

    return start.make_context("start", list(words)).params


def test_the_launcher_file_meets_rays_schema_and_stops_no_other_ray():
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((DEPLOY / "launcher.yaml").read_bytes()))
    validate_config(config)
    for role in ("head", "worker"):
        (command,) = config[f"{role}_start_ray_commands"]
        program, verb, *words = shlex.split(command)
        assert (Path(program).name, verb) == ("ray", "start")
        assert ray_start_options(words)["head"] == (role == "head")


def test_the_launcher_gives_the_head_a_key_for_its_workers():
    config = yaml.safe_load((DEPLOY / "launcher.yaml").read_bytes())
    assert config["auth"]["ssh_private_key"]  # Ray copies no other key to the head.


@pytest.mark.parametrize("existing", [None, "file", "broken link"])
def test_the_launcher_leaves_a_users_own_ray_command_alone(tmp_path, existing):
    commands = yaml.safe_load((DEPLOY / "launcher.yaml").read_bytes())["setup_commands"]
    (linking,) = (command for command in commands if ".local/bin" in command)
    ray = tmp_path / ".local" / "bin" / "ray"
    if existing:
        ray.parent.mkdir(parents=True)
        ray.write_text("mine") if existing == "file" else ray.symlink_to("mine")
    (tools := tmp_path / "tools").mkdir()
    for name in ("ln", "mkdir"):
        (tools / name).symlink_to(shutil.which(name))
    for _ in range(2):  # As when `ray up` is repeated.
        environment = {"HOME": str(tmp_path), "PATH": str(tools)}
        subprocess.run([shutil.which("bash"), "-c", linking], env=environment, check=True)
    found = str(ray.readlink()) if ray.is_symlink() else ray.read_text()
    assert found == ("mine" if existing else f"{tmp_path}/nomamec-venv/bin/ray")


@pytest.mark.parametrize(
    ("task", "array", "variables", "keys", "added"),
    [
        (2, range(8), {}, [], "shard=2/8"),
        (8, range(1, 9), {"SLURM_CPUS_PER_TASK": "4"}, ["seed=1"], "shard=0/8 ray.n_actors=4"),
        (0, range(2), {"SLURM_CPUS_PER_TASK": "4"}, ["ray.n_actors=3"], "shard=0/2"),
        (17, [5, 17], {"N_SHARDS": "32"}, [], "shard=17/32"),
        (17, [5, 17], {}, [], None),
    ],
)
def test_an_array_task_finds_its_shard(tmp_path, task, array, variables, keys, added):
    (tmp_path / "python").write_text('#!/bin/sh\necho "$@"\n')
    (tmp_path / "python").chmod(0o755)
    numbers = {"ID": task, "COUNT": len(array), "MIN": min(array), "MAX": max(array)}
    environment = {f"SLURM_ARRAY_TASK_{name}": str(value) for name, value in numbers.items()}
    ended = subprocess.run(
        [shutil.which("bash"), DEPLOY / "slurm_array.sbatch", *keys],
        env=environment | variables | {"PATH": str(tmp_path)},
        capture_output=True,
        text=True,
    )
    if added:
        sweep = " ".join(["-m nomamec.sweep", *keys, added])
        assert ended.stdout.splitlines() == ["-m nomamec compile", sweep]
    else:
        assert (ended.returncode, ended.stdout) == (2, "")
        assert "set N_SHARDS" in ended.stderr


@pytest.fixture(scope="module")
def ray_job():
    return list(yaml.safe_load_all((DEPLOY / "kuberay" / "rayjob.yaml").read_bytes()))


def groups_of(job):
    cluster = job["spec"]["rayClusterSpec"]
    return [cluster["headGroupSpec"], *cluster["workerGroupSpecs"]]


def test_the_ray_jobs_pods_and_volume_meet_the_schemas_of_kubernetes(ray_job):
    from kubernetes_validate import validate

    claim, job = ray_job
    pods = [{"apiVersion": "v1", "kind": "Pod"} | group["template"] for group in groups_of(job)]
    for resource in (claim, *pods):
        validate({"metadata": {"name": "pod"}} | resource, "1.34", strict=True)


def test_the_ray_job_has_a_token_a_reachable_head_and_results_that_outlive_it(ray_job):
    claim, job = ray_job
    cluster, groups = job["spec"]["rayClusterSpec"], groups_of(job)
    assert cluster["authOptions"] == {"mode": "token"}
    assert f"\nray=={cluster['rayVersion']};" in (ROOT / "constraints.txt").read_text()
    options = [
        ray_start_options(f"--{key}={value}" for key, value in group["rayStartParams"].items())
        for group in groups
    ]
    assert options[0]["dashboard_host"] == "0.0.0.0"

    words = shlex.split(job["spec"]["entrypoint"])
    assert words[:3] == ["python", "-m", "nomamec.sweep"]
    settings = make_plan(words[3:]).settings
    head = groups[0]["template"]["spec"]
    (mount,), (volume,) = head["containers"][0]["volumeMounts"], head["volumes"]
    assert settings.ray_address == "auto"
    assert settings.output_dir.is_relative_to(mount["mountPath"])
    assert mount["name"] == volume["name"]
    assert volume["persistentVolumeClaim"]["claimName"] == claim["metadata"]["name"]


def test_the_dockerfile_copies_all_that_the_wheel_needs(tmp_path):
    text = (DEPLOY / "kuberay" / "Dockerfile").read_text()
    for line in re.findall(r"^COPY (.*)", text, re.MULTILINE):
        *sources, target = line.split()
        for source in (ROOT / name for name in sources):
            (shutil.copytree if source.is_dir() else shutil.copy)(source, tmp_path / target)
    build = [sys.executable, "-m", "build", "--wheel", "--no-isolation"]
    subprocess.run(build, cwd=tmp_path, check=True)
    assert (tmp_path / "constraints.txt").exists()


def test_the_workflow_meets_its_schema():
    (workflow,) = (ROOT / ".github" / "workflows").iterdir()
    check = [sys.executable, "-m", "check_jsonschema", "--builtin-schema=vendor.github-workflows"]
    subprocess.run([*check, workflow], check=True)
    named = re.findall(r"\btests/\S+", workflow.read_text())
    assert named and all((ROOT / path).exists() for path in named)


@pytest.mark.skipif(not shutil.which("shellcheck"), reason="shellcheck is not installed")
def test_the_scripts_pass_shellcheck():
    subprocess.run(["shellcheck", *DEPLOY.glob("*.sbatch"), ROOT / ".ci" / "run"], check=True)

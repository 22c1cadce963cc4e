"""The shipped SLURM scripts, on a SLURM of two test hosts with a plain install of nomamec."""

import os
import re
import secrets
import shutil
from pathlib import Path

import pandas as pd
import pytest

import nomamec
from tests.runner.namespaces import two_hosts
from tests.runner.plain_install import plain_install
from tests.runner.processes import ROOT, n_stored, wait_until
from tests.runner.study import KEYS, N_TRIALS, Study, flag, trials_begun

pytestmark = pytest.mark.slow

_CONFIGURATION = """
ClusterName=test
SlurmctldHost=head
SlurmUser=root
StateSaveLocation=/run/slurm-state
SlurmdSpoolDir=/run/home/spool
SlurmctldPidFile=/run/slurmctld.pid
SlurmdPidFile=/run/slurmd.pid
MailProg=/bin/true
ProctrackType=proctrack/linuxproc
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
MessageTimeout=60
ReturnToService=2
NodeName=head,worker CPUs=2 RealMemory=4000
PartitionName=all Nodes=ALL Default=YES
"""


@pytest.fixture
def slurm(tmp_path):
    if not all(map(shutil.which, ("munged", "slurmctld", "slurmd", "sbatch"))):
        pytest.skip("SLURM and MUNGE are not installed")
    if Path("/proc/self/setgroups").read_text().strip() == "deny":
        pytest.skip("SLURM needs a real root")
    (tmp_path / "slurm.conf").write_text(_CONFIGURATION)
    key = secrets.token_bytes(128)
    environment = {
        "SLURM_CONF": str(tmp_path / "slurm.conf"),
        "PATH": f"{plain_install(tmp_path / 'plain')}{os.pathsep}{os.environ['PATH']}",
        # The hosts have homes of their own, but need not compile the kernels again.
        "XDG_CACHE_HOME": os.environ.get("XDG_CACHE_HOME", str(Path.home() / ".cache")),
    }
    with two_hosts(tmp_path, **environment) as hosts:
        for host in hosts:
            # The script has to see to these itself.
            for name in ("RAY_AUTH_MODE", "RAY_AUTH_TOKEN"):
                del host.env[name]
            host.path("/run/munge").mkdir()
            host.path("/run/munge/key").touch(0o600)
            host.path("/run/munge/key").write_bytes(key)
            files = (f"--{name}-file=/run/munge/{name}" for name in ("key", "log", "pid", "seed"))
            host.start("munged", "--foreground", "--force", *files)
            wait_until(host.path("/run/munge/munge.socket.2").exists)
        hosts[0].start("slurmctld", "-D")
        for host in hosts:
            host.start("slurmd", "-D")
        wait_until(lambda: "2 idle" in hosts[0].run("sinfo", "--format=%D %t", check=False))
        yield hosts


def has_ended(head, job):
    """A job array has ended when all its tasks have."""
    return job not in head.run("squeue", "--noheader", "--format=%F").split()


def test_the_script_uses_both_nodes_stops_at_the_warning_and_resumes(tmp_path, slurm):
    head, worker = slurm
    study, run_dir = Study(tmp_path), tmp_path / "run"

    def submit():
        script = ROOT / "deploy" / "slurm.sbatch"
        options = "--parsable", "--nodes=2", "--cpus-per-task=2"
        job = head.run("sbatch", *options, script, *KEYS, f"output_dir={run_dir}", cwd=study.folder)
        return job.strip()

    def output(job):
        return (study.folder / f"slurm-{job}.out").read_text()

    def both_work():
        assert not has_ended(head, job), output(job)
        assert not trials_begun(head) or "srun: error" not in output(job), output(job)
        return len(trials_begun(head)) >= 1 and len(trials_begun(worker)) >= 4

    flag(worker, "slow").touch()
    flag(head, "hold").touch()
    job = submit()
    wait_until(both_work, every_s=1)
    folder = trials_begun(worker)[0][0].partition("/ray/session")[0]
    assert all(host.path(folder).exists() for host in slurm)
    head.run("scancel", "--batch", "--signal=TERM", job)  # What --signal sends before the limit.
    wait_until(lambda: has_ended(head, job), every_s=1)
    assert "To resume" in output(job)
    assert 0 < n_stored(run_dir) < N_TRIALS

    flag(worker, "slow").unlink()
    flag(head, "hold").unlink()
    job = submit()
    wait_until(lambda: has_ended(head, job), every_s=1)
    assert "JobState=COMPLETED" in head.run("scontrol", "show", "job", job), output(job)
    study.assert_rows(run_dir)
    for host in slurm:
        wait_until(lambda host=host: not re.search("ray|gcs_", host.run("ps", "-e")), 120, 1)
        assert not host.path(folder).exists()


def test_an_array_with_a_task_that_is_stopped_and_repeated_ends_in_one_report(tmp_path, slurm):
    head, worker = slurm
    study, run_dir = Study(tmp_path), tmp_path / "run"

    def sbatch(*words, prefix=()):
        words = *prefix, "sbatch", "--parsable", "--mem-per-cpu=1G", *words
        return head.run(*words, cwd=study.folder).strip()

    def submit(tasks, prefix=()):
        script = ROOT / "deploy" / "slurm_array.sbatch"
        return sbatch(f"--array={tasks}", script, *KEYS, f"output_dir={run_dir}", prefix=prefix)

    def outputs():
        return "".join(file.read_text() for file in study.folder.glob("slurm-*.out"))

    def all_work():
        assert not has_ended(head, job), outputs()
        return all(len(trials_begun(host)) == 2 for host in slurm)

    for host in slurm:
        flag(host, "hold").touch()
    job = submit("0-3")
    wait_until(all_work, every_s=1)
    head.run("scancel", "--batch", "--signal=TERM", f"{job}_2")
    wait_until(lambda: "To resume" in outputs(), every_s=1)
    for host in (head, worker):
        flag(host, "hold").unlink()
    wait_until(lambda: has_ended(head, job), every_s=1)
    assert len(nomamec.load(run_dir)) == N_TRIALS * 3 // 4

    job = submit("2", prefix=["env", "N_SHARDS=4"])
    report = sbatch(f"--dependency=afterok:{job}", "--wrap", f"python -m nomamec report {run_dir}")
    wait_until(lambda: has_ended(head, job), every_s=1)
    assert len(nomamec.load(run_dir)) == N_TRIALS, outputs()
    wait_until(lambda: has_ended(head, report), every_s=1)
    assert "JobState=COMPLETED" in head.run("scontrol", "show", "job", report), outputs()
    assert (run_dir / "report" / "index.html").exists()
    assert list(pd.read_csv(run_dir / "report" / "summary.csv").n_used) == [N_TRIALS]
    assert sum(len(trials_begun(host)) for host in slurm) == N_TRIALS + 1  # With the one stopped.
    head.run("python", "-m", "nomamec", "merge", run_dir)
    study.assert_rows(run_dir)

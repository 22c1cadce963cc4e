"""What users type to start a cluster, on test hosts."""

import json
import time
from importlib.metadata import version

import pytest

from tests.runner.namespaces import ADDRESSES, lone_host, two_hosts
from tests.runner.processes import ROOT, Sweep, outside_addresses, traced
from tests.runner.study import KEYS, N_TRIALS, Study, flag, trials_begun

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    return Study(tmp_path_factory.mktemp("user"))


def sweep_on(host, study, *keys):
    prefix = host.prefix(study.folder)
    return Sweep.of_command(*KEYS, *keys, cwd=study.folder, prefix=prefix)


def submit(host, study, *keys, options=()):
    job = "ray", "job", "submit", "--working-dir", ".", *options
    return host.run(*job, "--", "python", "-m", "nomamec.sweep", *KEYS, *keys, cwd=study.folder)


def test_a_head_started_by_hand_takes_a_sweep_and_jobs(tmp_path, study):
    (extra := tmp_path / "extra").mkdir()
    (extra / "__init__.py").touch()
    # Keys that the driver sets too. The job's module must still reach the actors.
    environment = {"excludes": ["*.log"], "py_modules": [str(extra)]}
    with lone_host(tmp_path) as head:
        head.start_ray("--head", prefix=traced(tmp_path / "trace"))
        with sweep_on(head, study, "ray.address=auto", f"output_dir={tmp_path}/auto") as sweep:
            assert sweep.finish() == 0, sweep.output

        options = "--runtime-env-json", json.dumps(environment)
        keys = "ray.address=auto", f"output_dir={tmp_path}/job"
        assert "temporary folder" not in submit(head, study, *keys, options=options)
        by_hand, as_job = trials_begun(head)[:N_TRIALS], trials_begun(head)[N_TRIALS:]

        assert "temporary folder" in submit(head, study, "output_dir=lost")
    assert len(as_job) == N_TRIALS
    assert all("/runtime_resources/" in path for paths in by_hand + as_job for path in paths[:2])
    assert {paths[2] for paths in as_job} == {"True"}
    study.assert_rows(tmp_path / "auto")
    study.assert_rows(tmp_path / "job")
    assert outside_addresses(tmp_path / "trace") == set()


def test_a_cluster_with_authentication_off_is_named_and_the_advice_works(tmp_path, study):
    if tuple(map(int, version("ray").split(".")[:2])) < (2, 61):
        pytest.skip("this Ray does not insist on a token")
    keys = "ray.address=auto", f"output_dir={tmp_path}/run"
    with lone_host(tmp_path, RAY_AUTH_MODE="disabled") as head:
        head.start_ray("--head", "--include-dashboard=false")
        del head.env["RAY_AUTH_MODE"]
        for expected in ("its authentication is off", "if its authentication is off"):
            with sweep_on(head, study, *keys) as sweep:
                assert sweep.finish() == 2, sweep.output
            message = sweep.output.splitlines()[-1]
            assert expected in message
            assert "set RAY_AUTH_MODE=disabled" in message
            assert "RAY_AUTH_MODE=token" not in message
            head.env.pop("RAY_AUTH_TOKEN", None)
        head.env["RAY_AUTH_MODE"] = "disabled"
        with sweep_on(head, study, *keys) as sweep:
            assert sweep.finish() == 0, sweep.output
    study.assert_rows(tmp_path / "run")


def test_a_worker_that_shares_no_file_loses_its_link_and_returns(tmp_path, study):
    run_dir = tmp_path / "run"
    joining = f"--address={ADDRESSES['head']}:6379"
    with two_hosts(tmp_path) as (head, worker):
        for folder in (study.folder, tmp_path, ROOT / "nomamec"):
            worker.hide(folder)
            assert not any(worker.path(folder).iterdir())
        flag(head, "hold").touch()
        flag(worker, "slow").touch()
        head.start_ray("--head", "--include-dashboard=false", prefix=traced(tmp_path / "trace"))
        worker.start_ray(joining, prefix=traced(tmp_path / "trace"))

        def worker_goes_on():
            """By more trials than it had been sent."""
            n_begun = len(trials_begun(worker))
            sweep.wait_for(lambda: len(trials_begun(worker)) >= n_begun + 4)

        def actor_was_lost():
            return "died" in (run_dir / "run.log").read_text()

        with sweep_on(head, study, "ray.address=auto", f"output_dir={run_dir}") as sweep:
            worker_goes_on()
            worker.set_link("down")
            time.sleep(4)
            worker.set_link("up")
            worker_goes_on()
            assert not actor_was_lost()

            worker.set_link("down")
            sweep.wait_for(actor_was_lost)
            worker.set_link("up")
            worker.start_ray(joining)  # Ray does not take back a node that it has given up.
            worker_goes_on()

            flag(head, "hold").unlink()
            flag(worker, "slow").unlink()
            assert sweep.finish() == 0, sweep.output
        assert trials_begun(head)
        assert all("/py_modules_files/" in p for paths in trials_begun(worker) for p in paths[:2])
        lines = worker.path(tmp_path / "trace").read_text().splitlines(keepends=True)
    study.assert_rows(run_dir)
    # A joining node asks the kernel for its route to a public name server, which sends nothing.
    calls = [line for line in lines if not ("connect(" in line and "htons(53)" in line)]
    (tmp_path / "worker trace").write_text("".join(calls))
    for name in ("trace", "worker trace"):
        assert outside_addresses(tmp_path / name) <= {*ADDRESSES.values(), "0.0.0.0", "::"}

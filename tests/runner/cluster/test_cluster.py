"""Sweeps that join a real cluster of several nodes on loopback."""

import os
import socket
import time

import pytest

from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import has_tokens, loopback_only, private_folder
from nomamec.runner.driver import run_plan
from tests.runner.cluster.forwarder import Forwarder
from tests.runner.plans import assert_same_rows, plan, point, read
from tests.runner.plugins import Faulty
from tests.runner.processes import ROOT, Sweep, n_stored, outside_addresses, traced, wait_until

pytestmark = pytest.mark.slow

PLUG_IN = """
from nomamec.matching.moves import random_matching

class Lucky:
    def search(self, evaluator, rng):
        matching = random_matching(evaluator.problem, rng)
        evaluator.record(__file__, evaluator.score(matching))
        return matching
"""


@pytest.fixture
def closed_port():
    """Ours for the length of the test, with nothing listening on it."""
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        yield reserved.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@pytest.fixture(scope="module")
def cluster():
    """A head with one CPU. The sweeps inherit its token and its loopback settings."""
    with private_folder() as folder, loopback_only(folder), pytest.MonkeyPatch.context() as patch:
        patch.setenv("GRPC_ENABLE_FORK_SUPPORT", "0")  # As docs/cluster.md advises for ray://.
        from ray.cluster_utils import Cluster

        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            port = probe.getsockname()[1]
        head = {"include_dashboard": False, "ray_client_server_port": port}
        cluster = Cluster(initialize_head=True, head_node_args=head)
        cluster.client_port = port
        cluster.client_address = f"ray://127.0.0.1:{port}"
        try:
            wait_until(lambda: is_listening(port))
            yield cluster
        finally:
            cluster.shutdown()


def refusal(tmp_path, *arguments, env=None):
    command = ("output_dir=run", *arguments)
    with Sweep.of_command(*command, cwd=tmp_path, env=env) as sweep:
        assert sweep.finish() == 2, sweep.output
    assert read(tmp_path / "run")["trials"].empty
    assert "Traceback" not in sweep.output
    return sweep.output.splitlines()[-1]


def test_a_node_joins_works_and_is_lost(tmp_path, cluster):
    trail = tmp_path / "trail"
    trail.mkdir()
    # The head's actor stalls on the first trial and the new node's on a later one.
    gated = point(search=Faulty({0: "wait for go", 50: "wait for go"}, trail=trail), n_trials=200)
    joining = plan(tmp_path / "run", gated, parallel="trials", ray_address="auto")
    with Sweep.of_plan(joining, prefix=traced(tmp_path / "trace")) as sweep:
        sweep.wait_for(lambda: any(trail.iterdir()))
        node = cluster.add_node()
        try:
            sweep.wait_for_rows(1)
        finally:
            cluster.remove_node(node, allow_graceful=False)
        marks = list(trail.iterdir())
        (trail / "go").touch()
        assert sweep.finish() == 0, sweep.output
    assert {mark.name.split("-")[0] for mark in marks} == {cluster.head_node.node_id, node.node_id}
    assert all("py_modules" in mark.read_text() for mark in marks)
    run_plan(plan(tmp_path / "unbroken", point(n_trials=200)))
    assert_same_rows(tmp_path / "run", tmp_path / "unbroken")
    assert outside_addresses(tmp_path / "trace") == set()


@pytest.mark.parametrize("way", ["RAY_ADDRESS", "ray://"])
def test_a_plug_in_is_shipped_and_too_few_cpus_do_not_hang(tmp_path, cluster, way):
    (tmp_path / "lucky.py").write_text(PLUG_IN)
    command = ["matching=lucky.Lucky", "solver=exact", "n_trials=9", "ray.n_actors=4"]
    command += [f"ray.address={cluster.client_address}"] if way == "ray://" else []
    env = {"RAY_ADDRESS": cluster.address} if way == "RAY_ADDRESS" else {}
    with Sweep.of_command(*command, "output_dir=run", cwd=tmp_path, env=env) as sweep:
        assert sweep.finish() == 0, sweep.output
    steps = read(tmp_path / "run")["steps"].query("stage == 'matching'")
    assert list(steps.move.str.contains("py_modules")) == [True] * 9


def test_a_port_forward_sees_no_dropped_connection_and_its_end_is_explained(tmp_path, cluster):
    slow = point(search=Faulty(delay_s=0.1), n_trials=10_000)
    with Forwarder(cluster.client_port) as forwarder:
        address = f"ray://127.0.0.1:{forwarder.port}"
        with Sweep.of_plan(
            plan(tmp_path / "run", slow, parallel="trials", ray_address=address)
        ) as sweep:
            sweep.wait_for_rows(1)
            n_opened = forwarder.n_opened
            time.sleep(5)  # The driver asks twice in this time whether the head answers.
            assert (forwarder.n_opened, forwarder.n_dropped) == (n_opened, 0)
            n_saved = n_stored(sweep.run_dir)
            forwarder.cut()
            assert sweep.finish() != 0
    assert "has stopped answering" in sweep.output.splitlines()[-1]
    trials = read(sweep.run_dir)["trials"]
    assert len(trials) >= n_saved
    assert set(trials.status) == {"ok"}


@pytest.mark.parametrize(
    ("env", "advice"),
    [
        ({"RAY_AUTH_TOKEN": None}, "token is missing or wrong"),
        ({"RAY_AUTH_TOKEN": "wrong"}, "token is missing or wrong"),
        ({"RAY_AUTH_MODE": "disabled"}, "set RAY_AUTH_MODE=token"),
    ],
)
def test_a_missing_or_wrong_token_is_named(tmp_path, cluster, env, advice):
    if not has_tokens():
        pytest.skip("this Ray has no tokens")
    assert advice in refusal(tmp_path, "ray.address=auto", env=env | {"HOME": tmp_path})


def test_another_version_of_ray_is_named(tmp_path, cluster):
    (tmp_path / "sitecustomize.py").write_text("import ray; ray.__version__ = '2.0.0'")
    env = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    line = refusal(tmp_path, f"ray.address={cluster.address}", env=env)
    assert "same versions of Ray and Python" in line
    assert "2.0.0" in line


def test_a_cluster_with_no_free_cpu_is_given_up_on(tmp_path, cluster):
    holder = point(search=Faulty({0: "wait for go"}, trail=tmp_path), n_trials=1)
    holding = plan(tmp_path / "held", holder, parallel="trials", ray_address="auto")
    with Sweep.of_plan(holding) as sweep:
        sweep.wait_for(lambda: any(tmp_path.glob("*-*")))
        assert "no free CPU" in refusal(tmp_path, "ray.address=auto", "ray.wait_s=1")
        (tmp_path / "go").touch()
        assert sweep.finish() == 0


@pytest.mark.parametrize(
    ("address", "message"),
    [
        ("127.0.0.1:{}", "cannot reach the Ray cluster"),
        ("ray://127.0.0.1:{}", "cannot reach the Ray cluster"),
        ("auto", "found no Ray cluster"),
        ("127.0.0.1", "is not valid"),
        ("http://127.0.0.1:{}", "is not valid"),
    ],
)
def test_an_absent_cluster_is_an_error_and_never_a_local_run(
    tmp_path, monkeypatch, closed_port, address, message
):
    monkeypatch.setenv("RAY_TMPDIR", str(tmp_path))
    monkeypatch.setenv("RAY_ADDRESS", address.format(closed_port))
    with pytest.raises(InputError, match=message):
        run_plan(plan(tmp_path, point(), parallel="auto"))
    assert read(tmp_path)["trials"].empty

"""The private Ray of whichever version is installed, traced where it can reach nothing.

Run this before admitting a new version of Ray.
"""

import os
from importlib.metadata import version

import pytest

from tests.runner.namespaces import lone_host
from tests.runner.processes import ROOT, Sweep, outside_addresses, traced

pytestmark = pytest.mark.slow

_STALL_FIRST_AGENT = """
import pathlib, sys, time
mark = pathlib.Path(__file__).with_name("stalled")
if any(word.endswith("dashboard/agent.py") for word in sys.orig_argv) and not mark.exists():
    mark.touch()
    time.sleep(600)
"""


def test_it_keeps_to_loopback_and_says_once_if_it_has_no_token(tmp_path):
    command = "-m", "n_helpers=2,3", "matching=random", "n_trials=2", "parallel=trials"
    with lone_host(tmp_path) as host:
        # None of the host's own precautions may stand in for the product's.
        host.env = {"HOME": "/run/home"}
        host.path("/run/home/ray_bootstrap_config.yaml").unlink()
        prefix = [*host.prefix(tmp_path), *traced(tmp_path / "trace")]
        with Sweep.of_command(*command, "ray.n_actors=1", cwd=tmp_path, prefix=prefix) as sweep:
            assert sweep.finish() == 0, sweep.output
        assert not host.path("/run/home/.ray/auth_token").exists()
    assert "4 ok" in sweep.output
    has_token = tuple(map(int, version("ray").split(".")[:2])) >= (2, 52)
    assert sweep.output.count("other users of this machine") == (0 if has_token else 1)
    assert outside_addresses(tmp_path / "trace") == set()


def test_a_start_that_is_too_slow_for_ray_is_tried_again(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(_STALL_FIRST_AGENT)
    env = {"PYTHONPATH": f"{tmp_path}{os.pathsep}{ROOT}"}
    command = "matching=random", "n_trials=1", "parallel=trials"
    with lone_host(tmp_path, **env) as host:
        prefix = host.prefix(tmp_path)
        with Sweep.of_command(*command, cwd=tmp_path, prefix=prefix) as sweep:
            assert sweep.finish() == 0, sweep.output
    assert (tmp_path / "stalled").exists()
    assert "1 ok" in sweep.output

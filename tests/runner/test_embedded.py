"""The private Ray of whichever version is installed, traced where it can reach nothing.

Run this before admitting a new version of Ray.
"""

from importlib.metadata import version

import pytest

from tests.runner.namespaces import lone_host
from tests.runner.processes import Sweep, outside_addresses, traced

pytestmark = pytest.mark.slow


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

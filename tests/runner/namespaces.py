"""Test hosts: namespaces with a name, a network and processes of their own, and no route out.

`ray start` may run only on one of these. A host ends, with all that runs on it, when its first
process loses its input, so also when the tests are killed.
"""

import os
import secrets
import shutil
import subprocess
import sys
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psutil
import pytest

from tests.runner.processes import wait_until

# From the range that is reserved for examples.
ADDRESSES = {"head": "192.0.2.1", "worker": "192.0.2.2"}
_UNSHARE = ["unshare", "--net", "--uts", "--pid", "--fork", "--kill-child", "--mount-proc"]
_BOOT = """
set -e
hostname "$1"
ip link set lo up
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
mkdir /run/home /run/trail
echo '{}' > /run/home/ray_bootstrap_config.yaml
printf '%s' "$2" > /run/hosts
mount --bind /run/hosts /etc/hosts
[ ! -e /etc/resolv.conf ] || mount --bind /dev/null /etc/resolv.conf
echo up
read -r || true
"""


class Host:
    """`/run` is its own, and so is what Ray keeps there. `env` is that of all that runs on it."""

    def __init__(self, name, names, env, logs):
        self.name, self.ip, self.logs = name, names[name], logs
        path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
        self.env = {"PATH": path, **env} | {
            "HOME": "/run/home",
            "RAY_TMPDIR": "/run",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        }
        lines = ["127.0.0.1 localhost\n", *(f"{ip} {host}\n" for host, ip in names.items())]
        boot = [*_UNSHARE, "bash", "-c", _BOOT, "boot", name, "".join(lines)]
        self._processes = [subprocess.Popen(boot, stdin=subprocess.PIPE, stdout=subprocess.PIPE)]
        assert self._processes[0].stdout.readline() == b"up\n"
        (first,) = psutil.Process(self._processes[0].pid).children()
        self.pid = first.pid
        assert Path(f"/proc/{self.pid}/ns/net").readlink() != Path("/proc/self/ns/net").readlink()

    def close(self):
        for process in self._processes:
            process.communicate(timeout=120)

    def path(self, path):
        """Where the tests find a file as this host sees it."""
        return Path(f"/proc/{self.pid}/root{path}")

    def prefix(self, cwd="/run/home"):
        enter = ["nsenter", f"--target={self.pid}", "--net", "--uts", "--pid", "--mount"]
        unset = [f"--unset={name}" for name in os.environ if name.startswith(("RAY_", "SLURM_"))]
        return [*enter, "env", f"--chdir={cwd}", *unset, *map("=".join, self.env.items())]

    def run(self, *command, cwd="/run/home", check=True):
        ended = subprocess.run(
            [*self.prefix(cwd), *map(str, command)],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=900,
        )
        assert ended.returncode == 0 or not check, ended.stdout
        return ended.stdout

    def start(self, *command):
        """A process that runs until the host ends, and the file of its output."""
        log = self.logs / f"{self.name}-{len(self._processes)}.log"
        with log.open("w") as output:
            process = subprocess.Popen(
                [*self.prefix(), *map(str, command)], stdout=output, stderr=output
            )
        self._processes.append(process)
        return process, log

    def start_ray(self, *options, prefix=()):
        small = "--num-cpus=1", "--object-store-memory=100000000"
        command = "ray", "start", "--block", f"--node-ip-address={self.ip}", *small, *options
        for _ in range(3):  # On a busy machine, a node can miss Ray's own limit for its start.
            process, log = self.start(*prefix, "env", "PYTHONUNBUFFERED=1", *command)
            if _comes_up(process, log):
                return
        pytest.fail(log.read_text())

    def hide(self, folder):
        self.run("mount", "-t", "tmpfs", "tmpfs", folder)

    def set_link(self, state):
        self.run("ip", "link", "set", "cable", state)


def _comes_up(process, log):
    wait_until(lambda: process.poll() is not None or "Ray runtime started" in log.read_text())
    return process.poll() is None


def _require_namespaces():
    tools = all(map(shutil.which, ("unshare", "nsenter", "ip")))
    veth = "ip", "link", "add", "name", "one", "type", "veth", "peer", "name", "other"
    if not tools or subprocess.run([*_UNSHARE, *veth], capture_output=True).returncode:
        pytest.skip("test hosts need iproute2 and the right to make namespaces")


def _token():
    return {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(32)}


@contextmanager
def lone_host(logs, **env):
    """A host that has only loopback."""
    _require_namespaces()
    loopback = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
    host = Host("head", {"head": "127.0.0.1"}, _token() | loopback | env, logs)
    try:
        yield host
    finally:
        host.close()


@contextmanager
def two_hosts(logs, **env):
    """A head and a worker, with a cable between them."""
    _require_namespaces()
    env, hosts = _token() | env, []
    with ExitStack() as stack:
        for name in ADDRESSES:
            hosts.append(Host(name, ADDRESSES, env, logs))
            stack.callback(hosts[-1].close)
        ends = [["name", "cable", "netns", str(host.pid)] for host in hosts]
        lay = ["ip", "link", "add", *ends[0], "type", "veth", "peer", *ends[1]]
        subprocess.run(["unshare", "--net", *lay], check=True)
        for host in hosts:
            host.run("ip", "address", "add", f"{host.ip}/30", "dev", "cable")
            host.set_link("up")
            assert host.run("ip", "route", "show", "default") == ""
        yield hosts

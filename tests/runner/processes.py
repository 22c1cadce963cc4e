"""A sweep in a process of its own, with an eye on every process that it starts."""

import os
import pickle
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import pandas as pd
import psutil
import pytest

ROOT = Path(__file__).parents[2]
_RUN_PLAN = """
import atexit, gc, pickle, sys
atexit.register(gc.freeze)
from nomamec.results import store
from nomamec.runner.driver import run_plan
store.SAVE_EVERY_S = 0.1
sys.exit(run_plan(pickle.load(open(sys.argv[1], "rb"))).exit_code)
"""


def wait_until(condition, timeout_s=400, every_s=0.05):
    deadline = time.monotonic() + timeout_s
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited too long"
        time.sleep(every_s)
    return value


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


class Sweep:
    """A context manager. `env` is added to the environment, where None removes a variable."""

    def __init__(self, *arguments, cwd, env=None, prefix=()):
        variables = os.environ | {"RAY_ADDRESS": None} | (env or {})
        self.process = subprocess.Popen(
            [*prefix, sys.executable, *arguments],
            cwd=cwd,
            env={name: str(value) for name, value in variables.items() if value is not None},
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            encoding="utf-8",
            start_new_session=True,
        )
        self.descendants = set()
        self.output = ""

    @classmethod
    def of_plan(cls, plan, **options):
        path = plan.settings.output_dir.with_suffix(".pickle")
        path.write_bytes(pickle.dumps(plan))
        sweep = cls("-c", _RUN_PLAN, path, cwd=ROOT, **options)
        sweep.run_dir = plan.settings.output_dir
        return sweep

    @classmethod
    def of_command(cls, *arguments, **options):
        return cls("-m", "nomamec.sweep", *arguments, **options)

    def __enter__(self):
        return self

    def __exit__(self, *error):
        self.process.kill()
        self.process.wait()
        self.process.stdout.close()
        for process in self.descendants:
            with suppress(psutil.NoSuchProcess):
                process.kill()

    def is_running(self):
        if self.process.poll() is not None:
            return False
        with suppress(psutil.NoSuchProcess):
            self.descendants.update(psutil.Process(self.process.pid).children(recursive=True))
        return True

    def wait_for(self, condition):
        def check():
            assert self.is_running(), self.process.stdout.read()
            return condition()

        return wait_until(check)

    def wait_for_rows(self, n_rows):
        self.wait_for(lambda: n_stored(self.run_dir) >= n_rows)

    def finish(self):
        """The exit status, once the sweep and all that it started are gone."""
        wait_until(lambda: not self.is_running())
        wait_until(lambda: not any(map(is_alive, self.descendants)), 60)
        self.output = self.process.stdout.read()
        return self.process.returncode


def n_stored(run_dir):
    return len(pd.read_parquet(run_dir / "trials")) if any(run_dir.glob("trials/*")) else 0


def traced(path):
    """A command prefix that records every address used, where strace is there and allowed."""
    calls = "trace=connect,bind,listen,sendto"
    prefix = ["strace", "-f", "--seccomp-bpf", "-qq", "-e", calls, "-o", path]
    if shutil.which("strace") and subprocess.run([*prefix, "true"]).returncode == 0:
        return prefix
    path.unlink(missing_ok=True)
    return []


def outside_addresses(path):
    """Those that were listened on or contacted. Old Rays also bind just to find a free port."""
    if not path.exists():
        pytest.skip("strace is needed to see every connection")
    found, bound = set(), {}
    calls = re.findall(r"^(\d+) +(\w+)\((\d+)(.*)", path.read_text(errors="replace"), re.MULTILINE)
    for thread, call, socket, rest in calls:
        addresses = re.findall(r'inet_(?:addr\(|pton\(AF_INET6, )"(?:::ffff:)?([^"]+)"', rest)
        if call == "bind":
            bound[thread, socket] = addresses
        else:
            # A socket that listens unbound does so on every interface.
            found.update(bound.get((thread, socket), ["::"]) if call == "listen" else addresses)
    assert "127.0.0.1" in found
    return found - {"127.0.0.1", "::1"}

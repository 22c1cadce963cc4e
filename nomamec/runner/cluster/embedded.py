"""A private Ray on this machine, which listens and connects on loopback only.

A plain `ray.init()` listens on every interface and probes cloud metadata addresses.
"""

import importlib
import math
import os
import re
import secrets
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch

from nomamec.model.errors import InputError
from nomamec.runner.cluster.environment import import_path
from nomamec.runner.cluster.heartbeat import RayHeartbeat

ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "VECLIB_MAXIMUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
    ),
    "1",
)
# Ray's sockets lie 68 bytes below our folder, and the system allows a socket's path 103 to 107.
_MAX_PARENT_BYTES = 18
_START_TRIES = 3
# Only points and batches of rows pass through it. Ray's default would claim 30% of the memory.
_OBJECT_STORE_BYTES = 200_000_000
_OBJECT_STORE_BYTES_PER_CPU = 10_000_000


def usable_cpus(
    cgroups: Path = Path("/sys/fs/cgroup"), own: Path = Path("/proc/self/cgroup")
) -> int:
    """How many CPUs this process may use, by its affinity and its cgroups' quotas; at least 1.

    Ray's own count ignores the affinity, and rounds a quota of half a CPU down to none.
    """
    has_affinity = hasattr(os, "sched_getaffinity")
    limits: list[float] = [len(os.sched_getaffinity(0)) if has_affinity else os.cpu_count() or 1]
    group = Path()
    with suppress(OSError):
        group = Path(own.read_text().rpartition("0::/")[2].strip())
    quota_files = [[cgroups / folder / "cpu.max"] for folder in (group, *group.parents)]
    quota_files.append([cgroups / "cpu" / f"cpu.cfs_{name}_us" for name in ("quota", "period")])
    for files in quota_files:
        with suppress(OSError, ValueError):  # No limit reads "max" or -1.
            quota, period = map(int, " ".join(file.read_text() for file in files).split())
            limits.append(quota / period if quota > 0 else math.inf)
    return max(int(min(limits)), 1)


@contextmanager
def embedded_ray(n_cpus: int, notify: Callable[[str], None] = print) -> Iterator[RayHeartbeat]:
    """Start a private Ray, and keep this process connected to it within."""
    with private_folder() as folder, loopback_only(folder):
        import ray

        if not has_tokens():
            notify(
                f"Ray {ray.__version__} has no token, so other users of this machine could reach "
                "it while the sweep runs. Ray 2.52 or later, or parallel=none, avoids that."
            )
        try:
            _start(n_cpus)
            yield RayHeartbeat(ray.get_runtime_context().gcs_address)
        finally:
            ray.shutdown()


def _start(n_cpus: int) -> None:
    """Start Ray, and try again if it times out, as it can on a busy machine or a cold disk."""
    import ray

    for n_tries_left in reversed(range(_START_TRIES)):
        try:
            ray.init(
                address="local",
                include_dashboard=False,
                num_cpus=n_cpus,
                num_gpus=0,
                object_store_memory=_OBJECT_STORE_BYTES + _OBJECT_STORE_BYTES_PER_CPU * n_cpus,
                log_to_driver=False,
            )
            return
        except Exception as error:
            if not n_tries_left or "timed out during startup" not in str(error):
                raise InputError(
                    f"Ray did not start ({error}); see run.log, or run with parallel=none"
                ) from error
            ray.shutdown()


@contextmanager
def loopback_only(folder: Path) -> Iterator[None]:
    """Within this, a Ray that starts stays on loopback, has its own token and keeps to `folder`."""
    settings = ONE_THREAD | {
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # This selects loopback on Linux too.
        "RAY_USAGE_STATS_ENABLED": "0",
        "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_TMPDIR": str(folder),
        "PYTHONPATH": os.pathsep.join(import_path()),
    }
    try:
        with patch.dict(os.environ, settings):
            os.environ.pop("RAY_ADDRESS", None)
            reread_environment()
            # The API server's process is the one that probes, with the dashboard off too.
            with patch("ray._private.node.Node.start_api_server"):
                yield
    finally:
        # The token stays loaded: a thread that is still closing would abort without one.
        if constants := sys.modules.get("ray._private.ray_constants"):
            importlib.reload(constants)


def reread_environment() -> None:
    """Make Ray read its environment variables again, in case it was imported before."""
    import ray

    importlib.reload(ray._private.ray_constants)
    raylet = importlib.import_module("ray._raylet")
    raylet.Config.initialize("")
    if has_tokens():
        raylet.AuthenticationTokenLoader.instance().reset_cache()


def has_tokens() -> bool:
    """Whether the installed Ray has token authentication, which came with 2.52."""
    return hasattr(importlib.import_module("ray._raylet"), "AuthenticationTokenLoader")


def detached() -> dict[str, Any]:
    """Options of `Popen` for a process that neither Ctrl-C nor a closed terminal reaches."""
    if sys.platform == "win32":
        return {"creationflags": subprocess.CREATE_NEW_PROCESS_GROUP | subprocess.CREATE_NO_WINDOW}
    return {"start_new_session": True}


def socket_parent() -> Path:
    """The temporary folder, or /tmp if Ray could not name a socket in it.

    That takes a short path, without the likes of é, a space or %.
    """
    parent = Path(tempfile.gettempdir()).resolve()
    is_plain = re.fullmatch(r"[\w./-]+", str(parent), re.ASCII)
    if os.name != "posix" or (is_plain and len(str(parent)) <= _MAX_PARENT_BYTES):
        return parent
    return Path("/tmp").resolve()


@contextmanager
def private_folder() -> Iterator[Path]:
    """A folder that goes, with the Ray processes that use it, however this process ends."""
    parent = socket_parent()
    try:
        folder = tempfile.mkdtemp(prefix="nomamec-", dir=parent)
    except OSError as error:
        raise InputError(
            f"Ray needs a temporary folder, and {parent} gives none ({error.strerror}); set TMPDIR "
            f"to a path of at most {_MAX_PARENT_BYTES} ASCII letters, digits and slashes, or run "
            "with parallel=none"
        ) from error
    cleanup = [sys.executable, "-P", str(Path(__file__).with_name("cleanup.py")), folder]
    with subprocess.Popen(cleanup, stdin=subprocess.PIPE, **detached()):
        yield Path(folder)

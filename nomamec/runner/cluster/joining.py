"""Joining the user's cluster."""

import importlib
import json
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import chdir, contextmanager, suppress
from pathlib import Path
from typing import Any
from unittest.mock import patch
from urllib.parse import urlsplit

from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import has_tokens, reread_environment
from nomamec.runner.cluster.heartbeat import RayHeartbeat, in_background

_CONNECT_S = 5.0
_JOIN_S = 60.0
_CLIENT_PORT = 10001
_TOKEN_PLACES = "RAY_AUTH_TOKEN or ~/.ray/auth_token"


@contextmanager
def joined_cluster(address: str, shipped: list[Path]) -> Iterator[RayHeartbeat]:
    """Keep this process connected to the cluster within.

    shipped: the packages and modules that the cluster's nodes get from this machine.
    """
    import ray

    address = _recorded_address() if address == "auto" else address
    _check_reachable(address)
    _join(address, shipped)
    try:
        yield RayHeartbeat(address)
    finally:
        ray.shutdown()


def job_folder_notice(output_dir: Path) -> str | None:
    """A warning for a Ray job that writes into its copy of `--working-dir`."""
    if _job_environment().get("working_dir") and output_dir.resolve().is_relative_to(Path.cwd()):
        return (
            f"{output_dir} is in this job's temporary folder, which Ray may delete once the job "
            "ends. Give an absolute output_dir to keep the results."
        )
    return None


def _job_environment() -> dict[str, Any]:
    """The runtime environment of `ray job submit`, if that started this process."""
    job = json.loads(os.environ.get("RAY_JOB_CONFIG_JSON_ENV_VAR", "{}"))
    return job.get("runtime_env") or {}


def _check_reachable(address: str) -> None:
    """Refuse a malformed or dead address at once, where Ray would go on trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        port = parts.port or (_CLIENT_PORT if parts.scheme else None)
        if parts.scheme not in ("", "ray") or not parts.hostname or port is None:
            raise ValueError(address)
        connection = socket.create_connection((parts.hostname, port), _CONNECT_S)
    except ValueError:
        raise InputError(
            f"the Ray address {address} (ray.address or RAY_ADDRESS) is not valid; "
            "give auto, host:port or ray://host:port"
        ) from None
    except OSError as error:
        raise InputError(
            f"cannot reach the Ray cluster at {address} ({error.strerror or error}); check that "
            "it is running, and check ray.address and RAY_ADDRESS"
        ) from None
    # Closing on the server's unread greeting would send a reset, which can end a port-forward.
    with connection, suppress(OSError):
        connection.shutdown(socket.SHUT_WR)
        with connection.makefile("rb") as greeting:
            greeting.read(65536)


def _recorded_address() -> str:
    """The address that `auto` stands for: `RAY_ADDRESS`, or the one that `ray start` recorded.

    Ray's own `auto` would also pick any Ray in the process list, such as another sweep's.
    """
    from ray._private.utils import read_ray_address

    address = os.environ.get("RAY_ADDRESS")
    if address in (None, "", "auto", "local"):
        address = read_ray_address()
    if not address:
        raise InputError(
            "ray.address=auto found no Ray cluster on this machine; start one, give "
            "ray.address=host:port, or leave it out to run here"
        )
    return address


def _join(address: str, shipped: list[Path]) -> None:
    import ray

    reread_environment()
    # Ray refuses a key that the job has set too, unless told that ours replaces it. So the job's
    # modules are repeated here. Its `excludes` did their work when the job was uploaded.
    modules = [str(path.absolute()) for path in shipped]
    runtime_env = {
        "py_modules": modules + (_job_environment().get("py_modules") or []),
        "excludes": ["__pycache__"],
    }
    try:
        with (
            patch.dict(os.environ, RAY_OVERRIDE_JOB_RUNTIME_ENV="1"),
            # Workers look in the driver's current folder first, where a node may hold stale code.
            tempfile.TemporaryDirectory() as empty,
            chdir(empty),
        ):
            in_background(
                lambda: ray.init(address, runtime_env=runtime_env, log_to_driver=False)
            ).result(_JOIN_S)
    except Exception as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {_explain(error)}") from error


def _explain(error: BaseException) -> str:
    """The likely cause of an error in joining, and its fix."""
    import ray

    cause = f"{type(error).__name__}: {error} {error.__cause__ or ''}"
    text = " ".join(cause.split())
    if any(sign in text for sign in ("Starting Ray client server failed", "ZombieProcess")):
        return (
            "the head could not start a process for this client; run the command again. Starting "
            "the head with GRPC_ENABLE_FORK_SUPPORT=0 removes the usual cause"
        )
    if any(word in text.lower() for word in ("authenticat", "token")):
        return _explain_token(text)
    if "version mismatch" in text.lower():
        return f"use the same versions of Ray and Python here and there. {text[-500:]}"
    if "ray[client]" in text:
        return f"ray:// needs the client: pip install 'ray[client]=={ray.__version__}'"
    return (
        f"{text[-300:]}; check that this is the head's port, and that this machine runs a node "
        "of the cluster, or else use ray://"
    )


def _explain_token(text: str) -> str:
    if not has_tokens():
        return "it asks for a token, which this Ray is too old for; install the cluster's version"
    raylet = importlib.import_module("ray._raylet")
    if raylet.get_authentication_mode() != raylet.AuthenticationMode.TOKEN:
        return f"it asks for a token; set RAY_AUTH_MODE=token, and its token in {_TOKEN_PLACES}"
    advice = f"its token is missing or wrong; put the cluster's in {_TOKEN_PLACES}"
    file = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")
    if not (os.environ.get("RAY_AUTH_TOKEN") or file.exists()):  # Ray has not asked the cluster.
        return f"{advice}, or, if its authentication is off, set RAY_AUTH_MODE=disabled"
    if "has token authentication disabled" in text:
        return "its authentication is off; set RAY_AUTH_MODE=disabled here too"
    return advice

"""Joining the user's cluster, and noticing that a Ray has stopped answering."""

import os
import socket
import tempfile
import threading
from collections.abc import Iterator
from concurrent.futures import Future
from contextlib import chdir, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import reread_environment
from nomamec.runner.signals import Stop

_CONNECT_S = 5.0
_JOIN_S = 60.0
_CLIENT_PORT = 10001


@dataclass
class Link:
    """addresses: the parts of Ray without which the sweep cannot go on."""

    addresses: tuple[str, ...] = ()
    _n_misses: int = 0

    def answers(self) -> bool:
        """Raises on the third miss in a row, before Ray would end this process without a word."""
        try:
            for address in self.addresses:
                _check_reachable(address)
            self._n_misses = 0
        except InputError as error:
            self._n_misses += 1
            if self._n_misses == 3:
                raise InputError(
                    f"Ray at {address} has stopped answering. Finished trials are saved; run the "
                    "same command to go on"
                ) from error
        return self._n_misses == 0


@contextmanager
def joined_cluster(address: str, shipped: list[Path], stop: Stop) -> Iterator[Link]:
    """shipped: the packages and modules that the cluster's nodes get from here."""
    import ray

    with stop.at_once():
        address = _recorded_address() if address == "auto" else address
        _check_reachable(address)
        _join(address, shipped)
    try:
        yield Link((address,))
    finally:
        ray.shutdown()


def _check_reachable(address: str) -> None:
    """Ray itself would go on trying for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        port = parts.port or (_CLIENT_PORT if parts.scheme else None)
        if parts.scheme not in ("", "ray") or not parts.hostname or port is None:
            raise ValueError(address)
        socket.create_connection((parts.hostname, port), _CONNECT_S).close()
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


def _recorded_address() -> str:
    """Ray's own `auto` would also pick any Ray in the process list, such as another sweep's."""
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
    joined: Future[None] = Future()
    runtime_env = {
        "py_modules": [str(path.absolute()) for path in shipped],
        "excludes": ["__pycache__"],
    }

    def join() -> None:
        try:
            ray.init(address, runtime_env=runtime_env, log_to_driver=False)
            joined.set_result(None)
        except BaseException as error:
            joined.set_exception(error)

    # In a thread, as Ray waits in compiled code, deaf to Ctrl-C and with no time limit.
    thread = threading.Thread(target=join, daemon=True)
    try:
        # Workers look in the driver's current folder first, where a node may hold stale code.
        with tempfile.TemporaryDirectory() as empty, chdir(empty):
            thread.start()
            joined.result(_JOIN_S)
    except Exception as error:
        raise InputError(f"cannot join the Ray cluster at {address}: {_explain(error)}") from error


def _explain(error: BaseException) -> str:
    import ray

    cause = f"{type(error).__name__}: {error} {error.__cause__ or ''}"
    text = " ".join(cause.split())
    if any(sign in text for sign in ("Starting Ray client server failed", "ZombieProcess")):
        return (
            "the head could not start a process for this client; run the command again. Starting "
            "the head with GRPC_ENABLE_FORK_SUPPORT=0 removes the usual cause"
        )
    if any(word in text.lower() for word in ("authenticat", "token")):
        return (
            "its token is missing or wrong; set RAY_AUTH_MODE=token, and the cluster's token in "
            "RAY_AUTH_TOKEN or ~/.ray/auth_token"
        )
    if "version mismatch" in text.lower():
        return f"use the same versions of Ray and Python here and there. {text[-500:]}"
    if "ray[client]" in text:
        return f"ray:// needs the client: pip install 'ray[client]=={ray.__version__}'"
    return (
        f"{text[-300:]}; check that this is the head's port, and that this machine runs a node "
        "of the cluster, or else use ray://"
    )

"""A socket between a leader and one worker on the same machine.

It lies in a folder that only this user may enter, and both sides prove that they know a random
key before anything is unpickled. Neither waits long for that proof. On Windows it is a named pipe.
"""

import os
import secrets
import shutil
import sys
import tempfile
import threading
from contextlib import suppress
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener, answer_challenge, deliver_challenge
from pathlib import Path
from types import SimpleNamespace
from typing import Any

from nomamec.runner.cluster.embedded import socket_parent

BROKEN = (OSError, EOFError, AuthenticationError)
"""What a socket raises when the other side is gone, silent or a stranger."""

_HANDSHAKE_S = 5.0
_MAX_FOLDER_BYTES = 70  # The system allows a socket's whole path 103 to 107.


class LocalServer:
    """The leader's end. It listens, in a thread, until a worker has connected.

    address: empty if no socket could be made.
    connection: None until the worker has proved its key.
    """

    def __init__(self) -> None:
        self.address, self.key = "", secrets.token_bytes(32)
        self.connection: Any = None
        self._folder: str | None = None
        self._is_listening = self._is_closed = False
        self._lock = threading.Lock()
        try:
            listener = Listener(self._new_address())
        except OSError:
            self._remove_folder()
            return
        self.address, self._is_listening = listener.address, True
        self._thread = threading.Thread(target=self._listen, args=[listener], daemon=True)
        self._thread.start()

    def stop_listening(self) -> None:
        """Remove the socket and its folder. A connection that has been made stays open."""
        with self._lock:
            if self._is_listening:
                self._is_listening = False
                with suppress(*BROKEN):
                    Client(self.address).close()  # Nothing else wakes the listening thread.
                self._thread.join(_HANDSHAKE_S)

    def close(self) -> None:
        """Stop listening, and tell a connected worker that the trial is over."""
        self.stop_listening()
        with self._lock:
            self._is_closed = True
            if self.connection is not None:
                with suppress(OSError), self.connection:
                    self.connection.send(None)  # A forked process may keep the socket open.

    def _new_address(self) -> str:
        if sys.platform == "win32":
            return rf"\\.\pipe\nomamec-{secrets.token_hex(8)}"
        # Ray's own folder is preferred, as it is removed even if this process is killed.
        rays = os.environ.get("RAY_TMPDIR", "")
        is_usable = 0 < len(os.fsencode(rays)) <= _MAX_FOLDER_BYTES and os.access(rays, os.W_OK)
        parent = rays if is_usable else socket_parent()
        self._folder = tempfile.mkdtemp(prefix="nomamec-", dir=parent)
        return str(Path(self._folder, "socket"))

    def _listen(self, listener: Listener) -> None:
        """Give each caller a thread of its own, so that a silent one holds up no other."""
        with suppress(OSError), listener:
            while self._is_listening:
                caller = listener.accept()
                if self._is_listening:
                    threading.Thread(target=self._admit, args=[caller], daemon=True).start()
                else:
                    caller.close()
        self._remove_folder()

    def _admit(self, caller: Any) -> None:
        try:
            deliver_challenge(_with_time_limit(caller), self.key)
            answer_challenge(_with_time_limit(caller), self.key)
        except (*BROKEN, AssertionError):
            caller.close()
            return
        with self._lock:
            if self._is_closed or self.connection is not None:
                caller.close()
            else:
                self.connection = caller
        self.stop_listening()

    def _remove_folder(self) -> None:
        if self._folder:
            shutil.rmtree(self._folder, ignore_errors=True)


def connect(address: str, key: bytes) -> Any:
    """The worker's end. It raises one of `BROKEN` if the leader is elsewhere or is silent."""
    if not address:
        raise ConnectionRefusedError("the leader has no socket")
    connection = Client(address)
    try:
        answer_challenge(_with_time_limit(connection), key)
        deliver_challenge(_with_time_limit(connection), key)
    except BaseException:
        connection.close()
        raise
    return connection


def _with_time_limit(connection: Any) -> Any:
    """What the challenges need of a connection, with a limit on each wait."""

    def recv_bytes(max_length: int) -> bytes:
        if not connection.poll(_HANDSHAKE_S):
            raise TimeoutError("no answer to the handshake")
        return connection.recv_bytes(max_length)

    return SimpleNamespace(send_bytes=connection.send_bytes, recv_bytes=recv_bytes)

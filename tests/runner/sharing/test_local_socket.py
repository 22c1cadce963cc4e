"""The socket between a leader and a worker, with callers that say nothing or the wrong thing."""

import socket
import stat
import sys
from contextlib import closing
from multiprocessing import AuthenticationError
from multiprocessing.connection import Client, Listener
from pathlib import Path

import pytest

from nomamec.runner.sharing import local_socket
from nomamec.runner.sharing.local_socket import LocalServer, connect
from tests.runner.processes import wait_until

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="Windows has named pipes instead")


@pytest.fixture
def server():
    with closing(LocalServer()) as server:
        yield server
    assert not Path(server.address).parent.exists()


def test_it_lies_in_a_private_folder_that_goes_once_the_worker_is_in(server):
    folder = Path(server.address).parent
    assert Path(server.address).is_socket()
    assert stat.S_IMODE(folder.stat().st_mode) == 0o700
    with connect(server.address, server.key) as worker:
        wait_until(lambda: not folder.exists(), 20)
        server.connection.send("a group")
        assert worker.recv() == "a group"
        server.close()
        assert worker.recv() is None


@pytest.mark.parametrize("said", [b"", b"\0"])
def test_a_caller_that_stalls_does_not_keep_the_worker_out(server, said):
    with socket.socket(socket.AF_UNIX) as idle:
        idle.connect(server.address)
        idle.sendall(said)
        with connect(server.address, server.key):
            assert wait_until(lambda: server.connection, 20)


def test_a_wrong_key_is_refused_and_the_worker_still_gets_in(server):
    with pytest.raises(AuthenticationError):
        connect(server.address, b"another key")
    assert server.connection is None
    with connect(server.address, server.key):
        assert wait_until(lambda: server.connection, 20)


def test_neither_side_waits_for_ever(server, monkeypatch):
    monkeypatch.setattr(local_socket, "_HANDSHAKE_S", 0.05)
    with Client(server.address) as idle:
        idle.recv_bytes()  # The challenge.
        with pytest.raises(EOFError):
            idle.recv_bytes()
    with Listener(f"{server.address}2") as silent_leader, pytest.raises(TimeoutError):
        connect(silent_leader.address, server.key)
    monkeypatch.undo()

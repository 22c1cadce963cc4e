"""A port-forward on loopback that keeps count of what `kubectl port-forward` may not survive."""

import socket
import threading
from contextlib import suppress


class Forwarder:
    """A context manager. n_dropped: how often a connection was reset or broke."""

    def __init__(self, port):
        self._target = "127.0.0.1", port
        self._listener = socket.create_server(("127.0.0.1", 0))
        self._sockets = [self._listener]
        self.port = self._listener.getsockname()[1]
        self.n_opened = self.n_dropped = 0

    def __enter__(self):
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *error):
        self.cut()
        for end in self._sockets:
            end.close()

    def cut(self):
        for end in self._sockets:
            with suppress(OSError):
                end.shutdown(socket.SHUT_RDWR)

    def _accept(self):
        with suppress(OSError):
            while True:
                ends = self._listener.accept()[0], socket.create_connection(self._target)
                self._sockets += ends
                self.n_opened += 1
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        try:
            while data := source.recv(65536):
                sink.sendall(data)
        except OSError:
            self.n_dropped += 1
        with suppress(OSError):
            sink.shutdown(socket.SHUT_WR)

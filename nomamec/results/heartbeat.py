"""Whether a run has a live writer, as seen from any machine that shares the disk.

The writer's lock tells at once, but some shared disks keep locks apart for each machine. So a
writer also renews a small file, which holds its estimate of the time left as well.
"""

import json
import os
import socket
import sys
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, Self

import psutil

from nomamec.results.files import LEASE_S, LOCK_FILE

RENEW_EVERY_S = 2.0
_FILE = ".heartbeat.json"


class Writer(NamedTuple):
    """A live writer. `ends_at` is its estimate, as a Unix time."""

    host: str | None = None
    pid: int | None = None
    n_actors: int = 1
    ends_at: float | None = None


class Heartbeat:
    """Renews the file while it is entered, from a thread, since one trial can take hours."""

    def __init__(self, run_dir: Path) -> None:
        self._path = run_dir / _FILE
        self._writer = Writer(socket.gethostname(), os.getpid())
        self._ended = threading.Event()
        self._thread = threading.Thread(target=self._keep_renewing, daemon=True)

    def __enter__(self) -> Self:
        self._renew()
        self._thread.start()
        return self

    def __exit__(self, *error: object) -> None:
        self._ended.set()
        self._thread.join()
        with suppress(OSError):
            self._path.unlink()

    def estimate(self, seconds_left: float | None, n_actors: int) -> None:
        ends_at = None if seconds_left is None else time.time() + seconds_left
        self._writer = self._writer._replace(n_actors=n_actors, ends_at=ends_at)

    def _keep_renewing(self) -> None:
        while not self._ended.wait(RENEW_EVERY_S):
            self._renew()

    def _renew(self) -> None:
        draft = self._path.with_suffix(".draft")
        with suppress(OSError):  # A full disk is reported by the store.
            draft.write_text(json.dumps({"at": time.time(), "writer": self._writer._asdict()}))
            draft.replace(self._path)


def writer_of(run_dir: Path) -> Writer | None:
    """The command that is writing to the directory's own tables, if any. This changes no file."""
    is_locked = _is_locked(run_dir)
    try:
        beat = json.loads((run_dir / _FILE).read_bytes())
        writer, is_fresh = Writer(**beat["writer"]), abs(time.time() - beat["at"]) < LEASE_S
    except (OSError, ValueError, KeyError, TypeError):
        writer, is_fresh = Writer(), False
    if is_locked:
        return writer if is_fresh else Writer()
    if writer.host == socket.gethostname():
        is_fresh = is_fresh and is_locked is None and psutil.pid_exists(writer.pid or 0)
    return writer if is_fresh else None


def _is_locked(run_dir: Path) -> bool | None:
    """None where that cannot be asked."""
    if sys.platform == "win32":
        return None
    import fcntl

    try:
        with (run_dir / LOCK_FILE).open("rb") as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        return None
    return False

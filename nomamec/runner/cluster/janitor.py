"""A small process that outlives the driver, even a killed one, to clear its private Ray away.

Left alone, Ray's agents linger for minutes after a SIGKILL, and its folder stays for good.
It is run as a script, with that folder as its argument, and acts when its input closes.
"""

import os
import shutil
import signal
import sys
import time
from contextlib import suppress
from os.path import normcase

import psutil

_PATIENCE_S = 10.0


def belongs(process: psutil.Process, folder: str) -> bool:
    """Ray's processes name the folder, or rename themselves and keep their logs open in it.

    On Windows a path may come with either slash and in either case.
    """
    inside = normcase(folder + "/")
    command = normcase(" ".join(process.cmdline()))
    if command.startswith("ray::"):
        return any(normcase(file.path).startswith(inside) for file in process.open_files())
    return f"={inside}" in command


def kill_users(folder: str) -> bool:
    """Whether there were any."""
    found = False
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if belongs(process, folder):
                process.kill()
                found = True
    return found


def clear_away(folder: str) -> None:
    """A process may start another as it dies, and on Windows its open files stay until it has."""
    deadline = time.monotonic() + _PATIENCE_S
    while True:
        is_late = time.monotonic() > deadline
        if not kill_users(folder) or is_late:
            shutil.rmtree(folder, ignore_errors=True)
            if is_late or not os.path.lexists(folder):
                return
        time.sleep(0.01)


if __name__ == "__main__":
    # A batch system signals every process of a job, whatever its group.
    for name in ("SIGINT", "SIGTERM", "SIGHUP", "SIGBREAK"):
        if hasattr(signal, name):
            signal.signal(getattr(signal, name), signal.SIG_IGN)
    sys.stdin.read()
    clear_away(sys.argv[1])

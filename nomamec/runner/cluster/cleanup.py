"""A small process that outlives the driver, even a killed one, to remove its private Ray.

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

_GIVE_UP_AFTER_S = 10.0


def belongs(process: psutil.Process, folder: str) -> bool:
    """Whether a process is part of the Ray that was started in this folder.

    Such a process names the folder, or has renamed itself and keeps its log open in it.
    On Windows a path may come with either slash and in either case.
    """
    inside = normcase(folder + "/")
    command = normcase(" ".join(process.cmdline()))
    if command.startswith("ray::"):
        return any(normcase(file.path).startswith(inside) for file in process.open_files())
    return f"={inside}" in command


def kill_processes(folder: str) -> bool:
    """Kill the processes of the Ray in this folder. Returns whether there were any."""
    found = False
    for process in psutil.process_iter():
        with suppress(psutil.Error):
            if belongs(process, folder):
                process.kill()
                found = True
    return found


def remove_ray(folder: str) -> None:
    """Kill the Ray's processes and delete its folder, again and again until both are gone.

    A process may start another as it dies, and on Windows its open files stay until it has died.
    """
    deadline = time.monotonic() + _GIVE_UP_AFTER_S
    while True:
        is_late = time.monotonic() > deadline
        if not kill_processes(folder) or is_late:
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
    remove_ray(sys.argv[1])

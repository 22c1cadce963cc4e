"""A small process that outlives the driver, even a killed one, to clear its private Ray away.

Left alone, Ray's agents linger for minutes after a SIGKILL, and its folder stays for good.
It is run as a script, with that folder as its argument, and acts when its input closes.
"""

import os
import shutil
import sys
from contextlib import suppress

import psutil


def belongs(process: psutil.Process, folder: str) -> bool:
    """Ray's processes name the folder, or rename themselves and keep their logs open in it."""
    command = " ".join(process.cmdline())
    if command.startswith("ray::"):
        return any(file.path.startswith(folder) for file in process.open_files())
    return f"={folder}" in command


def clear_away(folder: str) -> None:
    for _ in range(10):  # A process may start another just before it dies.
        killed = False
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if belongs(process, folder + os.sep):
                    process.kill()
                    killed = True
        if not killed:
            break
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    sys.stdin.read()
    clear_away(sys.argv[1])

"""Writing in a run directory: one writer at a time, beside readers, with clear errors."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TypeVar

from filelock import BaseFileLock, FileLock, SoftFileLease, Timeout

from nomamec.model.errors import InputError
from nomamec.results.parquet import DamagedFileError

PATIENCE_S = 10.0
LEASE_S = 30.0
LOCK_FILE = ".lock"
_LOCK_WAIT_S = 0.25  # Outlasts the moment for which a reader tests the lock.
_NO_LOCKS_HERE = (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP)

Value = TypeVar("Value")


def patiently(operation: Callable[[], Value], wait_s: float | None = None) -> Value:
    """Try again for a while: Windows neither replaces nor removes a file that someone has open."""
    deadline = time.monotonic() + (PATIENCE_S if wait_s is None else wait_s)
    while True:
        try:
            return operation()
        except PermissionError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)


@contextmanager
def locked(run_dir: Path) -> Iterator[None]:
    """Be the directory's only writer. A killed writer's lock ends by itself."""
    with explain_disk_errors(run_dir):
        run_dir.mkdir(parents=True, exist_ok=True)
        try:
            lock = _acquire(run_dir)
        except Timeout as error:
            raise InputError(
                f"another command is writing to {run_dir} (it holds {error.lock_file}); "
                "wait for it or give another output_dir"
            ) from None
    try:
        yield
    finally:
        lock.release()


def _acquire(run_dir: Path) -> BaseFileLock:
    lock: BaseFileLock = FileLock(run_dir / LOCK_FILE, fallback_to_soft=False)
    try:
        lock.acquire(timeout=_LOCK_WAIT_S)
    except OSError as error:
        if error.errno not in _NO_LOCKS_HERE:
            raise
        # Some network file systems have no flock. A lease that nobody renews is taken over.
        lock = SoftFileLease(run_dir / ".lease", lease_duration=LEASE_S)
        lock.acquire(timeout=1.5 * LEASE_S)
    return lock


@contextmanager
def explain_disk_errors(run_dir: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        cause, fix = error.strerror or error, "free some space or mend the folder"
        if isinstance(error, PermissionError):
            file = error.filename2 or error.filename or run_dir
            fix = f"close any program that has {file} open, or mend its permissions"
        raise InputError(
            f"cannot write to output_dir {run_dir}: {cause}. Saved trials are intact; {fix}, "
            "then run the same command to go on"
        ) from error
    except DamagedFileError as error:
        raise InputError(
            f"{error} is damaged; run the same command to set it aside and go on"
        ) from error

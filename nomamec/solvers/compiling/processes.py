"""Compiling independent kernels side by side, in child processes that fill the disk cache.

An *entry* is a kernel that Python calls. Every process goes through the same list of entries, and
passes over those whose lock another holds.
"""

import gc
import json
import os
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Iterable
from contextlib import ExitStack, suppress
from pkgutil import resolve_name
from typing import Any

from numba.core.errors import NumbaError

from nomamec.solvers.compiling.disk_cache import cache_dir
from nomamec.solvers.compiling.dispatcher import Kernel
from nomamec.solvers.compiling.locks import POLL_S, try_lock
from nomamec.solvers.compiling.progress import Notify, Progress, progress_of, reporting_to
from nomamec.solvers.compiling.signatures import type_from_json

Entries = dict[str, list[Any]]
"""{a kernel's dotted name: its arguments' types as JSON}."""

_MAX_CHILDREN = 4  # More would wait for the one kernel that most of the others call.
_CHILD_PROGRAM = f"""
import json, sys
sys.path[:], entries = json.loads(sys.stdin.readline())
from {__name__} import run_child
run_child(entries)
"""


def missing(entries: Entries) -> dict[Kernel, tuple[Any, ...]]:
    """The entries that are not compiled, with their argument types.

    One that an edit has renamed is left out. Its successor is compiled when it is first called.
    """
    found = {}
    for name, arguments in entries.items():
        with suppress(ImportError, AttributeError):
            if not (kernel := resolve_name(name)).is_compiled:
                found[kernel] = tuple(map(type_from_json, arguments))
    return found


def compile_here(entries: Entries) -> None:
    """Compile the missing entries in this process, sharing them with any other that does so."""
    if not (signatures := missing(entries)):
        return
    kernels = in_compiling_order(signatures)
    with progress_of(signatures) as progress:
        for compile_kernel in (Kernel.compile_unless_locked, Kernel.compile):
            for kernel in kernels:
                if not kernel.is_compiled:
                    with suppress(NumbaError, TypeError):  # An edit may have changed its arguments.
                        compile_kernel(kernel, signatures[kernel])
                    progress.show()


def in_compiling_order(entries: Iterable[Kernel]) -> list[Kernel]:
    """An order in which several processes seldom wait for each other, and finish together.

    The largest goes first, as it holds the solver that most others call. Next come those that need
    not wait for that, and then the rest. In each group the smaller go later, to fill the gaps.
    """
    callees = {entry: entry.with_callees() for entry in entries}
    largest, *rest = sorted(callees, key=lambda entry: -len(callees[entry]))

    def waits_for_largest(entry: Kernel) -> bool:
        return len(callees[entry] & callees[largest]) > len(callees[largest]) / 2

    return [largest, *sorted(rest, key=waits_for_largest)]


class Children(ExitStack):
    """Processes that compile the missing entries while this one does something else.

    None is started if another process on this cache has started its own, or if there is no cache.
    Whatever they leave, for those reasons or by failing, `compile_here` makes up for.
    """

    def __init__(self, entries: Entries, n_cpus: int, notify: Notify) -> None:
        super().__init__()
        self._children: list[subprocess.Popen[bytes]] = []
        self._progress: Progress | None = None
        kernels, folder = missing(entries), cache_dir()
        if kernels and folder and self.enter_context(try_lock(folder / "children.lock")):
            self.callback(self._end_children)
            self._progress = Progress(kernels, notify)
            with suppress(OSError):
                for _ in range(min(n_cpus, len(kernels), _MAX_CHILDREN)):
                    self._start_child(entries)

    def are_running(self) -> bool:
        """Whether any is still at work. This also shows their progress."""
        if self._progress is None:
            return False
        if any(child.poll() is None for child in self._children):
            self._progress.show()
            return True
        self._progress.end()
        self.close()
        return False

    def wait(self) -> None:
        while self.are_running():
            time.sleep(POLL_S)

    def _start_child(self, entries: Entries) -> None:
        # Not multiprocessing, whose children would run the user's script again.
        child = subprocess.Popen(
            [sys.executable, "-P", "-c", _CHILD_PROGRAM],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,  # A fault shows when this process compiles what is left.
            env={**os.environ, "NUMBA_CACHE_DIR": _numba_cache_dir(), "OPENBLAS_NUM_THREADS": "1"},
        )
        self._children.append(child)
        assert child.stdin
        child.stdin.write(json.dumps([list(map(str, sys.path)), entries]).encode() + b"\n")
        child.stdin.flush()

    def _end_children(self) -> None:
        for child in self._children:
            with suppress(OSError), child:
                child.kill()
        self._children, self._progress = [], None


def _numba_cache_dir() -> str:
    """The setting that leads a child to this process's cache, whatever has changed since."""
    folder = cache_dir()
    return str(folder.parent) if folder and folder.name == "nomamec-kernels" else ""


def run_child(entries: Entries) -> None:
    """Compile, and end as soon as that is done or the parent is gone."""

    def end_with_parent() -> None:
        os.read(sys.stdin.fileno(), 1)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is the parent's to handle.
    threading.Thread(target=end_with_parent, daemon=True).start()
    gc.set_threshold(200_000)  # At the default, collecting takes a tenth of the compiler's time.
    with reporting_to(lambda line: None):
        compile_here(entries)
    os._exit(0)

"""Telling the user what is being compiled, and how far that has got."""

import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TYPE_CHECKING

from nomamec.model.console import print_line

if TYPE_CHECKING:
    from nomamec.solvers.compiling.dispatcher import Kernel

Notify = Callable[[str], None]

_LINE_EVERY_S = 4.0
# What a user sets to need the kernels of each package. The first that fits a module counts.
_SETTINGS = {
    "nomamec.solvers.exact.sum.": "objective=sum",
    "nomamec.solvers.exact.": "solver=exact",
    "nomamec.matching.": "solver=exact",
    "nomamec.proofs.": "matching=optimal",
}


class Progress:
    """Prints what is to be compiled, a count every few seconds, and the time that it took.

    It counts the kernels that are in the cache, so it also follows other processes' work.
    """

    def __init__(self, entries: Iterable["Kernel"], notify: Notify) -> None:
        needed = {kernel for entry in entries for kernel in entry.with_callees()}
        self._kernels = [kernel for kernel in needed if not kernel.is_compiled]
        self._began_s = self._shown_s = time.monotonic()
        self._n_shown: int | None = None
        self._notify = notify
        if settings := _settings_that_need(self._kernels):
            notify(f"Compiling {self._count} for {settings}; later runs load the result from disk")

    def show(self) -> None:
        """Print the count if a line is due."""
        if self._kernels and time.monotonic() - self._shown_s >= _LINE_EVERY_S:
            self._print_count()

    def end(self) -> None:
        """Print the final count, if there has been an earlier one."""
        if self._n_shown is not None and self._n_shown < len(self._kernels):
            self._print_count()

    def _print_count(self) -> None:
        self._shown_s = time.monotonic()
        self._n_shown = sum(kernel.is_compiled for kernel in self._kernels)
        seconds = self._shown_s - self._began_s
        self._notify(f"Compiled {self._n_shown} of {self._count} in {seconds:.0f} s")

    @property
    def _count(self) -> str:
        return f"{len(self._kernels)} kernel{'s' * (len(self._kernels) != 1)}"


def _settings_that_need(kernels: list["Kernel"]) -> str:
    found = {
        next((text for start, text in _SETTINGS.items() if kernel.name.startswith(start)), None)
        for kernel in kernels
    }
    return " ".join(sorted(filter(None, found), reverse=True))


_notify: ContextVar[Notify] = ContextVar("notify", default=print_line)
_progress: ContextVar[Progress | None] = ContextVar("progress", default=None)


@contextmanager
def reporting_to(notify: Notify) -> Iterator[None]:
    """Send the lines about whatever is compiled within this to `notify`."""
    token = _notify.set(notify)
    try:
        yield
    finally:
        _notify.reset(token)


@contextmanager
def progress_of(entries: Iterable["Kernel"]) -> Iterator[Progress]:
    """The progress of compiling these kernels here; within another such block, that block's."""
    if outer := _progress.get():
        yield outer
        return
    progress = Progress(entries, _notify.get())
    token = _progress.set(progress)
    try:
        yield progress
    finally:
        _progress.reset(token)
    progress.end()

"""What the user sees during a run, and the log that takes everything else."""

import logging
import os
import sys
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, redirect_stderr, redirect_stdout, suppress
from pathlib import Path
from typing import TextIO

from tqdm import tqdm

_LINE_EVERY_S = 10.0


class Screen:
    """A progress bar on a terminal, and a plain line now and then elsewhere."""

    def __init__(self, stream: TextIO, log_file: TextIO) -> None:
        self._stream = stream
        self._log_file = log_file
        self._bar: tqdm | None = None
        self._shown_at = time.monotonic()

    def notify(self, message: str) -> None:
        logging.getLogger("nomamec.run").info("%s", message)
        self._print(message)

    def progress(self, n_done: int, n_total: int, began_at: float) -> None:
        """`began_at` is when the first trial was handed out, as start-up foretells nothing."""
        now = time.monotonic()
        if not began_at:
            self._shown_at = now
            return
        if self._stream.isatty():
            if self._bar is None:
                self._bar = tqdm(
                    total=n_total,
                    file=self._stream,
                    unit="trial",
                    smoothing=0.05,
                    dynamic_ncols=True,
                    leave=False,
                    miniters=0,
                )
            self._bar.total = n_total
            self._bar.update(n_done - self._bar.n)
        elif n_done and now - self._shown_at >= _LINE_EVERY_S:
            self._shown_at = now
            left = tqdm.format_interval((now - began_at) * (n_total - n_done) / n_done)
            self._print(f"{n_done:,} of {n_total:,} trials, {left} remaining")

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    @contextmanager
    def alone(self) -> Iterator[None]:
        """Send to the log whatever else this process, its threads or its children would print."""
        with ExitStack() as stack:
            sys.stdout.flush()
            with suppress(OSError, AttributeError):
                if self._stream.fileno() == 2:
                    stack.callback(setattr, self, "_stream", self._stream)
                    copy = os.fdopen(os.dup(2), "w", 1, self._stream.encoding, "backslashreplace")
                    self._stream = stack.enter_context(copy)
            for descriptor in (1, 2):
                saved = os.dup(descriptor)
                stack.callback(os.close, saved)
                stack.callback(os.dup2, saved, descriptor)
                os.dup2(self._log_file.fileno(), descriptor)
            stack.enter_context(redirect_stdout(self._log_file))
            stack.enter_context(redirect_stderr(self._log_file))
            stack.callback(self.end_progress)
            yield

    def _print(self, line: str) -> None:
        with suppress(OSError):  # A closed pipe is no reason to give up a sweep.
            tqdm.write(line, file=self._stream)
            self._stream.flush()


class _LogHandler(logging.StreamHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """A full disk is reported by the store, once."""


@contextmanager
def open_screen(log_path: Path) -> Iterator[Screen]:
    log_file = log_path.open("a", buffering=1, encoding="utf-8", errors="backslashreplace")
    handler = _LogHandler(log_file)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    logger = logging.getLogger("nomamec.run")
    logger.setLevel(logging.INFO)
    logger.propagate = False
    logger.addHandler(handler)
    screen = Screen(sys.stderr, log_file)
    try:
        yield screen
    finally:
        screen.end_progress()
        logger.removeHandler(handler)
        with suppress(OSError):
            log_file.close()

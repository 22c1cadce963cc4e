"""What the user sees during a run, and the log that takes everything else."""

import logging
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from tqdm import tqdm

from nomamec.model.console import STREAM_ERRORS, is_in_notebook, print_line, progress_stream
from nomamec.results.heartbeat import Heartbeat
from nomamec.runner.schedule import Schedule
from nomamec.runner.threads import logging_to

_BAR_EVERY_S = 0.2
_LINE_EVERY_S = 10.0
_LOG_EVERY_S = (10.0, 300.0)  # A tenth of the time so far, within these limits.
_NOTEBOOK_COLUMNS = 88

log = logging.getLogger("nomamec.run")


class _Bar(tqdm):
    monitor_interval = 0  # Or it leaves a thread behind.


class Screen:
    """A progress bar on a terminal and in a notebook, and a plain line now and then elsewhere.

    Progress also goes to the log, and to the heartbeat, from which `status` reads it.
    """

    def __init__(self, heartbeat: Heartbeat) -> None:
        self._heartbeat = heartbeat
        self._estimated_at = self._log_due_at = 0.0
        self._stream = progress_stream()
        self._has_bar = self._in_notebook = is_in_notebook()
        with suppress(AttributeError, *STREAM_ERRORS):  # A program's own may have only `write`.
            self._has_bar |= self._stream.isatty()
        self._bar: tqdm | None = None
        self._shown_at = time.monotonic()

    def notify(self, message: str) -> None:
        """Show a message, and write it to the log."""
        log.info("%s", message)
        self._print(message)

    def progress(self, schedule: Schedule) -> None:
        """Redraw the bar or print a line, if one is due. It is cheap to call often."""
        now = time.monotonic()
        self._record_progress(schedule, now)
        if not schedule.began_at:
            self._shown_at = now
        elif self._has_bar:
            if self._bar is None or schedule.is_over or now - self._shown_at >= _BAR_EVERY_S:
                self._shown_at = now
                self._draw_bar(schedule)
        elif schedule.n_stored and now - self._shown_at >= _LINE_EVERY_S:
            self._shown_at = now
            self._print(_progress_text(schedule))

    def end_progress(self) -> None:
        if self._bar is not None:
            self._bar.close()
            self._bar = None

    def _record_progress(self, schedule: Schedule, now: float) -> None:
        if now - self._estimated_at >= _BAR_EVERY_S:
            self._estimated_at = now
            self._heartbeat.estimate(schedule.time_left_s(), schedule.n_working)
        if schedule.n_stored and now >= self._log_due_at:
            shortest_s, longest_s = _LOG_EVERY_S
            self._log_due_at = now + min(max((now - schedule.began_at) / 10, shortest_s), longest_s)
            log.info("%s", _progress_text(schedule))

    def _draw_bar(self, schedule: Schedule) -> None:
        """Draw the bar as text, in a notebook too, whose front end may not show widgets."""
        n_total, text = schedule.n_stored + schedule.n_left, _progress_text(schedule)
        if self._bar is None:
            self._bar = _Bar(
                desc=text,
                total=n_total,
                file=self._stream,
                bar_format="{percentage:3.0f}%|{bar}| {desc} [{elapsed}]",
                ncols=_NOTEBOOK_COLUMNS if self._in_notebook else None,
                dynamic_ncols=not self._in_notebook,
                leave=self._in_notebook,
            )
        self._bar.n, self._bar.total = schedule.n_stored, n_total
        self._bar.set_description_str(text)

    def _print(self, line: str) -> None:
        with suppress(*STREAM_ERRORS), tqdm.external_write_mode(self._stream):
            print_line(line, self._stream)


def _progress_text(schedule: Schedule) -> str:
    text = f"{schedule.n_stored:,} of {schedule.n_stored + schedule.n_left:,} trials"
    left_s = schedule.time_left_s()
    return text if left_s is None else f"{text}, {tqdm.format_interval(left_s)} remaining"


class _LogHandler(logging.StreamHandler):
    def handleError(self, record: logging.LogRecord) -> None:
        """Ignore a failed write: a full disk is reported by the store, once."""


@contextmanager
def open_screen(log_path: Path, heartbeat: Heartbeat) -> Iterator[Screen]:
    """A screen for one sweep, during which the logger `nomamec.run` appends to `log_path`."""
    log_file = log_path.open("a", buffering=1, encoding="utf-8", errors="backslashreplace")
    handler = _LogHandler(log_file)
    handler.setFormatter(logging.Formatter("%(asctime)s %(message)s"))
    screen = Screen(heartbeat)
    try:
        with logging_to(handler):
            yield screen
    finally:
        screen.end_progress()
        with suppress(OSError):
            log_file.close()

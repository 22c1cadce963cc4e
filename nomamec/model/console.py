"""Printing for a program whose streams may be missing, closed, or unable to show a character."""

import io
import sys
from contextlib import suppress
from typing import TextIO

STREAM_ERRORS = (OSError, ValueError)
"""What a broken pipe and a closed file raise. Neither is a reason to give up any work."""


def is_in_notebook() -> bool:
    ipython = sys.modules.get("IPython")
    return ipython is not None and hasattr(ipython.get_ipython(), "kernel")


def progress_stream() -> TextIO:
    """Stderr, or in a notebook stdout, as there stderr looks like an error."""
    return (sys.stdout if is_in_notebook() else sys.stderr) or io.StringIO()


def print_line(line: str, stream: TextIO | None = None) -> None:
    """Print as much as the stream can take. It is by default the `progress_stream`."""
    stream = stream or progress_stream()
    with suppress(*STREAM_ERRORS):
        try:
            print(line, file=stream, flush=True)
        except UnicodeEncodeError:
            print(line.encode("ascii", "backslashreplace").decode(), file=stream, flush=True)

"""Tables of points, and lengths of time, as the commands print them."""

from collections.abc import Mapping, Sequence
from typing import Any

MAX_POINTS_SHOWN = 60


def table_lines(columns: Mapping[str, Sequence[Any]], limit: int | None = None) -> list[str]:
    """Right-aligned columns under their titles, with at most `limit` points."""
    cells = [[title, *map(_cell, values[:limit])] for title, values in columns.items()]
    widths = [max(map(len, column)) for column in cells]
    lines = ["  ".join(map(str.rjust, row, widths)).rstrip() for row in zip(*cells, strict=True)]
    if n_more := len(next(iter(columns.values()))) - (len(lines) - 1):
        lines.append(f"... and {n_more:,} more points")
    return lines


def duration_text(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit, length_s in (("days", 86_400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:,.1f} {unit}"
    return f"{seconds:.{0 if seconds >= 10 else 1 if seconds >= 0.1 else 3}f} s"


def _cell(value: Any) -> str:
    if isinstance(value, tuple):
        return f"[{','.join(map(_cell, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return "-" if value is None else str(value)

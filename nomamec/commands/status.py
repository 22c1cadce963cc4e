"""Show how far a study has come: its trials, failures, shards and writers, and the time left."""

import json
from collections.abc import Sequence
from itertools import groupby
from typing import Any

from nomamec.commands.parser import Parser, one_line, refusing
from nomamec.results.shards import Shard
from nomamec.results.status import Status, study_status
from nomamec.results.text_table import MAX_POINTS_SHOWN, duration_text, table_lines

_MAX_LISTED = 10
_MAX_MESSAGE_CHARACTERS = 200


@refusing
def main(arguments: Sequence[str]) -> int:
    parser = Parser(prog="python -m nomamec status", description=__doc__)
    parser.add_argument("runs", metavar="RUN", nargs="+", help="the output_dir of a sweep")
    parser.add_argument("--json", action="store_true", help="print all of it as one JSON object")
    given = parser.parse_intermixed_args(arguments)
    status = study_status(given.runs)
    if given.json:
        # JSON has no infinity, which a setting may be, so it becomes the text "Infinity".
        strict = json.loads(json.dumps(_as_json(status)), parse_constant=str)
        print(json.dumps(strict, indent=1))
    else:
        print(*map(one_line, _lines(status)), sep="\n")
    return 0


def _as_json(status: Status) -> dict[str, Any]:
    return {
        "points": [point._asdict() for point in status.points],
        **_totals(status),
        "failures": status.failures,
        "running": bool(status.writers),
        "writers": [
            {"run": str(run), "host": writer.host, "pid": writer.pid}
            for run, writer in status.writers.items()
        ],
        "missing_shards": list(map(str, status.missing_shards)),
        "seconds_left": status.seconds_left,
        "warnings": status.warnings,
    }


def _totals(status: Status) -> dict[str, int]:
    keys = ("done", "wanted", "failed")
    return {key: sum(getattr(point, key) for point in status.points) for key in keys}


def _lines(status: Status) -> list[str]:
    points, totals = status.points, _totals(status)
    keys = points[0].settings if points else ()
    columns = {key: [point.settings[key] for point in points] for key in keys} | {
        "config_id": [point.config_id for point in points],
        "done": [f"{point.done:,}" for point in points],
        "wanted": [f"{'at most ' if p.target_ci else ''}{p.wanted:,}" for p in points],
        "failed": [f"{point.failed:,}" for point in points],
    }
    lines = table_lines(columns, MAX_POINTS_SHOWN)
    lines.append("{done:,} of {wanted:,} trials done, {failed:,} failed".format(**totals))
    for message, count in list(status.failures.items())[:_MAX_LISTED]:
        lines.append(f"  {count:,} x {' '.join(message.split())[:_MAX_MESSAGE_CHARACTERS]}")
    if shards := status.missing_shards:
        lines.append(f"Missing shards, to be run again: {_ranges(shards)} of {shards[0].n_shards}")
    lines += _writer_lines(status)
    if totals["done"] == totals["wanted"]:
        lines.append("Nothing is left to do.")
    elif status.seconds_left is None:
        lines.append("The time left is not known, as no trial is timed yet.")
    else:
        pace = "at this pace" if status.writers else "on one core"
        lines.append(f"Time left: about {duration_text(status.seconds_left)} {pace}")
    return lines + [f"warning: {text}" for text in status.warnings]


def _writer_lines(status: Status) -> list[str]:
    lines = [
        f"Running: {run}" + (f" (process {writer.pid} on {writer.host})" if writer.host else "")
        for run, writer in status.writers.items()
    ]
    more = [f"... and {len(lines) - _MAX_LISTED:,} more"] if len(lines) > _MAX_LISTED else []
    return lines[:_MAX_LISTED] + more or ["No writer is alive."]


def _ranges(shards: list[Shard]) -> str:
    """Such as 1,4-6, which a batch system takes as the indices of an array."""
    texts = []
    for _, run in groupby(enumerate(shard.number for shard in shards), lambda p: p[1] - p[0]):
        first, *rest = (number for _, number in run)
        texts.append(f"{first}-{rest[-1]}" if rest else f"{first}")
    return ",".join(texts)

"""Make one plain run of a directory's shards or launcher jobs, or of several runs."""

import argparse
import sys
from collections.abc import Sequence

from nomamec.commands.parser import Parser, one_line, refusing
from nomamec.results.merge import merge

_EXAMPLES = """examples:
  python -m nomamec merge study                  its shards or jobs, which are then removed
  python -m nomamec merge all last_week study    those runs, which are left as they are

If it is killed or the disk is full, nothing is lost: run it again."""


@refusing
def main(arguments: Sequence[str]) -> int:
    parser = Parser(
        prog="python -m nomamec merge",
        description=__doc__,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("target", metavar="TARGET", help="a new directory, a run or a study")
    parser.add_argument("sources", metavar="RUN", nargs="*", default=[], help="runs to add to it")
    given = parser.parse_args(arguments)
    merged = merge(given.target, given.sources)
    for text in merged.warnings:
        print(f"warning: {one_line(text)}", file=sys.stderr)
    runs = f"{merged.n_runs:,} {'run' if merged.n_runs == 1 else 'runs'}"
    added = f"{merged.n_added:,} of them new, from {runs}" if merged.n_runs else "and no shards"
    print(f"{one_line(given.target)} holds {merged.n_trials:,} trials, {added}")
    return 0

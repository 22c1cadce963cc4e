"""Audit answers that were computed elsewhere, and add them to a run as rows."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from nomamec.commands.parser import Parser, one_line, refusing
from nomamec.plugins.importing import allow_imports_from

if TYPE_CHECKING:
    from nomamec.exchange.scoring import Scoring

_MAX_MESSAGES = 3


@refusing
def main(arguments: Sequence[str]) -> int:
    """The exit status: 1 if some answer breaks a limit, and 2 for a refused table."""
    given = vars(_parser().parse_args(arguments))
    from nomamec.exchange.scoring import score_table

    allow_imports_from(given.pop("config_dir") or Path())
    scoring = score_table(**given, command=["score", *arguments])
    for kind, texts in (("note", scoring.notes), ("warning", scoring.warnings)):
        for text in texts:
            print(f"{kind}: {one_line(text)}", file=sys.stderr)
    print(*map(one_line, _closing_lines(scoring)), sep="\n")
    print(one_line(f"Stored in {given['run_dir']} as matching={given['name']}"))
    return int((scoring.trials["status"] == "failed").any())


def _closing_lines(scoring: "Scoring") -> list[str]:
    lines = []
    for config_id, place in scoring.places.items():
        rows = scoring.trials[scoring.trials["config_id"] == config_id]
        counts = [f"{n:,} {status}" for status, n in rows["status"].value_counts().items()]
        if n_repaired := rows["message"].str.startswith("repaired").sum():
            counts.append(f"{n_repaired:,} repaired after rounding")
        column = "medt" if rows["objective"].iloc[0] == "max" else "sum_edt"
        mean = f"; mean {column} {rows[column].mean():.6g}" if rows[column].notna().any() else ""
        lines.append(f"{place}: {', '.join(counts)}{mean}")
        failed = rows[rows["status"] == "failed"].head(_MAX_MESSAGES)
        lines += [f"  trial {row.trial}: {row.message}" for row in failed.itertuples()]
    return lines


def _parser() -> Parser:
    parser = Parser(prog="python -m nomamec score", description=__doc__)
    add = parser.add_argument
    add("run_dir", metavar="RUN_DIR", help="the run whose instances were answered")
    add("source", metavar="TABLE", help="CSV, .xlsx, Parquet, .mat or .npz, with a row for each UE")
    add("--name", required=True, help="the method's name, which becomes `matching`")
    add("--one-based", action="store_true", help="ue, helper, server and rb count from 1")
    add(
        "--baseline",
        help="the scheme's name or class (default: noma_helper, or else the run's first)",
    )
    add("--objective", choices=("max", "sum"), help="default: each that the run has")
    add("--config-dir", type=Path, metavar="FOLDER", help="where the plug-ins' modules lie")
    return parser

"""Write the figures, tables and web page of one or several sweeps."""

import argparse
import json
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from nomamec.commands.parser import Parser, one_line, refusing
from nomamec.model.errors import InputError
from nomamec.report.build import write_report
from nomamec.report.labels import METRICS
from nomamec.report.layout import as_setting
from nomamec.report.notes import Caution
from nomamec.report.options import LEADS
from nomamec.report.percent_axis import GAP_SCALES

_EXAMPLES = """examples:
  python -m nomamec.report outputs/fig7_helpers
  python -m nomamec.report RUN_DIR --x data_bits --by matching --reference matching=optimal
  python -m nomamec.report last_week this_week --pool seed --output paper/figures
  python -m nomamec.report RUN_DIR --metric max_delay_s --where n_helpers=2,5
  python -m nomamec.report RUN_DIR --label fs_urhsm=Proposed --label 'n_ues=Number of users'"""


@refusing
def main(arguments: Sequence[str]) -> int:
    options = vars(_parser().parse_args(arguments))
    form = "OLD=NEW, such as fs_urhsm=Proposed"
    options["label"] = dict(_split("--label", item, form) for item in options["label"] or ())
    options["where"] = _settings("--where", options["where"])
    options["reference"] = _settings("--reference", options["reference"])
    for key, values in (options["reference"] or {}).items():
        if len(values) > 1:
            raise InputError(f"--reference gives {key} several values; give it one")
    page, notes = write_report(**options)
    for note in notes:
        print(f"{'warning' if isinstance(note, Caution) else 'note'}: {one_line(note)}")
    print(f"Wrote {one_line(page)}")
    return 0


def _parser() -> Parser:
    parser = Parser(
        prog="python -m nomamec.report",
        description=__doc__,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("run_dir", metavar="RUN_DIR", nargs="+", help="the output_dir of a sweep, finished or not")
    add("--x", metavar="KEY", help="the swept key on the x axis, or none")
    add("--by", metavar="KEY,...", type=_keys, help="the swept keys that make lines, or none")
    add("--metric", help=f"one of {', '.join(METRICS)}")
    add("--reference", metavar="KEY=VALUE", action="append", help="what differences are from")
    add("--where", metavar="KEY=VALUE,...", action="append", help="report only these points")
    add("--pool", metavar="seed", help="treat the seeds as further trials")
    add("--gap-scale", metavar="SCALE", help=f"the gap's axis: one of {', '.join(GAP_SCALES)}")
    add("--lead", metavar="FIGURE", help=f"the first figure: one of {', '.join(LEADS)}")
    add("--trial", type=int, help="the trial on the map (default: the first that is solved)")
    add("--label", metavar="OLD=NEW", action="append", help="rename a method, a key or a metric")
    add("--title", help="the heading of the page")
    add("--output", metavar="FOLDER", help="where to write (default for one run: RUN_DIR/report)")
    return parser


def _keys(text: str) -> list[str]:
    return [key.strip() for key in text.split(",")]


def _split(flag: str, item: str, form: str) -> tuple[str, str]:
    left, equals, right = item.partition("=")
    if not (left and equals and right):
        raise InputError(f"{flag} {item} is not {form}")
    return left, right


def _settings(flag: str, items: list[str] | None) -> dict[str, frozenset[Any]] | None:
    if items is None:
        return None
    settings: dict[str, frozenset[Any]] = {}
    for item in items:
        key, text = _split(flag, item, "KEY=VALUE, such as baseline=noma_helper")
        settings[key] = settings.get(key, frozenset()) | _values(text)
    return settings


def _values(text: str) -> frozenset[Any]:
    """Numbers, lists and quoted text are read as JSON, and anything else as names."""
    with suppress(ValueError, TypeError, RecursionError):
        return frozenset(as_setting(json.loads(f"[{text}]")))
    if "," not in text:
        return frozenset([text])
    return frozenset().union(*map(_values, text.split(",")))

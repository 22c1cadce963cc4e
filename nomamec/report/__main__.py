"""Write the figures, tables and web page of a sweep's run directory."""

import argparse
import atexit
import gc
import json
import sys
from contextlib import suppress
from typing import Any, NoReturn

from nomamec.model.errors import InputError
from nomamec.report.build import write_report
from nomamec.report.labels import METRICS
from nomamec.report.layout import as_setting
from nomamec.report.options import LEADS

_EXAMPLES = """examples:
  python -m nomamec.report outputs/fig7_helpers
  python -m nomamec.report RUN_DIR --x data_bits --by matching --reference matching=optimal
  python -m nomamec.report RUN_DIR --metric max_delay_s --where n_helpers=2,5"""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")


def main(arguments: list[str]) -> int:
    try:
        options = vars(_parser().parse_args(arguments))
        options["where"] = _settings("--where", options["where"])
        options["reference"] = _settings("--reference", options["reference"])
        for key, values in (options["reference"] or {}).items():
            if len(values) > 1:
                raise InputError(f"--reference gives {key} several values; give it one")
        page, notes = write_report(**options)
    except InputError as error:
        print(f"error: {_one_line(error)}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    for note in notes:
        print(f"note: {_one_line(note)}")
    print(f"Wrote {_one_line(page)}")
    return 0


def _parser() -> _Parser:
    parser = _Parser(
        prog="python -m nomamec.report",
        description=__doc__,
        epilog=_EXAMPLES,
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    add = parser.add_argument
    add("run_dir", metavar="RUN_DIR", help="the output_dir of a sweep, finished or not")
    add("--x", metavar="KEY", help="the swept key on the x axis, or none")
    add("--by", metavar="KEY,...", type=_keys, help="the swept keys that make lines, or none")
    add("--metric", help=f"one of {', '.join(METRICS)}")
    add("--reference", metavar="KEY=VALUE", action="append", help="what differences are from")
    add("--where", metavar="KEY=VALUE,...", action="append", help="report only these points")
    add("--lead", metavar="FIGURE", help=f"the first figure: one of {', '.join(LEADS)}")
    add("--trial", type=int, help="the trial on the map (default: the first that is solved)")
    add("--title", help="the heading of the page")
    add("--output", metavar="FOLDER", help="where to write (default: RUN_DIR/report)")
    return parser


def _keys(text: str) -> list[str]:
    return [key.strip() for key in text.split(",")]


def _settings(flag: str, items: list[str] | None) -> dict[str, frozenset[Any]] | None:
    if items is None:
        return None
    settings: dict[str, frozenset[Any]] = {}
    for item in items:
        key, equals, text = item.partition("=")
        if not (key and equals and text):
            raise InputError(f"{flag} {item} is not KEY=VALUE, such as baseline=noma_helper")
        settings[key] = settings.get(key, frozenset()) | _values(text)
    return settings


def _values(text: str) -> frozenset[Any]:
    """Numbers, lists and quoted text are read as JSON, and anything else as names."""
    with suppress(ValueError, TypeError, RecursionError):
        return frozenset(as_setting(json.loads(f"[{text}]")))
    if "," not in text:
        return frozenset([text])
    return frozenset().union(*map(_values, text.split(",")))


def _one_line(text: object) -> str:
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in str(text))


if __name__ == "__main__":
    atexit.register(gc.freeze)  # Or Python ends with a second of pointless garbage collection.
    sys.exit(main(sys.argv[1:]))

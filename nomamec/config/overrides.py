"""What follows `key=`, as a list of values: one for a setting, several for an axis."""

import math
import re
from collections.abc import Callable, Sequence
from decimal import Decimal
from os.path import exists
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import (
    ChoiceSweep,
    Glob,
    IntervalSweep,
    QuotedString,
    RangeSweep,
)
from hydra.errors import HydraException

from nomamec.config.schema import check_grid_size
from nomamec.config.values import decoded
from nomamec.model.errors import InputError

_PATH_KEYS = ("output_dir", "sweep", "scenario.path", "scenario.servers", "scenario.users")
_TEXT_KEY = re.compile(r"ray\.address|.*\.name")

Options = Callable[[str], Sequence[str]]
"""The choices of a config group; none for any other key."""


def _is_text_key(key: str) -> bool:
    """Whether the key takes its text as typed, be it `007` or `a b(1).json`."""
    return key in _PATH_KEYS or bool(_TEXT_KEY.fullmatch(key))


def read_values(key: str, text: str, options: Options) -> list[Any]:
    """The values that `key=text` gives: by Hydra's grammar if it can, and otherwise as text."""
    if _is_text_key(key) and not text.startswith(("'", '"', "choice(")):
        if text == "null":
            return [None]
        return [text] if key.endswith("dir") else _split_text(key, text)
    try:
        value = OverridesParser.create().parse_override(f"key={text}").value()
    except HydraException as error:
        if re.fullmatch(r"\[[^][{}]+\](,\[[^][{}]+\])*", text):  # such as titles in Chinese
            lists = re.findall(r"\[(.*?)\]", text)
            return [[decoded(part.strip(" '\"")) for part in one.split(",")] for one in lists]
        if re.match(r"(range|choice|glob|sort|interval|int|float)\(|[\[{]", text):
            reason = str(error).splitlines()[0]
            raise InputError(f"{key}={text} cannot be read: {reason}") from None
        return _split_text(key, text)
    if isinstance(value, IntervalSweep):
        raise InputError(f"{key}={text} has no steps; use range(start,stop,step) or a comma list")
    if isinstance(value, RangeSweep):
        values = _range(f"{key}={text}", value)
    elif isinstance(value, Glob):
        values = value.filter(list(options(key)))
    elif isinstance(value, ChoiceSweep):
        values = [_unquoted(entry) for entry in value.list]
    else:
        values = [value]
    if not values:
        raise InputError(f"{key}={text} has no values; a range runs from start to before stop")
    return values


def _unquoted(entry: Any) -> Any:
    if isinstance(entry, dict):
        return {key: _unquoted(inner) for key, inner in entry.items()}
    if isinstance(entry, list):
        return [_unquoted(inner) for inner in entry]
    return entry.text if isinstance(entry, QuotedString) else entry


def _split_text(key: str, text: str) -> list[str]:
    parts = re.split(r",(?![^{]*\})" if "${" in text else ",", text)  # not within a resolver
    if exists(text) or len(parts) == 1:  # noqa: PTH110 (never raises, unlike Path's)
        return [text]
    if "" in parts:
        raise InputError(f"{key}={text} has a comma with no value beside it; delete that comma")
    return parts


def _range(label: str, sweep: RangeSweep) -> list[Any]:
    """The values of a range, in decimal arithmetic: 0.1 + 0.2 is 0.3, and the stop is left out."""
    bounds = (sweep.start, sweep.stop, sweep.step)
    start, stop, step = (Decimal(repr(bound)) for bound in bounds)
    if step == 0 or not (start.is_finite() and stop.is_finite() and step.is_finite()):
        raise InputError(f"{label} never ends; give finite bounds and a step other than 0")
    count = math.ceil((stop - start) / step)
    check_grid_size(count, label)
    kind = int if all(isinstance(bound, int) for bound in bounds) else float
    return [kind(start + index * step) for index in range(count)]

"""Values as users type them, turned into the types that keys declare, and into JSON."""

import json
import math
import os
import reprlib
from collections.abc import Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from enum import Enum, EnumType
from numbers import Integral, Real
from pathlib import Path
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

import numpy as np

from nomamec.model.errors import InputError

_WANTED = {
    int: "a whole number",
    float: "a number",
    bool: "true or false",
    str: "text",
    Path: "a path",
    NoneType: "null",
}
_SEQUENCES = (tuple, list, Sequence)
_MAX_PLAIN_DEPTH, _MAX_PLAIN_ENTRIES = 32, 1_000_000


class _Mismatch(Exception):
    pass


def typed(key: str, value: Any, annotation: Any) -> Any:
    """`value` as the annotated type, so 1e3 is a whole number. Unknown types take anything."""
    with suppress(_Mismatch, OverflowError):
        return _convert(value, annotation)
    with suppress(_Mismatch, OverflowError):
        return _convert(decoded(value), annotation)
    wanted = _wanted(annotation)
    hint = "" if "list" in wanted and isinstance(value, list) else sweep_hint(key, value)
    raise InputError(f"{key} is {spelt(value)}; give {wanted}{hint}")


def decoded(value: Any) -> Any:
    """The number or JSON value that a text spells. `${oc.env:...}` gives only text."""
    if isinstance(value, list):
        return [decoded(entry) for entry in value]
    with suppress(ValueError):
        return json.loads(value) if isinstance(value, str) else value
    with suppress(ValueError):
        return float(value)  # such as 007 and .5
    return value


def sweep_hint(key: str, value: Any) -> str:
    """Advice for an axis written as a list or as MATLAB's `1:2:9`; empty for other values."""
    if isinstance(value, list | tuple) and len(value) > 1:
        return f". To sweep, write -m {key}={','.join(map(spelt, value[:12]))}, with no brackets"
    with suppress(ValueError, ArithmeticError):
        start, *steps, last = map(Decimal, str(value).strip("[]'").split(":"))
        (step,) = steps or [Decimal(1)]
        count = int((last - start) / step) + 1
        points = (f"{start + index * step:f}" for index in range(count))
        listed = f" or -m {key}={','.join(points)}" if 0 < count < 9 else ""
        return f". To sweep, write -m '{key}=range({start:f},{last + step:f},{step:f})'{listed}"
    return ""


def _convert(value: Any, annotation: Any) -> Any:
    origin, options = get_origin(annotation), get_args(annotation)
    if hasattr(value, "tolist"):  # from NumPy or pandas
        value = value.tolist()
    elif isinstance(value, range):
        value = list(value)
    is_number = isinstance(value, Real) and not isinstance(value, bool)
    if is_number and value != value:
        raise _Mismatch
    if origin in (Union, UnionType):
        for option in options:
            try:
                return _convert(value, option)
            except _Mismatch:
                continue
    elif origin is Literal:
        if value in options:
            return value
    elif (origin or annotation) in _SEQUENCES:
        if isinstance(value, list | tuple):
            fixed = origin is tuple and ... not in options
            kinds = options if fixed else (options[:1] or (Any,)) * len(value)
            if len(kinds) == len(value):
                return (tuple if tuple in (origin, annotation) else list)(
                    map(_convert, value, kinds)
                )
    elif isinstance(annotation, EnumType):
        for member in list[Enum](annotation):
            if value in (member, member.name, member.value):
                return member
    elif annotation is int:
        if is_number and value % 1 == 0:
            return int(value)
    elif annotation is float:
        if is_number:
            return float(value) + 0.0  # the sum turns -0.0 into 0.0
    elif annotation in (str, Path):
        if isinstance(value, str | os.PathLike):
            return annotation(os.fspath(value))
    elif annotation not in (bool, NoneType) or isinstance(value, annotation):
        return value
    raise _Mismatch


def _wanted(annotation: Any) -> str:
    origin, options = get_origin(annotation), get_args(annotation)
    if origin in (Union, UnionType):
        return " or ".join(dict.fromkeys(map(_wanted, options)))
    if origin is Literal or isinstance(annotation, EnumType):
        return f"one of {', '.join(map(str, options or annotation.__members__))}"
    if (origin or annotation) in _SEQUENCES:
        count = f"{len(options)} " if origin is tuple and ... not in options else ""
        return f"a list of {count}{'numbers' if options[:1] in ((int,), (float,)) else 'values'}"
    return _WANTED.get(annotation, "a value that is not NaN")


def is_plain(value: Any) -> bool:
    """Whether `plain` loses nothing of the value. A cycle or a huge container is not plain."""
    waiting, n_seen = [(value, 0)], 0
    while waiting:
        value, depth = waiting.pop()
        if isinstance(value, str | float | int | Real | None | Enum | Path):
            continue
        if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
            value = list(value.values())
        if not isinstance(value, list | tuple | set | frozenset):
            return False
        n_seen += len(value)
        if depth > _MAX_PLAIN_DEPTH or n_seen > _MAX_PLAIN_ENTRIES:
            return False
        waiting += [(entry, depth + 1) for entry in value]
    return True


def plain(value: Any) -> Any:
    """The value in JSON's types."""
    if isinstance(value, Enum):
        return value.name
    if value is None or isinstance(value, bool | str):
        return value
    if isinstance(value, Integral):
        return int(value)
    if isinstance(value, Real):
        return float(value)
    if isinstance(value, Mapping):
        return {str(key): plain(entry) for key, entry in value.items()}
    if isinstance(value, list | tuple):
        return [plain(entry) for entry in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, set | frozenset):
        return sorted(map(plain, value), key=repr)
    if callable(value) or type(value).__repr__ is object.__repr__:
        # Their repr holds an address, which differs from run to run.
        return getattr(value, "__qualname__", type(value).__qualname__)
    return str(value)


def canonical(value: Any) -> Any:
    """One spelling for equal plain values: 5e5 and 500000 both become 500000."""
    if isinstance(value, float):
        return int(value) if math.isfinite(value) and value.is_integer() else value
    if isinstance(value, list):
        return [canonical(entry) for entry in value]
    if isinstance(value, dict):
        return {key: canonical(entry) for key, entry in value.items()}
    return value


def collapsed(value: Any) -> Any:
    """A list of equal numbers as that number."""
    is_list = isinstance(value, list | tuple) and value and isinstance(value[0], Real)
    return value[0] if is_list and all(entry == value[0] for entry in value) else value


def spelt(value: Any) -> str:
    """A value for a message: short, and on one line."""
    if value is None or isinstance(value, bool):
        return "null" if value is None else str(value).lower()
    return repr(value[:200]) if isinstance(value, str) else reprlib.repr(plain(value))

"""Typed values out of a parsed file. Each complaint carries the field's path."""

import difflib
from collections.abc import Collection
from typing import Any

import numpy as np

from nomamec.model.errors import InputError
from nomamec.model.instance import MAX_GAINS

REPEATED = object()  # what a parser stores under a key that it meets twice
_MAX_DIMENSIONS = 3


def mapping(value: Any, path: str, keys: Collection[str]) -> dict[str, Any]:
    """The entries of a mapping that has only known keys, notes apart."""
    if not isinstance(value, dict):
        raise InputError(f"{path} is {shown(value)}; give a mapping of {', '.join(keys)}")
    entries = {key: item for key, item in value.items() if not is_note(key)}
    for key, item in entries.items():
        if key not in keys:
            close = difflib.get_close_matches(key.lower(), keys, n=1)
            fix = f"did you mean {close[0]}?" if close else f"use {', '.join(keys)}"
            label = key if key.isidentifier() else shown(key)
            raise InputError(f"{joined(path, label)} is not a known key; {fix}")
        if item is REPEATED:
            raise InputError(f"{joined(path, key)} is given twice; keep one")
    return entries


def is_note(key: str) -> bool:
    return key in ("description", "comment") or key.startswith(("_", "$"))


def required(entries: dict[str, Any], path: str, key: str) -> Any:
    if key not in entries:
        raise InputError(f"{joined(path, key)} is missing; add it")
    return entries[key]


def joined(path: str, key: str) -> str:
    return f"{path}.{key}" if path else key


def number(value: Any, path: str) -> float:
    array = real_array(value, path)
    if array.size != 1:
        raise InputError(f"{path} has {array.size} values; give one number")
    return array.item()


def real_array(value: Any, path: str, fix: str = "give a real number") -> np.ndarray:
    array = numeric_array(value, path)
    if array.dtype.kind == "c":
        raise InputError(f"{path} is complex; {fix}")
    return array


def numeric_array(value: Any, path: str) -> np.ndarray:
    """A float or complex array from an array, a number or evenly nested lists."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "iufc":
        check_count(path, value.size)
        return value.astype(complex if value.dtype.kind == "c" else float, copy=False)
    return np.array(_nested(value, path, [], 0))


def check_count(path: str, count: int) -> None:
    if count > MAX_GAINS:
        raise InputError(f"{path} has {count:,} values; give at most {MAX_GAINS:,}")


def _nested(value: Any, path: str, lengths: list[int | None], depth: int) -> Any:
    """`lengths` holds the length first met at each depth, and None for the depth of numbers."""
    if isinstance(value, np.ndarray):
        value = value.tolist()
    length = len(value) if isinstance(value, list) else None
    if length is None:
        value = _scalar(value, path)
    if depth == len(lengths):
        lengths.append(length)
    if length != lengths[depth]:
        first = path.rsplit("[", depth)[0] + "[0]" * depth
        has, wanted = (
            "is one number" if n is None else f"is a list of {n}" for n in (length, lengths[depth])
        )
        raise InputError(f"{path} {has} but {first} {wanted}; a ragged list needs equal lengths")
    if length is None:
        return value
    if depth == _MAX_DIMENSIONS:
        raise InputError(f"{path} is a list; give a number")
    if lengths[depth + 1 :] == [None] and set(map(type, value)) == {float}:
        return value
    return [_nested(item, f"{path}[{i}]", lengths, depth + 1) for i, item in enumerate(value)]


def _scalar(value: Any, path: str) -> float | complex:
    if isinstance(value, str):
        try:
            text = value.strip().lower().replace(".inf", "inf").replace(".nan", "nan")
            if text.endswith(("i", "j", "j)")):
                return complex(text.replace(" ", "").replace("i", "j"))
            return float(text)
        except ValueError:
            pass
    elif isinstance(value, int | float | complex) and not isinstance(value, bool):
        return value * 1.0
    raise InputError(f"{path} is {shown(value)}; give a number, such as 0.5 or 5e5")


def shown(value: Any) -> str:
    if isinstance(value, dict | list | np.ndarray):
        return "a mapping" if isinstance(value, dict) else "a list"
    return "empty" if value is None else repr(value)[:60]

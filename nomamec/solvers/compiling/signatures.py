"""A kernel's argument types as JSON, so that it can be compiled before anything calls it.

A number is "float64", an array "float64[2C]" with its dimensions and layout, a tuple a list, and a
named tuple {"module.Class": its fields}.
"""

import re
from pkgutil import resolve_name
from typing import Any, cast

from numba.core import types
from numba.core.types.containers import BaseNamedTuple, BaseTuple


def type_to_json(kind: Any) -> Any:
    """Raises `TypeError` for a type that has no form here."""
    if isinstance(kind, BaseNamedTuple):
        cls = kind.instance_class
        return {f"{cls.__module__}.{cls.__name__}": list(map(type_to_json, kind))}
    if isinstance(kind, BaseTuple | tuple):
        return list(map(type_to_json, kind))
    if isinstance(kind, types.Array):
        return f"{'readonly ' * (not kind.mutable)}{kind.dtype}[{kind.ndim}{kind.layout}]"
    if isinstance(kind, types.Number | types.Boolean):
        return str(kind)
    raise TypeError(f"{kind} cannot be written as JSON")


def type_from_json(written: Any) -> Any:
    if isinstance(written, dict):
        ((name, fields),) = written.items()
        return BaseTuple.from_types(list(map(type_from_json, fields)), resolve_name(name))
    if isinstance(written, list):
        return BaseTuple.from_types(list(map(type_from_json, written)))
    if array := re.fullmatch(r"(readonly )?(\w+)\[(\d+)(\w)\]", written):
        readonly, dtype, ndim, layout = array.groups()
        element = type_from_json(dtype)
        return types.Array(element, int(ndim), cast(Any, layout), readonly=bool(readonly))
    return types.boolean if written == "bool" else getattr(types, written)

"""A hash of live code and data, for what has no source file: a notebook's classes, and objects.

It follows what a class can reach: its bases, its methods' bytecode, and the globals that they
read. File names, line numbers and addresses stay out, so a restart gives the same hash.
"""

import dis
import hashlib
import io
import random
import secrets
import sys
import threading
from collections.abc import Callable, Iterator
from functools import cached_property, reduce
from types import CodeType, FunctionType, MappingProxyType, ModuleType
from typing import Any

import numpy as np

_ATOMS = (type(None), bool, int, float, complex, str, bytes, type(...))
_STATELESS = (io.IOBase, type(threading.Lock()), type(threading.RLock()))
# Each process seeds these anew, and SciPy's distributions hold NumPy's.
_SHARED_GENERATORS = [getattr(draw, "__self__", None) for draw in (np.random.rand, random.random)]
# Python's own bookkeeping, some of which appears only after first use.
_BOOKKEEPING = {
    *("__doc__", "__module__", "__firstlineno__", "__slotnames__", "__annotations__", "_abc_impl"),
    *("__dict__", "__weakref__", "__dataclass_fields__", "__dataclass_params__"),
}


def is_importable(code: Any) -> bool:
    """Whether another process finds this very class or function under its name."""
    module = sys.modules.get(code.__module__)
    if code.__module__ == "__main__" or getattr(module, "__spec__", None) is None:
        return False
    path = code.__qualname__.split(".")
    return reduce(lambda at, name: getattr(at, name, None), path, module) is code


class Fingerprint:
    """Code that can be imported counts by its name, unless `is_followed(its module's name)`.

    modules: the names of all the modules met; `imported_later` are imported inside functions.
    unknown: the types whose state could not be read. Such a hash never repeats.
    """

    def __init__(self, value: Any, is_followed: Callable[[str], bool] = lambda name: False) -> None:
        self.modules: set[str] = set()
        self.imported_later: set[str] = set()
        self.unknown: set[str] = set()
        self._is_followed = is_followed
        self._open: list[int] = []
        self._of_code: dict[Any, str] = {}
        self.digest = self._of(value)

    def _of(self, value: Any) -> str:
        if type(value) in _ATOMS:
            return _hash(repr(value).encode())
        if id(value) in self._open:
            return f"back {self._open[::-1].index(id(value))}"
        is_code = isinstance(value, type | FunctionType)
        if is_code and value in self._of_code:
            return self._of_code[value]
        self._open.append(id(value))
        parts = [type(value).__name__, *map(self._of, self._parts(value))]
        digest = _hash(" ".join(parts).encode())
        self._open.pop()
        if is_code:
            self._of_code[value] = digest
        return digest

    def _parts(self, value: Any) -> Any:
        if isinstance(value, type | FunctionType):
            self.modules.add(module := value.__module__)
            is_compiled = isinstance(value, type) and module == "builtins"
            if is_compiled or (is_importable(value) and not self._is_followed(module)):
                return module, value.__qualname__
            if isinstance(value, FunctionType):
                return self._function_parts(value)
            names = sorted(vars(value).keys() - _BOOKKEEPING)
            return value.__bases__, {name: vars(value)[name] for name in names}
        if isinstance(value, CodeType):
            variables = value.co_names, value.co_varnames
            return value.co_code, value.co_consts, *variables, value.co_exceptiontable
        if isinstance(value, ModuleType):
            self.modules.add(value.__name__)
            members = vars(value) if self._is_followed(value.__name__) else {}
            return value.__name__, {k: v for k, v in members.items() if not k.startswith("__")}
        if type(value) in (list, tuple):
            return value
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):
            return sorted(map(self._of, value))
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, cached_property):
            return (value.func,)
        if hasattr(type(value), "detach") and hasattr(value, "cpu"):  # a tensor pickles its address
            value = value.detach().cpu().numpy()
        if isinstance(value, np.ndarray) and value.dtype != object:
            return str(value.dtype), value.shape, _hash(value.tobytes())
        if hasattr(type(value), "__get__") and hasattr(value, "__wrapped__"):  # by a decorator
            return (value.__wrapped__,)
        if isinstance(value, _STATELESS) or any(value is shared for shared in _SHARED_GENERATORS):
            return ()
        return self._pickled_parts(value)

    def _function_parts(self, function: FunctionType) -> Iterator[Any]:
        yield from (function.__code__, function.__defaults__, function.__kwdefaults__)
        for cell in function.__closure__ or ():
            try:
                yield cell.cell_contents
            except ValueError:  # not yet assigned
                continue
        for instruction in _instructions(function.__code__):
            if instruction.opname in ("LOAD_GLOBAL", "LOAD_NAME"):
                yield function.__globals__.get(instruction.argval)
            elif instruction.opname == "IMPORT_NAME":
                self.modules.add(instruction.argval)
                self.imported_later.add(instruction.argval)

    def _pickled_parts(self, value: Any) -> Any:
        try:
            recipe = value.__reduce_ex__(4)
        except Exception:
            self.unknown.add(type(value).__qualname__)
            return (secrets.token_hex(),)
        if isinstance(recipe, str):
            return getattr(value, "__module__", None), recipe
        return [list(part) if isinstance(part, Iterator) else part for part in recipe]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


def _hash(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()

"""A hash of live objects and code, such as a notebook's classes and a trained network.

Python's pickler reads each object's state, with `special_cases.py` for the types whose pickle
does not serve. Code, which a pickle only names, is followed: a class to its bases and members, a
function to its bytecode, its attributes and the globals that it reads. Each object is pickled
once and on its own, as a node of a graph, so neither cycles nor depth cost anything.
File names, line numbers and addresses stay out, so a restart gives the same hash.
"""

import builtins
import copyreg
import hashlib
import importlib
import io
import pickle
import sys
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from pathlib import PurePath
from types import BuiltinFunctionType, CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

from nomamec.plugins.bytecode import hash_code, reads_of
from nomamec.plugins.graph import Node, hash_graph
from nomamec.plugins.inputs import inputs_read
from nomamec.plugins.members import given_identity_of, revision_of
from nomamec.plugins.reach import ANY_NAME
from nomamec.plugins.special_cases import reader_for

MAX_OBJECTS = 5_000_000
"""Ends the walk through an object that makes new ones whenever it is pickled."""

_PROTOCOL = 4
_NUMBERS = {type(None), bool, int, float}
# Longer texts and tuples become nodes, so that a shared one is read only once.
_MAX_INLINE_TEXT, _MAX_INLINE_TUPLE = 1000, 32
_IS_COMPILED = 1 << 8  # Py_TPFLAGS_IMMUTABLETYPE
_READ_ANY_GLOBAL = (globals, eval, exec, __import__, importlib.import_module)
# Python's own bookkeeping, some of which appears only after first use.
BOOKKEEPING = {
    *("__doc__", "__module__", "__firstlineno__", "__slotnames__", "__annotations__", "_abc_impl"),
    *("__dict__", "__weakref__", "__dataclass_fields__", "__dataclass_params__"),
}


class _Named(NamedTuple):
    """A global or a class's member, whose name a message can give when it changes."""

    name: str
    value: Any


class OwnCode(NamedTuple):
    """Stands for the bytecode of a class or a function, without all that it holds and reads."""

    code: Any


def is_importable(code: Any) -> bool:
    """Whether another process finds this very class or function under its name."""
    if not _has_file(code.__module__):
        return False
    found: Any = sys.modules[code.__module__]
    for name in code.__qualname__.split("."):
        found = getattr(found, name, None)
    return found is code


def cells_of(function: FunctionType) -> dict[str, Any]:
    """The variables that a function takes from the functions around it."""
    cells = {}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # not yet assigned
            cells[name] = cell.cell_contents
    return cells


def _has_file(module_name: Any) -> bool:
    spec = getattr(sys.modules.get(module_name), "__spec__", None)
    return module_name != "__main__" and spec is not None


class Fingerprint:
    """The hash of a value. Importable code counts by name, unless `is_followed(its module)`.

    digest: the hash.
    parts: {a global or a member of a class that no file holds: the hash of its share}.
    modules: the names of all the modules met.
    imported: {module: the names that an actor takes from its file, and not from this process}.
    imported_later: the modules that are imported inside functions.
    unknown: what could not be followed, in words. The digest leaves it out.
    """

    def __init__(self, value: Any, is_followed: Callable[[str], bool] = lambda name: False) -> None:
        self.modules: set[str] = set()
        self.imported: dict[str, set[str]] = defaultdict(set)
        self.imported_later: set[str] = set()
        self.unknown: set[str] = set()
        self._is_followed, self._reader_for = cache(is_followed), cache(reader_for)
        self._pickler = _ShallowPickler(self._index_of)
        self._values = [value]  # Holding on to them keeps their ids from being used again.
        self._indices = {id(value): 0}
        nodes = [self._node(each) for each in self._values]  # The list grows meanwhile.
        self.digest, self.parts = hash_graph(nodes)

    def _index_of(self, value: Any) -> int:
        if (index := self._indices.get(id(value))) is None:
            if len(self._values) >= MAX_OBJECTS:
                raise OverflowError
            index = self._indices[id(value)] = len(self._values)
            self._values.append(value)
        return index

    def _node(self, value: Any) -> Node:
        try:
            if type(value) in (set, frozenset):
                return self._set_node(value)
            if type(value) is _Named:
                return self._pickler.node(tuple(value))._replace(name=value.name)
            state = self._state(value)
            if state is NotImplemented:
                return self._pickler.node(value)
            return self._pickler.node(("special case", *state))
        except Exception as error:  # Pickling runs users' code, which may raise anything.
            is_full = isinstance(error, OverflowError) and len(self._values) >= MAX_OBJECTS
            kind = f"an object of type {type(value).__qualname__}"
            self.unknown.add(f"more than {MAX_OBJECTS:,} objects" if is_full else kind)
            return Node(hashlib.sha256(kind.encode()).digest(), ())

    def _set_node(self, members: set | frozenset) -> Node:
        inline = sorted(ascii(member) for member in members if _is_inline(member))
        content = hashlib.sha256(ascii((type(members), inline)).encode()).digest()
        children = [self._index_of(member) for member in members if not _is_inline(member)]
        return Node(content, children, is_set=True)

    def _state(self, value: Any) -> Any:
        """The values that stand for this one, or `NotImplemented` if its pickle does."""
        cls: Any = type(value)
        if cls in (list, tuple, dict, str, bytes, bytearray) or cls in _NUMBERS:
            return NotImplemented
        if cls is OwnCode:
            return list(self._own_code(value.code))
        if issubclass(cls, type):
            return self._class(value)
        if issubclass(cls, ModuleType):
            return self._module(value)
        if (identity := given_identity_of(value)) is not None:
            return "named", identity, OwnCode(value if cls is FunctionType else cls)
        if cls is FunctionType:
            return self._function(value)
        if cls is CodeType:
            return "code", hash_code(value)
        if issubclass(cls, set | frozenset):
            return cls, set(value), getattr(value, "__dict__", None)
        reader = self._reader_for(cls)
        if reader and (state := reader(value)) is not NotImplemented:
            return cls, state
        if cls is BuiltinFunctionType:
            self._met(value.__module__, value.__name__)
        return NotImplemented

    def _met(self, module_name: Any, imported: str | None = None) -> None:
        if isinstance(module_name, str):
            self.modules.add(module_name)
            if imported:
                self.imported[module_name].add(imported.partition(".")[0])

    def _is_library(self, module_name: Any) -> bool:
        return _has_file(module_name) and not self._is_followed(module_name)

    def _class(self, cls: type) -> tuple:
        module_name, is_found = cls.__module__, is_importable(cls)
        self._met(module_name, cls.__qualname__ if is_found else None)
        is_compiled = module_name == "builtins" or cls.__flags__ & _IS_COMPILED
        if is_compiled or (is_found and self._is_library(module_name)):
            is_ours = module_name.startswith("nomamec.")
            return "class", module_name, cls.__qualname__, revision_of(cls) if is_ours else None
        members = [(name, vars(cls)[name]) for name in sorted(vars(cls).keys() - BOOKKEEPING)]
        if not _has_file(module_name):
            members = [_Named(f"{cls.__name__}.{name}", member) for name, member in members]
        return "class", cls.__name__, type(cls), list(cls.__bases__), members

    def _module(self, module: ModuleType) -> tuple:
        self._met(name := module.__name__, ANY_NAME)
        if name == "__main__":
            self.unknown.add("the module __main__")
        if name == "__main__" or self._is_library(name):
            return "module", name
        members = [item for item in vars(module).items() if not item[0].startswith("__")]
        return "module", name, sorted(members, key=lambda item: item[0])

    def _function(self, function: FunctionType) -> tuple:
        # A decorator's wrapper takes the name of another module than that of its code.
        home, is_found = function.__globals__.get("__name__"), is_importable(function)
        self._met(home)
        self._met(function.__module__, function.__qualname__ if is_found else None)
        if is_found and self._is_library(home) and self._is_library(function.__module__):
            return "function", function.__module__, function.__qualname__
        held = function.__defaults__, function.__kwdefaults__, cells_of(function), vars(function)
        read = [] if self._is_library(home) else list(self._read_by(function, home))
        return "function", function.__name__, hash_code(function.__code__), *held, read

    def _read_by(self, function: FunctionType, home: Any) -> Iterator[Any]:
        """The globals, environment variables and data files that a user's function reads."""
        reads = reads_of(function.__code__)
        indirect, texts = reads.indirect, set(reads.texts)
        for name in sorted(reads.globals):
            value: Any = function.__globals__.get(name, vars(builtins).get(name))
            if any(value is reader for reader in _READ_ANY_GLOBAL):
                indirect.add(f"{value.__name__}()")
            if isinstance(value, str | PurePath):
                texts.add(str(value))
            yield (name, value) if _has_file(home) else _Named(f"the global {name}", value)
        yield from map(_Named._make, inputs_read(reads.names, texts).items())
        for name in reads.imports:
            self._met(name, ANY_NAME)
            self.imported_later.add(name)
        if "__main__" in reads.imports:
            self.unknown.add("the module __main__")
        if indirect and _has_file(home):
            yield sys.modules[home]
        elif indirect:  # A notebook's globals as a whole change with every cell.
            self.unknown.update(f"{way} in {function.__qualname__}" for way in indirect)

    def _own_code(self, code: Any) -> Iterator[Any]:
        if isinstance(code, FunctionType):
            yield hash_code(code.__code__)
            return
        for cls in code.__mro__:
            self._met(cls.__module__, cls.__qualname__ if is_importable(cls) else None)
            yield cls.__name__
            members = {} if self._is_library(cls.__module__) else vars(cls)
            for name in sorted(members.keys() - BOOKKEEPING):
                member = getattr(members[name], "__func__", members[name])
                member = member.fget if isinstance(member, property) else member
                if isinstance(member, FunctionType):
                    yield name, hash_code(member.__code__)
                elif _is_inline(member):
                    yield name, member


class _ShallowPickler(pickle.Pickler):
    """Pickles one object, with a mark in the place of each other object that it refers to."""

    def __init__(self, index_of: Callable[[Any], int]) -> None:
        self._buffer, self._index_of = io.BytesIO(), index_of
        super().__init__(self._buffer, _PROTOCOL)
        self.fast = True  # No memo, which would tell one text used twice from two equal ones.
        self._children: list[int] = []
        self._is_at_start = True

    def node(self, value: Any) -> Node:
        self._buffer.seek(0)
        self._buffer.truncate()
        self._children, self._is_at_start = [], True
        self.dump(value)
        return Node(hashlib.sha256(self._buffer.getvalue()).digest(), self._children)

    def persistent_id(self, value: Any) -> int | None:
        if self._is_at_start or _is_inline(value):
            self._is_at_start = False
            return None
        self._children.append(self._index_of(value))
        return 0

    def reducer_override(self, value: Any) -> Any:
        reducer = copyreg.dispatch_table.get(type(value))
        recipe = reducer(value) if reducer else value.__reduce_ex__(_PROTOCOL)
        if not isinstance(recipe, str):
            return recipe
        # A pickle would only name it. A user's singleton or a wrapper holds more than that.
        module_name = getattr(value, "__module__", None)
        held = getattr(value, "__wrapped__", None)
        if not _has_file(type(value).__module__) or not _has_file(module_name):
            held = held or getattr(value, "__dict__", None)
        return type(value), (module_name, recipe, held)


def _is_inline(value: Any) -> bool:
    """Whether a value is small and immutable, so that it does not matter who shares it."""
    cls = type(value)
    if cls is tuple:
        return len(value) <= _MAX_INLINE_TUPLE and all(map(_is_small, value))
    return _is_small(value)


def _is_small(value: Any) -> bool:
    cls = type(value)
    return cls in _NUMBERS or (cls in (str, bytes) and len(value) <= _MAX_INLINE_TEXT)

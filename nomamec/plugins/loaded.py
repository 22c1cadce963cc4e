"""Comparing the loaded modules of a plug-in with their files, which `config_id` stands for.

They differ if a file was edited after its import, or if a program set a value, as by `mine.K = 5`.
Where a look at the file cannot tell, it is imported once more on the side, as an actor would.
"""

import ast
import importlib
import importlib.util
import inspect
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from datetime import date
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np
import psutil

from nomamec.plugins.fingerprint import BOOKKEEPING, Fingerprint, cells_of
from nomamec.plugins.reach import Reach
from nomamec.plugins.sources import Sources

# Objects of these modules change by being used, so only their type is compared.
_CHANGE_WITH_USE = ("cvxpy", "highspy", "itertools", "logging", "numpy.random", "random")
# A value of these types that differs at each import is taken for a clock or a temporary name.
_MAY_BE_A_CLOCK = (int, float, str, date, Path)

Digests = dict[str, str]
"""{a module's `name`, `Class.member` or `function.attribute`: the hash of its value}"""


class _Record(NamedTuple):
    """A module when it was last planned with.

    spec: its `__spec__`, which each import and reload makes anew; None if it was not loaded.
    hashes: of the code in its file, and in the plug-in's other files.
    digests: what an import gives, if that had to be found out.
    """

    spec: Any
    hashes: dict[str, str]
    digests: Digests | None = None


_records: dict[Path, _Record] = {}


class Differences(NamedTuple):
    """is_outdated: a file was edited, and its module still holds what the file said before.
    values: {"module.name": value}, for what differs from the file.
    """

    is_outdated: bool
    values: dict[str, Any]


def compare_with_files(sources: Sources, starts: Iterable[str]) -> Differences:
    """How the loaded modules differ from their files, in what the names in `starts` reach."""
    reach, modules = Reach(sources.files, starts), _loaded(sources)
    was_edited = is_known_to_be_edited(sources)
    may_be_edited = was_edited or any(_may_be_edited(name, sources) for name in modules)
    # After an edit even the counters are compared, as their first value may have changed.
    doubtful = {
        (name, path): value
        for name, module in modules.items()
        for path, value in _members(module, name)
        if (last := path.rpartition(".")[2]) in reach.names
        if was_edited or last not in reach.written
        if may_be_edited or not _is_as_written(value, name, path, reach)
    }
    expected = {name: _recorded_digests(name, sources) for name in modules}
    if any(expected[name] is None for name, _ in doubtful):
        fresh = _what_files_give(sources, doubtful)
        expected = {name: known or fresh.get(name, {}) for name, known in expected.items()}
    changed = {
        (name, path): value
        for (name, path), value in doubtful.items()
        if (expected[name] or {}).get(path) != _digest(value, name)
    }
    has_old_code = may_be_edited and any(_is_defined_as(v, *key) for key, v in changed.items())
    is_outdated = has_old_code or (was_edited and bool(changed))
    for name, file in sources.files.items():
        spec = getattr(modules.get(name), "__spec__", None)
        hashes = {name: "unknown"} if is_outdated else sources.hashes
        _records[file] = _Record(spec, hashes, None if is_outdated else expected.get(name))
    return Differences(is_outdated, {f"{name}.{path}": v for (name, path), v in changed.items()})


def is_known_to_be_edited(sources: Sources) -> bool:
    """Whether the file of a loaded module has surely changed since its import."""
    for name, module in _loaded(sources).items():
        record = _records.get(file := sources.files[name])
        if record and (record.spec is None or record.spec is module.__spec__):
            if record.hashes.get(name) != sources.hashes[name]:
                return True
        elif _is_newer_than_process(file) and _old_bytecode(file) and not sys.dont_write_bytecode:
            return True
    return False


def import_and_record(module_name: str, sources: Sources) -> ModuleType:
    """Import a module, and note what it and its own imports hold before anything changes them."""
    before = _loaded(sources)
    module = _import(module_name, sources)
    for name, new in _loaded(sources).items():
        if name not in before:
            _records[sources.files[name]] = _Record(new.__spec__, sources.hashes, _digests(new))
    return module


def unload(sources: Sources) -> None:
    """Have the next import read the files again."""
    _take_out(sources)
    _records.update(dict.fromkeys(sources.files.values(), _Record(None, sources.hashes)))


def _take_out(sources: Sources) -> dict[str, ModuleType]:
    """Take the modules out of `sys.modules`, and return them."""
    # A folder without __init__.py has no source, and cannot stay when its parent goes.
    inside = tuple(f"{name}." for name in sources.files)
    folders = [
        name
        for name in list(sys.modules)
        if name.startswith(inside) and any(m.startswith(f"{name}.") for m in sources.files)
    ]
    return {n: sys.modules.pop(n) for n in (*sources.files, *folders) if n in sys.modules}


def _loaded(sources: Sources) -> dict[str, ModuleType]:
    """The loaded modules, less one that is starting this sweep from its own import."""
    modules = {name: sys.modules[name] for name in sources.files if sys.modules.get(name)}
    return {n: m for n, m in modules.items() if not getattr(m.__spec__, "_initializing", False)}


def _may_be_edited(name: str, sources: Sources) -> bool:
    """Whether the user imported it, at a time unknown, from a file that is recent."""
    record = _records.get(file := sources.files[name])
    is_known = record and record.spec is sys.modules[name].__spec__
    return not is_known and _is_newer_than_process(file)


def _is_newer_than_process(file: Path) -> bool:
    return file.stat().st_mtime > psutil.Process().create_time()


def _old_bytecode(file: Path) -> Path | None:
    """The file's cached bytecode, if the file has changed since that was written."""
    cached = Path(importlib.util.cache_from_source(str(file)))
    with suppress(OSError):
        return cached if cached.stat().st_mtime_ns < file.stat().st_mtime_ns else None
    return None


def _recorded_digests(name: str, sources: Sources) -> Digests | None:
    """What an import of the module gives, if that is known for the files as they are."""
    record = _records.get(sources.files[name])
    if not (record and record.spec is sys.modules[name].__spec__):
        return None
    is_current = all(sources.hashes.get(n, digest) == digest for n, digest in record.hashes.items())
    return record.digests if is_current else None


def _what_files_give(sources: Sources, doubtful: dict[tuple[str, str], Any]) -> dict[str, Digests]:
    """What an import gives. For a clock, which two imports disagree on, the loaded value."""
    first = _import_aside(sources)
    maybe_clocks = {
        (name, path): digest
        for (name, path), value in doubtful.items()
        if isinstance(value, _MAY_BE_A_CLOCK) and path in first.get(name, ())
        if first[name][path] != (digest := _digest(value, name))
    }
    second = _import_aside(sources) if maybe_clocks else {}
    for (name, path), digest in maybe_clocks.items():
        if name in second and second[name].get(path) != first[name][path]:
            first[name][path] = digest
    return first


def _import_aside(sources: Sources) -> dict[str, Digests]:
    """Import the loaded modules again, and put the first ones back. Empty if that fails."""
    names = list(_loaded(sources))
    python_state, numpy_state = random.getstate(), np.random.get_state()  # A module may seed these.
    before = _take_out(sources)
    sys.modules.update({n: before[n] for n in sources.files if n in before and n not in names})
    try:
        modules = [_import(name, sources) for name in names]
        return {module.__name__: _digests(module) for module in modules}
    except (Exception, SystemExit):
        return {}
    finally:
        _take_out(sources)
        sys.modules.update(before)
        for name, module in before.items():  # The import has also set it on a namespace package.
            package, _, last = name.rpartition(".")
            if package in sys.modules and package not in before:
                setattr(sys.modules[package], last, module)
        random.setstate(python_state)
        np.random.set_state(numpy_state)


def _import(module_name: str, sources: Sources) -> ModuleType:
    """Import without cached bytecode, which misses an edit made within the same second."""
    for cached in filter(None, map(_old_bytecode, sources.files.values())):
        with suppress(OSError):
            cached.unlink()
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return importlib.import_module(module_name)
    finally:
        sys.dont_write_bytecode = before


def _members(owner: Any, module_name: str, scope: str = "") -> Iterator[tuple[str, Any]]:
    """The names of a module, and those inside its own classes and functions, with their values."""
    for name, value in list(vars(owner).items()):
        is_generated = name.startswith("__") and not _is_defined_as(
            value, module_name, scope + name
        )
        if name in BOOKKEEPING or is_generated:
            continue
        yield scope + name, value
        is_code = type(value) is FunctionType or isinstance(value, type)
        if is_code and (value.__module__, value.__qualname__) == (module_name, scope + name):
            yield from _members(value, module_name, f"{scope}{name}.")


def _digests(module: ModuleType) -> Digests:
    return {path: _digest(v, module.__name__) for path, v in _members(module, module.__name__)}


def _digest(value: Any, module_name: str) -> str:
    """A hash of one value, without the globals and members that have a name of their own."""
    if isinstance(value, staticmethod | classmethod):
        value = value.__func__
    if isinstance(value, type):
        value = [f"{cls.__module__}.{cls.__qualname__}" for cls in value.__mro__]
    elif type(value) is FunctionType and value.__module__ == module_name:
        # A decorator's own lists and dicts are mostly caches.
        cells = [cell for cell in cells_of(value).values() if not isinstance(cell, list | dict)]
        value = value.__code__, value.__defaults__, value.__kwdefaults__, cells
    elif f"{type(value).__module__}.".startswith(tuple(f"{name}." for name in _CHANGE_WITH_USE)):
        value = type(value)
    return Fingerprint(value).digest


def _is_defined_as(value: Any, module_name: str, path: str) -> bool:
    """Whether this is the function that the module's file defined under this name."""
    if isinstance(value, staticmethod | classmethod | property):
        value = value.fget if isinstance(value, property) else value.__func__
    if type(value) is FunctionType or "__wrapped__" in getattr(value, "__dict__", ()):
        code = getattr(inspect.unwrap(value), "__code__", None)
        file = getattr(sys.modules[module_name], "__file__", None)
        return code is not None and (code.co_filename, code.co_qualname) == (file, path)
    return False


def _is_as_written(value: Any, module_name: str, path: str, reach: Reach) -> bool:
    """Whether the file shows, without being run, that it gives this value."""
    definitions = reach.definitions(module_name, path)
    if isinstance(value, ModuleType) and not definitions:  # a module of this package
        return True
    match [statement.node for statement in definitions]:
        case [ast.FunctionDef()]:
            return _is_defined_as(value, module_name, path)
        case [ast.ClassDef()] if isinstance(value, type):
            return (value.__module__, value.__qualname__) == (module_name, path)
        case [ast.Import() | ast.ImportFrom(), *_]:
            return isinstance(value, ModuleType) or (
                callable(value) and getattr(value, "__name__", "") in definitions[0].names
            )
        case [ast.Assign([ast.Name()], literal) | ast.AnnAssign(value=ast.expr() as literal)]:
            with suppress(ValueError, TypeError):  # not a literal
                return _digest(ast.literal_eval(literal), module_name) == _digest(
                    value, module_name
                )
    return False

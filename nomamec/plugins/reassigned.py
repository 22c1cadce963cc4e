"""Names of a user's module that were set after its import, as by `mine.K = 5` in a notebook.

The hash of a file cannot show these. A name is compared with the file if the file says what it
holds (a literal, a function or nothing) and the user's modules do not themselves write to it.
"""

import ast
import re
import sys
from abc import ABCMeta
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any
from weakref import WeakKeyDictionary

from nomamec.plugins.sources import syntax_tree

_CHANGING_METHODS = {
    *("add", "append", "clear", "discard", "extend", "insert", "pop", "popitem", "remove"),
    *("reverse", "setdefault", "sort", "update"),
}
_DEFINES_ANY_NAME = re.compile(r"\b(exec|setattr)\(|(globals|locals|vars)\(\)(\.update|\[.*\] =)")
_MISSING = object()

_changed_by_import: WeakKeyDictionary[ModuleType, set[str]] = WeakKeyDictionary()


def set_after_import(files: Mapping[str, Path]) -> dict[str, Any]:
    """{"module:dotted.name": its value now}, among the loaded ones of these modules."""
    trees = {name: tree for name, file in files.items() if (tree := syntax_tree(file.read_bytes()))}
    found = {
        (module_name, path): value
        for module_name, tree in trees.items()
        if (module := sys.modules.get(module_name))
        for path, value in _differences(module, tree.body, "")
        if path not in _changed_by_import.get(module, ())
    }
    written = _written_by_own_code(list(trees.values())) if found else set()
    return {
        f"{module_name}:{path}": value
        for (module_name, path), value in found.items()
        if path.rpartition(".")[2] not in written
    }


def note_fresh_import(files: Mapping[str, Path]) -> None:
    """Take what these modules hold now for what their files give."""
    for name in set_after_import(files):
        module_name, _, path = name.partition(":")
        _changed_by_import.setdefault(sys.modules[module_name], set()).add(path)


def _differences(owner: Any, body: list[ast.stmt], prefix: str) -> Iterator[tuple[str, Any]]:
    """The names in a module's or a class's body that hold something else than it gives them."""
    bindings = Counter(name for statement in body for name in _names_bound(statement))
    if "*" in bindings:
        return
    for name in _never_defined(owner, body, bindings):
        yield prefix + name, vars(owner)[name]
    assigned = {ast.unparse(target): value for target, value in _assignments(body)}
    for name, expression in assigned.items():
        now = vars(owner).get(name, _MISSING)
        if bindings[name] == 1 and _differs(now, expression):
            yield prefix + name, now
    for node in body:
        if not isinstance(node, ast.FunctionDef | ast.ClassDef) or bindings[node.name] > 1:
            continue
        now, path = vars(owner).get(node.name), prefix + node.name
        if isinstance(node, ast.ClassDef):
            # An Enum's or a named tuple's class holds members in the place of its literals.
            if (
                type(now) in (type, ABCMeta)
                and not issubclass(now, tuple)
                and "__slots__" not in vars(now)
            ):
                yield from _differences(now, node.body, f"{path}.")
        elif node.decorator_list or node.name.startswith("__"):
            continue
        elif not _is_from_file(now, owner, node.name):
            yield path, now
        else:
            for key, value in vars(now).items():
                first = assigned.get(f"{node.name}.{key}")
                if not key.startswith("__") and (not first or _differs(value, first)):
                    yield f"{path}.{key}", value


def _never_defined(owner: Any, body: list[ast.stmt], bound: Iterable[str]) -> list[str]:
    """The names that the body mentions and the owner has, though the body does not set them."""
    names = [
        name
        for name in sorted(vars(owner).keys() - set(bound))
        if not name.startswith("_") and not isinstance(vars(owner)[name], ModuleType)
    ]
    text = "\n".join(map(ast.unparse, body)) if names else ""
    words = set() if _DEFINES_ANY_NAME.search(text) else set(re.findall(r"\w+", text))
    return [name for name in names if name in words]


def _is_from_file(function: Any, owner: Any, name: str) -> bool:
    home = owner.__name__ if isinstance(owner, ModuleType) else owner.__module__
    is_function = isinstance(function, FunctionType)
    return is_function and (function.__module__, function.__name__) == (home, name)


def _differs(value: Any, expression: ast.expr) -> bool:
    with suppress(ValueError, TypeError):  # not a literal
        literal = ast.literal_eval(expression)
        if value is not _MISSING and literal not in ([], {}, set()):  # An empty one is a cache.
            return type(value) is not type(literal) or not _is_equal(value, literal)
    return False


def _is_equal(value: Any, literal: Any) -> bool:
    try:
        return bool(value == literal)
    except Exception:  # It has been given an array.
        return False


def _assignments(body: list[ast.stmt]) -> Iterator[tuple[ast.expr, ast.expr]]:
    for node in body:
        if isinstance(node, ast.Assign):
            yield from ((target, node.value) for target in node.targets)
        elif isinstance(node, ast.AnnAssign) and node.value:
            yield node.target, node.value


def _names_bound(node: ast.AST) -> Iterator[str]:
    """By a statement, in the scope where it stands."""
    if isinstance(node, ast.FunctionDef | ast.AsyncFunctionDef | ast.ClassDef):
        yield node.name
    elif isinstance(node, ast.AnnAssign) and not node.value:
        return
    elif isinstance(node, ast.alias):
        yield node.asname or node.name
    elif isinstance(node, ast.Name) and not isinstance(node.ctx, ast.Load):
        yield node.id
    else:
        for child in ast.iter_child_nodes(node):
            yield from _names_bound(child)


def _written_by_own_code(trees: list[ast.Module]) -> set[str]:
    """The names that the modules may change as they run, such as counters and caches."""
    written = set()
    for node in _code_that_runs(trees):
        if isinstance(node, ast.Global):
            written.update(node.names)
        elif isinstance(node, ast.Attribute) and not isinstance(node.ctx, ast.Load):
            written.update([] if _last_name(node.value) == "self" else [node.attr])
        elif isinstance(node, ast.Subscript) and not isinstance(node.ctx, ast.Load):
            written.add(_last_name(node))
        elif isinstance(node, ast.Call) and isinstance(method := node.func, ast.Attribute):
            written.update([_last_name(method.value)] if method.attr in _CHANGING_METHODS else [])
    return written


def _code_that_runs(trees: list[ast.Module]) -> Iterable[ast.AST]:
    """All but the functions that no module uses, and a function's attribute's first value."""
    nodes = [node for tree in trees for node in ast.walk(tree)]
    used = {_last_name(node) for node in nodes if isinstance(node, ast.Name | ast.Attribute)}
    for tree in trees:
        functions = {node.name for node in tree.body if isinstance(node, ast.FunctionDef)}
        for node in tree.body:
            parts: list[ast.AST] = [node]
            match node:
                case ast.FunctionDef(name=name) if name not in used:
                    parts = [inner for inner in ast.walk(node) if isinstance(inner, ast.ClassDef)]
                case ast.Assign([ast.Attribute(ast.Name(name))], value) if name in functions:
                    parts = [value]
            yield from (inner for part in parts for inner in ast.walk(part))


def _last_name(node: ast.AST) -> str:
    """The `b` of `b`, `a.b` and `a.b[0]`."""
    while isinstance(node, ast.Subscript):
        node = node.value
    return node.attr if isinstance(node, ast.Attribute) else getattr(node, "id", "")

"""Which names of a user's modules a plug-in may read and write, from their syntax trees.

Names are matched by spelling alone, so this errs towards too many.
"""

import ast
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple

from nomamec.plugins.inputs import inputs_read
from nomamec.plugins.sources import syntax_tree

ANY_NAME = "*"

_RUN_IN_A_TRIAL = {
    *("search", "allocate", "draw", "formulate", "check", "forward"),
    *("path_loss_db", "los_probability", "shadowing_db"),
    *("__init__", "__post_init__", "__call__"),
}
_READ_ANY_NAME = {"globals", "eval", "exec"}
_CHANGING_METHODS = {
    *("add", "append", "clear", "discard", "extend", "insert", "pop", "popitem", "remove"),
    *("reverse", "setdefault", "sort", "update"),
}


class Statement(NamedTuple):
    """A statement of a module's or a class's body. A class stands for its header alone.

    scope: "Class." for a member, and otherwise empty.
    sets: the names that it binds or changes when the module is imported.
    """

    node: ast.stmt
    scope: str
    sets: set[str]
    names: set[str]
    texts: set[str]


class Reach:
    """What the code can reach, starting from the classes or functions with the names in `starts`.

    names: all that it may read.
    written: those that it changes itself in a trial, such as counters and caches.
    """

    def __init__(self, files: Mapping[str, Path], starts: Iterable[str]) -> None:
        self._files = files
        self._setting: dict[str, list[tuple[str, Statement]]] = defaultdict(list)
        for module_name, file in files.items():
            for statement in _statements_in(file.read_bytes()):
                for name in statement.sets:
                    self._setting[name].append((module_name, statement))
        starts = set(starts)
        self.names = self._closure(starts, with_members=True)
        if self.names & {ANY_NAME, *_READ_ANY_NAME}:
            self.names = self._closure(starts | self._setting.keys(), with_members=True)
        self.written = {
            name
            for _, statement in self._statements_of(self._closure(starts | _RUN_IN_A_TRIAL))
            if isinstance(statement.node, ast.FunctionDef)
            for name in _names_changed(statement.node)
        }

    def definitions(self, module_name: str, path: str) -> list[Statement]:
        """The statements of a module that set `name` or `Class.name`."""
        name = path.rpartition(".")[2]
        found = self._statements_of([name])
        return [s for module, s in found if module == module_name and s.scope + name == path]

    def inputs(self) -> dict[str, str]:
        """The files and environment variables that the code names, itself or through a constant."""
        hashes: dict[str, str] = {}
        for module_name, statement in self._statements_of(self.names - {"environ"}):
            constants = [
                other.texts
                for _, other in self._statements_of(statement.names)
                if isinstance(other.node, ast.Assign | ast.AnnAssign)
            ]
            folder = self._files[module_name].parent
            hashes |= inputs_read(statement.names, statement.texts.union(*constants), [folder])
        return hashes

    def _statements_of(self, names: Iterable[str]) -> list[tuple[str, Statement]]:
        return [found for name in sorted(names) for found in self._setting.get(name, ())]

    def _closure(self, starts: set[str], with_members: bool = False) -> set[str]:
        """with_members: whether a class brings in all its members, or only those that are named."""
        found, new = set(starts), starts
        while new:
            more: set[str] = set()
            for _, statement in self._statements_of(new):
                more |= statement.names
                if with_members and isinstance(statement.node, ast.ClassDef):
                    more.update(*map(_names_set, statement.node.body))
                if with_members and statement.names & {"globals", "getattr"}:
                    more |= statement.texts
            new = more - found
            found |= new
        return found


@lru_cache(maxsize=256)
def _statements_in(source: bytes) -> list[Statement]:
    tree = syntax_tree(source)
    return list(_statements(tree.body, "")) if tree else []


def _statements(body: list[ast.stmt], scope: str) -> Iterator[Statement]:
    for node in body:
        parts: list[ast.AST] = [node]
        match node:
            case ast.If(ast.Compare(ast.Name("__name__"), [ast.Eq()], [ast.Constant("__main__")])):
                continue
            case ast.ClassDef():
                yield from _statements(node.body, f"{scope}{node.name}.")
                parts = [*node.bases, *node.keywords, *node.decorator_list]
        inner = [each for part in parts for each in ast.walk(part)]
        values = [each.value for each in inner if isinstance(each, ast.Constant)]
        texts = {value for value in values if isinstance(value, str)}
        yield Statement(node, scope, _names_set(node), set(map(_last_name, inner)) - {""}, texts)


def _names_set(node: ast.AST) -> set[str]:
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name) | ast.Name(name, ast.Store()):
            return {name}
        case ast.alias(name, other_name):
            return {other_name or name.partition(".")[0]}
        case ast.Attribute(ctx=ast.Store()) | ast.Subscript(ctx=ast.Store()):
            return {_last_name(node)}
        case ast.Expr(ast.Call(ast.Attribute(owner))):  # such as NET.load_state_dict(...)
            return {_last_name(owner)} - {""}
    return set().union(*map(_names_set, ast.iter_child_nodes(node)))


def _names_changed(function: ast.FunctionDef) -> Iterator[str]:
    """The names outside a function that it assigns to or changes in place."""
    for node in ast.walk(function):
        match node:
            case ast.Global(names) | ast.Nonlocal(names):
                yield from names
            case ast.Attribute(owner, name, ast.Store()) if _last_name(owner) != "self":
                yield from (name, _last_name(owner))
            case ast.Subscript(ctx=ast.Store() | ast.Del()):
                yield _last_name(node)
            case ast.Call(ast.Attribute(owner, method)) if method in _CHANGING_METHODS:
                yield _last_name(owner)


def _last_name(node: ast.AST) -> str:
    """The `b` of `b`, `a.b`, `a.b[0]` and `from a import b`."""
    match node:
        case ast.Subscript(value):
            return _last_name(value)
        case ast.Name(name) | ast.Attribute(attr=name) | ast.alias(name):
            return name
    return ""

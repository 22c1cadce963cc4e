"""Scenarios, solvers and searches that Python hands to a sweep, as classes or ready-made."""

import ast
import copy
import inspect
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from textwrap import dedent
from typing import Any

from nomamec.config.components import Component, Factory, component_from
from nomamec.config.values import is_plain
from nomamec.plugins.fingerprint import is_importable


def choice_for(group: str, given: Any) -> Any:
    """What stands for `given` in a grid."""
    if isinstance(given, str):
        return given
    if isinstance(given, type):
        return Factory(group, given)
    return ReadyMade(group, component_from(group, given))


class ReadyMade(Factory):
    """An object has no keys left to set. Its attributes are its settings."""

    def __init__(self, group: str, built: Any) -> None:
        super().__init__(group, type(built))
        self.keys &= {"name"}
        self._built = built
        with suppress(Exception):  # A run must not change what the next call will hash.
            self._built = copy.deepcopy(built)
        if self.is_plugin and hasattr(built, "__dict__"):
            vars(self._built).update(_changed_constants(self.cls) | vars(self._built))
        if self.is_plugin and isinstance(name := getattr(built, "name", None), str):
            self.name = name

    def takes(self, key: str) -> bool:
        return key in self.keys

    def build(self, settings: Mapping[str, Any]) -> Component:
        built = self._built
        values = {key: getattr(built, key) for key in self.parameters if hasattr(built, key)}
        if self.is_plugin:
            slots = [name for cls in self.cls.__mro__ for name in getattr(cls, "__slots__", ())]
            names = [*getattr(built, "__dict__", ()), *(s for s in slots if not s.startswith("__"))]
            rest = {name: getattr(built, name, None) for name in names if name not in values}
            values |= {key: v for key, v in rest.items() if is_plain(v) and not key.startswith("_")}
            if rest.keys() - values or any(map(_says_more_than_json, [built, *values.values()])):
                values["state"] = built
        return self.describe(built, settings.get("name", self.name), values, values)


def _says_more_than_json(value: Any) -> bool:
    """An identity has neither the order of a dict, nor the value of an Enum, nor a subclass."""
    if type(value) in (list, tuple):
        return any(map(_says_more_than_json, value))
    return isinstance(value, dict | Enum | list | set)


def _changed_constants(cls: type) -> dict[str, Any]:
    """Class attributes that are no longer as in the file, which is all that actors would see."""
    written: dict[str, Any] = {}
    for base in filter(is_importable, reversed(cls.__mro__)):
        with suppress(OSError, TypeError, SyntaxError):
            for node in getattr(ast.parse(dedent(inspect.getsource(base))).body[0], "body", ()):
                if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
                    name = ast.unparse(
                        node.targets[0] if isinstance(node, ast.Assign) else node.target
                    )
                    written.pop(name, None)
                    with suppress(ValueError):  # not a literal
                        written[name] = ast.literal_eval(node.value)
    now = {name: getattr(cls, name, value) for name, value in written.items()}
    return {name: v for name, v in now.items() if is_plain(v) and v != written[name]}

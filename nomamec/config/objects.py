"""Scenarios, solvers and searches that Python hands to a sweep, as classes or ready-made."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from nomamec.config.components import Component, Factory, component_from
from nomamec.config.values import is_plain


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
            if rest.keys() - values or isinstance(built, list | dict | set):
                values["state"] = built
        return self.describe(built, settings.get("name", self.name), values, values)

"""Scenarios, solvers, searches and schemes that Python hands to a sweep: classes or objects."""

import copy
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from typing import Any

from nomamec.config.baselines import is_built_in, scheme_from
from nomamec.config.components import Component, Factory, component_from, unknown_choice
from nomamec.config.values import is_plain
from nomamec.model.schemes import SCHEMES
from nomamec.plugins.attributes import attributes_of, constants_in_source
from nomamec.plugins.members import given_identity_of, own_name_of


def choice_for(group: str, given: Any) -> Any:
    """A name, a class or an object as a value of the grid: the name itself, or a `Factory`."""
    if isinstance(given, str):
        return given
    if group == "baseline" and is_built_in(given):
        return scheme_from(given).name
    if group == "baseline" and type(given) in (list, tuple, int, float, type(None)):
        raise unknown_choice(group, str(given), SCHEMES)
    if isinstance(given, type):
        return Factory(group, given)
    return ReadyMade(group, component_from(group, given))


class ReadyMade(Factory):
    """The factory of an object that is already built. Its attributes count as its settings."""

    def __init__(self, group: str, built: Any) -> None:
        cls, self._built = type(built), built
        with suppress(Exception):  # A run must not change what the next call will hash.
            self._built = copy.deepcopy(built)
        if hasattr(built, "__dict__") and not cls.__module__.startswith("nomamec."):
            vars(self._built).update(_changed_constants(cls) | vars(self._built))
        super().__init__(group, cls, built=self._built)
        self.keys &= {"name"}
        if self.is_plugin and (name := own_name_of(built)) is not None:
            self.name = name

    def takes(self, key: str) -> bool:
        return key in self.keys

    def build(self, settings: Mapping[str, Any]) -> Component:
        built = self._built
        values = {key: getattr(built, key) for key in self.parameters if hasattr(built, key)}
        if given_identity_of(built) is not None:  # It stands for all but the plain parameters.
            values = {key: v for key, v in values.items() if is_plain(v)} | {"state": built}
        elif self.is_plugin:
            rest = {key: v for key, v in attributes_of(built).items() if key not in values}
            values |= {key: v for key, v in rest.items() if is_plain(v) and not key.startswith("_")}
            as_json = [built, *filter(is_plain, values.values())]
            if rest.keys() - values or any(map(_says_more_than_json, as_json)):
                values["state"] = built  # The settings do not tell it all, so hash the object.
        return self.describe(built, settings.get("name", self.name), values, values)


def _says_more_than_json(value: Any) -> bool:
    """Whether sorted JSON drops a part: a dict's order, an Enum's value or a subclass."""
    if type(value) in (list, tuple):
        return any(map(_says_more_than_json, value))
    return isinstance(value, dict | Enum | list | set)


def _changed_constants(cls: type) -> dict[str, Any]:
    """The class attributes that were set after import.

    Actors import the class from its file, so these must travel on the object.
    """
    written = constants_in_source(cls)
    now = {name: getattr(cls, name, value) for name, value in written.items()}
    return {name: v for name, v in now.items() if is_plain(v) and v != written[name]}

"""The `baseline` group, whose choice is a built-in scheme's name or a class with `formulate`."""

from collections.abc import Mapping
from typing import Any

from nomamec.config.components import TARGET, Component, Factory, component_from
from nomamec.matching.protocol import DEFAULT_SOLVER, default_solver_of
from nomamec.model.errors import InputError
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.schemes import Scheme, scheme_named
from nomamec.plugins.members import name_of_class, own_name_of

NLP = "nomamec.solvers.nlp.Nlp"
"""The default solver of a user's scheme, by its class, as users may have another `nlp`."""

_ONLY_FOR_BUILT_IN_SCHEMES = (DEFAULT_SOLVER, "ao", "exact")


class BuiltInScheme(Factory):
    """The factory of a built-in scheme, which has a name, and neither a class nor keys."""

    def __init__(self, name: str) -> None:
        self.group, self.name, self.label = "baseline", name, f"baseline={name}"
        self.is_plugin, self.keys, self.dotted_defaults = False, set(), {}

    def takes(self, key: str) -> bool:
        return False

    def build(self, settings: Mapping[str, Any]) -> Component:
        if unknown := sorted(settings.keys() - {"name"}):
            raise InputError(
                f"a config sets the unknown key baseline.{unknown[0]}; a built-in scheme has no "
                f"keys, and a class of your own is named by {TARGET}"
            )
        scheme = scheme_named(str(settings.get("name")))
        config = {"name": scheme.name}
        return Component(self.group, scheme, config, config, {}, {}, ())


def is_built_in(given: Any) -> bool:
    """Whether this name, or this stored config, is that of a built-in scheme."""
    if isinstance(given, Mapping):
        return TARGET not in given and is_built_in(given.get("name"))
    return isinstance(given, str) and "." not in given


def scheme_of(component: Component) -> Scheme:
    built = component.built
    return built if isinstance(built, Scheme) else OwnScheme.of(built, component.config["name"])


def scheme_from(given: Any) -> Scheme:
    """The scheme for a name, for `module.Class`, for a name with settings, or for an object."""
    if isinstance(given, Scheme):
        return given
    if is_built_in(given):
        config = given if isinstance(given, Mapping) else {"name": given}
        return BuiltInScheme(config["name"]).build(config).built
    formulas = component_from("baseline", given)
    return OwnScheme.of(formulas, own_name_of(formulas) or name_of_class(type(formulas)))


def default_solver(search: Any, has_own_scheme: bool) -> str:
    """The solver for a search, or its class, when the user has named none."""
    solver = default_solver_of(search)
    return NLP if has_own_scheme and solver in _ONLY_FOR_BUILT_IN_SCHEMES else solver

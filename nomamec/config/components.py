"""Scenarios, solvers, searches and users' schemes, built from a class and its settings.

A class's parameters are its group's typed schema: `radius_m: float` is `scenario.radius_m`.
"""

import dataclasses
import hashlib
import inspect
import os
import pkgutil
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, get_type_hints

import yaml

from nomamec.config.values import canonical, collapsed, is_plain, plain, spelt, typed
from nomamec.files.stored_inputs import stored_inputs_of
from nomamec.model.errors import InputError, suggestion
from nomamec.model.paths import expanded
from nomamec.model.schemes import SCHEMES
from nomamec.plugins.identity import describe_object, sources_of_class
from nomamec.plugins.importing import blamed_on, import_class
from nomamec.plugins.members import (
    given_identity_of,
    input_hashes_of,
    later_keys_of,
    name_of_class,
    plugin_keys_of,
    revision_of,
)
from nomamec.plugins.sources import Sources

METHODS = {"scenario": "draw", "solver": "allocate", "matching": "search", "baseline": "formulate"}
"""The groups whose choice may be a class, and the method that such a class must have."""

TARGET = "_target_"

OPEN_NAMES = ("strongest", "greedy", "gale_shapley", "annealing", "genetic", "nlp")
"""Built-in choices that came after the first release. A user's class may have the same name."""


def packaged(folder: str) -> Path:
    """conf/ or sweeps/: inside the package once installed, beside it in a checkout."""
    package = Path(__file__).resolve().parents[1]
    return package / folder if (package / folder).is_dir() else package.parent / folder


@cache
def built_in_targets(group: str) -> dict[str, str]:
    """{choice: class}, for the files of conf/ that name a class of this package."""
    files = sorted((packaged("conf") / group).glob("*.yaml"))
    targets = {file.stem: (yaml.safe_load(file.read_bytes()) or {}).get(TARGET) for file in files}
    return {name: str(t) for name, t in targets.items() if str(t).startswith("nomamec.")}


def unknown_choice(group: str, choice: str, known: Iterable[str]) -> InputError:
    own = " (a class of your own is named as module.Class)" if group in METHODS else ""
    return InputError(f"{group}={choice} is unknown; {suggestion(choice, known)}{own}")


@dataclasses.dataclass(frozen=True)
class Component:
    """A scenario, solver, search or scheme, built and described.

    config, identity, sources, later_defaults: its share of the `Point`'s fields of these names.
    paths: the user's modules and packages that an actor needs to run it.
    code: all that is known of the user's code behind it.
    """

    group: str
    built: Any
    config: dict[str, Any]
    identity: dict[str, Any]
    sources: dict[str, str]
    later_defaults: dict[str, Any]
    paths: tuple[Path, ...]
    code: Sources = dataclasses.field(default_factory=Sources)


class Factory:
    """Builds the components of one class, and knows which keys the class takes.

    choice: the name of a config file of the group, `module.Class`, or the class itself.
    target: the `_target_` that the config file gives.
    built: the user's object of the class, if there is one already.
    """

    def __init__(
        self, group: str, choice: str | type, target: str | None = None, built: Any = None
    ) -> None:
        built_in, cls = built_in_targets(group), None
        if isinstance(choice, type):
            cls, choice = choice, _target_of(group, choice)
        target = target or built_in.get(choice) or choice
        if target == choice and "." not in choice:
            raise unknown_choice(group, choice, built_in)
        self.group, self.target = group, target
        built_in_name = next((name for name in built_in if built_in[name] == target), None)
        if built_in_name:
            self.cls, self.sources = pkgutil.resolve_name(target), Sources()
        else:
            self.cls = cls or import_class(f"{group}={target}", target)
            self.sources = sources_of_class(self.cls, None if cls else target, built)
        if not callable(getattr(self.cls, METHODS[group], None)):
            raise InputError(f"{group}={target} has no method `{METHODS[group]}`; add one")
        self.is_plugin = built_in_name is None
        self.name = (built_in_name or name_of_class(self.cls)) if choice == target else choice
        if choice in built_in and choice not in OPEN_NAMES:  # `_target_` may name another class
            self.name = built_in_name or name_of_class(self.cls)
        self.label = f"{group}={self.name}"
        parameters = inspect.signature(self.cls).parameters.values()
        self._takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters)
        self.parameters = {
            p.name: p for p in parameters if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }
        self._types = _type_hints(self.cls)
        self._is_renamed = self.name != built_in_name
        self.keys = {*self.parameters, *(["name"] if self._is_renamed else [])}
        with blamed_on(self.label):
            optional = [key for key, p in self.parameters.items() if p.default is not p.empty]
            self.dotted_defaults = {f"{group}.{key}": plain(self._default(key)) for key in optional}

    def __str__(self) -> str:
        """The choice as the command would spell it."""
        return self.target if self.is_plugin else self.name

    def takes(self, key: str) -> bool:
        """Whether the class has this key. `options.depth` is an entry of the dict `options`."""
        name, is_entry, _ = key.partition(".")
        default = self.dotted_defaults.get(f"{self.group}.{name}")
        has_entries = self.is_plugin and name != "name" and isinstance(default, dict | None)
        return self._takes_any or (name in self.keys and (has_entries or not is_entry))

    def build(self, settings: Mapping[str, Any]) -> Component:
        """Call the class. `settings` lack the group's prefix, and may leave out the defaults."""
        given = self._arguments(settings)
        arguments = dict(given)
        with blamed_on(self.label):
            for key, target in self._classes_among(given).items():
                arguments[key] = import_class(f"{self.group}.{key}={target}", target)()
            built = self.cls(**arguments)
            defaults = {key: self._default(key) for key in self.parameters.keys() - given}
            given |= stored_inputs_of(built)  # A DataFrame of sites counts as a file does.
        return self.describe(built, settings.get("name", self.name), defaults | given, given)

    def describe(
        self, built: Any, name: Any, values: Mapping[str, Any], given: Mapping[str, Any]
    ) -> Component:
        """Work out the config and the identity of `built`.

        `values` are all its settings, and `given` those that are not defaults.
        """
        head = {"name": self._checked_name(name)}
        if self._is_renamed:
            head[TARGET] = self.target
        objects = [key for key in sorted(given) if not is_plain(given[key])]
        with blamed_on(self.label):
            file_hashes = self._file_hashes(built, values)
            code, values = self.sources, dict(sorted(values.items()))
            for target in self._classes_among(given).values():
                code |= sources_of_class(import_class(self.label, target), target)
            for key in objects:
                values[key], reached = describe_object(given[key])
                code |= reached
            own = given_identity_of(built)
            named = {} if own is None else {"given_identity": describe_object(own)[0]}
        values = plain(values)
        values.pop("name", None)
        if not self.is_plugin:  # A built-in's lists are ranges, and [x, x] is the number x.
            values = {key: collapsed(value) for key, value in values.items()}
        later = [key for key in later_keys_of(built) if key in values]
        # A file counts by its content and not by its path. A later key counts once it is set.
        left_out = {*file_hashes, *(key for key in later if self.is_default(key, values[key]))}
        identity = head | {
            "revision": plain(revision_of(built)),
            "settings": canonical({k: v for k, v in values.items() if k not in left_out}),
            "input_hashes": file_hashes,
            "source_hashes": code.hashes,
            **({"objects": objects} if objects else {}),
            **named,
            **({"never_resumes": code.nonce} if code.nonce else {}),
        }
        sources = {f"file {_relative(values.get(k, k))}": sha for k, sha in file_hashes.items()}
        sources |= {f"module {module}": digest for module, digest in code.hashes.items()}
        label = self.target if self.is_plugin else self.cls.__name__
        sources[f"{self.group} {label}"] = f"revision {identity['revision']}"
        defaults = {key: self.dotted_defaults.get(f"{self.group}.{key}") for key in later}
        return Component(
            self.group, built, head | values, identity, sources, defaults, code.paths, code
        )

    def _checked_name(self, name: Any) -> str:
        name = typed(f"{self.group}.name", name, str)
        is_taken = built_in_targets(self.group).get(name, self.target) != self.target
        is_taken |= self.group == "baseline" and name in SCHEMES
        if not name or (is_taken and name not in OPEN_NAMES):
            raise InputError(
                f"{self.group}={self.target} cannot go by the name {spelt(name)}, which is empty "
                f"or a built-in's; set {self.group}.name"
            )
        return name

    def _file_hashes(self, built: Any, values: Mapping[str, Any]) -> dict[str, str]:
        """{key: SHA-256} of the files that `built` says it read, and of its `Path` settings."""
        prefix = f"{self.group}."
        hashes = {key.removeprefix(prefix): sha for key, sha in input_hashes_of(built).items()}
        for key, value in values.items():
            if isinstance(value, Path) and value.is_file() and key not in hashes:
                hashes[key] = hashlib.sha256(value.read_bytes()).hexdigest()
        return hashes

    def _classes_among(self, settings: Mapping[str, Any]) -> dict[str, str]:
        """The settings that name a class of the user's, such as `scenario.channel=laws.Mine`."""
        named = {key: settings.get(key) for key in plugin_keys_of(self.cls)}
        return {key: text for key, text in named.items() if isinstance(text, str) and "." in text}

    def _arguments(self, settings: Mapping[str, Any]) -> dict[str, Any]:
        """The settings as the constructor's arguments, each in its annotated type."""
        arguments: dict[str, Any] = {}
        for key, value in sorted(settings.items()):  # a dict comes before its entries
            if not self.takes(key):
                raise InputError(
                    f"{self.label} has no key {key}; {suggestion(str(key), self.keys)}"
                )
            if "." in key:
                name, *path = key.split(".")
                whole = arguments.get(name, self.dotted_defaults.get(f"{self.group}.{name}"))
                arguments[name] = _with_entry(whole, path, value)
            elif key != "name" or key in self.parameters:
                arguments[key] = typed(f"{self.group}.{key}", value, self._type_of(key))
        for key, parameter in self.parameters.items():
            if parameter.default is parameter.empty and key not in arguments:
                raise InputError(f"{self.label} needs {self.group}.{key}; add {self.group}.{key}=…")
        return arguments

    def _type_of(self, key: str) -> Any:
        if key in self._types:
            return self._types[key]
        # With no annotation, the default shows whether 1e3 is meant as a count.
        is_count = key in self.parameters and type(self.parameters[key].default) is int
        return int | Any if is_count else Any

    def is_default(self, key: str, value: Any) -> bool:
        """Whether a stored value stands for the default, which JSON may be unable to hold."""
        return repr(value) == repr(self.dotted_defaults.get(f"{self.group}.{key}", ...))

    def _default(self, key: str) -> Any:
        field = getattr(self.cls, "__dataclass_fields__", {}).get(key)
        if field and callable(field.default_factory):
            return field.default_factory()
        default = self.parameters[key].default
        with suppress(InputError):
            return typed(key, default, self._types.get(key, Any))
        return default


def rebuild(group: str, config: Mapping[str, Any]) -> Component:
    """The component that a stored config describes: its `name` or `_target_`, and its settings."""
    settings = dict(config)
    choice = settings.pop(TARGET, None) or settings.pop("name", None)
    if not isinstance(choice, str):
        raise InputError(f'{group} has no name; add one, as in {{"name": "…", "key": value}}')
    factory = Factory(group, choice)
    if "name" not in factory.keys:
        settings.pop("name", None)
    return factory.build({k: v for k, v in settings.items() if not factory.is_default(k, v)})


def component_from(group: str, given: Any, settings: Mapping[str, Any] | None = None) -> Any:
    """The object for a name, for a name with settings, or for the object itself."""
    if isinstance(given, str | Mapping):
        config = {"name": given} if isinstance(given, str) else given
        return rebuild(group, {**config, **(settings or {})}).built
    if isinstance(given, type) or not hasattr(given, METHODS[group]):
        raise InputError(
            f"{group} is {given!r}; give a name, or an object with a method `{METHODS[group]}`"
        )
    if settings:
        raise InputError(f"{', '.join(settings)} cannot be set on a {group} object; build it so")
    return given


def _target_of(group: str, cls: type) -> str:
    """The `_target_` of a class. A built-in keeps the one in conf/, wherever it is defined."""
    if cls.__module__.startswith("nomamec.schemes."):
        return f"nomamec.schemes.{cls.__qualname__}"
    if cls.__module__.startswith("nomamec."):
        for target in built_in_targets(group).values():
            if target.endswith(f".{cls.__name__}") and pkgutil.resolve_name(target) is cls:
                return target
    return f"{cls.__module__}.{cls.__qualname__}"


def _relative(path: Any) -> str:
    """The path from the current folder: one text for `a.csv`, `./a.csv` and its absolute path."""
    with suppress(ValueError, OSError):  # empty, or on another drive
        return os.path.relpath(expanded(str(path)))
    return str(path)


def _with_entry(whole: Any, path: list[str], value: Any) -> Any:
    """A copy of nested dicts, with `value` under the keys in `path`."""
    if not path:
        return value
    entries = whole if isinstance(whole, dict) else {}
    return entries | {path[0]: _with_entry(entries.get(path[0]), path[1:], value)}


def _type_hints(cls: Any) -> dict[str, Any]:
    hints: dict[str, Any] = {}
    for annotated in (cls.__init__, cls):
        # An annotation that cannot be evaluated only costs its class the checks of types.
        with suppress(Exception):
            hints = get_type_hints(annotated) | hints
    return hints

"""Hydra's part: composing conf/ and the user's --config-dir for one set of group choices.

A composition takes a tenth of a second, so a sweep makes only the few that its choices need,
and lays each point's other values over them.
"""

import re
from collections import ChainMap
from collections.abc import Container, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, cast

import yaml
from hydra import version
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.hydra import Hydra
from hydra._internal.utils import create_config_search_path
from hydra.core.config_search_path import SearchPathQuery
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nomamec.config.components import METHODS, TARGET, packaged
from nomamec.config.overrides import is_text_key
from nomamec.config.schema import KEYS
from nomamec.config.values import spelt, suggestion
from nomamec.model.errors import InputError

GROUPS = (*METHODS, "baseline")
_REFERENCE = re.compile(r"\$\{([\w.]+)\}")
_composed_from_package: dict[tuple[str, ...], DictConfig] = {}  # kept for later plans


class Interpolation(str):
    """A `${...}` that is to be resolved, unlike a plain string, which stays as it is."""


class Composer:
    def __init__(
        self, config_dir: Path | None, config_name: str, hydra_overrides: Sequence[str]
    ) -> None:
        version.setbase("1.3")
        search_path = create_config_search_path(f"file://{packaged('conf')}")
        if config_dir is not None:
            anchor = SearchPathQuery(provider="schema")
            search_path.prepend("command-line", f"file://{config_dir.absolute()}", anchor)
        self._loader = ConfigLoaderImpl(search_path)
        self.hydra = Hydra("nomamec", self._loader)
        self._config_dir = config_dir
        self.config_name = config_name
        self.hydra_overrides = list(hydra_overrides)
        self._options: dict[str, list[str]] = {key: [] for key in KEYS}
        self._parts: dict[str, dict[tuple[str, str], dict[str, Any]]] = {}
        is_packaged = config_dir is None and config_name == "config" and not hydra_overrides
        self._composed = _composed_from_package if is_packaged else {}

    def options(self, key: str) -> list[str]:
        """The choices of a group; none for any other key."""
        if key not in self._options:
            with one_line_errors():
                self._options[key] = self._loader.get_group_options(
                    key, config_name=self.config_name, overrides=self.hydra_overrides
                )
        return self._options[key]

    def overrides(self, choices: Mapping[str, Any]) -> list[str]:
        """What Hydra is told. A choice that is a class has no file, and is left to `settings`."""
        overrides = list(self.hydra_overrides)
        for group, choice in choices.items():
            if choice in self.options(group):
                self._refuse_if_hidden(f"{group}/{choice}.yaml")
                is_listed = group in GROUPS or group in self.compose({}).hydra.runtime.choices
                overrides.append(f"{'' if is_listed else '+'}{group}='{choice}'")
            elif not (group in METHODS and isinstance(choice, str) and "." in choice):
                hint = suggestion(str(choice), self.options(group))
                raise InputError(f"{group}={spelt(choice).strip(chr(39))} is unknown; {hint}")
        return overrides

    def _refuse_if_hidden(self, name: str) -> None:
        """Hydra would silently take the built-in file."""
        built_in = packaged("conf") / name
        own = self._config_dir / name if self._config_dir else built_in
        if own.is_file() and built_in.is_file() and own.read_bytes() != built_in.read_bytes():
            raise InputError(f"{own} has the name of a built-in choice; rename the file")

    def compose(self, choices: Mapping[str, Any]) -> DictConfig:
        overrides = self.overrides(choices)
        if (key := tuple(overrides)) not in self._composed:
            with one_line_errors():
                self._composed[key] = self.hydra.compose_config(
                    self.config_name, overrides, RunMode.RUN
                )
        return self._composed[key]

    def settings(self, choices: Mapping[str, Any]) -> dict[str, Any]:
        """The composed config by dotted key. A group's own key holds the name of its choice."""
        # Such choices cannot affect each other, which saves composing all their combinations.
        apart = {g: c for g, c in choices.items() if g in GROUPS and self._keeps_to_its_group(g, c)}
        together = repr({g: c for g, c in choices.items() if g not in apart})
        known = self._parts.setdefault(together, {})
        wanted = [("", ""), *apart.items()]
        if not all(part in known for part in wanted):
            for key, value in self._flattened(choices).items():
                group = key.partition(".")[0]
                part = (group, apart[group]) if group in apart else ("", "")
                known.setdefault(part, {})[key] = value
        return {key: value for part in wanted for key, value in known.get(part, {}).items()}

    def _keeps_to_its_group(self, group: str, choice: Any) -> bool:
        if choice not in self.options(group):
            return False
        with one_line_errors():
            file = self._loader.repository.load_config(f"{group}/{choice}")
        return file is not None and not file.header["package"] and not file.defaults_list

    def _flattened(self, choices: Mapping[str, Any]) -> dict[str, Any]:
        config = self.compose(choices)
        flat: dict[str, Any] = {}
        job = OmegaConf.masked_copy(config, [str(key) for key in config if key != "hydra"])
        for key, value in cast(dict[str, Any], OmegaConf.to_container(job)).items():
            if key in METHODS and key in choices and choices[key] not in self.options(key):
                flat[key] = flat[f"{key}.{TARGET}"] = choices[key]
            elif isinstance(value, dict):
                flat |= {f"{key}.{inner}": entry for inner, entry in value.items()}
                if key in METHODS:  # a config that names no file for the group names a class
                    flat[key] = config.hydra.runtime.choices.get(key) or value.get(TARGET)
            elif key in GROUPS:
                raise InputError(f"{key}: {value} belongs under `defaults:` as `override /{key}`")
            else:
                flat[key] = value
        return {
            key: Interpolation(value) if "${" in str(value) and isinstance(value, str) else value
            for key, value in flat.items()
            if value != MISSING
        }


def as_reference(key: str, value: Any, known: Container[str]) -> Any:
    """Of what a user types, only a whole `${other_key}` is resolved, and never in a path."""
    match = isinstance(value, str) and not is_text_key(key) and _REFERENCE.fullmatch(value)
    return Interpolation(value) if match and match[1] in known else value


def resolved(settings: dict[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """`defaults` are the classes' own, which an interpolation may refer to as well."""
    known = ChainMap(settings, defaults)  # type: ignore[arg-type]
    return {
        key: _resolve(key, known, ()) if isinstance(value, Interpolation | list | dict) else value
        for key, value in settings.items()
    }


def _resolve(key: str, settings: Mapping[str, Any], visited: tuple[str, ...]) -> Any:
    value = settings[key]
    is_nested = isinstance(value, list | dict) and "${" in str(value) and not is_text_key(key)
    if not (isinstance(value, Interpolation) or is_nested):
        return value
    if key in visited:
        raise InputError(f"{' and '.join(visited)} refer to each other; give one of them a value")
    match = None if is_nested else _REFERENCE.fullmatch(value)
    if match and match[1] in settings:  # the common case, without OmegaConf's milliseconds
        return _resolve(match[1], settings, (*visited, key))
    config = OmegaConf.create()
    with one_line_errors(f"{key} is {value}: "):
        for name, entry in settings.items():
            is_text = type(entry) is str and "${" in entry
            if name not in METHODS and not is_text:
                OmegaConf.update(config, name, str(entry) if isinstance(entry, str) else entry)
        found = OmegaConf.select(config, key, throw_on_missing=True)
        return OmegaConf.to_object(found) if OmegaConf.is_config(found) else found


@contextmanager
def one_line_errors(prefix: str = "") -> Iterator[None]:
    try:
        yield
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"{mark.name}, line {mark.line + 1}: " if mark else ""
        raise InputError(f"{place}{error.problem}") from None
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError) as error:
        text = (str(error) or str(error.__cause__)).strip()
        summary = re.split(r"\n\s*(?:\n|full_key|Config search path|Available|See http)", text)[0]
        raise InputError(prefix + " ".join(summary.split())) from None

"""Hydra's part: composing conf/ and the user's --config-dir for one set of group choices.

A composition takes a tenth of a second, so a sweep makes only the few that its choices need,
and lays each point's other values over them.
"""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, cast

import yaml
from hydra import compose, initialize_config_dir, version
from hydra.core.config_search_path import ConfigSearchPath, SearchPathQuery
from hydra.core.global_hydra import GlobalHydra
from hydra.core.plugins import Plugins
from hydra.errors import HydraException
from hydra.plugins.search_path_plugin import SearchPathPlugin
from omegaconf import MISSING, DictConfig, OmegaConf
from omegaconf.errors import OmegaConfBaseException

from nomamec.config.components import METHODS, OPEN_NAMES, TARGET, Factory, packaged, unknown_choice
from nomamec.config.schema import KEYS
from nomamec.config.values import typed
from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded
from nomamec.plugins.importing import allow_imports_from

GROUPS = tuple(METHODS)
VERSION_BASE = "1.3"
_composed_from_package: dict[tuple[str, ...], DictConfig] = {}  # kept for later plans


class _ConfigDir(SearchPathPlugin):
    """Makes Hydra search the user's folder before conf/, so no new built-in hides their files."""

    folder: ClassVar[Path | None] = None

    def manipulate_search_path(self, search_path: ConfigSearchPath) -> None:
        if self.folder is not None:
            # A config.yaml of the user's must not replace the primary config.
            has_primary = (self.folder / "config.yaml").exists()
            add = search_path.append if has_primary else search_path.prepend
            add("command-line", f"file://{self.folder.absolute()}", SearchPathQuery("main"))


class Composer:
    """Asks Hydra for the choices of groups and for composed configs, and keeps its answers."""

    def __init__(
        self,
        config_dir: FilePath | None = None,
        config_name: str | None = None,
        hydra_overrides: Sequence[str] = (),
    ) -> None:
        config_dir = typed("config_dir", config_dir, str | None)
        self.config_dir = expanded(config_dir) if config_dir else None
        if self.config_dir and not os.path.isdir(self.config_dir):  # noqa: PTH112 (never raises)
            raise InputError(f"--config-dir {config_dir} is not a folder")
        self.folders = (*filter(None, [self.config_dir]), Path())
        allow_imports_from(*self.folders)
        self.config_name, self.hydra_overrides = config_name, list(hydra_overrides)
        self._options: dict[str, list[str]] = {key: [] for key in KEYS}
        self._parts: dict[str, dict[tuple[str, str], dict[str, Any]]] = {}
        is_packaged = not (config_dir or config_name or hydra_overrides)
        self._composed = _composed_from_package if is_packaged else {}
        with self._initialized():
            self._loader = GlobalHydra.instance().config_loader()

    @contextmanager
    def own_hydra(self) -> Iterator[None]:
        """Put Hydra's global state aside for a while, as the caller may be a Hydra program."""
        Plugins.instance().register(_ConfigDir)
        hydra, base = GlobalHydra.instance(), version.VersionBase.instance()
        before = hydra.hydra, base.version_base, _ConfigDir.folder
        hydra.hydra, _ConfigDir.folder = None, self.config_dir
        try:
            with one_line_errors():
                yield
        finally:
            GlobalHydra.instance().hydra, base.version_base, _ConfigDir.folder = before

    @contextmanager
    def _initialized(self) -> Iterator[None]:
        with self.own_hydra():
            initialize_config_dir(str(packaged("conf")), "nomamec", VERSION_BASE)
            yield

    def options(self, key: str) -> list[str]:
        """The choices of a group; none for any other key."""
        if key not in self._options:
            with one_line_errors():
                self._options[key] = self._loader.get_group_options(
                    key, config_name=self.config_name or "config", overrides=self.hydra_overrides
                )
        return self._options[key]

    def glob_options(self, key: str) -> list[str]:
        """What `glob(*)` chooses from. Our `nlp` is left out, as it solves no built-in scheme."""
        return [
            choice
            for choice in self.options(key)
            if not ((key, choice) == ("solver", "nlp") and self._is_built_in(key, choice))
        ]

    def overrides(self, choices: Mapping[str, Any]) -> list[str]:
        """The choices as Hydra's overrides. A class has no config file; `settings` adds it."""
        overrides = list(self.hydra_overrides)
        for group, choice in choices.items():
            if choice in self.options(group):
                is_listed = group in GROUPS or group in self.compose({}).hydra.runtime.choices
                overrides.append(f"{'' if is_listed else '+'}{group}='{choice}'")
            elif not (group in METHODS and (isinstance(choice, Factory) or "." in str(choice))):
                raise unknown_choice(group, str(choice), self.options(group))
        return overrides

    def compose(self, choices: Mapping[str, Any]) -> DictConfig:
        if (overrides := tuple(self.overrides(choices))) not in self._composed:
            with self._initialized():
                name = self.config_name or "config"
                try:
                    self._composed[overrides] = compose(name, list(overrides), True)
                except AttributeError as error:  # from merging a dict into a null
                    raise InputError(
                        f"Hydra cannot apply {' '.join(overrides)}; set it in a file"
                    ) from error
        return self._composed[overrides]

    def settings(self, choices: Mapping[str, Any]) -> dict[str, Any]:
        """The composed config by dotted key. A group's own key holds the name of its choice."""
        # Built-in choices cannot affect each other. So each one's keys are kept as a part under
        # (group, choice), all other keys under ("", ""), and combinations need no composition.
        apart = {group: c for group, c in choices.items() if self._is_built_in(group, c)}
        together = repr({group: c for group, c in choices.items() if group not in apart})
        known = self._parts.setdefault(together, {})
        wanted = [("", ""), *apart.items()]
        if not all(part in known for part in wanted):
            for key, value in self._flattened(choices).items():
                group = key.partition(".")[0]
                part = (group, apart[group]) if group in apart else ("", "")
                known.setdefault(part, {})[key] = value
        return {key: value for part in wanted for key, value in known.get(part, {}).items()}

    def _is_built_in(self, group: str, choice: Any) -> bool:
        ours = packaged("conf") / group / f"{choice}.yaml"
        if choice not in self.options(group) or not ours.is_file():
            return False
        theirs = self.config_dir / group / ours.name if self.config_dir else ours
        if not theirs.is_file() or theirs.read_bytes() == ours.read_bytes():
            return True
        if choice not in OPEN_NAMES or (theirs.parents[1] / "config.yaml").exists():
            raise InputError(f"{theirs} has the name of a built-in choice; rename the file")
        return False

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
        return {key: value for key, value in flat.items() if value != MISSING}


@contextmanager
def one_line_errors(prefix: str = "") -> Iterator[None]:
    """Turn the errors of Hydra, OmegaConf and YAML into an `InputError` of one line."""
    try:
        yield
    except InputError:
        raise
    except yaml.MarkedYAMLError as error:
        mark = error.problem_mark
        place = f"{mark.name}, line {mark.line + 1}: " if mark else ""
        raise InputError(f"{place}{error.problem}") from error
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError) as error:
        text = (str(error) or str(error.__cause__)).strip()
        summary = re.split(r"\n\s*(?:\n|full_key|Config search path|Available|See http)", text)[0]
        raise InputError(prefix + " ".join(summary.split())) from error

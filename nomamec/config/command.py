"""The command line: Hydra's flags, the overrides, and the preset beneath them."""

import argparse
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NoReturn

from hydra._internal.utils import get_args_parser
from hydra.types import RunMode
from omegaconf import DictConfig

from nomamec.config.composition import Composer
from nomamec.config.grid import Grid
from nomamec.config.overrides import read_values, split_override
from nomamec.config.plugins import allow_imports_from
from nomamec.config.presets import Preset, find_preset, read_preset
from nomamec.config.values import spelt
from nomamec.model.errors import InputError

_DIRECTORY_KEYS = ("hydra.run.dir", "hydra.sweep.dir")


@dataclass(frozen=True)
class Command:
    """overrides: the (key, text) of all but Hydra's own. folders: where a user's files lie."""

    arguments: tuple[str, ...]
    flags: argparse.Namespace
    overrides: tuple[tuple[str, str], ...]
    folders: tuple[Path, ...]
    composer: Composer


def read_command(arguments: Sequence[str]) -> Command:
    parser = get_args_parser()
    parser.error = _refuse  # type: ignore[method-assign]
    flags = parser.parse_intermixed_args(list(arguments))
    if flags.config_path or flags.experimental_rerun:
        raise InputError(
            "--config-path and --experimental-rerun are not supported; add your configs with "
            "--config-dir, and resume by running the same command again"
        )
    config_dir = Path(flags.config_dir).expanduser() if flags.config_dir else None
    if config_dir and not config_dir.is_dir():
        raise InputError(f"--config-dir {config_dir} is not a folder")
    folders = (*([config_dir] if config_dir else []), Path())
    allow_imports_from(*folders)
    overrides, for_hydra = [], []
    for argument in [] if flags.shell_completion else flags.overrides:
        key, text = split_override(argument)
        if key in _DIRECTORY_KEYS:
            overrides.append(("output_dir", text))
        elif key.startswith(("hydra.", "hydra/")):
            for_hydra.append(argument)
        else:
            overrides.append((key, text))
    composer = Composer(config_dir, flags.config_name or "config", for_hydra)
    return Command(tuple(arguments), flags, tuple(overrides), folders, composer)


def _refuse(message: str) -> NoReturn:
    raise InputError(f"{message}; settings are written key=value, and --help has examples")


def read_grids(command: Command) -> tuple[Preset, Grid]:
    """The preset (an empty one if none is named), and what the command line lays over it."""
    options = command.composer.options
    texts = {key: text for key, text in command.overrides if key != "paired"}  # the last one wins
    values = {key: read_values(key, text, options) for key, text in texts.items()}
    names = list(dict.fromkeys(map(str, filter(None, values.pop("sweep", [])))))
    if len(names) > 1:
        raise InputError(
            f"sweep={texts['sweep']} names several presets, and each is a run of its own; "
            f"give one a command, starting with sweep={names[0]}"
        )
    preset = read_preset(find_preset(names[0], command.folders), options) if names else Preset()
    pairs = [_read_pair(text) for key, text in command.overrides if key == "paired"]
    if [] in pairs:
        preset = replace(preset, grid=Grid(preset.grid.values))
    typed = Grid(values, [pair for pair in pairs if pair])
    may_sweep = names or command.flags.multirun or command.flags.cfg or command.flags.info
    if typed.swept and not (may_sweep or is_multirun(command, hydra_settings(command, typed))):
        key = typed.swept[0]
        hint = "add -m to sweep them"
        if key in ("data_bits", "weight_energy"):
            hint += f", or write {key}=[{texts[key].strip('()')}] for a list"
        raise InputError(f"{key} has several values, {spelt(typed.values[key])}; {hint}")
    return preset, typed


def _read_pair(text: str) -> list[str]:
    keys = [key.strip() for key in text.removeprefix("[").removesuffix("]").split(",")]
    if keys == [""]:
        return []
    if len(keys) < 2 or "[" in "".join(keys):
        raise InputError(
            f"paired={text} must name two or more keys, as in paired=n_helpers,n_rbs; "
            "repeat paired= for each further axis"
        )
    return keys


def first_choices(command: Command, grid: Grid) -> dict[str, object]:
    """The group choices of the grid's first point."""
    return {k: values[0] for k, values in grid.values.items() if command.composer.options(k)}


def hydra_settings(command: Command, grid: Grid) -> DictConfig:
    return command.composer.compose(first_choices(command, grid)).hydra


def is_multirun(command: Command, hydra: DictConfig) -> bool:
    return command.flags.multirun or hydra.mode == RunMode.MULTIRUN


def is_basic(launcher_or_sweeper: DictConfig) -> bool:
    target = launcher_or_sweeper.get("_target_", "") if launcher_or_sweeper else ""
    return target.startswith("hydra._internal.core_plugins.basic_")

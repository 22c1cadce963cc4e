"""The command line: Hydra's flags, and the overrides that make the grid."""

import argparse
import re
from collections.abc import Container, Sequence
from dataclasses import dataclass, replace
from typing import NoReturn

from nomamec.config.composition import Composer
from nomamec.config.overrides import read_values
from nomamec.config.planning import Planner
from nomamec.config.values import spelt
from nomamec.model.errors import InputError

_OVERRIDE = re.compile(r"\+{0,2}([\w./@-]+)=(.*)", re.DOTALL)
_PAIRED_KEY = re.compile(r"[^][,\s]+|(?<=.)\[")  # or an inner bracket, which is then refused


@dataclass(frozen=True)
class Command:
    """A parsed command line.

    overrides: each `key=text` as (key, text). The composer holds those that start with `hydra`.
    """

    arguments: tuple[str, ...]
    flags: argparse.Namespace
    overrides: tuple[tuple[str, str], ...]
    composer: Composer

    def without(self, keys: Container[str]) -> "Command":
        kept = tuple((key, text) for key, text in self.overrides if key not in keys)
        return replace(self, overrides=kept)

    def planner(self) -> Planner:
        texts = {key: text for key, text in self.overrides if key != "paired"}  # the last one wins
        values = {
            key: read_values(key, text, self.composer.glob_options) for key, text in texts.items()
        }
        pairs = [_PAIRED_KEY.findall(text) for key, text in self.overrides if key == "paired"]
        planner = Planner(self.composer, values, pairs, self.arguments, self.flags.multirun)
        is_shown = self.flags.cfg or self.flags.info
        if planner.typed.swept and not (planner.preset.name or is_shown or planner.is_multirun):
            key, hint = planner.typed.swept[0], "add -m to sweep them"
            if key in ("data_bits", "weight_energy") or key.endswith(("_columns", "_cpu_hz")):
                hint += f", or write {key}=[{texts[key].strip('()')}] for a list"
            raise InputError(f"{key} has several values, {spelt(values[key])}; {hint}")
        return planner


def read_command(arguments: Sequence[str]) -> Command:
    flags = read_flags(arguments)
    overrides, for_hydra = [], []
    for argument in flags.overrides:
        key, text = _split(argument)
        if key in ("hydra.run.dir", "hydra.sweep.dir"):
            overrides.append(("output_dir", text))
        elif key.startswith(("hydra.", "hydra/")):
            for_hydra.append(argument)
        else:
            overrides.append((key, text))
    composer = Composer(flags.config_dir, flags.config_name, for_hydra)
    return Command(tuple(arguments), flags, tuple(overrides), composer)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; settings are written key=value, and --help has examples")


def read_flags(arguments: Sequence[str]) -> argparse.Namespace:
    """Hydra's flags, read ahead of Hydra so that the whole sweep can be checked first."""
    parser = _Parser(add_help=False)
    parser.add_argument("overrides", nargs="*")
    for names in ("--help -h", "--multirun -m", "--run -r", "--shell-completion -sc"):
        parser.add_argument(*names.split(), action="store_true")
    for name in ("--hydra-help", "--version", "--resolve", "--dry-run"):
        parser.add_argument(name, action="store_true")
    for names in ("--config-dir -cd", "--config-name -cn", "--config-path -cp", "--package -p"):
        parser.add_argument(*names.split())
    parser.add_argument("--cfg", "-c", choices=["job", "hydra", "all"])
    parser.add_argument("--info", "-i", nargs="?", const="all")
    flags = parser.parse_intermixed_args(list(arguments))
    if flags.config_path:
        raise InputError("--config-path is not supported; add your configs with --config-dir")
    return flags


def _split(argument: str) -> tuple[str, str]:
    """The key and the text of `key=text`. Hydra's `+` is allowed, and never needed."""
    if match := _OVERRIDE.fullmatch(argument):
        return match[1], match[2]
    if argument.startswith("~"):
        raise InputError(f"{argument}: keys cannot be deleted; set the key to another value")
    raise InputError(
        f"{argument!r} is not key=value; leave no space around = or after a comma, "
        "and quote a path that has spaces"
    )

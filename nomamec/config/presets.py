"""Presets: a sweep written down in a YAML file."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from os.path import isfile
from pathlib import Path
from typing import Any

import yaml

from nomamec.config.components import packaged
from nomamec.config.grid import Grid
from nomamec.config.overrides import Options, read_values
from nomamec.config.values import plain
from nomamec.files.inputs import decode_text
from nomamec.model.errors import InputError, suggestion

MAX_PRESET_BYTES = 1_000_000
_SECTIONS = {"description": str, "set": dict, "grid": dict, "paired": list, "report": dict}
_SHAPES = {str: "one line of text", dict: "a mapping of keys to values", list: "a list of mappings"}


class _Loader(yaml.SafeLoader):
    """Reads YAML as Hydra does: 1e5 is a number, a date is text, and no key is given twice."""

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        keys = [key.value for key, _ in node.value]
        for index, (key, _) in enumerate(node.value):
            if key.value in keys[:index]:
                problem = f"found duplicate key {key.value}"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return super().construct_mapping(node, deep)


_EXPONENT = re.compile(r"[-+]?\d[\d_]*(\.[\d_]*)?[eE][-+]?\d+$")
_Loader.add_implicit_resolver("tag:yaml.org,2002:float", _EXPONENT, list("-+0123456789"))
_Loader.add_constructor("tag:yaml.org,2002:timestamp", lambda _, node: node.value)


@dataclass(frozen=True)
class Preset:
    name: str = ""
    description: str = ""
    grid: Grid = field(default_factory=Grid)
    report: dict[str, Any] = field(default_factory=dict)


def preset_files(folders: Sequence[Path] = ()) -> dict[str, Path]:
    """{name: file}, from sweeps/ under each folder and then the package. The first found wins."""
    places = [*(folder / "sweeps" for folder in folders), packaged("sweeps")]
    files = [file for place in reversed(places) for file in sorted(place.glob("*.y*ml"))]
    return {file.stem: file for file in files}


def find_preset(name: str, folders: Sequence[Path]) -> Path:
    """The file of a preset, from its name or its path."""
    if name.endswith((".yaml", ".yml")) and isfile(name):  # noqa: PTH113 (never raises)
        return Path(name)
    files = preset_files(folders)
    if (stem := name.removesuffix(".yaml")) not in files:
        raise InputError(f"sweep={name} is neither a preset nor a file; {suggestion(stem, files)}")
    return files[stem]


def read_preset(file: Path, options: Options) -> Preset:
    try:
        if file.stat().st_size > MAX_PRESET_BYTES:
            raise InputError(f"the file is over the limit of {MAX_PRESET_BYTES:,} bytes")
        sections = _sections(yaml.load(decode_text(file.read_bytes()), _Loader))
        grid = _grid(sections, options)
        return Preset(file.stem, sections["description"], grid, plain(sections["report"]))
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise InputError(f"{file}{line}: {error.problem}") from None
    except (InputError, OSError, RecursionError, yaml.YAMLError) as error:
        raise InputError(f"{file}: {error}") from None


def _sections(content: Any) -> dict[str, Any]:
    if not isinstance(content, dict):
        raise InputError(f"a preset is a mapping with any of {', '.join(_SECTIONS)}")
    for key, value in content.items():
        if key not in _SECTIONS:
            raise InputError(f"{key} is not a section; {suggestion(str(key), _SECTIONS)}")
        if value is not None and not isinstance(value, _SECTIONS[key]):
            raise InputError(f"{key} must be {_SHAPES[_SECTIONS[key]]}")
    return {key: content.get(key) or kind() for key, kind in _SECTIONS.items()}


def _grid(sections: dict[str, Any], options: Options) -> Grid:
    values = {key: [value] for key, value in _dotted(sections["set"]).items()}
    if not all(isinstance(pair, dict) for pair in sections["paired"]):
        raise InputError(f"paired must be {_SHAPES[list]}")
    pairs = [_dotted(pair) for pair in sections["paired"]]
    for axes in (_dotted(sections["grid"]), *pairs):
        for key, axis in axes.items():
            if key in values:
                raise InputError(f"{key} is given twice; keep it in one of set, grid and paired")
            values[key] = read_values(key, axis, options) if isinstance(axis, str) else axis
            if not isinstance(values[key], list) or not values[key]:
                raise InputError(f"{key} needs a list of values, or a range(start,stop,step)")
    return Grid(values, [list(pair) for pair in pairs])


def _dotted(section: dict[Any, Any]) -> dict[str, Any]:
    """`scenario: {radius_m: 1}` is another spelling of `scenario.radius_m: 1`."""
    flat: dict[str, Any] = {}
    for key, value in section.items():
        key = str(key).lstrip("+")
        if isinstance(value, dict) and "." not in key:
            flat |= {f"{key}.{inner}": entry for inner, entry in value.items()}
        else:
            flat[key] = value
    return flat

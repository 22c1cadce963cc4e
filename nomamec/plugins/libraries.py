"""Telling a user's own modules from installed libraries, and finding a library's version."""

import ast
import importlib.util
import json
import re
import sys
from functools import lru_cache
from importlib import metadata
from pathlib import Path
from typing import NamedTuple

BUILT_ON = {"numpy", "scipy", "cvxpy", "ecos", "clarabel", "numba", "highspy", "pandas", "pyarrow"}
"""The libraries under the built-in methods. The manifest records their versions, and they count in
no `config_id`, so that the machines of one study need not agree on them."""

_NOT_THE_USERS = (Path(ast.__file__).parent, Path(__file__).parents[1])
_DEPENDS_ON_NOMAMEC = re.compile(r"nomamec(?![\w.-])", re.IGNORECASE)


class Library(NamedTuple):
    """An installed distribution.

    is_own: it was installed from a folder or requires nomamec, so it is likely the user's, and
        may be edited and installed again under the same version.
    """

    name: str
    version: str
    is_own: bool


def roots_of(top: str) -> list[Path]:
    """The file of a top-level module, or the folders of a package. Nothing is imported."""
    try:
        spec = None if top in ("__main__", "") else importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        return [Path(folder).absolute() for folder in spec.submodule_search_locations]
    return [Path(spec.origin).absolute()] if spec and spec.origin and spec.has_location else []


def is_users_module(name: str) -> bool:
    return any(map(is_users_root, roots_of(name.partition(".")[0])))


def is_users_root(root: Path) -> bool:
    """Whether a top-level module or package is neither Python's, nor nomamec's, nor installed."""
    return is_users_file(root / "__init__.py" if root.is_dir() else root) and not _owners(root)


def is_users_file(file: Path) -> bool:
    """A first guess from the path alone, which takes a `pip --target` folder for the user's."""
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    is_ours = any(map(file.is_relative_to, _NOT_THE_USERS))
    return file.suffix == ".py" and not is_installed and not is_ours


def libraries_of(top: str) -> list[Library]:
    """The distributions that installed a top-level module, if their versions count."""
    if top in BUILT_ON or top == "nomamec" or top in sys.stdlib_module_names:
        return []
    return [_library(record) for root in roots_of(top) for record in _owners(root)]


def _owners(root: Path) -> list[Path]:
    """The `.dist-info` folders beside a module or package that list it as theirs."""
    try:
        return _installed_in(root.parent, root.parent.stat().st_mtime_ns).get(root.name, [])
    except OSError:  # such as a package inside a zip file
        return []


@lru_cache(maxsize=32)
def _installed_in(folder: Path, _changed_ns: int) -> dict[str, list[Path]]:
    """{top-level file or folder: the `.dist-info` folders that list it}"""
    owners: dict[str, list[Path]] = {}
    # Ten times as fast as `Distribution.files`, which makes an object of each line.
    for record in sorted(folder.glob("*.dist-info/RECORD")):
        listing = record.read_text(encoding="utf-8", errors="replace")
        for top in set(re.findall(r"^[^/,\n]+", listing, re.MULTILINE)):
            owners.setdefault(top, []).append(record.parent)
    return owners


def _library(folder: Path) -> Library:
    distribution = metadata.Distribution.at(folder)
    try:
        origin = json.loads(distribution.read_text("direct_url.json") or "{}")
    except ValueError:
        origin = {}
    name, _, version = folder.stem.partition("-")
    # `2.13.0+cpu` and `2.13.0` are one release, built for different machines.
    version = version.partition("+")[0]
    if commit := origin.get("vcs_info", {}).get("commit_id"):
        version += f" at {commit}"
    is_plugin = any(map(_DEPENDS_ON_NOMAMEC.match, distribution.requires or ()))
    return Library(name.lower(), version, is_plugin or "dir_info" in origin)

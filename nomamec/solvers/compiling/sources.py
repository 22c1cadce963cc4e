"""The source code that a module's kernels are compiled from, which is the key of their cache.

Numba's own key is one file's date. It misses a change in a kernel or a constant that the file
imports, and it differs for each copy of the package that Ray ships to a node.
"""

import hashlib
import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path

_ROOT = Path(__file__).parents[3]
_NUMBA_SETTINGS = _ROOT / "nomamec/solvers/exact/compile.py"
_IMPORT = re.compile(r"^(?:from (nomamec\S*) import (\([^)]*\)|.*)|import (nomamec\S*))", re.M)
# These only give the kernels' modules types and settings, so editing them compiles nothing anew.
_LEFT_OUT = re.compile(r"nomamec\.(model\.(?!schemes$)|solvers\.compiling)")


def source_digest(file: Path) -> str:
    """A hash of the file, and of the package's modules that it imports at its top, at any depth."""
    found, unread = {file, _NUMBA_SETTINGS}, [file]
    while unread:
        new = set(_imported_by(unread.pop())) - found
        found |= new
        unread += new
    return hashlib.sha256("".join(sorted(map(_text, found))).encode()).hexdigest()


@cache
def _text(file: Path) -> str:
    return file.read_text(encoding="utf-8")


@cache
def _imported_by(file: Path) -> list[Path]:
    return [
        _file_of(module) for module in _imported_modules(_text(file)) if not _LEFT_OUT.match(module)
    ]


def _imported_modules(text: str) -> Iterator[str]:
    for parent, names, module in _IMPORT.findall(text):
        if module:
            yield module
        for name in re.findall(r"\w+", re.sub(r"#.*|\bas \w+", "", names)):
            is_package = _file_of(parent).name == "__init__.py"
            is_module = is_package and name.islower() and _file_of(f"{parent}.{name}").exists()
            yield f"{parent}.{name}" if is_module else parent


@cache
def _file_of(module: str) -> Path:
    path = _ROOT.joinpath(*module.split("."))
    return path / "__init__.py" if path.is_dir() else path.with_suffix(".py")

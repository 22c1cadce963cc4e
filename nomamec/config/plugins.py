"""Users' own classes: importing them, and finding the source files that they depend on."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from nomamec.config.values import suggestion
from nomamec.model.errors import InputError

_hashes_at_import: dict[str, dict[str, str]] = {}


class Sources(NamedTuple):
    """hashes: {module: SHA-256}. paths: the top-level modules and packages that hold them."""

    hashes: dict[str, str]
    paths: tuple[Path, ...]


def allow_imports_from(*folders: Path) -> None:
    for folder in folders:
        if (entry := str(folder.resolve())) not in sys.path:
            sys.path.append(entry)
    importlib.invalidate_caches()


@contextmanager
def blamed_on(label: str) -> Iterator[None]:
    """Turn whatever a user's code raises into one line that says where."""
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        frames = traceback.extract_tb(error.__traceback__)
        own = [frame for frame in frames if _is_users(Path(frame.filename))]
        where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
        raise InputError(f"{label}: {type(error).__name__}: {error}{where}") from error


def import_class(label: str, target: str) -> tuple[type, Sources]:
    """The class that `module.Class` names, and the sources of that module."""
    module_name, _, class_name = target.rpartition(".")
    if not module_name or not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{label}: write the class as module.Class, for Class in module.py")
    sources = sources_of(module_name)
    if _hashes_at_import.get(module_name, sources.hashes) != sources.hashes:
        # Edited since this process imported it: the code that runs must be the code hashed.
        for name in _hashes_at_import[module_name]:
            sys.modules.pop(name, None)
    # Cached bytecode misses an edit made within the second, and litters the user's folder.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        with blamed_on(f"{label} cannot be imported"):
            try:
                module = importlib.import_module(module_name)
            except ModuleNotFoundError as error:
                if not f"{module_name}.".startswith(f"{error.name}."):
                    raise
                raise InputError(
                    f"{label}: there is no module {module_name}; put "
                    f"{module_name.replace('.', '/')}.py in this folder or in --config-dir"
                ) from None
    finally:
        sys.dont_write_bytecode = before
    _hashes_at_import[module_name] = sources.hashes
    classes = {name: value for name, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        own = [name for name, value in classes.items() if value.__module__ == module_name]
        place = getattr(module, "__file__", module_name)
        raise InputError(
            f"{label}: {place} has no class {class_name}; {suggestion(class_name, own)}"
        )
    return classes[class_name], sources


def sources_of(module_name: str) -> Sources:
    """A module and, step by step, all that it imports from its own package or local files."""
    hashes: dict[str, str] = {}
    paths: dict[Path, None] = {}
    home = module_name.partition(".")[0]
    waiting, seen = [module_name], set()
    while waiting:
        name = waiting.pop()
        top, *below = name.split(".")
        if name in seen or top in ("nomamec", "__main__", ""):
            continue
        seen.add(name)
        waiting.append(name.rpartition(".")[0])
        for root in _roots(top):
            file = _source_file(root, below)
            if file is None or not (top == home or _is_users(file)):
                continue
            source = file.read_bytes()
            # A checkout on Windows must give the same config_id.
            hashes[name] = hashlib.sha256(source.replace(b"\r\n", b"\n")).hexdigest()
            paths[root] = None
            package = name if file.stem == "__init__" else name.rpartition(".")[0]
            waiting += _imported_names(source, package)
    return Sources(dict(sorted(hashes.items())), tuple(paths))


def _roots(top: str) -> list[Path]:
    try:
        spec = importlib.util.find_spec(top)
    except (ImportError, ValueError):
        return []
    if spec and spec.submodule_search_locations:
        return [Path(folder).absolute() for folder in spec.submodule_search_locations]
    return [Path(spec.origin).absolute()] if spec and spec.origin and spec.has_location else []


def _source_file(root: Path, below: list[str]) -> Path | None:
    place = root.joinpath(*below)
    files = [place / "__init__.py", place.with_suffix(".py") if below else place]
    return next((file for file in files if file.is_file()), None)


def _imported_names(source: bytes, package: str) -> list[str]:
    """Read from the syntax tree, which also shows the imports inside functions."""
    names = []
    with suppress(SyntaxError, ValueError):  # importing it reports these
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                names += [alias.name for alias in node.names]
            elif isinstance(node, ast.ImportFrom):
                with suppress(ImportError):
                    relative = "." * node.level + (node.module or "")
                    base = importlib.util.resolve_name(relative, package)
                    names += [f"{base}.{alias.name}" for alias in node.names]
    return names


def _is_users(file: Path) -> bool:
    """Whether a file is neither Python's, nor an installed library's, nor nomamec's."""
    others = (Path(ast.__file__).parent, Path(__file__).parents[1])
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return file.suffix == ".py" and not is_installed and not any(map(file.is_relative_to, others))

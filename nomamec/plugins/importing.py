"""Users' own classes: importing them, and finding the source files that they depend on."""

import ast
import hashlib
import importlib
import importlib.util
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

import psutil

from nomamec.model.errors import InputError, suggestion
from nomamec.plugins.fingerprint import Fingerprint, is_importable

_hashes_of_loaded: dict[type, dict[str, str]] = {}


@dataclass(frozen=True)
class Sources:
    """hashes: {module, or class without a file: SHA-256}.
    paths: the top-level modules and packages that hold them.
    """

    hashes: dict[str, str]
    paths: tuple[Path, ...]

    def __or__(self, other: "Sources") -> "Sources":
        return Sources(self.hashes | other.hashes, self.paths + other.paths)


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


def import_class(label: str, target: str) -> type:
    """The class that `module.Class` names, as its source now stands."""
    module_name, _, class_name = target.rpartition(".")
    if not module_name or not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{label}: write the class as module.Class, for Class in module.py")
    sources = sources_of(module_name)
    if _is_stale(module_name, class_name, sources):  # The code that runs must be the code hashed.
        _unload(sources)
    with blamed_on(f"{label} cannot be imported"):
        try:
            module = _import(module_name)
        except ModuleNotFoundError as error:
            if not f"{module_name}.".startswith(f"{error.name}."):
                raise
            raise InputError(
                f"{label}: there is no module {module_name}; put "
                f"{module_name.replace('.', '/')}.py in this folder or in --config-dir"
            ) from None
    classes = {name: value for name, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        own = [name for name, value in classes.items() if value.__module__ == module_name]
        place = getattr(module, "__file__", module_name)
        raise InputError(
            f"{label}: {place} has no class {class_name}; {suggestion(class_name, own)}"
        )
    _hashes_of_loaded[classes[class_name]] = sources.hashes
    return classes[class_name]


def sources_of_class(cls: type, target: str | None = None) -> Sources:
    """By the files behind `target`, the name that it was imported under, or else behind itself."""
    module_name = target.rpartition(".")[0] if target else cls.__module__
    sources = sources_of(module_name)
    if not (sources.hashes and (target or is_importable(cls))):
        digest, reached = _fingerprint(cls)
        key = f"{cls.__module__}.{cls.__qualname__}"
        if "<locals>" in key and hasattr(cls, "name"):  # One function may make several.
            key += f" {cls.name}"
        return Sources({key: digest}, ()) | reached
    if not target and _is_stale(module_name, cls.__qualname__, sources):
        raise InputError(
            f"{module_name}.{cls.__qualname__} differs from its source file, which the actors "
            "would run; reload the module or restart Python, and make the object again"
        )
    return sources


def describe_object(value: Any) -> tuple[str, Sources]:
    """A setting that JSON cannot hold, as a text that changes with its code and its state."""
    digest, reached = _fingerprint(value)
    return f"{getattr(value, '__name__', type(value).__name__)} #{digest[:16]}", reached


def _fingerprint(value: Any) -> tuple[str, Sources]:
    try:
        found = Fingerprint(value, _is_users_module)
    except RecursionError:
        raise InputError(f"{type(value).__name__} is nested too deeply to be hashed") from None
    if found.unknown:
        kinds = ", ".join(sorted(found.unknown))
        print(f"note: a {kinds} cannot be hashed, so these trials will not resume", file=sys.stderr)
    reached = Sources({}, ())
    for name in sorted(filter(_is_users_module, found.modules)):
        reached |= sources_of(name)
    for name in filter(_is_users_module, found.imported_later):
        if _is_edited(sources := sources_of(name)):
            _unload(sources)
    return found.digest, reached


def _unload(sources: Sources) -> None:
    for name in sources.hashes:
        sys.modules.pop(name, None)


def _is_stale(module_name: str, class_name: str, sources: Sources) -> bool:
    """Whether this process imported the class, and its files have since been edited."""
    if not isinstance(cls := getattr(sys.modules.get(module_name), class_name, None), type):
        return _is_edited(sources)  # Another class may have loaded what it imports.
    if cls in _hashes_of_loaded:
        return _hashes_of_loaded[cls] != sources.hashes
    if not _is_edited(sources):
        return False
    # The user imported it, at a time unknown: compare it with what the files give now.
    loaded = {name: sys.modules.pop(name) for name in sources.hashes if name in sys.modules}
    try:
        fresh = getattr(_import(module_name), class_name)
        old, new = (Fingerprint(c, sources.hashes.__contains__) for c in (cls, fresh))
    except Exception:
        return True
    finally:
        sys.modules.update(loaded)
    if old.digest == new.digest or old.unknown:
        _hashes_of_loaded[cls] = sources.hashes
    return cls not in _hashes_of_loaded


def _is_edited(sources: Sources) -> bool:
    """Whether any of the loaded modules' files has changed since this process began."""
    files = [getattr(sys.modules.get(name), "__file__", None) for name in sources.hashes]
    began = psutil.Process().create_time()
    return any(not Path(f).exists() or Path(f).stat().st_mtime > began for f in files if f)


def _import(module_name: str) -> ModuleType:
    # Cached bytecode misses an edit made within the second, and litters the user's folder.
    before, sys.dont_write_bytecode = sys.dont_write_bytecode, True
    try:
        return importlib.import_module(module_name)
    finally:
        sys.dont_write_bytecode = before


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


def _is_users_module(name: str) -> bool:
    top = str(name).partition(".")[0]
    roots = [] if top in ("__main__", "") else _roots(top)
    return any(_is_users(root / "__init__.py" if root.is_dir() else root) for root in roots)


def _is_users(file: Path) -> bool:
    """Whether a file is neither Python's, nor an installed library's, nor nomamec's."""
    others = (Path(ast.__file__).parent, Path(__file__).parents[1])
    is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
    return file.suffix == ".py" and not is_installed and not any(map(file.is_relative_to, others))

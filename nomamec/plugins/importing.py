"""Importing users' classes, so that the code that runs is the code in their files."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import psutil

from nomamec.model.errors import InputError, described, suggestion
from nomamec.plugins.fingerprint import Fingerprint
from nomamec.plugins.libraries import is_users_file
from nomamec.plugins.reassigned import note_fresh_import
from nomamec.plugins.sources import Sources, sources_of

# The hashes of the files at the last time when a class was known to agree with them.
_hashes_of_loaded: dict[type, dict[str, str]] = {}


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
        own = [frame for frame in frames if is_users_file(Path(frame.filename))]
        where = f" ({own[-1].filename}, line {own[-1].lineno})" if own else ""
        raise InputError(f"{label}: {described(error)}{where}") from error


def import_class(label: str, target: str) -> type:
    """The class that `module.Class` names, as its source now stands."""
    module_name, _, class_name = target.rpartition(".")
    if not module_name or not all(part.isidentifier() for part in target.split(".")):
        raise InputError(f"{label}: write the class as module.Class, for Class in module.py")
    sources = sources_of(module_name)
    if _has_changed(module_name, class_name, sources):
        _unload(sources)
    not_loaded = {name: file for name, file in sources.files.items() if name not in sys.modules}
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
    note_fresh_import(not_loaded)
    classes = {name: value for name, value in vars(module).items() if isinstance(value, type)}
    if class_name not in classes:
        own = [name for name, value in classes.items() if value.__module__ == module_name]
        place = getattr(module, "__file__", module_name)
        raise InputError(
            f"{label}: {place} has no class {class_name}; {suggestion(class_name, own)}"
        )
    _hashes_of_loaded[classes[class_name]] = sources.code_hashes
    return classes[class_name]


def _has_changed(module_name: str, class_name: str, sources: Sources) -> bool:
    """Whether to import a class again. A known edit needs no comparison, which costs an import."""
    cls = getattr(sys.modules.get(module_name), class_name, None)
    if isinstance(cls, type) and cls in _hashes_of_loaded:
        return _hashes_of_loaded[cls] != sources.code_hashes
    return is_stale(module_name, class_name, sources)


def is_stale(module_name: str, class_name: str, sources: Sources) -> bool:
    """Whether this process holds the class in another state than its files now give."""
    if not isinstance(cls := getattr(sys.modules.get(module_name), class_name, None), type):
        return _is_edited(sources)  # Another class may have loaded what it imports.
    if _hashes_of_loaded.get(cls) == sources.code_hashes:
        return False
    if cls not in _hashes_of_loaded and not _is_edited(sources):
        return False
    # The user may have imported it after the edit, or %autoreload may have patched it since.
    if _equals_fresh_import(cls, module_name, class_name, sources):
        _hashes_of_loaded[cls] = sources.code_hashes
        return False
    return True


def unload_if_edited(sources: Sources) -> None:
    """Have the next `import` read these modules' files again, if any of them has changed."""
    if _is_edited(sources):
        _unload(sources)


def _equals_fresh_import(cls: type, module_name: str, class_name: str, sources: Sources) -> bool:
    held = Fingerprint(cls, sources.hashes.__contains__)
    loaded = _unload(sources)
    try:
        fresh = Fingerprint(getattr(_import(module_name), class_name), sources.hashes.__contains__)
    except Exception:
        return False
    finally:
        sys.modules.update(loaded)
    # What its methods import was not compared, so have them read it again.
    for later in held.imported_later & sources.hashes.keys():
        for name in sources_of(later).hashes.keys() - {module_name}:
            sys.modules.pop(name, None)
    return fresh.digest == held.digest


def _unload(sources: Sources) -> dict[str, ModuleType]:
    """Take the modules out of `sys.modules`, and return them."""
    # A folder without __init__.py has no source, and cannot stay when its parent goes.
    inside = tuple(f"{name}." for name in sources.hashes)
    folders = [
        name
        for name in list(sys.modules)
        if name.startswith(inside) and any(m.startswith(f"{name}.") for m in sources.hashes)
    ]
    return {n: sys.modules.pop(n) for n in (*sources.hashes, *folders) if n in sys.modules}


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

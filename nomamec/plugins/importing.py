"""Importing users' classes, so that the code that runs is the code in their files."""

import importlib
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from nomamec.model.errors import InputError, described, suggestion
from nomamec.plugins.libraries import is_users_file
from nomamec.plugins.loaded import (
    compare_with_files,
    import_and_record,
    is_known_to_be_edited,
    unload,
)
from nomamec.plugins.sources import sources_of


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
    if is_known_to_be_edited(sources) or compare_with_files(sources, [class_name]).is_outdated:
        unload(sources)
    with blamed_on(f"{label} cannot be imported"):
        try:
            module = import_and_record(module_name, sources)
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
    return classes[class_name]

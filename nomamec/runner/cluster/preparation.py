"""Giving an actor the driver's code, and never the code of an earlier sweep."""

import importlib
import os
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from nomamec.model.errors import InputError
from nomamec.runner.warm_up import ExactUse

_NOT_THE_USERS = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[2])
_CLOCK_TICK_NS = 50_000_000


class Surroundings(NamedTuple):
    """The driver's, for the actors of a private Ray, which may have started in others.

    environment: None for a variable that is no longer set.
    """

    folder: Path
    import_path: list[str]
    environment: dict[str, str | None]

    def enter(self) -> None:
        os.chdir(self.folder)
        rays_own = [entry for entry in sys.path if "thirdparty_files" in entry]
        sys.path[:] = dict.fromkeys(self.import_path + rays_own)
        for name, value in self.environment.items():
            if value is None:
                os.environ.pop(name, None)
            else:
                os.environ[name] = value


class Preparation(NamedTuple):
    """modules: what to import, with the source of each plug-in, which `config_id` stands for.
    plugin_paths: where the plug-ins are, unless they are shipped.
    """

    modules: dict[str, bytes | None]
    plugin_paths: tuple[Path, ...]
    uses: list[ExactUse]
    surroundings: Surroundings | None = None


class Imports:
    """An actor's record of the user's files that it has imported."""

    def __init__(self) -> None:
        self._preparation: Preparation | None = None
        self._seen = set(sys.modules)
        self._n_modules = len(sys.modules)
        self._stamps: dict[Path, tuple[int, ...] | None] = {}

    def prepare(self, preparation: Preparation) -> bool:
        """False if what is imported already may differ from what a new process would import."""
        previous, self._preparation = self._preparation, preparation
        if previous and self._stamps:
            has_moved = previous.surroundings != preparation.surroundings
            if has_moved or any(not old or old != _stamp(f) for f, old in self._stamps.items()):
                return False
        if preparation.surroundings:
            preparation.surroundings.enter()
        folders = dict.fromkeys(str(path.parent) for path in preparation.plugin_paths)
        sys.path += [folder for folder in folders if folder not in sys.path]
        importlib.invalidate_caches()
        with self.watched():
            for name, source in preparation.modules.items():
                path = _import(name, is_plugin=source is not None)
                if source is not None and path and Path(path).read_bytes() != source:
                    if previous:
                        return False
                    raise InputError(f"{path} has changed since the sweep began; run it again")
        return True

    @contextmanager
    def watched(self) -> Iterator[None]:
        """A file that changes while it may be being imported never counts as unchanged."""
        began_ns = time.time_ns() - _CLOCK_TICK_NS
        try:
            yield
        finally:
            if len(sys.modules) != self._n_modules:
                self._n_modules = len(sys.modules)
                for file in self._new_files():
                    stamp = _stamp(file)
                    self._stamps[file] = stamp if stamp and stamp[0] < began_ns else None

    def _new_files(self) -> Iterator[Path]:
        plugin_paths = self._preparation.plugin_paths if self._preparation else ()
        for name in sys.modules.keys() - self._seen:
            self._seen.add(name)
            if text := getattr(sys.modules[name], "__dict__", {}).get("__file__"):
                file = Path(text)
                is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
                if any(map(file.is_relative_to, plugin_paths)) or not (
                    is_installed or any(map(file.is_relative_to, _NOT_THE_USERS))
                ):
                    yield file


def _import(name: str, is_plugin: bool) -> str | None:
    # Cached bytecode would miss a later edit made within the same second.
    before = sys.dont_write_bytecode
    sys.dont_write_bytecode = before or is_plugin
    try:
        return importlib.import_module(name).__file__
    finally:
        sys.dont_write_bytecode = before


def _stamp(file: Path) -> tuple[int, ...] | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return max(status.st_mtime_ns, status.st_ctime_ns), status.st_size, status.st_ino

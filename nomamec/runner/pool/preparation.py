"""Giving an actor the driver's code, and never the code of an earlier sweep."""

import importlib
import sys
import sysconfig
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.runner.cluster.environment import DriverEnvironment
from nomamec.runner.cluster.session import Session, has_own_ray
from nomamec.runner.warm_up import ExactUse, exact_uses, is_compiled
from nomamec.solvers.conic.descent import Settings as ConicSolver

_NOT_THE_USERS = (Path(sysconfig.get_path("stdlib")), Path(__file__).parents[2])
CLOCK_TICK_NS = 50_000_000
"""How far a file's date may lag behind the clock, so that two edits may leave the same date."""


class Preparation(NamedTuple):
    """What an actor must import and compile before a sweep's first batch.

    modules: {name: a plug-in's source, which `config_id` stands for; None for a library}.
    plugin_paths: where the plug-ins are, unless Ray has shipped them.
    uses: what decides the kernels to compile.
    """

    modules: dict[str, bytes | None]
    plugin_paths: tuple[Path, ...]
    uses: list[ExactUse]
    environment: DriverEnvironment | None = None


class _Stamp(NamedTuple):
    """What tells whether a file has changed."""

    changed_ns: int
    size: int
    inode: int


def preparation_for(plan: Plan, session: Session) -> Preparation:
    modules: dict[str, bytes | None] = dict.fromkeys(libraries_of(plan))
    for name in {type(component).__module__ for component in components_of(plan)} - {"__main__"}:
        if file := getattr(sys.modules.get(name), "__file__", None):
            is_plugin = any(Path(file).is_relative_to(path) for path in plan.plugin_paths)
            modules[name] = Path(file).read_bytes() if is_plugin else None
    plugin_paths = () if session.ships_plugins else plan.plugin_paths
    uses = exact_uses(plan.points)
    if not (has_own_ray(plan) or plan.settings.trial_timeout_s):
        # These actors share the driver's cache and have no time limit. So they can start on the
        # points that need no kernel, and load the rest when the driver has compiled it.
        uses = list(filter(is_compiled, uses))
    return Preparation(modules, plugin_paths, uses, session.environment)


def components_of(plan: Plan) -> Iterator[object]:
    """The scenario, solver and search of every point, and its scheme if that is a user's."""
    for point in plan.points:
        yield from (point.scenario, point.solver, point.search)
        if isinstance(point.scheme, OwnScheme):
            yield point.scheme.formulas


def libraries_of(plan: Plan) -> list[str]:
    """The libraries that the first trial would import, which would make it seem slow."""
    libraries = ["pandas"]  # PyArrow imports it for the first rows.
    if any(isinstance(point.solver, ConicSolver) for point in plan.points):
        libraries.append("cvxpy")
    return libraries


class Imports:
    """An actor's record of the user's files that it has imported."""

    def __init__(self) -> None:
        self._preparation: Preparation | None = None
        self._seen = set(sys.modules)
        self._n_modules = len(sys.modules)
        # None for a file that may have changed while it was being imported.
        self._stamps: dict[Path, _Stamp | None] = {}

    def prepare(self, preparation: Preparation) -> bool:
        """Import a sweep's modules, and check that each plug-in is the one that was planned.

        Returns False if what an earlier sweep imported may differ from what a new process would.
        """
        previous, self._preparation = self._preparation, preparation
        if previous and self._stamps:
            has_moved = previous.environment != preparation.environment
            if has_moved or self._has_changed_file():
                return False
        if preparation.environment:
            preparation.environment.apply()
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
        """Record the user's files that are imported within, each with its state at that time."""
        began_ns = time.time_ns() - CLOCK_TICK_NS
        try:
            yield
        finally:
            if len(sys.modules) != self._n_modules:
                self._n_modules = len(sys.modules)
                for file in self._new_files():
                    stamp = _stamp(file)
                    self._stamps[file] = stamp if stamp and stamp.changed_ns < began_ns else None

    def _has_changed_file(self) -> bool:
        return any(old is None or old != _stamp(file) for file, old in self._stamps.items())

    def _new_files(self) -> Iterator[Path]:
        """The user's files among the modules that have been imported since the last call."""
        plugin_paths = self._preparation.plugin_paths if self._preparation else ()
        for name in sys.modules.keys() - self._seen:
            self._seen.add(name)
            if text := getattr(sys.modules[name], "__dict__", {}).get("__file__"):
                file = Path(text)
                is_installed = not {"site-packages", "dist-packages"}.isdisjoint(file.parts)
                is_library = is_installed or any(map(file.is_relative_to, _NOT_THE_USERS))
                if not is_library or any(map(file.is_relative_to, plugin_paths)):
                    yield file


def _import(name: str, is_plugin: bool) -> str | None:
    """Import a module, and return its file."""
    # Cached bytecode would miss a later edit made within the same second.
    before = sys.dont_write_bytecode
    sys.dont_write_bytecode = before or is_plugin
    try:
        return importlib.import_module(name).__file__
    finally:
        sys.dont_write_bytecode = before


def _stamp(file: Path) -> _Stamp | None:
    try:
        status = file.stat()
    except OSError:
        return None
    return _Stamp(max(status.st_mtime_ns, status.st_ctime_ns), status.st_size, status.st_ino)

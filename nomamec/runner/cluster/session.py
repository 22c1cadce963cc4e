"""Getting a Ray to run on: a private one, the user's cluster, or the caller's own connection."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.embedded import embedded_ray, usable_cpus
from nomamec.runner.cluster.joining import joined_cluster
from nomamec.runner.cluster.link import Link
from nomamec.runner.signals import Stop


@dataclass
class Session:
    """modules: what the actors import as they start, with the source of each plug-in.
    folders: where the plug-ins are, unless they are shipped.
    n_cpus: those of a private Ray. A cluster is asked for its own, which can change.
    """

    modules: dict[str, bytes | None]
    folders: list[str]
    link: Link
    n_cpus: int | None = None


def largest_team(plan: Plan) -> int:
    """How many actors may share one trial."""
    # An exact solver scores a group in less time than it takes to send one.
    is_quick = all(getattr(point.solver, "is_exact", False) for point in plan.points)
    return {"candidates": sys.maxsize, "auto": 1 if is_quick else 8}.get(plan.settings.parallel, 1)


@contextmanager
def ray_session(plan: Plan, n_trials: int, stop: Stop) -> Iterator[Session]:
    settings = plan.settings
    address = settings.ray_address or os.environ.get("RAY_ADDRESS") or "local"
    modules, folders = _modules_of(plan), [str(path.parent) for path in plan.plugin_paths]
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        if settings.ray_address not in (None, "auto"):
            raise InputError(
                f"ray.address={address}, but this process is already connected to a Ray; "
                "leave ray.address out to use that one, or call ray.shutdown() first"
            )
        yield Session(modules, folders, Link(address))
    elif address == "local":
        n_cpus = min(settings.n_actors or usable_cpus(), n_trials * largest_team(plan))
        with embedded_ray(n_cpus) as link:
            yield Session(modules, folders, link, n_cpus)
    else:
        shipped = [Path(__file__).parents[2], *plan.plugin_paths]
        with ExitStack() as stack:
            with stop.at_once():
                link = stack.enter_context(joined_cluster(address, shipped))
            yield Session(modules, [], link)


def _modules_of(plan: Plan) -> dict[str, bytes | None]:
    modules: dict[str, bytes | None] = {"pandas": None}  # PyArrow imports it for the first rows.
    parts = [part for point in plan.points for part in (point.scenario, point.solver, point.search)]
    for name in {type(part).__module__ for part in parts} - {"__main__"}:
        if file := getattr(sys.modules.get(name), "__file__", None):
            is_plugin = any(Path(file).is_relative_to(path) for path in plan.plugin_paths)
            modules[name] = Path(file).read_bytes() if is_plugin else None
    return modules

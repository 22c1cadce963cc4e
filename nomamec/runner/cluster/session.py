"""Getting a Ray to run on: a private one, the user's cluster, or the caller's own connection."""

import atexit
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import Actors
from nomamec.runner.cluster.embedded import ONE_THREAD, usable_cpus
from nomamec.runner.cluster.joining import job_folder_notice
from nomamec.runner.cluster.link import Link
from nomamec.runner.cluster.preparation import Preparation, Surroundings
from nomamec.runner.cluster.relay import Relay, Target
from nomamec.runner.warm_up import exact_uses
from nomamec.solvers.conic.descent import Settings as ConicSolver

_ANSWER_S = 3.0


@dataclass
class Session:
    """n_actors: None on a cluster with no `ray.n_actors`, whose own count can change.
    idle: where the pool finds actors of an earlier sweep and leaves its own; None to end them.
    """

    actors: Actors
    preparation: Preparation
    n_actors: int | None
    idle: list[int] | None = None


@dataclass
class _PrivateRay:
    relay: Relay
    idle: list[int] = field(default_factory=list)
    variables: set[str] = field(default_factory=lambda: set(os.environ))

    def answers(self) -> bool:
        if not (self.relay.is_connected or self.relay.error):
            return True  # It is still starting.
        deadline = time.monotonic() + _ANSWER_S
        with suppress(InputError, TimeoutError):
            while (left_s := deadline - time.monotonic()) > 0:
                if (n_cpus := self.relay.count_cpus().result(left_s)) is not None:
                    return n_cpus > 0
        return False

    def surroundings(self) -> Surroundings:
        self.variables.update(os.environ)
        names = self.variables - {"PYTHONPATH", *ONE_THREAD}
        environment = {name: os.environ.get(name) for name in names if not name.startswith("RAY_")}
        paths = [str(Path(entry).absolute()) for entry in sys.path]
        return Surroundings(Path.cwd(), paths, environment)


# By process id, as a forked copy of this process must leave its parent's Ray alone.
_kept: dict[int, _PrivateRay] = {}


def has_kept_ray() -> bool:
    return os.getpid() in _kept


@atexit.register
def end_kept_ray() -> None:
    if private := _kept.pop(os.getpid(), None):
        private.relay.close()


def largest_team(plan: Plan) -> int:
    """How many actors may share one trial."""
    # An exact solver scores a group in less time than it takes to send one.
    is_quick = all(getattr(point.solver, "is_exact", False) for point in plan.points)
    return {"candidates": sys.maxsize, "auto": 1 if is_quick else 8}.get(plan.settings.parallel, 1)


def needs_actors(plan: Plan) -> bool:
    """The user has named a Ray, or a trial may crash or hang where the driver must go on."""
    settings = plan.settings
    if _address_of(plan) or _is_connected() or settings.trial_timeout_s or plan.plugin_paths:
        return True
    return any(
        not type(part).__module__.startswith("nomamec.")
        or any(type(v).__module__ == "__main__" for v in getattr(part, "__dict__", {}).values())
        for part in _parts_of(plan)
    )


def libraries_of(plan: Plan) -> list[str]:
    """What the first trial would import, and so seem slow."""
    is_conic = any(isinstance(point.solver, ConicSolver) for point in plan.points)
    return ["pandas", *["cvxpy"] * is_conic]  # PyArrow imports pandas for the first rows.


@contextmanager
def ray_session(
    plan: Plan, n_trials: int, notify: Callable[[str], None], keeps_ray: bool
) -> Iterator[Session]:
    """It yields while Ray is still starting. With `keeps_ray`, a private one stays afterwards."""
    settings, address = plan.settings, _address_of(plan) or "local"
    preparation = Preparation(_modules_of(plan), plan.plugin_paths, exact_uses(plan.points))
    if _is_connected():
        if settings.ray_address not in (None, "auto"):
            raise InputError(
                f"ray.address={address}, but this process is already connected to a Ray; "
                "leave ray.address out to use that one, or call ray.shutdown() first"
            )
        from nomamec.runner.cluster.actor import RayActors

        yield Session(RayActors(Link("this process's address")), preparation, settings.n_actors)
    elif address == "local":
        n_actors = settings.n_actors or usable_cpus()
        n_cpus = min(n_actors, n_trials * largest_team(plan))
        with _private_ray(n_cpus, notify, keeps_ray) as private:
            preparation = preparation._replace(surroundings=private.surroundings())
            yield Session(private.relay, preparation, n_actors, private.idle if keeps_ray else None)
    else:
        if notice := job_folder_notice(settings.output_dir):
            notify(notice)
        shipped = (Path(__file__).parents[2], *plan.plugin_paths)
        relay = Relay(Target(address=address, shipped=shipped), notify)
        try:
            yield Session(relay, preparation._replace(plugin_paths=()), settings.n_actors)
        finally:
            relay.close()


@contextmanager
def _private_ray(
    n_cpus: int, notify: Callable[[str], None], keeps_ray: bool
) -> Iterator[_PrivateRay]:
    """A sweep takes the kept Ray for itself, so one in another thread starts its own."""
    private = _kept.pop(os.getpid(), None) if keeps_ray else None
    if private and not private.answers():
        private.relay.close()
        private = None
    private = private or _PrivateRay(Relay(Target(n_cpus), notify))
    private.relay.notify = notify
    try:
        yield private
    finally:
        is_wanted = keeps_ray and not private.relay.error
        if not is_wanted or _kept.setdefault(os.getpid(), private) is not private:
            private.relay.close()
        private.relay.notify = None


def _address_of(plan: Plan) -> str | None:
    return plan.settings.ray_address or os.environ.get("RAY_ADDRESS")


def _is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _parts_of(plan: Plan) -> Iterator[Any]:
    for point in plan.points:
        yield from (point.scenario, point.solver, point.search)


def _modules_of(plan: Plan) -> dict[str, bytes | None]:
    modules: dict[str, bytes | None] = dict.fromkeys(libraries_of(plan))
    for name in {type(part).__module__ for part in _parts_of(plan)} - {"__main__"}:
        if file := getattr(sys.modules.get(name), "__file__", None):
            is_plugin = any(Path(file).is_relative_to(path) for path in plan.plugin_paths)
            modules[name] = Path(file).read_bytes() if is_plugin else None
    return modules

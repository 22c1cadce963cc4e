"""Getting a Ray to run on: a private one, the user's cluster, or the caller's own connection."""

import atexit
import os
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from nomamec.config.plan import Plan
from nomamec.model.errors import InputError
from nomamec.runner.cluster.calls import Actors
from nomamec.runner.cluster.embedded import ONE_THREAD, usable_cpus
from nomamec.runner.cluster.environment import DriverEnvironment, import_path
from nomamec.runner.cluster.heartbeat import RayHeartbeat
from nomamec.runner.cluster.joining import job_folder_notice
from nomamec.runner.cluster.relay import Relay
from nomamec.runner.cluster.relay_messages import Target

_KEPT_RAY_ANSWER_S = 3.0
_PACKAGE = Path(__file__).parents[2]


@dataclass
class Session:
    """One sweep's use of a Ray.

    ray: starts, calls and kills its actors.
    n_actors: how many to start; None for one on each CPU of a cluster, whose nodes may change.
    kept_actors: the ids of an earlier sweep's actors, which the pool takes and then leaves its own
        in. None if no actor is to outlast the sweep.
    environment: what a private Ray's actors take over from the driver.
    ships_plugins: Ray copies the plug-ins to the nodes, so their paths here mean nothing there.
    """

    ray: Actors
    n_actors: int | None
    kept_actors: list[int] | None = None
    environment: DriverEnvironment | None = None
    ships_plugins: bool = False


@dataclass
class _PrivateRay:
    """A Ray that this process has started, and may keep from one sweep to the next."""

    relay: Relay
    kept_actors: list[int] = field(default_factory=list)
    variables_seen: set[str] = field(default_factory=lambda: set(os.environ))

    def is_alive(self) -> bool:
        if not (self.relay.is_connected or self.relay.error):
            return True  # It is still starting.
        deadline = time.monotonic() + _KEPT_RAY_ANSWER_S
        with suppress(InputError, TimeoutError):
            while (left_s := deadline - time.monotonic()) > 0:
                if (n_cpus := self.relay.count_cpus().result(left_s)) is not None:
                    return n_cpus > 0
        return False

    def driver_environment(self) -> DriverEnvironment:
        self.variables_seen.update(os.environ)
        names = self.variables_seen - {"PYTHONPATH", *ONE_THREAD}
        variables = {name: os.environ.get(name) for name in names if not name.startswith("RAY_")}
        return DriverEnvironment(Path.cwd(), import_path(), variables)


# By process id, as a forked copy of this process must leave its parent's Ray alone.
_kept: dict[int, _PrivateRay] = {}


def has_kept_ray() -> bool:
    """Whether an earlier sweep of this process has left its private Ray running."""
    return os.getpid() in _kept


@atexit.register
def end_kept_ray() -> None:
    if private := _kept.pop(os.getpid(), None):
        private.relay.close()


def has_own_ray(plan: Plan) -> bool:
    """Whether the user has chosen a Ray, by an address or by connecting this process to one."""
    return bool(_address_of(plan)) or _is_connected()


@contextmanager
def ray_session(
    plan: Plan, max_actors: int, notify: Callable[[str], None], keeps_ray: bool
) -> Iterator[Session]:
    """Start or join the Ray that the plan names. This yields without waiting for it.

    max_actors: the most that the sweep could keep busy.
    keeps_ray: a private Ray and its actors stay afterwards, for this process's next sweep.
    """
    settings, address = plan.settings, _address_of(plan) or "local"
    if _is_connected():
        if settings.ray_address not in (None, "auto"):
            raise InputError(
                f"ray.address={address}, but this process is already connected to a Ray; "
                "leave ray.address out to use that one, or call ray.shutdown() first"
            )
        from nomamec.runner.cluster.ray_actors import RayActors

        yield Session(RayActors(RayHeartbeat("this process's address")), settings.n_actors)
    elif address == "local":
        n_actors = settings.n_actors or usable_cpus()
        with _private_ray(min(n_actors, max_actors), notify, keeps_ray) as private:
            kept_actors = private.kept_actors if keeps_ray else None
            yield Session(private.relay, n_actors, kept_actors, private.driver_environment())
    else:
        if notice := job_folder_notice(settings.output_dir):
            notify(notice)
        target = Target(address=address, shipped=(_PACKAGE, *plan.plugin_paths))
        with closing(Relay(target, notify)) as relay:
            yield Session(relay, settings.n_actors, ships_plugins=True)


@contextmanager
def _private_ray(
    n_cpus: int, notify: Callable[[str], None], keeps_ray: bool
) -> Iterator[_PrivateRay]:
    """Take the kept Ray, or start one. Meanwhile a sweep in another thread starts its own."""
    private = _kept.pop(os.getpid(), None) if keeps_ray else None
    if private and not private.is_alive():
        private.relay.close()
        private = None
    private = private or _PrivateRay(Relay(Target(n_cpus), notify))
    private.relay.report_to(notify)
    try:
        yield private
    finally:
        is_wanted = keeps_ray and not private.relay.error
        is_kept = is_wanted and _kept.setdefault(os.getpid(), private) is private
        if not is_kept:
            private.relay.close()
        private.relay.report_to(None)


def _address_of(plan: Plan) -> str | None:
    return plan.settings.ray_address or os.environ.get("RAY_ADDRESS")


def _is_connected() -> bool:
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()

"""A sweep, checked and ready to run: what configuration hands to execution."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from nomamec.matching.protocol import Search
from nomamec.model.schemes import Scheme
from nomamec.plugins.members import input_hashes_of
from nomamec.results.shards import Shard
from nomamec.scenarios.protocol import Request, Scenario
from nomamec.solvers.protocol import Solver


@dataclass(frozen=True, eq=False)
class Point:
    """One configuration. It is pickled to the actors whole, input data included.

    config: the resolved settings that bear on results, as JSON-ready nested dicts. Each of
        `scenario`, `solver`, `matching` and `baseline` is a dict with at least a `name`.
    identity: everything that `config_id` is a hash of, kept so that users can inspect it.
    sources: {an input file or a piece of code: its hash or revision}. Stored results that rest on
        another state of the same source are superseded, whatever their settings.
    notes, warnings: what the user should know of the inputs; the report repeats them.
    later_defaults: {group: the defaults of its keys that earlier releases did not have}.
    first_shard: under `shard=I/N`, the shard that takes trial 0.
    text_hashes: the states that earlier releases would have stored for the user's modules among
        `sources`, or None if the point has no code or object of the user's.
    details: as `sources`, for the libraries, globals and methods that a message can then name.
    """

    config_id: str
    config: dict[str, Any]
    identity: dict[str, Any]
    scenario: Scenario
    request: Request
    solver: Solver
    search: Search
    scheme: Scheme
    objective: str
    seed: int
    n_trials: int
    target_ci: float | None = None
    min_trials: int = 30
    sources: dict[str, str] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    later_defaults: dict[str, dict[str, Any]] = field(default_factory=dict)
    first_shard: int = 0
    text_hashes: dict[str, str] | None = None
    details: dict[str, str] = field(default_factory=dict)

    @property
    def entry(self) -> dict[str, Any]:
        """The point's entry in the manifest."""
        optional = ("notes", "warnings", "later_defaults", "details")
        remarks = {key: getattr(self, key) for key in optional}
        return {
            "config": self.config,
            "identity": self.identity,
            "sources": self.sources,
            "input_hashes": input_hashes_of(self.scenario),
            **({} if self.text_hashes is None else {"text_hashes": self.text_hashes}),
        } | {key: value for key, value in remarks.items() if value}


@dataclass(frozen=True)
class RunSettings:
    """How to run. Nothing here changes a finished trial.

    job_of: the `config_id` of the one point, in a job of a Hydra launcher.
    """

    output_dir: Path
    parallel: str = "auto"
    ray_address: str | None = None
    n_actors: int | None = None
    fail_fast: bool = False
    trial_timeout_s: float | None = None
    ray_wait_s: float = 120.0
    shard: Shard | None = None
    job_of: str | None = None

    @property
    def run_dir(self) -> Path:
        """Where this command writes. Jobs that run at once each have a folder in `output_dir`."""
        names = [self.job_of, self.shard and self.shard.folder_name]
        return self.output_dir / "-".join(filter(None, names))

    def as_job(self, **fields: Any) -> "RunSettings":
        """For one of many jobs, which already fill the CPUs: no Ray unless a key asks for it."""
        needs_ray = self.ray_address or self.n_actors or self.trial_timeout_s
        parallel = "none" if self.parallel == "auto" and not needs_ray else self.parallel
        return replace(self, parallel=parallel, **fields)


@dataclass(frozen=True)
class Plan:
    """command: the arguments as typed, after `python -m nomamec.sweep`.
    plugin_paths: the users' modules and packages that the actors must be able to import.
    report: a preset's hints to the report, stored in the manifest.
    """

    points: tuple[Point, ...]
    settings: RunSettings
    command: tuple[str, ...] = ()
    plugin_paths: tuple[Path, ...] = ()
    report: dict[str, Any] = field(default_factory=dict)

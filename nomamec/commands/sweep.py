"""`nomamec sweep`: check the whole sweep, then run it as a Hydra application.

With Hydra's basic launcher and sweeper the sweep is one job. Under any other, each point is one.
"""

import math
import os
import re
import signal
import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from unittest.mock import patch

from hydra.core.hydra_config import HydraConfig
from omegaconf import DictConfig

from nomamec.commands.application import JOBS, directories, job_config, run_hydra
from nomamec.commands.help import complete, help_text
from nomamec.commands.refusal import refuse
from nomamec.config import make_plan
from nomamec.config.command import Command, read_command, read_flags
from nomamec.config.overrides import read_values
from nomamec.config.plan import Plan
from nomamec.config.planning import Planner, is_basic
from nomamec.config.stored_ids import with_stored_ids
from nomamec.model.errors import InputError

_SEARCH_SPACE = re.compile(r"(\w+\(.*)?interval\(")
_OUR_JOBS = ("hydra.mode=MULTIRUN", "hydra.sweeper.params=null")
_NO_LOG = {"root": None, "handlers": None}


def main(arguments: Sequence[str]) -> int:
    """The exit status: 2 for a refused command, and otherwise the run's."""
    try:
        if (flags := read_flags(arguments)).shell_completion:
            return complete(flags.overrides)
        command = read_command(arguments)
        if flags.help:
            print(help_text(command.composer))
        elif flags.hydra_help or flags.version:
            run_hydra(command.composer, ["--version" if flags.version else "--hydra-help"])
        elif flags.cfg or flags.info:
            _show(command)
        elif flags.dry_run:
            _dry_run(command)
        else:
            return _run(command)
        return 0
    except InputError as error:
        return refuse(error)
    except KeyboardInterrupt:  # while planning; a run that has begun saves and returns
        return 128 + signal.SIGINT


def _show(command: Command) -> None:
    """Answer --cfg or --info, for the first point."""
    flags, planner = command.flags, command.planner()
    plan = planner.plan()
    arguments = ["--cfg", flags.cfg] if flags.cfg else ["--info", flags.info]
    arguments += ["--package", flags.package] if flags.package else []
    arguments += ["--resolve"] if flags.resolve and flags.cfg else []
    if flags.cfg:
        print(f"# point 1 of {len(plan.points):,}, config_id {plan.points[0].config_id}")
    overrides = command.composer.overrides(planner.choices)
    run_hydra(command.composer, [*overrides, *arguments], job_config(plan, plan.points[0]))


def _dry_run(command: Command) -> None:
    from nomamec.runner.dry_run import dry_run_text

    with patch.object(sys, "dont_write_bytecode", True):  # not even beside a plug-in
        planner = command.planner()
        if planner.is_multirun and not is_basic(planner.hydra.sweeper):
            raise InputError(
                "this sweeper chooses its points as it goes; leave out --dry-run or it"
            )
        print(dry_run_text(planner.plan()))


def _run(command: Command) -> int:
    # A search space such as interval(0,1) has no list of values; only another sweeper reads it.
    spaces = [key for key, text in command.overrides if _SEARCH_SPACE.match(text)]
    planner = command.without(spaces).planner()
    if planner.is_multirun and not is_basic(planner.hydra.sweeper):
        return _run_under_sweeper(command, [*spaces, *planner.typed.swept])
    for key in spaces:
        read_values(key, dict(command.overrides)[key], command.composer.options)  # refuses it
    plan, overrides = planner.plan(), command.composer.overrides(planner.choices)
    if not planner.is_multirun or is_basic(planner.hydra.launcher):
        return _run_as_one_job(command, planner, plan, overrides)
    if not plan.settings.shard:
        from nomamec.runner.driver import announce

        announce(plan)
    job = _PointJob(command.arguments, Path.cwd(), plan.settings.output_dir, is_concurrent=True)
    jobs = [job_config(plan, point) for point in plan.points]
    run_hydra(command.composer, [*overrides, *_OUR_JOBS], jobs[0], job, jobs)
    return 0


def _run_as_one_job(command: Command, planner: Planner, plan: Plan, overrides: list[str]) -> int:
    # Imported late, so that a refusal does not wait for the libraries of a run.
    from nomamec.results.files import explain_disk_errors, locked
    from nomamec.runner.driver import run_plan

    outcome: list[int | Exception] = []
    working_dir, run_dir = Path.cwd(), plan.settings.run_dir

    def sweep(_config: DictConfig) -> float:
        os.chdir(working_dir)
        try:
            summary = run_plan(plan)
        except Exception as error:  # Raised below, without Hydra's remarks before it.
            outcome.append(error)
            return math.nan
        outcome.append(summary.exit_code)
        return summary.points[0].mean_objective if len(summary.points) == 1 else math.nan

    first, jobs = job_config(plan, plan.points[0]) | directories(run_dir), []
    if not planner.hydra.callbacks:  # A run keeps its own log.
        first["hydra"] |= dict.fromkeys(("job_logging", "hydra_logging"), _NO_LOG)
    typed = {"overrides": {"task": [f"{key}={text}" for key, text in command.overrides]}}
    if planner.is_multirun and planner.hydra.callbacks:  # Callbacks expect on_multirun_start.
        overrides, jobs = [*overrides, *_OUR_JOBS, "hydra.sweep.subdir=."], [{"hydra": typed}]
    else:
        overrides = [*overrides, "hydra.mode=RUN"]
        first["hydra"] |= typed
    if os.path.lexists(run_dir):
        with locked(run_dir):  # Refuse now, before Hydra overwrites a running sweep's .hydra/.
            pass
    run_hydra(command.composer, overrides, first, sweep, jobs, explain_disk_errors(run_dir))
    if isinstance(outcome[0], Exception):
        raise outcome[0]
    return outcome[0]


def _run_under_sweeper(command: Command, swept: list[str]) -> int:
    """Hand the swept keys to a sweeper such as Optuna's, which then chooses each job's values."""
    axes = {key: text for key, text in command.overrides if key in swept}
    fixed = command.without(axes).planner()
    row = next(fixed.grid.rows())
    if row.get("shard") is not None:
        raise InputError("a sweeper needs the mean of all of a point's trials; leave out shard")
    directory = fixed.run_directory(row, list(axes))
    moved = {f"{plus}{key}={text}" for key, text in axes.items() for plus in ("", "+", "++")}
    arguments = tuple(argument for argument in command.arguments if argument not in moved)
    job = _PointJob(arguments, Path.cwd(), directory, not is_basic(fixed.hydra.launcher))
    options = command.composer.options
    overrides = [*command.composer.overrides(fixed.choices), "hydra.mode=MULTIRUN"]
    overrides += [f"{'' if options(key) else '++'}{key}={text}" for key, text in axes.items()]
    run_hydra(command.composer, overrides, directories(directory), job)
    return 0


@dataclass(frozen=True)
class _PointJob:
    """Hydra's task function. It plans for itself, as it may run later on another machine."""

    arguments: tuple[str, ...]
    working_dir: Path
    directory: Path
    is_concurrent: bool

    def __call__(self, _config: DictConfig) -> float:
        from nomamec.runner.driver import run_plan

        os.chdir(self.working_dir)
        hydra = HydraConfig.get()
        if listed := hydra.runtime.choices.get(JOBS):
            plan = make_plan(self.arguments)
            point = plan.points[int(listed.removeprefix("point"))]
        else:
            chosen = [line for line in hydra.overrides.task if not line.startswith("+nomamec/")]
            plan = make_plan([*self.arguments, *chosen])
            if len(plan.points) > 1:
                raise InputError("this sweeper needs one point a job; use a preset with no grid")
            plan = replace(plan, settings=replace(plan.settings, output_dir=self.directory))
            (point,) = with_stored_ids(plan).points
        settings = replace(plan.settings, output_dir=self.directory)
        if self.is_concurrent:
            settings = settings.as_job(job_of=point.config_id)
        summary = run_plan(replace(plan, points=(point,), settings=settings))
        if summary.exit_code:
            raise InputError(f"the job in {settings.run_dir} has failed or unfinished trials")
        return summary.points[0].mean_objective

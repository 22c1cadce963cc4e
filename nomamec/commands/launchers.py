"""Sweeps under a Hydra launcher or sweeper other than the basic ones.

Hydra runs these as usual, a job for each point, and each job returns its mean mEDT.
"""

import os
import re
from dataclasses import dataclass, replace
from pathlib import Path

from hydra.core.hydra_config import HydraConfig
from hydra.core.override_parser.types import Quote, QuotedString
from omegaconf import DictConfig

from nomamec.config import make_plan
from nomamec.config.command import (
    Command,
    first_choices,
    hydra_settings,
    is_basic,
    is_multirun,
    read_grids,
)
from nomamec.config.composition import one_line_errors
from nomamec.config.grid import Grid
from nomamec.config.overrides import read_values
from nomamec.config.planning import Planner, run_directory
from nomamec.model.errors import InputError

_SEARCH_SPACE = re.compile(r"(\w+\(.*)?interval\(")


def has_other_launcher_or_sweeper(command: Command) -> bool:
    hydra = hydra_settings(command, _split(command)[1])
    if hydra.callbacks:
        raise InputError("hydra.callbacks are not supported, since a sweep here is one job")
    is_other = not (is_basic(hydra.launcher) and is_basic(hydra.sweeper))
    return is_other and is_multirun(command, hydra)


def launch(command: Command) -> int:
    fixed, grid = _split(command)
    hydra = hydra_settings(command, grid)
    options = command.composer.options
    if is_basic(hydra.sweeper):
        plan = Planner(command).plan()
        directory, arguments = plan.settings.output_dir, command.arguments
        axes = [f"++point=range({len(plan.points)})", "hydra.sweeper.params=null"]
    else:
        swept = {key: text for key, text in command.overrides if key not in dict(fixed.overrides)}
        axes = [f"{'' if options(key) else '++'}{key}={text}" for key, text in swept.items()]
        preset, typed = read_grids(fixed)
        named = Grid(typed.values | {key: [None, None] for key in swept})
        directory = run_directory(command, preset, named, grid.values.get("output_dir", [None])[0])
        moved = {f"{plus}{k}={text}" for k, text in swept.items() for plus in ("", "+", "++")}
        arguments = tuple(argument for argument in command.arguments if argument not in moved)
    job = _Job(arguments, Path.cwd(), directory, is_concurrent=not is_basic(hydra.launcher))
    sweep_dir = str(directory.absolute() / ".hydra")
    if "${" in sweep_dir:
        raise InputError(f"Hydra's jobs cannot write to {directory}; choose a path with no ${{")
    overrides = [
        *command.composer.overrides(first_choices(command, grid)),
        *axes,
        f"hydra.sweep.dir={QuotedString(sweep_dir, Quote.single).with_quotes()}",
        "hydra.mode=MULTIRUN",
    ]
    with one_line_errors():
        command.composer.hydra.multirun(command.composer.config_name, job, overrides)
    return 0


def _split(command: Command) -> tuple[Command, Grid]:
    """The command without its axes, which only another sweeper may be able to read."""
    options = command.composer.options
    fixed = replace(
        command,
        overrides=tuple(
            (key, text)
            for key, text in command.overrides
            if not _SEARCH_SPACE.match(text) and len(read_values(key, text, options)) == 1
        ),
    )
    preset, typed = read_grids(fixed)
    return fixed, preset.grid.overridden_by(typed)


@dataclass(frozen=True)
class _Job:
    """Hydra's task function. It plans for itself, as it may run on another machine."""

    arguments: tuple[str, ...]
    working_dir: Path
    directory: Path
    is_concurrent: bool

    def __call__(self, config: DictConfig) -> float:
        from nomamec.runner.driver import run_plan

        os.chdir(self.working_dir)
        chosen = [] if "point" in config else HydraConfig.get().overrides.task
        plan = make_plan([*self.arguments, *chosen])
        if chosen and len(plan.points) > 1:
            raise InputError("this sweeper needs one point a job; use a preset with no grid")
        point = plan.points[config.get("point", 0)]
        settings = replace(plan.settings, output_dir=self.directory)
        if self.is_concurrent:
            # One directory takes one writer, and the launcher already fills the CPUs.
            needs_ray = settings.ray_address or settings.n_actors or settings.trial_timeout_s
            settings = replace(
                settings,
                output_dir=self.directory / point.config_id,
                parallel=settings.parallel if needs_ray or settings.parallel != "auto" else "none",
            )
        summary = run_plan(replace(plan, points=(point,), settings=settings))
        if summary.exit_code:
            raise InputError(f"the job in {settings.output_dir} has failed or unfinished trials")
        return summary.points[0].mean_medt

"""What `python -m nomamec.sweep` does with its arguments."""

import signal
from collections.abc import Sequence

from nomamec.commands.display import save_hydra_files, show
from nomamec.commands.launchers import has_other_launcher_or_sweeper, launch
from nomamec.commands.refusal import refuse
from nomamec.config.command import Command, read_command
from nomamec.config.planning import Planner
from nomamec.model.errors import InputError


def main(arguments: Sequence[str]) -> int:
    """The exit status: 2 for a refused command, and otherwise the run's."""
    try:
        command = read_command(arguments)
        if show(command):
            return 0
        return launch(command) if has_other_launcher_or_sweeper(command) else _run(command)
    except InputError as error:
        return refuse(error)
    except KeyboardInterrupt:  # while planning; a run that has begun saves and returns
        return 128 + signal.SIGINT


def _run(command: Command) -> int:
    planner = Planner(command)
    plan = planner.plan()
    # Imported late, so that a refusal does not wait for the libraries of a run.
    from nomamec.runner.driver import run_plan

    summary = run_plan(plan)
    # Last, so that a command which finds the directory in use leaves it as it is.
    save_hydra_files(planner, plan)
    return summary.exit_code

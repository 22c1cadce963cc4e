"""Any row of a run, rebuilt from the manifest.

    python -m nomamec.runner.replay RUN_DIR CONFIG_ID TRIAL FILE

writes the row's instance to FILE (.json, .yaml, .npz or .mat).
"""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from nomamec.matching.solve import solve_problem
from nomamec.model.errors import InputError
from nomamec.model.instance import Instance
from nomamec.model.problem import Problem
from nomamec.model.result import Result
from nomamec.model.schemes import scheme_named
from nomamec.results.manifest import read_manifest
from nomamec.runner.config.components import rebuild
from nomamec.runner.config.plugins import allow_imports_from
from nomamec.runner.config.points import draw_checked
from nomamec.runner.config.refusal import refuse
from nomamec.runner.config.schema import checked_trial, make_request
from nomamec.runner.config.values import suggestion
from nomamec.scenarios import instance_files

RunDir = str | os.PathLike[str]


def instance_of(run_dir: RunDir, config_id: str, trial: int) -> Instance:
    """The instance of one row. Input files and plug-ins are sought from the current folder."""
    return _draw(_entry(run_dir, config_id), checked_trial(trial))


def replay(run_dir: RunDir, config_id: str, trial: int) -> Result:
    """One row's trial, run again in this process."""
    entry, trial = _entry(run_dir, config_id), checked_trial(trial)
    config = entry["config"]
    scheme = scheme_named(config["baseline"]["name"])
    problem = Problem(_draw(entry, trial), scheme, config["objective"])
    solver, search = _unchanged(entry, "solver"), _unchanged(entry, "matching")
    return solve_problem(problem, solver, search, config["seed"], trial)


def _entry(run_dir: RunDir, config_id: str) -> dict[str, Any]:
    entries = read_manifest(run_dir)["configs"]
    if config_id not in entries:
        hint = suggestion(str(config_id), entries) if len(entries) < 9 else "take one from a row"
        raise InputError(f"{run_dir} has no config_id {config_id}; {hint}")
    return entries[config_id]


def _draw(entry: dict[str, Any], trial: int) -> Instance:
    config, scenario = entry["config"], _unchanged(entry, "scenario")
    return draw_checked("the scenario", scenario, make_request(config), config["seed"], trial)


def _unchanged(entry: dict[str, Any], group: str) -> Any:
    """A component of the run, provided that its files and its code are as they were."""
    allow_imports_from(Path())
    component = rebuild(group, entry["config"][group])
    changed = [name for name, now in component.sources.items() if entry["sources"].get(name) != now]
    if changed:
        raise InputError(
            f"{' and '.join(changed)} changed since the run, so its rows cannot be rebuilt; "
            "restore what the run used"
        )
    return component.built


def main(arguments: Sequence[str]) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m nomamec.runner.replay",
        description="Write the instance of one row of a run as an instance file.",
    )
    parser.add_argument("run_dir")
    parser.add_argument("config_id")
    parser.add_argument("trial", type=int)
    parser.add_argument("file", help="a name ending in .json, .yaml, .npz or .mat")
    parser.add_argument("--config-dir", type=Path, help="where a plug-in scenario's module lies")
    given = parser.parse_args(arguments)
    allow_imports_from(given.config_dir or Path())
    try:
        instance = instance_of(given.run_dir, given.config_id, given.trial)
        instance_files.write_instance(instance, given.file)
    except InputError as error:
        return refuse(error)
    print(f"wrote {given.file}")
    return 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))

"""Any row of a run, rebuilt from the manifest."""

from pathlib import Path
from typing import Any

from nomamec.config.baselines import is_built_in, scheme_from, scheme_of
from nomamec.config.components import Component, rebuild
from nomamec.config.points import draw_checked, text_hashes_of
from nomamec.config.schema import checked_trial, make_request
from nomamec.config.scored import audit_stored
from nomamec.config.stored_ids import changed_sources
from nomamec.files.stored_inputs import with_stored_inputs
from nomamec.matching.solve import solve_problem
from nomamec.model.errors import InputError, suggestion
from nomamec.model.instance import Instance
from nomamec.model.problem import Problem
from nomamec.model.result import Result
from nomamec.model.schemes import Scheme
from nomamec.plugins.importing import allow_imports_from
from nomamec.results.folders import Runs, jobs_in, study_dirs
from nomamec.results.manifest import read_manifest


def instance_of(run_dir: Runs, config_id: str, trial: int) -> Instance:
    """The instance of one row. Input files and plug-ins are sought from the current folder."""
    return _draw(_entry(run_dir, config_id), checked_trial(trial))


def replay(run_dir: Runs, config_id: str, trial: int) -> Result:
    """One row's trial, run again in this process."""
    entry, trial = _entry(run_dir, config_id), checked_trial(trial)
    config = entry["config"]
    problem = Problem(_draw(entry, trial), stored_scheme(entry), config["objective"])
    if config["matching"].get("scored"):
        return audit_stored(run_dir, config_id, trial, problem)
    solver, search = unchanged(entry, "solver").built, unchanged(entry, "matching").built
    return solve_problem(problem, solver, search, config["seed"], trial)


def _entry(run_dir: Runs, config_id: str) -> dict[str, Any]:
    entries = entries_of(run_dir)
    if config_id not in entries:
        hint = suggestion(str(config_id), entries) if len(entries) < 9 else "take one from a row"
        raise InputError(f"{run_dir} has no config_id {config_id}; {hint}")
    return entries[config_id]


def entries_of(run_dir: Runs) -> dict[str, dict[str, Any]]:
    """The manifest's entries, each with the run and its jobs, which may keep its inputs."""
    entries = read_manifest(run_dir)["configs"]
    runs = [run for study in study_dirs(run_dir) for run in (study, *jobs_in(study))]
    return {config_id: entry | {"runs": runs} for config_id, entry in entries.items()}


def _draw(entry: dict[str, Any], trial: int) -> Instance:
    config, scenario = entry["config"], unchanged(entry, "scenario").built
    return draw_checked("the scenario", scenario, make_request(config), config["seed"], trial)


def stored_scheme(entry: dict[str, Any]) -> Scheme:
    """The scheme of a manifest's entry. A user's must be as it was."""
    config = entry["config"]["baseline"]
    return scheme_from(config) if is_built_in(config) else scheme_of(unchanged(entry, "baseline"))


def unchanged(entry: dict[str, Any], group: str) -> Component:
    """A component of the run, provided that its files and its code are as they were."""
    if entry["identity"].get(group, {}).get("objects"):
        raise InputError(
            f"the run's {group} was a Python object that its manifest cannot rebuild; "
            "give that object to nomamec.draw_instance or nomamec.solve"
        )
    allow_imports_from(Path())
    component = rebuild(group, with_stored_inputs(entry.get("runs", ()), entry["config"][group]))
    changed = changed_sources(entry, component.sources, text_hashes_of([component]) or {})
    if component.identity.get("given_identity") != entry["identity"][group].get("given_identity"):
        changed.append(f"the {group}'s nomamec_identity")
    if changed:
        raise InputError(
            f"{' and '.join(changed)} changed since the run, so its rows cannot be rebuilt; "
            "restore what the run used"
        )
    return component

"""A sweep from Python: the same plan, actors and run directory as the command's."""

import signal
from collections.abc import Iterable, Mapping, Set
from typing import Any

import pandas as pd

from nomamec.config.components import METHODS
from nomamec.config.objects import choice_for
from nomamec.config.plan import Plan
from nomamec.config.schema import check_grid_size
from nomamec.config.values import spelt
from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath
from nomamec.results.load import load
from nomamec.runner.driver import run_plan
from nomamec.runner.threads import STARTUP_LOCK, warnings_by_thread


def run_sweep(
    axes: Mapping[str, Iterable[Any]] | None = None,
    fixed: Mapping[str, Any] | None = None,
    *,
    paired: Iterable[str] | Iterable[Iterable[str]] | None = None,
    config_dir: FilePath | None = None,
    **more_fixed: Any,
) -> pd.DataFrame:
    """Compute what the run directory lacks, and return this call's rows as `load` gives them.

        run_sweep({"n_ues": [2, 4], "matching": ["fs_urhsm", MySearch(50)]},
                  {"scenario.radius_m": 200}, solver="exact", n_trials=20)

    The keys are the command's. A scenario, solver, search or scheme is a name, a name with
    settings, a class or an object. `paired` lists keys that move together, or several such lists.
    An interrupt saves the finished trials and is then raised again. Several threads may call this
    at once, each with its own `output_dir`.
    """
    axes, fixed = _mapping("axes", axes), _mapping("the fixed keys", fixed)
    keys = [*axes, *fixed, *more_fixed]
    if repeated := [key for key in keys if keys.count(key) > 1]:
        raise InputError(f"{repeated[0]} is given twice; keep it as an axis or as a fixed key")
    values = {key: _axis(key, axis) for key, axis in axes.items()}
    values |= {key: _axis(key, [value]) for key, value in {**fixed, **more_fixed}.items()}
    with STARTUP_LOCK, warnings_by_thread:
        plan = _plan(values, paired, config_dir)
    summary = run_plan(plan, in_host=True)
    if summary.signal_number == signal.SIGINT:
        raise KeyboardInterrupt
    if summary.signal_number:
        signal.raise_signal(summary.signal_number)
    # The directory may hold further trials of these points, from a call that asked for more.
    ends = {point.config_id: point.n_trials for point in plan.points}
    for done in summary.points:
        if done.met_target:
            ends[done.config_id] = done.n_ok + done.n_infeasible + done.n_failed
    trials = load(plan.settings.output_dir, list(ends))
    return trials[trials["trial"] < trials["config_id"].map(ends)].reset_index(drop=True)


def _plan(values: dict[str, list[Any]], paired: Any, config_dir: FilePath | None) -> Plan:
    # Imported here, so that `from nomamec import *` loads no Hydra.
    from nomamec.config.composition import Composer
    from nomamec.config.planning import Planner

    composer = Composer(config_dir)
    for group in METHODS.keys() & values:
        values[group] = [choice_for(group, given) for given in values[group]]
    words = [f"{key}={','.join(map(spelt, entries))}" for key, entries in values.items()]
    return Planner(composer, values, _pairs(paired), ["run_sweep", *words]).plan()


def _mapping(what: str, given: Any) -> Mapping[str, Any]:
    given = {} if given is None else given
    if not (isinstance(given, Mapping) and all(isinstance(key, str) for key in given)):
        raise InputError(f'{what}: {spelt(given)} is no dict of keys, such as {{"n_ues": [2, 4]}}')
    return given


def _axis(key: str, axis: Any) -> list[Any]:
    if isinstance(axis, str | Mapping | pd.DataFrame) or not isinstance(axis, Iterable):
        raise InputError(f"the axis {key} is {spelt(axis)}; give a list, or make it a fixed key")
    if isinstance(axis, range):
        check_grid_size((axis.stop - axis.start) // axis.step, f"the axis {key}")
    values = sorted(axis, key=repr) if isinstance(axis, Set) else list(axis)
    if not values:
        raise InputError(f"the axis {key} is empty; give it at least one value")
    return [value.tolist() if hasattr(value, "tolist") else value for value in values]


def _pairs(paired: Any) -> list[list[str]]:
    if paired is None:
        return []
    if isinstance(paired, str) or not isinstance(paired, Iterable):
        raise InputError(f'paired is {spelt(paired)}; give a list, as in ["n_helpers", "n_rbs"]')
    entries = list(paired)
    if all(isinstance(entry, str) for entry in entries):
        return [entries]
    return [pair for entry in entries for pair in _pairs(entry)]

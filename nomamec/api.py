"""One instance or one trial at a time, from Python. Neither Ray nor Hydra is involved."""

import warnings
from collections.abc import Iterable, Mapping, Sequence
from typing import Any
from weakref import WeakKeyDictionary

from nomamec.config.baselines import default_solver, scheme_from
from nomamec.config.components import component_from
from nomamec.config.points import draw_checked
from nomamec.config.schema import checked, checked_trial, make_request
from nomamec.exchange.given import GivenMatching, as_allocation, as_matching, as_variables, judge
from nomamec.matching.protocol import Search
from nomamec.matching.solve import check_methods, solve_problem
from nomamec.model.errors import InputError
from nomamec.model.formulas.scheme import Formulas
from nomamec.model.instance import Instance
from nomamec.model.problem import Problem
from nomamec.model.result import Result
from nomamec.runner.warm_up import compile_ahead, exact_use
from nomamec.scenarios.protocol import Scenario, fixed_instance_of, request_warnings, warnings_of
from nomamec.solvers.protocol import Solver, with_shared

Named = str | Mapping[str, Any]
"""A choice's name, or its name and settings: {"name": "optimal", "gap": 1e-3}."""

_seed_and_trial: WeakKeyDictionary[Instance, tuple[int, int]] = WeakKeyDictionary()


def draw_instance(
    n_ues: int = 2,
    n_helpers: int | None = None,
    n_servers: int = 2,
    n_rbs: int | None = None,
    *,
    data_bits: float | Sequence[float] = 5e5,
    weight_energy: float | Sequence[float] = 0.5,
    seed: int = 0,
    trial: int = 0,
    scenario: Named | Scenario = "paper",
    **scenario_settings: Any,
) -> Instance:
    """The instance that a sweep with these settings gives to this trial.

    `n_helpers` and `n_rbs` follow `n_ues`. Further keywords are the scenario's keys, such as
    `radius_m=200`.
    """
    request = make_request(
        {
            "n_ues": n_ues,
            "n_helpers": n_ues if n_helpers is None else n_helpers,
            "n_servers": n_servers,
            "n_rbs": n_ues if n_rbs is None else n_rbs,
            "data_bits": data_bits,
            "weight_energy": weight_energy,
        }
    )
    generator = component_from("scenario", scenario, scenario_settings)
    seed, trial = checked("seed", seed), checked_trial(trial)
    instance = draw_checked("the scenario", generator, request, seed, trial)
    unit_warnings = () if fixed_instance_of(generator) else request_warnings(request)
    for warning in (*warnings_of(generator), *unit_warnings):
        warnings.warn(warning, stacklevel=2)
    _seed_and_trial[instance] = seed, trial
    return instance


def solve(
    instance: Instance,
    solver: Named | Solver | None = None,
    matching: Named | Search | Iterable[Any] = "fs_urhsm",
    baseline: Named | Formulas = "noma_helper",
    objective: str = "max",
    *,
    seed: int | None = None,
    trial: int | None = None,
) -> Result:
    """Search, allocate and audit, as one trial of a sweep does.

    `matching` is a search, or a matching to allocate for. `baseline` is a built-in scheme or an
    object with `formulate`. The solver is by default `nlp` for such an object, and otherwise the
    search's `default_solver`, or else IPCA.

    `seed` and `trial` key the search's random start. They default to those that `draw_instance`
    was given, so the result is that of the sweep's row; for any other instance, to 0.
    """
    problem = _problem(instance, baseline, objective)
    drawn_seed, drawn_trial = _seed_and_trial.get(instance, (0, 0))
    is_search = isinstance(matching, str | Mapping) or hasattr(matching, "search")
    if isinstance(matching, Iterable) and not is_search:
        matching = GivenMatching(as_matching(matching))
    search = component_from("matching", matching)
    if solver is None:
        solver = default_solver(search, problem.has_own_scheme)
    methods = component_from("solver", solver), search
    check_methods(problem, *methods)
    if use := exact_use(*methods, problem.scheme, problem.objective):
        compile_ahead(use)
    return solve_problem(
        problem,
        *methods,
        seed=drawn_seed if seed is None else checked("seed", seed),
        trial=drawn_trial if trial is None else checked_trial(trial),
    )


def audit(
    instance: Instance,
    matching: Iterable[Any],
    allocation: Iterable[Any],
    baseline: Named | Formulas = "noma_helper",
    *,
    repair: bool = True,
    shared: Mapping[str, Any] | None = None,
) -> Result:
    """Check every limit and compute every figure of an allocation that was found elsewhere.

    One that breaks a limit is `failed`, and the message names the limit. With `repair`, one that
    only rounding keeps from passing is mended first, and the message says so.

    Under a user's scheme nothing is mended, and the allocation is a dict for each UE. A group's
    own variables stand in those dicts, or in `shared` if they are the same for all groups.
    """
    problem = _problem(instance, baseline, "max")
    if problem.has_own_scheme:
        entries = with_shared(as_variables(allocation), shared)
    else:
        entries = as_allocation(allocation)
    return judge(problem, as_matching(matching), entries, repair)


def _problem(instance: Instance, baseline: Named | Formulas, objective: str) -> Problem:
    if not isinstance(instance, Instance):
        raise InputError(
            f"instance is a {type(instance).__name__}; "
            "get one from nomamec.read_instance or nomamec.draw_instance"
        )
    return Problem(instance, scheme_from(baseline), objective)

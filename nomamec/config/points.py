"""One point of a sweep: its settings checked, its components built, and its `config_id`."""

import hashlib
import json
from collections.abc import Collection, Iterable, Mapping
from functools import reduce
from operator import or_
from typing import Any

from nomamec.config.baselines import scheme_of
from nomamec.config.components import TARGET, Component, built_in_targets
from nomamec.config.plan import Point
from nomamec.config.schema import (
    DEFAULT_TRIALS,
    checked,
    make_request,
    request_of,
    request_settings,
)
from nomamec.config.values import canonical
from nomamec.matching.solve import check_methods
from nomamec.model.errors import InputError
from nomamec.model.instance import Instance
from nomamec.model.problem import Problem
from nomamec.plugins.importing import blamed_on
from nomamec.scenarios.protocol import (
    Request,
    Scenario,
    check_request,
    fixed_instance_of,
    notes_of,
    request_warnings,
    warnings_of,
)


def make_point(settings: Mapping[str, Any], components: Mapping[str, Component]) -> Point:
    scenario = components["scenario"].built
    fixed = fixed_instance_of(scenario)
    request = make_request(settings) if fixed is None else request_of(fixed)
    shared: dict[str, Any] = request_settings(request) | {
        "objective": checked("objective", settings["objective"]),
        "seed": checked("seed", settings["seed"]),
        "baseline": components["baseline"].config,
    }
    identity = canonical(shared) | {group: part.identity for group, part in components.items()}
    n_trials = checked("n_trials", settings["n_trials"])
    unit_warnings = request_warnings(request) if fixed is None else ()
    code = reduce(or_, (part.code for part in components.values()))
    return Point(
        config_id=config_id_of(identity),
        config=shared | {group: part.config for group, part in components.items()},
        identity=identity,
        scenario=scenario,
        request=request,
        solver=components["solver"].built,
        search=components["matching"].built,
        scheme=scheme_of(components["baseline"]),
        objective=shared["objective"],
        seed=shared["seed"],
        n_trials=n_trials or (DEFAULT_TRIALS if fixed is None else 1),
        target_ci=checked("target_ci", settings["target_ci"]),
        min_trials=checked("min_trials", settings["min_trials"]),
        sources={k: v for part in components.values() for k, v in part.sources.items()},
        details=code.details,
        text_hashes=text_hashes_of(components.values()),
        notes=notes_of(scenario),
        warnings=(*warnings_of(scenario), *unit_warnings),
        later_defaults={g: c.later_defaults for g, c in components.items() if c.later_defaults},
    )


def check_names(components: Iterable[Component]) -> None:
    """Refuse two classes under one name, whose rows a reader would average together."""
    code_of: dict[tuple[str, str], type] = {}
    for part in components:
        name, cls = part.config["name"], type(part.built)
        # Plug-ins of one name are told apart by the column of their class.
        target = part.config.get(TARGET) if name not in built_in_targets(part.group) else None
        if code_of.setdefault((part.group, f"{name} {target}"), cls) is not cls:
            raise InputError(
                f"two different classes go by {part.group}={name}; set {part.group}.name, "
                "or give your class the attribute `name`"
            )


def text_hashes_of(components: Collection[Component]) -> dict[str, str] | None:
    """The `text_hashes` of a point with these components."""
    if not any(part.code.hashes or "objects" in part.identity for part in components):
        return None
    return {f"module {n}": sha for part in components for n, sha in part.code.text_hashes.items()}


def config_id_of(identity: Mapping[str, Any]) -> str:
    return hashlib.sha256(json.dumps(identity, sort_keys=True).encode()).hexdigest()[:16]


def draw_checked(
    label: str, scenario: Scenario, request: Request, seed: int, trial: int
) -> Instance:
    """Draw one instance, and report any fault of the scenario under `label`."""
    with blamed_on(label):
        check_request(scenario, request)
        instance = scenario.draw(request, seed, trial)
    if not isinstance(instance, Instance):
        raise InputError(f"{label}: draw returned {type(instance).__name__}; return an Instance")
    return instance


def check_on(point: Point, instance: Instance) -> None:
    """Refuse a scheme, solver or search that cannot work on this instance of the point."""
    with blamed_on("a check of the solver or the search raised"):
        check_methods(Problem(instance, point.scheme, point.objective), point.solver, point.search)

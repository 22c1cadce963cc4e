"""Answers computed elsewhere, audited and stored as rows of a run."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from warnings import warn

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nomamec.config.baselines import is_built_in, scheme_from, scheme_of
from nomamec.config.components import Component, built_in_targets
from nomamec.config.objects import choice_for
from nomamec.config.plan import Point
from nomamec.config.points import check_on, config_id_of, text_hashes_of
from nomamec.exchange.answer_files import read_answers
from nomamec.exchange.answer_keys import Chosen
from nomamec.exchange.answers import Answers, checked_answers
from nomamec.exchange.given import GivenMatching, judge
from nomamec.exchange.goals import Named
from nomamec.exchange.sets import (
    InstanceSet,
    instance_sets,
    spelt_goal,
    spelt_scheme,
    variable_name,
    without_methods,
)
from nomamec.files.inputs import naming
from nomamec.matching.solve import solve_problem
from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded
from nomamec.model.problem import Problem
from nomamec.results.files import locked
from nomamec.results.folders import is_study
from nomamec.results.manifest import read_manifest, record_command
from nomamec.results.schema import Tables
from nomamec.results.store import Store
from nomamec.runner.rows import Rows

_GIVEN = Component("solver", None, {"name": "given"}, {"name": "given"}, {}, {}, ())
"""In the place of the solver, where the table has its own allocation."""

_TRIALS_IN_BATCH = 2000


class Scoring(NamedTuple):
    """What scoring a table gave.

    trials: the rows of these answers, as the `trials` table has them.
    places: for each new `config_id`, its set of instances and its goal in words.
    """

    trials: pd.DataFrame
    places: dict[str, str]
    notes: list[str]
    warnings: list[str]


def score_table(
    run_dir: FilePath,
    source: FilePath | pd.DataFrame,
    name: str,
    one_based: bool = False,
    baseline: Any = None,
    objective: str | None = None,
    command: Sequence[str] = (),
) -> Scoring:
    """Audit a table of answers and add its rows to the run, but only once all are audited."""
    run_dir = expanded(run_dir)
    _check_name(name, read_manifest(run_dir)["configs"])
    if not is_study(run_dir):  # A manifest of its own would hide the runs in it.
        raise InputError(f"{run_dir} is a folder of runs; name one of them, or merge them first")
    with locked(run_dir):
        sets = instance_sets(run_dir)
        with naming("the answers" if isinstance(source, pd.DataFrame) else source):
            chosen = Chosen(_named(baseline), objective)
            table = read_answers(source, first_ue=int(one_based))
            parts, notes = checked_answers(table, sets, one_based, chosen)
        points = {answers: _point(answers, name, notes.append) for answers in parts}
        batches = [(p.config_id, rows) for a, p in points.items() for rows in _audited_rows(a, p)]
        before = read_manifest(run_dir)["configs"]
        entries = {point.config_id: point.entry for point in points.values()}
        after = record_command(run_dir, command, entries, {})["configs"]
        _store(run_dir, batches, notes.append)
    if any(after[c]["superseded"] and not entry["superseded"] for c, entry in before.items()):
        notes.append(f"The earlier answers of {name} for these instances are superseded.")
    places = {
        point.config_id: " ".join(filter(None, [str(answers.instances), spelt_goal(answers.goal)]))
        for answers, point in points.items()
    }
    trials = pa.concat_tables(tables["trials"] for _, tables in batches).to_pandas()
    notes = list(dict.fromkeys(notes))
    warnings = list(dict.fromkeys(warning for answers in parts for warning in answers.warnings))
    if name in built_in_targets("matching"):
        notes.append(
            f"{name} is also a built-in search. If the run gets that too, only the column "
            "matching.scored tells the two apart."
        )
    return Scoring(trials, places, notes + _unanswered(sets, parts), warnings)


def _named(baseline: Any) -> Named | None:
    """A scheme's name as it is, and a class or an object as a sweep would describe it."""
    if baseline is None or isinstance(baseline, str):
        return baseline
    if is_built_in(baseline):
        return scheme_from(baseline).name
    return choice_for("baseline", baseline).build({})


def _check_name(name: Any, entries: dict[str, Any]) -> None:
    if not isinstance(name, str) or not name.strip() or not name.isprintable():
        raise InputError(f"the name is {name!r}; give your method's, such as mine")
    searches = [entry["config"]["matching"] for entry in entries.values()]
    if any(search["name"] == name and not search.get("scored") for search in searches):
        raise InputError(f"the run has a search called {name}; give the answers another --name")


def _point(answers: Answers, name: str, notify: Callable[[str], None]) -> Point:
    """The point of the sweep under which these answers are stored."""
    instances, goal, digest = answers.instances, answers.goal, answers.digest
    solver, is_plain_choice = (_GIVEN, True) if answers.has_allocation else goal.solver()
    if not is_plain_choice:
        notify(
            f"Under {goal.baseline}, solver={solver.config['name']} allocates for the matchings."
        )
    search = {"name": name, "scored": True}
    config, problem = (
        without_methods(instances.first[part])
        | {"objective": goal.objective, "baseline": goal.first[part]["baseline"]}
        for part in ("config", "identity")
    )
    identity = problem | {"solver": solver.identity, "matching": search | {"answers": digest}}
    source = f"the answers of {name} to problem {config_id_of(problem)}"
    return Point(
        config_id=config_id_of(identity),
        config=config | {"solver": solver.config, "matching": search},
        identity=identity,
        scenario=instances.scenario.built,
        request=instances.request,
        solver=solver.built,
        search=GivenMatching(()),
        scheme=scheme_of(answers.scheme),
        objective=goal.objective,
        seed=instances.first["config"]["seed"],
        n_trials=len(instances.trials),
        sources=instances.scenario.sources
        | answers.scheme.sources
        | solver.sources
        | {source: digest},
        warnings=tuple(f"{name}: {text}" for text in answers.warnings),
        later_defaults={"solver": solver.later_defaults} if solver.later_defaults else {},
        text_hashes=text_hashes_of([instances.scenario, answers.scheme, solver]),
    )


def _audited_rows(answers: Answers, point: Point) -> Iterator[Tables]:
    """The answers' rows, in batches. `wall_s` and `n_candidates` are null unless stated."""
    remaining = iter(answers)
    if not answers.has_allocation:
        check_on(point, answers.instances.draw(int(answers.rows["trial"].iloc[0])))
    while batch := list(islice(remaining, _TRIALS_IN_BATCH)):
        rows = Rows(point)
        for trial, matching, allocation, costs in batch:
            problem = Problem(answers.instances.draw(trial), point.scheme, point.objective)
            if allocation is None:
                search = GivenMatching(matching)
                result = solve_problem(problem, point.solver, search, point.seed, trial)
            else:
                result = judge(problem, matching, allocation, repair=True)
            n_candidates: Any = round(costs["n_candidates"]) if "n_candidates" in costs else None
            wall_s: Any = costs.get("wall_s")
            rows.add(trial, problem.instance, replace(result, n_candidates=n_candidates), wall_s)
        yield rows.tables()


def _store(run_dir: Path, batches: list[tuple[str, Tables]], notify: Callable[[str], None]) -> None:
    """Add the rows that the run lacks. The same answers may be there already, or some of them."""
    store = Store(run_dir)
    stored: dict[str, set[int]] = {config_id: set() for config_id, _ in batches}
    for config_id, rows in store.scan(notify):
        if config_id in stored:
            stored[config_id].update(rows["trial"].to_pylist())
    try:
        for config_id, tables in batches:
            is_new = ~pc.field("trial").isin(pa.array(stored[config_id], pa.int64()))
            new = {name: table.filter(is_new) for name, table in tables.items()}
            if new["trials"].num_rows:
                store.add(config_id, new)
                store.save_if_due()
    finally:
        store.close()


def _unanswered(sets: list[InstanceSet], parts: list[Answers]) -> list[str]:
    """Notes on the run's sets and schemes for which the table has no answer."""
    notes = []
    answered = {answers.instances.number for answers in parts}
    if others := [str(instances) for instances in sets if instances.number not in answered]:
        more = f" and {len(others) - 8} more" if len(others) > 8 else ""
        notes.append(f"The table is missing all trials of {'; '.join(others[:8])}{more}.")
    schemes = {spelt_scheme(answers.goal) for answers in parts}
    of_run = {spelt_scheme(goal): goal for answers in parts for goal in answers.instances.goals}
    if unused := sorted(of_run.keys() - schemes):
        fixes = [f"a column {variable_name(key)}" for s in unused for key in of_run[s].keys]
        if {of_run[s].baseline for s in unused} - {answers.goal.baseline for answers in parts}:
            fixes.insert(0, "--baseline or a baseline column")
        notes.append(
            f"The answers are scored under {', '.join(sorted(schemes))}. For "
            f"{', '.join(unused)}, give {' and '.join(dict.fromkeys(fixes))}."
        )
    return notes


def score_answers(
    run_dir: FilePath,
    answers: FilePath | pd.DataFrame,
    name: str,
    *,
    one_based: bool = False,
    baseline: Any = None,
    objective: str | None = None,
) -> pd.DataFrame:
    """As the command `score`, for a file or a frame. Returns the new rows of `trials`.

    `baseline` may also be the class or the object that `run_sweep` was given.
    """
    file = "TABLE" if isinstance(answers, pd.DataFrame) else str(answers)
    command = ["score", str(run_dir), file, "--name", name, *["--one-based"] * one_based]
    scoring = score_table(run_dir, answers, name, one_based, baseline, objective, command)
    for text in scoring.warnings + scoring.notes:
        warn(text, stacklevel=2)
    return scoring.trials

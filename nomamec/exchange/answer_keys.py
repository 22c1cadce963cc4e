"""Which instances, scheme and objective each row of an answer table is for."""

import json
import math
import re
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nomamec.exchange.answer_files import is_column
from nomamec.exchange.goals import Goal, Named
from nomamec.exchange.sets import SET_NUMBER, InstanceSet, spelt, spelt_goal, variable_name
from nomamec.files.tables import TitledTable
from nomamec.files.tables.numbers import tidy
from nomamec.model.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# Relative tolerances for a key's value, tried in this order. MATLAB prints five digits by default.
_EXACT, _FIVE_DIGITS = 1e-12, 1e-4


class Chosen(NamedTuple):
    """The scheme and the objective for all rows, where the user named them."""

    baseline: Named | None = None
    objective: str | None = None


class Target(NamedTuple):
    """A set of instances and a goal, with the indices of the table's rows that answer them."""

    instances: InstanceSet
    goal: Goal
    rows: np.ndarray


def key_titles(table: TitledTable, sets: list[InstanceSet]) -> dict[str, str]:
    """{key: the title of its column}, for the keys that the table has."""
    keys = [*sets[0].keys, *Chosen._fields, *(k for s in sets for g in s.goals for k in g.keys)]
    spellings = ((key, title.lower()) for key in keys for title in (variable_name(key), key))
    return {key: title for key, title in spellings if is_column(table, title)}


def targets_of(table: TitledTable, sets: list[InstanceSet], chosen: Chosen) -> list[Target]:
    """Group the table's rows by what they answer.

    A row that names no scheme is for the first one of its set, and a row that names no objective
    is for each.
    """
    titles = key_titles(table, sets)
    cells = pd.DataFrame({key: _cells(table, title) for key, title in titles.items()})
    groups: list = [np.arange(len(table.lines))]
    if titles:
        groups = list(cells.groupby(list(titles), dropna=False, sort=False).indices.values())
    found: dict[tuple[int, Goal], Target] = {}
    for rows in sorted(groups, key=min):
        given: dict[Any, Any] = cells.iloc[rows[:1]].to_dict("records")[0] if titles else {}
        try:
            of_goal = {k: given.pop(k) for k in list(given) if k not in sets[0].keys}
            instances = _set_with(given, sets)
            goals = _goals(instances, of_goal, chosen)
        except InputError as error:
            raise InputError(f"line {table.lines[rows[0]]}: {error}") from None
        for goal in goals:
            earlier = found.get((instances.number, goal))
            merged = np.union1d(earlier.rows, rows) if earlier else rows
            found[instances.number, goal] = Target(instances, goal, merged)
    return list(found.values())


def _cells(table: TitledTable, title: str) -> Any:
    """A column as numbers if it can be read so, and else as texts."""
    with suppress(InputError, TypeError):
        return table.floats(title)
    return table.texts(title)


def _set_with(given: dict[str, Any], sets: list[InstanceSet]) -> InstanceSet:
    """The one set whose keys have the given values."""
    for tolerance in (_EXACT, _FIVE_DIGITS):
        fitting = [s for s in sets if all(_spells(given[k], s.keys[k], tolerance) for k in given)]
        if len(fitting) == 1:
            return fitting[0]
        if fitting:
            keys = [key for key in sets[0].swept if len({s.keys[key] for s in fitting}) > 1]
            raise InputError(
                f"this could be for any of {len(fitting)} sets of instances, which differ in "
                f"{', '.join(keys)}; add such a column, or {SET_NUMBER} from the exported file"
            )
    listed = "; ".join(" ".join(f"{k}={spelt(s.keys[k])}" for k in given) for s in sets[:8])
    named = " ".join(f"{key}={spelt(value)}" for key, value in given.items())
    raise InputError(f"the run has no instances with {named}; it has {listed}")


def _spells(cell: Any, value: Any, tolerance: float) -> bool:
    """Whether a cell, which is a float or a text, spells the value of a key."""
    text = str(cell).lower()
    if value is None:
        return text in ("", "nan", "none", "null", "<na>")
    wanted = value if isinstance(value, tuple) else (value,)
    if isinstance(value, bool) and isinstance(cell, str):
        return text == str(value).lower()
    if not all(isinstance(item, int | float) for item in wanted):
        return spelt(cell) in (tidy(value), tidy(json.dumps(value)))
    numbers = [float(number) for number in _NUMBER.findall(text)]
    return len(numbers) == len(wanted) and all(
        math.isclose(number, item, rel_tol=tolerance if isinstance(item, float) else 0)
        for number, item in zip(numbers, wanted, strict=True)
    )


def _goals(instances: InstanceSet, in_row: dict[str, Any], chosen: Chosen) -> list[Goal]:
    """The goals of the one scheme that fits a row's cells and the user's choice."""
    named = Chosen(*(_text(in_row.get(key)) for key in Chosen._fields))
    goals = [goal for goal in instances.goals if _fits(goal, named) and _fits(goal, chosen)]
    if not goals:
        for key, own, flag in zip(Chosen._fields, named, chosen, strict=True):
            if own and isinstance(flag, str) and str(own).casefold() != flag.casefold():
                raise InputError(f"{key} is {own}, but --{key} is {flag}; leave one out")
        words = [w if isinstance(w, str) else "this scheme" for w in (*named, *chosen) if w]
        raise _no_such_goal(" ".join(dict.fromkeys(words)), instances)
    goals = [goal for goal in goals if goal.baseline == goals[0].baseline]
    given = {key: cell for key, cell in in_row.items() if key in goals[0].keys}
    for tolerance in (_EXACT, _FIVE_DIGITS):
        fitting = [g for g in goals if all(_spells(given[k], g.keys[k], tolerance) for k in given)]
        if len({goal.objective for goal in fitting}) < len(fitting):
            keys = [k for k in goals[0].keys if len({goal.keys[k] for goal in fitting}) > 1]
            raise InputError(
                f"this could be for several schemes called {goals[0].baseline}, which differ in "
                + (f"{', '.join(keys)}; add such a column" if keys else "their code; sweep again")
            )
        if fitting:
            return fitting
    raise _no_such_goal(" ".join(f"{k}={spelt(cell)}" for k, cell in given.items()), instances)


def _text(cell: Any) -> str | None:
    return cell if isinstance(cell, str) and cell else None


def _fits(goal: Goal, chosen: Chosen) -> bool:
    is_scheme = chosen.baseline is None or goal.is_named(chosen.baseline)
    return is_scheme and (chosen.objective or goal.objective).lower() == goal.objective


def _no_such_goal(named: str, instances: InstanceSet) -> InputError:
    listed = ", ".join(map(spelt_goal, instances.goals))
    return InputError(f"the run has no point with {named} to compare with; it has {listed}")

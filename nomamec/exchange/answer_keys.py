"""Which instances, scheme and objective each row of an answer table is for."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from nomamec.exchange.answer_files import is_column
from nomamec.exchange.sets import SET_NUMBER, Goal, InstanceSet, spelt, variable_name
from nomamec.files.tables import TitledTable
from nomamec.files.tables.numbers import tidy
from nomamec.model.errors import InputError

_NUMBER = re.compile(r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?")
# Relative tolerances for a key's value, tried in this order. MATLAB prints five digits by default.
_EXACT, _FIVE_DIGITS = 1e-12, 1e-4


class Target(NamedTuple):
    """A set of instances and a goal, with the indices of the table's rows that answer them."""

    instances: InstanceSet
    goal: Goal
    rows: np.ndarray


def key_titles(table: TitledTable, sets: list[InstanceSet]) -> dict[str, str]:
    """{key: the title of its column}, for the keys that the table has."""
    keys = [*sets[0].keys, *Goal._fields]
    spellings = ((key, title.lower()) for key in keys for title in (variable_name(key), key))
    return {key: title for key, title in spellings if is_column(table, title)}


def targets_of(
    table: TitledTable, sets: list[InstanceSet], chosen: Mapping[str, str | None]
) -> list[Target]:
    """Group the table's rows by what they answer.

    `chosen` may hold a baseline and an objective for all rows. A row that names no scheme is for
    the first one of its set, and a row that names no objective is for each.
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
            named = {
                key: _agreed_value(key, given.pop(key, None), chosen[key]) for key in Goal._fields
            }
            instances = _set_with(given, sets)
            goals = _goals(instances, **named)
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


def _agreed_value(key: str, in_row: Any, chosen: str | None) -> str | None:
    """The value that the row or the command line gives. They must not contradict each other."""
    in_row = in_row.lower() if isinstance(in_row, str) else None
    if in_row and chosen and in_row != chosen:
        raise InputError(f"{key} is {in_row}, but --{key} is {chosen}; leave one out")
    return in_row or chosen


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


def _goals(instances: InstanceSet, baseline: str | None, objective: str | None) -> list[Goal]:
    goals = [
        goal
        for goal in instances.goals
        if baseline in (None, goal.baseline) and objective in (None, goal.objective)
    ]
    if not goals:
        named = " ".join(filter(None, (baseline, objective)))
        listed = ", ".join(" ".join(goal) for goal in instances.goals)
        raise InputError(f"the run has no point with {named} to compare with; it has {listed}")
    return [goal for goal in goals if goal.baseline == goals[0].baseline]

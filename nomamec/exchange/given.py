"""Matchings and allocations that were computed elsewhere."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from nomamec.exchange.repair import repaired
from nomamec.matching.evaluator import Evaluator
from nomamec.model.allocation import Allocation, UeAllocation
from nomamec.model.audit import audit_matching, audited
from nomamec.model.errors import AuditError, InputError
from nomamec.model.formulas.scheme import Variables
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem
from nomamec.model.result import Result
from nomamec.results.schema import VARIABLES

NONE = -1
"""In a table or an array, the index of a partner that a UE does not have."""

NEARLY_WHOLE = 1e-4
"""How far an index may be from a whole number: ten times what MILP solvers allow by default."""


@dataclass(frozen=True)
class GivenMatching:
    """A search that just returns the matching that it was given."""

    matching: Matching

    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        return self.matching


def judge(problem: Problem, matching: Matching, allocation: Sequence[Any], repair: bool) -> Result:
    """Audit an answer. With `repair`, limits that only rounding has broken are mended first.

    Repair knows the formulas of the built-in schemes only.
    """
    message = ""
    try:
        audit_matching(problem, matching)
        try:
            passed = audited(problem, matching, allocation)
        except AuditError as error:
            if not repair or problem.has_own_scheme or len(allocation) != len(matching):
                raise
            message = f"repaired: as given, {error}"
            passed = audited(problem, matching, repaired(problem, matching, tuple(allocation)))
    except AuditError as error:
        return Result("failed", f"audit: {error}")
    return Result("ok", message, matching, **passed._asdict())


def as_matching(given: Any) -> Matching:
    """A matching from units, rows of (ue, helper, server, rb), or a frame with those columns."""
    units = [Unit(*map(_as_index, row)) for row in _rows(given, "matching", Unit, n_needed=4)]
    return tuple(sorted(units, key=lambda unit: unit.ue or 0))


def as_allocation(given: Any) -> Allocation:
    """An allocation from an entry for each UE in order, or from rows of the `ues` table."""
    rows = _rows(given, "allocation", UeAllocation, n_needed=0)
    try:
        return tuple(UeAllocation(*map(float, row[:-1]), bool(row[-1])) for row in rows)  # type: ignore[call-arg, arg-type]
    except (TypeError, ValueError) as error:
        raise InputError(f"allocation holds something other than numbers ({error})") from None


def as_variables(given: Any) -> tuple[Variables, ...]:
    """The allocation of a user's scheme from a dict for each UE, or from rows of the `ues` table.

    A variable's own column counts before the table's JSON text, so that an edit to it does.
    """
    fix = "give a dict of variables for each UE, or one trial's rows of the ues table"
    if hasattr(given, "columns"):
        frame = given.sort_values("ue") if "ue" in given else given
        rows = [row.dropna().to_dict() for _, row in frame.astype(object).iterrows()]
        return tuple(json.loads(row.pop(VARIABLES, "{}")) | row for row in rows)
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"allocation is {given!r}; {fix}")
    rows = list(given)
    for place, row in enumerate(rows):
        if not isinstance(row, Mapping):
            raise InputError(f"allocation[{place}] is {row!r}; {fix}")
    return tuple(map(dict, rows))


def _rows(given: Any, name: str, kind: Any, n_needed: int) -> list[tuple]:
    """The argument `name` as named tuples of `kind`, whose first `n_needed` fields are due."""
    fix = f"give a nomamec.{kind.__name__} for each UE, or one trial's rows of the ues table"
    if hasattr(given, "columns"):
        frame = given.sort_values("ue") if "ue" in given else given
        if not (columns := [column for column in kind._fields if column in frame]):
            raise InputError(f"{name} has none of the columns {', '.join(kind._fields)}; {fix}")
        given = frame[columns].to_dict("records")
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{name} is {given!r}; {fix}")
    rows = []
    for place, row in enumerate(given):
        try:
            rows.append(kind(**row) if isinstance(row, Mapping) else kind(*row))
        except TypeError:
            wanted = ", ".join(kind._fields[: n_needed or None])
            raise InputError(f"{name}[{place}] is {row!r}, not ({wanted}); {fix}") from None
    return rows


def _as_index(value: Any) -> Any:
    if value is None or repr(value) == "<NA>":
        return None
    if isinstance(value, Real) and value != value:
        return None
    is_finite = isinstance(value, Real) and math.isfinite(value)
    if not is_finite or abs(value - round(float(value))) > NEARLY_WHOLE:
        raise InputError(f"matching holds {value!r}; give whole numbers from 0, or None")
    index = round(float(value))
    return None if index == NONE else index

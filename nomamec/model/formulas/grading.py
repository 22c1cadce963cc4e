"""The audit of a user's scheme: its own formulas, run on the plain numbers of an answer."""

import json
import math
from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, NamedTuple

import numpy as np

from nomamec.model.errors import AuditError
from nomamec.model.formulas.mistakes import NotANumber
from nomamec.model.formulas.scheme import Variables
from nomamec.model.formulas.statement import Key, UeStatement, edt_of, formulate
from nomamec.model.matching import Group
from nomamec.model.problem import Problem


class GradedUe(NamedTuple):
    """variables: those of the answer that the formulas used.
    helper_energy_j: None if the UE has a helper, and the scheme does not say what that spends.
    """

    variables: Variables
    energy_j: float
    delay_s: float
    edt: float
    helper_energy_j: float | None


def grade(
    problem: Problem, group: Group, allocation: Sequence[Any], tolerance: float
) -> list[GradedUe]:
    """Each UE's figures, or an `AuditError` that names the broken limit.

    The units are those of one server. `tolerance` is the relative slack on every limit.
    """
    answer = _Answer(group, allocation, tolerance)
    try:
        statement = formulate(problem, group, answer, let_through=(AuditError, NotANumber))
    except NotANumber as error:
        raise AuditError(f"server {group[0].server}: with these numbers, {error}") from None
    for key, value, at_most in statement.limits:
        if not _is_within(value, at_most, tolerance):
            raise AuditError(
                f"{answer.owner(key)}: {key.name} ({value:.7g}) is over its limit ({at_most:.7g})"
            )
    return [_graded(ue, answer.used_by(ue.index), tolerance) for ue in statement.ues]


def _graded(ue: UeStatement, variables: Variables, tolerance: float) -> GradedUe:
    delay_s, energy_j = max(ue.stated_times_s), ue.stated_energy_j
    if not _is_within(delay_s, ue.deadline_s, tolerance):
        raise AuditError(
            f"UE {ue.index}: the delay ({delay_s:.7g}) is over deadline_s ({ue.deadline_s:.7g})"
        )
    for name, figure in ("delay", delay_s), ("energy", energy_j):
        if not 0 <= figure < math.inf:
            raise AuditError(
                f"UE {ue.index}: the {name} is {figure:.7g}, but must be finite and 0 or more; "
                "the scheme needs a bound or a require() that keeps it so"
            )
    edt = edt_of(ue, energy_j, delay_s)
    helper_j = 0.0 if ue.helper is None else ue.stated_helper_energy_j
    return GradedUe(variables, energy_j, delay_s, edt, helper_j)


def _is_within(value: float, at_most: float, tolerance: float) -> bool:
    return value < math.inf and (value <= at_most or value <= at_most + tolerance * abs(at_most))


class _Answer:
    """The `Values` of an allocation. It checks each as the formulas ask for it."""

    def __init__(self, group: Group, allocation: Sequence[Any], tolerance: float) -> None:
        for unit, given in zip(group, allocation, strict=True):
            if not isinstance(given, Mapping):
                raise AuditError(f"UE {unit.ue}: expected a dict of its variables, not {given!r}")
        self._given = {unit.ue: given for unit, given in zip(group, allocation, strict=True)}
        self._server, self._tolerance = group[0].server, tolerance
        self._used: dict[Key, Any] = {}

    def variable(self, key: Key, low: float, high: float) -> np.float64:
        value = self._look_up(key)
        if isinstance(value, np.ndarray) and value.size == 1:  # as CVXPY gives a scalar
            value = value.item()
        if not isinstance(value, Real):
            raise AuditError(f"{self.owner(key)}: {key.name} is {value!r}, and not a number")
        value = float(value)
        # A bound of 0 has no size of its own, so its slack follows from the range.
        slack_low, slack_high = (self._tolerance * (abs(end) or high - low) for end in (low, high))
        if not low - slack_low <= value <= high + slack_high:
            raise AuditError(
                f"{self.owner(key)}: {key.name} ({value:.7g}) is outside its bounds, "
                f"{low:.7g} to {high:.7g}"
            )
        # The slack must earn nothing: just past a bound, a formula may mean something else.
        value = self._used[key] = min(max(value, low), high)
        return np.float64(value)  # which divides by 0 without raising

    def choice(self, key: Key, options: Sequence[Any]) -> Any:
        given = self._look_up(key)
        for option in options:
            if _same(given, option) or _same(given, json.loads(json.dumps(option))):
                self._used[key] = option
                return option
        raise AuditError(f"{self.owner(key)}: {key.name} is {given!r}, not one of {list(options)}")

    def used_by(self, ue: int) -> Variables:
        return {key.name: value for key, value in self._used.items() if key.ue in (ue, None)}

    def owner(self, key: Key) -> str:
        return f"server {self._server}" if key.ue is None else f"UE {key.ue}"

    def _look_up(self, key: Key) -> Any:
        holders = self._given.values() if key.ue is None else [self._given[key.ue]]
        found = [given[key.name] for given in holders if key.name in given]
        if not found:
            raise AuditError(f"{self.owner(key)}: the allocation has no {key.name}")
        if not all(_same(found[0], other) for other in found[1:]):
            raise AuditError(f"{self.owner(key)}: its UEs differ on {key.name}: {found}")
        return found[0]


def _same(one: Any, other: Any) -> bool:
    return one is other or np.array_equal(np.asarray(one, object), np.asarray(other, object))

"""Trying a user's formulas on a few groups and numbers, to find mistakes before a sweep starts."""

import math
from functools import partial

import numpy as np

from nomamec.model.formulas.mistakes import NotANumber, mistake_at, users_line
from nomamec.model.formulas.picks import Choices, Picker, Picks, picks_to_check
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.formulas.statement import GroupStatement, Key, formulate
from nomamec.model.matching import Group, Unit
from nomamec.model.problem import Problem

_PLACES = (0.5, 0.02, 0.98)
"""Where in their ranges the variables are tried. At a bound itself, 0/0 is no mistake."""
_MAX_UES_TRIED = 30


def check_formulas(problem: Problem) -> None:
    """Raise a `FormulaError` if the formulas fail on typical groups, with any option taken."""
    for group in typical_groups(problem):
        for picks in picks_to_check(partial(_choices_met, problem, group), len(group)):
            for place in _PLACES:
                _tried(problem, group, _Probe(picks, place))
            _check_repeatable(problem, group, picks)


def typical_groups(problem: Problem) -> list[Group]:
    """The first and the last UE alone, and as many of the last UEs as a server takes.

    The last UEs are those that go without if helpers or RBs are too few.
    """
    instance = problem.instance
    server = max(range(instance.n_servers), key=lambda index: instance.servers[index].max_ues)
    units = [
        Unit(
            ue,
            ue if ue < problem.n_usable_helpers else None,
            server,
            ue if ue < problem.n_usable_rbs else None,
        )
        for ue in range(instance.n_ues)
    ]
    size = min(instance.servers[server].max_ues, _MAX_UES_TRIED)
    return list(dict.fromkeys([(units[0],), (units[-1],), tuple(units[-size:])]))


class _Probe(Picker):
    """The `Values` with every variable at one place in its range."""

    def __init__(self, picks: Picks, place: float = _PLACES[0]) -> None:
        super().__init__(picks)
        self._place = place

    def variable(self, key: Key, low: float, high: float) -> np.float64:
        if low > 0:
            return np.float64(low * math.pow(high / low, self._place))
        return np.float64(low + self._place * (high - low))


def _tried(problem: Problem, group: Group, probe: _Probe) -> GroupStatement:
    try:
        return formulate(problem, group, probe, let_through=(NotANumber,))
    except NotANumber:
        # The line that makes the NaN is more use than the one that states it.
        return formulate(problem, group, probe, raise_on_nan=True)


def _choices_met(problem: Problem, group: Group, picks: Picks) -> Choices:
    _tried(problem, group, probe := _Probe(picks))
    return probe.choices


def _check_repeatable(problem: Problem, group: Group, picks: Picks) -> None:
    """Refuse formulas that draw random numbers or keep state: the audit would grade others."""

    def stated() -> tuple[list, list]:
        statement = _tried(problem, group, _Probe(picks))
        costs = [(ue.stated_times_s, ue.stated_energy_j, ue.priority) for ue in statement.ues]
        return statement.limits, costs

    if stated() != stated():
        assert isinstance(problem.scheme, OwnScheme)
        raise mistake_at(
            problem.scheme,
            users_line(problem.scheme),
            "two calls with the same numbers gave different results; keep no state on `self`, and "
            "draw random numbers in a scenario, or from np.random.default_rng(ue.index)",
        )

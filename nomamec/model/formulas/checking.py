"""Trying a user's formulas on a few groups and numbers, to find mistakes before a sweep starts."""

import math
from collections.abc import Sequence
from itertools import count
from typing import Any

import numpy as np

from nomamec.model.formulas.mistakes import NotANumber
from nomamec.model.formulas.statement import Key, formulate
from nomamec.model.matching import Group, Unit
from nomamec.model.problem import Problem

_PLACES = (0.5, 0.02, 0.98)
"""Where in their ranges the variables are tried. At a bound itself, 0/0 is no mistake."""
_MAX_UES_TRIED = 30


def check_formulas(problem: Problem) -> None:
    """Raise a `FormulaError` if the formulas fail on typical groups, with any option taken."""
    for group in typical_groups(problem):
        for place in _PLACES:
            for number in count():
                _try(problem, group, probe := _Probe(place, number))
                if not probe.saw_more_options:
                    break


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


class _Probe:
    """The `Values` with every variable at one place in its range, and options of one number."""

    def __init__(self, place: float, number: int) -> None:
        self._place, self._number = place, number
        self.saw_more_options = False

    def choice(self, key: Key, options: Sequence[Any]) -> Any:
        self.saw_more_options |= len(options) > self._number + 1
        return options[self._number % len(options)]

    def variable(self, key: Key, low: float, high: float) -> np.float64:
        if low > 0:
            return np.float64(low * math.pow(high / low, self._place))
        return np.float64(low + self._place * (high - low))


def _try(problem: Problem, group: Group, probe: _Probe) -> None:
    try:
        formulate(problem, group, probe, let_through=(NotANumber,))
    except NotANumber:
        # The line that makes the NaN is more use than the one that states it.
        formulate(problem, group, probe, raise_on_nan=True)

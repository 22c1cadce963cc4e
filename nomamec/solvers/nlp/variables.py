"""A variable's coordinate: its logarithm, as powers, times and frequencies span many decades."""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.formulas.statement import Key, Term

ZERO_OFFSET = 1e-12
"""A range from 0 has the coordinate log(x + ZERO_OFFSET · high). With energy alone in the
objective, a millionth of a task left at the UE can cost more than sending all the rest."""
_JUST_OVER_ZERO = 1e-6  # of that offset, so that formulas may divide by such a variable


class Variable(NamedTuple):
    """One with a negative lower bound has the part of its range as its coordinate."""

    key: Key
    low: float
    high: float

    def coordinate(self, value: float) -> float:
        if self.low < 0:
            return (value - self.low) / (self.high - self.low)
        return math.log(value + self._offset)

    def value(self, coordinate: Term) -> Term:
        """The inverse of `coordinate`, for a number or a symbol."""
        if self.low < 0:
            return self.low + coordinate * (self.high - self.low)
        return np.exp(coordinate) - self._offset

    @property
    def coordinate_range(self) -> tuple[float, float]:
        low = self.low or _JUST_OVER_ZERO * self._offset
        return self.coordinate(low), self.coordinate(self.high)

    @property
    def _offset(self) -> float:
        return ZERO_OFFSET * self.high if self.low == 0 else 0.0

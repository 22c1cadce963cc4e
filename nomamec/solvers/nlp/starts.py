"""The best local optimum of a program that several fixed starts reach."""

from collections.abc import Iterator
from itertools import count, islice

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.nlp.program import Program, Variable
from nomamec.solvers.nlp.slsqp import FINE, ROUGH, Descent, Point

_USUAL_SHARE = 0.3
"""Of a range from 0: three such shares of one task leave some of it over."""
_CORNER_SHARE = 1e-3
"""Of a range from 0: near enough to 0 to stay if that is a local optimum, or else to leave."""
_USUAL_PLACE = 0.75
"""Of a positive range, in logarithms. A lower bound often only keeps a formula finite."""
_SPREAD_PLACES = 0.4, 1.0
_DISTINCT = 1e-3
"""Two optima whose objectives differ by more than this, relatively, are different ones."""


class Multistart:
    """Descends from the usual point, then from corners, and then from spread points."""

    def __init__(self, program: Program) -> None:
        self.program = program
        self._usual = np.array([_usual(variable) for variable in program.variables])
        self._descent = Descent(program, program.completed(self._usual))
        self._starts = self._all_starts()
        self._optima: list[Point] = []

    def explore(self, n_starts: int) -> Point:
        """The best rough optimum, or else the least infeasible point, of this many starts."""
        for start in islice(self._starts, n_starts - len(self._optima)):
            self._optima.append(self._descend(start))
        return min(self._optima, key=Point.score)

    def finish(self) -> Point:
        """The answer of the starts so far, to the fine tolerance."""
        best = self._recombined(min(self._optima, key=Point.score))
        return self.refined(best) if best.score().feasible else best

    def refined(self, rough: Point) -> Point:
        point = self._descent.run(rough.coordinates, "objective", FINE)
        if not point.score(FINE).feasible:
            point = self._descent.run(point.coordinates, "stretch", FINE)
        if point.score(FINE).feasible and point.value > rough.value * (1 + _DISTINCT):
            point = self._descent.run(point.coordinates, "objective", FINE)
        return point

    def without_slack(self, point: Point, tolerance: float) -> Point:
        """The point with the other UEs' EDTs as low as the largest lets them be."""
        if not (self.program.has_largest_edt and point.score(tolerance).feasible):
            return point
        return self._descent.run(point.coordinates, "sum", tolerance)

    def _descend(self, start: FloatArray) -> Point:
        """A rough optimum; if none is found, the point that needs the limits stretched least."""
        descent = self._descent
        if not self._optima or self._optima[-1].score().feasible:
            point = descent.run(start, "objective", ROUGH)
            if point.score().feasible:
                return point
        point = descent.run(start, "stretch", ROUGH)
        if point.score().feasible:
            return descent.run(point.coordinates, "objective", ROUGH)
        return point

    def _all_starts(self) -> Iterator[FloatArray]:
        variables = self.program.variables
        yield self._usual
        for name in dict.fromkeys(variable.key.name for variable in variables if variable.low == 0):
            yield np.array(
                [
                    v.coordinate(_CORNER_SHARE * v.high) if (v.key.name, v.low) == (name, 0) else at
                    for v, at in zip(variables, self._usual, strict=True)
                ]
            )
        for seed in count():
            places = np.random.default_rng(seed).random(len(variables))
            yield np.array(list(map(_spread, variables, places)))

    def _recombined(self, best: Point) -> Point:
        """Where starts reached different optima, let each UE try its part of the others.

        A start puts all UEs in one corner, but each may have its own best one.
        """
        others: list[Point] = []
        for point in sorted(self._optima, key=Point.score):
            if point.score().feasible and point.value > [best, *others][-1].value * (1 + _DISTINCT):
                others.append(point)
        owners = np.array([variable.key.ue for variable in self.program.variables])
        n_own = len(owners)
        for other in others if len(self.program.group) > 1 else ():
            for unit in self.program.group:
                start = np.where(
                    owners == unit.ue, other.coordinates[:n_own], best.coordinates[:n_own]
                )
                best = min(best, self._descent.run(start, "objective", ROUGH), key=Point.score)
        return best


def _usual(variable: Variable) -> float:
    if variable.low == 0:
        return variable.coordinate(_USUAL_SHARE * variable.high)
    low, high = variable.coordinate_range
    return low + (high - low) * (_USUAL_PLACE if variable.low > 0 else 0.5)


def _spread(variable: Variable, chance: float) -> float:
    """The coordinate for a number from 0 to 1."""
    if variable.low <= 0:
        return variable.coordinate(variable.low + chance * (variable.high - variable.low))
    low, high = variable.coordinate_range
    return low + (high - low) * float(np.interp(chance, (0, 1), _SPREAD_PLACES))

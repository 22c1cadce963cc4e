"""The best local optimum of a program that several fixed starts reach."""

import math
from collections.abc import Iterator
from functools import cache
from itertools import compress, count, islice

import numpy as np

from nomamec.model.formulas.picks import Choice, Choices, Picks, all_if_few
from nomamec.model.formulas.statement import Key
from nomamec.model.instance import FloatArray
from nomamec.solvers.nlp.combinations import search
from nomamec.solvers.nlp.program import Program
from nomamec.solvers.nlp.slsqp import COARSE, FINE, MARGIN, ROUGH, Descent, Point
from nomamec.solvers.nlp.variables import Variable

_USUAL_SHARE = 0.3
"""Of a range from 0: three such shares of one task leave some of it over."""
_USUAL_PART = 0.1
"""Of a positive upper bound. From high powers and CPUs, no link is given up on the way down."""
_SPREAD_FROM = 0.5
"""Spread starts keep to the upper half of a positive range, in logarithms."""
_AS_GOOD_AS_ZERO = 1e-3
"""Of a range from 0: a corner is not tried if the best point's shares are under this already."""
_PROMISING = 1.1
"""A UE tries its part of another start's answer if its EDT there is under this
times that from the first start."""
_LARGEST_EDT_SLACK = 1e-7
"""How far the largest EDT may rise while the others fall. With no room at all SLSQP stalls."""


class Multistart:
    """Descends from the usual point, then from corners, and then from spread points.

    best: the lowest point so far, or else the one that needs the limits stretched least.
    """

    def __init__(self, program: Program, tolerance: float) -> None:
        """Make the first start, to this tolerance."""
        self.program, self._tolerance = program, tolerance
        usual = np.array([_usual(variable) for variable in program.variables])
        self._descent = Descent(program, program.completed(usual))
        self._centre = self._descent.centred(usual)
        if not self._centre.score(COARSE).feasible:
            self._centre = self._descent.run(usual, "stretch", ROUGH)
            if self._centre.score().feasible:
                again = self._descent.centred(self._centre.coordinates)
                self._centre = again if again.score(COARSE).feasible else self._centre
        self.best = self._centre
        if self._centre.score(COARSE).feasible:
            near = self._descent.approached(self._centre.coordinates)
            near = near if near.score(COARSE).feasible else self._centre
            self.best = self._settled(near, tolerance)

    def explore(self, n_starts: int) -> Point:
        """Make the other starts, and return the best point."""
        sources = [self._centre]
        for start, highs in islice(self._further_starts(), n_starts - 1):
            if not self._centre.score(COARSE).feasible:
                point = self._descent.run(start, "stretch", ROUGH, highs)
                is_feasible = point.score().feasible
                self._keep_if_better(self._settled(point, ROUGH) if is_feasible else point)
            elif not self._is_in_corner(highs):
                sources.append(self._descent.centred(start, highs))
        if len(sources := [source for source in sources if source.score(COARSE).feasible]) > 1:
            self._mix(sources)
        return self.best

    def answer(self) -> Point:
        """The best point, to the fine tolerance."""
        if self._tolerance > FINE and self.best.score().feasible:
            self.best, self._tolerance = self._settled(self.best, FINE), FINE
        return self.best

    def without_slack(self, tolerance: float) -> Point:
        """The best point, with the other UEs' EDTs as low as the largest lets them be."""
        best = self.best
        if not (self.program.has_largest_edt and best.score(tolerance).feasible):
            return best
        most = best.coordinates[-1] + max(_LARGEST_EDT_SLACK, tolerance)
        point = self._descent.run(
            best.coordinates, "sum", tolerance, np.append(self.program.highs[:-1], most)
        )
        return point if point.coordinates[-1] <= most + _LARGEST_EDT_SLACK + tolerance else best

    def _settled(self, near: Point, tolerance: float) -> Point:
        """The optimum near a point that is about feasible, by way of a feasible one if need be."""
        descent = self._descent
        point = descent.run(near.coordinates, "objective", tolerance)
        if not point.score(tolerance).feasible:
            point = descent.run(near.coordinates, "stretch", tolerance)
            if point.score(tolerance).feasible:
                point = descent.run(point.coordinates, "objective", tolerance)
        return descent.in_short_steps(point, tolerance) if point.is_stuck else point

    def _further_starts(self) -> Iterator[tuple[FloatArray, FloatArray]]:
        """Each start with its upper bounds. A corner holds the shares of one name at 0."""
        program, variables = self.program, self.program.variables
        names = np.array([variable.key.name for variable in variables])
        for name in dict.fromkeys(names[program.starts_at_zero]):
            highs = program.highs.copy()
            held = np.flatnonzero(program.starts_at_zero & (names == name))
            highs[held] = program.lows[held]
            yield self._centre.coordinates, highs
        for seed in count() if variables else ():
            chances = np.random.default_rng(seed).random(len(variables))
            yield np.array(list(map(_spread, variables, chances))), program.highs

    def _is_in_corner(self, highs: FloatArray) -> bool:
        """Whether these bounds hold shares at 0 that the best point has about there already."""
        held = highs < self.program.highs
        parts = np.exp(self.best.coordinates[held] - self.program.highs[held])
        return bool(held.any() and parts.max() < _AS_GOOD_AS_ZERO)

    def _mix(self, sources: list[Point]) -> None:
        """Let each UE take its variables from one of these coarse answers, and descend from there.

        A start puts all UEs in one corner, but each may have a best one of its own. Only promising
        mixes are tried, unless one of them shows that there are several optima.
        """
        program, first_best = self.program, self.best
        keys = [Key(unit.ue, "source") for unit in program.group]
        # A group's own variables go with its first UE.
        place_of = {key.ue: place for place, key in enumerate(keys)}
        places = [place_of.get(variable.key.ue, 0) for variable in program.variables]
        coordinates = np.array([source.coordinates for source in sources])

        @cache
        def descended(numbers: tuple[int, ...]) -> Point:
            if not any(numbers):
                return first_best
            mixed = coordinates[np.take(numbers, places), range(len(places))]
            self._keep_if_better(point := self._descent.run(mixed, "objective", ROUGH))
            return point

        def point_of(picks: Picks) -> Point:
            return descended(tuple(picks.get(key, 0) for key in keys))

        def met(picks: Picks) -> Choices:
            return {key: Choice(len(sources), picks.get(key, 0)) for key in keys}

        firsts = list(_promising_mixes(keys, [program.edts(row) for row in coordinates]))
        for picks in firsts:
            point_of(picks)
        if self.best is not first_best:
            if (listed := all_if_few(met)) is None:
                search(met, point_of, firsts)
            for picks in listed or ():
                point_of(picks)

    def _keep_if_better(self, point: Point) -> None:
        if point.score() < self.best.score().improved_by(MARGIN):
            self.best, self._tolerance = point, ROUGH


def _promising_mixes(keys: list[Key], edts: list[FloatArray]) -> Iterator[Picks]:
    """For each later source, the UEs that it serves about as well: all at once, and each alone."""
    for number in range(1, len(edts)):
        promising = list(compress(keys, edts[number] < _PROMISING * edts[0]))
        yield dict.fromkeys(promising, number)
        yield from ({key: number} for key in promising)


def _usual(variable: Variable) -> float:
    """The coordinate of the first start."""
    if variable.low == 0:
        return variable.coordinate(_USUAL_SHARE * variable.high)
    middle = sum(variable.coordinate_range) / 2
    return max(math.log(_USUAL_PART * variable.high), middle) if variable.low > 0 else middle


def _spread(variable: Variable, chance: float) -> float:
    """The coordinate for a number from 0 to 1."""
    if variable.low <= 0:
        return variable.coordinate(variable.low + chance * (variable.high - variable.low))
    low, high = variable.coordinate_range
    return low + (high - low) * (_SPREAD_FROM + (1 - _SPREAD_FROM) * chance)

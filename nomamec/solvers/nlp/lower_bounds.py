"""Finding lower bounds that were meant to stand for 0, and yet shape the answer."""

import copy
import math

import numpy as np

from nomamec.solvers.nlp.slsqp import FINE, Descent, Point

_TINY = 1e-3
"""A lower bound of at most this part of the upper one is taken to stand for 0."""
_NEAR = 0.01
"""A variable sits on its bound if it is within this part of it."""
_LOWERED_BY = 100
_MATTERS = 1e-4
"""The relative gain from a lowered bound that deserves a warning."""


def binding_tiny_bounds(point: Point) -> list[str]:
    """The names of variables on a tiny lower bound whose lowering would lower the objective."""
    program = point.program
    columns_of_name: dict[str, list[int]] = {}
    for column, (key, low, high) in enumerate(program.variables):
        is_on_bound = point.coordinates[column] <= program.lows[column] + _NEAR
        if 0 < low <= _TINY * high * (1 + FINE) and is_on_bound:
            columns_of_name.setdefault(key.name, []).append(column)
    names = []
    for name, columns in columns_of_name.items():
        lowered = copy.copy(program)
        lowered.lows = np.array(program.lows)
        lowered.lows[columns] -= math.log(_LOWERED_BY)
        found = Descent(lowered, point.coordinates).run(point.coordinates, "objective", FINE)
        if found.score(FINE) < point.score(FINE).improved_by(_MATTERS):
            names.append(name)
    return names

"""One descent from one start, by SciPy's SLSQP (D. Kraft, report DFVLR-FB 88-28, 1988)."""

import math
import warnings
from typing import Literal, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Score
from nomamec.solvers.nlp.program import Program

ROUGH, FINE = 1e-5, 1e-9
"""SLSQP's tolerances: one that tells local optima apart, and one for the answer. Both are
relative, on the objective and on the limits. The audit allows 1e-6, and none of that is used."""
_SLACK = 10  # A point counts as feasible within this many tolerances.
_MAX_RUNS = 6  # SLSQP's Hessian and our scales go stale, so it is run again from where it ends.
_ITERATIONS = 100, 3  # for each run, and more for each coordinate
_NEGLIGIBLE = 1e-10  # Under this part of its usual size, a side of a row is as good as 0.
_AT_NAN = 1e6  # what SLSQP is told where a formula fails, so that it steps back
_STRETCH_RANGE = -0.01, 500.0  # in logarithms; just under 0 gives a strictly feasible point

Goal = Literal["objective", "sum", "stretch"]
"""What to minimise: the problem's objective; the sum of the EDTs with the largest held; or the
factor by which all limits and deadlines would have to stretch."""


class Point(NamedTuple):
    """Coordinates of a program, with the largest relative excess over a limit, and the figures."""

    program: Program
    coordinates: FloatArray
    excess: float
    value: float
    sum_edt: float

    def score(self, tolerance: float = ROUGH) -> Score:
        if self.excess <= _SLACK * tolerance:
            return Score(0.0, self.value)
        return Score(math.expm1(min(self.excess, _STRETCH_RANGE[1])), math.inf)


class Descent:
    """Runs SLSQP on one program.

    A row is asinh(at_most/size) − asinh(value/size) ≥ 0. Where both sides are positive, `size` is
    negligible and this compares logarithms, in which most physical limits are convex. Where a side
    may pass through 0, `size` is that of the sides at the start of a run, and the row is linear.
    """

    def __init__(self, program: Program, usual: FloatArray) -> None:
        """`usual` is a point at which the rows' sides have a typical size."""
        self.program, n_rows = program, program.n_rows
        sides = np.abs(program.outputs.values(usual)[:-1].reshape(2, n_rows))
        smaller = np.where(sides > 0, sides, np.inf).min(axis=0)
        self._least_sizes = _NEGLIGIBLE * np.where(smaller < np.inf, smaller, 1.0)
        is_positive = program.is_positive.reshape(2, n_rows) & (sides > 0)
        self._is_linear = ~is_positive.all(axis=0)
        # The audit's slack is relative to at_most, so a limit such as x − y ≤ 0 gets none.
        self._lacks_size = ~is_positive.any(axis=0)

    def run(self, start: FloatArray, goal: Goal, tolerance: float) -> Point:
        """The best point that runs from this start reach. It may break limits."""
        best = self.judged(start)
        point, largest_edt = best, best.value
        for _ in range(_MAX_RUNS):
            before = point
            coordinates, has_converged = self._minimise(point, goal, tolerance, largest_edt)
            point = self.judged(coordinates)
            if _rank(point, goal, tolerance) < _rank(best, goal, tolerance):
                best = point
            is_feasible = point.score(tolerance).feasible
            if goal == "stretch" and (is_feasible or has_converged):
                break
            if is_feasible and has_converged and tolerance >= ROUGH:
                break
            if _is_same(point, before, tolerance) or (tolerance >= ROUGH and not is_feasible):
                break
        return best

    def judged(self, coordinates: FloatArray) -> Point:
        program = self.program
        coordinates = program.completed(coordinates)
        outputs = program.outputs.values(coordinates)
        excess = -_rows(outputs, self._sizes(coordinates, outputs)).min()
        if not (math.isfinite(excess) and math.isfinite(outputs[-1])):
            return Point(program, coordinates, math.inf, math.inf, math.inf)
        value = math.exp(coordinates[-1]) if program.has_largest_edt else outputs[-1]
        return Point(program, coordinates, float(excess), float(value), float(outputs[-1]))

    def _sizes(self, coordinates: FloatArray, outputs: FloatArray) -> FloatArray:
        """The size of each row, repeated for its two sides."""
        n_rows = self.program.n_rows
        sizes = np.abs(outputs[:-1].reshape(2, n_rows)).max(axis=0) * self._is_linear
        if self._lacks_size.any():
            slopes = np.abs(self.program.outputs.jacobian(coordinates)[:-1]).max(axis=1)
            sizes = np.fmax(sizes, slopes.reshape(2, n_rows).max(axis=0) * self._lacks_size)
        sizes = np.fmax(sizes, self._least_sizes)
        return np.concatenate([sizes, sizes])

    def _minimise(
        self, start: Point, goal: Goal, tolerance: float, largest_edt: float
    ) -> tuple[FloatArray, bool]:
        """One run of SLSQP: where it ends, and whether it says that it has converged."""
        program, first = self.program, start.coordinates
        lows, highs = program.lows, program.highs
        if goal == "sum":
            highs = np.append(highs[:-1], math.log(largest_edt) + tolerance)
        elif goal == "stretch":
            stretch = min(max(start.excess, 0.0), _STRETCH_RANGE[1])
            first, lows, highs = map(np.append, (first, lows, highs), (stretch, *_STRETCH_RANGE))
        sizes = self._sizes(start.coordinates, program.outputs.values(start.coordinates))
        scaled = _Scaled(program, goal, sizes, margins=2 * _SLACK * tolerance * self._lacks_size)
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
            found = minimize(
                scaled.objective,
                first,
                method="SLSQP",
                jac=scaled.gradient,
                bounds=Bounds(lows, highs),
                constraints={"type": "ineq", "fun": scaled.rows, "jac": scaled.jacobian},
                options={
                    "ftol": tolerance,
                    "maxiter": _ITERATIONS[0] + _ITERATIONS[1] * len(first),
                },
            )
        return found.x, found.success


class _Scaled:
    """The functions that SLSQP calls. It asks for several at each point, so the last is kept."""

    def __init__(
        self, program: Program, goal: Goal, sizes: FloatArray, margins: FloatArray
    ) -> None:
        self._outputs, self._n_rows, self._n = program.outputs, program.n_rows, len(program.lows)
        self._sizes, self._margins = sizes, margins
        self._is_stretch = goal == "stretch"
        # The stretch and the largest EDT are each the last coordinate, and already a logarithm.
        self._is_last = self._is_stretch or (goal == "objective" and program.has_largest_edt)
        self._values_at = self._jacobian_at = b""

    def objective(self, point: FloatArray) -> float:
        if self._is_last:
            return point[-1]
        sum_edt = self._values(point)[-1]
        return math.log(max(sum_edt, _TINY)) if math.isfinite(sum_edt) else _AT_NAN

    def gradient(self, point: FloatArray) -> FloatArray:
        if self._is_last:
            gradient = np.zeros(len(point))
            gradient[-1] = 1.0
            return gradient
        return self._slopes(point)[-1] / max(self._values(point)[-1], _TINY)

    def rows(self, point: FloatArray) -> FloatArray:
        rows = np.fmax(_rows(self._values(point), self._sizes), -_AT_NAN) - self._margins
        return rows + point[-1] if self._is_stretch else rows

    def jacobian(self, point: FloatArray) -> FloatArray:
        sides = self._slopes(point)[:-1] / np.hypot(self._values(point)[:-1], self._sizes)[:, None]
        rows = sides[self._n_rows :] - sides[: self._n_rows]
        return np.column_stack([rows, np.ones(self._n_rows)]) if self._is_stretch else rows

    def _values(self, point: FloatArray) -> FloatArray:
        if (at := point.tobytes()) != self._values_at:
            self._values_at, self._last_values = at, self._outputs.values(point[: self._n])
        return self._last_values

    def _slopes(self, point: FloatArray) -> FloatArray:
        if (at := point.tobytes()) != self._jacobian_at:
            self._jacobian_at, self._last_slopes = at, self._outputs.jacobian(point[: self._n])
        return self._last_slopes


_TINY = 1e-300


def _rows(outputs: FloatArray, sizes: FloatArray) -> FloatArray:
    sides = np.arcsinh(outputs[:-1] / sizes)
    return sides[len(sides) // 2 :] - sides[: len(sides) // 2]


def _rank(point: Point, goal: Goal, tolerance: float) -> tuple[float, float]:
    overrun, value = point.score(tolerance)
    return overrun, point.sum_edt if goal == "sum" else value


def _is_same(point: Point, other: Point, tolerance: float) -> bool:
    """Whether a run has changed nothing that matters."""
    slack = _SLACK * tolerance
    return (
        math.isclose(point.value, other.value, rel_tol=100 * slack)
        and math.isclose(point.sum_edt, other.sum_edt, rel_tol=1e-3)
        and abs(max(point.excess, 0) - max(other.excess, 0)) <= slack
    )

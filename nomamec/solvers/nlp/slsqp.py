"""One descent from one start, by SciPy's SLSQP (D. Kraft, report DFVLR-FB 88-28, 1988)."""

import math
from typing import Any, Literal, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Score
from nomamec.solvers.nlp.program import Program

COARSE, ROUGH, FINE = 1e-3, 1e-5, 1e-8
"""SLSQP's tolerances: to see where a start leads, to compare optima, and for the answer. They are
relative, on the objective and on the limits. So an answer uses little of the audit's 1e-6."""
MARGIN = 10 * ROUGH
"""One rough optimum is better than another if it is lower by this part. Less may be noise."""

# The settings below were chosen on the benchmark `own_schemes`, for few misses in few iterations.
_SLACK = 10
"""A point counts as feasible within this many tolerances."""
_MAX_RUNS = 4
"""A run that fails is repeated from where it ended, with a fresh Hessian and fresh sizes."""
_ITERATIONS, _ITERATIONS_PER_COORDINATE = 60, 3
_BARRIER, _LOW_BARRIER = 0.02, 1e-3
"""For each UE, the weight of −log(share) beside log(objective) in the first two runs."""
_WEIGHT_PER_UE = 3.0
"""A factor on the objective, which gives it about the curvature of SLSQP's first Hessian."""
_NEGLIGIBLE = 1e-10
"""Under this part of its usual size, a side of a row is as good as 0."""
_STRETCH_RANGE = -0.01, 500.0
"""In logarithms. The lower end gives a point that is strictly feasible, and asks for no more."""
_AT_NAN = 1e6
"""What SLSQP is told where a formula fails, so that it steps back."""
_LEAST_EDT = 1e-100
_ROUND_OFF = 1e-14
_STEP_LIMIT, _MAX_LIMITED_STEPS = 1.0, 60
"""In coordinates: how far each run may go in the last resort, and how many such runs are made."""

Goal = Literal["objective", "sum", "stretch", "nothing"]
"""What to minimise: the problem's objective, the sum of the EDTs, or the factor by which all
limits and deadlines would have to stretch. With nothing, SLSQP steps to the nearest feasible point.
"""


class Point(NamedTuple):
    """Coordinates of a program, with the largest relative excess over a limit, and the figures.

    is_stuck: runs from this point ended outside the limits, so it may be far from an optimum.
    """

    program: Program
    coordinates: FloatArray
    excess: float
    value: float
    sum_edt: float
    is_stuck: bool = False

    def score(self, tolerance: float = ROUGH) -> Score:
        if self.excess <= _SLACK * tolerance:
            return Score(0.0, self.value)
        return Score(math.expm1(min(self.excess, _STRETCH_RANGE[1])), math.inf)


class _Run(NamedTuple):
    """The settings of one run of SLSQP.

    highs: the upper bounds of the coordinates.
    barrier: the weight of each −log(share).
    reach: how far each of the scheme's own coordinates may move.
    """

    goal: Goal
    tolerance: float
    highs: FloatArray
    barrier: float = 0.0
    reach: float = math.inf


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

    def centred(self, start: FloatArray, highs: FloatArray | None = None) -> Point:
        """A coarse least sum of EDTs, with a barrier that keeps the shares away from 0.

        In logarithms a share near 0 has no slope, so it would never come back once a long step
        had thrown it there. `highs` replace the program's upper bounds.
        """
        highs = self.program.highs if highs is None else highs
        run = _Run("sum", COARSE, highs, _BARRIER / len(self.program.group))
        return self._minimise(self.judged(np.minimum(start, highs[: len(start)])), run)[0]

    def approached(self, start: FloatArray) -> Point:
        """The next point on the barrier's path: near an optimum of the objective itself."""
        barrier = _LOW_BARRIER / len(self.program.group)
        run = _Run("objective", ROUGH, self.program.highs, barrier)
        return self._minimise(self.judged(start), run)[0]

    def run(
        self, start: FloatArray, goal: Goal, tolerance: float, highs: FloatArray | None = None
    ) -> Point:
        """The best of the start and the points that runs from it reach. It may break limits."""
        run = _Run(goal, tolerance, self.program.highs if highs is None else highs)
        points = [self.judged(np.minimum(start, run.highs[: len(start)]))]
        for _ in range(_MAX_RUNS):
            point, has_converged = self._minimise(points[-1], run)
            # In a curved valley SLSQP crawls along just outside the limits.
            is_near = point.score(COARSE).feasible and not point.score(tolerance).feasible
            if is_near and goal != "stretch":
                point = self._minimise(point, run._replace(goal="nothing"))[0]
            is_feasible = point.score(tolerance).feasible
            is_done = is_feasible and has_converged
            if goal == "stretch":
                is_done = is_feasible or has_converged
            elif tolerance > FINE and not is_feasible:
                is_done = True  # There may be no feasible point, and "stretch" tells that sooner.
            is_done = is_done or _is_same(point, points[-1], tolerance)
            points.append(point)
            if is_done:
                break

        def rank(point: Point) -> tuple[float, float]:
            overrun, value = point.score(tolerance)
            return overrun, point.sum_edt if goal == "sum" else value

        best = min(points, key=rank)
        return best._replace(is_stuck=not is_feasible and best.score(tolerance).feasible)

    def on_equalities(self, point: Point) -> Point:
        """The point with each remainder as the audit will compute it, to round-off."""
        if not self.program.n_equalities:
            return point
        found = self._minimise(point, _Run("nothing", _ROUND_OFF, self.program.highs))[0]
        return found._replace(is_stuck=point.is_stuck) if found.score(FINE).feasible else point

    def in_short_steps(self, point: Point, tolerance: float) -> Point:
        """The last resort from a stuck point: runs that each may go only a short way."""
        run = _Run("objective", tolerance, self.program.highs, reach=_STEP_LIMIT)
        for _ in range(_MAX_LIMITED_STEPS):
            found = self._minimise(point, run)[0]
            if not found.score(tolerance).feasible:
                found = self._minimise(found, run._replace(goal="nothing"))[0]
            if not found.score(tolerance) <= Score(0.0, point.value * (1 + ROUGH)):
                run = run._replace(reach=run.reach / 2)
            elif found.value > point.value * (1 - _SLACK * tolerance):
                return found
            else:
                point = found._replace(is_stuck=True)
        return point

    def judged(self, coordinates: FloatArray) -> Point:
        """The point with these coordinates of the scheme's variables."""
        program = self.program
        coordinates = program.completed(coordinates)
        outputs = program.outputs.values(coordinates)
        rows = _rows(outputs, self._sizes(coordinates, outputs))
        excess = max(-rows.min(), rows[: program.n_equalities].max(initial=-math.inf))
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

    def _minimise(self, start: Point, run: _Run) -> tuple[Point, bool]:
        """One run of SLSQP: where it ends, and whether it says that it has converged."""
        program, first = self.program, start.coordinates
        lows, highs = program.lows, run.highs
        if run.reach < math.inf:
            reach = np.where(np.arange(len(first)) < len(program.variables), run.reach, np.inf)
            lows, highs = np.fmax(lows, first - reach), np.fmin(highs, first + reach)
        if run.goal == "stretch":
            stretch = min(max(start.excess, 0.0), _STRETCH_RANGE[1])
            first, lows, highs = map(np.append, (first, lows, highs), (stretch, *_STRETCH_RANGE))
        sizes = self._sizes(start.coordinates, program.outputs.values(start.coordinates))
        margins = 2 * _SLACK * run.tolerance * self._lacks_size
        scaled = _Scaled(program, run, sizes, margins)
        max_iterations = _ITERATIONS + _ITERATIONS_PER_COORDINATE * len(first)
        if run.tolerance >= COARSE:  # It is quick if it gets anywhere at all.
            max_iterations //= 2
        found = minimize(
            scaled.objective,
            first,
            method="SLSQP",
            jac=scaled.gradient,
            bounds=Bounds(lows, highs),
            constraints=scaled.constraints(),
            options={"ftol": run.tolerance, "maxiter": max_iterations},
        )
        return self.judged(found.x), found.success


class _Scaled:
    """The functions that SLSQP calls. It asks for several at each point, so the last is kept."""

    def __init__(self, program: Program, run: _Run, sizes: FloatArray, margins: FloatArray) -> None:
        self._outputs, self._n_rows, self._n = program.outputs, program.n_rows, len(program.lows)
        self._sizes, self._margins = sizes, margins
        self._is_stretch = run.goal == "stretch"
        self._n_equalities = program.n_equalities
        self._stretches = np.arange(self._n_rows) >= self._n_equalities
        self._is_largest = run.goal == "objective" and program.has_largest_edt
        weight = 0.0 if run.goal == "nothing" else _WEIGHT_PER_UE * len(program.group)
        self._edt_weight = 0.0 if self._is_stretch else weight
        self._linear_part = np.zeros(self._n + self._is_stretch)
        self._linear_part[: len(program.variables)] = -weight * run.barrier * program.starts_at_zero
        self._linear_part[-1] += weight * self._is_stretch
        self._values_at = self._slopes_at = b""

    def objective(self, point: FloatArray) -> float:
        """The logarithm of the EDT, with the barrier; or else the stretch."""
        value = self._linear_part.dot(point)
        if self._edt_weight:
            value += self._edt_weight * math.asinh(self._edt(point) / _LEAST_EDT)
        return value if math.isfinite(value) else _AT_NAN

    def gradient(self, point: FloatArray) -> FloatArray:
        gradient = self._linear_part.copy()
        if self._edt_weight:
            edt = self._edt(point)
            slope = self._edt_weight / math.hypot(edt, _LEAST_EDT)
            if self._is_largest:
                gradient[-1] += slope * edt
            else:
                gradient += slope * self._slopes(point)[-1]
        return gradient

    def _edt(self, point: FloatArray) -> float:
        return math.exp(point[-1]) if self._is_largest else self._values(point)[-1]

    def constraints(self) -> list[dict[str, Any]]:
        """The rows as SLSQP takes them."""
        if not self._n_equalities:
            return [{"type": "ineq", "fun": self.rows, "jac": self.jacobian}]
        parts = {"eq": slice(self._n_equalities), "ineq": slice(self._n_equalities, None)}
        return [
            {
                "type": kind,
                "fun": lambda point, part=part: self.rows(point)[part],
                "jac": lambda point, part=part: self.jacobian(point)[part],
            }
            for kind, part in parts.items()
        ]

    def rows(self, point: FloatArray) -> FloatArray:
        rows = np.fmax(_rows(self._values(point), self._sizes), -_AT_NAN) - self._margins
        return rows + point[-1] * self._stretches if self._is_stretch else rows

    def jacobian(self, point: FloatArray) -> FloatArray:
        sides = self._slopes(point)[:-1] / np.hypot(self._values(point)[:-1], self._sizes)[:, None]
        rows = sides[self._n_rows :] - sides[: self._n_rows]
        return np.column_stack([rows, self._stretches]) if self._is_stretch else rows

    def _values(self, point: FloatArray) -> FloatArray:
        if (at := point.tobytes()) != self._values_at:
            self._values_at, self._last_values = at, self._outputs.values(point[: self._n])
        return self._last_values

    def _slopes(self, point: FloatArray) -> FloatArray:
        if (at := point.tobytes()) != self._slopes_at:
            self._slopes_at, self._last_slopes = at, self._outputs.jacobian(point[: self._n])
        return self._last_slopes


def _rows(outputs: FloatArray, sizes: FloatArray) -> FloatArray:
    """By how much each row holds: asinh(at_most/size) − asinh(value/size)."""
    sides = np.arcsinh(outputs[:-1] / sizes)
    return sides[len(sides) // 2 :] - sides[: len(sides) // 2]


def _is_same(point: Point, other: Point, tolerance: float) -> bool:
    """Whether a run has changed nothing that another one would build on."""
    return (
        math.isclose(point.value, other.value, rel_tol=ROUGH / 10)
        and math.isclose(point.sum_edt, other.sum_edt, rel_tol=COARSE)
        and abs(max(point.excess, 0) - max(other.excess, 0)) <= _SLACK * tolerance
    )

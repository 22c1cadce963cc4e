"""The linear relaxation of one branch, by column generation, as a source of good prices.

HiGHS only suggests the prices. The bound is the Lagrangian one, which holds for any prices.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray
from nomamec.proofs.clock import OutOfTime
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.proofs.sum.catalogue import Catalogue, Costs, Prices
from nomamec.solvers.highs import HighsError, LinearProgram, Solution

_MAX_ROUNDS = 60
_OPTIONS_BETWEEN_CLOCK_CHECKS = 50_000
_NEW_COLUMNS_PER_UE = 10
_KEPT_COLUMNS_PER_UE = 20
_LP_TOLERANCE = 1e-9
_MAX_COST = 1e7  # in units of a UE's mean cost
_LP_OPTIONS = {
    "presolve": "off",
    "simplex_strategy": 0,  # primal after new columns, dual after new bounds
    "primal_feasibility_tolerance": _LP_TOLERANCE,
    "dual_feasibility_tolerance": _LP_TOLERANCE,
}


class Branch(NamedTuple):
    """A set of matchings: the options of the pool that it allows, and (least, most) pairs.

    ranges_hz: each UE's CPU. seats: the options that each server is in.
    """

    allowed: NDArray[np.bool_]
    ranges_hz: FloatArray
    seats: FloatArray


class Mix(NamedTuple):
    """Samples of options: each one's index in the pool, CPU and EDT, and its part in a solution."""

    options: IntArray
    hz: FloatArray
    edt: FloatArray
    parts: FloatArray


class Relaxed(NamedTuple):
    """No matching of the branch is below `bound` plus its options' `reduced` costs.

    objective: the linear program's, which further rounds could only lower.
    """

    bound: float
    reduced: FloatArray
    prices: Prices
    objective: float
    mix: Mix


def lagrangian(catalogue: Catalogue, prices: Prices, seats: FloatArray, least: FloatArray) -> float:
    """Σ each UE's least cost − the most that a matching can pay, less room for round-off."""
    paid = (
        prices.helpers * catalogue.helper_room,
        prices.rbs * catalogue.rb_room,
        prices.cpus * catalogue.cpus_hz,
        (prices.places[:, None] * seats).max(axis=1),
    )
    terms = np.concatenate([-least, *paid])
    return math.inf if least.max() == math.inf else -terms.sum() - 1e-12 * np.abs(terms).sum()


class Master:
    """Least Σ EDT over fractions of samples. An unserved UE or an unfilled seat pays a fine."""

    def __init__(self, catalogue: Catalogue, typical_edt: float) -> None:
        self.catalogue = catalogue
        self.pool = np.empty((0, 5), np.int64)
        self.n_failures = 0
        self._index: dict[tuple[int, ...], int] = {}
        sizes = catalogue.helper_room, catalogue.rb_room, catalogue.max_ues, catalogue.cpus_hz
        self._starts = np.cumsum([catalogue.n_ues, *map(len, sizes)])
        self._fined_rows = np.r_[: catalogue.n_ues, self._starts[2] : self._starts[3]]
        self._unit, self._fine = typical_edt, 8 * typical_edt
        self._columns = Mix(np.empty(0, np.int64), *np.empty((3, 0)))
        self._build()

    def list_options(self, options: IntArray) -> IntArray:
        """Add to the pool those that are new, and give the index of each."""
        index, places = self._index, []
        for chunk in np.array_split(options, 1 + len(options) // _OPTIONS_BETWEEN_CLOCK_CHECKS):
            self.catalogue.clock.check()
            places += [index.setdefault(row, len(index)) for row in map(tuple, chunk.tolist())]
        self.pool = np.resize(self.pool, (len(index), 5))
        self.pool[places] = options
        return np.array(places, np.int64)

    def whole(self) -> Branch:
        """Every matching of the pool."""
        catalogue = self.catalogue
        ranges_hz = np.tile((0.0, math.inf), (catalogue.n_ues, 1))
        seats = np.column_stack([np.zeros(len(catalogue.max_ues)), catalogue.max_ues])
        return Branch(np.ones(len(self.pool), bool), ranges_hz, seats)

    def relax(self, branch: Branch, goal: float, precision: float) -> Relaxed:
        """A bound of `goal` or more if there is one, or else within `precision` of the best."""
        catalogue, allowed = self.catalogue, np.flatnonzero(branch.allowed)
        options = self.pool[allowed]
        self._restrict(branch)
        for _ in range(_MAX_ROUNDS):
            objective, prices, mix, unserved = self._solve(goal)
            costs = catalogue.costs(options, prices, branch.ranges_hz)
            least = self.least(allowed, costs.lower)
            bound = lagrangian(catalogue, prices, branch.seats, least)
            if bound >= goal:
                break
            is_close = objective - bound <= min(precision * objective, 0.25 * (goal - objective))
            if is_close or not self.add_cheap(allowed, costs, prices.ues):
                if unserved < 1e-7 or self._fine >= _MAX_COST * self._unit:
                    break
                self._reprice(self._unit, 8 * self._fine)
        reduced = np.full(len(self.pool), np.inf)
        if bound < math.inf:
            reduced[allowed] = costs.lower - least[options[:, UE]]
        return Relaxed(bound, reduced, prices, objective, mix)

    def least(self, options: IntArray, costs: FloatArray) -> FloatArray:
        """Each UE's least cost among these options of the pool."""
        least = np.full(self.catalogue.n_ues, np.inf)
        np.minimum.at(least, self.pool[options, UE], costs)
        return least

    def add_cheap(self, options: IntArray, costs: Costs, limits: FloatArray) -> bool:
        """Add columns for each UE's cheapest samples under its limit; tell whether it had any."""
        ues = self.pool[options, UE]
        margin = 10 * _LP_TOLERANCE * self._unit + self.catalogue.precision * costs.edt / 4
        cheap = np.flatnonzero(costs.upper + margin < limits[ues])
        cheap = cheap[np.lexsort((costs.upper[cheap], ues[cheap]))]
        ranks = np.arange(len(cheap)) - np.searchsorted(ues[cheap], ues[cheap])
        cheap = cheap[ranks < _NEW_COLUMNS_PER_UE]
        if len(cheap):
            new = Mix(options[cheap], costs.hz[cheap], costs.edt[cheap], np.zeros(len(cheap)))
            self._columns = Mix._make(map(np.concatenate, zip(self._columns, new, strict=True)))
            self._add(new)
        return len(cheap) > 0

    def _build(self) -> None:
        catalogue = self.catalogue
        rooms = catalogue.helper_room, catalogue.rb_room, catalogue.max_ues
        upper = np.concatenate([np.ones(catalogue.n_ues), *rooms, np.ones(len(catalogue.cpus_hz))])
        lower = np.where(np.arange(len(upper)) < catalogue.n_ues, 1.0, -np.inf)
        self._program = LinearProgram(lower, upper, **_LP_OPTIONS)
        rows = self._fined_rows[:, None]
        self._program.add_columns(self._fine / self._unit, rows, np.ones(rows.shape))
        self._is_open, self._reduced = np.empty(0, bool), np.empty(0)
        self._seats = self.whole().seats
        self._add(self._columns)

    def _add(self, columns: Mix) -> None:
        options, starts = self.pool[columns.options], self._starts
        sides = options[:, [HELPER, RB, SERVER, SERVER]] % np.diff(starts) + starts[:-1]
        entries = np.ones((len(options), 5))
        entries[:, -1] = columns.hz / self.catalogue.cpus_hz[options[:, SERVER]]
        costs = np.minimum(columns.edt / self._unit, _MAX_COST)
        self._program.add_columns(costs, np.column_stack([options[:, UE], sides]), entries)
        self._is_open = np.append(self._is_open, np.ones(len(options), bool))
        self._reduced = np.append(self._reduced, np.zeros(len(options)))

    def _restrict(self, branch: Branch) -> None:
        """Close the columns that are not in the branch. Too many columns slow every solve."""
        n_kept = max(_KEPT_COLUMNS_PER_UE * self.catalogue.n_ues, 200)
        if len(self._reduced) > 3 * n_kept:
            dropped = np.sort(np.argsort(np.abs(self._reduced), kind="stable")[n_kept:])
            self._program.call("deleteCols", len(dropped), dropped + len(self._fined_rows))
            self._columns = Mix._make(np.delete(column, dropped) for column in self._columns)
            self._is_open = np.delete(self._is_open, dropped)
            self._reduced = np.delete(self._reduced, dropped)
        options, hz, _, _ = self._columns
        low_hz, high_hz = branch.ranges_hz[self.pool[options, UE]].T
        self._open(branch.allowed[options] & (low_hz <= hz) & (hz <= high_hz), branch.seats)

    def _open(self, is_open: NDArray[np.bool_], seats: FloatArray) -> None:
        changed = np.flatnonzero(is_open != self._is_open)
        if len(changed):
            bounds = np.zeros(len(changed)), np.where(is_open[changed], np.inf, 0.0)
            columns = changed + len(self._fined_rows)
            self._program.call("changeColsBounds", len(changed), columns, *bounds)
        for server in np.flatnonzero((seats != self._seats).any(axis=1)):
            least, most = seats[server]
            self._program.call("changeRowBounds", self._starts[2] + server, least or -np.inf, most)
        self._is_open, self._seats = is_open, seats

    def _reprice(self, unit: float, fine: float) -> None:
        self._unit, self._fine = unit, min(fine, _MAX_COST * unit)
        costs = np.append(np.full(len(self._fined_rows), self._fine), self._columns.edt) / unit
        costs = np.minimum(costs, _MAX_COST)
        self._program.call("changeColsCost", len(costs), np.arange(len(costs)), costs)

    def _solve(self, goal: float) -> tuple[float, Prices, Mix, float]:
        """The objective, the prices, the samples in use, and the amount that pays the fine."""
        solution = self._run()
        # HiGHS's tolerances are absolute, and EDTs span ten orders of magnitude.
        unit = min(solution.objective * self._unit, goal) / self.catalogue.n_ues
        if unit > 0 and not 0.03 < unit / self._unit < 30:
            self._reprice(unit, self._fine)
            solution = self._run()
        ues, helpers, rbs, places, cpus, _ = np.split(solution.row_duals * self._unit, self._starts)
        helpers, rbs, cpus = (np.maximum(-duals, 0.0) for duals in (helpers, rbs, cpus))
        prices = Prices(ues, helpers, rbs, -places, cpus / self.catalogue.cpus_hz)
        fined, parts = np.split(solution.columns, [len(self._fined_rows)])
        self._reduced = solution.reduced_costs[len(fined) :]
        mix = Mix._make(column[parts > 1e-7] for column in self._columns._replace(parts=parts))
        return solution.objective * self._unit, prices, mix, fined.sum()

    def _run(self) -> Solution:
        clock = self.catalogue.clock
        clock.check()
        try:
            solution = self._program.solve(clock.left_s)
        except HighsError:
            # A basis that has been through many changes can go bad; a second failure is raised.
            self.n_failures += 1
            state = self._is_open, self._seats
            self._build()
            self._open(*state)
            solution = self._program.solve(clock.left_s)
        if solution.status == "time_limit":
            raise OutOfTime
        return solution

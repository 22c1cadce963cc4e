"""The master problem: a linear relaxation over the pool of options, by column generation.

A column is a sample of an option: the option, a CPU, and its EDT there. The program gives each UE
weights on its columns that sum to 1, within the capacities, for the least sum of EDTs. Its duals
serve as prices. HiGHS only suggests them; the bound is `lagrangian_bound`, which holds for any.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.bound import Prices, lagrangian_bound
from nomamec.proofs.sum.pricer import Costs, Pricer
from nomamec.proofs.sum.space import as_options
from nomamec.solvers.highs import HighsError, LinearProgram, Solution

_LP_TOLERANCE = 1e-9
_LP_OPTIONS = {
    "presolve": "off",
    "simplex_strategy": 0,  # primal after new columns, dual after new bounds
    "primal_feasibility_tolerance": _LP_TOLERANCE,
    "dual_feasibility_tolerance": _LP_TOLERANCE,
}
_LEAST_WEIGHT = 1e-7
# HiGHS's tolerances are absolute, and EDTs span ten orders of magnitude. So the program's costs
# are capped, and in a unit that is renewed once a UE's mean cost leaves this range.
_MAX_COST = 1e7
_LEAST_MEAN_COST, _MOST_MEAN_COST = 0.03, 30


class Node(NamedTuple):
    """A set of matchings with their allocations.

    allowed: for each option of the pool, whether they may use it.
    ranges_hz: for each UE, the least and the most CPU that it gets. An option that cannot use a
        server gets 0, so it stays in the lower part when a range is split.
    ue_counts: for each server, the fewest and the most options that hold it.
    """

    allowed: NDArray[np.bool_]
    ranges_hz: FloatArray
    ue_counts: FloatArray


class Columns(NamedTuple):
    """For each column: its option's index in the pool, its CPU and EDT, and its weight."""

    options: IntArray
    hz: FloatArray
    edt: FloatArray
    weights: FloatArray


class Relaxation(NamedTuple):
    """No matching of the node is below `bound` plus the `reduced_costs` of its options.

    reduced_costs: for each option of the pool; infinite if the node does not allow it.
    objective, solution: the linear program's, which further rounds could only lower.
    """

    bound: float
    reduced_costs: FloatArray
    prices: Prices
    objective: float
    solution: Columns


class Master:
    """The pool of options, and the linear program over samples of them.

    Its rows are the UEs, helpers, RBs, the servers' places and their CPUs, in that order. So that
    it is always feasible, a UE may go unserved, or a place that a node demands stay empty, at a
    penalty.

    precision: how close to the best bound a relaxation gets, unless it reaches its target.
    """

    def __init__(self, pricer: Pricer, typical_edt: float, precision: float) -> None:
        self.pricer, self.space, self.precision = pricer, pricer.space, precision
        self.pool = as_options([])
        self.n_failures = 0
        self._index_of: dict[tuple[int, ...], int] = {}
        space = self.space
        blocks = space.helper_capacity, space.rb_capacity, space.max_ues, space.cpus_hz
        self._block_starts = np.cumsum([space.n_ues, *map(len, blocks)])
        self._place_rows = np.arange(*self._block_starts[2:4])
        self._penalised_rows = np.append(np.arange(space.n_ues), self._place_rows)
        self._unit, self._penalty = typical_edt, settings.PENALTY_FACTOR * typical_edt
        self._columns = Columns(np.empty(0, np.int64), *np.empty((3, 0)))
        self._build()

    def add_options(self, options: IntArray) -> IntArray:
        """Add to the pool those that are new, and give the index of each."""
        index_of, indices = self._index_of, []
        n_chunks = 1 + len(options) // settings.OPTIONS_BETWEEN_CLOCK_CHECKS
        for chunk in np.array_split(options, n_chunks):
            self.pricer.clock.check()
            rows = map(tuple, chunk.tolist())
            indices += [index_of.setdefault(row, len(index_of)) for row in rows]
        self.pool = np.resize(self.pool, (len(index_of), self.pool.shape[1]))
        self.pool[indices] = options
        return np.array(indices, np.int64)

    def root(self) -> Node:
        """The node of all matchings whose options are in the pool."""
        space = self.space
        ranges_hz = np.tile((0.0, np.inf), (space.n_ues, 1))
        ue_counts = np.column_stack([np.zeros(len(space.max_ues)), space.max_ues])
        return Node(np.ones(len(self.pool), bool), ranges_hz, ue_counts)

    def relax(self, node: Node, target: float, coarsening: float = 1.0) -> Relaxation:
        """Generate columns until the node's bound reaches `target` or can hardly rise further."""
        allowed = np.flatnonzero(node.allowed)
        options = self.pool[allowed]
        self._drop_surplus_columns()
        self._restrict_to(node)
        for _ in range(settings.MAX_ROUNDS):
            objective, prices, solution, unserved = self._solve(target)
            costs = self.pricer.costs(options, prices, node.ranges_hz)
            least = self.least_by_ue(allowed, costs.lower)
            bound = lagrangian_bound(self.space, prices, node.ue_counts, least)
            if bound >= target:
                break
            is_close = objective - bound <= min(
                coarsening * self.precision * objective,
                settings.CLOSE_TO_TARGET * (target - objective),
            )
            if is_close or not self.add_columns(allowed, costs, prices.ues):
                if unserved < _LEAST_WEIGHT or self._penalty >= _MAX_COST * self._unit:
                    break
                self._rescale(self._unit, settings.PENALTY_FACTOR * self._penalty)
        reduced_costs = np.full(len(self.pool), np.inf)
        if bound < np.inf:
            reduced_costs[allowed] = costs.lower - least[options[:, UE]]
        return Relaxation(bound, reduced_costs, prices, objective, solution)

    def least_by_ue(self, options: IntArray, costs: FloatArray) -> FloatArray:
        """Each UE's least cost among these options of the pool; infinite if it has none."""
        least = np.full(self.space.n_ues, np.inf)
        np.minimum.at(least, self.pool[options, UE], costs)
        return least

    def add_columns(self, options: IntArray, costs: Costs, limits: FloatArray) -> bool:
        """Add each UE's cheapest samples that cost under its limit; tell whether there were any."""
        ues = self.pool[options, UE]
        # What a column must gain to be told from the errors of HiGHS and of its own solve.
        margin = 10 * _LP_TOLERANCE * self._unit + self.pricer.precision * costs.edt / 4
        cheap = np.flatnonzero(costs.upper + margin < limits[ues])
        cheap = cheap[np.lexsort((costs.upper[cheap], ues[cheap]))]
        ranks = np.arange(len(cheap)) - np.searchsorted(ues[cheap], ues[cheap])
        cheap = cheap[ranks < settings.NEW_COLUMNS_PER_UE]
        if len(cheap):
            new = Columns(options[cheap], costs.hz[cheap], costs.edt[cheap], np.zeros(len(cheap)))
            self._columns = Columns._make(map(np.concatenate, zip(self._columns, new, strict=True)))
            self._pass_columns(new)
        return len(cheap) > 0

    def _build(self) -> None:
        """Start a new program with the columns so far, after one penalty column for each row."""
        space = self.space
        capacities = space.helper_capacity, space.rb_capacity, space.max_ues
        upper = np.concatenate([np.ones(space.n_ues), *capacities, np.ones(len(space.cpus_hz))])
        lower = np.where(np.arange(len(upper)) < space.n_ues, 1.0, -np.inf)
        self._program = LinearProgram(lower, upper, **_LP_OPTIONS)
        rows = self._penalised_rows[:, None]
        self._program.add_columns(self._penalty / self._unit, rows, np.ones(rows.shape))
        self._is_enabled, self._column_reduced_costs = np.empty(0, bool), np.empty(0)
        self._ue_counts = self.root().ue_counts
        self._pass_columns(self._columns)

    def _pass_columns(self, columns: Columns) -> None:
        options, starts = self.pool[columns.options], self._block_starts
        # The remainder takes a negative index to the end of its block of rows.
        rows = options[:, [HELPER, RB, SERVER, SERVER]] % np.diff(starts) + starts[:-1]
        rows = np.column_stack([options[:, UE], rows])
        entries = np.ones(rows.shape)
        entries[:, -1] = columns.hz / self.space.cpus_hz[options[:, SERVER]]
        self._program.add_columns(np.minimum(columns.edt / self._unit, _MAX_COST), rows, entries)
        self._is_enabled = np.append(self._is_enabled, np.ones(len(options), bool))
        self._column_reduced_costs = np.append(self._column_reduced_costs, np.zeros(len(options)))

    def _drop_surplus_columns(self) -> None:
        """Keep the columns that were closest to entering, as too many slow every solve."""
        n_kept = max(settings.KEPT_COLUMNS_PER_UE * self.space.n_ues, settings.FEWEST_KEPT_COLUMNS)
        if len(self._is_enabled) > settings.COLUMN_SURPLUS * n_kept:
            order = np.argsort(np.abs(self._column_reduced_costs), kind="stable")
            dropped = np.sort(order[n_kept:])
            self._program.call("deleteCols", len(dropped), dropped + len(self._penalised_rows))
            self._columns = Columns._make(np.delete(field, dropped) for field in self._columns)
            self._is_enabled = np.delete(self._is_enabled, dropped)
            self._column_reduced_costs = np.delete(self._column_reduced_costs, dropped)

    def _restrict_to(self, node: Node) -> None:
        options, hz, _, _ = self._columns
        low_hz, high_hz = node.ranges_hz[self.pool[options, UE]].T
        self._set_bounds(node.allowed[options] & (low_hz <= hz) & (hz <= high_hz), node.ue_counts)

    def _set_bounds(self, is_enabled: NDArray[np.bool_], ue_counts: FloatArray) -> None:
        """Hold the other columns at 0, and the servers to these counts. Only changes are passed."""
        changed = np.flatnonzero(is_enabled != self._is_enabled)
        if len(changed):
            bounds = np.zeros(len(changed)), np.where(is_enabled[changed], np.inf, 0.0)
            columns = changed + len(self._penalised_rows)
            self._program.call("changeColsBounds", len(changed), columns, *bounds)
        for server in np.flatnonzero((ue_counts != self._ue_counts).any(axis=1)):
            fewest, most = ue_counts[server]
            self._program.call("changeRowBounds", self._place_rows[server], fewest or -np.inf, most)
        self._is_enabled, self._ue_counts = is_enabled, ue_counts

    def _rescale(self, unit: float, penalty: float) -> None:
        self._unit, self._penalty = unit, min(penalty, _MAX_COST * unit)
        penalties = np.full(len(self._penalised_rows), self._penalty)
        costs = np.minimum(np.append(penalties, self._columns.edt) / unit, _MAX_COST)
        self._program.call("changeColsCost", len(costs), np.arange(len(costs)), costs)

    def _solve(self, target: float) -> tuple[float, Prices, Columns, float]:
        """The objective, the prices, the columns in use, and the weight that pays the penalty."""
        found = self._run_highs()
        unit = min(found.objective * self._unit, target) / self.space.n_ues
        if unit > 0 and not _LEAST_MEAN_COST < unit / self._unit < _MOST_MEAN_COST:
            self._rescale(unit, self._penalty)
            found = self._run_highs()
        duals = np.split(found.row_duals * self._unit, self._block_starts)
        ues, helpers, rbs, places, cpus, _ = duals
        # The bound needs these to be non-negative, which HiGHS holds only to its tolerance.
        helpers, rbs, cpus = (np.maximum(-block, 0.0) for block in (helpers, rbs, cpus))
        prices = Prices(ues, helpers, rbs, -places, cpus / self.space.cpus_hz)
        penalised, weights = np.split(found.columns, [len(self._penalised_rows)])
        self._column_reduced_costs = found.reduced_costs[len(penalised) :]
        columns = self._columns._replace(weights=weights)
        solution = Columns._make(field[weights > _LEAST_WEIGHT] for field in columns)
        return found.objective * self._unit, prices, solution, penalised.sum()

    def _run_highs(self) -> Solution:
        try:
            return self.pricer.clock.solve(self._program)
        except HighsError:
            # A basis that has been through many changes can go bad; a second failure is raised.
            self.n_failures += 1
            bounds = self._is_enabled, self._ue_counts
            self._build()
            self._set_bounds(*bounds)
            return self.pricer.clock.solve(self._program)

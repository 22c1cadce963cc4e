"""The linear relaxation, in which a UE may mix its options, solved by column generation.

HiGHS only suggests prices. Whether they refute a level is tested as `space.py` describes.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import IntArray
from nomamec.proofs.two_servers.pricing import (
    BARRED,
    COST,
    N_COLUMNS,
    RATIO,
    RB,
    STRONG,
    STRONG_LOAD,
    TAKEN,
    WEAK,
    WEAK_LOAD,
)
from nomamec.proofs.two_servers.space import Branch, OptionSpace, Prices
from nomamec.solvers.highs import HighsError, LinearProgram

NO_OPTIONS = np.empty((0, N_COLUMNS))

# What the master problem pays for a UE with no option, in full loads of a server.
_UNSERVED_COST = 30.0
_LEAST_CPU_PRICE = 1e-10  # Pricing divides by it.
_MAX_SHARE_ROWS = 200  # More of them slow the master problem by more than they tighten it.
_MAX_ROUNDS = 200
_NEW_COLUMNS_PER_UE = 3
_KEPT_COLUMNS_PER_UE, _KEPT_COLUMNS_PER_SERVER = 6, 4
# The master's prices swing wildly, so pricing gives this weight to the best so far (Wentges).
_SMOOTHING = 0.8
_TOLERANCE = 1e-9
# In `LevelSearch`: the `precision` of each relaxation, and the growth of a step that failed.
_STEP_PRECISION, _STEP_GROWTH = 0.2, 3
# With no bound yet, the search starts at exp(this) times the top, and goes no lower than the next.
_FIRST_LOG_LEVEL, _LEAST_LOG_LEVEL = -0.25, -300


class Relaxation(NamedTuple):
    """The relaxation of one branch at one level.

    refuted: the `prices`, which are the best that were met, prove the level out of reach.
    options, weights: the column pool, and each column's part in the master's solution.
    max_load: the fullest server's load in that solution, plus the cost of unserved UEs.
    """

    refuted: bool
    max_load: float
    prices: Prices
    options: FloatArray
    weights: FloatArray

    def loads(self, space: OptionSpace) -> FloatArray:
        """Each UE's load on each server, in the mixture."""
        return self._by_ue(space, (STRONG, WEAK), self.options[:, [STRONG_LOAD, WEAK_LOAD]].T)

    def places(self, space: OptionSpace) -> FloatArray:
        """The part of a place that each UE holds at each server."""
        return self._by_ue(space, (STRONG, WEAK), np.ones((2, 1)))

    def rbs(self, space: OptionSpace) -> FloatArray:
        """The part of each RB that each UE holds."""
        return self._by_ue(space, (RB,), np.ones((1, 1)))

    def _by_ue(
        self, space: OptionSpace, columns: tuple[int, ...], amounts: FloatArray
    ) -> FloatArray:
        table = np.zeros((len(space.ues), space.snrs_per_w.shape[columns[0]]))
        indices = self.options[:, :RATIO].astype(np.int64).T
        for column, amount in zip(columns, amounts, strict=True):
            np.add.at(table, (indices[0], indices[column]), self.weights * amount)
        return table


def relax(
    space: OptionSpace, branch: Branch, level: float, start: Relaxation, precision: float
) -> Relaxation:
    """Add columns to those of `start` until max_load − 1 is known to `precision` of itself.

    With a `precision` of 1 only its sign matters, so the first refutation ends the work.
    """
    master = _MasterProblem(space)
    master.add(space.at_level(start.options[_allowed(branch, start.options)], level))
    best, best_bound = start.prices, -math.inf
    prices, smoothing = best, 0.0 if space.is_matching_fixed else _SMOOTHING
    for _ in range(_MAX_ROUNDS):
        tried = Prices(
            *(new + smoothing * (old - new) for old, new in zip(best, prices, strict=True))
        )
        found = space.cheapest(branch, level, tried, _NEW_COLUMNS_PER_UE)
        bound = 1 + found[:, 0, COST].sum() - space.price_of_all(tried)
        if bound > best_bound:
            best, best_bound = tried, bound
        if best_bound == math.inf or (best_bound > 1 and precision >= 1):
            break
        if master.max_load - best_bound < precision * abs(master.max_load - 1):
            break
        new = space.at_level(found[found[:, :, COST] < math.inf], level)
        if master.improve(new):
            prices = master.prices
        elif smoothing:
            smoothing = 0.0
        else:
            break
    # What is nearly in use is the best start for the next level or branch.
    n_kept = _KEPT_COLUMNS_PER_UE * len(space.ues) + _KEPT_COLUMNS_PER_SERVER * len(space.cpus_hz)
    kept = np.sort(np.lexsort((master.slack, -master.weights))[:n_kept])
    return Relaxation(
        best_bound > 1, master.max_load, best, master.options[kept], master.weights[kept]
    )


def empty_relaxation(space: OptionSpace) -> Relaxation:
    return Relaxation(False, math.inf, space.even_prices(), NO_OPTIONS, np.empty(0))


def _allowed(branch: Branch, options: FloatArray) -> np.ndarray:
    """Which of these options the branch allows."""
    ues, rbs, strong, weak = options[:, :RATIO].astype(np.int64).T
    one, other = branch.places[ues, strong], branch.places[ues, weak]
    has_all = one + other == (branch.places == TAKEN).sum(axis=1)[ues]
    return branch.open_rbs[ues, rbs] & (one != BARRED) & (other != BARRED) & has_all


class _MasterProblem:
    """Minimises the largest load over mixtures of the columns added so far.

    The rows are the UEs, RBs, places, CPUs and, if they are few, the shares (see `Prices`). Those
    keep a UE from drawing on more servers than it holds places at, which matters with few UEs.
    """

    def __init__(self, space: OptionSpace) -> None:
        self.space, self.options, self.max_load = space, NO_OPTIONS, math.inf
        self.weights = self.slack = self._duals = np.empty(0)
        n_ues, n_rbs, n_servers = space.snrs_per_w.shape
        self.has_shares = (
            not space.is_matching_fixed and n_servers > 2 and n_ues * n_servers <= _MAX_SHARE_ROWS
        )
        self.starts = np.cumsum((n_ues, n_rbs, n_servers, n_servers))
        zeros = np.zeros(n_servers + self.has_shares * n_ues * n_servers)
        upper = np.concatenate((np.ones(n_ues), space.rb_capacity, space.max_ues, zeros))
        self.program = LinearProgram(
            np.where(np.arange(len(upper)) < n_ues, 1.0, -np.inf),
            upper,
            presolve="off",
            simplex_strategy=4,  # primal, as new columns keep a basis feasible
            primal_feasibility_tolerance=_TOLERANCE,
            dual_feasibility_tolerance=_TOLERANCE,
        )
        self.program.add_columns(1.0, np.arange(*self.starts[2:])[None], -np.ones((1, n_servers)))
        self.program.add_columns(_UNSERVED_COST, np.arange(n_ues)[:, None], np.ones((n_ues, 1)))

    def add(self, options: FloatArray) -> None:
        self.program.add_columns(0.0, *self._columns(options))
        self.options = np.vstack((self.options, options))
        self.weights = np.append(self.weights, np.zeros(len(options)))
        self.slack = np.append(self.slack, np.zeros(len(options)))

    def _columns(self, options: FloatArray) -> tuple[IntArray, FloatArray]:
        indices = options[:, :RATIO].astype(np.int64)
        ues, rbs, servers = indices[:, :1], indices[:, 1:2], indices[:, 2:]
        loads = options[:, [STRONG_LOAD, WEAK_LOAD]]
        rows = [ues, self.starts[0] + rbs, self.starts[1] + servers, self.starts[2] + servers]
        entries = [np.ones((len(options), 4)), loads]
        if self.has_shares:
            rows.append(self.starts[3] + ues * len(self.space.cpus_hz) + servers)
            entries.append(loads - 1)
        return np.hstack(rows), np.hstack(entries)

    def improve(self, options: FloatArray) -> bool:
        """Add the options of negative reduced cost and solve. False if no price has changed."""
        if self.max_load < math.inf:
            rows, entries = self._columns(options)
            options = options[(self._duals[rows] * entries).sum(axis=1) > _TOLERANCE]
            if not len(options):
                return False
        self.add(options)
        try:
            found = self.program.solve(self.space.clock.left_s)
        except HighsError:  # No proof rests on it, so the search goes on with what it has.
            self.space.count_fallback()
            return False
        self.space.clock.check()
        has_moved = self.max_load == math.inf or not np.array_equal(found.row_duals, self._duals)
        self.max_load, self._duals, first = (
            found.objective,
            found.row_duals,
            1 + len(self.space.ues),
        )
        self.weights, self.slack = np.maximum(found.columns[first:], 0), found.reduced_costs[first:]
        return has_moved

    @property
    def prices(self) -> Prices:
        _, rbs, places, cpus, shares = np.split(np.maximum(-self._duals, 0.0), self.starts)
        shares = shares if self.has_shares else np.zeros(len(self.space.ues) * len(cpus))
        return Prices(rbs, places, cpus + _LEAST_CPU_PRICE, shares.reshape(-1, len(cpus)))


class LevelSearch:
    """Approaches, from below, the least level at which a branch's relaxation is feasible.

    lower: the highest level refuted so far, by `refuting_prices`.
    level: that of the latest relaxation, `relaxed`.
    step: the fraction by which the next relaxation's level lies above both.
    """

    def __init__(self, space: OptionSpace, branch: Branch, start: Relaxation, step: float) -> None:
        self.space, self.branch, self.relaxed, self.step = space, branch, start, step
        self.lower, self.refuting_prices, self.level = 0.0, start.prices, 0.0

    def step_up(self, top: float) -> bool:
        """Extend the bound, and find new prices a step above it. False once `top` is reached."""
        self.extend_bound(top)
        if self.lower >= top or self.level >= top:
            return False
        self.level = min(max(self.lower, self.level) * (1 + self.step), top)
        self.relaxed = relax(self.space, self.branch, self.level, self.relaxed, _STEP_PRECISION)
        if not self.relaxed.refuted:
            self.step *= _STEP_GROWTH
        elif self.level > self.lower:
            self.lower, self.refuting_prices = self.level, self.relaxed.prices
        return True

    def extend_bound(self, top: float) -> None:
        """Raise `lower` as far as the present prices prove, up to `top`."""
        prices, price_of_all = self.relaxed.prices, self.space.price_of_all(self.relaxed.prices)
        known: dict[float, float] = {}

        def excess(log_level: float) -> float:
            """Between −1 and 1, and positive where the level is refuted."""
            if log_level not in known:
                level = top * math.exp(log_level)
                cost = self.space.cheapest(self.branch, level, prices)[:, 0, COST].sum()
                known[log_level] = math.tanh(cost - price_of_all)
                if cost > price_of_all and level > self.lower:
                    self.lower, self.refuting_prices = level, prices
            return known[log_level]

        high, low = 0.0, math.log(self.lower / top) if self.lower else _FIRST_LOG_LEVEL
        if self.lower >= top or excess(high) > 0:
            return
        while not self.lower and excess(low) <= 0 and low > _LEAST_LOG_LEVEL:
            high, low = low, 2 * low
        if excess(low) > 0:
            brentq(excess, low, high, xtol=self.step / 4, disp=False)

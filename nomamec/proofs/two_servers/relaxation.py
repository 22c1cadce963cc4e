"""The linear relaxation, in which a UE may mix its options. HiGHS only suggests the prices."""

import math
from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import IntArray
from nomamec.proofs.two_servers.market import Branch, Market, Prices
from nomamec.proofs.two_servers.pricing import (
    BARRED,
    COST,
    N_COLUMNS,
    RATIO,
    STRONG_LOAD,
    TAKEN,
    WEAK_LOAD,
)
from nomamec.solvers.highs import HighsError, LinearProgram

NO_OPTIONS = np.empty((0, N_COLUMNS))

_UNSERVED_COST = 30.0
_LEAST_CPU_PRICE = 1e-10
_MAX_SHARE_ROWS = 200
_MAX_ROUNDS = 200
_PULL = 0.8
_TOLERANCE = 1e-9


class Relaxed(NamedTuple):
    """`weights` mixes the `options` so that the fullest server has the load `peak`.

    A UE whose weights sum to under 1 raises `peak` too. `prices` are the best that were met.
    """

    refuted: bool
    peak: float
    prices: Prices
    options: FloatArray
    weights: FloatArray

    def loads(self, market: Market) -> FloatArray:
        """[ue, server]"""
        return self._by_ue(market, (2, 3), self.options[:, [STRONG_LOAD, WEAK_LOAD]].T)

    def places(self, market: Market) -> FloatArray:
        """[ue, server]"""
        return self._by_ue(market, (2, 3), np.ones((2, 1)))

    def rbs(self, market: Market) -> FloatArray:
        """[ue, rb]"""
        return self._by_ue(market, (1,), np.ones((1, 1)))

    def _by_ue(self, market: Market, columns: tuple[int, ...], amounts: FloatArray) -> FloatArray:
        table = np.zeros((len(market.ues), market.snrs_per_w.shape[columns[0]]))
        indices = self.options[:, :RATIO].astype(np.int64).T
        for column, amount in zip(columns, amounts, strict=True):
            np.add.at(table, (indices[0], indices[column]), self.weights * amount)
        return table


def relax(
    market: Market, branch: Branch, level: float, start: Relaxed, precision: float
) -> Relaxed:
    """Take in cheap options until peak − 1 is known to the fraction `precision`."""
    program = _Program(market)
    program.add(market.at_level(start.options[_allowed(branch, start.options)], level))
    best, floor = start.prices, -math.inf
    prices, pull = best, 0.0 if market.is_seated else _PULL
    for _ in range(_MAX_ROUNDS):
        # The program's own prices swing wildly, and better options lie part of the way to them.
        tried = Prices(*(new + pull * (old - new) for old, new in zip(best, prices, strict=True)))
        found = market.cheapest(branch, level, tried, 3)
        bound = 1 + found[:, 0, COST].sum() - market.worth(tried)
        if bound > floor:
            best, floor = tried, bound
        if floor == math.inf or (floor > 1 and precision >= 1):
            break
        if program.peak - floor < precision * abs(program.peak - 1):
            break
        new = market.at_level(found[found[:, :, COST] < math.inf], level)
        if program.improve(new):
            prices = program.prices
        elif pull:
            pull = 0.0
        else:
            break
    # What is nearly in use is the best start for the next level or branch.
    kept = np.sort(
        np.lexsort((program.slack, -program.weights))[
            : 6 * len(market.ues) + 4 * len(market.cpus_hz)
        ]
    )
    return Relaxed(floor > 1, program.peak, best, program.options[kept], program.weights[kept])


def fresh_start(market: Market) -> Relaxed:
    return Relaxed(False, math.inf, market.even_prices(), NO_OPTIONS, np.empty(0))


def _allowed(branch: Branch, options: FloatArray) -> np.ndarray:
    ues, rbs, strong, weak = options[:, :RATIO].astype(np.int64).T
    one, other = branch.places[ues, strong], branch.places[ues, weak]
    has_all = one + other == (branch.places == TAKEN).sum(axis=1)[ues]
    return branch.open_rbs[ues, rbs] & (one != BARRED) & (other != BARRED) & has_all


class _Program:
    """Minimise the peak load. The rows are the UEs, RBs, places, CPUs and, if few, the shares.

    The last keep a UE from drawing on more servers than it has, which matters with few UEs.
    """

    def __init__(self, market: Market) -> None:
        self.market, self.options, self.peak = market, NO_OPTIONS, math.inf
        self.weights = self.slack = self._duals = np.empty(0)
        n_ues, n_rbs, n_servers = market.snrs_per_w.shape
        self.has_shares = (
            not market.is_seated and n_servers > 2 and n_ues * n_servers <= _MAX_SHARE_ROWS
        )
        self.starts = np.cumsum((n_ues, n_rbs, n_servers, n_servers))
        zeros = np.zeros(n_servers + self.has_shares * n_ues * n_servers)
        upper = np.concatenate((np.ones(n_ues), market.rb_room, market.max_ues, zeros))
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
            rows.append(self.starts[3] + ues * len(self.market.cpus_hz) + servers)
            entries.append(loads - 1)
        return np.hstack(rows), np.hstack(entries)

    def improve(self, options: FloatArray) -> bool:
        """Solve with those of the options that can help. False if none does."""
        if self.peak < math.inf:
            rows, entries = self._columns(options)
            options = options[(self._duals[rows] * entries).sum(axis=1) > _TOLERANCE]
            if not len(options):
                return False
        self.add(options)
        try:
            found = self.program.solve(self.market.clock.left_s)
        except HighsError:  # No proof rests on it, so the search goes on with what it has.
            self.market.count_fallback()
            return False
        self.market.clock.check()
        has_moved = self.peak == math.inf or not np.array_equal(found.row_duals, self._duals)
        self.peak, self._duals, first = found.objective, found.row_duals, 1 + len(self.market.ues)
        self.weights, self.slack = np.maximum(found.columns[first:], 0), found.reduced_costs[first:]
        return has_moved

    @property
    def prices(self) -> Prices:
        _, rbs, places, cpus, shares = np.split(np.maximum(-self._duals, 0.0), self.starts)
        shares = shares if self.has_shares else np.zeros(len(self.market.ues) * len(cpus))
        return Prices(rbs, places, cpus + _LEAST_CPU_PRICE, shares.reshape(-1, len(cpus)))


class Ladder:
    """Climbs from below to the level at which a branch's relaxation fits.

    Each rung goes as high as the last prices refute, and finds new prices just above.
    """

    def __init__(self, market: Market, branch: Branch, start: Relaxed, step: float) -> None:
        self.market, self.branch, self.relaxed, self.step = market, branch, start, step
        self.lower, self.proof, self.level = 0.0, start.prices, 0.0

    def climb(self, top: float) -> bool:
        """One rung. False, with nothing more done, once `top` is refuted or passed."""
        self.rise(top)
        if self.lower >= top or self.level >= top:
            return False
        self.level = min(max(self.lower, self.level) * (1 + self.step), top)
        self.relaxed = relax(self.market, self.branch, self.level, self.relaxed, 0.2)
        if not self.relaxed.refuted:
            self.step *= 3
        elif self.level > self.lower:
            self.lower, self.proof = self.level, self.relaxed.prices
        return True

    def rise(self, top: float) -> None:
        """Raise `lower` as far as the present prices prove, up to `top`."""
        prices, worth = self.relaxed.prices, self.market.worth(self.relaxed.prices)
        known: dict[float, float] = {}

        def excess(log_level: float) -> float:
            """Between −1 and 1, and positive where the level is refuted."""
            if log_level not in known:
                level = top * math.exp(log_level)
                cost = self.market.cheapest(self.branch, level, prices)[:, 0, COST].sum()
                known[log_level] = math.tanh(cost - worth)
                if cost > worth and level > self.lower:
                    self.lower, self.proof = level, prices
            return known[log_level]

        high, low = 0.0, math.log(self.lower / top) if self.lower else -0.25
        if self.lower >= top or excess(high) > 0:
            return
        while not self.lower and excess(low) <= 0 and low > -300:
            high, low = low, 2 * low
        if excess(low) > 0:
            brentq(excess, low, high, xtol=self.step / 4, disp=False)

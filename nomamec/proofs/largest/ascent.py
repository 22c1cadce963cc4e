"""Good prices without a linear program: gradient ascent on the smoothed Lagrangian bound.

Each UE spreads itself over its options in proportion to exp(−cost/warmth). A price rises where
the demand is above the room and falls elsewhere, and the warmth is halved again and again. The
servers' CPU prices sum to 1, which makes the bound one on the largest load.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.options import UE, IntArray, Menu, Options, Prices, menu_of
from nomamec.solvers.exact.compile import kernel

_FIRST_WARMTH = 0.05
_STEPS_PER_WARMTH = 30
_DAMPING, _MOMENTUM = 0.5, 0.8
_KEPT_PER_UE = 60


class Estimate(NamedTuple):
    """What some options come to at the table's level. Other options may do better.

    least_costs: each UE's cheapest of them, infinite if it has none.
    peak: no fractions of them have a lower largest load.
    """

    table: NeedTable
    prices: Prices
    least_costs: FloatArray
    menu: Menu
    peak: float


def estimate(table: NeedTable, units: IntArray, precision: float) -> Estimate:
    """`precision` is about the error in the peak."""
    space = table.space
    units, loads = table.options(space.distinct(units))
    rows, room = space.rows(units), space.room()
    starts = np.searchsorted(units[:, UE], np.arange(space.n_ues + 1))
    by_row = space.by_row(space.cpu_prices())
    # A UE pays about 1/N of the peak.
    last_warmth = precision / space.n_ues
    n_warmths = max(round(math.log2(_FIRST_WARMTH / last_warmth)), 0) + 1
    for halvings in reversed(range(n_warmths)):
        space.clock.check()
        _ascend(rows, loads, starts, room, space.n_servers, last_warmth * 2**halvings, by_row)
    costs = by_row[rows[:, :3]].sum(axis=1) + by_row[rows[:, 3]] * loads
    least = np.full(space.n_ues, np.inf)
    np.minimum.at(least, units[:, UE], costs)
    menu = menu_of(Options(units, loads), costs - least[units[:, UE]], space.n_ues, _KEPT_PER_UE)
    return Estimate(table, space.by_side(by_row), least, menu, 1 + least.sum() - by_row @ room)


@kernel
def _ascend(
    rows: IntArray,
    loads: FloatArray,
    starts: IntArray,
    room: FloatArray,
    n_servers: int,
    warmth: float,
    prices: FloatArray,
) -> None:
    n_rows, first_cpu = len(room), len(room) - n_servers
    weights, speeds = np.empty(len(loads)), np.zeros(n_rows)
    demand, squares = np.zeros(n_rows), np.zeros(n_rows)
    for _ in range(_STEPS_PER_WARMTH):
        for ue in range(len(starts) - 1):
            least, total = math.inf, 0.0
            for option in range(starts[ue], starts[ue + 1]):
                weights[option] = prices[rows[option, 3]] * loads[option]
                for side in range(3):
                    weights[option] += prices[rows[option, side]]
                least = min(least, weights[option])
            for option in range(starts[ue], starts[ue + 1]):
                excess = (weights[option] - least) / warmth
                weights[option] = math.exp(-excess) if excess < 8 else 0.0
                total += weights[option]
            for option in range(starts[ue], starts[ue + 1]):
                if weights[option] > 0:
                    share = weights[option] / total
                    for side in range(3):
                        demand[rows[option, side]] += share
                    demand[rows[option, 3]] += share * loads[option]
                    squares[rows[option, 3]] += share * loads[option] ** 2

        mean_load = total = 0.0
        for row in range(first_cpu, n_rows):
            mean_load += prices[row] * demand[row]
        for row in range(n_rows):
            ratio = (demand[row] + 1e-9) / ((room[row] if row < first_cpu else mean_load) + 1e-9)
            # Newton's step is warmth·log(ratio), over the typical load for a CPU. This is bounded.
            step = _DAMPING * warmth * 2 * (ratio - 1) / (ratio + 1)
            if row >= first_cpu:
                step /= max(squares[row] / (demand[row] + 1e-30), 0.1)
            speeds[row] = max(_MOMENTUM * speeds[row] + step, -prices[row])
            prices[row] += speeds[row]
            total += prices[row] if row >= first_cpu else 0.0
            demand[row] = squares[row] = 0.0
        for row in range(first_cpu, n_rows):
            prices[row] = prices[row] / total if total > 0 else 1 / n_servers

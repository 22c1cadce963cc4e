"""The linear relaxation, in which a UE may mix its options, with prices by gradient ascent.

The servers' CPU prices sum to 1, which makes 1 − budget a bound on the largest load. To smooth
that bound, each UE spreads itself over its options in proportion to exp(−cost/temperature). A
price rises where the demand is above the capacity and falls elsewhere, and the temperature is
halved again and again.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest import settings
from nomamec.proofs.largest.best import Best
from nomamec.proofs.largest.columns import Columns, cheapest_columns, starts_of
from nomamec.proofs.largest.resources import Prices
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.table import NeedTable, price_all
from nomamec.proofs.options import UE, IntArray
from nomamec.solvers.exact.compile import kernel

_FIRST_TEMPERATURE = 0.05
_STEPS_PER_TEMPERATURE = 30
_DAMPING, _MOMENTUM = 0.5, 0.8
_NEGLIGIBLE_EXCESS = 8  # in temperatures above the UE's cheapest option
_LEAST_TYPICAL_LOAD = 0.1  # bounds the step of a CPU's price
_TINY = 1e-9


class LinearEstimate(NamedTuple):
    """See `levels.Estimate`. A UE with no option in the pool has an infinite least cost."""

    table: NeedTable
    max_load: float
    prices: Prices
    least_costs: FloatArray
    columns: Columns


class LinearRelaxation:
    """A `levels.Relaxation` of the real problem or of the merged one."""

    least_gain = settings.LINEAR_LEAST_GAIN

    def __init__(self, best: Best, space: OptionSpace, pool: IntArray) -> None:
        self._best, self.space, self.pool = best, space, pool
        self._fitting = np.empty((0, 4), np.int64)

    def estimate(self, table: NeedTable, margin: float) -> LinearEstimate:
        # With the best matching among them, the options always hold a legal choice.
        units = np.vstack([self.pool, self.space.stand_ins(self._best.units)])
        found = fit_prices(table, units, margin / 2)
        if found.max_load < 1 + margin:
            self._fitting = found.columns.units
        return found

    def price(self, estimate: LinearEstimate, margin: float) -> float:
        # Each UE may take its part of the margin, and a quarter of that is given up for speed.
        # Far over 1, as where a few UEs clash, that spares the scans of all the others.
        excess = min(estimate.max_load - 1, 1.0)
        part = (excess if excess > settings.SMOOTH_WITHIN else margin) / self.space.n_ues
        limits, most = estimate.least_costs + part, settings.NEW_COLUMNS_PER_UE
        lagrangian, cheap = price_all(estimate.table, estimate.prices, limits, most, part / 4)
        # Options that cannot reach this level are kept from the last one that fitted.
        self.pool = np.vstack([self._fitting, estimate.columns.units, cheap.units])
        return 1 - lagrangian.budget


def fit_prices(table: NeedTable, units: IntArray, precision: float) -> LinearEstimate:
    """The best prices for these options, to about `precision` in the largest load."""
    space = table.space
    options = table.options(space.distinct(units))
    ues, loads = options.units[:, UE], options.loads
    resources, capacities = space.resources_of(options.units), space.capacities()
    starts, prices = starts_of(ues, space.n_ues), space.flatten(space.cpu_prices())
    last_temperature = precision / space.n_ues  # A UE pays about 1/N of the largest load.
    n_halvings = max(round(math.log2(_FIRST_TEMPERATURE / last_temperature)), 0)
    for halvings_left in reversed(range(n_halvings + 1)):
        space.clock.check()
        temperature = last_temperature * 2**halvings_left
        _ascend(resources, loads, starts, capacities, space.n_servers, temperature, prices)
    costs = prices[resources[:, :3]].sum(axis=1) + prices[resources[:, 3]] * loads
    least = np.full(space.n_ues, np.inf)
    np.minimum.at(least, ues, costs)
    kept = settings.KEPT_COLUMNS_PER_UE, settings.KEPT_ROUTES_PER_UE
    columns = cheapest_columns(options, costs - least[ues], space.n_ues, *kept)
    max_load = 1 + least.sum() - prices @ capacities
    return LinearEstimate(table, max_load, space.unflatten(prices), least, columns)


@kernel
def _ascend(
    resources: IntArray,
    loads: FloatArray,
    starts: IntArray,
    capacities: FloatArray,
    n_servers: int,
    temperature: float,
    prices: FloatArray,
) -> None:
    """Improve the flat `prices` by damped Newton steps with momentum, each price on its own."""
    n_rows, first_cpu = len(capacities), len(capacities) - n_servers
    weights, speeds = np.empty(len(loads)), np.zeros(n_rows)
    demand, squares = np.zeros(n_rows), np.zeros(n_rows)
    for _ in range(_STEPS_PER_TEMPERATURE):
        for ue in range(len(starts) - 1):
            least, total = math.inf, 0.0
            for option in range(starts[ue], starts[ue + 1]):
                weights[option] = prices[resources[option, 3]] * loads[option]
                for side in range(3):
                    weights[option] += prices[resources[option, side]]
                least = min(least, weights[option])
            for option in range(starts[ue], starts[ue + 1]):
                excess = (weights[option] - least) / temperature
                weights[option] = math.exp(-excess) if excess < _NEGLIGIBLE_EXCESS else 0.0
                total += weights[option]
            for option in range(starts[ue], starts[ue + 1]):
                if weights[option] > 0:
                    share = weights[option] / total
                    for side in range(3):
                        demand[resources[option, side]] += share
                    demand[resources[option, 3]] += share * loads[option]
                    squares[resources[option, 3]] += share * loads[option] ** 2

        mean_load = total = 0.0
        for row in range(first_cpu, n_rows):
            mean_load += prices[row] * demand[row]
        for row in range(n_rows):
            supply = capacities[row] if row < first_cpu else mean_load
            ratio = (demand[row] + _TINY) / (supply + _TINY)
            # Newton's step is temperature·log(ratio), over the typical load for a CPU. This
            # stand-in for the logarithm is bounded.
            step = _DAMPING * temperature * 2 * (ratio - 1) / (ratio + 1)
            if row >= first_cpu:
                step /= max(squares[row] / (demand[row] + _TINY**3), _LEAST_TYPICAL_LOAD)
            speeds[row] = max(_MOMENTUM * speeds[row] + step, -prices[row])
            prices[row] += speeds[row]
            total += prices[row] if row >= first_cpu else 0.0
            demand[row] = squares[row] = 0.0
        for row in range(first_cpu, n_rows):
            prices[row] = prices[row] / total if total > 0 else 1 / n_servers

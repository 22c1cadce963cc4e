"""The knapsack relaxation, in which each server takes whole UEs but several may take the same one.

Give each UE a reward, and each helper, RB and place a price. An option's profit is its UE's reward
less the prices of those three. A server *earns* the greatest total profit of options that fit on
its CPU, one at most for each UE: a multiple-choice knapsack problem. A feasible matching collects
every reward and pays at most for all helpers, RBs and places. So the level is refuted if

    Σ rewards − Σ price·capacity  >  Σ earnings.

The knapsacks round loads down and profits up, which can only raise the earnings. Where a server
holds few UEs, this bound is well above the linear one.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest import settings
from nomamec.proofs.largest.best import Best
from nomamec.proofs.largest.columns import Options, joined, starts_of
from nomamec.proofs.largest.linear import LinearEstimate
from nomamec.proofs.largest.resources import FULL, Prices
from nomamec.proofs.largest.space import ROUND_OFF, OptionSpace
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

# Profits are counted in whole parts, this many for all rewards together, so that sums are exact.
_PROFIT_PARTS = 2**30


class Multipliers(NamedTuple):
    """Each UE's reward, and the flat prices but for the CPUs. None is negative."""

    rewards: FloatArray
    prices: FloatArray


class KnapsackEstimate(NamedTuple):
    """See `levels.Estimate`. `max_load` is the left side of the inequality over the right.

    That is the number of copies of each server that the UEs would need.
    """

    table: NeedTable
    max_load: float
    multipliers: Multipliers
    options: Options


class KnapsackRelaxation:
    """A `levels.Relaxation` whose multipliers start from the linear ones.

    favourites: the options that the servers took in the last estimate, the most taken first.
    """

    least_gain = settings.KNAPSACK_LEAST_GAIN

    def __init__(self, best: Best, start: LinearEstimate) -> None:
        self._best, self.space = best, best.space
        prices = self.space.flatten(start.prices)[: -self.space.n_servers]
        self._multipliers = Multipliers(start.least_costs, prices)
        self._pool = self._linear_pool = start.columns.units
        self._last_priced = self.favourites = np.empty((0, 4), np.int64)

    @property
    def route_prices(self) -> Prices:
        """The latest prices, with none on the CPUs."""
        return _unflatten(self.space, self._multipliers)

    def estimate(self, table: NeedTable, margin: float) -> KnapsackEstimate:
        """Subgradient ascent, from the last multipliers, along a running mean of the gradients."""
        space = self.space
        options = table.options(space.distinct(np.vstack([self._pool, self._best.units])))
        knapsacks = Knapsacks(space, options, _n_cells(space, margin))
        point = np.concatenate(self._multipliers)
        direction, times_taken = np.zeros(len(point)), np.zeros(len(options.loads))
        best_ratio, best_point = -math.inf, point
        for step in np.geomspace(*settings.KNAPSACK_STEPS, settings.N_KNAPSACK_STEPS):
            multipliers = Multipliers(point[: space.n_ues], point[space.n_ues :])
            ratio, taken = knapsacks.solve(multipliers)
            if ratio > best_ratio:
                best_ratio, best_point = ratio, point
            if ratio > settings.KNAPSACK_SURE_RATIO:
                break
            times_taken[taken] += 1
            gradient = knapsacks.gradient(taken, max(ratio, 1 / settings.KNAPSACK_SURE_RATIO))
            direction += settings.KNAPSACK_AVERAGING * (gradient - direction)
            point = np.maximum(point + step * margin / space.n_ues * direction, 0.0)
        self._multipliers = Multipliers(best_point[: space.n_ues], best_point[space.n_ues :])
        most_taken = np.argsort(-times_taken, kind="stable")[: np.count_nonzero(times_taken)]
        self.favourites = options.units[most_taken]
        return KnapsackEstimate(table, best_ratio, self._multipliers, options)

    def price(self, estimate: KnapsackEstimate, margin: float) -> float:
        table, _, multipliers, known = estimate
        n_cells = settings.KNAPSACK_FINER * _n_cells(self.space, margin)
        new = undominated(table, multipliers, known, n_cells)
        self._pool = np.vstack([self._linear_pool, self.favourites, self._last_priced, new.units])
        self._last_priced = new.units
        options = joined([known, new])
        return Knapsacks(self.space, options, n_cells).solve(multipliers)[0]


def _unflatten(space: OptionSpace, multipliers: Multipliers) -> Prices:
    return space.unflatten(np.append(multipliers.prices, np.zeros(space.n_servers)))


def _n_cells(space: OptionSpace, margin: float) -> int:
    """The steps of a load. Each UE on a server gains half of one on average by the rounding."""
    ues_per_server = np.clip(space.n_ues / space.n_servers, *settings.KNAPSACK_UES_PER_SERVER)
    return int(ues_per_server / 4 / margin)


def _step(n_cells: int) -> float:
    """The load of one cell. Loads that fit together have at most `n_cells` whole ones."""
    return FULL * (1 + ROUND_OFF) / n_cells


def undominated(
    table: NeedTable, multipliers: Multipliers, known: Options, n_cells: int
) -> Options:
    """Options with which, beside the `known`, each server earns as much as with all options."""
    space = table.space
    routes = space.routes()
    helper_prices, rb_prices, _ = _unflatten(space, multipliers)
    route_prices = helper_prices[routes[:, 0]] + rb_prices[routes[:, 1]]
    order = np.argsort(route_prices, kind="stable")
    routes, route_prices = routes[order], route_prices[order]
    # A known option competes from the first route on that is no cheaper than its own.
    known_prices = helper_prices[known.units[:, HELPER]] + rb_prices[known.units[:, RB]]
    places = np.searchsorted(route_prices, known_prices)
    order = np.lexsort((places, known.units[:, UE]))
    starts = starts_of(known.units[order, UE], space.n_ues)
    found = []
    for ue, reward in enumerate(multipliers.rewards):
        own = order[starts[ue] : starts[ue + 1]]
        profitable = routes[: np.searchsorted(route_prices, reward)]
        rivals = places[own], known.units[own, SERVER], known.loads[own]
        found.append(table.lighter(ue, profitable, rivals, _step(n_cells)))
    return joined(found)


class Knapsacks:
    """The knapsack problems of all servers over some options."""

    def __init__(self, space: OptionSpace, options: Options, n_cells: int) -> None:
        self._space = space
        self._ues = options.units[:, UE]
        self._resources = space.resources_of(options.units)[:, :3].copy()
        self._capacities = space.capacities()[: -space.n_servers]
        self._cells = np.floor(options.loads / _step(n_cells)).astype(np.int64)
        groups = options.units[:, SERVER] * space.n_ues + self._ues
        self._order = np.lexsort((self._cells, groups))
        self._starts = starts_of(groups[self._order], space.n_servers * space.n_ues)
        self._earnings = np.zeros((space.n_ues + 1, n_cells + 1), np.int32)

    def solve(self, multipliers: Multipliers) -> tuple[float, IntArray]:
        """The left side of the inequality over the right, and the options that the servers take."""
        self._space.clock.check()
        rewards, prices = multipliers
        part = rewards.sum() / _PROFIT_PARTS
        if not part > 0:
            return 0.0, np.empty(0, np.int64)
        n_parts, taken = _pack_servers(
            self._order,
            self._starts,
            self._cells,
            self._resources,
            rewards / part,
            prices / part,
            self._earnings,
        )
        surplus = rewards.sum() * (1 - ROUND_OFF) - prices @ self._capacities
        return surplus / (max(n_parts, 1) * part), taken

    def gradient(self, taken: IntArray, ratio: float) -> FloatArray:
        """The way in which the rewards, and then the prices, raise the ratio."""
        served = np.bincount(self._ues[taken], minlength=self._space.n_ues)
        used = np.bincount(self._resources[taken].ravel(), minlength=len(self._capacities))
        return np.concatenate((1 - ratio * served, ratio * used - self._capacities))


@kernel
def _pack_servers(
    order: IntArray,
    starts: IntArray,
    cells: IntArray,
    resources: IntArray,
    rewards: FloatArray,
    prices: FloatArray,
    earnings: NDArray[np.int32],
) -> tuple[int, IntArray]:
    """The servers' total earnings and the options that give them, by dynamic programming.

    order: the options by server, by UE and by rising load; `starts` parts it by server and UE.
    earnings: scratch, for the most that the first i UEs can earn in c cells.
    """
    n_ues, n_cells = len(rewards), earnings.shape[1] - 1
    items, profits = np.empty(len(order), np.int64), np.empty(len(order), np.int32)
    item_starts, taken = np.zeros(n_ues + 1, np.int64), np.empty(len(starts), np.int64)
    total = n_taken = 0
    for first_group in range(0, len(starts) - 1, n_ues):
        row = n_items = 0
        for ue in range(n_ues):
            most = 0.0  # A heavier option counts only if it is more profitable.
            for place in range(starts[first_group + ue], starts[first_group + ue + 1]):
                option, profit = order[place], rewards[ue]
                for side in range(3):
                    profit -= prices[resources[option, side]]
                if profit > most and cells[option] <= n_cells:
                    items[n_items], profits[n_items], most = option, math.ceil(profit), profit
                    n_items += 1
            if n_items > item_starts[row]:
                before, after = earnings[row], earnings[row + 1]
                for cell in range(n_cells + 1):
                    after[cell] = before[cell]
                for item in range(item_starts[row], n_items):
                    _improve(after[cells[items[item]] :], before, profits[item])
                row += 1
                item_starts[row] = n_items
        total += earnings[row, n_cells]

        left = n_cells
        for earlier in range(row - 1, -1, -1):
            for item in range(item_starts[earlier], item_starts[earlier + 1]):
                rest = left - cells[items[item]]
                earned = earnings[earlier + 1, left]
                if rest >= 0 and earnings[earlier, rest] + profits[item] == earned:
                    taken[n_taken], left = items[item], rest
                    n_taken += 1
                    break
    return total, taken[:n_taken]


@inner_kernel
def _improve(after: NDArray[np.int32], before: NDArray[np.int32], profit: np.int32) -> None:
    for cell in range(len(after)):
        after[cell] = max(after[cell], np.int32(before[cell] + profit))

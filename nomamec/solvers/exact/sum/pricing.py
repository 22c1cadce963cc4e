"""What an option costs at a price on its server's CPU, and which of a UE's options are cheap.

An option is a row (ue, helper, server, rb, layout). Its cost is the least value(f) + price·f over
the CPUs f. Every cost given here is a lower bound on that, from the option's curve.

A cost never rises with either gain, and never falls with the price. So for one UE and helper, the
cost at gains that are rounded up to a grid, a *cell*, is a lower bound for many pairs of server
and RB at once.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel
from nomamec.solvers.exact.network import Network, task_of, with_snrs
from nomamec.solvers.exact.sum import curve
from nomamec.solvers.exact.sum.cache import CurveCache, cached_curve, option_key
from nomamec.solvers.exact.sum.curve import N_SAMPLES, N_SOLVES, Range, Source

GAIN_LEVELS = 64
MAX_SAMPLES_PER_COST = 80
# The relative errors of a cell's solves and of its cost. Rounding the gains loses more than that.
_CELL_TOLERANCE, _CELL_PRECISION = 1e-4, 5e-3
# A scan passes over about this many options in the time of one solve.
_OPTIONS_PER_SOLVE = 1000
_ANY_HZ = 0.0, math.inf
_BEST_SERVER, _NO_OWNER = -1, -2


class GainGrid(NamedTuple):
    """One UE's gains, rounded up to levels. Row −1 stands for no helper or no server.

    helper_levels, server_levels: the level of the gain, by node and RB.
    best_levels: the highest of `server_levels` on each RB.
    helper_snrs, server_snrs: each level's SNR per watt.
    masks: from coarse cells to fine, the low bits that are set to round a level further up.
    """

    helper_levels: np.ndarray
    server_levels: np.ndarray
    best_levels: np.ndarray
    helper_snrs: FloatArray
    server_snrs: FloatArray
    masks: np.ndarray


class ScanPrices(NamedTuple):
    """The prices of each helper and RB, and of a place and a hertz at each server.

    Cells are priced at a few CPU prices only: `cell_cpus`, in rising order. Server k's cells
    use `cell_cpus[cell_cpu_of[k]]`, which is at most `cpus[k]`.
    """

    helpers: FloatArray
    rbs: FloatArray
    places: FloatArray
    cpus: FloatArray
    cell_cpus: FloatArray
    cell_cpu_of: np.ndarray


@kernel
def _cost(
    cache: CurveCache,
    key: int,
    source: Source,
    most_hz: float,
    price: float,
    range_hz: Range,
    threshold: float,
    limits: tuple[float, float],
    precision: float,
) -> tuple[float, int]:
    """A lower bound on a curve's cost, and the row of a sample that nearly reaches it, or 0.

    The curve is sampled until the two are within `precision`. Only costs under `threshold` matter
    to the caller, so the further one lies above that, the wider its gap may stay. The sampling
    ends at once when the cost is known to lie under the first of `limits`, or to reach the second.
    """
    samples, head = cache.samples, cached_curve(cache, key, source, most_hz)
    for _ in range(MAX_SAMPLES_PER_COST):
        point = curve.lowest(samples, head, price, range_hz)
        if point.edt == math.inf:
            return math.inf, 0
        row, gap = curve.nearest(samples, point, price, range_hz)
        cost, n_solves = point.edt + price * point.hz, samples[0, N_SOLVES]
        allowed_gap = max(precision * point.edt, 2 * (cost - threshold))
        if gap > allowed_gap and cost + gap >= limits[0] and cost < limits[1]:
            hz = curve.next_hz(samples, point, range_hz, allowed_gap)
            curve.sample(samples, source, point.left, hz)
        if samples[0, N_SOLVES] == n_solves:
            break
    return cost, row if gap < math.inf else 0


@kernel
def _option_cost(
    network: Network,
    cache: CurveCache,
    option: tuple[int, int, int, int, int],
    price: float,
    range_hz: Range,
    threshold: float,
    limit: float,
) -> tuple[float, int]:
    """`_cost` for an option."""
    ue, helper, server, rb, layout = option
    layouts, key = network[5], option_key(network, len(cache.cpus_hz), option)
    task = task_of(network, ue, helper, server, rb)
    source = Source(task, layouts[layout : layout + 1], cache.precision / 4)
    most_hz, limits = cache.cpus_hz[server], (0.0, limit)
    return _cost(cache, key, source, most_hz, price, range_hz, threshold, limits, cache.precision)


@kernel
def cost_options(
    network: Network,
    cache: CurveCache,
    options: np.ndarray,
    cpu_prices: FloatArray,
    ranges_hz: FloatArray,
    thresholds: FloatArray,
    found: FloatArray,
    is_screening: bool,
    max_samples: int,
) -> int:
    """Write each option's cost, and the CPU and EDT of its best sample, to the rows of `found`.

    A caller that `is_screening` only asks which costs are under their thresholds. The kernel
    stops once `max_samples` are added, and gives the number of options done.
    """
    samples = cache.samples
    last_sample = samples[0, N_SAMPLES] + max_samples
    for index in range(len(options)):
        if samples[0, N_SAMPLES] >= last_sample:
            return index
        ue, helper, server, rb, layout = options[index]
        option, range_hz = (ue, helper, server, rb, layout), (ranges_hz[ue, 0], ranges_hz[ue, 1])
        price, threshold = cpu_prices[server], thresholds[index]
        limit = threshold if is_screening else math.inf
        cost, row = _option_cost(network, cache, option, price, range_hz, threshold, limit)
        found[index, 0] = cost
        found[index, 1] = samples[row, curve.HZ] if row else 0.0
        found[index, 2] = samples[row, curve.EDT] if row else math.inf
    return len(options)


@kernel
def scan(
    network: Network,
    cache: CurveCache,
    grid: GainGrid,
    prices: ScanPrices,
    candidates: tuple[int, int, np.ndarray, np.ndarray],
    threshold: float,
    limit: float,
    first: int,
    found: FloatArray,
    max_samples: int,
) -> tuple[int, int]:
    """List the options that may cost under `limit`, all prices paid, each followed by its cost.

    `candidates` is the UE, the layout, and the helpers and servers to try with every RB. An option
    is solved only if none of its cells, from coarse to fine, rules it out. The scan runs from
    position `first` until `found` is full or it has done the work of `max_samples` solves. It
    gives the number found, and the position to go on from.
    """
    ue, layout, helpers, servers = candidates
    helper_levels, server_levels, best_levels, _, _, masks = grid
    n_rbs, n_servers, samples = len(best_levels), len(servers), cache.samples
    cheapest_place = math.inf
    for index in range(n_servers):
        cheapest_place = min(cheapest_place, prices.places[servers[index]])
    last_sample = samples[0, N_SAMPLES] + max_samples
    last_position = first + _OPTIONS_PER_SOLVE * max_samples
    # For each cell and CPU price: the helper that it was last used for, and `_cell_bounds`.
    shape = GAIN_LEVELS // 2, GAIN_LEVELS // 2, len(prices.cell_cpus)  # cells have odd levels
    owners, lowers, uppers = np.full(shape, _NO_OWNER, np.int32), np.empty(shape), np.empty(shape)
    count = 0
    for pair in range(first // n_servers, len(helpers) * n_rbs):
        helper, rb = helpers[pair // n_rbs], pair % n_rbs
        pair_price = prices.helpers[helper] + prices.rbs[rb]
        # First comes a server with the best gain and the least prices, which rules out most pairs.
        for index in range(_BEST_SERVER, n_servers):
            if 0 <= index < first - pair * n_servers:
                continue
            position = pair * n_servers + max(index, 0)
            is_spent = samples[0, N_SAMPLES] >= last_sample or position > last_position
            if position > first and (is_spent or count == len(found)):
                return count, position
            server, is_real = servers[index], index != _BEST_SERVER
            cost = paid = pair_price + (prices.places[server] if is_real else cheapest_place)
            server_level = server_levels[server, rb] if is_real else best_levels[rb]
            cell_cpu = prices.cell_cpu_of[server] if is_real else 0
            for mask in masks:
                if not cost < limit:
                    break
                i, j = helper_levels[helper, rb] | mask, server_level | mask
                at = i // 2, j // 2, cell_cpu
                if owners[at] != helper:
                    owners[at], lowers[at], uppers[at] = helper, 0.0, math.inf
                if lowers[at] < limit - paid <= uppers[at]:
                    cell, price = (ue, helper, layout, i, j), prices.cell_cpus[cell_cpu]
                    bounds = _cell_bounds(network, cache, grid, cell, price, limit - paid)
                    lowers[at], uppers[at] = bounds
                cost = paid + lowers[at]
            if not is_real and not cost < limit:
                break
            if is_real and cost < limit:
                option, price = (ue, helper, server, rb, layout), prices.cpus[server]
                own_limits = min(threshold, limit) - paid, limit - paid
                cost = paid + _option_cost(network, cache, option, price, _ANY_HZ, *own_limits)[0]
                if cost < limit:
                    for column, own in enumerate(option):
                        found[count, column] = own
                    found[count, len(option)] = cost
                    count += 1
    return count, len(helpers) * n_rbs * n_servers


@single_use_kernel
def _cell_bounds(
    network: Network,
    cache: CurveCache,
    grid: GainGrid,
    cell: tuple[int, int, int, int, int],
    price: float,
    limit: float,
) -> tuple[float, float]:
    """A lower bound on a cell's cost, and the most to which further samples could raise it.

    The cell is (ue, helper, layout, helper's level, server's level), and its key is negative. It
    is sampled only until it is clear on which side of `limit` its cost lies.
    """
    ue, helper, layout, i, j = cell
    layouts, task = network[5], task_of(network, ue, helper, 0, 0)
    helper_snr = grid.helper_snrs[i] if task.max_helper_share > 0 else 0.0
    task = with_snrs(task, helper_snr, grid.server_snrs[j])
    source = Source(task, layouts[layout : layout + 1], _CELL_TOLERANCE)
    key = (ue * len(layouts) + layout) * len(grid.helper_levels) + helper + 1
    key = -1 - ((key * GAIN_LEVELS + i) * GAIN_LEVELS + j)
    most_hz, limits = max(cache.cpus_hz), (limit, limit)
    lower, row = _cost(cache, key, source, most_hz, price, _ANY_HZ, limit, limits, _CELL_PRECISION)
    upper = cache.samples[row, curve.EDT] + price * cache.samples[row, curve.HZ]
    upper = upper if row else math.inf
    is_at_precision = lower < limit <= upper
    return lower, lower if is_at_precision else upper

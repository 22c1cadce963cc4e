"""What an option costs at a price on its server's CPU, and which of a UE's options are cheap.

An option is a row (ue, helper, server, rb, layout). Its cost is min over f of value + price·f.
That never rises with either gain, and never falls with the price. So for one UE and helper, the
curve at gains rounded up to a grid bounds the cost of many pairs of server and RB.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel
from nomamec.solvers.exact.network import Network, task_of, with_snrs
from nomamec.solvers.exact.sum import curve
from nomamec.solvers.exact.sum.curve import N_SAMPLES, N_SOLVES, Range, Source

GAIN_STEPS = 64
MAX_SAMPLES_PER_COST = 80
_CELL_TOLERANCE, _CELL_DOUBT = 1e-4, 5e-3
_ANY_HZ = 0.0, math.inf


class Store(NamedTuple):
    """The curves so far, by key; a clash overwrites. `precision` is the doubt allowed in a cost."""

    samples: FloatArray
    keys: np.ndarray
    heads: np.ndarray
    cpus_hz: FloatArray
    precision: float


class Grid(NamedTuple):
    """One UE's cells. Index −1 stands for no helper or no server.

    helper_steps, server_steps: by node and RB, the step of the gain; `best_steps` by RB alone.
    helper_snrs, server_snrs: the SNR at the top of each step.
    spans: from coarse to fine, the steps that a cell spans, less one.
    """

    helper_steps: np.ndarray
    server_steps: np.ndarray
    best_steps: np.ndarray
    helper_snrs: FloatArray
    server_snrs: FloatArray
    spans: np.ndarray


class Tariff(NamedTuple):
    """Prices of helpers, RBs, places and hertz. `knots[knot_of[k]]` is at most server k's last."""

    helpers: FloatArray
    rbs: FloatArray
    places: FloatArray
    cpus: FloatArray
    knots: FloatArray
    knot_of: np.ndarray


@kernel
def _cost(
    store: Store,
    key: int,
    source: Source,
    most_hz: float,
    price: float,
    range_hz: Range,
    aim: float,
    precision: float,
) -> tuple[float, int]:
    """A bound on the cost, and the row of a sample that nearly reaches it (0 if none is known).

    The further the cost lies above `aim`, the less it matters how nearly.
    """
    samples, slot = store.samples, key % len(store.keys)
    if store.keys[slot] != key:
        store.keys[slot], store.heads[slot] = key, curve.new_curve(samples, source, most_hz)
    for _ in range(MAX_SAMPLES_PER_COST):
        point = curve.lowest(samples, store.heads[slot], price, range_hz)
        if point.edt == math.inf:
            return math.inf, 0
        row, doubt = curve.nearest(samples, point, price, range_hz)
        cost, count = point.edt + price * point.hz, samples[0, N_SOLVES]
        allowed = max(precision * point.edt, 2 * (cost - aim))
        if doubt > allowed:
            hz = curve.next_hz(samples, point, range_hz, allowed)
            curve.sample(samples, source, point.left, hz)
        if samples[0, N_SOLVES] == count:
            break
    return cost, row if doubt < math.inf else 0


@kernel
def _option_cost(
    network: Network,
    store: Store,
    option: tuple[int, int, int, int, int],
    price: float,
    range_hz: Range,
    aim: float,
) -> tuple[float, int]:
    ue, helper, server, rb, layout = option
    layouts, (_, n_helpers, n_rbs) = network[5], network[3].shape
    key = ((ue * len(layouts) + layout) * (n_rbs + 1) + rb + 1) * (n_helpers + 2) + helper + 2
    key = key * (len(store.cpus_hz) + 1) + server + 2
    task = task_of(network, ue, helper, server, rb)
    source = Source(task, layouts[layout : layout + 1], store.precision / 4)
    return _cost(store, key, source, store.cpus_hz[server], price, range_hz, aim, store.precision)


@kernel
def cost_options(
    network: Network,
    store: Store,
    options: np.ndarray,
    cpu_prices: FloatArray,
    ranges_hz: FloatArray,
    aims: FloatArray,
    found: FloatArray,
    work: int,
) -> int:
    """Write each option's bound, and the CPU and EDT of its best sample, to the rows of `found`.

    Stops once `work` samples are added, and gives the number of options done.
    """
    samples = store.samples
    last_sample = samples[0, N_SAMPLES] + work
    for index in range(len(options)):
        if samples[0, N_SAMPLES] >= last_sample:
            return index
        ue, helper, server, rb, layout = options[index]
        option, range_hz = (ue, helper, server, rb, layout), (ranges_hz[ue, 0], ranges_hz[ue, 1])
        cost, row = _option_cost(network, store, option, cpu_prices[server], range_hz, aims[index])
        found[index, 0] = cost
        found[index, 1] = samples[row, curve.HZ] if row else 0.0
        found[index, 2] = samples[row, curve.EDT] if row else math.inf
    return len(options)


@kernel
def scan(
    network: Network,
    store: Store,
    grid: Grid,
    tariff: Tariff,
    choices: tuple[int, int, np.ndarray, np.ndarray],
    aim: float,
    limit: float,
    first: int,
    found: FloatArray,
    work: int,
) -> tuple[int, int]:
    """List (helper, server, rb, bound) for the options that may cost under `limit`, prices paid.

    `choices` is the UE, the layout, and the helpers and servers to try with every RB. The scan
    runs from position `first` until `found` is full or the work is done, and gives its count and
    its next position.
    """
    ue, layout, helpers, servers = choices
    helper_steps, server_steps, best_steps, _, _, spans = grid
    n_rbs, n_servers, samples = len(best_steps), len(servers), store.samples
    cheapest_place, last_sample = min(tariff.places), samples[0, N_SAMPLES] + work
    # Each cell's cost at each knot, and the helper that it is for. A cell spans two steps or more.
    cells = np.empty((GAIN_STEPS // 2, GAIN_STEPS // 2, len(tariff.knots)))
    owners = np.full(cells.shape, -2, np.int16)
    count = 0
    for pair in range(first // n_servers, len(helpers) * n_rbs):
        helper, rb = helpers[pair // n_rbs], pair % n_rbs
        fixed = tariff.helpers[helper] + tariff.rbs[rb]
        # Seat −1 is the best of every server at once, which rules out most pairs.
        for seat in range(-1, n_servers):
            if 0 <= seat < first - pair * n_servers:
                continue
            position = pair * n_servers + max(seat, 0)
            is_spent = samples[0, N_SAMPLES] >= last_sample or position - first > 1000 * work
            if position > first and (is_spent or count == len(found)):
                return count, position
            server = servers[seat]
            cost = paid = fixed + (tariff.places[server] if seat >= 0 else cheapest_place)
            step = server_steps[server, rb] if seat >= 0 else best_steps[rb]
            knot = tariff.knot_of[server] if seat >= 0 else 0
            for span in spans:
                if not cost < limit:
                    break
                i, j = helper_steps[helper, rb] | span, step | span
                at = i // 2, j // 2, knot
                if owners[at] != helper:
                    cell, price = (ue, helper, layout, i, j), tariff.knots[knot]
                    cells[at] = _cell_cost(network, store, grid, cell, price, limit)
                    owners[at] = helper
                cost = paid + cells[at]
            if seat < 0 and not cost < limit:
                break
            if seat >= 0 and cost < limit:
                option, price = (ue, helper, server, rb, layout), tariff.cpus[server]
                own_aim = min(aim, limit) - paid
                cost = paid + _option_cost(network, store, option, price, _ANY_HZ, own_aim)[0]
                if cost < limit:
                    found[count, 0], found[count, 1], found[count, 2] = helper, server, rb
                    found[count, 3] = cost
                    count += 1
    return count, len(helpers) * n_rbs * n_servers


@single_use_kernel
def _cell_cost(
    network: Network,
    store: Store,
    grid: Grid,
    cell: tuple[int, int, int, int, int],
    price: float,
    aim: float,
) -> float:
    ue, helper, layout, i, j = cell
    layouts, task = network[5], task_of(network, ue, helper, 0, 0)
    helper_snr = grid.helper_snrs[i] if task.max_helper_share > 0 else 0.0
    task = with_snrs(task, helper_snr, grid.server_snrs[j])
    source = Source(task, layouts[layout : layout + 1], _CELL_TOLERANCE)
    key = (ue * len(layouts) + layout) * len(grid.helper_steps) + helper + 1
    key = -1 - ((key * GAIN_STEPS + i) * GAIN_STEPS + j)
    return _cost(store, key, source, max(store.cpus_hz), price, _ANY_HZ, aim, _CELL_DOUBT)[0]

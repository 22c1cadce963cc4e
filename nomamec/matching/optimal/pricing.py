"""Kernels that find a UE's cheapest options while computing few of its needs.

A need never rises with either gain. So the need at gains rounded up to a grid is a lower bound,
and for each UE and helper one cell of the grid serves many pairs of server and RB.
"""

import math

import numpy as np

from nomamec.matching.optimal.options import (
    ANY_HELPER,
    FULL,
    HELPER,
    RB,
    SERVER,
    UE,
    IntArray,
    server_cost,
)
from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.network import NONE, Network, Task, task_of, with_snrs
from nomamec.solvers.exact.program import N_VARIABLES
from nomamec.solvers.exact.value import need, value

Memo = tuple[IntArray, FloatArray, FloatArray]
"""Keys and needs in Hz, where a clash overwrites; and (level, tolerance, last need, failures)."""

Grid = tuple[IntArray, IntArray, FloatArray, FloatArray, IntArray]
"""For one UE: the step of each helper gain and each server gain; the SNR at the top of each step,
for helpers and for servers; and the strides to try, coarsest first, each less one."""

GAIN_STEPS = 64
LOAD, COST = 4, 5
"""The columns that follow a unit's four in a row of priced options."""


@kernel
def loads_of(network: Network, cpus_hz: FloatArray, memo: Memo, units: IntArray) -> FloatArray:
    loads = np.empty(len(units))
    for row, unit in enumerate(units):
        loads[row] = _load(network, cpus_hz, memo, unit[UE], unit[HELPER], unit[SERVER], unit[RB])
    return loads


@kernel
def _load(
    network: Network, cpus_hz: FloatArray, memo: Memo, ue: int, helper: int, server: int, rb: int
) -> float:
    keys, needs_hz, state = memo
    _, n_helpers, n_rbs = network[3].shape
    key = ((ue * (n_rbs + 1) + rb + 1) * (n_helpers + 2) + helper + 2) * len(cpus_hz) + server + 1
    slot = key % len(keys)
    if keys[slot] != key:
        task = task_of(network, ue, helper, server, rb)
        keys[slot], needs_hz[slot] = key, _need_hz(task, network[5], cpus_hz[server], state)
    return needs_hz[slot] / cpus_hz[server]


@single_use_kernel
def _need_hz(task: Task, layouts: FloatArray, most_hz: float, state: FloatArray) -> float:
    need_hz, slope = need(task, layouts, state[0], 0.0, most_hz, state[2], state[1])
    if 0 < need_hz < math.inf:
        state[2] = need_hz
    state[3] += math.isnan(slope)
    return need_hz


@kernel
def cheapest(
    network: Network,
    servers: FloatArray,
    memo: Memo,
    grid: Grid,
    cells: Memo,
    prices: tuple[FloatArray, FloatArray, FloatArray],
    ue: int,
    helpers: IntArray,
    limit: float,
    found: FloatArray,
) -> int:
    """Put the UE's options that cost under `limit` in `found`, by rising cost, and count them.

    If they do not all fit, the cheapest do. `helpers` lists the helper indices to try, and
    `servers` has the CPUs and the places as its two rows.
    """
    helper_prices, rb_prices, server_prices = prices
    helper_steps, server_steps, helper_snrs, server_snrs, strides = grid
    cell_keys, cells_hz, state = cells
    cpus_hz, max_ues = servers[0], servers[1]
    most_hz = max(cpus_hz)
    count = 0
    for helper in helpers:
        first_cell = (ue * len(helper_steps) + helper) * GAIN_STEPS**2 + 1
        first_rb, end_rb = (NONE, 0) if helper == ANY_HELPER else (0, len(rb_prices) - 1)
        for rb in range(first_rb, end_rb):
            fixed = rb_prices[rb] + helper_prices[helper]
            for server in range(len(cpus_hz)):
                cost = fixed
                for stride in strides:
                    if not cost < limit or helper < 0:
                        break
                    i, j = helper_steps[helper, rb] | stride, server_steps[server, rb] | stride
                    key = first_cell + i * GAIN_STEPS + j
                    slot = key % len(cell_keys)
                    if cell_keys[slot] != key:
                        task = task_of(network, ue, helper, server, rb)
                        helper_snr = helper_snrs[i] if task.max_helper_share > 0 else 0.0
                        task = with_snrs(task, helper_snr, server_snrs[j])
                        cell_keys[slot] = key
                        cells_hz[slot] = _need_hz(task, network[5], most_hz, state)
                    load = cells_hz[slot] / cpus_hz[server]
                    cost = fixed + _cost(server_prices, server, load, max_ues[server])
                if not cost < limit:
                    continue
                load = _load(network, cpus_hz, memo, ue, helper, server, rb)
                cost = fixed + _cost(server_prices, server, load, max_ues[server])
                if cost < limit:
                    row = float(ue), float(helper), float(server), float(rb), load, cost
                    count = _insert(found, count, row)
                    limit = found[count - 1, COST] if count == len(found) else limit
    return count


@single_use_kernel
def _cost(prices: FloatArray, server: int, load: float, max_ues: float) -> float:
    return server_cost(prices, server, load, max_ues) if load <= FULL else math.inf


@kernel
def _insert(found: FloatArray, count: int, row: tuple[float, ...]) -> int:
    place = min(count, len(found) - 1)
    while place > 0 and found[place - 1, COST] > row[COST]:
        for column in range(len(row)):
            found[place, column] = found[place - 1, column]
        place -= 1
    for column in range(len(row)):
        found[place, column] = row[column]
    return min(count + 1, len(found))


@kernel
def best_case_values(network: Network, n_helpers: int, server_hz: float) -> FloatArray:
    """For each UE, a lower bound on its value: the best of every gain and helper at once."""
    n_ues, n_servers, n_rbs = network[4].shape
    bounds, y = np.empty(n_ues), stack_vector(N_VARIABLES)
    for ue in range(n_ues):
        helper_snr = server_snr = share = 0.0
        helper_s = math.inf
        for rb in range(n_rbs):
            for server in range(n_servers):
                server_snr = max(server_snr, task_of(network, ue, NONE, server, rb)[1])
            for helper in range(n_helpers):
                task = task_of(network, ue, helper, 0, rb)
                if task.snr_helper_per_w > 0:
                    helper_snr = max(helper_snr, task.snr_helper_per_w)
                    helper_s, share = (
                        min(helper_s, task.helper_s),
                        max(share, task.max_helper_share),
                    )
        task = task_of(network, ue, NONE, 0, NONE)
        helper_s = helper_s if helper_snr > 0 else 0.0
        best = Task(
            helper_snr, server_snr, *task[2:7], helper_s, share, n_helpers >= n_ues, *task[10:]
        )
        bounds[ue] = value(best, network[5], server_hz, 1e-7, y).lower
    return bounds

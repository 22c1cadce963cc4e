"""What options draw on, and what they cost at given prices.

The resources are the helpers, the RBs and several for each server. "No helper" and "no RB" are
resources too, at the end of their arrays, where their negative indices find them.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import SERVER, IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

# A server's resources: its CPU, its places for UEs, and then rounded loads (see `usage`).
CPU, PLACES = 0, 1
N_SERVER_RESOURCES = 6
FULL = 1 + 1e-7
"""The load that still fits, so that round-off cannot overdraw a server that is exactly full."""
# Keeps a load of exactly 1/n from being rounded as if n of them did not fit.
_ROUNDING_ROOM = 1e-5


class Prices(NamedTuple):
    """Lagrange multipliers, none negative. `servers` is [server, resource]."""

    helpers: FloatArray
    rbs: FloatArray
    servers: FloatArray


class Lagrangian(NamedTuple):
    """Prices, and for each UE a cost that none of its options is below.

    budget: the price of all resources less those costs, which is the most that a feasible
        matching can pay above them. If it is negative, there is no such matching.
    """

    prices: Prices
    least_costs: FloatArray
    budget: float


@kernel
def usage(resource: int, load: float, max_ues: float) -> float:
    """The part of one of its server's resources that an option takes; it never falls with the load.

    From resource 2 on, with j = resource − 1, the load is rounded down to steps of 1/(j + 1) and
    each step counts 1/j: no more than j such steps fit (Fekete and Schepers' dual feasible
    functions).
    """
    if resource == CPU:
        return load
    if resource == PLACES:
        return 1 / max_ues
    return max(math.floor(resource * load - _ROUNDING_ROOM), 0) / (resource - 1)


@inner_kernel
def server_cost(prices: FloatArray, server: int, load: float, max_ues: float) -> float:
    cost = 0.0
    for resource in range(N_SERVER_RESOURCES):
        if prices[server, resource] > 0:
            cost += prices[server, resource] * usage(resource, load, max_ues)
    return cost


@kernel
def usages(units: IntArray, loads: FloatArray, max_ues: FloatArray) -> FloatArray:
    """`usage` for each option and server resource."""
    table = np.empty((len(loads), N_SERVER_RESOURCES))
    for option in range(len(loads)):
        for resource in range(N_SERVER_RESOURCES):
            table[option, resource] = usage(resource, loads[option], max_ues[units[option, SERVER]])
    return table

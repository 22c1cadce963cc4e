"""An option is one UE with a helper, a server and an RB; its load is its need over the CPU.

A matching takes one option for each UE and must not overdraw any resource. The resources are the
helpers, the RBs and several for each server. "No helper" and "no RB" are resources too, at the
end of their arrays, where their negative indices find them.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray, Instance
from nomamec.solvers.exact.compile import kernel

IntArray = NDArray[np.int64]

UE, HELPER, SERVER, RB = range(4)
ANY_HELPER = -2
"""The helper of a UE without an RB, to which it makes no difference."""
# A server's resources: its CPU, its places, and rounded loads that forbid fractional packings.
CPU, PLACES = 0, 1
N_SERVER_RESOURCES = 6
FULL = 1 + 1e-7
"""The load that still fits, which leaves room for the resolution of each need."""


class Options(NamedTuple):
    """`units` has a row (ue, helper, server, rb) for each option, with −1 for none."""

    units: IntArray
    loads: FloatArray


class Menu(NamedTuple):
    """A choice of options. UE n's are rows starts[n] to starts[n + 1], by rising reduced cost."""

    units: IntArray
    loads: FloatArray
    reduced: FloatArray
    starts: IntArray


class Prices(NamedTuple):
    """Non-negative multipliers. A server's resources each have a capacity of 1."""

    helpers: FloatArray
    rbs: FloatArray
    servers: FloatArray


class Relaxed(NamedTuple):
    """Prices, and for each UE a cost that none of its options is below.

    budget: what a feasible matching can pay above those costs. Negative proves there is none.
    """

    prices: Prices
    least_costs: FloatArray
    budget: float


def edt_ceilings(instance: Instance) -> FloatArray:
    """For each UE, a level above its EDT in any allocation that meets the limits."""
    bits, cycles_per_bit, deadline_s, weight, power_w, cpu_hz = np.array(instance.ues).T
    most_j = power_w * deadline_s + instance.capacitance * bits * cycles_per_bit * cpu_hz**2
    return 1.01 * (weight * most_j + (1 - weight) * deadline_s)


def menu_of(options: Options, reduced: FloatArray, n_ues: int, most: int) -> Menu:
    """Each UE's `most` options of least reduced cost."""
    units, loads = options
    order = np.lexsort((reduced, units[:, UE]))
    rank = np.arange(len(order)) - np.searchsorted(units[order, UE], units[order, UE])
    kept = order[rank < most]
    starts = np.searchsorted(units[kept, UE], np.arange(n_ues + 1))
    return Menu(units[kept], loads[kept], reduced[kept], starts)


@kernel
def usage(resource: int, load: float, max_ues: float) -> float:
    """How much of one of its server's resources an option takes; it never falls with the load.

    From resource 2 on, with j = resource − 1, the load is rounded down to steps of 1/(j + 1) and
    each step counts 1/j: no more than j such steps fit (Fekete and Schepers' dual feasible
    functions).
    """
    if resource == CPU:
        return load
    if resource == PLACES:
        return 1 / max_ues
    return max(math.floor(resource * load - 1e-5), 0) / (resource - 1)


@kernel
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

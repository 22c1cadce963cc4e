"""The kernel that finds a UE's cheapest options while computing few of its needs.

An option's cost never falls as its need rises. So if a floor (see `needs.py`) is already too dear,
all options above it are passed over: those of a helper, or of a helper with a server or an RB.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest.needs import (
    BEST,
    GAIN_HELPER,
    GAIN_SERVER,
    N_SOLVED,
    OCTAVE,
    QUARTER_OCTAVE,
    TWO_OCTAVES,
    Links,
    Memo,
    load_of,
    raise_floor,
)
from nomamec.proofs.largest.resources import CPU, FULL, PLACES, server_cost
from nomamec.proofs.options import ANY_HELPER, IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel
from nomamec.solvers.exact.network import NONE, Network

LOAD, COST = 4, 5
"""The columns that follow a unit's four in a row of priced options."""

# The roundings of the gains to (helper, server) that are tried on the way to an option.
_FOR_HELPER = np.array([(BEST, BEST)], np.int64)
_FOR_SERVER = np.array([(BEST, TWO_OCTAVES)], np.int64)
_FOR_RB = np.array([(OCTAVE, BEST), (BEST, OCTAVE), (QUARTER_OCTAVE, OCTAVE)], np.int64)
_FOR_OPTION = np.array([(QUARTER_OCTAVE, OCTAVE)], np.int64)
# Floors pay only where one stands for many pairs of server and RB.
_FEWEST_PAIRS_FOR_FLOORS = 30
_WORK_PER_NEED = 500
_WORK_BETWEEN_CLOCK_CHECKS = 2_500_000


@kernel
def cheapest(
    network: Network,
    servers: FloatArray,
    memo: Memo,
    prices: tuple[FloatArray, FloatArray, FloatArray],
    best_gains: tuple[int, FloatArray, FloatArray, FloatArray],
    helpers: IntArray,
    limit: float,
    slack: float,
    found: FloatArray,
    count: int,
    start: int,
) -> tuple[int, int]:
    """Put a UE's options that cost under `limit` in `found`, by rising cost.

    If they do not all fit, the cheapest do. An option that is not cheaper by `slack` may be left
    out; so may, with any slack, one that only changes the server of a cheaper one.
    Gives their count, and the `start` from which to go on after a pause, or −1 at the end.

    servers: the CPUs and the places, as two rows. best_gains: the first fields of `Links`.
    helpers: the indices to try. start: counts the routes, with one more for each helper.
    """
    helper_prices, rb_prices, server_prices = prices
    links = Links(*best_gains, best_gains[2].max())
    ue, cpus_hz, max_ues, state = links.ue, servers[0], servers[1], memo[1]
    n_servers, n_rbs = len(cpus_hz), len(rb_prices) - 1
    least_rb_price = rb_prices[:n_rbs].min() if n_rbs else math.inf
    # A need of f costs at least per_hz·f + per_place.
    per_hz, per_place = server_prices[:, CPU] / cpus_hz, server_prices[:, PLACES] / max_ues
    # The arguments of `_affordable_hz` for a server as cheap and as large as any.
    any_server = per_hz.min(), per_place.min(), cpus_hz.max()
    open_servers, open_floors_hz = np.empty(n_servers, np.int64), np.empty(n_servers)
    work = -_WORK_PER_NEED * state[N_SOLVED]
    limit = found[-1, COST] if count == len(found) else limit

    for position in range(start // (n_rbs + 1), len(helpers)):
        helper, first_turn = helpers[position], position * (n_rbs + 1)
        has_rb = helper != ANY_HELPER
        has_floors = has_rb and n_servers * n_rbs >= _FEWEST_PAIRS_FOR_FLOORS
        spare = limit - slack - helper_prices[helper]
        spare -= least_rb_price if has_rb else rb_prices[NONE]
        to_helper, helper_hz = links.to_helpers[helper] if helper >= 0 else 0.0, 0.0
        if has_floors:
            gains, most_hz = (to_helper, links.to_any_server), _affordable_hz(spare, *any_server)
            helper_hz = raise_floor(network, memo, links, helper, gains, _FOR_HELPER, 0.0, most_hz)

        # A server stays open if the helper's floor there is affordable.
        n_open, any_open = 0, (math.inf, math.inf, any_server[2])
        for server in range(n_servers):
            most_hz = _affordable_hz(spare, per_hz[server], per_place[server], cpus_hz[server])
            hz = helper_hz
            if has_floors:
                gains = to_helper, links.to_servers[server]
                hz = raise_floor(network, memo, links, helper, gains, _FOR_SERVER, hz, most_hz)
            if hz <= most_hz:
                open_servers[n_open], open_floors_hz[n_open] = server, hz
                any_open = (
                    min(any_open[0], per_hz[server]),
                    min(any_open[1], per_place[server]),
                    any_open[2],
                )
                n_open += 1
        work += n_servers

        for turn in range(max(start, first_turn), first_turn + (n_rbs if has_rb and n_open else 1)):
            is_pause_due = work + _WORK_PER_NEED * state[N_SOLVED] > _WORK_BETWEEN_CLOCK_CHECKS
            if is_pause_due and turn > start:
                return count, turn
            rb, rb_hz = turn - first_turn if has_rb else NONE, 0.0
            fixed = helper_prices[helper] + rb_prices[rb]
            work += 1
            if has_floors and n_open:
                to_helper = network[GAIN_HELPER][ue, helper, rb] if helper >= 0 else 0.0
                gains = to_helper, links.on_rbs[rb]
                most_hz = _affordable_hz(limit - slack - fixed, *any_open)
                rb_hz = raise_floor(
                    network, memo, links, helper, gains, _FOR_RB, helper_hz, most_hz
                )
                if rb_hz > most_hz:
                    continue

            work += n_open
            own_limit = limit
            for offset in range(n_open):
                # Starting at another server each time spreads the ties over all of them.
                place = (offset + ue + turn) % n_open
                server, hz = open_servers[place], max(open_floors_hz[place], rb_hz)
                spare = own_limit - slack - fixed
                most_hz = _affordable_hz(spare, per_hz[server], per_place[server], cpus_hz[server])
                if has_floors:
                    gains = to_helper, network[GAIN_SERVER][ue, server, rb]
                    hz = raise_floor(network, memo, links, helper, gains, _FOR_OPTION, hz, most_hz)
                floor_cost = _cost(server_prices, servers, server, hz / cpus_hz[server])
                if hz > most_hz or not floor_cost < spare:
                    continue
                load = load_of(network, cpus_hz, memo, (ue, helper, server, rb), hz)
                cost = fixed + _cost(server_prices, servers, server, load)
                if cost < own_limit:
                    row = float(ue), float(helper), float(server), float(rb), load, cost
                    count = _insert(found, count, row)
                    limit = found[-1, COST] if count == len(found) else limit
                    own_limit = cost if slack > 0 else limit
    return count, -1


@inner_kernel
def _affordable_hz(spare: float, per_hz: float, per_place: float, cpu_hz: float) -> float:
    """The most CPU that costs under `spare`; negative if nothing does."""
    return min((spare - per_place) / per_hz, FULL * cpu_hz) if spare > per_place else -1.0


@inner_kernel
def _cost(prices: FloatArray, servers: FloatArray, server: int, load: float) -> float:
    return server_cost(prices, server, load, servers[1, server]) if load <= FULL else math.inf


@inner_kernel
def _insert(found: FloatArray, count: int, row: tuple[float, ...]) -> int:
    """Put the row in its place by cost, dropping the dearest if full. Gives the new count."""
    place = min(count, len(found) - 1)
    while place > 0 and found[place - 1, COST] > row[COST]:
        for column in range(len(row)):
            found[place, column] = found[place - 1, column]
        place -= 1
    for column in range(len(row)):
        found[place, column] = row[column]
    return min(count + 1, len(found))

"""Simulated annealing on a legal matching, to lower its largest load. It proves nothing.

A move sends a UE to another server, or swaps the servers of two. Some moves also reroute: the UEs
take other routes, whoever held those does the same, and so on (an ejection chain).
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

_N_STAGES = 40
_HOPELESS_RISE = 10  # in temperatures
# Loads are penalised from this many mean loads under the aim, so that a high mean counts too.
_AIM_ROOM = 1 / 12
# The chances that a move reroutes; that it then keeps the servers; and that any other is no swap.
_REROUTING, _SAME_SERVERS, _ONE_WAY = 0.15, 0.5, 0.1
# UEs of about the same size are the likeliest to swap, so most swaps are among this many.
_SIMILAR_UES, _ANY_UE = 24, 0.3
_MAX_CHAIN = 5
# A rerouted UE takes its cheapest route after noise of up to this many mean costs of a UE. Each UE
# that a route would eject counts as the second number times that noise.
_MAX_NOISE, _EJECTION_COST = 0.3, 0.7


class Routes(NamedTuple):
    """The routes open to some UEs, which are in order of size. UE n's start at row starts[n].

    resources: each route's helper and RB, as flat indices.
    loads: [route, server].
    by_cost, costs: for each server, every UE's routes by rising cost, and those costs.
    """

    starts: IntArray
    resources: IntArray
    loads: FloatArray
    by_cost: IntArray
    costs: FloatArray


class _State(NamedTuple):
    """Each UE's route and server, each server's load and free places, and the free resources."""

    routes: IntArray
    servers: IntArray
    totals: FloatArray
    places: FloatArray
    free: FloatArray


# A move is a table with a row for each UE that it touches, and these columns.
_UE, _OLD_ROUTE, _OLD_SERVER, _ROUTE, _SERVER = range(5)


@kernel
def anneal(
    choices: Routes,
    servers: IntArray,
    places: FloatArray,
    free: FloatArray,
    aim: float,
    temperatures: tuple[float, float],
    n_steps: int,
    seed: int,
) -> tuple[IntArray, IntArray]:
    """The route and the server of each UE in the state with the least largest load that was met.

    The UEs start on their first routes and on `servers`, which leaves `places` and `free` unused.
    The energy is the sum of each server's squared excess over a little less than `aim`. The
    first and last `temperatures` are in squares of the largest load of one UE.
    """
    np.random.seed(seed)
    n_ues, totals = len(servers), np.zeros(len(places))
    state = _State(choices.starts[:-1].copy(), servers.copy(), totals, places.copy(), free.copy())
    largest = 0.0
    for ue in range(n_ues):
        load = choices.loads[state.routes[ue], servers[ue]]
        totals[servers[ue]] += load
        largest = max(largest, min(load, 1.0))
    best = state.routes.copy(), servers.copy()
    move, least_load = np.zeros((_MAX_CHAIN, 5), np.int64), totals.max()
    cooling = (temperatures[1] / temperatures[0]) ** (1 / (_N_STAGES - 1))
    for stage in range(_N_STAGES):
        temperature = largest**2 * temperatures[0] * cooling**stage
        penalised = aim - _AIM_ROOM * totals.sum() / n_ues
        least_load = _run_stage(
            choices, state, move, best, least_load, penalised, temperature, n_steps // _N_STAGES
        )
    return best


@inner_kernel
def _run_stage(
    choices: Routes,
    state: _State,
    move: IntArray,
    best: tuple[IntArray, IntArray],
    least_load: float,
    penalised: float,
    temperature: float,
    n_steps: int,
) -> float:
    """Make moves at one temperature. Keeps `best` up to date, and gives its largest load."""
    n_ues, n_servers, totals = len(state.servers), len(state.totals), state.totals
    rerouting = _REROUTING if len(choices.loads) > n_ues else 0.0
    for _ in range(n_steps):
        ue, reroutes = _pick_ue(choices, state), np.random.random() < rerouting
        kind, size = np.random.random(), 1
        if reroutes and np.random.random() < _SAME_SERVERS:
            _note(state, move, 0, ue, state.servers[ue])
        elif kind < _ONE_WAY:
            _note(state, move, 0, ue, _random_below(n_servers))
            if state.places[move[0, _SERVER]] < 1:
                continue
        else:
            other = (ue + 1 + _random_below(n_ues if kind < _ANY_UE else _SIMILAR_UES)) % n_ues
            if state.servers[other] == state.servers[ue]:
                continue
            _note(state, move, 0, ue, state.servers[other])
            _note(state, move, 1, other, state.servers[ue])
            size = 2
        if reroutes:
            size = _reroute(choices, state, move, size)

        rise = 0.0
        for row in range(size):
            rise += _shift(
                choices, totals, move[row, _OLD_ROUTE], move[row, _OLD_SERVER], -1, penalised
            )
            rise += _shift(choices, totals, move[row, _ROUTE], move[row, _SERVER], 1, penalised)
        is_possible = size > 0 and rise < _HOPELESS_RISE * temperature
        if not (is_possible and np.random.random() < math.exp(-rise / temperature)):
            for row in range(size):
                totals[move[row, _SERVER]] -= choices.loads[move[row, _ROUTE], move[row, _SERVER]]
                server = move[row, _OLD_SERVER]
                totals[server] += choices.loads[move[row, _OLD_ROUTE], server]
            continue

        for row in range(size):
            ue = move[row, _UE]
            state.routes[ue], state.servers[ue] = move[row, _ROUTE], move[row, _SERVER]
            state.places[move[row, _OLD_SERVER]] += 1
            state.places[move[row, _SERVER]] -= 1
            _book(choices, state, move[row, _OLD_ROUTE], -1)
            _book(choices, state, move[row, _ROUTE], 1)
        if _is_all_below(totals, least_load):
            least_load = 0.0
            for total in totals:
                least_load = max(least_load, total)
            for ue in range(n_ues):
                best[0][ue], best[1][ue] = state.routes[ue], state.servers[ue]
    return least_load


@inner_kernel
def _pick_ue(choices: Routes, state: _State) -> int:
    """Of two UEs at random, one that takes any CPU, and else the one on the fuller server."""
    picked, most = 0, -1.0
    for _ in range(2):
        ue = _random_below(len(state.servers))
        server = state.servers[ue]
        urgency = state.totals[server] * (choices.loads[state.routes[ue], server] > 0)
        if urgency > most:
            picked, most = ue, urgency
    return picked


@inner_kernel
def _reroute(choices: Routes, state: _State, move: IntArray, size: int) -> int:
    """Give the move's UEs new routes, adding those that they eject. Gives its size; 0 if stuck."""
    noise = _MAX_NOISE * np.random.random() / len(state.servers)
    for row in range(size):
        _book(choices, state, move[row, _OLD_ROUTE], -1)
    n_routed, is_stuck = 0, False
    while n_routed < size and not is_stuck:
        route = _pick_route(choices, state, move, n_routed, size, noise)
        if route < 0:
            break
        move[n_routed, _ROUTE] = route
        _book(choices, state, route, 1)
        n_routed += 1
        for side in range(2):
            resource = choices.resources[route, side]
            if state.free[resource] < 0:
                holder = _holder(choices, state, move, size, side, resource)
                is_stuck |= holder < 0
                if holder >= 0:
                    _note(state, move, size, holder, state.servers[holder])
                    _book(choices, state, state.routes[holder], -1)
                    size += 1
    for row in range(size):  # The move is only a proposal so far.
        _book(choices, state, move[row, _OLD_ROUTE], 1)
        if row < n_routed:
            _book(choices, state, move[row, _ROUTE], -1)
    return size if n_routed == size and not is_stuck else 0


@inner_kernel
def _pick_route(
    choices: Routes, state: _State, move: IntArray, row: int, size: int, noise: float
) -> int:
    """The cheapest route, after noise, for this row of the move; −1 if there is none."""
    ue, server = move[row, _UE], move[row, _SERVER]
    least, picked = math.inf, -1
    for place in range(choices.starts[ue], choices.starts[ue + 1]):
        cost, route = choices.costs[server, place], choices.by_cost[server, place]
        if cost >= least:
            break
        helper, rb = choices.resources[route, 0], choices.resources[route, 1]
        n_ejected = int(state.free[helper] < 1) + int(state.free[rb] < 1)
        cost += noise * _EJECTION_COST * n_ejected
        is_no_change = route == move[row, _OLD_ROUTE] and server == move[row, _OLD_SERVER]
        if cost >= least or size + n_ejected > _MAX_CHAIN or is_no_change:
            continue
        is_just_taken = False
        for earlier in range(row):
            held = choices.resources[move[earlier, _ROUTE]]
            is_just_taken |= (held[0] == helper) & (state.free[helper] < 1)
            is_just_taken |= (held[1] == rb) & (state.free[rb] < 1)
        cost += noise * np.random.random()
        if cost < least and not is_just_taken:
            least, picked = cost, route
    return picked


@inner_kernel
def _holder(
    choices: Routes, state: _State, move: IntArray, size: int, side: int, resource: int
) -> int:
    """A UE outside the move that holds the resource; −1 if there is none."""
    n_ues = len(state.routes)
    ue = _random_below(n_ues)
    for _ in range(n_ues):
        ue = ue + 1 if ue + 1 < n_ues else 0
        if choices.resources[state.routes[ue], side] == resource:
            is_moved = False
            for row in range(size):
                is_moved |= move[row, _UE] == ue
            if not is_moved:
                return ue
    return -1


@inner_kernel
def _note(state: _State, move: IntArray, row: int, ue: int, server: int) -> None:
    """Write in the move that the UE goes to this server, on the route that it has."""
    move[row, _UE], move[row, _OLD_SERVER], move[row, _SERVER] = ue, state.servers[ue], server
    move[row, _OLD_ROUTE] = move[row, _ROUTE] = state.routes[ue]


@inner_kernel
def _book(choices: Routes, state: _State, route: int, sign: int) -> None:
    state.free[choices.resources[route, 0]] -= sign
    state.free[choices.resources[route, 1]] -= sign


@inner_kernel
def _shift(
    choices: Routes, totals: FloatArray, route: int, server: int, sign: int, penalised: float
) -> float:
    """Add or take away a load, and give the rise in energy."""
    before = max(totals[server] - penalised, 0.0)
    totals[server] += sign * choices.loads[route, server]
    return max(totals[server] - penalised, 0.0) ** 2 - before**2


@inner_kernel
def _is_all_below(values: FloatArray, limit: float) -> bool:
    for value in values:  # noqa: SIM110 (Numba compiles no generator)
        if value >= limit:
            return False
    return True


@inner_kernel
def _random_below(count: int) -> int:
    return int(np.random.random() * count)

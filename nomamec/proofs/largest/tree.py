"""Depth-first branch and bound over the options that the prices leave alive.

A feasible matching pays at most `budget` in reduced costs and in the prices of whatever it
leaves unused. Each node filters every open UE's options by that budget and by what is still
free, and branches on the UE with the fewest left.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest.table import Space
from nomamec.proofs.options import CPU, FULL, HELPER, RB, SERVER, IntArray, Menu, Prices
from nomamec.solvers.exact.compile import inner_kernel, kernel

FOUND, EXHAUSTED, PAUSED = range(3)
_WORK_BETWEEN_CLOCK_CHECKS = 5_000_000
_MAX_STACK = 30_000_000

Resources = tuple[FloatArray, FloatArray, FloatArray]
"""One array each for the helpers, the RBs and the servers."""
Frames = tuple[np.ndarray, IntArray, IntArray, IntArray, FloatArray]
"""The search's state: the stack of options, lists, path, chosen options and budgets."""


def search_tree(
    menu: Menu,
    prices: Prices,
    budget: float,
    space: Space,
    work: int,
) -> tuple[int, IntArray]:
    """FOUND with each UE's option, EXHAUSTED, or PAUSED once `work` options have been looked at."""
    units, loads, reduced, starts = menu
    n_ues = len(starts) - 1
    if (n_ues + 1) ** 2 > _MAX_STACK:
        return PAUSED, starts[:-1]
    stack = np.empty(min(len(reduced) * (n_ues + 1), _MAX_STACK), np.int32)
    stack[: len(reduced)] = np.arange(len(reduced))
    lists = np.zeros((n_ues + 1, n_ues + 1), np.int64)
    lists[0] = starts
    path = np.full((n_ues + 1, 2), -1, np.int64)  # by depth: the UE branched on, its next option
    chosen = np.full(n_ues, -1, np.int64)
    frames = stack, lists, path, chosen, np.full((n_ues + 1, 2), budget)
    servers = np.array([np.full(space.n_servers, FULL), space.max_ues])
    room = space.helper_room.copy(), space.rb_room.copy(), servers
    cpu_prices = np.ascontiguousarray(prices.servers[:, CPU])
    outcome, depth = PAUSED, 0
    while outcome == PAUSED and work > 0:
        space.clock.check()
        chunk = min(work, _WORK_BETWEEN_CLOCK_CHECKS)
        outcome, depth = _descend(
            units,
            loads,
            reduced,
            (prices.helpers, prices.rbs, cpu_prices),
            frames,
            room,
            depth,
            chunk,
        )
        work -= chunk
    return outcome, chosen


@kernel
def _descend(
    units: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    prices: Resources,
    frames: Frames,
    room: Resources,
    depth: int,
    work: int,
) -> tuple[int, int]:
    """Carry on from the saved frames. `budgets[depth]` is (left to pay, most for the branch)."""
    stack, lists, path, chosen, budgets = frames
    n_ues = len(chosen)
    least = np.zeros(n_ues)
    wanted = np.zeros(len(prices[0])), np.zeros(len(prices[1])), np.zeros((2, len(prices[2])))
    while work > 0:
        if path[depth, 0] < 0:
            if depth == n_ues:
                return FOUND, depth
            if 2 * lists[depth, n_ues] - lists[depth, 0] > len(stack):
                return PAUSED, depth
            work -= lists[depth, n_ues] - lists[depth, 0] + 20
            spare, ue = _filter(units, loads, reduced, prices, frames, room, depth, least, wanted)
            path[depth, 0], path[depth, 1] = ue, lists[depth + 1, ue]
            budgets[depth, 1] = spare + least[ue] if spare >= 0 else -math.inf
        ue, place = path[depth, 0], path[depth, 1]
        if chosen[ue] >= 0:
            _book(units, loads, room, chosen[ue], -1.0)
            chosen[ue] = -1
        if (
            budgets[depth, 1] < 0
            or place == lists[depth + 1, ue + 1]
            or reduced[stack[place]] > budgets[depth, 1]
        ):
            path[depth, 0] = -1
            depth -= 1
            if depth < 0:
                return EXHAUSTED, 0
            continue
        path[depth, 1] += 1
        chosen[ue] = stack[place]
        _book(units, loads, room, chosen[ue], 1.0)
        budgets[depth + 1, 0] = budgets[depth, 0] - reduced[chosen[ue]]
        depth += 1
    return PAUSED, depth


@inner_kernel
def _book(
    units: IntArray,
    loads: FloatArray,
    room: Resources,
    option: int,
    sign: float,
) -> None:
    helpers, rbs, servers = room
    helpers[units[option, HELPER]] -= sign
    rbs[units[option, RB]] -= sign
    servers[0, units[option, SERVER]] -= sign * loads[option]
    servers[1, units[option, SERVER]] -= sign


@inner_kernel
def _filter(
    units: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    prices: Resources,
    frames: Frames,
    room: Resources,
    depth: int,
    least: FloatArray,
    wanted: Resources,
) -> tuple[float, int]:
    """Write the next depth's lists. Gives the budget to spare (negative: dead end) and a UE."""
    stack, lists, _, chosen, budgets = frames
    helpers, rbs, servers = room
    n_ues = len(chosen)
    spare, branch = budgets[depth, 0], -1
    for ue in range(n_ues):
        if chosen[ue] < 0:
            branch, least[ue] = ue, math.inf
            for place in range(lists[depth, ue], lists[depth, ue + 1]):
                if _fits(units, loads, helpers, rbs, servers, stack[place]):
                    least[ue] = reduced[stack[place]]
                    break
            spare -= least[ue]
            if spare < 0:
                return spare, ue

    wanted_helpers, wanted_rbs, fillable = wanted
    top, fewest = lists[depth, n_ues], len(stack)
    for ue in range(n_ues):
        lists[depth + 1, ue] = top
        if chosen[ue] >= 0:
            continue
        for place in range(lists[depth, ue], lists[depth, ue + 1]):
            option = stack[place]
            if reduced[option] > least[ue] + spare:
                break
            if _fits(units, loads, helpers, rbs, servers, option):
                stack[top] = option
                top += 1
                wanted_helpers[units[option, HELPER]] = wanted_rbs[units[option, RB]] = 1.0
                server = units[option, SERVER]
                fillable[1, server] = max(fillable[1, server], loads[option])
        for server in range(len(prices[2])):
            fillable[0, server] += fillable[1, server]
            fillable[1, server] = 0.0
        if top - lists[depth + 1, ue] < fewest:
            fewest, branch = top - lists[depth + 1, ue], ue
    lists[depth + 1, n_ues] = top

    # Whatever no remaining option can use stays unused, and its price is lost.
    for helper in range(len(helpers)):
        spare -= prices[0][helper] * helpers[helper] * (1 - wanted_helpers[helper])
        wanted_helpers[helper] = 0.0
    for rb in range(len(rbs)):
        spare -= prices[1][rb] * rbs[rb] * (1 - wanted_rbs[rb])
        wanted_rbs[rb] = 0.0
    for server in range(len(prices[2])):
        spare -= prices[2][server] * max(servers[0, server] - fillable[0, server], 0.0)
        fillable[0, server] = 0.0
    return spare, branch


@inner_kernel
def _fits(
    units: IntArray,
    loads: FloatArray,
    helpers: FloatArray,
    rbs: FloatArray,
    servers: FloatArray,
    option: int,
) -> bool:
    server = units[option, SERVER]
    is_free = min(helpers[units[option, HELPER]], rbs[units[option, RB]], servers[1, server]) > 0
    return is_free & (loads[option] <= servers[0, server])

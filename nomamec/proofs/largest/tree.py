"""Depth-first branch and bound over the options that the prices leave alive.

For a feasible matching, its options' reduced costs and the prices of whatever it leaves unused add
up to at most the budget. Each node keeps only the options that still fit and that the rest of the
budget can pay for, and branches on the UE with the fewest. So no feasible matching is missed.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest.columns import Columns
from nomamec.proofs.largest.resources import CPU, FULL, Lagrangian
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.options import HELPER, RB, SERVER, IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

FOUND, EXHAUSTED, PAUSED = range(3)
_WORK_BETWEEN_CLOCK_CHECKS = 5_000_000
_WORK_PER_NODE = 20
_MAX_STACK = 30_000_000

Resources = tuple[FloatArray, FloatArray, FloatArray]
"""One array each for the helpers, the RBs and the servers."""
Frames = tuple[np.ndarray, IntArray, IntArray, IntArray, FloatArray]
"""The search's state, in arrays so that it can pause:

stack: the options that are alive at each depth, one list after another.
lists[depth, ue]: where the UE's list starts in the stack.
path[depth]: the UE that is branched on, or −1 at a new node, and the place of its next option.
chosen[ue]: its option, or −1.
budgets[depth]: what is left to pay, and the most that the branched UE's option may cost.
"""


class Tree:
    """One search through these columns, which can pause and go on."""

    def __init__(self, space: OptionSpace, columns: Columns, lagrangian: Lagrangian) -> None:
        self._clock, self._columns = space.clock, columns
        n_ues, n_columns, prices = space.n_ues, len(columns.loads), lagrangian.prices
        self._prices = prices.helpers, prices.rbs, np.ascontiguousarray(prices.servers[:, CPU])
        servers = np.array([np.full(space.n_servers, FULL), space.max_ues])
        self._free = space.helper_capacity.copy(), space.rb_capacity.copy(), servers
        self._depth, self._outcome = 0, PAUSED
        self._chosen = np.full(n_ues, -1, np.int64)
        self._frames: Frames | None = None
        if (n_ues + 1) ** 2 <= _MAX_STACK:
            stack = np.empty(min(n_columns * (n_ues + 1), _MAX_STACK), np.int32)
            stack[:n_columns] = np.arange(n_columns)
            lists = np.zeros((n_ues + 1, n_ues + 1), np.int64)
            lists[0] = columns.starts
            path = np.full((n_ues + 1, 2), -1, np.int64)
            budgets = np.full((n_ues + 1, 2), lagrangian.budget)
            self._frames = stack, lists, path, self._chosen, budgets

    @property
    def matching(self) -> IntArray:
        """Each UE's option, once the search has FOUND them."""
        return self._columns.units[self._chosen]

    def search(self, work: int) -> int:
        """FOUND, EXHAUSTED, or PAUSED once `work` more options have been looked at."""
        units, loads, reduced, _ = self._columns
        while self._frames and self._outcome == PAUSED and work > 0:
            self._clock.check()
            chunk = min(work, _WORK_BETWEEN_CLOCK_CHECKS)
            self._outcome, self._depth = _descend(
                units, loads, reduced, self._prices, self._frames, self._free, self._depth, chunk
            )
            work -= chunk
        return self._outcome


@kernel
def _descend(
    units: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    prices: Resources,
    frames: Frames,
    free: Resources,
    depth: int,
    work: int,
) -> tuple[int, int]:
    """Carry on from the saved frames. Gives the outcome and the depth."""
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
            work -= lists[depth, n_ues] - lists[depth, 0] + _WORK_PER_NODE
            spare, ue = _filter(units, loads, reduced, prices, frames, free, depth, least, wanted)
            path[depth, 0], path[depth, 1] = ue, lists[depth + 1, ue]
            budgets[depth, 1] = spare + least[ue] if spare >= 0 else -math.inf
        ue, place = path[depth, 0], path[depth, 1]
        if chosen[ue] >= 0:
            _book(units, loads, free, chosen[ue], -1.0)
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
        _book(units, loads, free, chosen[ue], 1.0)
        budgets[depth + 1, 0] = budgets[depth, 0] - reduced[chosen[ue]]
        depth += 1
    return PAUSED, depth


@inner_kernel
def _book(
    units: IntArray,
    loads: FloatArray,
    free: Resources,
    option: int,
    sign: float,
) -> None:
    helpers, rbs, servers = free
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
    free: Resources,
    depth: int,
    least: FloatArray,
    wanted: Resources,
) -> tuple[float, int]:
    """Write the next depth's lists. Gives the budget to spare (negative: dead end) and a UE.

    least: gets each open UE's least reduced cost among the options that still fit.
    wanted: scratch, for the helpers and RBs that some option could use, and the load that each
        server could still be given.
    """
    stack, lists, _, chosen, budgets = frames
    helpers, rbs, servers = free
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

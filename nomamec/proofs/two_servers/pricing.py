"""Kernels that find a UE's cheapest options: an RB, two servers, and the CPU taken of each.

Two servers together must do at least what the stronger one would do alone, and a weaker link never
lowers a need. Those two facts leave few pairs to solve.
"""

import math

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray
from nomamec.proofs.two_servers.need import CYCLES, priced_need
from nomamec.solvers.exact.compile import kernel

# The columns of an option's row. RATIO, of the two prices, picks its point among those that reach
# the level. A load is a part of that server's CPU.
UE, RB, STRONG, WEAK, RATIO, STRONG_LOAD, WEAK_LOAD, COST = range(8)
N_COLUMNS = 8
BARRED, FREE, TAKEN = -1, 0, 1
"""What a branch has settled about a UE's place at a server."""


@kernel
def write_loads(
    ues: FloatArray, snrs_per_w: FloatArray, cpus_hz: FloatArray, level: float, options: FloatArray
) -> None:
    """Bring the options to this level. Loads are infinite where it is out of reach."""
    for option in options:
        ue, rb, strong, weak = (
            int(option[UE]),
            int(option[RB]),
            int(option[STRONG]),
            int(option[WEAK]),
        )
        snrs = snrs_per_w[ue, rb]
        need = priced_need(ues[ue], snrs[strong], snrs[weak], option[RATIO], level)
        is_reached = need.bound < math.inf
        option[STRONG_LOAD] = (
            need.strong * ues[ue, CYCLES] / cpus_hz[strong] if is_reached else math.inf
        )
        option[WEAK_LOAD] = need.weak * ues[ue, CYCLES] / cpus_hz[weak]


@kernel
def write_cheapest(
    ues: FloatArray,
    snrs_per_w: FloatArray,
    cpus_hz: FloatArray,
    level: float,
    open_rbs: NDArray[np.bool_],
    places: NDArray[np.int8],
    rb_prices: FloatArray,
    place_prices: FloatArray,
    load_prices: FloatArray,
    first_ue: int,
    found: FloatArray,
) -> None:
    """found[i] gets the cheapest options of UE first_ue + i, one for an RB, without their loads.

    They come by rising cost, which is a lower bound, and infinite where there are no more.
    """
    n_rbs = len(rb_prices)
    floors = np.empty(n_rbs)
    for ue in range(first_ue, first_ue + len(found)):
        best = found[ue - first_ue]
        for row in best:
            row[COST] = math.inf
        task_prices = load_prices[ue] * ues[ue, CYCLES] / cpus_hz
        least_place, least_task = (
            _least(place_prices[ue], places[ue]),
            _least(task_prices, places[ue]),
        )
        for rb in range(n_rbs):
            floors[rb] = math.inf
            if open_rbs[ue, rb]:
                snr = snrs_per_w[ue, rb, _next_weaker(snrs_per_w[ue, rb], places[ue], -1)]
                alone = priced_need(ues[ue], snr, 0.0, 1.0, level).bound
                floors[rb] = rb_prices[rb] + 2 * least_place + least_task * alone
        while True:
            rb = int(np.argmin(floors))
            if not floors[rb] < best[-1, COST]:
                break
            floors[rb] = math.inf
            cost, strong, weak = _cheapest_pair(
                ues[ue],
                snrs_per_w[ue, rb],
                cpus_hz,
                level,
                places[ue],
                place_prices[ue],
                task_prices,
                best[-1, COST] - rb_prices[rb],
            )
            if strong >= 0:
                ratio = min(task_prices[weak] / task_prices[strong], 1.0)
                row = float(ue), float(rb), float(strong), float(weak), ratio, 0.0, 0.0
                _insert(best, (*row, cost + rb_prices[rb]))


@kernel
def _cheapest_pair(
    ue: FloatArray,
    snrs_per_w: FloatArray,
    cpus_hz: FloatArray,
    level: float,
    places: NDArray[np.int8],
    place_prices: FloatArray,
    task_prices: FloatArray,
    limit: float,
) -> tuple[float, int, int]:
    """On one RB: the least cost, the stronger and the weaker server; −1 if none beats `limit`."""
    least_place, least_task = _least(place_prices, places), _least(task_prices, places)
    n_taken = 0
    for place in places:
        n_taken += place == TAKEN
    best = limit, -1, -1
    strong = _next_weaker(snrs_per_w, places, -1)
    while strong >= 0:
        alone = priced_need(ue, snrs_per_w[strong], 0.0, 1.0, level).bound
        if not 2 * least_place + least_task * alone < best[0]:
            break
        solved = -1
        for weak in range(len(places)):
            if (
                places[weak] == BARRED
                or places[strong] + places[weak] != n_taken
                or not _is_weaker(snrs_per_w, weak, strong)
                or alone * ue[CYCLES] > cpus_hz[strong] + cpus_hz[weak]
            ):
                continue
            fixed = place_prices[strong] + place_prices[weak]
            cost = fixed + alone * min(task_prices[strong], task_prices[weak])
            if cost < best[0] and task_prices[weak] < task_prices[strong]:
                # A server with a stronger link and no higher price has been solved already.
                if (
                    solved >= 0
                    and snrs_per_w[solved] >= snrs_per_w[weak]
                    and task_prices[solved] <= task_prices[weak]
                    and place_prices[solved] <= place_prices[weak]
                ):
                    continue
                ratio = task_prices[weak] / task_prices[strong]
                need = priced_need(ue, snrs_per_w[strong], snrs_per_w[weak], ratio, level)
                cost = fixed + task_prices[strong] * need.bound
                solved = weak if solved < 0 or cost < best[0] else solved
            if cost < best[0]:
                best = cost, strong, weak
        strong = _next_weaker(snrs_per_w, places, strong)
    return best


@kernel
def _is_weaker(snrs_per_w: FloatArray, one: int, other: int) -> bool:
    """A strict order, in which the lower index wins a tie."""
    return bool(
        snrs_per_w[one] < snrs_per_w[other]
        or (snrs_per_w[one] == snrs_per_w[other] and one > other)
    )


@kernel
def _next_weaker(snrs_per_w: FloatArray, places: NDArray[np.int8], last: int) -> int:
    """The strongest server after `last` that is not barred; −1 stands for none."""
    best = -1
    for server in range(len(places)):
        is_open = places[server] != BARRED and (last < 0 or _is_weaker(snrs_per_w, server, last))
        if is_open and (best < 0 or snrs_per_w[server] > snrs_per_w[best]):
            best = server
    return best


@kernel
def _least(prices: FloatArray, places: NDArray[np.int8]) -> float:
    """The least price among the servers that are not barred."""
    least = math.inf
    for server in range(len(places)):
        least = least if places[server] == BARRED else min(least, prices[server])
    return least


@kernel
def _insert(best: FloatArray, row: tuple[float, ...]) -> None:
    """Put the row in its place by cost, and drop the dearest."""
    place = len(best) - 1
    while place > 0 and best[place - 1, COST] > row[COST]:
        for column in range(N_COLUMNS):
            best[place, column] = best[place - 1, column]
        place -= 1
    for column in range(N_COLUMNS):
        best[place, column] = row[column]

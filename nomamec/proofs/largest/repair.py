"""Two local searches for a matching with low loads: quick to find one, never a proof."""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import FULL, IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

# What one sweep adds to a fine, and the part of it that the next sweep keeps. A clash's fine is in
# shares of one UE's cost, and an overload's in mean prices of a server's CPU.
_RISE, _FADE = 0.003, 0.998
_CPU_RISE, _CPU_FADE = 0.0004, 0.995
_RESTLESS = 0.125  # the chance that a UE without a clash looks at its options in a sweep
# The harm of a clash that stays, in shares of one UE's cost: another RB is nearly as good, but
# another helper may be far worse.
_RB_CLASH, _OTHER_CLASH = 0.2, 3.0

_N_STAGES = 40
_FIRST_WARMTH, _LAST_WARMTH = 5e-3, 2.5e-5  # in squares of one UE's load
_SIMILAR_UES = 24


@kernel
def repair(
    rows: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    starts: IntArray,
    room: FloatArray,
    prices: FloatArray,
    first_rb: int,
    n_servers: int,
    work: int,
    seed: int,
) -> IntArray:
    """The best choice met, one option for each UE. Clashes are left in it only where they stick.

    In turn each UE moves to its cheapest option: the reduced cost, plus a fine for each resource
    that it would overdraw, less a gift for each that is free. Fines grow where clashes persist,
    and gifts where a priced resource lies idle. Both fade, which leads out of local minima.
    It stops once all fits, or `work` options have been looked at.
    """
    np.random.seed(seed)
    n_ues, n_rows, room = len(starts) - 1, len(room), room.copy()
    first_cpu = n_rows - n_servers
    rise = _RISE / n_ues
    fines, gifts = np.full(n_rows, rise), np.zeros(n_rows)
    chosen = starts[:-1].copy()
    for option in chosen:
        _take(room, rows, loads, option, 1.0)

    best, least_harm = chosen.copy(), math.inf
    while work > 0:
        harm = mean = peak = best_gift = 0.0
        for row in range(first_cpu):
            is_rb = first_rb <= row < first_cpu - n_servers
            harm += max(-room[row], 0.0) * (_RB_CLASH if is_rb else _OTHER_CLASH) / n_ues
            fines[row] = fines[row] * _FADE + rise * (room[row] < 0)
            gifts[row] = min(gifts[row] * _FADE + rise / 2 * (room[row] > 0), prices[row])
            best_gift = max(best_gift, gifts[row])
        for row in range(first_cpu, n_rows):
            mean, peak = mean + prices[row] * (FULL - room[row]), max(peak, FULL - room[row])
            fines[row] = fines[row] * _CPU_FADE + _CPU_RISE / n_servers * (room[row] < 0)
        if harm == 0 and peak <= FULL:
            return chosen
        # The more servers there are, the more of the peak `balance` can take away.
        harm += mean + min(3 / n_servers, 1.0) * (peak - mean)
        if harm < least_harm:
            best, least_harm = chosen.copy(), harm

        work -= n_rows + n_ues
        ue = int(np.random.random() * n_ues)
        for _ in range(n_ues):
            ue = ue + 1 if ue + 1 < n_ues else 0
            held = rows[chosen[ue]]
            clashes = min(room[held[0]], room[held[1]], room[held[2]]) < 0
            if not clashes and np.random.random() > _RESTLESS:
                continue
            _take(room, rows, loads, chosen[ue], -1.0)
            least = math.inf
            for option in range(starts[ue], starts[ue + 1]):
                cost = reduced[option]
                if cost - 3 * best_gift >= least:
                    break
                work -= 1
                for side in range(3):
                    row = rows[option, side]
                    cost += fines[row] if room[row] < 1 else -gifts[row]
                cpu = rows[option, 3]
                cost += fines[cpu] * max(loads[option] - max(room[cpu], 0.0), 0.0)
                if cost < least:
                    least, chosen[ue] = cost, option
            _take(room, rows, loads, chosen[ue], 1.0)
    return best


@inner_kernel
def _take(room: FloatArray, rows: IntArray, loads: FloatArray, option: int, sign: float) -> None:
    for side in range(3):
        room[rows[option, side]] -= sign
    room[rows[option, 3]] -= sign * loads[option]


@kernel
def balance(
    loads: FloatArray, servers: IntArray, max_ues: FloatArray, peak: float, n_steps: int, seed: int
) -> IntArray:
    """The server for each UE with the least peak met, by annealing over moves and swaps.

    `loads[ue, server]` has the UEs in order of size. The harm is the sum of each server's squared
    excess over a little less than the `peak` hoped for, so that a high mean counts too.
    """
    np.random.seed(seed)
    n_ues, n_servers = loads.shape
    servers, totals, free = servers.copy(), np.zeros(n_servers), max_ues.copy()
    for ue, server in enumerate(servers):
        totals[server] += loads[ue, server]
        free[server] -= 1
    best, least_peak = servers.copy(), totals.max()
    for stage in range(_N_STAGES):
        typical = totals.sum() / n_ues
        aim = peak - typical / 12
        warmth = (
            typical**2 * _FIRST_WARMTH * (_LAST_WARMTH / _FIRST_WARMTH) ** (stage / (_N_STAGES - 1))
        )
        for _ in range(n_steps // _N_STAGES):
            ue = int(np.random.random() * n_ues)
            kind = np.random.random()
            # UEs of about the same size are the likeliest to swap.
            reach = n_ues if kind < 0.3 else _SIMILAR_UES
            other = (ue + 1 + int(np.random.random() * reach)) % n_ues
            is_swap = kind < 0.9
            old = servers[ue]
            new = servers[other] if is_swap else int(np.random.random() * n_servers)
            if old == new or not (is_swap or free[new] > 0):
                continue
            at_old = totals[old] - loads[ue, old] + (loads[other, old] if is_swap else 0.0)
            at_new = totals[new] + loads[ue, new] - (loads[other, new] if is_swap else 0.0)
            harm = max(at_old - aim, 0.0) ** 2 - max(totals[old] - aim, 0.0) ** 2
            harm += max(at_new - aim, 0.0) ** 2 - max(totals[new] - aim, 0.0) ** 2
            if harm < 10 * warmth and np.random.random() < math.exp(-harm / warmth):
                totals[old], totals[new], servers[ue] = at_old, at_new, new
                if is_swap:
                    servers[other] = old
                else:
                    free[old], free[new] = free[old] + 1, free[new] - 1
        if totals.max() < least_peak:
            best, least_peak = servers.copy(), totals.max()
    return best

"""A local search that rounds the relaxation to one option for each UE. It proves nothing."""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest.resources import FULL
from nomamec.proofs.options import IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

# What one sweep adds to a penalty, and the part of it that the next sweep keeps. A clash's is in
# shares of one UE's cost, and an overload's in mean prices of a server's CPU.
_RISE, _FADE = 0.003, 0.998
_CPU_RISE, _CPU_FADE = 0.0004, 0.995
_REVISIT = 0.125  # the chance that a UE without a clash looks at its options in a sweep
# The badness of a clash that stays, in shares of one UE's cost: another RB is nearly as good, but
# another helper may be far worse.
_RB_CLASH, _OTHER_CLASH = 0.2, 3.0
# The more servers there are, the more of the largest load's excess annealing can take away. It
# counts in full up to this many.
_FEW_SERVERS = 3


@kernel
def repair(
    resources: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    starts: IntArray,
    capacities: FloatArray,
    prices: FloatArray,
    first_rb: int,
    n_servers: int,
    work: int,
    seed: int,
) -> IntArray:
    """The best choice met, one option for each UE. Clashes are left in it only where they stick.

    In turn each UE moves to its cheapest option: the reduced cost, plus a penalty for each resource
    that it would overdraw, less a reward for each that is free. Penalties grow where clashes last,
    and rewards where a priced resource lies idle. Both fade, which leads out of local minima.
    It stops once all fits, or `work` options have been looked at.
    """
    np.random.seed(seed)
    n_ues, n_rows, free = len(starts) - 1, len(capacities), capacities.copy()
    first_cpu = n_rows - n_servers
    rise = _RISE / n_ues
    penalties, rewards = np.full(n_rows, rise), np.zeros(n_rows)
    chosen = starts[:-1].copy()
    for option in chosen:
        _take(free, resources, loads, option, 1.0)

    best, least_badness = chosen.copy(), math.inf
    while work > 0:
        badness = mean = max_load = best_reward = 0.0
        for row in range(first_cpu):
            is_rb = first_rb <= row < first_cpu - n_servers
            badness += max(-free[row], 0.0) * (_RB_CLASH if is_rb else _OTHER_CLASH) / n_ues
            penalties[row] = penalties[row] * _FADE + rise * (free[row] < 0)
            rewards[row] = min(rewards[row] * _FADE + rise / 2 * (free[row] > 0), prices[row])
            best_reward = max(best_reward, rewards[row])
        for row in range(first_cpu, n_rows):
            load = FULL - free[row]
            mean, max_load = mean + prices[row] * load, max(max_load, load)
            penalties[row] = penalties[row] * _CPU_FADE + _CPU_RISE / n_servers * (free[row] < 0)
        if badness == 0 and max_load <= FULL:
            return chosen
        badness += mean + min(_FEW_SERVERS / n_servers, 1.0) * (max_load - mean)
        if badness < least_badness:
            best, least_badness = chosen.copy(), badness

        work -= n_rows + n_ues
        ue = int(np.random.random() * n_ues)
        for _ in range(n_ues):
            ue = ue + 1 if ue + 1 < n_ues else 0
            held = resources[chosen[ue]]
            clashes = min(free[held[0]], free[held[1]], free[held[2]]) < 0
            if not clashes and np.random.random() > _REVISIT:
                continue
            _take(free, resources, loads, chosen[ue], -1.0)
            least = math.inf
            for option in range(starts[ue], starts[ue + 1]):
                cost = reduced[option]
                if cost - 3 * best_reward >= least:
                    break
                work -= 1
                for side in range(3):
                    row = resources[option, side]
                    cost += penalties[row] if free[row] < 1 else -rewards[row]
                cpu = resources[option, 3]
                cost += penalties[cpu] * max(loads[option] - max(free[cpu], 0.0), 0.0)
                if cost < least:
                    least, chosen[ue] = cost, option
            _take(free, resources, loads, chosen[ue], 1.0)
    return best


@inner_kernel
def _take(
    free: FloatArray, resources: IntArray, loads: FloatArray, option: int, sign: float
) -> None:
    for side in range(3):
        free[resources[option, side]] -= sign
    free[resources[option, 3]] -= sign * loads[option]

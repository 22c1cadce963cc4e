"""A local search for a matching that fits a level: quick to find one, never a proof.

Every UE holds an option, clashes allowed. In turn each moves to its cheapest option, counting
its reduced cost and a fine for each resource that it would overdraw. Fines rise where clashes
persist and fade elsewhere, which pushes the search out of local minima.
"""

import math

import numpy as np

from nomamec.matching.optimal.options import FULL, HELPER, RB, SERVER, IntArray
from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import inner_kernel, kernel

# The rise of a fine in one round: in shares of the budget, and in mean prices of a server's CPU.
_CLASH_FINE, _OVERLOAD_FINE = 3.0, 0.01
_FADE = 0.97


@kernel
def repair(
    units: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    starts: IntArray,
    helper_room: FloatArray,
    rb_room: FloatArray,
    max_ues: FloatArray,
    budget: float,
    work: int,
    seed: int,
) -> tuple[float, IntArray]:
    """The legal choice of options with the least peak load met, and that load (infinite if none).

    The first four arguments are a `Menu`. It stops at a peak of 1, or once
    `work` options have been looked at.
    """
    np.random.seed(seed)
    n_ues, n_servers = len(starts) - 1, len(max_ues)
    # One row for each helper, RB, server's places and server's CPU.
    room = np.concatenate((helper_room, rb_room, max_ues, np.full(n_servers, FULL)))
    n_rows, first_cpu = len(room), len(room) - n_servers
    rows = np.empty((len(loads), 4), np.int32)
    for option, unit in enumerate(units):
        rows[option, 0] = unit[HELPER] % len(helper_room)
        rows[option, 1] = unit[RB] % len(rb_room) + len(helper_room)
        rows[option, 2] = unit[SERVER] + first_cpu - n_servers
        rows[option, 3] = unit[SERVER] + first_cpu
    raises = np.full(n_rows, _CLASH_FINE * budget / n_ues)
    for row in range(first_cpu, n_rows):
        raises[row] = _OVERLOAD_FINE / n_servers
    fines = raises.copy()
    chosen = starts[:-1].copy()
    for option in chosen:
        _take(room, rows, loads, option, 1.0)

    best, best_peak = chosen.copy(), math.inf
    while work > 0:
        is_legal, peak = True, 0.0
        for row in range(n_rows):
            is_legal = is_legal and (row >= first_cpu or room[row] >= 0)
            peak = max(peak, FULL - room[row]) if row >= first_cpu else peak
            fines[row] = fines[row] * _FADE + (raises[row] if room[row] < 0 else 0.0)
        if is_legal and peak < best_peak:
            best, best_peak = chosen.copy(), peak
            if peak <= FULL:
                break
        work -= n_rows
        for _ in range(n_ues):
            ue = int(np.random.random() * n_ues)
            _take(room, rows, loads, chosen[ue], -1.0)
            least = math.inf
            for option in range(starts[ue], starts[ue + 1]):
                cost = reduced[option]
                if cost >= least:
                    break
                work -= 1
                for side in range(3):
                    cost += fines[rows[option, side]] * (room[rows[option, side]] < 1)
                cpu = rows[option, 3]
                cost += fines[cpu] * max(loads[option] - max(room[cpu], 0.0), 0.0)
                if cost < least:
                    least, chosen[ue] = cost, option
            _take(room, rows, loads, chosen[ue], 1.0)
    return best_peak, best


@inner_kernel
def _take(room: FloatArray, rows: np.ndarray, loads: FloatArray, option: int, sign: float) -> None:
    for side in range(3):
        room[rows[option, side]] -= sign
    room[rows[option, 3]] -= sign * loads[option]

"""A local search for a matching that fits a level: quick to find one, never a proof.

Every UE holds an option, clashes allowed. A UE in a clash moves to its cheapest option, counting
its reduced cost and a fine for each resource that it would overdraw. Fines rise where clashes
persist and fade elsewhere, which pushes the search out of local minima.
"""

import math

import numpy as np

from nomamec.matching.optimal.options import FULL, HELPER, RB, SERVER, IntArray
from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import inner_kernel, kernel


@kernel
def repair(
    units: IntArray,
    loads: FloatArray,
    reduced: FloatArray,
    starts: IntArray,
    sizes: tuple[int, int],
    max_ues: FloatArray,
    budget: float,
    work: int,
    seed: int,
    tune,
) -> tuple[float, IntArray]:
    """The legal choice of options with the least peak load met, and that load (infinite if none).

    UE n's options are rows starts[n] to starts[n + 1], by rising reduced cost. `sizes` counts
    the helpers and the RBs. It stops at a peak of 1, or once `work` options have been looked at.
    """
    np.random.seed(seed)
    n_ues, n_servers = len(starts) - 1, len(max_ues)
    # One row for each helper, RB, server's places and server's CPU, then one for "none".
    first_rb, first_places = sizes[0], sizes[0] + sizes[1]
    first_cpu = first_places + n_servers
    n_rows = first_cpu + n_servers + 1
    rows = np.empty((len(loads), 4), np.int32)
    for option, unit in enumerate(units):
        rows[option, 0] = unit[HELPER] if unit[HELPER] >= 0 else n_rows - 1
        rows[option, 1] = first_rb + unit[RB] if unit[RB] >= 0 else n_rows - 1
        rows[option, 2], rows[option, 3] = first_places + unit[SERVER], first_cpu + unit[SERVER]
    room, fines, raises = np.empty(n_rows), np.empty(n_rows), np.empty(n_rows)
    for row in range(n_rows):
        is_cpu = first_cpu <= row < n_rows - 1
        room[row] = FULL if is_cpu else 1.0
        raises[row] = tune[0] / n_servers if is_cpu else tune[1] * budget / n_ues
        fines[row] = raises[row]
    for server in range(n_servers):
        room[first_places + server] = max_ues[server]
    room[-1] = n_ues + 1
    chosen = starts[:-1].copy()
    for option in chosen:
        _take(room, rows, loads, option, 1.0)

    best, best_peak = chosen.copy(), math.inf
    while work > 0:
        is_legal, peak = True, 0.0
        for row in range(n_rows):
            is_legal = is_legal and (row >= first_cpu or room[row] >= 0)
            peak = max(peak, FULL - room[row]) if first_cpu <= row < n_rows - 1 else peak
            fines[row] = fines[row] * (1 - tune[2]) + (raises[row] if room[row] < 0 else 0.0)
        if is_legal and peak < best_peak:
            best, best_peak = chosen.copy(), peak
            if peak <= FULL:
                break
        work -= n_rows
        for _ in range(n_ues):
            ue = int(np.random.random() * n_ues)
            own = rows[chosen[ue]]
            is_clashing = min(room[own[0]], room[own[1]], room[own[2]], room[own[3]]) < 0
            if not is_clashing and np.random.random() > tune[3]:
                continue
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

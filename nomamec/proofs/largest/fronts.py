"""The kernel that finds a UE's undominated options on each server, solving few of the others.

A knapsack has no use for an option if another of that UE and server is no dearer and no heavier.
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
from nomamec.proofs.largest.resources import FULL
from nomamec.proofs.options import ANY_HELPER, IntArray
from nomamec.solvers.exact.compile import kernel
from nomamec.solvers.exact.network import Network

Known = tuple[IntArray, IntArray, FloatArray]
"""Options whose loads are known: each one's place among the routes, rising; server; and load."""

# The roundings of the gains to (helper, server) that are tried on the way to an option.
_FOR_HELPER_AND_SERVER = np.array([(BEST, BEST), (BEST, TWO_OCTAVES)], np.int64)
_FOR_OPTION = np.array([(OCTAVE, BEST), (BEST, OCTAVE), (QUARTER_OCTAVE, OCTAVE)], np.int64)
# An option that was solved, and is at most this much too heavy, is given too: the next prices
# may well favour it.
_NEARLY = 1.02


@kernel
def lighter(
    network: Network,
    cpus_hz: FloatArray,
    memo: Memo,
    best_gains: tuple[int, FloatArray, FloatArray, FloatArray],
    routes: IntArray,
    known: Known,
    step: float,
    progress: tuple[FloatArray, FloatArray],
    found: FloatArray,
    start: int,
) -> tuple[int, int]:
    """Go through the routes, which come by rising price, and put rows (unit, load) in `found`.

    An option is left out only if a known or found one at its server, on the same or an earlier
    route, is no heavier once both loads are rounded down to multiples of `step`.
    Gives the number of rows, and the route from which to go on after a pause.

    progress: the least load so far at each server; and a floor under the needs of each helper
        and server, or NaN where none has been worked out.
    """
    links = Links(*best_gains, best_gains[2].max())
    ue, n_servers, state = links.ue, len(cpus_hz), memo[1]
    (least_loads, floors_hz), (known_places, known_servers, known_loads) = progress, known
    pause_at = state[N_SOLVED] + len(found)
    count = n_known = 0
    for place in range(start, len(routes)):
        if count + n_servers > len(found) or state[N_SOLVED] > pause_at:
            return count, place
        while n_known < len(known_places) and known_places[n_known] <= place:
            server = known_servers[n_known]
            least_loads[server] = min(least_loads[server], known_loads[n_known])
            n_known += 1
        helper, rb = routes[place, 0], routes[place, 1]
        for server in range(n_servers):
            # Only a load below this is lighter.
            limit = min(np.floor(least_loads[server] / step) * step, FULL)
            most_hz, floor_hz = limit * cpus_hz[server], floors_hz[helper, server]
            if limit == 0 or floor_hz > most_hz:
                continue
            if helper == ANY_HELPER:
                floor_hz = 0.0
            else:
                if math.isnan(floor_hz):
                    gains = (
                        links.to_helpers[helper] if helper >= 0 else 0.0,
                        links.to_servers[server],
                    )
                    floor_hz = floors_hz[helper, server] = raise_floor(
                        network, memo, links, helper, gains, _FOR_HELPER_AND_SERVER, 0.0, most_hz
                    )
                to_helper = network[GAIN_HELPER][ue, helper, rb] if helper >= 0 else 0.0
                gains = to_helper, network[GAIN_SERVER][ue, server, rb]
                floor_hz = raise_floor(
                    network, memo, links, helper, gains, _FOR_OPTION, floor_hz, most_hz
                )
                if floor_hz > most_hz:
                    continue
            load = load_of(network, cpus_hz, memo, (ue, helper, server, rb), floor_hz)
            if load <= min(_NEARLY * least_loads[server], FULL):
                row = float(ue), float(helper), float(server), float(rb), load
                for column in range(len(row)):
                    found[count, column] = row[column]
                count += 1
                least_loads[server] = min(least_loads[server], load)
    return count, len(routes)

"""Kernels for the need of one option, and for a floor under the needs of many.

A need never rises with either gain, since any allocation still works on a stronger link. So the
need at gains rounded up is a *floor*, and the coarser the rounding, the more options share it.
"""

import math
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest.least_cpu import least_cpu_hz
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.solvers.exact.compile import inner_kernel, kernel, stack_vector
from nomamec.solvers.exact.network import _DEAD_SNR, NONE, Network, Task, task_of, with_snrs
from nomamec.solvers.exact.program import N_VARIABLES
from nomamec.solvers.exact.value import value

# The parts of a `Network`.
CONSTANTS, UES, HELPERS, GAIN_HELPER, GAIN_SERVER, LAYOUTS = range(6)

Memo = tuple[FloatArray, FloatArray]
"""A hash table of (key, need in Hz) for each UE, in which a clash overwrites; and the state."""
# The state: arguments of `least_cpu_hz`, with the last need as a guess, and then two counts.
LEVEL, TOLERANCE, LAST_HZ, MOST_HZ, IS_ROUGH, N_SOLVED, N_FAILED = range(7)

# A float's leading bits are a logarithm, here in eighths of an octave. To set the last of those
# bits is to round up to a coarser step.
_STEP_SHIFT, _N_STEPS = 49, 2**14
QUARTER_OCTAVE, OCTAVE, TWO_OCTAVES, BEST = 1, 7, 15, _N_STEPS - 1
_VALUE_TOLERANCE = 1e-7


class Links(NamedTuple):
    """One UE's best gain to each helper, to each server, to any server on each RB, and of those."""

    ue: int
    to_helpers: FloatArray
    to_servers: FloatArray
    on_rbs: FloatArray
    to_any_server: float


@kernel
def loads_of(network: Network, cpus_hz: FloatArray, memo: Memo, units: IntArray) -> FloatArray:
    loads = np.empty(len(units))
    for row, unit in enumerate(units):
        option = unit[UE], unit[HELPER], unit[SERVER], unit[RB]
        loads[row] = load_of(network, cpus_hz, memo, option, 0.0)
    return loads


@inner_kernel
def load_of(
    network: Network,
    cpus_hz: FloatArray,
    memo: Memo,
    option: tuple[int, int, int, int],
    guess_hz: float,
) -> float:
    """The option's need over its server's CPU; infinite if that is not enough."""
    (table, state), (ue, helper, server, rb) = memo, option
    key = ((rb + 1) * (len(network[HELPERS]) + 2) + helper + 2) * len(cpus_hz) + server + 1
    slot = key % table.shape[1]
    if table[ue, slot, 0] != key:
        task = task_of(network, ue, helper, server, rb)
        table[ue, slot, 0] = key
        table[ue, slot, 1] = _need_hz(task, network[LAYOUTS], guess_hz, cpus_hz[server], state)
    return table[ue, slot, 1] / cpus_hz[server]


@inner_kernel
def raise_floor(
    network: Network,
    memo: Memo,
    links: Links,
    helper: int,
    gains: tuple[float, float],
    roundings: IntArray,
    floor_hz: float,
    most_hz: float,
) -> float:
    """A floor under the UE's need with this helper and at most these gains to (helper, server).

    It starts from `floor_hz` and tries each rounding in turn, until the floor passes `most_hz`.
    No gain is rounded above the UE's best. Floors have negative keys in the memo.
    """
    (table, state), ue = memo, links.ue
    to_helper = links.to_helpers[helper] if helper >= 0 else 0.0
    for row in range(len(roundings)):  # an array, as tuples would compile this for each length
        if floor_hz > most_hz:
            break
        i = min(_step(gains[0]) | roundings[row, 0], _step(to_helper))
        j = min(_step(gains[1]) | roundings[row, 1], _step(links.to_any_server))
        key = ((helper + 2) * _N_STEPS + i) * _N_STEPS + j
        slot = key % table.shape[1]
        if table[ue, slot, 0] != -key:
            rounded = min(_top_of(i), to_helper), min(_top_of(j), links.to_any_server)
            task = _with_gains(network, task_of(network, ue, helper, 0, 0), *rounded)
            table[ue, slot, 0] = -key
            table[ue, slot, 1] = _need_hz(task, network[LAYOUTS], floor_hz, math.inf, state)
        floor_hz = max(floor_hz, table[ue, slot, 1])
    return floor_hz


@inner_kernel
def _step(gain: float) -> np.int64:
    return np.float64(abs(gain)).view(np.int64) >> _STEP_SHIFT  # abs, for a gain of −0


@inner_kernel
def _top_of(step: np.int64) -> float:
    return np.int64((step + 1) << _STEP_SHIFT).view(np.float64)


@inner_kernel
def _with_gains(network: Network, task: Task, to_helper: float, to_server: float) -> Task:
    noise_w = network[CONSTANTS][1]
    helper_snr, server_snr = to_helper / noise_w, to_server / noise_w
    has_helper = helper_snr * task.max_power_w > _DEAD_SNR and task.max_helper_share > 0
    has_server = server_snr * task.max_power_w > _DEAD_SNR
    return with_snrs(task, helper_snr * has_helper, server_snr * has_server)


@kernel
def _need_hz(
    task: Task, layouts: FloatArray, guess_hz: float, most_hz: float, state: FloatArray
) -> float:
    """Solve for a need. If that fails, the result is a lower bound on it, and is counted."""
    guess_hz, most_hz = guess_hz or state[LAST_HZ], min(most_hz, state[MOST_HZ])
    need_hz, failed = least_cpu_hz(
        task, layouts, state[LEVEL], state[TOLERANCE], guess_hz, most_hz, state[IS_ROUGH] > 0
    )
    if 0 < need_hz < math.inf:
        state[LAST_HZ] = need_hz
    state[N_SOLVED] += 1
    state[N_FAILED] += failed
    return need_hz


@kernel
def best_case_values(
    network: Network, to_helpers: FloatArray, to_servers: FloatArray, server_hz: float
) -> FloatArray:
    """For each UE, a lower bound on its value: the best of every gain and helper at once."""
    n_ues, n_helpers = to_helpers.shape
    bounds, y = np.empty(n_ues), stack_vector(N_VARIABLES)
    for ue in range(n_ues):
        gain = speed_hz = thrift = 0.0
        fastest = thriftiest = NONE
        for helper in range(n_helpers):
            cpu_hz, budget_j = network[HELPERS][helper, 0], network[HELPERS][helper, 1]
            if to_helpers[ue, helper] > 0 and budget_j > 0:
                gain = max(gain, to_helpers[ue, helper])
                if cpu_hz > speed_hz:
                    fastest, speed_hz = helper, cpu_hz
                if budget_j > thrift * cpu_hz**2:  # the share that it can take is ∝ budget/cpu²
                    thriftiest, thrift = helper, budget_j / cpu_hz**2
        rb = 0 if gain > 0 else NONE
        task = task_of(network, ue, fastest, 0, rb)
        share = task_of(network, ue, thriftiest, 0, rb).max_helper_share
        holds_helper = n_helpers >= n_ues  # which halves the band under FDMA, so only if all must
        best = Task(*task[:8], share, holds_helper, *task[10:])
        best = _with_gains(network, best, gain, to_servers[ue].max())
        bounds[ue] = value(best, network[LAYOUTS], server_hz, _VALUE_TOLERANCE, y).lower
    return bounds

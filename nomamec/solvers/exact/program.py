"""The convex program of one UE at a fixed server CPU: its functions and their derivatives.

The variables are y = (helper share, server share, local share, two slots, server's window).
Every function is homogeneous of degree 1 in y, with the shares summing to 1, and y ≥ 0. The
local share is a variable of its own because at wE = 1 it must be resolved far below 1e-16.
"""

import math
from typing import NamedTuple

from nomamec.model import schemes
from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import inner_kernel, kernel
from nomamec.solvers.exact.network import (
    BAND_SHARE,
    PLACES,
    SEPARATE_SLOTS,
    SUPERPOSED,
    WAITS,
    Task,
)

HELPER, SERVER, LOCAL, SLOT_0, SLOT_1, WINDOW = range(6)
N_VARIABLES = 6
# Each limit is a row·y ≥ 0. Where the links share a slot, POWER_0 is concave and POWER_1 unused.
LOCAL_DONE, HELPER_DONE, SERVER_DONE, BUDGET, DEADLINE, POWER_0, POWER_1 = range(7)
N_LIMITS = 7
N_SLACKS = N_VARIABLES + N_LIMITS  # y itself, then the limits

_energy_terms = kernel(schemes.energy_terms)


class Program(NamedTuple):
    """Term j costs τ·term_w[j]·(exp(z) − 1), z = (helper_nats[j]·a + server_nats[j]·b)/τ."""

    task: Task
    server_s: float
    has_helper: bool
    has_server: bool
    has_local: bool
    separate_slots: bool
    term_w: tuple[float, float]
    helper_nats: tuple[float, float]
    server_nats: tuple[float, float]
    helper_waits: tuple[float, float]
    server_waits: tuple[float, float]


@kernel
def program_of(task: Task, layout: FloatArray, server_hz: float) -> Program:
    has_helper = task.snr_helper_per_w > 0 and layout[PLACES + HELPER] > 0
    has_server = task.snr_server_per_w > 0 and layout[PLACES + SERVER] > 0 and server_hz > 0
    first, second = _energy_terms(
        layout[SUPERPOSED] > 0,
        layout[BAND_SHARE] if task.holds_helper else 1.0,
        task.snr_helper_per_w if has_helper else 0.0,
        task.snr_server_per_w if has_server else 0.0,
    )
    nats = task.nats_per_hz
    return Program(
        task,
        task.cycles / server_hz if has_server else 0.0,
        has_helper,
        has_server,
        layout[PLACES + LOCAL] > 0,
        layout[SEPARATE_SLOTS] > 0,
        (first[0], second[0]),
        (first[1] * nats, second[1] * nats),
        (first[2] * nats, second[2] * nats),
        (layout[WAITS], layout[WAITS + 1]),
        (layout[WAITS + 2], layout[WAITS + 3]),
    )


@inner_kernel
def delay_s(program: Program, y: FloatArray) -> float:
    return y[WINDOW] + program.server_waits[0] * y[SLOT_0] + program.server_waits[1] * y[SLOT_1]


@inner_kernel
def write_start(program: Program, power_w: float, y: FloatArray) -> None:
    """A point strictly inside every limit but the deadline, sending at under `power_w` a term.

    The shares follow each processor's speed, transfer included. Unused variables stay 0.
    """
    task = program.task
    nats_0 = math.log1p(power_w / program.term_w[0]) if program.term_w[0] > 0 else math.inf
    nats_1 = math.log1p(power_w / program.term_w[1]) if program.term_w[1] > 0 else math.inf
    helper = server = 0.0
    if program.has_helper:
        send_s = max(program.helper_nats[0] / nats_0, program.helper_nats[1] / nats_1)
        helper = 1 / (task.helper_s + 2 * send_s)
    if program.has_server:
        send_s = max(program.server_nats[0] / nats_0, program.server_nats[1] / nats_1)
        server = 1 / (program.server_s + 2 * send_s)
    local = 1 / task.local_s if program.has_local else 0.0
    y[HELPER] = min(helper / (helper + server + local), 0.9 * task.max_helper_share)
    y[SERVER] = (1 - y[HELPER]) * server / (server + local)
    y[LOCAL] = (1 - y[HELPER]) * local / (server + local)
    first_s = (program.helper_nats[0] * y[HELPER] + program.server_nats[0] * y[SERVER]) / nats_0
    second_s = (program.helper_nats[1] * y[HELPER] + program.server_nats[1] * y[SERVER]) / nats_1
    y[SLOT_0] = 1.05 * (first_s if program.separate_slots else max(first_s, second_s))
    y[SLOT_1] = 1.05 * second_s if program.separate_slots else 0.0
    y[WINDOW] = 0.0
    sending_s = delay_s(program, y)
    helper_start_s = program.helper_waits[0] * y[SLOT_0] + program.helper_waits[1] * y[SLOT_1]
    end_s = max(
        task.local_s * y[LOCAL],
        helper_start_s + task.helper_s * y[HELPER],
        sending_s + program.server_s * y[SERVER],
    )
    y[WINDOW] = 1.1 * end_s - sending_s


@inner_kernel
def write_limits(program: Program, deadline_s: float, rows: FloatArray, used: FloatArray) -> None:
    """Fill the zeroed `rows` of the linear limits, and mark with 1 the limits in use."""
    task = program.task
    for slot in range(2):
        wait = program.server_waits[slot]
        rows[LOCAL_DONE, SLOT_0 + slot] = wait
        rows[HELPER_DONE, SLOT_0 + slot] = wait - program.helper_waits[slot]
        rows[DEADLINE, SLOT_0 + slot] = -wait
    rows[LOCAL_DONE, WINDOW] = rows[HELPER_DONE, WINDOW] = rows[SERVER_DONE, WINDOW] = 1.0
    rows[DEADLINE, WINDOW] = -1.0
    rows[LOCAL_DONE, LOCAL] = -task.local_s
    rows[HELPER_DONE, HELPER] = -task.helper_s
    rows[SERVER_DONE, SERVER] = -program.server_s
    used[LOCAL_DONE] = program.has_local
    used[HELPER_DONE], used[SERVER_DONE] = program.has_helper, program.has_server
    used[BUDGET] = program.has_helper and task.max_helper_share < 1
    used[DEADLINE] = deadline_s < math.inf
    for share in range(3):
        rows[BUDGET, share] = min(task.max_helper_share, 1.0)
        rows[DEADLINE, share] = deadline_s if deadline_s < math.inf else 0.0
    rows[BUDGET, HELPER] -= 1.0
    used[POWER_0] = 1.0
    if program.separate_slots:
        for slot in range(2):
            used[POWER_0 + slot] = program.term_w[slot] > 0
            if program.term_w[slot] > 0:
                cap = math.log1p(task.max_power_w / program.term_w[slot])
                rows[POWER_0 + slot, SLOT_0 + slot] = cap
                rows[POWER_0 + slot, HELPER] = -program.helper_nats[slot]
                rows[POWER_0 + slot, SERVER] = -program.server_nats[slot]


class Radio(NamedTuple):
    """For each term at some y: 1/τ, the nats per second and hertz z, and the power."""

    per_s: tuple[float, float]
    nats: tuple[float, float]
    power_w: tuple[float, float]


@inner_kernel
def radio_at(program: Program, y: FloatArray) -> Radio:
    second_s = y[SLOT_1] if program.separate_slots else y[SLOT_0]
    per_s = (1 / y[SLOT_0] if y[SLOT_0] > 0 else 0.0, 1 / second_s if second_s > 0 else 0.0)
    first = (program.helper_nats[0] * y[HELPER] + program.server_nats[0] * y[SERVER]) * per_s[0]
    second = (program.helper_nats[1] * y[HELPER] + program.server_nats[1] * y[SERVER]) * per_s[1]
    power_w = (program.term_w[0] * _expm1(first), program.term_w[1] * _expm1(second))
    return Radio(per_s, (first, second), power_w)


@inner_kernel
def _expm1(z: float) -> float:
    # exp is about three times quicker, and as accurate away from 0.
    return math.exp(z) - 1 if z > 0.5 else math.expm1(z)


@inner_kernel
def energy_j(program: Program, radio: Radio, y: FloatArray) -> float:
    second_s = y[SLOT_1] if program.separate_slots else y[SLOT_0]
    sent_j = radio.power_w[0] * y[SLOT_0] + radio.power_w[1] * second_s
    return sent_j + program.task.local_j * y[LOCAL]


@inner_kernel
def power_headroom(program: Program, radio: Radio) -> float:
    """log((Pmax + ΣA) / (power + ΣA)). Times τ, this form of the cap is nearly linear."""
    power_w = radio.power_w[0] + radio.power_w[1]
    floor_w = program.term_w[0] + program.term_w[1]
    excess = (program.task.max_power_w - power_w) / (power_w + floor_w)
    return math.log(1 + excess) if excess > 0.5 else math.log1p(excess)


@inner_kernel
def add_energy_derivatives(
    program: Program, radio: Radio, weight: float, gradient: FloatArray, hessian: FloatArray
) -> None:
    gradient[LOCAL] += weight * program.task.local_j
    for term in range(2):
        slot = SLOT_1 if term == 1 and program.separate_slots else SLOT_0
        helper, server = program.helper_nats[term], program.server_nats[term]
        slope = weight * (radio.power_w[term] + program.term_w[term])
        gradient[HELPER] += slope * helper
        gradient[SERVER] += slope * server
        gradient[slot] += weight * radio.power_w[term] - slope * radio.nats[term]
        _add_curvature(hessian, slope * radio.per_s[term], helper, server, slot, radio.nats[term])


@inner_kernel
def linearise_power_cap(
    program: Program,
    radio: Radio,
    headroom: float,
    multiplier: float,
    row: FloatArray,
    hessian: FloatArray,
) -> None:
    """Write the gradient of a shared slot's cap into `row`, and add its curvature."""
    first = radio.power_w[0] + program.term_w[0]
    second = radio.power_w[1] + program.term_w[1]
    first, second = first / (first + second), second / (first + second)
    helper, server, nats = program.helper_nats, program.server_nats, radio.nats
    row[HELPER] = -(first * helper[0] + second * helper[1])
    row[SERVER] = -(first * server[0] + second * server[1])
    row[SLOT_0] = headroom + first * nats[0] + second * nats[1]
    weight = multiplier * first * second * radio.per_s[0]
    _add_curvature(
        hessian, weight, helper[0] - helper[1], server[0] - server[1], SLOT_0, nats[0] - nats[1]
    )


@inner_kernel
def _add_curvature(
    hessian: FloatArray, weight: float, helper: float, server: float, slot: int, nats: float
) -> None:
    """Add weight·qqᵀ to the lower triangle, for q = (helper, server, −nats at the slot)."""
    hessian[HELPER, HELPER] += weight * helper * helper
    hessian[SERVER, HELPER] += weight * server * helper
    hessian[SERVER, SERVER] += weight * server * server
    hessian[slot, HELPER] -= weight * nats * helper
    hessian[slot, SERVER] -= weight * nats * server
    hessian[slot, slot] += weight * nats * nats

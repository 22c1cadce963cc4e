"""A UE whose whole task goes to one processor, which has a closed form."""

import math

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact import program as ue
from nomamec.solvers.exact.compile import inner_kernel
from nomamec.solvers.exact.program import N_VARIABLES, Program


@inner_kernel
def in_one_place(program: Program, room: float, y: FloatArray) -> tuple[float, float]:
    """The least EDT and −d(EDT)/d(log server CPU), for a program with at most one processor.

    Sending n nats per hertz at the efficiency z takes τ = n/z and costs τ·A·(exp(z) − 1). So the
    best z has wE·A·h(z) = wT, unless the power cap holds it down or the deadline pushes it up.
    The deadline and the helper's budget may be passed by the fraction `room`.
    """
    task = program.task
    for i in range(N_VARIABLES):
        y[i] = 0.0
    latest_s = task.deadline_s * (1 + room)
    if program.has_local:
        y[ue.LOCAL], y[ue.WINDOW] = 1.0, task.local_s
        edt = task.weight_energy * task.local_j + task.weight_delay * task.local_s
        return (edt if task.local_s <= latest_s else math.inf), 0.0
    if program.has_server:
        link, nats, computing_s = ue.SERVER, program.server_nats[1], program.server_s
    elif program.has_helper and task.max_helper_share >= 1 - room:
        link, nats, computing_s = ue.HELPER, program.helper_nats[0], task.helper_s
    else:
        return math.inf, 0.0
    term_w = program.term_w[link]
    capped_z = math.log1p(task.max_power_w / term_w)
    if not nats / capped_z + computing_s <= latest_s:
        return math.inf, 0.0
    cost_w = task.weight_energy * term_w
    free_z = _h_inverse(task.weight_delay / cost_w, capped_z)
    slot_s = max(min(nats / free_z, task.deadline_s - computing_s), nats / capped_z)
    y[link], y[ue.SLOT_0], y[ue.WINDOW] = 1.0, slot_s, computing_s
    edt = cost_w * slot_s * math.expm1(nats / slot_s) + task.weight_delay * (slot_s + computing_s)
    return edt, program.server_s * max(task.weight_delay, cost_w * _h(nats / slot_s))


@inner_kernel
def _h(z: float) -> float:
    """(z − 1)·exp(z) + 1: the energy that one more second of sending saves, in units of A."""
    return z * z * (0.5 + z * (1 / 3 + z / 8)) if z < 1e-3 else z * math.exp(z) - math.expm1(z)


@inner_kernel
def _h_inverse(target: float, most: float) -> float:
    """1 + W₀((target − 1)/e), or `most` if that is less: Newton's method from above."""
    z = min(most, math.sqrt(2 * target), 1 + math.log1p(target))
    for _ in range(40):
        step = (_h(z) - target) / (z * math.exp(z))
        if not step > 1e-11 * z:
            break
        z -= step
    return z

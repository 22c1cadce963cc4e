"""The kernels that Python calls: a group's score, and its finished allocation."""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact import program as ue
from nomamec.solvers.exact.compile import kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.network import Task, task_of, with_snrs
from nomamec.solvers.exact.program import N_VARIABLES
from nomamec.solvers.exact.split import FINAL_TOLERANCE, split_cpu
from nomamec.solvers.exact.value import value

_SUSPECT_SHARE = 1e-6
_NO_SHARE = 1e-9


@kernel
def solve_group(
    constants: FloatArray,
    ues: FloatArray,
    helpers: FloatArray,
    gain_helper: FloatArray,
    gain_server: FloatArray,
    layouts: FloatArray,
    total_hz: float,
    cutoff: float,
    units: np.ndarray,
    answers: FloatArray,
) -> tuple[float, float]:
    """The overrun and value (NaN on failure) of `units`: (ue, helper, server, rb), flattened.

    A value at or above `cutoff` may be only a lower bound.
    If `answers` has rows, each gets a UE's two shares, two slots, server CPU and layout. The
    network comes as separate arrays, since Numba takes microseconds to type a tuple.
    """
    network = constants, ues, helpers, gain_helper, gain_server, layouts
    tasks = [
        task_of(network, units[i], units[i + 1], units[i + 2], units[i + 3])
        for i in range(0, len(units), 4)
    ]
    split_hz = np.empty(len(tasks))
    overrun, level = split_cpu(tasks, layouts, total_hz, cutoff, len(answers) > 0, split_hz)
    if len(answers) > 0 and level < math.inf:
        for i, task in enumerate(tasks):
            if not _finish(task, layouts, split_hz[i], answers[i]):
                return 0.0, math.nan
    return overrun, level


@single_use_kernel
def _finish(task: Task, layouts: FloatArray, server_hz: float, answer: FloatArray) -> bool:
    """Write one UE's answer, rid of what an interior point leaves behind."""
    y, without = stack_vector(N_VARIABLES), stack_vector(N_VARIABLES)
    tolerance = FINAL_TOLERANCE / 10
    found = value(task, layouts, server_hz, tolerance, y)
    if not found.edt < math.inf:
        return False
    for link in range(2):
        if 0 < y[link] < _SUSPECT_SHARE:
            cut = with_snrs(task, task[0] * (link != ue.HELPER), task[1] * (link != ue.SERVER))
            other = value(cut, layouts, server_hz, tolerance, without)
            if other.edt <= found.edt * (1 + FINAL_TOLERANCE):
                task, found = cut, other
                for i in range(N_VARIABLES):
                    y[i] = without[i]
    if y[ue.LOCAL] < _NO_SHARE:
        # In this order 1 − helper − server is exactly zero.
        y[ue.HELPER] = 1 - y[ue.SERVER] if y[ue.HELPER] > y[ue.SERVER] else y[ue.HELPER]
        y[ue.SERVER] = 1 - y[ue.HELPER]
    _stretch_slots(ue.program_of(task, layouts[found.layout], server_hz), y)
    answer[0], answer[1] = y[ue.HELPER], y[ue.SERVER]
    answer[2], answer[3] = y[ue.SLOT_0], y[ue.SLOT_1]
    answer[4], answer[5] = server_hz if y[ue.SERVER] > 0 else 0.0, found.layout
    return True


@kernel
def _stretch_slots(program: ue.Program, y: FloatArray) -> None:
    """Send as slowly as the delay allows: at wE = 0 nothing else would save that energy."""
    waits = program.helper_waits, program.server_waits
    computing_s = program.task.helper_s * y[ue.HELPER], program.server_s * y[ue.SERVER]
    delay_s = ue.delay_s(program, y)
    for slot in range(2):
        spare_s = math.inf
        for link in range(2):
            if y[link] > 0 and waits[link][slot]:
                start_s = waits[link][0] * y[ue.SLOT_0] + waits[link][1] * y[ue.SLOT_1]
                spare_s = min(spare_s, delay_s - start_s - computing_s[link])
        if y[ue.SLOT_0 + slot] > 0 and 0 < spare_s < math.inf:
            y[ue.SLOT_0 + slot] += spare_s

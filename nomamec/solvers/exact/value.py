"""`value` and `need`: a UE's least EDT for a server CPU, and its least CPU for an EDT."""

import math
from typing import NamedTuple

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact import program as ue
from nomamec.solvers.exact.compile import kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.interior_point import minimise
from nomamec.solvers.exact.network import Task
from nomamec.solvers.exact.one_place import in_one_place
from nomamec.solvers.exact.program import N_VARIABLES, Program

# The widest proven gap that still counts as converged, where round-off keeps it above the target.
_ACCEPTED_GAP = 2e-7
_FEASIBILITY_GAP = 2e-9
# A deadline that can only just be met leaves no interior to walk in, so it gets this much room.
_DEADLINE_ROOM = 1 + 2e-7
CPU_RESOLUTION = 1e-9
"""Roots in the CPU are located to this fraction of their first bracket."""


class Value(NamedTuple):
    """`edt` is infinite if no allocation meets the deadline, and NaN if the method failed.

    saving: −d(edt)/d(log CPU). enough_hz: a CPU, at most the one given, that does as well.
    window_price: for a single layout, a λ ≥ 0 such that at every CPU each allocation within the
        limits has EDT + λ·(b·I/f − window) ≥ `lower`, f being the CPU given.
    """

    edt: float
    lower: float
    saving: float
    enough_hz: float
    layout: int
    window_price: float


@single_use_kernel  # a level of its own would cost a second of compiling
def value(
    task: Task, layouts: FloatArray, server_hz: float, tolerance: float, y: FloatArray
) -> Value:
    """The best over the scheme's layouts; `y` gets its variables."""
    return value_under(task, layouts, server_hz, tolerance, math.inf, y)


@kernel
def value_under(
    task: Task,
    layouts: FloatArray,
    server_hz: float,
    tolerance: float,
    cutoff: float,
    y: FloatArray,
) -> Value:
    """Like `value`, but if `lower` is above `cutoff`, `edt` may be far from the least."""
    cutoff *= 1 + _ACCEPTED_GAP  # so that round-off in the bound decides nothing
    best = Value(math.inf, math.inf, 0.0, server_hz, 0, 0.0)
    lower = math.inf
    trial = stack_vector(N_VARIABLES)
    for layout in range(len(layouts)):
        program = ue.program_of(task, layouts[layout], server_hz)
        for attempt in range(2):
            solved = _solve(program, tolerance, cutoff, attempt > 0, trial)
            edt, bound, saving, window_price = solved
            if not math.isnan(edt):
                break
        else:
            return Value(math.nan, 0.0, 0.0, server_hz, layout, 0.0)
        lower = min(lower, bound)
        if edt < best.edt:
            busy = program.server_s * trial[ue.SERVER] / trial[ue.WINDOW]
            enough_hz = server_hz * busy * (1 + 1e-6) if busy < 0.999 else server_hz
            best = Value(edt, bound, saving, enough_hz, layout, window_price)
            for i in range(N_VARIABLES):
                y[i] = trial[i]
    return Value(best.edt, lower, best.saving, best.enough_hz, best.layout, best.window_price)


@single_use_kernel
def _solve(
    program: Program, tolerance: float, cutoff: float, cautious: bool, y: FloatArray
) -> tuple[float, float, float, float]:
    task = program.task
    if program.has_helper + program.has_server + program.has_local < 2:
        edt, saving = in_one_place(program, _FEASIBILITY_GAP, y)
        return edt, edt, saving, saving / program.server_s if program.has_server else 0.0

    # At the optimum the power is about a tenth of wT/wE watts, unless a limit forbids it.
    natural_w = max(0.1 * task.weight_delay / task.weight_energy, 1e-3)
    ue.write_start(program, min(natural_w, task.max_power_w / 2), y)
    deadline_s = task.deadline_s
    if not ue.delay_s(program, y) < 0.99 * deadline_s:
        roomy = stack_vector(N_VARIABLES)
        ue.write_start(program, task.max_power_w / 2, y)
        ue.write_start(program, task.max_power_w / 2, roomy)
        early_s = deadline_s / _DEADLINE_ROOM
        delay_s, least_s, _, _ = minimise(
            program, (0.0, 1.0), math.inf, _FEASIBILITY_GAP, early_s, math.inf, cautious, y
        )
        if not delay_s <= deadline_s * (1 + _FEASIBILITY_GAP):
            proven = least_s >= deadline_s * (1 - _ACCEPTED_GAP)
            return (math.inf, math.inf, 0.0, 0.0) if proven else (math.nan, 0.0, 0.0, 0.0)
        deadline_s = max(deadline_s, delay_s * _DEADLINE_ROOM)
        # Back away from the other limits, spending half of the time to spare.
        retreat = min(0.5 * (deadline_s - delay_s) / abs(ue.delay_s(program, roomy) - delay_s), 1.0)
        for i in range(N_VARIABLES):
            y[i] += retreat * (roomy[i] - y[i])
    weights = task.weight_energy, task.weight_delay
    edt, lower, saving, price = minimise(
        program, weights, deadline_s, tolerance, 0.0, cutoff, cautious, y
    )
    # Where the value is very steep in the CPU, a gap worth a hair of CPU is the best to be had.
    converged = abs(edt - lower) <= max(tolerance, _ACCEPTED_GAP) * edt + CPU_RESOLUTION * saving
    return (edt if converged or lower > cutoff else math.nan), lower, saving, price


@kernel
def need(
    task: Task,
    layouts: FloatArray,
    level: float,
    low_hz: float,
    high_hz: float,
    guess_hz: float,
    tolerance: float,
) -> tuple[float, float]:
    """The least CPU in [low, high] whose value is `level` (within `tolerance`) or less.

    Infinite if there is none. Also gives −d(CPU)/d(log level), which is NaN if the method
    failed; the CPU is then only a lower bound.
    This is Newton's method on 1/value, which is nearly linear in the CPU, inside a bracket.
    """
    y = stack_vector(N_VARIABLES)
    resolution_hz = CPU_RESOLUTION * high_hz
    low_tried = high_tried = False
    server_hz = min(max(guess_hz, low_hz), high_hz)
    for iteration in range(100):
        found = value(task, layouts, server_hz, tolerance / 4, y)
        if math.isnan(found.edt):
            break
        hz_per_log = server_hz * found.edt / found.saving
        if abs(found.edt - level) <= tolerance * level:
            return max(found.enough_hz, low_hz), hz_per_log if found.saving > 0 else 0.0
        if found.edt > level:
            if server_hz >= high_hz:
                return math.inf, 0.0
            low_hz, low_tried = server_hz, True
        else:
            if server_hz <= low_hz:
                return server_hz, 0.0
            high_hz, high_tried = max(found.enough_hz, low_hz), True
        if low_tried and high_tried and high_hz - low_hz <= resolution_hz:
            return high_hz, 0.0
        server_hz += (found.edt / level - 1) * hz_per_log
        if not low_hz < server_hz < high_hz or (iteration > 6 and iteration % 2):
            if found.edt > level and not high_tried:
                server_hz = high_hz
            elif found.edt < level and not low_tried:
                server_hz = low_hz
            else:
                server_hz = (low_hz + high_hz) / 2
    return low_hz, math.nan

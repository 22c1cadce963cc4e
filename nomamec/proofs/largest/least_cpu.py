"""The kernel that solves for one need, with as few solves of the UE's program as it can.

Like `value.need` it is Newton's method in a bracket, but it errs on the low side, as a bound must.
A proof solves a million needs, so it has shortcuts: for needs that are plainly infinite, for a
scheme's second layout, and for UEs that take all the time up to their deadline, as at wE = 1.
"""

import math

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import inner_kernel, kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.network import Task
from nomamec.solvers.exact.program import N_VARIABLES
from nomamec.solvers.exact.value import CPU_RESOLUTION, value_under

_MAX_STEPS = 100
_NEWTON_STEPS = 8  # After these, every other step halves the bracket.
# Multiples of `pole_hz`: where a search starts, and up to where a rough need is the pole itself.
_ABOVE_POLE, ROUGH_FACTOR = 1.15, 2.0
_LIMIT_ROOM = 1 + 1e-6  # more than the solver lets a deadline or a budget be passed by


@kernel
def least_cpu_hz(
    task: Task,
    layouts: FloatArray,
    level: float,
    tolerance: float,
    guess_hz: float,
    most_hz: float,
    is_rough: bool,
) -> tuple[float, bool]:
    """The least CPU whose value is `level` (within `tolerance`) or less; infinite over `most_hz`.

    Also tells whether a solve failed. The CPU is then only a lower bound.
    is_rough: a need within `ROUGH_FACTOR` of its pole may be given as the pole, which is lower.
    """
    least_hz, has_failed = math.inf, False
    if least_energy_cost(task) > level * (1 + tolerance):
        return least_hz, has_failed
    pole = pole_hz(task, level)
    start_hz = min((ROUGH_FACTOR if is_rough else _ABOVE_POLE) * pole or guess_hz, most_hz)
    rough_hz = start_hz if is_rough and pole > 0 else -1.0
    # The last layout is usually the best, and one solve then shows that another needs more.
    for row in range(len(layouts) - 1, -1, -1):
        cpus_hz = pole, rough_hz, start_hz, most_hz
        hz, failed = _root_hz(task, layouts[row : row + 1], level, tolerance, cpus_hz)
        has_failed |= failed
        if hz <= pole:
            return hz, has_failed
        if hz < least_hz:
            least_hz = start_hz = most_hz = hz
    return least_hz, has_failed


@inner_kernel
def least_energy_cost(task: Task) -> float:
    """A floor under the UE's value: its weighted energy if it had all the time that it wants.

    In every scheme, sending n nats per hertz takes at least n/SNR joules, as exp(z) − 1 ≥ z.
    """
    without_helper_j = min(task.nats_per_hz / task.snr_server_per_w, task.local_j)
    saved_j = max(without_helper_j - task.nats_per_hz / task.snr_helper_per_w, 0.0)
    if task.max_helper_share >= 1 and saved_j > 0:  # with no subtraction, which could cancel
        return task.weight_energy * task.nats_per_hz / task.snr_helper_per_w
    return task.weight_energy * (without_helper_j - min(task.max_helper_share, 1.0) * saved_j)


@inner_kernel
def pole_hz(task: Task, level: float) -> float:
    """A floor under the need: the CPU that does by the deadline what the UE and its helper cannot.

    That leaves no time for sending, so the energy has a pole there. It is 0 if the level ends the
    delay before the deadline does.
    """
    if task.weight_delay * task.deadline_s > level:
        return 0.0
    at_ue = min(task.deadline_s / task.local_s, level / (task.weight_energy * task.local_j))
    at_helper = min(task.deadline_s / task.helper_s, task.max_helper_share)
    elsewhere = (at_ue + at_helper if task.snr_helper_per_w > 0 else at_ue) * _LIMIT_ROOM
    return max(1 - elsewhere, 0.0) * task.cycles / (task.deadline_s * _LIMIT_ROOM)


@single_use_kernel
def _root_hz(
    task: Task,
    layouts: FloatArray,
    level: float,
    tolerance: float,
    cpus_hz: tuple[float, float, float, float],
) -> tuple[float, bool]:
    """`least_cpu_hz` for one layout.

    cpus_hz: the pole; the most that counts as the pole; the first CPU to try; and the most.
    """
    y = stack_vector(N_VARIABLES)
    pole, rough_hz, hz, high_hz = cpus_hz
    low_hz, resolution_hz = 0.0, CPU_RESOLUTION * high_hz
    low_tried = high_tried = False
    for step in range(_MAX_STEPS):
        # At the most CPU, a value above the level settles the matter, however far above it is.
        cutoff = level * (1 + tolerance) if hz >= high_hz else math.inf
        found = value_under(task, layouts, hz, tolerance / 4, cutoff, y)
        if math.isnan(found.edt):
            break
        if abs(found.edt - level) <= tolerance * level:
            return max(found.enough_hz, low_hz), False
        if found.edt > level:
            if hz >= high_hz:
                return math.inf, False
            low_hz, low_tried = hz, True
        elif hz <= rough_hz:
            return pole, False
        else:
            high_hz, high_tried = max(found.enough_hz, low_hz), True
        if high_tried and high_hz - low_hz <= resolution_hz * low_tried:
            return low_hz, False
        hz = _newton_hz(hz, pole, found.edt / level, found.saving / found.edt)
        if not low_hz < hz < high_hz or (step >= _NEWTON_STEPS and step % 2):
            if found.edt > level and not high_tried:
                hz = high_hz
            elif found.edt < level and not low_tried:
                hz = low_hz
            else:
                hz = (low_hz + high_hz) / 2
    return low_hz, True


@inner_kernel
def _newton_hz(hz: float, pole: float, ratio: float, elasticity: float) -> float:
    """The next CPU, from the value's `ratio` to the level and its −d(log value)/d(log CPU).

    1/value is nearly linear in the CPU, but near a pole log(value) is so in 1/(CPU − pole).
    """
    if not 0 < pole < hz:
        return hz * (1 + (ratio - 1) / elasticity)
    spare_hz = hz - pole
    return pole + spare_hz / max(1 - math.log(ratio) * hz / (elasticity * spare_hz), 0.0)

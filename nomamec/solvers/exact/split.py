"""The group's root: the split of one server's CPU with the least largest EDT."""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.network import Task, chooses_place, stretch_task
from nomamec.solvers.exact.program import N_VARIABLES
from nomamec.solvers.exact.value import CPU_RESOLUTION, need, value, value_under

SCORE_TOLERANCE = 1e-7
FINAL_TOLERANCE = 1e-8
_ROUGH_TOLERANCE = 1e-4
_ACCEPTED_ERROR = 5e-7


@single_use_kernel
def split_cpu(
    tasks: list[Task],
    layouts: FloatArray,
    total_hz: float,
    cutoff: float,
    final: bool,
    split_hz: FloatArray,
) -> tuple[float, float]:
    """The group's overrun and value (NaN if the method failed); `split_hz` gets the split.

    A `final` split is more precise, and is also the best for the UEs below the largest value.
    """
    tolerance = FINAL_TOLERANCE if final else SCORE_TOLERANCE
    split_hz[:] = total_hz / len(tasks)
    level = _level(tasks, layouts, total_hz, cutoff, tolerance, final, split_hz)
    if level != math.inf:
        return 0.0, level
    # An equal split misses a deadline. The split that misses them least settles feasibility.
    stretched = [stretch_task(task) for task in tasks]
    stretch = _level(stretched, layouts, total_hz, math.inf, FINAL_TOLERANCE, final, split_hz)
    if stretch < 1 + 1e-7:
        level = _level(tasks, layouts, total_hz, cutoff, tolerance, final, split_hz)
    if level != math.inf:
        return 0.0, level
    return (max(stretch - 1, 1e-12), level) if stretch > 1 - 1e-6 else (0.0, math.nan)


@kernel
def _level(
    tasks: list[Task],
    layouts: FloatArray,
    total_hz: float,
    cutoff: float,
    tolerance: float,
    final: bool,
    split_hz: FloatArray,
) -> float:
    """Improve the split in place to the optimum. Infinite if it starts out infeasible."""
    if len(tasks) == 1:
        y = stack_vector(N_VARIABLES)
        alone = value_under(tasks[0], layouts, total_hz, tolerance, cutoff, y)
        if alone.edt <= alone.lower * (1 + _ACCEPTED_ERROR):
            return alone.edt
        return alone.lower if alone.lower > cutoff else math.nan
    level, proven = _equalise(tasks, layouts, total_hz, cutoff, tolerance, split_hz)
    # Where needs jump, equal values can still leave the server to a UE that makes no use of it.
    if (proven and not (final and chooses_place(layouts))) or not level < math.inf:
        return level
    return _fill(tasks, layouts, total_hz, tolerance, final, level, split_hz)


@single_use_kernel
def _equalise(
    tasks: list[Task],
    layouts: FloatArray,
    total_hz: float,
    cutoff: float,
    tolerance: float,
    best_hz: FloatArray,
) -> tuple[float, bool]:
    """Newton's method on "all values equal": quick, and it knows when it has succeeded.

    To go below the least value among the UEs that hold CPU, each of them would need more. So
    that value is a lower bound, and the largest value is an upper one.
    """
    y = stack_vector(N_VARIABLES)
    split_hz = best_hz.copy()
    merit, hz_per_merit = np.empty(len(tasks)), np.zeros(len(tasks))  # merit is 1/value
    best = math.inf
    for iteration in range(10):
        highest, lowest, sloped = 0.0, math.inf, True
        for i, task in enumerate(tasks):
            found = value(
                task, layouts, split_hz[i], tolerance / 4 if iteration else _ROUGH_TOLERANCE, y
            )
            if not found.edt < math.inf:
                return (best if iteration else found.edt), False
            highest, merit[i] = max(highest, found.edt), 1 / found.edt
            if split_hz[i] > 0:
                lowest = min(lowest, found.lower)
                hz_per_merit[i] = split_hz[i] * found.edt**2 / found.saving
                sloped = sloped and found.saving > 0 and found.enough_hz > 0.9 * split_hz[i]
        if lowest >= cutoff:
            return lowest, True
        proven = highest - lowest <= tolerance * highest
        if highest < best or proven:
            best = highest
            for i in range(len(tasks)):
                best_hz[i] = split_hz[i]
        if proven or not sloped or not _newton_split(split_hz, merit, hz_per_merit, total_hz):
            return best, proven
    return best, False


@kernel
def _newton_split(
    split_hz: FloatArray, merit: FloatArray, hz_per_merit: FloatArray, total_hz: float
) -> bool:
    """Move the split to where the tangents of the merits meet, with no share below zero."""
    common = math.inf
    for _ in range(len(split_hz)):
        spare_hz, weight = total_hz, 0.0
        for i in range(len(split_hz)):
            if split_hz[i] + (common - merit[i]) * hz_per_merit[i] > 0:
                spare_hz += merit[i] * hz_per_merit[i] - split_hz[i]
                weight += hz_per_merit[i]
        if not spare_hz / weight < common:
            break
        common = spare_hz / weight
    granted_hz = 0.0
    for i in range(len(split_hz)):
        split_hz[i] = max(split_hz[i] + (common - merit[i]) * hz_per_merit[i], 0.0)
        granted_hz += split_hz[i]
    for i in range(len(split_hz)):
        split_hz[i] *= total_hz / granted_hz
    return 0 < granted_hz < math.inf


@single_use_kernel
def _fill(
    tasks: list[Task],
    layouts: FloatArray,
    total_hz: float,
    tolerance: float,
    final: bool,
    high: float,
    split_hz: FloatArray,
) -> float:
    """The least level at which the needs fit, by a bracketed root. `high` is known to fit.

    A UE that cannot reach the level takes only the CPU that it can use. In a `final` split
    the others go on down, so no UE keeps slack that it could shed for free.
    """
    y = stack_vector(N_VARIABLES)
    n_ues = len(tasks)
    most_hz, least_hz = np.empty(n_ues), np.zeros(n_ues)
    low, bound = math.inf, 0.0
    for i, task in enumerate(tasks):
        alone = value(task, layouts, total_hz, tolerance / 4, y)
        if math.isnan(alone.edt):
            return math.nan
        most_hz[i] = alone.enough_hz
        low, bound = min(low, alone.edt), max(bound, alone.lower)
    floor, usable_hz = low if final else bound, most_hz.copy()
    while True:
        low, high = _root(
            tasks, layouts, total_hz, tolerance, floor, high, least_hz, most_hz, split_hz
        )
        if math.isnan(low):
            return math.nan
        bound = max(bound, low)
        if not (final and chooses_place(layouts)) or _sum(most_hz) <= total_hz:
            break
        # The root may be a jump: a UE does without the server, and does not fit on it any lower.
        jumper = -1
        for i, task in enumerate(tasks):
            if most_hz[i] > (most_hz[jumper] if jumper >= 0 else 0.0):
                is_away = value(task, layouts, split_hz[i], tolerance, y).enough_hz == 0
                jumper = i if is_away else jumper
        if jumper < 0:
            break
        usable_hz[jumper] = least_hz[jumper] = split_hz[jumper] = 0.0
        for i in range(n_ues):
            most_hz[i] = usable_hz[i]

    # Hand out what is left to those who could use more.
    wanted_hz = 0.0
    for i in range(n_ues):
        wanted_hz += max(most_hz[i] - split_hz[i], 0.0)
    part = min(max(total_hz - _sum(split_hz), 0.0) / wanted_hz, 1.0) if wanted_hz > 0 else 0.0
    all_fit, highest = _sum(most_hz) <= total_hz, 0.0
    for i, task in enumerate(tasks):
        more_hz = part * max(most_hz[i] - split_hz[i], 0.0)
        split_hz[i] = most_hz[i] if all_fit else split_hz[i] + more_hz
        edt = value(task, layouts, split_hz[i], tolerance / 4, y).edt
        if not edt < math.inf:
            return math.nan
        highest = max(highest, edt)
    return highest if highest <= bound * (1 + _ACCEPTED_ERROR) else math.nan


@single_use_kernel
def _root(
    tasks: list[Task],
    layouts: FloatArray,
    total_hz: float,
    tolerance: float,
    low: float,
    high: float,
    least_hz: FloatArray,
    most_hz: FloatArray,
    split_hz: FloatArray,
) -> tuple[float, float]:
    """Close the bracket on the level, and those on the needs in place. NaN on failure."""
    needs_hz = split_hz.copy()
    level, low_tried = max(high * (1 - 2 * tolerance), low), False
    for iteration in range(200):
        if _sum(most_hz) <= total_hz or high - low <= tolerance * high:
            break
        needed_hz = hz_per_log = 0.0
        for i, task in enumerate(tasks):
            need_hz, slope = need(
                task, layouts, level, least_hz[i], most_hz[i], needs_hz[i], tolerance / 2
            )
            if math.isnan(slope):
                return math.nan, high
            needs_hz[i] = min(need_hz, most_hz[i])
            needed_hz, hz_per_log = needed_hz + needs_hz[i], hz_per_log + slope
        fits = needed_hz <= total_hz * (1 + CPU_RESOLUTION)
        low, high = (low, level) if fits else (level, high)
        low_tried = low_tried or not fits
        for i in range(len(tasks)):
            (least_hz if fits else most_hz)[i] = needs_hz[i]
            split_hz[i] = needs_hz[i] if fits else split_hz[i]
        # Stepping a little past the root closes the bracket from the other side.
        overshoot = -tolerance / 3 if fits else tolerance / 3
        level /= 1 + (total_hz - needed_hz) / hz_per_log - overshoot
        if not low < level < high or (iteration > 6 and iteration % 2):
            level = math.sqrt(low * high) if low_tried else low * (1 + tolerance / 2)
    return low, high


@kernel
def _sum(values: FloatArray) -> float:
    total = 0.0
    for entry in values:
        total += entry
    return total

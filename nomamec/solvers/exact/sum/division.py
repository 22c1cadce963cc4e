"""The division of one server's CPU with the least sum of EDTs, by branch and bound.

The best price leaves a gap only where a UE's pick jumps, and there the search branches on the
number of UEs at the server, or on that UE's layout or CPU.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel
from nomamec.solvers.exact.network import Task, chooses_place, task_of
from nomamec.solvers.exact.sum import curve
from nomamec.solvers.exact.sum.curve import N_SAMPLES, N_SOLVES, Point, Range, Source
from nomamec.solvers.exact.sum.picks import (
    EDT,
    HIGH,
    HZ,
    LAYOUT,
    LEFT,
    LESS,
    LOW,
    MORE,
    REGRET,
    SAFE_HZ,
    TRIAL,
    mixed_seats,
    relax,
)
from nomamec.solvers.exact.value import CPU_RESOLUTION

TOLERANCE = 1e-7
_SAMPLES_PER_CURVE = 300


@kernel
def divide_cpu(
    constants: FloatArray,
    ues: FloatArray,
    helpers: FloatArray,
    gain_helper: FloatArray,
    gain_server: FloatArray,
    layouts: FloatArray,
    total_hz: float,
    cutoff: float,
    max_steps: int,
    units: np.ndarray,
    best_hz: FloatArray,
) -> tuple[float, float]:
    """The least sum found, whose division goes to `best_hz`, and a bound on every division.

    The arguments are those of `solve_group`. It stops early at a bound of `cutoff` or more, or
    after `max_steps` relaxations. Both results are infinite if no division meets the deadlines.
    """
    network = constants, ues, helpers, gain_helper, gain_server, layouts
    tasks = [
        task_of(network, units[i], units[i + 1], units[i + 2], units[i + 3])
        for i in range(0, len(units), 4)
    ]
    n_ues, n_layouts = len(tasks), len(layouts)
    samples = np.empty(((n_ues * n_layouts + 4) * _SAMPLES_PER_CURVE, curve.N_COLUMNS))
    samples[0] = 0.0
    heads, box = np.empty((n_ues, n_layouts), np.int64), np.zeros((2, n_ues, n_layouts))
    for ue in range(n_ues):
        for layout in range(n_layouts):
            heads[ue, layout] = curve.new_curve(
                samples, _source(tasks, layouts, ue, layout), total_hz
            )
            box[HIGH, ue, layout] = total_hz
    picks, split_hz = np.empty((TRIAL + 1, n_ues, REGRET + 1)), np.empty(n_ues)

    # `floor` is the least bound of the boxes that are done with.
    best, goal, floor, last_gap = math.inf, math.inf, math.inf, math.inf
    boxes, seats, bounds = [box], [(0, n_ues)], [0.0]
    for _ in range(max_steps):
        box = boxes[-1]
        bound, price, part = relax(samples, heads, box, total_hz, seats[-1], picks)
        bound = bounds[-1] = max(bound, bounds[-1])
        if min(bound, floor) >= cutoff and len(boxes) == 1:
            break
        if bound < goal and samples[0, N_SAMPLES] < len(samples) - 1:
            allowed = TOLERANCE / 2 * bound / n_ues
            if _settle(samples, tasks, layouts, box, picks, price, part, allowed):
                continue
            edt, lower, worst = _try(samples, tasks, layouts, heads, picks, total_hz, split_hz)
            if edt < best:
                best, goal = edt, lower * (1 - TOLERANCE)
                for ue in range(n_ues):
                    best_hz[ue] = split_hz[ue]
            if bound < goal:
                least_hz = CPU_RESOLUTION * total_hz
                narrowed = _narrow_steps(samples, tasks, layouts, box, picks, least_hz)
                if narrowed or edt - bound < 0.7 * last_gap:
                    last_gap = edt - bound
                    continue
                other, (fewest, most) = box.copy(), seats[-1]
                # Whole tasks make a knapsack, which a price alone would fill with a part of one.
                count = mixed_seats(picks, part, n_layouts - 1) if chooses_place(layouts) else -1
                if count >= 0:
                    seats[-1], most = (count + 1, most), count
                if count >= 0 or _branch(
                    tasks, picks, worst, split_hz[worst], least_hz, box, other
                ):
                    boxes.append(other)
                    seats.append((fewest, most))
                    bounds.append(bound)
                    last_gap = math.inf
                    continue
        floor, last_gap = min(floor, bounds.pop()), math.inf
        boxes.pop()
        seats.pop()
        if not boxes:
            break
    for bound in bounds:
        floor = min(floor, bound)
    return best, floor


@kernel
def _source(tasks: list[Task], layouts: FloatArray, ue: int, layout: int) -> Source:
    return Source(tasks[ue], layouts[layout : layout + 1], TOLERANCE / 5)


@kernel
def _point(pick: FloatArray, box: FloatArray, ue: int) -> tuple[Point, int, Range]:
    """A pick's point, layout and range."""
    layout = int(pick[LAYOUT])
    point = Point(pick[EDT], pick[HZ], int(pick[LEFT]))
    return point, layout, (box[LOW, ue, layout], box[HIGH, ue, layout])


@single_use_kernel
def _settle(
    samples: FloatArray,
    tasks: list[Task],
    layouts: FloatArray,
    box: FloatArray,
    picks: FloatArray,
    price: float,
    part: float,
    allowed: float,
) -> bool:
    """Sample each UE at a pick that is in doubt, and tell whether any was.

    A pick on a step is made safe: it moves to the step's cheaper end, whose EDT is known.
    """
    count = samples[0, N_SOLVES]
    for ue in range(len(tasks)):
        own_count = samples[0, N_SOLVES]
        for side in (MORE, LESS) if part > 0.5 else (LESS, MORE):
            point, layout, range_hz = _point(picks[side, ue], box, ue)
            row, doubt = curve.nearest(samples, point, price, range_hz)
            is_known = doubt < math.inf and curve.is_on_step(samples, point)
            picks[side, ue, SAFE_HZ] = samples[row, curve.HZ] if is_known else point.hz
            weight = part if side == MORE else 1 - part
            if 2 * weight * doubt > allowed and samples[0, N_SOLVES] == own_count:
                hz = curve.next_hz(samples, point, range_hz, allowed)
                curve.sample(samples, _source(tasks, layouts, ue, layout), point.left, hz)
    return bool(samples[0, N_SOLVES] > count)


@single_use_kernel
def _narrow_steps(
    samples: FloatArray,
    tasks: list[Task],
    layouts: FloatArray,
    box: FloatArray,
    picks: FloatArray,
    least_hz: float,
) -> bool:
    """Safe picks take more CPU than the bound counts on. Split their steps, if any is wide."""
    count = samples[0, N_SOLVES]
    for ue in range(len(tasks)):
        point, layout, range_hz = _point(picks[LESS, ue], box, ue)
        if picks[LESS, ue, SAFE_HZ] - point.hz > least_hz:
            hz = curve.next_hz(samples, point, range_hz, 0.0)
            curve.sample(samples, _source(tasks, layouts, ue, layout), point.left, hz)
    return bool(samples[0, N_SOLVES] > count)


@single_use_kernel
def _try(
    samples: FloatArray,
    tasks: list[Task],
    layouts: FloatArray,
    heads: np.ndarray,
    picks: FloatArray,
    total_hz: float,
    split_hz: FloatArray,
) -> tuple[float, float, int]:
    """Solve the mix of the two picks that uses the whole CPU, and write it to `split_hz`.

    Gives the sums of its EDTs and of their bounds, and the UE that is furthest above its picks.
    """
    more_hz = less_hz = 0.0
    for ue in range(len(tasks)):
        more_hz, less_hz = more_hz + picks[MORE, ue, SAFE_HZ], less_hz + picks[LESS, ue, SAFE_HZ]
    part = (
        min(max((total_hz - less_hz) / (more_hz - less_hz), 0.0), 1.0) if more_hz > less_hz else 0.0
    )
    scale = total_hz / max(less_hz, total_hz)
    total_edt = total_lower = 0.0
    worst, worst_excess = 0, -math.inf
    for ue in range(len(tasks)):
        more, less = picks[MORE, ue], picks[LESS, ue]
        split_hz[ue] = scale * (less[SAFE_HZ] + part * (more[SAFE_HZ] - less[SAFE_HZ]))
        edt = lower = math.inf
        for layout in (int(less[LAYOUT]), int(more[LAYOUT])):
            source = _source(tasks, layouts, ue, layout)
            row = curve.sample(samples, source, heads[ue, layout], split_hz[ue])
            if samples[row, curve.EDT] < edt:
                edt, lower = samples[row, curve.EDT], samples[row, curve.LOWER]
        total_edt, total_lower = total_edt + edt, total_lower + lower
        excess = lower - less[EDT] - part * (more[EDT] - less[EDT])
        if excess > worst_excess:
            worst, worst_excess = ue, excess
    return total_edt, total_lower, worst


@single_use_kernel
def _branch(
    tasks: list[Task],
    picks: FloatArray,
    ue: int,
    hz: float,
    least_hz: float,
    box: FloatArray,
    other: FloatArray,
) -> bool:
    """Part two copies of a box: `other` gets the UE's larger pick, and `box` the rest.

    Equal UEs with equal ranges can trade places. So if any of them can take that pick, this one
    can, and `box` denies it to them all. False if there is nothing left to part.
    """
    n_layouts = box.shape[2]
    layout = int(picks[MORE, ue, LAYOUT])
    by_layout = layout != picks[LESS, ue, LAYOUT]
    if not (by_layout or box[LOW, ue, layout] + least_hz < hz < box[HIGH, ue, layout] - least_hz):
        return False
    for twin in range(len(tasks)):
        is_twin = tasks[twin] == tasks[ue]
        for own in range(n_layouts):
            for end in (LOW, HIGH):
                is_twin = is_twin and other[end, twin, own] == other[end, ue, own]
        for own in range(n_layouts if is_twin else 0):
            if not by_layout or own == layout:
                box[HIGH, twin, own] = -1.0 if by_layout else min(box[HIGH, twin, own], hz)
    for own in range(n_layouts):
        if not by_layout:
            other[LOW, ue, own] = max(other[LOW, ue, own], hz)
        elif own != layout:
            other[HIGH, ue, own] = -1.0
    return True

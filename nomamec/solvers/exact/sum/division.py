"""The division of one server's CPU with the least sum of EDTs, by depth-first branch and bound.

A node limits each UE's layouts and CPU, and the number of UEs at the server. Its lower bound is
the Lagrangian relaxation's, and solving the relaxation's blend gives an upper bound. More samples
bring the two together, except where a UE's choice jumps at the best price. There the search
branches.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel
from nomamec.solvers.exact.network import Task, chooses_place, task_of
from nomamec.solvers.exact.sum import curve, relaxation
from nomamec.solvers.exact.sum.curve import N_SAMPLES, N_SOLVES, Point, Range, Source
from nomamec.solvers.exact.sum.relaxation import (
    EDT,
    HIGH,
    HZ,
    LAYOUT,
    LEFT,
    LOW,
    OVER,
    SAFE_HZ,
    UNDER,
    blended_count,
    relax,
)
from nomamec.solvers.exact.value import CPU_RESOLUTION

TOLERANCE = 1e-7
"""The relative gap at which a division is proven. Half goes to the curves, a fifth to a solve."""
_PRICE_TOLERANCE = 2e-9
_SAMPLES_PER_CURVE, _SPARE_CURVES = 300, 4
# A node is relaxed again, and not branched, while each round leaves less than this of its gap.
_PROGRESS = 0.7

Sources = tuple[list[Task], FloatArray, float]
"""A group's tasks, the scheme's layouts, and the tolerance of a solve."""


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
    """The least sum found, whose division goes to `best_hz`, and a lower bound on every division.

    The arguments are those of `solve_group`. It stops early at a bound of `cutoff` or more, or
    after `max_steps` relaxations. Both results are infinite if no division meets the deadlines.
    """
    network = constants, ues, helpers, gain_helper, gain_server, layouts
    tasks = [
        task_of(network, units[i], units[i + 1], units[i + 2], units[i + 3])
        for i in range(0, len(units), 4)
    ]
    n_ues, n_layouts = len(tasks), len(layouts)
    sources = tasks, layouts, TOLERANCE / 5
    n_rows = (n_ues * n_layouts + _SPARE_CURVES) * _SAMPLES_PER_CURVE
    samples = np.empty((n_rows, curve.N_COLUMNS))
    samples[0] = 0.0
    heads, ranges = np.empty((n_ues, n_layouts), np.int64), np.zeros((2, n_ues, n_layouts))
    for ue in range(n_ues):
        for layout in range(n_layouts):
            source = source_of(sources, ue, layout)
            heads[ue, layout] = curve.new_curve(samples, source, total_hz)
            ranges[HIGH, ue, layout] = total_hz
    choices = np.empty((relaxation.N_SIDES, n_ues, relaxation.N_COLUMNS))
    split_hz, resolution_hz = np.empty(n_ues), CPU_RESOLUTION * total_hz

    incumbent = target = last_gap = math.inf
    closed_bound = math.inf  # the least bound of the nodes that are closed
    open_ranges, open_counts, open_bounds = [ranges], [(0, n_ues)], [0.0]  # a stack of nodes
    for _ in range(max_steps):
        ranges, allowed_count = open_ranges[-1], open_counts[-1]
        bound, price, weight = relax(
            samples, heads, ranges, total_hz, allowed_count, _PRICE_TOLERANCE, choices
        )
        bound = open_bounds[-1] = max(bound, open_bounds[-1])
        if min(bound, closed_bound) >= cutoff and len(open_ranges) == 1:
            break
        if bound < target and samples[0, N_SAMPLES] < len(samples) - 1:
            allowed_gap = TOLERANCE / 2 * bound / n_ues
            if refine(samples, sources, ranges, choices, price, weight, allowed_gap):
                continue
            edt, lower, worst = _solve_blend(samples, sources, heads, choices, total_hz, split_hz)
            if edt < incumbent:
                incumbent, target = edt, lower * (1 - TOLERANCE)
                for ue in range(n_ues):
                    best_hz[ue] = split_hz[ue]
            if bound < target:
                narrowed = _narrow_steps(samples, sources, ranges, choices, resolution_hz)
                if narrowed or edt - bound < _PROGRESS * last_gap:
                    last_gap = edt - bound
                    continue
                # The node becomes one of its two children, and the other goes on top of it.
                other, (fewest, most) = ranges.copy(), allowed_count
                # Whole tasks make a knapsack, which a price alone would fill with a part of one.
                count = -1
                if chooses_place(layouts):
                    count = blended_count(choices, weight, n_layouts - 1)
                if count >= 0:
                    open_counts[-1], most = (count + 1, most), count
                if count >= 0 or _branch_on_ue(
                    tasks, choices, worst, split_hz[worst], resolution_hz, ranges, other
                ):
                    open_ranges.append(other)
                    open_counts.append((fewest, most))
                    open_bounds.append(bound)
                    last_gap = math.inf
                    continue
        closed_bound, last_gap = min(closed_bound, open_bounds.pop()), math.inf
        open_ranges.pop()
        open_counts.pop()
        if not open_ranges:
            break
    for bound in open_bounds:
        closed_bound = min(closed_bound, bound)
    return incumbent, closed_bound


@kernel
def source_of(sources: Sources, ue: int, layout: int) -> Source:
    tasks, layouts, tolerance = sources
    return Source(tasks[ue], layouts[layout : layout + 1], tolerance)


@kernel
def _unpack(choice: FloatArray, ranges: FloatArray, ue: int) -> tuple[Point, int, Range]:
    """A choice's point, its layout, and the CPUs allowed in that layout."""
    layout = int(choice[LAYOUT])
    point = Point(choice[EDT], choice[HZ], int(choice[LEFT]))
    return point, layout, (ranges[LOW, ue, layout], ranges[HIGH, ue, layout])


@kernel
def refine(
    samples: FloatArray,
    sources: Sources,
    ranges: FloatArray,
    choices: FloatArray,
    price: float,
    weight: float,
    allowed_gap: float,
) -> bool:
    """Give each UE one more sample if a choice of its has too wide a gap; tell whether any had.

    Also writes each choice's SAFE_HZ. That is its CPU, unless it lies on a step, where `value` may
    be far above the bound. Then it is the CPU of the step's cheaper end, whose EDT is known.
    """
    n_solves = samples[0, N_SOLVES]
    for ue in range(choices.shape[1]):
        n_solves_before_ue = samples[0, N_SOLVES]
        for side in (OVER, UNDER) if weight > 0.5 else (UNDER, OVER):
            point, layout, range_hz = _unpack(choices[side, ue], ranges, ue)
            row, gap = curve.nearest(samples, point, price, range_hz)
            takes_end = gap < math.inf and curve.is_on_step(samples, point)
            choices[side, ue, SAFE_HZ] = samples[row, curve.HZ] if takes_end else point.hz
            own_weight = weight if side == OVER else 1 - weight
            if 2 * own_weight * gap > allowed_gap and samples[0, N_SOLVES] == n_solves_before_ue:
                hz = curve.next_hz(samples, point, range_hz, allowed_gap)
                curve.sample(samples, source_of(sources, ue, layout), point.left, hz)
    return bool(samples[0, N_SOLVES] > n_solves)


@single_use_kernel
def _narrow_steps(
    samples: FloatArray,
    sources: Sources,
    ranges: FloatArray,
    choices: FloatArray,
    resolution_hz: float,
) -> bool:
    """Split each step on which SAFE_HZ is more than the bound counts on; tell whether any was."""
    n_solves = samples[0, N_SOLVES]
    for ue in range(choices.shape[1]):
        point, layout, range_hz = _unpack(choices[UNDER, ue], ranges, ue)
        if choices[UNDER, ue, SAFE_HZ] - point.hz > resolution_hz:
            hz = curve.next_hz(samples, point, range_hz, 0.0)
            curve.sample(samples, source_of(sources, ue, layout), point.left, hz)
    return bool(samples[0, N_SOLVES] > n_solves)


@single_use_kernel
def _solve_blend(
    samples: FloatArray,
    sources: Sources,
    heads: np.ndarray,
    choices: FloatArray,
    total_hz: float,
    split_hz: FloatArray,
) -> tuple[float, float, int]:
    """Write to `split_hz` the blend of both sides' CPUs that uses the whole CPU, and solve it.

    Gives the sum of its EDTs, the sum of their lower bounds, and the UE whose EDT is furthest
    above the blend of its two choices.
    """
    over_hz = under_hz = weight = 0.0
    for ue in range(choices.shape[1]):
        over_hz += choices[OVER, ue, SAFE_HZ]
        under_hz += choices[UNDER, ue, SAFE_HZ]
    if over_hz > under_hz:
        weight = min(max((total_hz - under_hz) / (over_hz - under_hz), 0.0), 1.0)
    scale = total_hz / max(under_hz, total_hz)
    total_edt = total_lower = 0.0
    worst, worst_excess = 0, -math.inf
    for ue in range(choices.shape[1]):
        over, under = choices[OVER, ue], choices[UNDER, ue]
        split_hz[ue] = scale * (under[SAFE_HZ] + weight * (over[SAFE_HZ] - under[SAFE_HZ]))
        edt = lower = math.inf
        for layout in (int(under[LAYOUT]), int(over[LAYOUT])):
            source = source_of(sources, ue, layout)
            row = curve.sample(samples, source, heads[ue, layout], split_hz[ue])
            if samples[row, curve.EDT] < edt:
                edt, lower = samples[row, curve.EDT], samples[row, curve.LOWER]
        total_edt, total_lower = total_edt + edt, total_lower + lower
        excess = lower - under[EDT] - weight * (over[EDT] - under[EDT])
        if excess > worst_excess:
            worst, worst_excess = ue, excess
    return total_edt, total_lower, worst


@single_use_kernel
def _branch_on_ue(
    tasks: list[Task],
    choices: FloatArray,
    ue: int,
    hz: float,
    resolution_hz: float,
    ranges: FloatArray,
    other: FloatArray,
) -> bool:
    """Narrow two equal copies of a node's ranges into its children; False if that is not possible.

    In `other` the UE gets the layout of its OVER choice, or `hz` and more if both of its choices
    have one layout. In `ranges` it does not. Equal UEs with equal ranges can trade places: if any
    of them can take that choice, this one can. So `ranges` denies it to them all.
    """
    n_layouts = ranges.shape[2]
    layout = int(choices[OVER, ue, LAYOUT])
    by_layout = layout != choices[UNDER, ue, LAYOUT]
    low_hz, high_hz = ranges[LOW, ue, layout], ranges[HIGH, ue, layout]
    if not (by_layout or low_hz + resolution_hz < hz < high_hz - resolution_hz):
        return False
    for twin in range(len(tasks)):
        is_twin = tasks[twin] == tasks[ue]
        for own in range(n_layouts):
            for end in (LOW, HIGH):
                is_twin = is_twin and other[end, twin, own] == other[end, ue, own]
        for own in range(n_layouts if is_twin else 0):
            if not by_layout or own == layout:
                ranges[HIGH, twin, own] = -1.0 if by_layout else min(ranges[HIGH, twin, own], hz)
    for own in range(n_layouts):
        if not by_layout:
            other[LOW, ue, own] = max(other[LOW, ue, own], hz)
        elif own != layout:
            other[HIGH, ue, own] = -1.0
    return True

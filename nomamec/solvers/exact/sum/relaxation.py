"""The Lagrangian relaxation of dividing one CPU, from the curves as they are, with no new solve.

A division gives out at most F hertz. So for any price μ ≥ 0 of a hertz,

    Σ value(f) ≥ Σ (value(f) + μ·f) − μ·F ≥ Σ min over f of (lower bound + μ·f) − μ·F.

A UE's *choice* at the price μ is the layout and the CPU at which it has that minimum.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.sum import curve
from nomamec.solvers.exact.sum.curve import Point

# `ranges[LOW or HIGH, ue, layout]` is the least or the most CPU allowed. An empty range forbids
# the layout.
LOW, HIGH = range(2)
# `choices[side, ue]` is a UE's choice at one of three prices: at which the group takes more CPU
# than there is, at which it does not, and the one being tried.
OVER, UNDER, TRIAL = range(3)
N_SIDES = 3
# The columns of a choice: its `curve.Point` and its layout, and two for scratch work.
EDT, HZ, LEFT, LAYOUT, SAFE_HZ, REGRET = range(6)
N_COLUMNS = 6

_PROHIBITIVE_PRICE = 1e100
_MAX_PRICES = 200

Count = tuple[int, int]
"""The fewest and the most UEs allowed in the last layout, which under `binary` is the server's."""


@kernel
def relax(
    samples: FloatArray,
    heads: np.ndarray,
    ranges: FloatArray,
    total_hz: float,
    count: Count,
    tolerance: float,
    choices: FloatArray,
) -> tuple[float, float, float]:
    """Find the price with the highest bound, to `tolerance`, and write the choices on both sides.

    Gives the bound, the price, and the weight of OVER in the blend of both sides that uses all
    of the CPU. The bound is concave in the price, and each set of choices is a tangent to it. The
    next price tried is where the tangents of the two sides meet (Kelley's cutting planes).
    """
    over_edt, over_hz = _choose_all(samples, heads, ranges, 0.0, count, choices[OVER])
    is_scarce = over_hz > total_hz
    highest = _PROHIBITIVE_PRICE * is_scarce
    under_edt, under_hz = _choose_all(samples, heads, ranges, highest, count, choices[UNDER])
    bound, price = (over_edt if under_hz <= total_hz else math.inf), 0.0
    for _ in range(_MAX_PRICES if is_scarce and bound < math.inf else 0):
        price = max((under_edt - over_edt) / (over_hz - under_hz), 0.0)
        best_possible = under_edt + price * (under_hz - total_hz)
        edt, hz = _choose_all(samples, heads, ranges, price, count, choices[TRIAL])
        reached = edt + price * (hz - total_hz)
        bound = max(bound, reached)
        if hz > total_hz:
            side, over_edt, over_hz = OVER, edt, hz
        else:
            side, under_edt, under_hz = UNDER, edt, hz
        for ue in range(len(heads)):
            for column in range(SAFE_HZ):
                choices[side, ue, column] = choices[TRIAL, ue, column]
        if best_possible - reached <= tolerance * best_possible:
            break
    return bound, price, (total_hz - under_hz) / (over_hz - under_hz) if is_scarce else 0.0


@kernel
def _choose_all(
    samples: FloatArray,
    heads: np.ndarray,
    ranges: FloatArray,
    price: float,
    count: Count,
    choices: FloatArray,
) -> tuple[float, float]:
    """Write every UE's choice at this price, and give the sums of their EDTs and their CPUs.

    If too many or too few take the last layout, the UEs that lose least by it choose again.
    """
    n_ues, n_layouts = heads.shape
    last, n_in_last = n_layouts - 1, 0
    for ue in range(n_ues):
        _choose(samples, heads, ranges, price, ue, (0, n_layouts), choices[ue])
        n_in_last += choices[ue, LAYOUT] == last
    fewest, most = count
    is_crowded, n_changes = n_in_last > most, max(n_in_last - most, fewest - n_in_last)
    other_layouts = (0, last) if is_crowded else (last, n_layouts)
    other = stack_vector(SAFE_HZ)
    for ue in range(n_ues if n_changes > 0 else 0):
        own = choices[ue]
        own[REGRET] = math.inf
        if (own[LAYOUT] == last) == is_crowded:
            _choose(samples, heads, ranges, price, ue, other_layouts, other)
            own[REGRET] = other[EDT] - own[EDT] + price * (other[HZ] - own[HZ])
    for _ in range(n_changes):
        ue = 0
        for index in range(n_ues):
            ue = index if choices[index, REGRET] < choices[ue, REGRET] else ue
        if not choices[ue, REGRET] < math.inf:
            return math.inf, 0.0
        _choose(samples, heads, ranges, price, ue, other_layouts, choices[ue])
        choices[ue, REGRET] = math.inf
    edt = hz = 0.0
    for ue in range(n_ues):
        edt, hz = edt + choices[ue, EDT], hz + choices[ue, HZ]
    return edt, hz


@kernel
def _choose(
    samples: FloatArray,
    heads: np.ndarray,
    ranges: FloatArray,
    price: float,
    ue: int,
    layouts: tuple[int, int],
    choice: FloatArray,
) -> None:
    """Write one UE's choice among `range(*layouts)`."""
    best, chosen = Point(math.inf, 0.0, 0), 0
    for layout in range(layouts[0], layouts[1]):
        range_hz = ranges[LOW, ue, layout], ranges[HIGH, ue, layout]
        point = curve.lowest(samples, heads[ue, layout], price, range_hz)
        if point.edt + price * point.hz < best.edt + price * best.hz:
            best, chosen = point, layout
    choice[EDT], choice[HZ], choice[LEFT] = best
    choice[LAYOUT] = chosen


@single_use_kernel
def blended_count(choices: FloatArray, weight: float, last: int) -> int:
    """The number of UEs that the blend puts in the last layout, rounded down.

    It is −1 if both sides put as many there, so that the number is whole already.
    """
    over = under = 0
    for ue in range(choices.shape[1]):
        over += choices[OVER, ue, LAYOUT] == last
        under += choices[UNDER, ue, LAYOUT] == last
    if over == under:
        return -1
    return min(int(under + weight * (over - under)), max(over, under) - 1)

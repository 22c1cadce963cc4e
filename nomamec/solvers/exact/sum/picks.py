"""The Lagrangian bound on a division of one CPU, from the samples as they are.

At any price μ ≥ 0 of a hertz, the sum is at least Σ min (bound + μ·f) − μ·F. A UE's *pick* is
where it has that minimum.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel, stack_vector
from nomamec.solvers.exact.sum import curve
from nomamec.solvers.exact.sum.curve import Point

# A box has the least and the most CPU of each UE and layout. An empty range forbids the layout.
LOW, HIGH = range(2)
# Picks are kept at two prices: one at which they take too much CPU, and one at which they do not.
MORE, LESS, TRIAL = range(3)
EDT, HZ, LEFT, LAYOUT, SAFE_HZ, REGRET = range(6)
_ANY_PRICE = 1e100
_PRICE_TOLERANCE = 2e-9

Seats = tuple[int, int]
"""The least and the most UEs in the last layout, which under `binary` is the server's."""


@single_use_kernel
def relax(
    samples: FloatArray,
    heads: np.ndarray,
    box: FloatArray,
    total_hz: float,
    seats: Seats,
    picks: FloatArray,
) -> tuple[float, float, float]:
    """The box's bound at the best price; that price; and the part of MORE in a mix that fits.

    The bound is concave in the price, and each set of picks is a tangent to it. The next price
    is where the two tangents meet.
    """
    more_edt, more_hz = _pick_all(samples, heads, box, 0.0, seats, picks[MORE])
    is_scarce = more_hz > total_hz
    less_edt, less_hz = _pick_all(samples, heads, box, _ANY_PRICE * is_scarce, seats, picks[LESS])
    bound, price = (more_edt if less_hz <= total_hz else math.inf), 0.0
    for _ in range(200 if is_scarce and bound < math.inf else 0):
        price = max((less_edt - more_edt) / (more_hz - less_hz), 0.0)
        peak = less_edt + price * (less_hz - total_hz)
        edt, hz = _pick_all(samples, heads, box, price, seats, picks[TRIAL])
        reached = edt + price * (hz - total_hz)
        bound, side = max(bound, reached), MORE if hz > total_hz else LESS
        more_edt, more_hz = (edt, hz) if side == MORE else (more_edt, more_hz)
        less_edt, less_hz = (edt, hz) if side == LESS else (less_edt, less_hz)
        for ue in range(len(heads)):
            for column in range(SAFE_HZ):
                picks[side, ue, column] = picks[TRIAL, ue, column]
        if peak - reached <= _PRICE_TOLERANCE * peak:
            break
    return bound, price, (total_hz - less_hz) / (more_hz - less_hz) if is_scarce else 0.0


@kernel
def _pick_all(
    samples: FloatArray,
    heads: np.ndarray,
    box: FloatArray,
    price: float,
    seats: Seats,
    picks: FloatArray,
) -> tuple[float, float]:
    """Write the picks at this price, and give the sums of their bounds and their CPUs.

    If too many or too few take a seat, those that lose least by it change their minds.
    """
    n_ues, n_layouts = heads.shape
    last, n_seated = n_layouts - 1, 0
    for ue in range(n_ues):
        _pick(samples, heads, box, price, ue, (0, n_layouts), picks[ue])
        n_seated += picks[ue, LAYOUT] == last
    is_crowded, n_changes = n_seated > seats[1], max(n_seated - seats[1], seats[0] - n_seated)
    others = (0, last) if is_crowded else (last, n_layouts)
    other = stack_vector(SAFE_HZ)
    for ue in range(n_ues if n_changes > 0 else 0):
        picks[ue, REGRET] = math.inf
        if (picks[ue, LAYOUT] == last) == is_crowded:
            _pick(samples, heads, box, price, ue, others, other)
            picks[ue, REGRET] = other[EDT] - picks[ue, EDT] + price * (other[HZ] - picks[ue, HZ])
    for _ in range(n_changes):
        ue = 0
        for index in range(n_ues):
            ue = index if picks[index, REGRET] < picks[ue, REGRET] else ue
        if not picks[ue, REGRET] < math.inf:
            return math.inf, 0.0
        _pick(samples, heads, box, price, ue, others, picks[ue])
        picks[ue, REGRET] = math.inf
    edt = hz = 0.0
    for ue in range(n_ues):
        edt, hz = edt + picks[ue, EDT], hz + picks[ue, HZ]
    return edt, hz


@kernel
def _pick(
    samples: FloatArray,
    heads: np.ndarray,
    box: FloatArray,
    price: float,
    ue: int,
    layouts: tuple[int, int],
    pick: FloatArray,
) -> None:
    """Write the UE's pick among a range of layouts."""
    best, chosen = Point(math.inf, 0.0, 0), 0
    for layout in range(layouts[0], layouts[1]):
        range_hz = box[LOW, ue, layout], box[HIGH, ue, layout]
        point = curve.lowest(samples, heads[ue, layout], price, range_hz)
        if point.edt + price * point.hz < best.edt + price * best.hz:
            best, chosen = point, layout
    pick[EDT], pick[HZ], pick[LEFT] = best
    pick[LAYOUT] = chosen


@single_use_kernel
def mixed_seats(picks: FloatArray, part: float, last: int) -> int:
    """The whole seats that the mix takes, or −1 if both sets of picks take as many."""
    more = less = 0
    for ue in range(picks.shape[1]):
        more, less = (
            more + (picks[MORE, ue, LAYOUT] == last),
            less + (picks[LESS, ue, LAYOUT] == last),
        )
    return min(int(less + part * (more - less)), max(more, less) - 1) if more != less else -1

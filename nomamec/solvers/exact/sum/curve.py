"""A curve: samples of one layout's `value` at a few CPUs, and a proven lower bound at all others.

The solve at a CPU f₁ comes with a certificate, a bound L₁ and a multiplier ν₁ ≥ 0 of the server's
limit. Every allocation that meets the UE's other limits, whatever its CPU, has

    EDT + ν₁·(server's cycles − f₁·server's window) ≥ L₁.

Add 1 − θ of this to θ of the same for the next sample, at f₂. For the right θ, the terms in ν are
a multiple of (cycles − f·window), which is at most 0 for an allocation that is feasible at f. So
with t = (f − f₁)/(f₂ − f₁) and r = ν₂/ν₁,

    value(f) ≥ (1 − θ)·L₁ + θ·L₂,    θ = t / (t + r·(1 − t)).

That holds whether `value` is convex or not, and for any smaller r. At r = 0 the bound is a *step*:
it drops to L₂ at once, and says only that `value` never rises.
"""

import math
from typing import NamedTuple

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, stack_vector
from nomamec.solvers.exact.network import PLACES, Task
from nomamec.solvers.exact.program import N_VARIABLES, SERVER
from nomamec.solvers.exact.value import value

# Many curves share one table, with a row for each sample: its CPU, EDT, L and ν. A curve is a
# linked list. Its *head* is its row at 0 Hz, and NEXT leads to ever larger CPUs until it is 0.
HZ, EDT, LOWER, CYCLE_PRICE, NEXT = range(5)
N_COLUMNS = 5
# Row 0 holds the table's own counts.
N_SAMPLES, N_SOLVES, N_FAILURES = range(3)

# Under this r the bound counts as a step, whose minimum says nothing about where `value` has its.
_STEP_RATIO = 0.03
# A new curve is sampled at the whole CPU and at this fraction of it.
_FIRST_FRACTION = 0.01
# A failed solve is tried again at CPUs that are lower by these fractions of its interval.
_RETREATS = 0.0, 1e-7, 1e-3
# A step that starts at 0 Hz is cut to between these fractions of its width.
_LEAST_CUT, _MOST_CUT = 0.02, 0.25


class Source(NamedTuple):
    """What a curve is sampled from. `layout` is a table of one row; `tolerance` is relative."""

    task: Task
    layout: FloatArray
    tolerance: float


class Point(NamedTuple):
    """A point on a curve's lower bound. `left` is the row of the sample at or below its CPU."""

    edt: float
    hz: float
    left: int


Range = tuple[float, float]
"""The least and the most CPU allowed, in hertz. It may be empty."""


@kernel
def new_curve(samples: FloatArray, source: Source, most_hz: float) -> int:
    """Add a curve up to `most_hz` to the table, which must have three free rows; give its head.

    Where the server is of use, two samples bound most of the curve closely. The head is then left
    unsolved, with an EDT of NaN, until it is needed. Otherwise the head is the whole curve.
    """
    head = int(samples[0, N_SAMPLES]) + 1
    has_server = source.task.snr_server_per_w > 0 and source.layout[0, PLACES + SERVER] > 0
    last = head + 2 * has_server
    samples[head, HZ], samples[head, EDT], samples[head, NEXT] = 0.0, math.nan, head + 1
    for row in range(head + has_server, last + 1):
        fraction = 1.0 if row == last else _FIRST_FRACTION
        _solve(samples, source, has_server * most_hz * fraction, row)
        samples[row, NEXT] = row + 1 if row < last else 0
    if has_server and samples[head + 1, LOWER] == 0:
        samples[head, NEXT] = last  # a failed sample would spoil the bound on its left for good
    samples[0, N_SAMPLES] = last
    return head


@kernel
def sample(samples: FloatArray, source: Source, left: int, hz: float) -> int:
    """The row of the curve's sample at `hz`, which is solved if it is new.

    `left` is any row of the curve at or below `hz`. If the table is full or the solve fails, the
    answer is the row of the nearest sample below.
    """
    while samples[left, NEXT] and samples[int(samples[left, NEXT]), HZ] <= hz:
        left = int(samples[left, NEXT])
    if math.isnan(samples[left, EDT]):
        _solve(samples, source, 0.0, left)
    row = int(samples[0, N_SAMPLES]) + 1
    for retreat in _RETREATS:
        hz -= retreat * (hz - samples[left, HZ])
        if not (hz > samples[left, HZ] and samples[left, NEXT] and row < len(samples)):
            break
        if _solve(samples, source, hz, row):
            samples[row, NEXT], samples[left, NEXT] = samples[left, NEXT], row
            samples[0, N_SAMPLES] = row
            return row
    return left


@kernel
def _solve(samples: FloatArray, source: Source, hz: float, row: int) -> bool:
    """Fill in a row, and tell whether the solve succeeded. If not, its lower bound is 0."""
    found = value(source.task, source.layout, hz, source.tolerance, stack_vector(N_VARIABLES))
    failed = math.isnan(found.edt)
    samples[0, N_SOLVES] += not failed
    samples[0, N_FAILURES] += failed
    samples[row, HZ], samples[row, LOWER] = hz, found.lower
    samples[row, EDT] = math.inf if failed else found.edt
    samples[row, CYCLE_PRICE] = found.window_price / hz if hz > 0 else 0.0
    return not failed


@kernel
def _ratio(samples: FloatArray, left: int, right: int) -> float:
    """The r between two samples, lowered to 1 if it is more, which makes the bound convex."""
    if samples[left, HZ] == 0 or not samples[right, LOWER] < samples[left, LOWER] < math.inf:
        return 0.0
    first, second = samples[left, CYCLE_PRICE], samples[right, CYCLE_PRICE]
    return second / first if second < first else 1.0


@kernel
def lowest(samples: FloatArray, head: int, price: float, range_hz: Range) -> Point:
    """The point in range at which the curve's lower bound + price·CPU is least.

    Its `edt` is infinite if no CPU in range meets the deadline.
    """
    low_hz, high_hz = range_hz
    best, least, left = Point(math.inf, 0.0, head), math.inf, head
    if not samples[head, NEXT] and low_hz <= 0 <= high_hz:
        return Point(samples[head, LOWER], 0.0, head)
    while samples[left, NEXT] and samples[left, HZ] <= high_hz:
        right = int(samples[left, NEXT])
        from_hz, to_hz = max(samples[left, HZ], low_hz), min(samples[right, HZ], high_hz)
        if from_hz <= to_hz and samples[right, LOWER] + price * from_hz < least:
            edt, hz = _lowest_between(samples, left, right, price, from_hz, to_hz)
            if edt + price * hz < least:
                best, least = Point(edt, hz, left), edt + price * hz
        left = right
    return best


@kernel
def _lowest_between(
    samples: FloatArray, left: int, right: int, price: float, from_hz: float, to_hz: float
) -> tuple[float, float]:
    """The EDT and CPU of `lowest` between two neighbouring samples.

    The bound's slope is −fall·r / (width·(r + (1 − r)·t)²); the minimum is where that is −price.
    """
    ratio = _ratio(samples, left, right)
    if ratio == 0:
        return samples[right, LOWER], from_hz
    left_hz, fall = samples[left, HZ], samples[left, LOWER] - samples[right, LOWER]
    width_hz = samples[right, HZ] - left_hz
    excess = math.sqrt(fall * ratio / (price * width_hz)) - ratio
    hz = left_hz + width_hz * excess / (1 - ratio) if excess > 0 else left_hz
    hz = min(max(hz, from_hz), to_hz)
    t = (hz - left_hz) / width_hz
    rest = ratio * (1 - t)  # 1 − θ is rest / (t + rest)
    return samples[right, LOWER] + fall * rest / (t + rest), hz


@kernel
def nearest(samples: FloatArray, point: Point, price: float, range_hz: Range) -> tuple[int, float]:
    """The row of the cheaper of the point's two neighbouring samples in range, and the point's gap.

    The gap is what that sample costs more than the point, at this price; infinite with no sample.
    The true least cost lies between the two.
    """
    best, gap = point.left, math.inf
    for row in (point.left, int(samples[point.left, NEXT])):
        excess = samples[row, EDT] - point.edt + price * (samples[row, HZ] - point.hz)
        if row and range_hz[0] <= samples[row, HZ] <= range_hz[1] and excess < gap:
            best, gap = row, excess
    return best, gap


@kernel
def is_on_step(samples: FloatArray, point: Point) -> bool:
    right = int(samples[point.left, NEXT])
    return right > 0 and _ratio(samples, point.left, right) < _STEP_RATIO


@kernel
def next_hz(samples: FloatArray, point: Point, range_hz: Range, allowed_gap: float) -> float:
    """The CPU at which a new sample does most to bring the point's gap under `allowed_gap`."""
    if not is_on_step(samples, point):
        return point.hz
    left, right = point.left, int(samples[point.left, NEXT])
    if samples[left, HZ] < range_hz[0]:
        return range_hz[0]
    to_hz = min(samples[right, HZ], range_hz[1])
    if samples[left, HZ] > 0:
        return math.sqrt(samples[left, HZ] * to_hz)
    if math.isnan(samples[left, EDT]):
        return 0.0
    # The step from 0 must shrink until it either costs too much, or falls by less than is allowed.
    fall = samples[left, EDT] - samples[right, LOWER]
    return to_hz * min(max(0.5 * allowed_gap / fall, _LEAST_CUT), _MOST_CUT)

"""The cheapest pair of CPUs with which one UE reaches a level, and a proof that it is.

Per second of its delay, a UE offloads u tasks, spends e joules on sending, and sends for q seconds.
It sends z nats per second and hertz, y of them to the weaker server, at the power

    P = A_s·(exp(z) − 1) + A_w·(exp(y) − 1).

With n the task's nats per hertz, u = q·z/n and e = q·P. The servers must then do u/(1 − q) tasks a
second. The level and the deadline come down to at most three lines u − m·e ≥ h.
"""

import math
from typing import NamedTuple

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel

# The columns of a UE's row. Times and energies are for the whole task.
NATS_PER_HZ, MAX_POWER_W, CYCLES, LOCAL_S, LOCAL_J, WEIGHT_ENERGY, DEADLINE_S = range(7)

_DEAD_SNR = 1e-30
_PRECISION = 1e-10
_MAX_BISECTIONS, _MAX_DINKELBACH_STEPS = 60, 200

Line = tuple[float, float]
"""The m and h of one limit u − m·e ≥ h."""


class Links(NamedTuple):
    """One UE's radio: A_s, A_w, Pmax and n.

    ratio: the price of the weaker server's hertz over that of the stronger one's, at most 1.
    """

    strong_w: float
    weak_w: float
    max_power_w: float
    nats_per_hz: float
    ratio: float


class Need(NamedTuple):
    """The CPUs at the two servers, in tasks a second, and the u and e that go with them.

    bound: no allocation that reaches the level has a lower strong + ratio·weak.
    """

    bound: float
    strong: float
    weak: float
    offloaded: float
    sent_j: float


@kernel
def priced_need(
    ue: FloatArray, strong_snr_per_w: float, weak_snr_per_w: float, ratio: float, level: float
) -> Need:
    """The cheapest CPUs with which the UE reaches the level; the bound is infinite if none do."""
    weight_energy, deadline_s = ue[WEIGHT_ENERGY], ue[DEADLINE_S]
    local_cost = weight_energy * ue[LOCAL_J]
    # The UE computes 1/local_s tasks a second at most. It does so if that lowers its EDT, and
    # otherwise does only what the deadline leaves to it.
    timely = 0.0, 1 / deadline_s - 1 / ue[LOCAL_S]
    h = 1 - weight_energy - max(level - local_cost, 0.0) / ue[LOCAL_S]
    line = weight_energy / level, h / level
    if not strong_snr_per_w * ue[MAX_POWER_W] > _DEAD_SNR:
        is_enough = timely[1] <= 0 and h <= 0 and level >= local_cost
        return Need(0.0 if is_enough else math.inf, 0.0, 0.0, 0.0, 0.0)
    has_weak = ratio < 1 and weak_snr_per_w * ue[MAX_POWER_W] > _DEAD_SNR
    links = Links(
        1 / strong_snr_per_w,
        1 / weak_snr_per_w - 1 / strong_snr_per_w if has_weak else 0.0,
        ue[MAX_POWER_W],
        ue[NATS_PER_HZ],
        ratio if has_weak else 1.0,
    )
    found = _on_line(links, line)
    if level < local_cost and found.bound < math.inf and found.offloaded < 1 / deadline_s:
        h = 1 - weight_energy + (local_cost - level) / deadline_s
        topped_up = 1 / ue[LOCAL_J], h / local_cost
        found = _on_line(links, topped_up)
        if found.bound < math.inf and _shortfall(found, line) > 0:
            return _at_corner(links, topped_up, line)
        line = topped_up
    if found.bound < math.inf and found.offloaded < timely[1]:
        found = _on_line(links, timely)
        if found.bound < math.inf and _shortfall(found, line) > 0:
            return _at_corner(links, timely, line)
    return found


@kernel
def _shortfall(found: Need, line: Line) -> float:
    """By how much the solution misses the line; positive if it does."""
    return line[1] - found.offloaded + line[0] * found.sent_j


@kernel
def _at_corner(links: Links, flat: Line, steep: Line) -> Need:
    """The need where two lines bind, by bisection for the blend of them with the best bound.

    Every blend of two limits holds too, so each gives a valid bound.
    """
    low, high, bound = 0.0, 1.0, 0.0
    for _ in range(_MAX_BISECTIONS):
        part = (low + high) / 2
        found = _on_line(
            links, (flat[0] + part * (steep[0] - flat[0]), flat[1] + part * (steep[1] - flat[1]))
        )
        bound, shortfall = max(bound, found.bound), _shortfall(found, steep)
        if bound == math.inf or abs(shortfall) <= _PRECISION * (1 - part) * found.offloaded:
            break
        low, high = (part, high) if shortfall > 0 else (low, part)
    return Need(bound, found.strong, found.weak, found.offloaded, found.sent_j)


@kernel
def _on_line(links: Links, line: Line) -> Need:
    """The need under one line, which is h·cost/spare for cost = z − y + ratio·y.

    Here spare = z − n·(m·P + h). Dinkelbach's method lowers the quotient until no z and y have
    quotient·spare > cost, which proves it.
    """
    if line[1] <= 0:
        return Need(0.0, 0.0, 0.0, 0.0, 0.0)
    per_w, least_z = links.nats_per_hz * line[0], links.nats_per_hz * line[1]
    z, y, power_w = _best_radio(links, 1.0, 0.0, per_w)
    spare = z - per_w * power_w - least_z
    if not spare > 0:
        return Need(math.inf, 0.0, 0.0, 0.0, 0.0)
    proven = 0.0
    for _ in range(_MAX_DINKELBACH_STEPS):
        quotient = (z - y + links.ratio * y) / spare * (1 - _PRECISION)
        new = _best_radio(links, quotient - links.ratio, 1 - links.ratio, quotient * per_w)
        new_spare = new[0] - per_w * new[2] - least_z
        if new_spare > 0:
            (z, y, power_w), spare = new, new_spare
        if quotient * new_spare <= new[0] - new[1] + links.ratio * new[1]:
            proven = quotient
            break
    h, sending = line[1], least_z / (spare + least_z)
    offloaded = sending * z / links.nats_per_hz
    return Need(h * proven, h * (z - y) / spare, h * y / spare, offloaded, sending * power_w)


@kernel
def _best_radio(links: Links, both: float, weak: float, per_w: float) -> tuple[float, float, float]:
    """z, y and P that maximise (both − weak)·z + weak·y − per_w·P, with 0 ≤ y ≤ z and P ≤ Pmax."""
    strong_w, weak_w, max_power_w = links.strong_w, links.weak_w, links.max_power_w
    if not both > 0:
        return 0.0, 0.0, 0.0
    if per_w > 0:
        z = math.log(max((both - weak) / (per_w * strong_w), 1.0))
        y = math.log(max(weak / (per_w * weak_w), 1.0)) if weak > 0 else 0.0
        if y > z:
            z = y = math.log(max(both / (per_w * (strong_w + weak_w)), 1.0))
        power_w = strong_w * math.expm1(z) + weak_w * math.expm1(y)
        if power_w <= max_power_w:
            return z, y, power_w
    # The cap's own price takes the place of per_w: both/(Pmax + A_s + A_w).
    y = 0.0
    if weak > 0:
        y = math.log(max(weak * (max_power_w + strong_w + weak_w) / (both * weak_w), 1.0))
        most = math.log1p(max_power_w / (strong_w + weak_w))
        if y >= most:
            return most, most, max_power_w
    return max(math.log1p((max_power_w - weak_w * math.expm1(y)) / strong_w), y), y, max_power_w

"""The coefficients of the conic programs, in units in which every variable is near 1.

The units follow the current iterate: EDT in units of its objective, time in units of the longest
delay that this objective allows, and each share in units of the most that could be carried then.
The tuples hold numbers here, and the matching CVXPY parameters in `programs`.
"""

import math
from typing import Any, NamedTuple

from nomamec.model.allocation import Pair
from nomamec.solvers.conic.split import LINKS, Member

REACH = 4.0
"""No scaled share or delay may pass this, which keeps every program bounded."""

_MAX_WEIGHT = 300.0
_NEGLIGIBLE = 1e-11


class UeRow(NamedTuple):
    local_unit: Any
    local_time: Any
    local_cost: Any
    delay_cost: Any
    deadline: Any


class LinkRow(NamedTuple):
    """`compute_time` is that of one unit of share, on the CPU that the units were made for."""

    unit: Any
    max_share: Any
    waits_first: Any
    waits_second: Any
    compute_time: Any


class Exponential(NamedTuple):
    """outer·t·exp((p·x + q·y)/t + log_inner) − weight·t + linear_p·x + linear_q·y."""

    p: Any = 0.0
    q: Any = 0.0
    linear_p: Any = 0.0
    linear_q: Any = 0.0
    log_inner: Any = 0.0
    outer: Any = 1.0
    weight: Any = 1.0


class Tangent(NamedTuple):
    """load ≤ slope·u − offset, the tangent to u², with (root·u)² ≤ a product of two variables."""

    root: Any = 1.0
    slope: Any = 0.0
    offset: Any = -1.0


def exponential(weight: float, p: float, q: float, max_weight: float = _MAX_WEIGHT) -> Exponential:
    """weight·t·(exp((p·x + q·y)/t) − 1).

    A small weight goes into the exponent, where it offsets a large spectral efficiency. A large
    one comes with a tiny exponent v, and exp(v) − 1 would cancel. There the term becomes
    v + (exp(k·v) − 1 − k·v)/k², an upper bound that agrees with it to second order.
    """
    if not (weight > 0 and p + q > 0):
        return Exponential()
    k = max(1.0, math.sqrt(weight / max_weight))
    linear, weight = weight * (1 - 1 / k), weight / k**2
    inner = min(weight, 1.0)
    return Exponential(
        k * p, k * q, linear * p, linear * q, math.log(inner), weight / inner, weight
    )


def tangent(product: float, point: float) -> Tangent:
    """For product·load ≤ two variables' product, with u² expanded around `point`."""
    return Tangent(math.sqrt(product), 2 * point, point**2) if product > 0 else Tangent()


class Units:
    """One UE's units, given an EDT that it can reach and the CPUs that it may have."""

    def __init__(self, member: Member, edt: float, cpus_hz: Pair, margin: float = 0.0) -> None:
        self.member = member
        weight_energy, weight_delay = member.weight_energy, member.weight_delay
        self.time_s = time_s = min(member.deadline_s, edt / weight_delay if weight_delay else 1e300)
        self.cost_per_w = weight_energy * time_s / edt
        power_w = member.max_power_w / max(1.0, self.cost_per_w * member.max_power_w)
        local_cost = weight_energy * member.local_j / edt
        local_unit = 1 / max(1.0, member.local_s / time_s, local_cost)
        local_unit *= member.computes
        self.ue = UeRow(
            local_unit,
            local_unit * member.local_s / time_s if member.computes else 1.0,  # bounds an idle y
            local_unit * local_cost,
            weight_delay * time_s / edt,
            min(member.deadline_s * (1 - margin) / time_s, REACH),
        )
        self.links = []
        for link in LINKS:
            computed = cpus_hz[link] * time_s / member.cycles
            sent = member.shares_per_s(link, power_w) * time_s
            unit = min(member.max_shares[link], computed, sent)
            waits = member.layout.waits[link]
            if unit > _NEGLIGIBLE:
                budget = member.max_shares[link]
                max_share = min(budget / unit, REACH) if budget < 1 else REACH
                self.links.append(LinkRow(unit, max_share, *waits, unit / computed))
            else:
                self.links.append(LinkRow(0.0, 1.0, *waits, 0.0))
        nats = member.nats_s / time_s
        self.exponents = [
            (of_partner * self.links[0].unit * nats, of_server * self.links[1].unit * nats)
            for _, of_partner, of_server in member.terms
        ]

    def row(self, rescaling: float) -> list[float]:
        """The coefficients that every program starts with.

        The bound in `exponential` can be what stops the descent, so a retry all but does without.
        """
        member = self.member
        matters = self.cost_per_w * member.max_power_w > _NEGLIGIBLE
        energies = self._terms(self.cost_per_w * matters, _MAX_WEIGHT * rescaling**12)
        return [*self.ue, *self.links[0], *self.links[1], *energies]

    def power_row(self) -> list[float]:
        """The transmit energy again, in units of the power cap."""
        return self._terms(1 / self.member.max_power_w, _MAX_WEIGHT)

    def _terms(self, per_w: float, max_weight: float) -> list[float]:
        terms, exponents = self.member.terms, self.exponents
        return [
            *exponential(terms[0][0] * per_w, *exponents[0], max_weight),
            *exponential(terms[1][0] * per_w, *exponents[1], max_weight),
        ]

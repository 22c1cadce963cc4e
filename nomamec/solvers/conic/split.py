"""One UE as the conic solvers see it, and the repair that makes a solver's point a true one."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from nomamec.model.allocation import Pair
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import EnergyTerm, Layout, energy_terms

LINKS = (0, 1)
DEADLINE_SLACK = 1e-8
"""Far tighter than the audit, whose slack would buy values below the true optimum."""


class Member(NamedTuple):
    """A UE of a group. Pairs are (partner, server), and times are those of the whole task.

    nats_s: the time to send it at 1 nat/s/Hz on the whole RB.
    max_shares: 0 for a dead or forbidden link; for a helper, what its energy budget allows.
    servers: the server whose CPU each link shares with other UEs; None for a helper.
    """

    layouts: tuple[Layout, ...]
    layout_index: int
    nats_s: float
    cycles: float
    local_s: float
    local_j: float
    max_power_w: float
    deadline_s: float
    weight_energy: float
    weight_delay: float
    snrs_per_w: Pair
    terms: tuple[EnergyTerm, EnergyTerm]
    max_shares: Pair
    max_cpus_hz: Pair
    servers: tuple[int | None, int]

    @property
    def layout(self) -> Layout:
        return self.layouts[self.layout_index]

    @property
    def computes(self) -> bool:
        """Whether the UE may keep a part of the task."""
        return self.layout.places[2]

    def is_live(self, link: int) -> bool:
        return self.max_shares[link] > 0 and self.max_cpus_hz[link] > 0

    def shares_per_s(self, link: int, power_w: float) -> float:
        """How fast a link carries the task when it sends alone."""
        band = self.layout.band_share
        return band * math.log1p(power_w * self.snrs_per_w[link] / band) / self.nats_s

    def racing(self) -> "Member":
        """The same UE with no deadline, and its delay over that deadline in place of its EDT."""
        return self._replace(
            weight_energy=0.0, weight_delay=1 / self.deadline_s, deadline_s=math.inf
        )


class Split(NamedTuple):
    """A UE's decisions, within every limit but perhaps the deadline, and what they truly cost."""

    member: Member
    shares: Pair
    slots_s: Pair
    cpus_hz: Pair
    delay_s: float
    edt: float

    @property
    def lateness(self) -> float:
        """The fraction by which it misses the deadline; 0 if it does not."""
        if self.delay_s == math.inf:
            return math.inf
        excess = self.delay_s / self.member.deadline_s - 1
        return excess if excess > DEADLINE_SLACK else 0.0

    @property
    def local_share(self) -> float:
        return max(1.0 - self.shares[0] - self.shares[1], 0.0)

    def for_member(self, member: Member) -> "Split":
        return evaluate(member, self.shares, self.slots_s, self.cpus_hz)


def value_of(splits: Sequence[Split], objective: str = "max") -> float:
    edts = [split.edt for split in splits]
    return max(edts) if objective == "max" else sum(edts)


def lateness_of(splits: Sequence[Split]) -> float:
    return max([split.lateness for split in splits])


def member_of(problem: Problem, unit: Unit, layout_index: int = 0) -> Member:
    instance, layouts = problem.instance, problem.layouts(unit)
    ue, layout, snrs = instance.ues[unit.ue], layouts[layout_index], problem.snr_per_w(unit)
    snrs = snrs[0] * layout.places[0], snrs[1] * layout.places[1]
    cycles = ue.data_bits * ue.cycles_per_bit
    partner_hz, partner_share = 0.0, 1.0
    if unit.helper is not None:
        partner_hz, budget_j = instance.helpers[unit.helper]
        partner_share = min(1.0, budget_j / (instance.capacitance * cycles * partner_hz**2))
    elif unit.second_server is not None:
        partner_hz = instance.servers[unit.second_server].cpu_hz
    return Member(
        layouts=layouts,
        layout_index=layout_index,
        nats_s=ue.data_bits * math.log(2) / instance.bandwidth_hz,
        cycles=cycles,
        local_s=cycles / ue.cpu_hz,
        local_j=instance.capacitance * cycles * ue.cpu_hz**2,
        max_power_w=ue.max_power_w,
        deadline_s=ue.deadline_s,
        weight_energy=ue.weight_energy,
        weight_delay=1 - ue.weight_energy,
        snrs_per_w=snrs,
        terms=energy_terms(layout.superposed, layout.band_share, *snrs),
        max_shares=(partner_share if snrs[0] > 0 else 0.0, 1.0 if snrs[1] > 0 else 0.0),
        max_cpus_hz=(partner_hz, instance.servers[unit.server].cpu_hz),
        servers=(unit.second_server, unit.server),
    )


def start_s(member: Member, link: int, slots_s: Sequence[float]) -> float:
    """When a link's receiver starts to compute."""
    waits = member.layout.waits[link]
    return waits[0] * slots_s[0] + waits[1] * slots_s[1]


def evaluate(member: Member, shares: Pair, slots_s: Pair, cpus_hz: Pair) -> Split:
    """The true delay and EDT, once each slot is long enough for the power cap.

    Both are infinite if a part of the task is left to a UE that may not compute.
    """
    slot_of_link = member.layout.slot_of_link
    loads: tuple[list[Pair], list[Pair]] = [], []
    for link, (weight_w, of_partner, of_server) in enumerate(member.terms):
        nats_s = (of_partner * shares[0] + of_server * shares[1]) * member.nats_s
        if weight_w > 0 and nats_s > 0:
            loads[slot_of_link[link]].append((weight_w, nats_s))
    local_share = max(1.0 - shares[0] - shares[1], 0.0)
    if local_share > 0 and not member.computes:
        return Split(member, shares, slots_s, cpus_hz, math.inf, math.inf)
    delay_s, energy_j = local_share * member.local_s, local_share * member.local_j
    slots = [0.0, 0.0]
    for slot, terms in enumerate(loads):
        if terms:
            slots[slot], power_w = _fit_slot(terms, slots_s[slot], member.max_power_w)
            energy_j += power_w * slots[slot]
    for link in LINKS:
        if shares[link] > 0:
            compute_s = shares[link] * member.cycles / cpus_hz[link]
            delay_s = max(delay_s, start_s(member, link, slots) + compute_s)
    edt = member.weight_energy * energy_j + member.weight_delay * delay_s
    return Split(member, shares, (slots[0], slots[1]), cpus_hz, delay_s, edt)


def _fit_slot(terms: list[Pair], slot_s: float, cap_w: float) -> Pair:
    """The shortest slot of at least `slot_s` that keeps the cap, and its power."""
    for weight_w, nats_s in terms:
        slot_s = max(slot_s, nats_s / math.log1p(cap_w / weight_w))
    while True:  # Newton's method on a convex function of 1/slot, from above
        power_w = slope_w = 0.0
        for weight_w, nats_s in terms:
            term_w = weight_w * math.expm1(nats_s / slot_s)
            power_w += term_w
            slope_w += (term_w + weight_w) * nats_s / slot_s
        if not power_w > cap_w * (1 + 1e-11):
            return slot_s, power_w
        slot_s /= 1 - (power_w - cap_w) / slope_w


def repair(member: Member, parts: Sequence[float], slots_s: Pair, cpus_hz: Pair) -> Split:
    """A true split from a solver's (partner, server, local) parts, which are slightly off."""
    partner, server = (max(parts[link], 0.0) if cpus_hz[link] > 0 else 0.0 for link in LINKS)
    total = partner + server + max(parts[2], 0.0)
    if not partner + server > 0:
        return evaluate(member, (0.0, 0.0), slots_s, cpus_hz)

    def all_sent() -> Split:
        share = min(partner / (partner + server), member.max_shares[0])
        shares = share, 1.0 - share if server > 0 else 0.0
        return _hurried(evaluate(member, shares, slots_s, cpus_hz))

    if not member.computes:
        return all_sent()
    shares = min(partner / total, member.max_shares[0]), server / total
    split = _hurried(evaluate(member, shares, slots_s, cpus_hz))
    # Where sending is cheap, a local share of 1e-9 can outweigh all the rest: try exactly none.
    return split if split.local_share > 1e-6 else min(all_sent(), split, key=rank)


def rank(split: Split) -> Pair:
    return split.lateness, split.edt


def _hurried(split: Split) -> Split:
    deadline_s = split.member.deadline_s
    return split if split.delay_s <= deadline_s else resize_slots(split, deadline_s)


def resize_slots(split: Split, delay_s: float, resized: Pair = (1.0, 1.0)) -> Split:
    """Scale the slots marked in `resized` so that the last receiver ends at `delay_s`."""
    member, slots_s = split.member, split.slots_s
    moving_s = slots_s[0] * resized[0], slots_s[1] * resized[1]
    growths = []
    for link in LINKS:
        if split.shares[link] > 0 and (waited_s := start_s(member, link, moving_s)) > 0:
            compute_s = split.shares[link] * member.cycles / split.cpus_hz[link]
            growths.append((delay_s - compute_s - start_s(member, link, slots_s)) / waited_s)
    growth = min(growths, default=0.0)
    slots_s = slots_s[0] + growth * moving_s[0], slots_s[1] + growth * moving_s[1]
    return evaluate(member, split.shares, slots_s, split.cpus_hz)


def divide_cpus(members: Sequence[Member], claims: Sequence[Sequence[float]]) -> list[Pair]:
    """Each server's whole CPU, divided in proportion to the claims of its live links."""
    totals: dict[int | None, float] = defaultdict(float)
    for member, claim in zip(members, claims, strict=True):
        for link in LINKS:
            totals[member.servers[link]] += claim[link] * member.is_live(link)

    def granted_hz(member: Member, link: int, claim: float) -> float:
        if member.servers[link] is None:
            return member.max_cpus_hz[link]
        if claim > 0 and member.is_live(link):
            return member.max_cpus_hz[link] * claim / totals[member.servers[link]]
        return 0.0

    return [
        (granted_hz(member, 0, claim[0]), granted_hz(member, 1, claim[1]))
        for member, claim in zip(members, claims, strict=True)
    ]


def first_splits(members: Sequence[Member], claims: Sequence[float] | None = None) -> list[Split]:
    """The start: CPUs divided equally or by `claims`, and every live link in use at full power.

    Each processor's share is in proportion to its speed, the time to reach it included.
    """
    pairs = [(claim, claim) for claim in claims or [1.0] * len(members)]
    splits = []
    for member, cpus_hz in zip(members, divide_cpus(members, pairs), strict=True):
        speeds = [0.0, 0.0, member.computes / member.local_s]
        for link in filter(member.is_live, LINKS):
            send_s = 1 / member.shares_per_s(link, member.max_power_w)
            speeds[link] = 1 / (2 * send_s + member.cycles / cpus_hz[link])
        speeds[0] = min(speeds[0], member.max_shares[0] * sum(speeds))
        splits.append(repair(member, speeds, (0.0, 0.0), cpus_hz))
    return splits

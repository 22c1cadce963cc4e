"""From a group's optimum to its allocation, in which no figure is an interior point's leftover.

Min-max pins only the worst UEs. The others get the CPU that those cannot use, in turn, and each UE
then takes its own best split, with exact zeros on the links that it does not need.
"""

from collections.abc import Callable, Sequence
from contextlib import suppress

from nomamec.model.allocation import Allocation, Pair, allocation_from_split
from nomamec.model.audit import audit_group
from nomamec.model.errors import AuditError, SolveError
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.solvers.conic.descent import Session
from nomamec.solvers.conic.split import (
    LINKS,
    Member,
    Split,
    divide_cpus,
    evaluate,
    lateness_of,
    rank,
    repair,
    resize_slots,
    value_of,
)
from nomamec.solvers.protocol import GroupSolution

_SAME_LEVEL = 1e-5
_SMALL_SHARE = 1e-4
_NOISE = 1e-8


def level_out(
    session: Session, splits: list[Split], optimise: Callable[[list[Member]], list[Split]]
) -> list[Split]:
    """Lexicographic min-max: fix the worst UEs, then `optimise` the rest on what they leave."""
    members = [split.member for split in splits]
    splits, waiting = list(splits), list(range(len(splits)))
    while waiting:
        for ue in waiting:
            splits[ue] = settle(session, splits[ue])
        level = max(splits[ue].edt for ue in waiting)
        waiting = [ue for ue in waiting if splits[ue].edt < level * (1 - _SAME_LEVEL)]
        taken: set[int | None] = set()
        while (used := _servers_used(splits, waiting)) != taken:
            taken = used
            for ue in list(waiting):
                splits[ue] = _give_way(session, splits[ue], taken, level)
                if _servers_used([splits[ue]], []) & taken:
                    waiting.remove(ue)
        rest = [_without(members[ue], taken) for ue in waiting]
        if any(m.is_live(link) and m.servers[link] is not None for m in rest for link in LINKS):
            found = optimise(rest)
            if not lateness_of(found) and value_of(found) < max(splits[ue].edt for ue in waiting):
                for ue, split in zip(waiting, found, strict=True):
                    splits[ue] = split
    grants = divide_cpus(members, [split.cpus_hz for split in splits])
    return [evaluate(*split[:3], cpus_hz) for split, cpus_hz in zip(splits, grants, strict=True)]


def settle(session: Session, split: Split) -> Split:
    """A UE's best split on its CPUs, less the links and the CPUs that it has no use for."""
    split = _respond(session, split)
    for link in LINKS:
        if 0 < split.shares[link] < _SMALL_SHARE:
            closed = (
                (0.0, split.member.max_shares[1])
                if link == 0
                else (split.member.max_shares[0], 0.0)
            )
            parts = [*split.shares, split.local_share]
            parts[link] = 0.0
            member = split.member._replace(max_shares=closed)
            without = _respond(session, repair(member, parts, split.slots_s, split.cpus_hz))
            if not without.lateness and without.edt <= split.edt * (1 + _NOISE):
                split = without
    return split._replace(cpus_hz=_grants(split))


def _respond(session: Session, split: Split) -> Split:
    """The group's optimum is in hand by now, so a solve that fails costs only some polish."""
    with suppress(SolveError):
        return session.respond(split)
    return split


def _servers_used(splits: Sequence[Split], ignored: list[int]) -> set[int | None]:
    kept = [split for ue, split in enumerate(splits) if ue not in ignored]
    return {s.member.servers[link] for s in kept for link in LINKS if s.shares[link] > 0} - {None}


def _scaled(member: Member, cpus_hz: Pair, servers: set[int | None], factor: float) -> Pair:
    factors = [factor if server in servers else 1.0 for server in member.servers]
    return cpus_hz[0] * factors[0], cpus_hz[1] * factors[1]


def _without(member: Member, servers: set[int | None]) -> Member:
    return member._replace(max_cpus_hz=_scaled(member, member.max_cpus_hz, servers, 0.0))


def _give_way(session: Session, split: Split, taken: set[int | None], level: float) -> Split:
    """Keep only as much of the `taken` servers as it takes to stay under `level`."""
    if not _servers_used([split], []) & taken:
        return split
    parts = *split.shares, split.local_share

    def keeping(fraction: float) -> Split | None:
        cpus_hz = _scaled(split.member, split.cpus_hz, taken, fraction)
        found = _respond(session, repair(split.member, parts, split.slots_s, cpus_hz))
        return found if rank(found) <= (0.0, level) else None

    if found := keeping(0.0):
        return settle(session, found)
    low, high, best = 0.0, 1 - _SAME_LEVEL, keeping(1 - _SAME_LEVEL)
    while best and best.edt < level * (1 - _SAME_LEVEL) and high - low > _SAME_LEVEL * high > 1e-15:
        middle = (low + high) / 2
        if found := keeping(middle):
            high, best = middle, found
        else:
            low = middle
    return settle(session, best) if best else split


def _unhurried(split: Split) -> Split:
    """Send as slowly as the delay allows, or as the deadline allows if delay costs nothing."""
    delay_s = split.delay_s if split.member.weight_delay else split.member.deadline_s
    for resized in ((1.0, 1.0), (1.0, 0.0), (0.0, 1.0)):
        split = min(resize_slots(split, delay_s, resized), split, key=_slower_is_better)
    return split


def _slower_is_better(split: Split) -> tuple[float, float]:
    return split.lateness, -sum(split.slots_s)


def solution_of(
    problem: Problem,
    group: Group,
    splits: list[Split],
    session: Session,
    trace: Sequence[float] = (),
) -> GroupSolution:
    """The audited allocation, or the overrun if the splits are late."""
    if overrun := lateness_of(splits):
        return GroupSolution(None, overrun, n_fallbacks=session.n_fallbacks)
    allocation: Allocation = tuple(
        allocation_from_split(problem, unit, s.shares, s.slots_s, _grants(s), s.member.layout_index)
        for unit, s in zip(group, map(_unhurried, splits), strict=True)
    )
    try:
        audit_group(problem, group, allocation)
    except AuditError as error:
        raise SolveError(f"the conic solver's answer could not be repaired: {error}") from error
    return GroupSolution(allocation, 0.0, tuple(trace), session.n_fallbacks)


def _grants(split: Split) -> Pair:
    """Its CPUs, less the servers that it sends nothing to."""
    servers = split.member.servers
    idle = {servers[link] for link in LINKS if split.shares[link] == 0} - {None}
    return _scaled(split.member, split.cpus_hz, idle, 0.0)

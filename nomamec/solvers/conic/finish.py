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
    start_s,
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
        while (used := _servers_waited_for(_others(splits, waiting))) != taken:
            taken = used
            for ue in list(waiting):
                splits[ue] = _give_way(session, splits[ue], taken, level)
                if _uses(splits[ue], taken):
                    waiting.remove(ue)
        rest = [_after(members[ue], _others(splits, waiting), taken) for ue in waiting]
        if any(m.is_live(link) and m.servers[link] is not None for m in rest for link in LINKS):
            found = optimise(rest)
            if not lateness_of(found) and value_of(found) < max(splits[ue].edt for ue in waiting):
                for ue, split in zip(waiting, found, strict=True):
                    splits[ue] = split
    grants = divide_cpus(members, [_needs_hz(split) for split in splits])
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
    """The group's optimum is in hand by now, so a failure, which is counted, costs only polish."""
    with suppress(SolveError):
        return session.respond(split)
    return split


def _others(splits: list[Split], ues: list[int]) -> list[Split]:
    return [split for ue, split in enumerate(splits) if ue not in ues]


def _uses(split: Split, servers: set[int | None]) -> bool:
    return any(split.shares[link] > 0 and split.member.servers[link] in servers for link in LINKS)


def _needs_hz(split: Split) -> list[float]:
    """The least CPUs that keep its delay as it is."""
    needs_hz = [0.0, 0.0]
    for link, granted_hz in enumerate(split.cpus_hz):
        if (cycles := split.shares[link] * split.member.cycles) > 0:
            window_s = split.delay_s - start_s(split.member, link, split.slots_s)
            needs_hz[link] = cycles / max(window_s, cycles / granted_hz)
    return needs_hz


def _servers_waited_for(splits: list[Split]) -> set[int | None]:
    """The servers that hold up one of these UEs, which could therefore use more of them."""
    return {
        server
        for s in splits
        for server, need_hz, granted_hz in zip(
            s.member.servers, _needs_hz(s), s.cpus_hz, strict=True
        )
        if server is not None and need_hz > granted_hz * (1 - _SMALL_SHARE)
    }


def _scaled(member: Member, cpus_hz: Pair, servers: set[int | None], factor: float) -> Pair:
    factors = [factor if server in servers else 1.0 for server in member.servers]
    return cpus_hz[0] * factors[0], cpus_hz[1] * factors[1]


def _after(member: Member, fixed: list[Split], taken: set[int | None]) -> Member:
    """The member with only the CPU that the fixed UEs leave."""
    left_hz = list(_scaled(member, member.max_cpus_hz, taken, 0.0))
    for split in fixed:
        for server, need_hz in zip(split.member.servers, _needs_hz(split), strict=True):
            if server is not None and server in member.servers:
                left_hz[member.servers.index(server)] -= need_hz
    return member._replace(max_cpus_hz=(max(left_hz[0], 0.0), max(left_hz[1], 0.0)))


def _give_way(session: Session, split: Split, taken: set[int | None], level: float) -> Split:
    """Keep only as much of the `taken` servers as it takes to stay under `level`."""
    if not _uses(split, taken):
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
        return GroupSolution(None, overrun, n_fallbacks=session.n_fallbacks, note=session.note)
    allocation: Allocation = tuple(
        allocation_from_split(problem, unit, s.shares, s.slots_s, _grants(s), s.member.layout_index)
        for unit, s in zip(group, map(_unhurried, splits), strict=True)
    )
    try:
        audit_group(problem, group, allocation)
    except AuditError as error:
        raise SolveError(f"the conic solver's answer could not be repaired: {error}") from error
    return GroupSolution(allocation, 0.0, tuple(trace), session.n_fallbacks, session.note)


def _grants(split: Split) -> Pair:
    """Its CPUs, less the servers that it sends nothing to."""
    servers = split.member.servers
    idle = {servers[link] for link in LINKS if split.shares[link] == 0} - {None}
    return _scaled(split.member, split.cpus_hz, idle, 0.0)

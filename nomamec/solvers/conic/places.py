"""Where a scheme gives each task to one place: which UEs of a group go to the server.

The conic programs cannot make that choice, so it comes first, and they then see each UE with the
links of its place alone.
"""

from collections.abc import Callable
from functools import cache
from itertools import combinations

from nomamec.model.allocation import Pair
from nomamec.model.matching import Group, Unit
from nomamec.model.problem import Problem
from nomamec.solvers.conic.descent import Session, Settings
from nomamec.solvers.conic.split import (
    Member,
    Split,
    first_splits,
    lateness_of,
    member_of,
    rank,
    value_of,
)
from nomamec.solvers.conic.steps import IpcaStep

Served = frozenset[int]
"""Positions in the group of the UEs at the server."""

_MAX_UES_ENUMERATED = 4


def members_of(session: Session, problem: Problem, group: Group) -> list[Member]:
    """The group's UEs, each in the layout to start from."""
    if not problem.scheme.chooses_place:
        return [member_of(problem, unit) for unit in group]
    away = [_best_away(session, problem, unit) for unit in group]
    at_server = [member_of(problem, unit, len(problem.scheme.layouts) - 1) for unit in group]

    @cache
    def rank_at_server(served: Served, objective: str) -> Pair:
        if not served:
            return 0.0, 0.0
        splits = session.make_timely(first_splits([at_server[ue] for ue in sorted(served)]))
        if not lateness_of(splits):
            is_sum = objective == "sum" and len(served) > 1
            splits = (
                session.descend(IpcaStep("sum"), splits, Settings())
                if is_sum
                else session.minimise(splits)
            )
        return lateness_of(splits), value_of(splits, objective)

    served = _fairest(away, rank_at_server)
    if problem.objective == "sum":
        served = _least_sum(away, rank_at_server, served)
    return [at_server[ue] if ue in served else away[ue].member for ue in range(len(group))]


def _best_away(session: Session, problem: Problem, unit: Unit) -> Split:
    """The UE's best split among the layouts that leave the server out."""
    indices = range(len(problem.scheme.layouts) - 1)
    starts = [first_splits([member_of(problem, unit, index)])[0] for index in indices]
    return min(map(session.respond, starts), key=rank)


def _fairest(away: list[Split], rank_at_server: Callable[[Served, str], Pair]) -> Served:
    """From the worst off down, a UE joins if all at the server then beat what it had."""
    served: Served = frozenset()
    for ue in sorted(range(len(away)), key=lambda ue: rank(away[ue]), reverse=True):
        # A newcomer never helps the others, so the first test only saves a solve.
        if all(rank_at_server(ues, "max") < rank(away[ue]) for ues in (served, served | {ue})):
            served |= {ue}
    return served


def _least_sum(
    away: list[Split], rank_at_server: Callable[[Served, str], Pair], served: Served
) -> Served:
    """Move one or two UEs to or from the server while that helps; in a small group, any number."""
    free = [ue for ue, split in enumerate(away) if not split.lateness]
    most = len(free) if len(free) <= _MAX_UES_ENUMERATED else 2

    def rank_of(ues: Served) -> Pair:
        lateness, total = rank_at_server(ues, "sum")
        return lateness, total + sum(away[ue].edt for ue in free if ue not in ues)

    is_late = rank_at_server(served, "max")[0] or any(
        split.lateness for ue, split in enumerate(away) if ue not in served
    )
    while not is_late:
        moves = (moved for count in range(1, most + 1) for moved in combinations(free, count))
        candidates = (served.symmetric_difference(moved) for moved in moves)
        better = next((ues for ues in candidates if rank_of(ues) < rank_of(served)), None)
        if better is None:
            break
        served = better
    return served

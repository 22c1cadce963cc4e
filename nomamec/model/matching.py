"""Who is matched with whom, and the independent groups that a matching falls into."""

from typing import NamedTuple


class Unit(NamedTuple):
    """One UE's partners, by index. None where it has no helper, no RB or no second server."""

    ue: int
    helper: int | None
    server: int
    rb: int | None
    second_server: int | None = None

    @property
    def servers(self) -> tuple[int, ...]:
        return (self.server,) if self.second_server is None else (self.server, self.second_server)


Matching = tuple[Unit, ...]
"""A unit for every UE, in the order of the UEs."""

Group = tuple[Unit, ...]
"""Units that compete for the same CPUs, in the order of the UEs."""


def groups_of(matching: Matching) -> list[Group]:
    """Split a matching by server, or by connected set of servers where UEs use two.

    A UE without an RB can reach no server, so it is a group of its own. That holds for the
    built-in schemes; `Problem.groups_of` serves any.
    """
    label_of_server = _connect_servers(matching) if matching[0].second_server is not None else None
    groups: dict[int, Group] = {}
    for unit in matching:
        if unit.rb is None:
            groups[-1 - unit.ue] = (unit,)
            continue
        label = label_of_server[unit.server] if label_of_server else unit.server
        groups[label] = (*groups[label], unit) if label in groups else (unit,)
    return list(groups.values())


def groups_by_server(matching: Matching) -> list[Group]:
    """Split a matching by server alone, whether or not its UEs have RBs."""
    groups: dict[int, Group] = {}
    for unit in matching:
        groups[unit.server] = (*groups.get(unit.server, ()), unit)
    return list(groups.values())


def _connect_servers(matching: Matching) -> dict[int, int]:
    labels: dict[int, int] = {}
    for unit in matching:
        if unit.rb is not None and unit.second_server is not None:
            kept = labels.setdefault(unit.server, unit.server)
            merged = labels.setdefault(unit.second_server, unit.second_server)
            labels = {server: kept if old == merged else old for server, old in labels.items()}
    return labels

"""The steps between matchings (Definitions 2 and 4 of the paper), and a place to start from."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import lru_cache
from itertools import accumulate, islice
from typing import NamedTuple

import numpy as np

from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem

ALL_UES = -1  # the `ue_mask` with every bit set
_MAX_MISSES = 50  # illegal random moves in a row, after which the first legal one is taken
_MAX_MOVES_LISTED = 20_000  # about 4 MB


class Move(NamedTuple):
    """One swap or leave-and-join.

    apply: `apply(matching, *arguments)` is the new matching; None if illegal or unchanged.
    arguments: UEs, and indices of helpers, RBs or servers. A `seat` is 0 for a UE's first server
        and 1 for its second.
    ue_mask: a bit for each UE whose group the move may change.
    """

    name: str
    apply: Callable[..., Matching | None]
    arguments: tuple
    ue_mask: int


class Shape(NamedTuple):
    """All that a problem's moves depend on. `max_ues` has an entry for each server."""

    n_ues: int
    n_helpers: int
    n_rbs: int
    max_ues: tuple[int, ...]
    servers_per_ue: int


def random_matching(problem: Problem, rng: np.random.Generator) -> Matching:
    """A legal matching that uses as many helpers and RBs as it can."""
    instance = problem.instance
    n_ues = instance.n_ues
    servers = _random_servers(problem, rng)
    rbs = _random_owners(n_ues, problem.n_usable_rbs, rng)
    # Helpers come last, so schemes with and without them start from the same servers and RBs.
    helpers = _random_owners(n_ues, problem.n_usable_helpers, rng)
    return tuple(
        Unit(ue, helpers[ue], servers[ue][0], rbs[ue], *servers[ue][1:]) for ue in range(n_ues)
    )


def _random_order(count: int, rng: np.random.Generator) -> list[int]:
    return sorted(range(count), key=rng.random(count).tolist().__getitem__)


def _random_owners(n_ues: int, count: int, rng: np.random.Generator) -> list[int | None]:
    """For each UE, one of `count` helpers or RBs, or None when there are too few."""
    order = _random_order(max(n_ues, count), rng)
    return [index if index < count else None for index in order[:n_ues]]


def _random_servers(problem: Problem, rng: np.random.Generator) -> list[list[int]]:
    """Each UE's servers, within every server's `max_ues`."""
    per_ue = problem.scheme.servers_per_ue
    free = [int(server.max_ues) for server in problem.instance.servers]
    chosen = []
    for n_later in reversed(range(problem.instance.n_ues)):
        order = _random_order(len(free), rng)
        picks = list(islice(filter(free.__getitem__, order), per_ue))
        if per_ue > 1 and not _seats_all(free, picks, n_later):
            # The emptiest servers always leave the later UEs a legal choice.
            picks = sorted(order, key=lambda server: -free[server])[:per_ue]
        for server in picks:
            free[server] -= 1
        chosen.append(sorted(picks))
    return chosen


def _seats_all(free: list[int], picks: list[int], n_later: int) -> bool:
    """Whether these picks leave each later UE as many different servers."""
    places = accumulate(min(n - (server in picks), n_later) for server, n in enumerate(free))
    return any(so_far >= n_later * len(picks) for so_far in places)


def neighbours(problem: Problem, matching: Matching) -> Iterator[Matching]:
    """Every legal matching that one swap or one leave-and-join reaches."""
    for stage in stages(problem):
        for _, apply, arguments, _ in stage:
            if (neighbour := apply(matching, *arguments)) is not None:
                yield neighbour


def random_neighbour(problem: Problem, matching: Matching, rng: np.random.Generator) -> Matching:
    """The result of a legal move picked by chance; the matching itself if it has no neighbour."""
    all_stages = stages(problem)
    n_moves = sum(map(len, all_stages))
    for _ in range(_MAX_MISSES):
        index = int(rng.random() * n_moves)
        for stage in all_stages:
            if index < len(stage):
                break
            index -= len(stage)
        _, apply, arguments, _ = stage[index]
        if (neighbour := apply(matching, *arguments)) is not None:
            return neighbour
    return next(neighbours(problem, matching), matching)


def reassigned(problem: Problem, matching: Matching, units: Iterable[Unit]) -> Matching:
    """The matching with these units put in by legal moves, so still legal.

    A UE that loses its helper, RB or place gets the newcomer's old one. What no swap or
    leave-and-join can give a UE, such as no helper while all have one, stays as it is.
    """
    limits = [server.max_ues for server in problem.instance.servers]
    for unit in units:
        ue = unit.ue
        if unit.helper != matching[ue].helper:
            owner = next((other.ue for other in matching if other.helper == unit.helper), None)
            if owner is not None:
                matching = _swap_helpers(matching, ue, owner) or matching
            elif unit.helper is not None:
                matching = _join_helper(matching, ue, unit.helper) or matching
        if unit.rb != matching[ue].rb:
            owner = next((other.ue for other in matching if other.rb == unit.rb), None)
            if owner is not None:
                matching = _swap_rbs(matching, ue, owner) or matching
            elif unit.rb is not None:
                matching = _join_rb(matching, ue, unit.rb) or matching
        for server in unit.servers:
            if server not in (own := matching[ue].servers):
                seat = int(own[0] in unit.servers)
                matching = _seated(matching, ue, seat, server, limits[server])
    return matching


def _seated(matching: Matching, ue: int, seat: int, server: int, max_ues: int) -> Matching:
    """The matching with the UE on this server: by joining it, or by a swap if it is full."""
    if joined := _join_server(matching, ue, seat, server, max_ues):
        return joined
    swaps = (
        _swap_servers(matching, ue, other.ue, seat, other.servers.index(server))
        for other in matching
        if server in other.servers
    )
    return next(filter(None, swaps), matching)


def stages(problem: Problem) -> tuple[Sequence[Move], ...]:
    """All moves in Algorithm 2's order: swaps, then leave-and-join for helpers, RBs, servers.

    There are about 4·N² of them, so a long stage makes each move only when it is read.
    """
    return stages_of(shape_of(problem))


def shape_of(problem: Problem) -> Shape:
    instance = problem.instance
    return Shape(
        instance.n_ues,
        problem.n_usable_helpers,
        problem.n_usable_rbs,
        tuple([server.max_ues for server in instance.servers]),
        problem.scheme.servers_per_ue,
    )


@lru_cache(maxsize=8)
def stages_of(shape: Shape) -> tuple[Sequence[Move], ...]:
    n_ues, n_helpers, n_rbs, max_ues, n_seats = shape
    n_pairs, swaps_per_pair = math.comb(n_ues, 2), 3 + n_seats**2

    def swap(index: int) -> Move:
        rank, kind = divmod(index, swaps_per_pair)
        # Counted from the last, the pairs that share a first UE come in runs of 1, 2, 3, ...
        n_later = n_pairs - 1 - rank
        run = (math.isqrt(8 * n_later + 1) - 1) // 2
        pair = n_ues - 2 - run, n_ues - 1 - (n_later - run * (run + 1) // 2)
        # A UE without an RB holds a place at a server, and can bring a newcomer to its group.
        mask = ALL_UES if kind > 1 and n_rbs < n_ues else 1 << pair[0] | 1 << pair[1]
        if kind == 0:
            return Move("swap_ue", _swap_ues, pair, mask)
        if kind == 1:
            return Move("swap_helper", _swap_helpers, pair, mask)
        if kind == swaps_per_pair - 1:
            return Move("swap_rb", _swap_rbs, pair, mask)
        return Move("swap_server", _swap_servers, pair + divmod(kind - 2, n_seats), mask)

    def joins(name: str, apply: Callable[..., Matching | None], count: int) -> _Stage:
        return _Stage(
            n_ues * count if count > n_ues else 0,
            lambda index: Move(name, apply, divmod(index, count), 1 << index // count),
        )

    def join_server(index: int) -> Move:
        place, server = divmod(index, len(max_ues))
        arguments = (*divmod(place, n_seats), server, max_ues[server])
        return Move("join_server", _join_server, arguments, ALL_UES)

    unlisted = (
        _Stage(n_pairs * swaps_per_pair, swap),
        joins("join_helper", _join_helper, n_helpers),
        joins("join_rb", _join_rb, n_rbs),
        _Stage(n_ues * n_seats * len(max_ues), join_server),
    )
    return tuple(tuple(stage) if len(stage) <= _MAX_MOVES_LISTED else stage for stage in unlisted)


class _Stage(Sequence[Move]):
    """A sequence of moves, each made from its index when it is read."""

    def __init__(self, length: int, move_at: Callable[[int], Move]) -> None:
        self._indices, self._move_at = range(length), move_at

    def __len__(self) -> int:
        return len(self._indices)

    def __getitem__(self, index: int) -> Move:  # type: ignore[override]
        return self._move_at(self._indices[index])

    def __iter__(self) -> Iterator[Move]:
        return map(self._move_at, self._indices)


def _with(matching: Matching, *units: Unit | None) -> Matching | None:
    """The matching with these units in place; None if any is illegal (None) or unchanged."""
    changed = list(matching)
    for unit in units:
        if unit is None or unit == matching[unit.ue]:
            return None
        changed[unit.ue] = unit
    return tuple(changed)


def _swap_ues(matching: Matching, first: int, second: int) -> Matching | None:
    return _with(matching, Unit(first, *matching[second][1:]), Unit(second, *matching[first][1:]))


def _swap_helpers(matching: Matching, first: int, second: int) -> Matching | None:
    one, other = matching[first], matching[second]
    return _with(matching, _given_helper(one, other.helper), _given_helper(other, one.helper))


def _swap_rbs(matching: Matching, first: int, second: int) -> Matching | None:
    one, other = matching[first], matching[second]
    return _with(matching, _given_rb(one, other.rb), _given_rb(other, one.rb))


def _swap_servers(
    matching: Matching, first: int, second: int, first_seat: int, second_seat: int
) -> Matching | None:
    one, other = matching[first], matching[second]
    return _with(
        matching,
        _given_server(one, first_seat, other.servers[second_seat]),
        _given_server(other, second_seat, one.servers[first_seat]),
    )


def _join_helper(matching: Matching, ue: int, helper: int) -> Matching | None:
    for unit in matching:
        if unit.helper == helper:
            return None
    return (*matching[:ue], _given_helper(matching[ue], helper), *matching[ue + 1 :])


def _join_rb(matching: Matching, ue: int, rb: int) -> Matching | None:
    for unit in matching:
        if unit.rb == rb:
            return None
    return (*matching[:ue], _given_rb(matching[ue], rb), *matching[ue + 1 :])


def _join_server(
    matching: Matching, ue: int, seat: int, server: int, max_ues: int
) -> Matching | None:
    if max_ues < len(matching) and sum(server in unit.servers for unit in matching) >= max_ues:
        return None
    return _with(matching, _given_server(matching[ue], seat, server))


# These three spell out `Unit._replace`, which is several times slower.
def _given_helper(unit: Unit, helper: int | None) -> Unit:
    return Unit(unit.ue, helper, unit.server, unit.rb, unit.second_server)


def _given_rb(unit: Unit, rb: int | None) -> Unit:
    return Unit(unit.ue, unit.helper, unit.server, rb, unit.second_server)


def _given_server(unit: Unit, seat: int, server: int) -> Unit | None:
    if server == unit.server or server == unit.second_server:
        return None
    if unit.second_server is None:
        return Unit(unit.ue, unit.helper, server, unit.rb)
    # A pair of servers has no order; sorted, equal pairs are one entry of the evaluator's cache.
    low, high = sorted((server, unit.servers[1 - seat]))
    return Unit(unit.ue, unit.helper, low, unit.rb, high)

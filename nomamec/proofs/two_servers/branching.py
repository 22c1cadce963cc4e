"""Rounding the relaxation's mixture of options to a matching, and branching on it."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nomamec.model.instance import FloatArray
from nomamec.proofs.two_servers.allocation import Assignment
from nomamec.proofs.two_servers.pricing import BARRED, FREE, TAKEN
from nomamec.proofs.two_servers.relaxation import Relaxation
from nomamec.proofs.two_servers.space import Branch, OptionSpace

_WHOLE = 1 - 1e-7  # A part this large counts as 1.
# What a place and a link's strength weigh beside a UE's share of CPU. They only break ties.
_PLACE_WEIGHT, _STRENGTH_WEIGHT = 1e-3, 1e-6
_SPLIT_PLACE_WEIGHT = 0.01  # What a split place counts in a UE's fractionality.
_DIVE_DIVISOR = 3  # Each step of a dive fixes one in this many fractional UEs.


def rounded(space: OptionSpace, relaxed: Relaxation) -> Assignment:
    """A legal matching close to the mixture. Where that says nothing, the strongest links win."""
    n_ues = len(space.ues)
    strength = _STRENGTH_WEIGHT * np.log1p(space.snrs_per_w.max(axis=2))
    rb_copies = np.repeat(np.arange(len(space.rb_capacity)), space.rb_capacity.astype(np.int64))
    merits = (relaxed.rbs(space) + strength)[:, rb_copies]
    rbs = rb_copies[linear_sum_assignment(merits, maximize=True)[1]]
    merits = _cpu_shares(space, relaxed) + _PLACE_WEIGHT * relaxed.places(space)
    merits += _STRENGTH_WEIGHT * np.log1p(space.snrs_per_w[np.arange(n_ues), rbs])
    servers, free = np.empty((n_ues, 2), np.int64), space.max_ues.copy()
    best_pair_merits = np.sort(merits)[:, -2:].sum(axis=1)
    for n_placed, ue in enumerate(np.argsort(-best_pair_merits, kind="stable")):
        pair = np.lexsort((-merits[ue], free < 1))[:2]
        left, n_later = free.copy(), n_ues - 1 - n_placed
        left[pair] -= 1
        if np.minimum(left, n_later).sum() < 2 * n_later:
            # The later UEs would not all find two servers. Taking the emptiest leaves a way.
            pair = np.lexsort((-merits[ue], -free))[:2]
        servers[ue] = pair
        free[pair] -= 1
    return Assignment(rbs, servers)


def _cpu_shares(space: OptionSpace, relaxed: Relaxation) -> FloatArray:
    """[ue, server]: the part of its CPU that the UE draws from that server."""
    hz = relaxed.loads(space) * space.cpus_hz
    return hz / np.maximum(hz.sum(axis=1, keepdims=True), 1e-200)


def fractionality(space: OptionSpace, relaxed: Relaxation) -> FloatArray:
    """For each UE, how far its mixture is from one RB and two servers; 0 if it is there."""
    other_rbs = 1 - relaxed.rbs(space).max(axis=1)
    other_cpus = np.sort(_cpu_shares(space, relaxed))[:, :-2].sum(axis=1)
    other_places = 2 - np.sort(relaxed.places(space))[:, -2:].sum(axis=1)
    total = other_rbs + other_cpus + _SPLIT_PLACE_WEIGHT * other_places
    return np.where(total < 1 - _WHOLE, 0.0, total)


def split(space: OptionSpace, branch: Branch, relaxed: Relaxation) -> list[Branch]:
    """Two branches that cover this one, the likelier last; none if it is a single matching.

    The most fractional UE is denied, or given, the RB or server that it uses most.
    """
    rbs, places, draw = relaxed.rbs(space), relaxed.places(space), _cpu_shares(space, relaxed)
    has_rbs = branch.open_rbs.sum(axis=1) > 1
    has_places = (branch.places != BARRED).sum(axis=1) > 2
    if not (has_rbs | has_places).any():
        return []
    ue = int(np.argmax(np.where(has_rbs | has_places, fractionality(space, relaxed), -1.0)))
    rb = int(np.argmax(np.where(branch.open_rbs[ue], rbs[ue], -1.0)))
    is_mixed = places[ue] < _WHOLE
    merits = np.where(branch.places[ue] == FREE, draw[ue] + _PLACE_WEIGHT * places[ue], -np.inf)
    server = int(np.argmax(merits + 2 * (is_mixed & (places[ue] > 0))))
    children = [Branch(branch.open_rbs.copy(), branch.places.copy()) for _ in range(2)]
    if has_rbs[ue] and (rbs[ue, rb] < _WHOLE or not has_places[ue]):
        children[0].open_rbs[ue, rb] = False
        _give_rb(children[1], ue, rb)
    else:
        children[0].places[ue, server] = BARRED
        _give_place(children[1], ue, server)
    return children


def narrowed(space: OptionSpace, branch: Branch, relaxed: Relaxation) -> Branch:
    """The next branch of a dive: the least fractional of the fractional UEs are rounded."""
    amounts, assignment = fractionality(space, relaxed), rounded(space, relaxed)
    fractional = np.flatnonzero(amounts)
    child = Branch(branch.open_rbs.copy(), branch.places.copy())
    least_first = fractional[np.argsort(amounts[fractional], kind="stable")]
    for ue in least_first[: 1 + len(fractional) // _DIVE_DIVISOR]:
        _give_rb(child, ue, assignment.rbs[ue])
        child.places[ue] = BARRED
        child.places[ue, assignment.servers[ue]] = TAKEN
    return child


def only_matching(space: OptionSpace, branch: Branch) -> Assignment | None:
    """The one matching of a branch that cannot be split, or None if it is not legal."""
    is_open = branch.places != BARRED
    fits = (branch.open_rbs.sum(axis=0) <= space.rb_capacity).all()
    if not (fits and (is_open.sum(axis=0) <= space.max_ues).all()):
        return None
    return Assignment(branch.open_rbs.argmax(axis=1), np.nonzero(is_open)[1].reshape(-1, 2))


def _give_rb(branch: Branch, ue: int, rb: int) -> None:
    branch.open_rbs[ue] = False
    branch.open_rbs[ue, rb] = True


def _give_place(branch: Branch, ue: int, server: int) -> None:
    places = branch.places[ue]
    places[server] = TAKEN
    if (places == TAKEN).sum() == 2:
        places[places == FREE] = BARRED

"""From a mixture of options to a matching, and to narrower branches."""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nomamec.model.instance import FloatArray
from nomamec.proofs.two_servers.allocation import Seating
from nomamec.proofs.two_servers.market import Branch, Market
from nomamec.proofs.two_servers.pricing import BARRED, FREE, TAKEN
from nomamec.proofs.two_servers.relaxation import Relaxed

_WHOLE = 1 - 1e-7


def rounded(market: Market, relaxed: Relaxed) -> Seating:
    """A legal matching close to the mixture. Where that says nothing, the strongest links win."""
    n_ues = len(market.ues)
    strength = 1e-6 * np.log1p(market.snrs_per_w.max(axis=2))
    seats = np.repeat(np.arange(len(market.rb_room)), market.rb_room.astype(np.int64))
    merits = (relaxed.rbs(market) + strength)[:, seats]
    rbs = seats[linear_sum_assignment(merits, maximize=True)[1]]
    merits = _draw(market, relaxed) + 1e-3 * relaxed.places(market)
    merits += 1e-6 * np.log1p(market.snrs_per_w[np.arange(n_ues), rbs])
    servers, free = np.empty((n_ues, 2), np.int64), market.max_ues.copy()
    for n_seated, ue in enumerate(np.argsort(-np.sort(merits)[:, -2:].sum(axis=1), kind="stable")):
        pair = np.lexsort((-merits[ue], free < 1))[:2]
        left, n_later = free.copy(), n_ues - 1 - n_seated
        left[pair] -= 1
        if np.minimum(left, n_later).sum() < 2 * n_later:
            pair = np.lexsort((-merits[ue], -free))[:2]  # The emptiest always leave a way.
        servers[ue] = pair
        free[pair] -= 1
    return Seating(rbs, servers)


def _draw(market: Market, relaxed: Relaxed) -> FloatArray:
    """[ue, server]: the part of its CPU that the UE draws from that server."""
    hz = relaxed.loads(market) * market.cpus_hz
    return hz / np.maximum(hz.sum(axis=1, keepdims=True), 1e-200)


def doubts(market: Market, relaxed: Relaxed) -> FloatArray:
    """For each UE, how far its mixture is from one RB and two servers; 0 if it is there."""
    rb_doubt = 1 - relaxed.rbs(market).max(axis=1)
    stray = np.sort(_draw(market, relaxed))[:, :-2].sum(axis=1)
    place_doubt = 2 - np.sort(relaxed.places(market))[:, -2:].sum(axis=1)
    doubt = rb_doubt + stray + 0.01 * place_doubt
    return np.where(doubt < 1 - _WHOLE, 0.0, doubt)


def split(market: Market, branch: Branch, relaxed: Relaxed) -> list[Branch]:
    """Two branches that cover this one, the likelier last; none if it is a single matching."""
    rbs, places, draw = relaxed.rbs(market), relaxed.places(market), _draw(market, relaxed)
    has_rbs = branch.open_rbs.sum(axis=1) > 1
    has_places = (branch.places != BARRED).sum(axis=1) > 2
    if not (has_rbs | has_places).any():
        return []
    ue = int(np.argmax(np.where(has_rbs | has_places, doubts(market, relaxed), -1.0)))
    rb = int(np.argmax(np.where(branch.open_rbs[ue], rbs[ue], -1.0)))
    is_mixed = places[ue] < _WHOLE
    merits = np.where(branch.places[ue] == FREE, draw[ue] + 1e-3 * places[ue], -np.inf)
    server = int(np.argmax(merits + 2 * (is_mixed & (places[ue] > 0))))
    children = [Branch(branch.open_rbs.copy(), branch.places.copy()) for _ in range(2)]
    if has_rbs[ue] and (rbs[ue, rb] < _WHOLE or not has_places[ue]):
        children[0].open_rbs[ue, rb] = False
        _give_rb(children[1], ue, rb)
    else:
        children[0].places[ue, server] = BARRED
        _give_place(children[1], ue, server)
    return children


def narrowed(market: Market, branch: Branch, relaxed: Relaxed) -> Branch:
    """The branch in which a third of the UEs in doubt are settled, as a dive asks."""
    doubt, seating = doubts(market, relaxed), rounded(market, relaxed)
    in_doubt = np.flatnonzero(doubt)
    child = Branch(branch.open_rbs.copy(), branch.places.copy())
    for ue in in_doubt[np.argsort(doubt[in_doubt], kind="stable")][: 1 + len(in_doubt) // 3]:
        _give_rb(child, ue, seating.rbs[ue])
        child.places[ue] = BARRED
        child.places[ue, seating.servers[ue]] = TAKEN
    return child


def only_matching(market: Market, branch: Branch) -> Seating | None:
    """That of a branch that cannot be split, or None if it is not legal."""
    is_open = branch.places != BARRED
    fits = (branch.open_rbs.sum(axis=0) <= market.rb_room).all()
    if not (fits and (is_open.sum(axis=0) <= market.max_ues).all()):
        return None
    return Seating(branch.open_rbs.argmax(axis=1), np.nonzero(is_open)[1].reshape(-1, 2))


def _give_rb(branch: Branch, ue: int, rb: int) -> None:
    branch.open_rbs[ue] = False
    branch.open_rbs[ue, rb] = True


def _give_place(branch: Branch, ue: int, server: int) -> None:
    places = branch.places[ue]
    places[server] = TAKEN
    if (places == TAKEN).sum() == 2:
        places[places == FREE] = BARRED

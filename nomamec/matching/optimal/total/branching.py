"""How a branch whose relaxation is no matching is parted in two."""

import math

import numpy as np

from nomamec.matching.optimal.options import HELPER, RB, SERVER, UE
from nomamec.matching.optimal.total.catalogue import LAYOUT
from nomamec.matching.optimal.total.master import Branch, Master, Mix, Relaxed

_WHOLE = 1e-5
Halves = tuple[Branch, Branch]
"""Together they hold every matching of their parent. The first is nearer to its relaxation."""


def halves(master: Master, branch: Branch, relaxed: Relaxed) -> Halves | None:
    """None if no UE has a choice left."""
    return (
        _by_seats(master, branch, relaxed.mix, 0.1)
        or _by_partner(master, branch, relaxed.mix)
        or _by_cpu(master, branch, relaxed)
        or _by_option(master, branch, relaxed)
    )


def _by_seats(master: Master, branch: Branch, mix: Mix, least_part: float) -> Halves | None:
    """A server holds at most j UEs, or at least j + 1."""
    servers = master.pool[mix.options, SERVER] % len(branch.seats)
    counts = np.bincount(servers, mix.parts, len(branch.seats))
    parts = np.where(counts > branch.seats[:, 0], np.abs(counts - np.round(counts)), 0.0)
    server = int(parts.argmax())
    if parts[server] < least_part:
        return None
    fewer, more = branch.seats.copy(), branch.seats.copy()
    fewer[server, 1], more[server, 0] = math.floor(counts[server]), math.ceil(counts[server])
    both = branch._replace(seats=fewer), branch._replace(seats=more)
    return both if counts[server] % 1 < 0.5 else both[::-1]


def _by_partner(master: Master, branch: Branch, mix: Mix) -> Halves | None:
    """A UE has this RB, helper, server or layout, or another."""
    pool, best = master.pool, (_WHOLE, 0, 0, 0, 0.0)
    for side, weight in (RB, 1.0), (HELPER, 1.0), (SERVER, 0.5), (LAYOUT, 0.5):
        totals: dict[tuple[int, int], float] = {}
        pairs = map(tuple, pool[mix.options][:, [UE, side]].tolist())
        for pair, part in zip(pairs, mix.parts.tolist(), strict=True):
            totals[pair] = totals.get(pair, 0.0) + part
        for (ue, partner), part in totals.items():
            best = max(best, (weight * min(part, 1 - part), side, ue, partner, part))
    _, side, ue, partner, part = best
    is_own, has_partner = pool[:, UE] == ue, pool[:, side] == partner
    if not part or not (branch.allowed & is_own & ~has_partner).any():
        return None
    is_shared = side in (SERVER, LAYOUT) or partner < 0
    excluded = is_own & ~has_partner if is_shared else is_own != has_partner
    both = (
        branch._replace(allowed=branch.allowed & ~excluded),
        branch._replace(allowed=branch.allowed & ~(is_own & has_partner)),
    )
    return both if part > 0.3 else both[::-1]


def _by_cpu(master: Master, branch: Branch, relaxed: Relaxed) -> Halves | None:
    """A UE that mixes two CPUs, and would do worse at their mean, gets less than that or more."""
    catalogue, mix = master.catalogue, relaxed.mix
    options, which = np.unique(mix.options, return_inverse=True)
    parts, hz, edt = (np.bincount(which, mix.parts * own) for own in (1, mix.hz, mix.edt))
    is_whole = parts > 1 - 10 * _WHOLE
    options, hz, edt = master.pool[options[is_whole]], (hz / parts)[is_whole], edt[is_whole]
    ranges_hz = branch.ranges_hz.copy()
    ranges_hz[options[:, UE]] = hz[:, None]
    prices = relaxed.prices._replace(ues=np.full(catalogue.n_ues, np.inf))
    excess = catalogue.costs(options, prices, ranges_hz).edt - edt * (1 + catalogue.precision)
    low_hz, high_hz = branch.ranges_hz[options[:, UE]].T
    excess[(hz <= low_hz * (1 + 1e-9)) | (hz >= high_hz * (1 - 1e-9))] = 0.0
    if not excess.max(initial=0.0) > 0:
        return None
    less, more = branch.ranges_hz.copy(), branch.ranges_hz.copy()
    ue = options[excess.argmax(), UE]
    less[ue, 1] = more[ue, 0] = hz[excess.argmax()]
    return branch._replace(ranges_hz=less), branch._replace(ranges_hz=more)


def _by_option(master: Master, branch: Branch, relaxed: Relaxed) -> Halves | None:
    """A UE takes its cheapest option, or another. This ends every branch that the rest cannot."""
    ues = master.pool[:, UE]
    counts = np.bincount(ues[branch.allowed], minlength=1)
    if counts.max() < 2:
        return None
    is_own = branch.allowed & (ues == counts.argmax())
    own = np.flatnonzero(is_own)
    only, without = branch.allowed & ~is_own, branch.allowed.copy()
    cheapest = own[relaxed.reduced[own].argmin()]
    only[cheapest], without[cheapest] = True, False
    return branch._replace(allowed=only), branch._replace(allowed=without)

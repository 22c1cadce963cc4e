"""Column generation at the root: a lower bound on all matchings, not only on those of the pool."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.incumbent import Incumbent
from nomamec.proofs.options import UE, IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.bound import Prices, lagrangian_bound
from nomamec.proofs.sum.master import Master, Node


class Priced(NamedTuple):
    """Prices, each UE's least cost among all its options, and the bound on all matchings."""

    prices: Prices
    least_costs: FloatArray
    bound: float


def seed(master: Master, options: IntArray, units: IntArray, prices: Prices) -> Node:
    """Add these options to the pool, with columns for those that are cheapest at these prices.

    The options of the matching `units` come too, so that every UE is served, and so do all local
    options, which scans never list. Gives the node that allows these options and no others.
    """
    space, no_limits = master.space, np.full(master.space.n_ues, np.inf)
    needed = np.concatenate([space.local_options(), space.options_of(units)[0]])
    added = master.add_options(needed), master.add_options(options)
    node = master.root()
    node.allowed[:] = False
    for indices in added:
        master.add_columns(indices, master.pricer.costs(master.pool[indices], prices), no_limits)
        node.allowed[indices] = True
    return node


def price_all_options(master: Master, incumbent: Incumbent) -> Iterator[Priced]:
    """Relax and scan in turn, until no option outside the pool is cheap.

    Each scan raises the incumbent's bound, and the best one so far is given after each. The master
    may be the merged problem's, whose bounds hold for the real one too.
    """
    best = None
    for _ in range(settings.MAX_SCANS):
        n_options = len(master.pool)
        relaxation = master.relax(master.root(), incumbent.ceiling)
        prices, objective = relaxation.prices, relaxation.objective
        priced = _scan(master, prices, settings.SCAN_MARGIN * objective / master.space.n_ues)
        incumbent.raise_bound(priced.bound)
        if best is None or priced.bound > best.bound:
            best = priced
        yield best
        is_close = objective - best.bound <= 2 * master.precision * objective
        if incumbent.is_proven or is_close or len(master.pool) == n_options:
            return


def _scan(master: Master, prices: Prices, margin: float) -> Priced:
    """Price all options, and add to the pool those within `margin` of entering the master."""
    space, pricer = master.space, master.pricer
    options, least, _ = pricer.cheapest(prices, prices.ues + margin, settings.OPTIONS_PER_SCAN)
    local = space.local_options()
    np.minimum.at(least, local[:, UE], pricer.costs(local, prices).lower)
    master.add_options(options)
    return Priced(prices, least, lagrangian_bound(space, prices, master.root().ue_counts, least))

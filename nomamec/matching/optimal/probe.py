"""One question: can any matching reach this level?"""

from itertools import product
from typing import NamedTuple

import numpy as np

from nomamec.matching.optimal.options import ANY_HELPER, FULL, IntArray, Menu
from nomamec.matching.optimal.relaxation import Relaxed, price_all, relax, relax_pool
from nomamec.matching.optimal.repair import repair
from nomamec.matching.optimal.table import NeedTable, Space
from nomamec.matching.optimal.tree import EXHAUSTED, FOUND, search_tree
from nomamec.model.matching import Matching
from nomamec.solvers.exact.network import NONE

# Up to here the tree is done sooner than a linear program is set up.
MAX_UES_WITHOUT_RELAXATION = 3
_SEED_RBS = 16
_FEWEST_LISTED = 200
_WORK_PER_LISTED_OPTION = 2_000
_MAX_OPTIONS = 200_000
_MAX_REPAIR_WORK = 50_000_000


class Answer(NamedTuple):
    """`refuted` is a proof that none can. `units` is the best matching met, if any."""

    refuted: bool
    units: IntArray | None = None


class Prober:
    """Carries the useful options from one level to the next."""

    def __init__(self, space: Space, precision: float, rng: np.random.Generator) -> None:
        self.space = space
        self.pool = np.empty((0, 4), np.int64)
        self._precision = precision
        self._rng = rng

    def relax(self, table: NeedTable) -> Relaxed:
        if self.space.n_ues <= MAX_UES_WITHOUT_RELAXATION:
            return price_all(table, self.space.cpu_prices(), np.full(self.space.n_ues, np.inf), 1)[
                0
            ]
        relaxed, self.pool = relax(table, self.pool, self._precision)
        return relaxed

    def seed_pool(self, start: Matching) -> None:
        """Begin with one whole matching, and each UE's strongest links on its strongest RBs."""
        space, instance = self.space, self.space.problem.instance
        units = set()
        for ue, helper, server, rb, _ in start:
            if rb is not None:
                units.add((ue, NONE if helper is None else helper, server, rb))
            if space.n_rbs < space.n_ues:
                units.update((ue, ANY_HELPER, own, NONE) for own in range(space.n_servers))
            to_helpers, to_servers = (
                instance.gain_helper[ue, : space.n_helpers],
                instance.gain_server[ue],
            )
            strength = to_servers.max(axis=0) * (to_helpers.max(axis=0) if space.n_helpers else 1)
            for strong_rb in np.argsort(-strength)[:_SEED_RBS].tolist():
                helpers = np.argsort(-to_helpers[:, strong_rb])[:3].tolist()
                helpers += [NONE] * (space.n_helpers < space.n_ues)
                servers = np.argsort(-to_servers[:, strong_rb])[:2].tolist()
                units.update(product([ue], helpers, servers, [strong_rb]))
        self.pool = np.array(sorted(units), np.int64)

    def pack_pool(self, level: float, work: int) -> IntArray | None:
        """A good matching from the pool alone, long before every option has been priced."""
        load, menu = relax_pool(self.space, level, self.pool)
        return (
            self._repair(menu, max(1 - load, 0.01), work)[1] if np.diff(menu.starts).all() else None
        )

    def probe(self, level: float, work: int) -> Answer:
        space, table = self.space, NeedTable(self.space, level)
        relaxed = self.relax(table)
        if relaxed.budget < 0:
            return Answer(refuted=True)
        # Listing options costs needs, so the lists grow with the effort.
        most = max(work // _WORK_PER_LISTED_OPTION // space.n_ues, _FEWEST_LISTED)
        most = min(most, _MAX_OPTIONS // space.n_ues + 1)
        limits = relaxed.least_costs + relaxed.budget
        relaxed, menu = price_all(table, relaxed.prices, limits, most)
        counts = np.diff(menu.starts)
        if relaxed.budget < 0 or counts.min() == 0:
            return Answer(refuted=True)

        best = None
        if space.n_ues > MAX_UES_WITHOUT_RELAXATION:
            peak, best = self._repair(menu, relaxed.budget, work)
            if peak <= FULL:
                return Answer(False, best)
        is_whole = bool(counts.max() < most)
        tree_work = work * (4 if is_whole else 1)
        outcome, chosen = search_tree(menu, relaxed.prices, relaxed.budget, space, tree_work)
        if outcome == FOUND:
            return Answer(False, menu.units[chosen])
        return Answer(outcome == EXHAUSTED and is_whole, best)

    def _repair(self, menu: Menu, budget: float, work: int) -> tuple[float, IntArray | None]:
        space = self.space
        rooms = space.helper_room, space.rb_room, space.max_ues
        least_peak, best = np.inf, None
        while work > 0 and least_peak > FULL:
            space.clock.check()
            seed = int(self._rng.integers(2**31))
            peak, chosen = repair(*menu, *rooms, budget, min(work, _MAX_REPAIR_WORK), seed)
            if peak < least_peak:
                least_peak, best = peak, menu.units[chosen]
            work -= _MAX_REPAIR_WORK
        return least_peak, best

"""One question: can any matching reach this level?"""

from typing import NamedTuple

import numpy as np

from nomamec.proofs.largest.ascent import estimate
from nomamec.proofs.largest.packing import MAX_WORK, pack
from nomamec.proofs.largest.relaxation import relax
from nomamec.proofs.largest.table import NeedTable, Space, price_all
from nomamec.proofs.largest.tree import EXHAUSTED, FOUND, search_tree
from nomamec.proofs.options import FULL, SERVER, IntArray, Menu, Prices, Relaxed
from nomamec.solvers.highs import HighsError

# Up to here the tree is done sooner than a linear program is set up.
MAX_UES_WITHOUT_RELAXATION = 3
_FEWEST_LISTED = 200
_WORK_PER_LISTED_OPTION = 2_000
_MAX_OPTIONS = 200_000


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
        space = self.space
        prices = space.cpu_prices()
        if space.n_ues > MAX_UES_WITHOUT_RELAXATION:
            try:
                relaxed, self.pool = relax(table, self.pool, self._precision)
                return relaxed
            except HighsError:
                space.n_fallbacks += 1
                prices = estimate(table, self.pool, self._precision).prices
        return price_all(table, prices, np.full(space.n_ues, np.inf), 1)[0]

    def probe(self, table: NeedTable, work: int) -> Answer:
        space = self.space
        relaxed = self.relax(table)
        if not relaxed.budget >= 0:  # NaN would list no option, and so seem a refutation.
            return Answer(refuted=bool(relaxed.budget < 0))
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
            peak, best = self._pack(table, menu, relaxed.prices, work)
            if peak <= FULL:
                return Answer(False, best)
        is_whole = bool(counts.max() < most)
        tree_work = work * (4 if is_whole else 1)
        outcome, chosen = search_tree(menu, relaxed.prices, relaxed.budget, space, tree_work)
        if outcome == FOUND:
            return Answer(False, menu.units[chosen])
        return Answer(outcome == EXHAUSTED and is_whole, best)

    def _pack(
        self, table: NeedTable, menu: Menu, prices: Prices, work: int
    ) -> tuple[float, IntArray | None]:
        least_peak, best = np.inf, None
        each = min(max(work // 4, 50_000 * self.space.n_ues), MAX_WORK)
        while work > 0 and least_peak > FULL:
            units = pack(table, menu, prices, 1.0, each, self._rng)
            peak = np.bincount(units[:, SERVER], table.loads(units)).max()
            if peak < least_peak:
                least_peak, best = peak, units
            work -= each
        return least_peak, best

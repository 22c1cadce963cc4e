"""One question: can any matching reach this level?"""

from typing import NamedTuple

import numpy as np

from nomamec.matching.optimal.options import FULL, IntArray
from nomamec.matching.optimal.relaxation import Relaxed, price_all, relax
from nomamec.matching.optimal.repair import repair
from nomamec.matching.optimal.table import NeedTable, Space
from nomamec.matching.optimal.tree import EXHAUSTED, FOUND, search_tree

# Up to here the tree is done sooner than a linear program is set up.
MAX_UES_WITHOUT_RELAXATION = 3
_MAX_OPTIONS = 40_000
_MAX_REPAIR_WORK = 50_000_000
TUNE = np.array([0.1, 0.3, 0.01, 0.2])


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
            return price_all(table, self.space.cpu_prices(), np.full(self.space.n_ues, np.inf), 1)[0]
        relaxed, self.pool = relax(table, self.pool, self._precision)
        return relaxed

    def probe(self, level: float, work: int) -> Answer:
        space, table = self.space, NeedTable(self.space, level)
        relaxed = self.relax(table)
        if relaxed.budget < 0:
            return Answer(refuted=True)

        # Listing options costs needs, so a small effort gets a short list.
        most = max(min(_MAX_OPTIONS, work // 200) // space.n_ues, 100)
        limits = relaxed.least_costs + relaxed.budget
        relaxed, units, costs = price_all(table, relaxed.prices, limits, most)
        counts = [len(own) for own in costs]
        if relaxed.budget < 0 or min(counts) == 0:
            return Answer(refuted=True)
        is_whole = max(counts) < most
        if not is_whole and most * space.n_ues * 2 > space.n_ues * space.options_per_ue:
            _, units, costs = price_all(table, relaxed.prices, limits, space.options_per_ue)
            counts, is_whole = [len(own) for own in costs], True
        options = table.options(np.vstack(units))
        reduced = np.concatenate([own - own[0] for own in costs])
        starts = np.cumsum([0, *counts])
        if len(options.loads) != len(reduced):
            return Answer(refuted=False)

        best = None
        if space.n_ues > MAX_UES_WITHOUT_RELAXATION:
            least_peak, sizes = np.inf, (space.n_helpers, space.n_rbs)
            for done in range(0, work, _MAX_REPAIR_WORK):
                space.clock.check()
                seed, chunk = int(self._rng.integers(2**31)), min(work - done, _MAX_REPAIR_WORK)
                peak, chosen = repair(
                    *options, reduced, starts, sizes, space.max_ues, relaxed.budget, chunk, seed, TUNE
                )
                if peak < least_peak:
                    least_peak, best = peak, options.units[chosen]
                if peak <= FULL:
                    return Answer(False, best)
        outcome, chosen = search_tree(
            options, reduced, starts, relaxed.prices, relaxed.budget, space.max_ues, work * (4 if is_whole else 1), space.clock
        )
        if outcome == FOUND:
            return Answer(False, options.units[chosen])
        return Answer(outcome == EXHAUSTED and is_whole, best)

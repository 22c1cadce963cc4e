"""Deciding whether any matching reaches one level, by the best linear prices and the tree."""

import numpy as np

from nomamec.proofs.largest import settings
from nomamec.proofs.largest.best import Best
from nomamec.proofs.largest.linear import fit_prices
from nomamec.proofs.largest.master import generate_columns
from nomamec.proofs.largest.resources import Lagrangian
from nomamec.proofs.largest.table import NeedTable, price_all
from nomamec.proofs.largest.tree import EXHAUSTED, FOUND, Tree
from nomamec.proofs.options import IntArray
from nomamec.solvers.highs import HighsError


class Probe:
    """The search at one level, which can be taken up again with more work.

    pool: the useful options, for the next probe to start from. With none, only CPUs are priced.
    is_settled: the level has been refuted or reached.
    """

    def __init__(self, best: Best, table: NeedTable, pool: IntArray) -> None:
        self._best, self.table, self.pool = best, table, pool
        self._lagrangian = self._best_prices()
        self._tree: Tree | None = None
        self._n_listed, self._lists_all = 0, False
        # NaN would list no option, and so seem a refutation.
        self.is_settled = not self._lagrangian.budget >= 0
        if self._lagrangian.budget < 0:
            best.refute(table)

    def advance(self, work: int) -> None:
        """Look at about `work` more options in the tree."""
        n_listed = settings.listed_options(self.table.space.n_ues, work)
        if not self.is_settled and not self._lists_all and n_listed > self._n_listed:
            self._list_options(n_listed)
        if self.is_settled or self._tree is None:
            return
        outcome = self._tree.search(work)
        if outcome == FOUND:
            self.is_settled = True
            self._best.offer_options(self._tree.matching)
        elif outcome == EXHAUSTED and self._lists_all:
            self._refute()

    def _best_prices(self) -> Lagrangian:
        space, precision = self.table.space, settings.master_precision(self._best.gap)
        prices = space.cpu_prices()
        if len(self.pool):
            try:
                lagrangian, self.pool = generate_columns(self.table, self.pool, precision)
                return lagrangian
            except HighsError:
                space.n_fallbacks += 1
                prices = fit_prices(self.table, self.pool, precision).prices
        return price_all(self.table, prices, np.full(space.n_ues, np.inf), 1)[0]

    def _list_options(self, most: int) -> None:
        """Start a tree on the options whose reduced cost is within the budget, `most` for a UE.

        No other option is in a feasible matching. If a list is cut short, the tree can still find
        a matching, but it can refute nothing.
        """
        prices, least_costs, budget = self._lagrangian
        lagrangian, columns = price_all(self.table, prices, least_costs + budget, most)
        counts = np.diff(columns.starts)
        self._n_listed, self._lists_all = most, bool(counts.max() < most)
        if lagrangian.budget < 0 or counts.min() == 0:
            self._refute()
        else:
            self._tree = Tree(self.table.space, columns, lagrangian)

    def _refute(self) -> None:
        self.is_settled = True
        self._best.refute(self.table)

"""The incumbent in terms of options and levels, with its first matching and bound."""

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.model.matching import Matching, Unit
from nomamec.proofs.incumbent import Incumbent
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.strong_links import first_matching
from nomamec.proofs.largest.table import NeedTable, safety
from nomamec.proofs.options import ANY_HELPER, HELPER, IntArray

# Levels are searched on a log scale, so a bound of 0 counts as this fraction of the target.
_LEAST_LEVEL = 1e-12
_ROUND_OFF = 1e-12


class Best(Incumbent):
    """The best matching and bound so far. `units` has its options, one for each UE in order."""

    def __init__(self, evaluator: Evaluator, space: OptionSpace, gap: float) -> None:
        self.space = space
        without_rb = space.values_without_rb()
        worst_first = np.argsort(-without_rb, kind="stable")
        self.units = first_matching(space, worst_first)
        super().__init__(evaluator, gap, _matching_of(space, self.units), move="level")
        self.raise_bound(space.best_case_values().max())
        if space.n_rbs < space.n_ues:  # One of the n_rbs + 1 worst UEs gets no RB.
            self.raise_bound(without_rb[worst_first[space.n_rbs]])

    def open_levels(self, tolerance: float) -> tuple[float, float]:
        """The bound, and the level whose refutation at this tolerance would end the search."""
        top = self.target / safety(tolerance) * (1 + _ROUND_OFF)
        return self.lower_bound or _LEAST_LEVEL * top, top

    def refute(self, table: NeedTable) -> None:
        """Take note that the table's loads have been proven not to fit."""
        self.raise_bound(table.proven_level)

    def offer_options(self, units: IntArray) -> bool:
        """Keep these options if they are a better matching, and tell whether they are."""
        is_better = self.offer(_matching_of(self.space, units))
        if is_better:
            self.units = units
        return is_better


def _matching_of(space: OptionSpace, units: IntArray) -> Matching:
    """The options as a matching, with spare helpers going to the UEs that take any."""
    spare = sorted(set(range(space.n_helpers)) - set(units[:, HELPER].tolist()), reverse=True)
    matching = []
    for ue, helper, server, rb in units.tolist():
        if helper == ANY_HELPER and spare:
            helper = spare.pop()
        matching.append(Unit(ue, helper if helper >= 0 else None, server, rb if rb >= 0 else None))
    return tuple(matching)

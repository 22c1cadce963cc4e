"""The best matching so far, and the highest level that no matching reaches."""

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.model.matching import Matching, Unit
from nomamec.proofs.largest.strong_links import first_matching
from nomamec.proofs.largest.table import Space
from nomamec.proofs.options import ANY_HELPER, HELPER, IntArray, edt_ceilings


class Bracket:
    def __init__(self, evaluator: Evaluator, space: Space, gap: float) -> None:
        self.evaluator, self.space, self.gap = evaluator, space, gap
        self.ceiling = float(edt_ceilings(space.problem.instance).max())
        self.lower = float(space.best_case_values().max())
        alone = space.values_without_rb()
        worst_first = np.argsort(-alone, kind="stable")
        if space.n_rbs < space.n_ues:  # one of the n_rbs + 1 worst goes without
            self.lower = max(self.lower, float(alone[worst_first[space.n_rbs]]))
        self.units = first_matching(space, worst_first)
        self.best = _matching_of(space, self.units)
        self.score = evaluator.score_legal(self.best)
        evaluator.record("start", self.score)

    @property
    def goal(self) -> float:
        """The bound that would end the search."""
        return (
            self.score.value / (1 + self.gap) * (1 + 2e-7) if self.score.feasible else self.ceiling
        )

    @property
    def is_closed(self) -> bool:
        return self.lower >= self.goal

    def offer(self, units: IntArray | None) -> bool:
        """Keep these options if they are a better matching, and tell whether they are."""
        if units is None:
            return False
        candidate = _matching_of(self.space, units)
        better = self.evaluator.score_below(candidate, self.score)
        if better is not None:
            self.units, self.best, self.score = units, candidate, better
            self.evaluator.record("level", better)
        return better is not None


def _matching_of(space: Space, units: IntArray) -> Matching:
    """The options as a matching, with spare helpers going to the UEs that take any."""
    spare = sorted(set(range(space.n_helpers)) - set(units[:, HELPER].tolist()), reverse=True)
    matching = []
    for ue, helper, server, rb in units.tolist():
        if helper == ANY_HELPER and spare:
            helper = spare.pop()
        matching.append(Unit(ue, helper if helper >= 0 else None, server, rb if rb >= 0 else None))
    return tuple(matching)

"""Matchings from the master problem's fractional solution. Nothing here bears on a bound."""

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.incumbent import Incumbent
from nomamec.proofs.options import HELPER, RB, UE, IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.branching import INTEGRALITY
from nomamec.proofs.sum.master import Columns, Master, Node, Relaxation


def dive(master: Master, incumbent: Incumbent, node: Node) -> None:
    """Fix the heaviest fractional options, a few at a time, until the relaxation is a matching."""
    exclusive = master.pool[:, [UE, HELPER, RB]]
    for _ in range(master.space.n_ues):
        if incumbent.is_proven:
            return
        to_beat = min(incumbent.score.value, incumbent.ceiling)
        relaxation = master.relax(node, to_beat, settings.DIVE_COARSENING)
        if relaxation.bound >= to_beat:
            return
        options, weights = _heaviest_first(relaxation.solution)
        offer_rounded(master, incumbent, relaxation)
        fractional = options[weights < 1 - INTEGRALITY]
        if not len(fractional):
            return
        allowed = node.allowed.copy()
        for option in fractional[: 1 + len(fractional) // settings.FRACTIONAL_OPTIONS_PER_FIXED]:
            if allowed[option]:
                allowed &= ~((exclusive == exclusive[option]) & (exclusive >= 0)).any(axis=1)
                allowed[option] = True
        node = node._replace(allowed=allowed)


def offer_rounded(master: Master, incumbent: Incumbent, relaxation: Relaxation) -> None:
    """Offer each UE's heaviest option, unless those clash or their reduced costs rule them out."""
    options = _heaviest_first(relaxation.solution)[0]
    chosen = options[np.unique(master.pool[options, UE], return_index=True)[1]]
    bound = relaxation.bound + relaxation.reduced_costs[chosen].sum()
    if len(chosen) == master.space.n_ues and bound < incumbent.score.value:
        incumbent.offer(master.space.matching_of(master.pool[chosen]))


def _heaviest_first(solution: Columns) -> tuple[IntArray, FloatArray]:
    """The options in a solution, and the total weight of each one's columns."""
    options, which = np.unique(solution.options, return_inverse=True)
    weights = np.bincount(which, solution.weights).astype(float)
    order = np.argsort(-weights, kind="stable")
    return options[order], weights[order]

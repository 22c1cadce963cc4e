"""Squeezes the optimum between a refuted level and the best matching found.

Effort is counted in work, not seconds, so only a search that its time limit ends can differ
from one run to the next.
"""

import math
from contextlib import suppress

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.proofs.clock import OutOfTime, running_clock
from nomamec.proofs.largest.bracket import Bracket
from nomamec.proofs.largest.opening import open_search
from nomamec.proofs.largest.probe import MAX_UES_WITHOUT_RELAXATION, Prober
from nomamec.proofs.largest.table import NeedTable, Space, safety

_FIRST_WORK_PER_UE = 100_000


def close_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    with running_clock(time_limit_s) as clock:
        space = Space(evaluator.problem, clock)
        bracket = Bracket(evaluator, space, gap)
        with suppress(OutOfTime):
            _Squeeze(bracket, rng).run()
    evaluator.n_fallbacks += int(space.n_fallbacks[0])
    bound = math.inf if bracket.lower >= bracket.ceiling else bracket.lower
    return SearchResult(bracket.best, bound, not bracket.is_closed)


class _Squeeze:
    def __init__(self, bracket: Bracket, rng: np.random.Generator) -> None:
        self.bracket, self.space, self.rng = bracket, bracket.space, rng
        self.tolerance = min(bracket.gap / 10, 2e-4)
        self.prober = Prober(self.space, max(bracket.gap / 8, 2.5e-4), rng)

    def run(self) -> None:
        bracket, work = self.bracket, _FIRST_WORK_PER_UE * self.space.n_ues
        if self.space.n_ues <= MAX_UES_WITHOUT_RELAXATION:
            # The tree's first find is nearly the best, so asking for "any better" ends quickest.
            while not bracket.is_closed and self._probe(1.0, work):
                pass
        elif not bracket.is_closed:
            self.prober.pool = open_search(bracket, self.rng)
        while not bracket.is_closed:
            if not any(self._probe(part, work) for part in (0.5, 1.0, 0.2, 0.8)):
                work *= 4
            elif not bracket.is_closed:
                self._probe(1.0, work)

    def _probe(self, part: float, work: int) -> bool:
        """Probe this part of the way from the bound to the goal, on a log scale.

        Tell whether the bound or the best matching improved.
        """
        bracket, lower = self.bracket, self.bracket.lower
        top = bracket.goal / safety(self.tolerance) * (1 + 1e-12)
        level = (lower or top * 1e-12) ** (1 - part) * top**part
        answer = self.prober.probe(NeedTable(self.space, level, self.tolerance), work)
        if answer.refuted:
            bracket.lower = max(lower, level * safety(self.tolerance))
        return bracket.offer(answer.units) or bracket.lower > lower

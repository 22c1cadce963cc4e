"""Squeezes the optimum between a refuted level and the best matching found.

Effort is counted in work, not seconds, so only a search that its time limit ends can differ
from one run to the next.
"""

import math

import numpy as np
from scipy.optimize import brentq

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import random_matching
from nomamec.matching.optimal.clock import OutOfTime, running_clock
from nomamec.matching.optimal.options import ANY_HELPER, HELPER, IntArray
from nomamec.matching.optimal.pricing import best_case_values
from nomamec.matching.optimal.probe import MAX_UES_WITHOUT_RELAXATION, Prober
from nomamec.matching.optimal.relaxation import relax_pool
from nomamec.matching.optimal.table import NeedTable, Space
from nomamec.matching.protocol import SearchResult
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem

_FIRST_WORK_PER_UE = 100_000
_MAX_RELAXED_LEVELS = 12
# Packing the pool prices nothing, so this much more work takes about as long as a probe.
_PACKING_EFFORT = 16
# What a value's own error may add to the tolerance of a need.
_VALUE_ERROR = 3e-7


def close_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    with running_clock(time_limit_s) as clock:
        space = Space(evaluator.problem, min(gap / 10, 2e-4), clock)
        squeeze = _Squeeze(evaluator, space, gap, rng)
        hit_time_limit = False
        try:
            squeeze.run()
        except OutOfTime:
            hit_time_limit = not squeeze.is_closed
    evaluator.n_fallbacks += space.n_failed_needs
    bound = math.inf if squeeze.lower >= squeeze.ceiling else squeeze.lower
    return SearchResult(squeeze.best, bound, hit_time_limit)


class _Squeeze:
    def __init__(
        self, evaluator: Evaluator, space: Space, gap: float, rng: np.random.Generator
    ) -> None:
        self.evaluator, self.space, self.gap = evaluator, space, gap
        self.step = max(gap / 4, 5e-4)
        self.prober = Prober(space, self.step / 2, rng)
        self.safety = 1 - 1.25 * space.tolerance - _VALUE_ERROR
        self.ceiling = _ceiling(evaluator.problem)
        alone = best_case_values(space.network, space.n_helpers, space.cpus_hz.max())
        self.lower = float(alone.max()) * (1 - _VALUE_ERROR)
        self.best = random_matching(evaluator.problem, rng)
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

    def run(self) -> None:
        work = _FIRST_WORK_PER_UE * self.space.n_ues
        if self.space.n_ues <= MAX_UES_WITHOUT_RELAXATION:
            # The tree's first find is nearly the best, so asking for "any better" ends quickest.
            while not self.is_closed and self._probe(1.0, work):
                pass
        elif not self.is_closed:
            self._climb_relaxation(work)
        while not self.is_closed:
            if self._pack_to_close(work):
                continue
            if not any(self._probe(part, work) for part in (0.5, 1.0, 0.2, 0.8)):
                work *= 4
            elif not self.is_closed:
                self._probe(1.0, work)

    def _climb_relaxation(self, work: int) -> None:
        """Raise the bound to the level at which the linear relaxation becomes feasible."""
        self.prober.seed_pool(self.best)
        highest = self.goal / self.safety
        for _ in range(_MAX_RELAXED_LEVELS):
            root = self._pool_root(highest)
            self._offer(self.prober.pack_pool(root * 1.02, work))
            if self.is_closed or root <= self.lower * (1 + 2 * self.step) / self.safety:
                break
            level = min(root * (1 - self.step), self.goal / self.safety * (1 + 1e-12))
            if self.prober.relax(NeedTable(self.space, level)).budget < 0:
                self.lower = max(self.lower, level * self.safety)
            else:
                highest = level
            if self.is_closed:
                return
        rise = max(0.9 * self.gap, 0.01)
        while not self.is_closed and self.lower * (1 + rise) < self.goal:
            self._probe_level(self.lower * (1 + rise), work)
            rise *= 2

    def _pool_root(self, highest: float) -> float:
        """The level, up to `highest`, at which the pool of options alone just fits."""

        def overload(log_level: float) -> float:
            return min(relax_pool(self.space, math.exp(log_level), self.prober.pool)[0], 2.0) - 1

        low, high = math.log(self.lower or highest * 1e-12), math.log(highest)
        try:
            return math.exp(brentq(overload, low, high, xtol=self.step / 2))
        except ValueError:  # no change of sign
            return self.lower if overload(low) <= 0 else math.exp((low + high) / 2)

    def _pack_to_close(self, work: int) -> bool:
        """Look for a matching within the gap of the bound. Tell whether the best one improved.

        Under a wide gap that is far easier than refuting the goal, above which no probe goes.
        """
        level, score = self.lower * (1 + self.gap), self.score
        if level > self.goal and len(self.prober.pool):
            self._offer(self.prober.pack_pool(level, work * _PACKING_EFFORT))
        return self.score < score

    def _probe(self, part: float, work: int) -> bool:
        """Probe this part of the way from the bound to the goal, on a log scale."""
        top = self.goal / self.safety * (1 + 1e-12)
        return self._probe_level((self.lower or top * 1e-12) ** (1 - part) * top**part, work)

    def _probe_level(self, level: float, work: int) -> bool:
        """Tell whether the bound or the best matching improved."""
        lower, score = self.lower, self.score
        answer = self.prober.probe(level, work)
        if answer.refuted:
            self.lower = max(lower, level * self.safety)
        self._offer(answer.units)
        return self.lower > lower or self.score < score

    def _offer(self, units: IntArray | None) -> None:
        if units is not None:
            candidate = _matching_of(self.space, units)
            if (better := self.evaluator.score_below(candidate, self.score)) is not None:
                self.best, self.score = candidate, better
                self.evaluator.record("level", better)


def _ceiling(problem: Problem) -> float:
    """A level above the EDT of any allocation that meets the limits."""
    capacitance = problem.instance.capacitance
    return 1.01 * max(
        ue.weight_energy * ue.max_power_w * ue.deadline_s
        + ue.weight_energy * capacitance * ue.data_bits * ue.cycles_per_bit * ue.cpu_hz**2
        + (1 - ue.weight_energy) * ue.deadline_s
        for ue in problem.instance.ues
    )


def _matching_of(space: Space, units: IntArray) -> Matching:
    """The options as a matching, with spare helpers going to the UEs that take any."""
    spare = sorted(set(range(space.n_helpers)) - set(units[:, HELPER].tolist()), reverse=True)
    matching = []
    for ue, helper, server, rb in units.tolist():
        if helper == ANY_HELPER and spare:
            helper = spare.pop()
        matching.append(Unit(ue, helper if helper >= 0 else None, server, rb if rb >= 0 else None))
    return tuple(matching)

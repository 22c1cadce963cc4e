"""Finding the highest level that a relaxation can refute, and refuting it.

A relaxation works on a small pool of options, so it can try many levels cheaply. Only at a level
that the pool just fails to reach does it price all options (column generation).
"""

import math
from collections.abc import Callable
from typing import Generic, Protocol, TypeVar

import numpy as np

from nomamec.proofs.largest import settings
from nomamec.proofs.largest.best import Best
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.options import IntArray


class Estimate(Protocol):
    """What a relaxation's pool comes to at one level. Options outside the pool may do better."""

    @property
    def table(self) -> NeedTable: ...

    @property
    def max_load(self) -> float:
        """Demand over capacity in the relaxation. Over 1, the pool's options cannot fit."""


E = TypeVar("E", bound=Estimate)


class Relaxation(Protocol[E]):
    """A `margin` is the amount by which `max_load` should pass 1; it also sets the precision.

    least_gain: pricing is worth its time if the bound would rise by this many margins.
    """

    space: OptionSpace
    least_gain: float

    def estimate(self, table: NeedTable, margin: float) -> E:
        """Fit prices to the pool."""

    def price(self, estimate: E, margin: float) -> float:
        """`max_load` at the estimate's prices over all options, so over 1 refutes the level.

        The cheap options join the pool.
        """


class LevelSearch(Generic[E]):
    """Follows the level at which a relaxation's pool just fails to fit.

    latest: the estimate nearest to that level, on the side that does not fit if there is one.
    """

    def __init__(self, best: Best, relaxation: Relaxation[E], level: float, margin: float) -> None:
        self._best, self._relaxation = best, relaxation
        self._elasticity = settings.FIRST_ELASTICITY
        self._under: E | None = None  # the lowest estimate that fitted
        self._jump: E | None = None  # the same, if the last search found no level with its margin
        self.move_to(level, margin)

    @property
    def nearest_fit(self) -> E:
        """`latest`, but where the load jumps, as when a UE runs out of options, the other side."""
        return self._jump or self.latest

    def move_to(self, level: float, margin: float) -> None:
        table = NeedTable(self._relaxation.space, level)
        self.latest = self._relaxation.estimate(table, margin)

    def tighten(self, margin: float, on_fit: Callable[[E], None] | None = None) -> None:
        """Raise the bound to about the highest level that can be refuted with this margin."""
        for _ in range(settings.MAX_ATTEMPTS):
            self.find_level(margin, on_fit=on_fit)
            if self.refute(margin):
                break

    def secant_level(self, margin: float) -> float:
        """The level expected to have this margin; 0 if `latest` is too far off to tell."""
        level, load = self.latest.table.level, self.latest.max_load
        return level * (load / (1 + margin)) ** (1 / self._elasticity) if _is_near(load) else 0.0

    def find_level(
        self,
        margin: float,
        n_steps: int = settings.MAX_LEVELS,
        on_fit: Callable[[E], None] | None = None,
    ) -> None:
        """Move to a level with about this margin, by secant steps inside a bracket.

        on_fit: hears of each estimate that fits.
        """
        over = self._jump = None
        is_creeping = False
        if self._under is not None and self._under.max_load > 1 + margin / 2:
            self._under = None  # It fitted only by a wider margin.
        for steps_left in reversed(range(n_steps + 1)):
            last = self.latest
            if self._best.is_proven or 1 + margin / 2 < last.max_load < 1 + 2 * margin:
                return
            if last.max_load > 1 + margin:
                over = last
            else:
                self._under = last
                if on_fit:
                    on_fit(last)
            if over and over.table.level > self._best.score.value:
                over = None  # A matching found since then fits there.
            level = self._next_level(
                0.0 if is_creeping else self.secant_level(margin), over, margin
            )
            if not steps_left or level is None:
                break
            self.move_to(level, margin)
            miss, last_miss = self.latest.max_load - 1 - margin, last.max_load - 1 - margin
            is_creeping = _is_near(last.max_load) and miss / last_miss > settings.LEAST_PROGRESS
            run = math.log(last.table.level / level)
            if abs(run) > margin and _is_near(last.max_load) and _is_near(self.latest.max_load):
                rise = math.log(self.latest.max_load / last.max_load)
                self._elasticity = np.clip(rise / run, *settings.ELASTICITIES)
        self.latest, self._jump = over or self.latest, self._under

    def bisect(self, margin: float, on_fit: Callable[[E], None]) -> None:
        """Narrow the gap to about this margin where clashes, not the CPUs, set the level.

        The load then jumps, which tells a secant nothing, and pricing is cheap. So each level is
        settled as it comes: it is refuted, or the pool grows until it fits.
        """
        best, high, rise = self._best, math.inf, settings.FIRST_RISE
        for _ in range(settings.MAX_LEVELS):
            self.refute(margin)
            table = self.latest.table
            if self.latest.max_load <= 1:
                self._under = self._jump = self.latest
                high = table.level
                on_fit(self.latest)
            elif best.lower_bound < table.proven_level:
                return
            low, top = best.open_levels(settings.TOLERANCE)
            if best.is_proven or high <= low * (1 + margin):
                return
            level = min(low * (1 + rise), math.sqrt(low * min(high, top)))
            self.move_to(top if top < min(high, low * (1 + 2 * margin)) else level, margin)
            rise *= settings.RISE_GROWTH

    def _next_level(self, level: float, over: E | None, margin: float) -> float | None:
        """The proposed level if it is well inside the bracket, or else the bracket's middle.

        The level that would end the search comes first if it is near. None if the bracket is shut.
        """
        bound, top = self._best.open_levels(settings.TOLERANCE)
        low = max(bound, over.table.level) if over else bound
        high = self._under.table.level if self._under else math.inf
        if low >= top or high <= low * (1 + margin / 2):
            return None
        jumps = over and self._under and _load_jumps(over, self._under)
        narrow = min(1 + settings.JUMP_WIDTH, (low / bound) ** settings.JUMP_WIDTH_PER_GAIN)
        if jumps and high / low < narrow:
            return None  # Refuting `over` gains most of what is to be had, so that comes first.
        if high > top and (level >= top or top <= low * (1 + 2 * margin)):
            return top
        if jumps and high <= top:  # Secant steps would creep along one end.
            inset = (high / low) ** settings.BRACKET_INSET
            is_inside = low * inset < level < high / inset
        else:
            is_inside = low < level < min(high, top) and level != self.latest.table.level
        return level if is_inside else min(math.sqrt(low * min(high, top)), low * settings.MAX_RISE)

    def refute(self, margin: float) -> bool:
        """Price all options at the latest level. False if the grown pool calls for another one."""
        best, table = self._best, self.latest.table
        worthwhile = min(best.lower_bound * (1 + margin * self._relaxation.least_gain), best.target)
        if best.is_proven or self.latest.max_load <= 1 or table.proven_level < worthwhile:
            return True
        for _ in range(settings.MAX_PRICINGS):
            true_load = self._relaxation.price(self.latest, margin)
            if true_load > 1:
                best.refute(table)
                return True
            self.latest = self._relaxation.estimate(table, margin)
            is_pool_good = self.latest.max_load < true_load + settings.POOL_ERROR * margin
            if self.latest.max_load < (1 if is_pool_good else settings.IDLE_LOAD):
                break
        return False


def _is_near(max_load: float) -> bool:
    low, high = settings.SECANT_LOADS
    return low < max_load < high


def _load_jumps(over: Estimate, under: Estimate) -> bool:
    """Whether the load falls faster between these two levels than a smooth one would."""
    run = over.table.level / under.table.level
    return not over.max_load * min(run, 1.0) ** settings.JUMP_ELASTICITY < under.max_load


def refute_by_single_ues(best: Best, ues: IntArray) -> IntArray:
    """Raise the bound to the least level at which each of these UEs has an option at all.

    Gives their cheapest options there. It is argument 1 with an infinite least cost, and as one UE
    is priced at a time, levels are far cheaper to try than with a relaxation.
    """
    space, prices, found = best.space, best.space.cpu_prices(), [np.empty((0, 4))]
    for ue in ues.tolist():
        low, top = best.open_levels(settings.TOLERANCE)
        high, rise, reached = math.inf, settings.SINGLE_UE_FIRST_RISE, None
        while not best.is_proven and high > low * (1 + settings.SINGLE_UE_PRECISION):
            level = min(low * (1 + rise), math.sqrt(low * high), top)
            table = NeedTable(space, level)
            if table.has_option(ue):
                high, reached = level, table
            else:
                best.refute(table)
                low, rise = level, rise * settings.SINGLE_UE_GROWTH
        if reached is not None:
            found.append(reached.cheapest(prices, ue, math.inf, settings.NEW_COLUMNS_PER_UE)[:, :4])
    return np.vstack(found).astype(np.int64)

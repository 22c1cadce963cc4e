"""A good matching and a close bound before any linear program, at any size.

The same climb runs twice: on the merged problem, which has one option for each UE and helper,
and then on the real one, starting from the helpers that the first found best.
"""

import math
from collections.abc import Callable

import numpy as np

from nomamec.proofs.largest.ascent import Estimate, estimate
from nomamec.proofs.largest.bracket import Bracket
from nomamec.proofs.largest.packing import on_each_server, pack
from nomamec.proofs.largest.strong_links import near_helpers, strong_options
from nomamec.proofs.largest.table import NeedTable, Space, price_all, safety
from nomamec.proofs.options import IntArray

_TOLERANCE = 2e-4
_NEW_OPTIONS_PER_UE = 16
_MAX_LEVELS = 12
_MAX_PRICINGS = 5
_SERVERS_KEPT_OPEN = 12
_PACKING_WORK = 500
# About −d(log peak)/d(log level), until two levels have been seen.
_FIRST_ELASTICITY = 1.7


class Climb:
    """Follows the level at which fractions of a pool of options just fail to fit.

    A `margin` is by how much their peak is meant to pass 1.
    """

    latest: Estimate

    def __init__(self, bracket: Bracket, space: Space, pool: IntArray, level: float) -> None:
        self._bracket, self._space, self.pool = bracket, space, pool
        self._elasticity = _FIRST_ELASTICITY
        self._fitting: Estimate | None = None
        self.move_to(level, 0.02)

    @property
    def packable(self) -> Estimate:
        """Where the peak jumps, as when a UE runs out of options, the side that fits."""
        return self._fitting or self.latest

    def guess(self, margin: float) -> float:
        """The level with this margin, by a secant step; 0 if the peak is too far off to tell."""
        level, peak = self.latest.table.level, self.latest.peak
        return level * (peak / (1 + margin)) ** (1 / self._elasticity) if 0.3 < peak < 3 else 0.0

    def find_level(
        self,
        margin: float,
        n_steps: int = _MAX_LEVELS,
        on_fit: Callable[[Estimate], None] = lambda found: None,
    ) -> None:
        """Secant steps inside a bracket, which ends at the level that would close the gap."""
        bracket, low, high = self._bracket, self._bracket.lower, math.inf
        over = self._fitting = under = None
        for steps_left in reversed(range(n_steps + 1)):
            last, last_level = self.latest, self.latest.table.level
            if bracket.is_closed or 1 + margin / 2 < last.peak < 1 + 2 * margin:
                return
            if last.peak > 1 + margin:
                low, over = max(low, last_level), last
            else:
                high, under = min(high, last_level), last
                on_fit(last)
            top = bracket.goal / safety(_TOLERANCE) * (1 + 1e-12)
            level, low = self.guess(margin), low or top * 1e-12
            if not steps_left or low >= top or high <= low * (1 + margin / 2):
                break
            if high > top and (level >= top or top <= low * (1 + 2 * margin)):
                level = top
            elif not low < level < min(high, top):
                level = math.sqrt(low * min(high, top))
            self.move_to(level, margin)
            if 0.3 < last.peak < 3 and 0.3 < self.latest.peak < 3 and level != last_level:
                slope = math.log(self.latest.peak / last.peak) / math.log(last_level / level)
                self._elasticity = min(max(slope, 0.5), 30)
        self.latest, self._fitting = over or self.latest, under

    def move_to(self, level: float, margin: float) -> None:
        self.latest = self.estimate_at(NeedTable(self._space, level, _TOLERANCE), margin)

    def refute(self, margin: float) -> bool:
        """Price every option at the latest level, taking in the cheap ones, until it is settled."""
        bracket, table, n_ues = self._bracket, self.latest.table, self._space.n_ues
        proven = table.level * safety(_TOLERANCE)
        if bracket.is_closed or proven <= bracket.lower * (1 + margin / 8):
            return True
        for _ in range(_MAX_PRICINGS):
            _, prices, least_costs, menu, _ = self.latest
            limits, slack = least_costs + margin / n_ues, margin / 4 / n_ues
            relaxed, cheap = price_all(table, prices, limits, _NEW_OPTIONS_PER_UE, slack)
            self.pool = np.vstack([self.packable.menu.units, menu.units, cheap.units])
            if relaxed.budget < 0:
                bracket.lower = proven
                return True
            self.latest = self.estimate_at(table, margin)
            if self.latest.peak < min(1, 1 - relaxed.budget + 4 * margin):
                break
        return False

    def estimate_at(self, table: NeedTable, margin: float) -> Estimate:
        # With the best matching among them, the options always hold a legal choice.
        units = np.vstack([self.pool, self._space.own(self._bracket.units)])
        return estimate(table, units, margin / 2)


def open_search(bracket: Bracket, rng: np.random.Generator) -> IntArray:
    """Narrow the bracket, and give the options that proved useful."""
    opening = _Opening(bracket, rng)
    opening.run()
    return np.vstack([opening.real.pool, bracket.units])


class _Opening:
    def __init__(self, bracket: Bracket, rng: np.random.Generator) -> None:
        space = bracket.space
        self._bracket, self._rng = bracket, rng
        self._work = _PACKING_WORK * space.n_ues * min(space.n_ues, 80)
        middle = math.sqrt(bracket.lower * bracket.goal) or bracket.goal
        self.merged = merged = Climb(bracket, space.merged(), near_helpers(space), middle)
        merged.find_level(0.04, n_steps=4)
        merged.refute(0.01)
        is_close = 0.85 < merged.latest.peak < 1.15
        found = merged.latest if is_close else merged.packable
        level = merged.guess(0.0) if is_close else found.table.level
        self.real = Climb(bracket, space, strong_options(space, found.menu, rng), level)

    def run(self) -> None:
        """The quickest gains come first. No step does anything once the gap is closed."""
        bracket, merged, real = self._bracket, self.merged, self.real
        if not 0.97 < real.latest.peak < 1.05:
            real.find_level(0.03, 4, self._pack_well_below_best)
        self._pack(real.packable)
        for _ in range(3):
            merged.find_level(0.003)
            if merged.refute(0.003):
                break
        for margin in 0.006, 0.003, 0.0015:
            real.find_level(margin, on_fit=self._pack_well_below_best)
            for _ in range(3):
                self._pack(real.packable)
            # Where few large loads share a server, whole UEs fit only well above their fractions.
            for _ in range(3):
                if (
                    max(bracket.lower, 1.02 * real.latest.table.level)
                    < bracket.goal
                    < bracket.ceiling
                ):
                    table = NeedTable(bracket.space, bracket.goal * (1 - margin), _TOLERANCE)
                    self._pack(real.estimate_at(table, margin)._replace(peak=1.0))
            real.find_level(margin, on_fit=self._pack_well_below_best)
            real.refute(margin)
            self._work *= 2

    def _pack_well_below_best(self, found: Estimate) -> None:
        if found.table.level < 0.98 * self._bracket.goal:
            self._pack(found)

    def _pack(self, found: Estimate) -> None:
        bracket, (table, prices, least_costs, menu, peak) = self._bracket, found
        if np.isfinite(least_costs).all() and not bracket.is_closed:
            bracket.offer(pack(table, menu, prices, max(peak, 0.05), self._work, self._rng))
            servers = self._rng.permutation(bracket.space.n_servers)[:_SERVERS_KEPT_OPEN]
            self.real.pool = np.vstack([menu.units, on_each_server(bracket.units, servers)])

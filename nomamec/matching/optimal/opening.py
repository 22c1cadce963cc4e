"""A good matching and a close bound before any linear program, at any size.

The same climb runs twice: on the merged problem, which has one option for each UE and helper,
and then on the real one, starting from the helpers that the first found best.
"""

import math

import numpy as np

from nomamec.matching.optimal.ascent import Estimate, estimate
from nomamec.matching.optimal.bracket import Bracket
from nomamec.matching.optimal.options import IntArray
from nomamec.matching.optimal.packing import on_each_server, pack
from nomamec.matching.optimal.strong_links import near_helpers, strong_options
from nomamec.matching.optimal.table import NeedTable, Space, price_all, safety

_TOLERANCE = 2e-4
_NEW_OPTIONS_PER_UE = 16
_MAX_LEVELS = 12
_MAX_PRICINGS = 5
_SERVERS_KEPT_OPEN = 12
# About −d(log peak)/d(log level), until two levels have been seen.
_FIRST_ELASTICITY = 1.7


class Climb:
    """Follows the level at which fractions of a pool of options just fail to fit.

    A `margin` is by how much their peak is meant to pass 1.
    """

    def __init__(self, bracket: Bracket, space: Space, pool: IntArray, level: float) -> None:
        self._bracket, self._space, self.pool = bracket, space, pool
        self._elasticity = _FIRST_ELASTICITY
        self._fitting: Estimate | None = None
        self.latest = self._estimate(NeedTable(space, level, _TOLERANCE), 0.02)

    @property
    def packable(self) -> Estimate:
        """Where the peak jumps, as when a UE runs out of options, the side that fits."""
        return self._fitting or self.latest

    def guess(self, margin: float) -> float:
        """The level with this margin, by a secant step; 0 if the peak is too far off to tell."""
        level, peak = self.latest.table.level, self.latest.peak
        return level * (peak / (1 + margin)) ** (1 / self._elasticity) if 0.3 < peak < 3 else 0.0

    def find_level(self, margin: float) -> None:
        """Secant steps inside a bracket, which ends at the level that would close the gap."""
        top = self._bracket.goal / safety(_TOLERANCE) * (1 + 1e-12)
        low, high = self._bracket.lower or top * 1e-12, top
        over = self._fitting = under = None
        for _ in range(_MAX_LEVELS):
            last, last_level = self.latest, self.latest.table.level
            if 1 + margin / 2 < last.peak < 1 + 2 * margin:
                return
            if last.peak > 1 + margin:
                low, over = max(low, last_level), last
            else:
                high, under = min(high, last_level), last
            level = self.guess(margin)
            if low < top <= level or (last.peak >= 3 and high == top < low * 1.02 and low < top):
                level = top
            elif high <= low * (1 + margin / 4):
                break
            elif not low < level < high:
                level = math.sqrt(low * high)
            self.latest = self._estimate(NeedTable(self._space, level, _TOLERANCE), margin)
            if 0.3 < last.peak < 3 and 0.3 < self.latest.peak < 3 and level != last_level:
                slope = math.log(self.latest.peak / last.peak) / math.log(last_level / level)
                self._elasticity = min(max(slope, 0.5), 30)
        self.latest, self._fitting = over or self.latest, under

    def refute(self, margin: float) -> bool:
        """Price every option at the latest level, taking in the cheap ones, until it is settled."""
        bracket, table, n_ues = self._bracket, self.latest.table, self._space.n_ues
        proven = table.level * safety(_TOLERANCE)
        if proven <= bracket.lower * (1 + margin / 8):
            return True
        for _ in range(_MAX_PRICINGS):
            _, prices, least_costs, menu, _ = self.latest
            limits, slack = least_costs + margin / n_ues, margin / 4 / n_ues
            relaxed, cheap = price_all(table, prices, limits, _NEW_OPTIONS_PER_UE, slack)
            self.pool = np.vstack([self.packable.menu.units, menu.units, cheap.units])
            if relaxed.budget < 0:
                bracket.lower = proven
                return True
            self.latest = self._estimate(table, margin)
            if self.latest.peak < min(1, 1 - relaxed.budget + 4 * margin):
                break
        return False

    def _estimate(self, table: NeedTable, margin: float) -> Estimate:
        # With the best matching among them, the options always hold a legal choice.
        units = np.vstack([self.pool, self._space.own(self._bracket.units)])
        return estimate(table, units, margin / 2)


def open_search(bracket: Bracket, rng: np.random.Generator) -> IntArray:
    """Narrow the bracket, and give the options that proved useful."""
    space = bracket.space
    middle = math.sqrt(bracket.lower * bracket.goal) or bracket.goal
    sketch = Climb(bracket, space.merged(), near_helpers(space), middle)
    sketch.find_level(0.04)
    sketch.refute(0.01)
    if bracket.is_closed:
        return bracket.units
    if not 0.9 < sketch.latest.peak < 1.1:
        sketch.find_level(0.04)
    found = sketch.packable
    level = sketch.guess(0.0) if found is sketch.latest else 0.0
    climb = Climb(
        bracket, space, strong_options(space, found.menu, rng), level or found.table.level
    )
    if not 0.97 < climb.latest.peak < 1.05:
        climb.find_level(0.02)
    work = 500 * space.n_ues * min(space.n_ues, 80)
    _pack(bracket, climb, work, rng)

    for _ in range(3):
        if not bracket.is_closed:
            sketch.find_level(0.003)
            if sketch.refute(0.003):
                break
    for margin in 0.006, 0.003, 0.0015:
        if not bracket.is_closed:
            climb.find_level(margin)
        for _ in range(3):
            _pack(bracket, climb, work, rng)
        if not bracket.is_closed:
            climb.find_level(margin)
            climb.refute(margin)
        work *= 2
    return np.vstack([climb.pool, bracket.units])


def _pack(bracket: Bracket, climb: Climb, work: int, rng: np.random.Generator) -> None:
    table, prices, _, menu, peak = climb.packable
    if peak < math.inf and not bracket.is_closed:
        bracket.offer(pack(table, menu, prices, max(peak, 0.05), work, rng))
        servers = rng.permutation(bracket.space.n_servers)[:_SERVERS_KEPT_OPEN]
        climb.pool = np.vstack([menu.units, on_each_server(bracket.units, servers)])

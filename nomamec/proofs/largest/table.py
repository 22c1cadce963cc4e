"""The loads of all options at one level, computed only where they are asked for."""

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.largest import fronts, needs, pricing, settings
from nomamec.proofs.largest.columns import Columns, Options
from nomamec.proofs.largest.pricing import COST, LOAD
from nomamec.proofs.largest.resources import FULL, Lagrangian, Prices
from nomamec.proofs.largest.space import VALUE_ERROR, OptionSpace
from nomamec.proofs.options import UE, IntArray

# Each UE's slots: primes, so that keys with a common stride spread out.
_MEMO_SLOTS = 262_139, 65_521, 16_381, 8_191, 2_039, 509, 251
_MAX_MEMO_SLOTS = 3_000_000
_NEEDS_BETWEEN_CLOCK_CHECKS = 5_000


def safety(tolerance: float) -> float:
    """What a level that is refuted with needs of this tolerance proves, as a fraction of itself.

    A need's value may miss the level by the tolerance, and is itself solved to a quarter of it.
    """
    return 1 - 1.25 * tolerance - VALUE_ERROR


class NeedTable:
    """The needs at `level`, each solved to the relative `tolerance` in the level.

    With no tolerance given it is the usual one, and needs are rough if the CPUs are ample.
    proven_level: a level at which no true need is below the table's. So if the table's loads
        cannot be made to fit, this is a lower bound.
    """

    def __init__(self, space: OptionSpace, level: float, tolerance: float | None = None) -> None:
        is_rough = tolerance is None and space.has_ample_cpus
        tolerance = tolerance or settings.TOLERANCE
        self.space, self.level = space, level
        self.proven_level = level * safety(tolerance)
        typical_hz = space.cpus_hz.sum() / max(space.n_ues, space.n_servers)
        self._state = np.array([level, tolerance, typical_hz, space.most_hz, is_rough, 0, 0])
        n_slots = next(n for n in _MEMO_SLOTS if n * space.n_ues <= _MAX_MEMO_SLOTS)
        n_slots = min(n_slots, 2 * space.options_per_ue + 1)
        self._memo = np.zeros((space.n_ues, n_slots, 2)), self._state

    def loads(self, units: IntArray) -> FloatArray:
        """Each option's load, which is infinite if its server could not carry it even alone."""
        space, loads = self.space, np.empty(len(units))
        for first in range(0, len(units), _NEEDS_BETWEEN_CLOCK_CHECKS):
            space.clock.check()
            part = slice(first, first + _NEEDS_BETWEEN_CLOCK_CHECKS)
            loads[part] = needs.loads_of(space.network, space.cpus_hz, self._memo, units[part])
            self._count_failures()
        return loads

    def options(self, units: IntArray) -> Options:
        """These units with their loads, less those that their server could not carry."""
        loads = self.loads(units)
        return Options(units[loads < np.inf], loads[loads < np.inf])

    def cheapest(
        self, prices: Prices, ue: int, limit: float, most: int, slack: float = 0.0
    ) -> FloatArray:
        """Rows (unit, load, cost) for up to `most` of the UE's cheapest options under `limit`."""
        space = self.space
        found = np.empty((min(most, space.options_per_ue), COST + 1))
        best_gains, helpers = space.best_gains(ue), space.helper_choices(ue)
        count = start = 0
        while start >= 0:
            space.clock.check()
            count, start = pricing.cheapest(
                space.network,
                space.servers,
                self._memo,
                (prices.helpers, prices.rbs, prices.servers),
                best_gains,
                helpers,
                float(limit),
                float(slack),
                found,
                count,
                start,
            )
            self._count_failures()
        return found[:count]

    def has_option(self, ue: int) -> bool:
        """Whether some server could carry the UE alone."""
        # At these prices no option costs over `FULL`, so with more slack the first ends the scan.
        return len(self.cheapest(self.space.cpu_prices(), ue, np.inf, 1, slack=2 * FULL)) > 0

    def lighter(self, ue: int, routes: IntArray, known: fronts.Known, step: float) -> Options:
        """The UE's options that are lighter than all on earlier routes; see `fronts.lighter`."""
        space, parts, start = self.space, [], 0
        best_gains = space.best_gains(ue)
        least_loads = np.full(space.n_servers, np.inf)
        floors_hz = np.full((len(space.helper_capacity), space.n_servers), np.nan)
        while start < len(routes):
            space.clock.check()
            found = np.empty((_NEEDS_BETWEEN_CLOCK_CHECKS + space.n_servers, LOAD + 1))
            count, start = fronts.lighter(
                space.network,
                space.cpus_hz,
                self._memo,
                best_gains,
                routes,
                known,
                step,
                (least_loads, floors_hz),
                found,
                start,
            )
            parts.append(found[:count].copy())
            self._count_failures()
        rows = np.vstack([np.empty((0, LOAD + 1)), *parts])
        return Options(rows[:, :LOAD].astype(np.int64), rows[:, LOAD])

    def _count_failures(self) -> None:
        self.space.n_fallbacks += int(self._state[needs.N_FAILED])
        self._state[needs.N_FAILED] = 0


def price_all(
    table: NeedTable, prices: Prices, limits: FloatArray, most: int, slack: float = 0.0
) -> tuple[Lagrangian, Columns]:
    """Price every option. Gives the true budget, and each UE's cheapest options under its limit.

    A UE with no option under its limit has that limit as its least cost. A `slack` lowers the
    least costs by that much, and saves the needs that would settle near ties.
    Loads and costs come from one evaluation: a need worked out again differs in its last digits,
    and the tree's accounting is exact.
    """
    found = [table.cheapest(prices, ue, limit, most, slack) for ue, limit in enumerate(limits)]
    least = np.array([own[0, COST] if len(own) else limits[ue] for ue, own in enumerate(found)])
    rows = np.concatenate(found)
    units = rows[:, :LOAD].astype(np.int64)
    starts = np.cumsum([0, *map(len, found)])
    columns = Columns(units, rows[:, LOAD].copy(), rows[:, COST] - least[units[:, UE]], starts)
    return table.space.lagrangian(prices, least - slack), columns

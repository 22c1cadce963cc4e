"""The table of needs at one level, computed only where it is asked for."""

from copy import copy

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Problem
from nomamec.proofs.clock import Clock
from nomamec.proofs.largest import needs, pricing
from nomamec.proofs.largest.pricing import COST, LOAD
from nomamec.proofs.options import (
    ANY_HELPER,
    CPU,
    FULL,
    HELPER,
    N_SERVER_RESOURCES,
    PLACES,
    RB,
    SERVER,
    UE,
    IntArray,
    Menu,
    Options,
    Prices,
    Relaxed,
)
from nomamec.solvers.exact.network import NONE, network_of

VALUE_ERROR = 3e-7
"""What a value's own error may add to the tolerance of a need."""
# Each UE's slots: primes, so that keys with a common stride spread out.
_MEMO_SLOTS = 262_139, 65_521, 16_381, 8_191, 2_039, 509, 251
_MAX_MEMO_SLOTS = 3_000_000
_NEEDS_BETWEEN_CLOCK_CHECKS = 5_000


class Space:
    """What the tables of one problem share."""

    def __init__(self, problem: Problem, clock: Clock) -> None:
        instance = problem.instance
        self.problem, self.clock = problem, clock
        self.n_ues, self.n_helpers = instance.n_ues, problem.n_usable_helpers
        self.n_servers, self.n_rbs = instance.n_servers, instance.n_rbs
        self.network = network_of(problem)
        self.servers = np.array(instance.servers, np.float64).T.copy()
        self.cpus_hz, self.max_ues = self.servers
        self.options_per_ue = (instance.n_helpers + 2) * self.n_servers * (self.n_rbs + 1)
        self.best_to_helper = instance.gain_helper[:, : self.n_helpers].max(axis=2, initial=0)
        self.best_to_server = instance.gain_server.max(axis=2, initial=0)
        # Going without a helper or an RB is an option only if there are too few.
        without = [NONE] * (self.n_helpers < self.n_ues) + [ANY_HELPER] * (self.n_rbs < self.n_ues)
        self._without = np.array(without, np.int64)
        self.helper_room = np.ones(self.n_helpers + 2)
        self.helper_room[[ANY_HELPER, NONE]] = self.n_ues, max(self.n_ues - self.n_helpers, 0)
        self.rb_room = np.append(np.ones(self.n_rbs), max(self.n_ues - self.n_rbs, 0))
        self.most_hz = float(self.cpus_hz.max())
        self.n_fallbacks = np.zeros(1, np.int64)  # an array, which `merged` shares

    def merged(self) -> "Space":
        """An easier problem: one server with all the CPUs, and one RB with room for all RBs' UEs.

        Each link has its best gain, so what is out of reach here is so in the real problem.
        """
        merged, (constants, ues, helpers, _, _, layouts) = copy(self), self.network
        merged.best_to_server = self.best_to_server.max(axis=1, keepdims=True)
        gains = self.best_to_helper[:, :, None].copy(), merged.best_to_server[:, :, None].copy()
        for table in gains:
            table.flags.writeable = False  # as the real ones, or Numba would compile again
        merged.network = constants, ues, helpers, *gains, layouts
        merged.servers = np.array([[self.cpus_hz.sum()], [self.n_ues]])
        merged.cpus_hz, merged.max_ues = merged.servers
        merged.n_servers = merged.n_rbs = 1
        merged.rb_room = np.array([self.n_rbs, self.rb_room[NONE]])
        merged.options_per_ue = 2 * (len(helpers) + 2)
        return merged

    def own(self, units: IntArray) -> IntArray:
        """The options here that stand for those of the real problem."""
        return np.minimum(units, (self.n_ues, self.n_helpers, self.n_servers - 1, self.n_rbs - 1))

    def best_on_rbs(self, ue: int) -> FloatArray:
        """The UE's best gain to any server, on each RB."""
        return self.network[4][ue].max(axis=0)

    def helper_choices(self, ue: int) -> IntArray:
        """The ways to do without, then the helpers by falling gain."""
        return np.append(self._without, np.argsort(-self.best_to_helper[ue], kind="stable"))

    def room(self) -> FloatArray:
        """The capacity of each helper, RB, server's places and server's CPU, in that order."""
        full = np.full(self.n_servers, FULL)
        return np.concatenate((self.helper_room, self.rb_room, self.max_ues, full))

    def rows(self, units: IntArray) -> IntArray:
        """The four places in `room` on which each option draws."""
        n_helpers, n_rbs = len(self.helper_room), len(self.rb_room)
        places = n_helpers + n_rbs + units[:, SERVER]
        sides = units[:, HELPER] % n_helpers, n_helpers + units[:, RB] % n_rbs
        return np.column_stack((*sides, places, places + self.n_servers))

    def by_row(self, prices: Prices) -> FloatArray:
        """The price of one unit of each row in `room`."""
        places = prices.servers[:, PLACES] / self.max_ues
        return np.concatenate((prices.helpers, prices.rbs, places, prices.servers[:, CPU]))

    def by_side(self, by_row: FloatArray) -> Prices:
        """The inverse of `by_row`."""
        ends = np.cumsum((len(self.helper_room), len(self.rb_room), self.n_servers))
        helpers, rbs, places, cpus = np.split(by_row, ends)
        servers = np.zeros((self.n_servers, N_SERVER_RESOURCES))
        servers[:, CPU], servers[:, PLACES] = cpus, places * self.max_ues
        return Prices(helpers, rbs, servers)

    def distinct(self, units: IntArray) -> IntArray:
        """The different options among these, by UE."""
        sizes = self.n_ues, len(self.helper_room), self.n_servers, len(self.rb_room)
        keys = np.ravel_multi_index(tuple(units.T), sizes, mode="wrap")
        return units[np.unique(keys, return_index=True)[1]]

    def cpu_prices(self) -> Prices:
        """Prices under which a hertz costs the same everywhere, and nothing else costs."""
        servers = np.zeros((self.n_servers, N_SERVER_RESOURCES))
        servers[:, CPU] = self.cpus_hz / self.cpus_hz.sum()
        return Prices(np.zeros_like(self.helper_room), np.zeros_like(self.rb_room), servers)

    def relaxed(self, prices: Prices, least_costs: FloatArray) -> Relaxed:
        matched = prices.helpers @ self.helper_room + prices.rbs @ self.rb_room
        # More than a feasible matching can cost, even where every price is zero.
        worth = float(matched + FULL * prices.servers.sum()) * (1 + 1e-9) + 1e-12
        return Relaxed(prices, least_costs, worth - float(least_costs.sum()))

    def best_case_values(self) -> FloatArray:
        """For each UE, a value that it cannot go below."""
        gains = self.best_to_helper, self.best_to_server
        return needs.best_case_values(self.network, *gains, self.most_hz) * (1 - VALUE_ERROR)

    def values_without_rb(self) -> FloatArray:
        no_gains = np.zeros((self.n_ues, 0)), np.zeros((self.n_ues, 1))
        return needs.best_case_values(self.network, *no_gains, self.most_hz) * (1 - VALUE_ERROR)


def safety(tolerance: float) -> float:
    """What a level that is refuted with needs of this tolerance proves, as a fraction of itself."""
    return 1 - 1.25 * tolerance - VALUE_ERROR


class NeedTable:
    """`tolerance` is the error in a need's level."""

    def __init__(self, space: Space, level: float, tolerance: float) -> None:
        self.space, self.level = space, level
        typical_hz = space.cpus_hz.sum() / max(space.n_ues, space.n_servers)
        self._state = np.array([level, tolerance, space.most_hz, typical_hz, 0.0, 0.0])
        n_slots = next(n for n in _MEMO_SLOTS if n * space.n_ues <= _MAX_MEMO_SLOTS)
        n_slots = min(n_slots, 2 * space.options_per_ue + 1)
        self._memo = np.zeros((space.n_ues, n_slots, 2)), self._state

    def loads(self, units: IntArray) -> FloatArray:
        """Infinite where the server could not carry the option even alone."""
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
        self,
        prices: Prices,
        ue: int,
        limit: float,
        most: int,
        slack: float = 0.0,
    ) -> FloatArray:
        """Rows (unit, load, cost) for up to `most` of the UE's cheapest options under `limit`."""
        space = self.space
        found = np.empty((min(most, space.options_per_ue), COST + 1))
        links = ue, space.best_to_helper[ue], space.best_to_server[ue], space.best_on_rbs(ue)
        helpers = space.helper_choices(ue)
        count = start = 0
        while start >= 0:
            space.clock.check()
            count, start = pricing.cheapest(
                space.network,
                space.servers,
                self._memo,
                (prices.helpers, prices.rbs, prices.servers),
                links,
                helpers,
                float(limit),
                float(slack),
                found,
                count,
                start,
            )
            self._count_failures()
        return found[:count]

    def _count_failures(self) -> None:
        self.space.n_fallbacks += int(self._state[needs.N_FAILED])
        self._state[needs.N_FAILED] = 0


def price_all(
    table: NeedTable, prices: Prices, limits: FloatArray, most: int, slack: float = 0.0
) -> tuple[Relaxed, Menu]:
    """True least costs at these prices, with each UE's cheapest options under its limit.

    A `slack` lowers the least costs by that much, and saves the needs that would settle near ties.
    Loads and costs come from one evaluation: a need worked out again differs in its last digits,
    and the tree's accounting is exact.
    """
    found = [table.cheapest(prices, ue, limit, most, slack) for ue, limit in enumerate(limits)]
    least = np.array([own[0, COST] if len(own) else limits[ue] for ue, own in enumerate(found)])
    rows = np.concatenate(found)
    units = rows[:, :LOAD].astype(np.int64)
    starts = np.cumsum([0, *map(len, found)])
    menu = Menu(units, rows[:, LOAD].copy(), rows[:, COST] - least[units[:, UE]], starts)
    return table.space.relaxed(prices, least - slack), menu

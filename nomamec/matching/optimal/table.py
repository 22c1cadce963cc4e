"""The table of needs at one level, computed only where it is asked for."""

import numpy as np

from nomamec.matching.optimal import pricing
from nomamec.matching.optimal.clock import Clock
from nomamec.matching.optimal.options import (
    ANY_HELPER,
    FULL,
    N_SERVER_RESOURCES,
    IntArray,
    Options,
    Prices,
)
from nomamec.model.instance import FloatArray
from nomamec.model.problem import Problem
from nomamec.solvers.exact.network import NONE, network_of

_MAX_MEMO_SLOTS = 4_000_037  # a prime, so that keys with a common stride spread out


class Space:
    """What the tables of one problem share. `tolerance` is the error in a need's level."""

    def __init__(self, problem: Problem, tolerance: float, clock: Clock) -> None:
        instance = problem.instance
        self.problem, self.tolerance, self.clock = problem, tolerance, clock
        self.n_ues, self.n_helpers = instance.n_ues, problem.n_usable_helpers
        self.n_servers, self.n_rbs = instance.n_servers, instance.n_rbs
        self.network = network_of(problem)
        self.servers = np.array(instance.servers, np.float64).T.copy()
        self.cpus_hz, self.max_ues = self.servers
        self.options_per_ue = (instance.n_helpers + 2) * self.n_servers * (self.n_rbs + 1)
        # Going without a helper or an RB is an option only if there are too few.
        without = [NONE] * (self.n_helpers < self.n_ues) + [ANY_HELPER] * (self.n_rbs < self.n_ues)
        self.helper_choices = np.array([*range(self.n_helpers), *without], np.int64)
        self.helper_room = np.ones(self.n_helpers + 2)
        self.helper_room[[ANY_HELPER, NONE]] = self.n_ues, max(self.n_ues - self.n_helpers, 0)
        self.rb_room = np.append(np.ones(self.n_rbs), max(self.n_ues - self.n_rbs, 0))
        self.n_failed_needs = 0
        self._grids: dict[int, pricing.Grid] = {}
        # A grid pays only where one cell stands for many options.
        n_strides = sum(self.n_servers * self.n_rbs >= size for size in (30, 80, 400, 1_000))
        self.strides = np.array((15, 7, 3, 1)[:n_strides], np.int64)

    def cpu_prices(self) -> Prices:
        """Prices under which a hertz costs the same everywhere, and nothing else costs."""
        servers = np.zeros((self.n_servers, N_SERVER_RESOURCES))
        servers[:, 0] = self.cpus_hz / self.cpus_hz.sum()
        return Prices(np.zeros_like(self.helper_room), np.zeros_like(self.rb_room), servers)

    def worth(self, prices: Prices) -> float:
        """More than a feasible matching can cost, even where every price is zero."""
        matched = prices.helpers @ self.helper_room + prices.rbs @ self.rb_room
        return float(matched + FULL * prices.servers.sum()) * (1 + 1e-9) + 1e-12

    def grid(self, ue: int) -> pricing.Grid:
        if ue not in self._grids:
            self._grids[ue] = self._make_grid(ue) if len(self.strides) else _NO_GRID
        return self._grids[ue]

    def _make_grid(self, ue: int) -> pricing.Grid:
        instance = self.problem.instance
        helper_steps, helper_tops = _steps(instance.gain_helper[ue] / instance.noise_w)
        server_steps, server_tops = _steps(instance.gain_server[ue] / instance.noise_w)
        return helper_steps, server_steps, helper_tops, server_tops, self.strides


def _steps(snrs: FloatArray) -> tuple[IntArray, FloatArray]:
    """Round up to a geometric scale that runs from the lower quartile to the largest value."""
    positive = snrs[snrs > 0]
    tops = np.zeros(pricing.GAIN_STEPS)
    if len(positive):
        tops = np.sort(np.geomspace(np.quantile(positive, 0.25), positive.max(), len(tops)))
    return np.searchsorted(tops, snrs).astype(np.int64), tops


_NO_STEPS = np.empty((0, 0), np.int64)
_NO_GRID = _NO_STEPS, _NO_STEPS, np.empty(0), np.empty(0), np.empty(0, np.int64)


class NeedTable:
    def __init__(self, space: Space, level: float) -> None:
        self.space, self.level = space, level
        typical_hz = space.cpus_hz.sum() / max(space.n_ues, space.n_servers)
        self._state = np.array([level, space.tolerance, typical_hz, 0.0])
        self._memo = self._new_memo(space.n_ues * space.options_per_ue)
        n_cells = space.n_ues * space.n_helpers * pricing.GAIN_STEPS**2
        self._cells = self._new_memo(n_cells if len(space.strides) else 0)

    def _new_memo(self, n_keys: int) -> pricing.Memo:
        n_slots = min(n_keys + 1, _MAX_MEMO_SLOTS)
        return np.zeros(n_slots, np.int64), np.empty(n_slots), self._state

    def options(self, units: IntArray) -> Options:
        """These units with their loads, less those that their server could not carry."""
        self.space.clock.check()
        loads = pricing.loads_of(self.space.network, self.space.cpus_hz, self._memo, units)
        self._count_failures()
        return Options(units[loads < np.inf], loads[loads < np.inf])

    def cheapest(self, prices: Prices, ue: int, limit: float, most: int) -> FloatArray:
        """Rows (unit, load, cost) for up to `most` of the UE's cheapest options under `limit`."""
        space = self.space
        space.clock.check()
        found = np.empty((min(most, space.options_per_ue), pricing.COST + 1))
        count = pricing.cheapest(
            space.network,
            space.servers,
            self._memo,
            space.grid(ue),
            self._cells,
            (prices.helpers, prices.rbs, prices.servers),
            ue,
            space.helper_choices,
            float(limit),
            found,
        )
        self._count_failures()
        return found[:count]

    def _count_failures(self) -> None:
        self.space.n_failed_needs += int(self._state[3])
        self._state[3] = 0

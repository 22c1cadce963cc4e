"""The table of needs at one level, computed only where it is asked for."""

import numpy as np

from nomamec.matching.optimal import pricing
from nomamec.matching.optimal.clock import Clock
from nomamec.matching.optimal.options import N_SERVER_RESOURCES, IntArray, Options, Prices
from nomamec.model.instance import FloatArray
from nomamec.model.problem import Problem
from nomamec.solvers.exact.network import NONE, network_of

_MAX_MEMO_SLOTS = 4_000_037  # a prime, so that keys with a common stride spread out
_GAIN_STEPS, _SPEED_STEPS = 64, 8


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
        self.options_per_ue = (self.n_helpers + 1) * self.n_servers * (self.n_rbs + 1)
        # A helper or an RB never hurts, so going without is an option only if there are too few.
        first_helper = NONE if self.n_helpers < self.n_ues else 0
        self.ranges = first_helper, self.n_helpers, NONE if self.n_rbs < self.n_ues else 0
        self.n_failed_needs = 0
        self._grids: dict[int, pricing.Grid] = {}
        # A grid pays only where one cell stands for many options.
        n_strides = sum(self.options_per_ue > size for size in (400, 2_000, 20_000))
        self.strides = np.array((7, 3, 1)[:n_strides], np.int64)

    def cpu_prices(self) -> Prices:
        """Prices under which a hertz costs the same everywhere, and nothing else costs."""
        servers = np.zeros((self.n_servers, N_SERVER_RESOURCES))
        servers[:, 0] = self.cpus_hz / self.cpus_hz.sum()
        return Prices(np.zeros(self.n_helpers + 1), np.zeros(self.n_rbs + 1), servers)

    def grid(self, ue: int) -> pricing.Grid:
        if ue not in self._grids:
            self._grids[ue] = self._make_grid(ue) if len(self.strides) else _NO_GRID
        return self._grids[ue]

    def _make_grid(self, ue: int) -> pricing.Grid:
        instance = self.problem.instance
        cycles = instance.ues[ue].data_bits * instance.ues[ue].cycles_per_bit
        cpus_hz, budgets_j = self.network[2][: self.n_helpers].T
        # The last row stands for no helper.
        helper_snrs = np.vstack([instance.gain_helper[ue, : self.n_helpers], np.zeros(self.n_rbs)])
        helper_steps, helper_tops = _steps(helper_snrs / instance.noise_w, _GAIN_STEPS)
        server_steps, server_tops = _steps(instance.gain_server[ue] / instance.noise_w, _GAIN_STEPS)
        speed_steps, top_hz = _steps(np.append(cpus_hz, 0.0), _SPEED_STEPS)
        shares = budgets_j / (instance.capacitance * cycles * cpus_hz**2)
        top_shares = [shares[cpus_hz <= hz].max(initial=1e-30) for hz in top_hz]
        speeds = np.column_stack([cycles / np.maximum(top_hz, 1.0), top_shares])
        return helper_steps, server_steps, speed_steps, helper_tops, server_tops, speeds, self.strides


def _steps(values: FloatArray, n_steps: int) -> tuple[IntArray, FloatArray]:
    """Round up to a geometric scale that is fine from the lower quartile to the largest value."""
    positive = values[values > 0]
    tops = np.zeros(n_steps)
    if len(positive):
        tops = np.sort(np.geomspace(np.quantile(positive, 0.25), positive.max(), n_steps))
    return np.searchsorted(tops, values).astype(np.int64), tops


_NO_STEPS, _NO_TOPS = np.empty((0, 0), np.int64), np.empty(0)
_NO_STRIDES = np.empty(0, np.int64)
_NO_GRID = _NO_STEPS, _NO_STEPS, _NO_STRIDES, _NO_TOPS, _NO_TOPS, np.empty((0, 2)), _NO_STRIDES


class NeedTable:
    def __init__(self, space: Space, level: float) -> None:
        self.space, self.level = space, level
        n_slots = min(space.n_ues * space.options_per_ue + 1, _MAX_MEMO_SLOTS)
        typical_hz = space.cpus_hz.sum() / max(space.n_ues, space.n_servers)
        self._state = np.array([level, space.tolerance, typical_hz, 0.0])
        self._memo = np.zeros(n_slots, np.int64), np.empty(n_slots), self._state
        self._cells_hz: dict[int, FloatArray] = {}

    def options(self, units: IntArray) -> Options:
        """These units with their loads, less those that no server could carry."""
        self.space.clock.check()
        loads = pricing.loads_of(self.space.network, self.space.cpus_hz, self._memo, units)
        self.space.n_failed_needs += int(self._state[3])
        self._state[3] = 0
        return Options(units, loads).take(loads < np.inf)

    def cheapest(self, prices: Prices, ue: int, limit: float, most: int) -> tuple[IntArray, FloatArray]:
        """Up to `most` of the UE's cheapest units that cost under `limit`, and their rising costs."""
        space = self.space
        space.clock.check()
        if ue not in self._cells_hz:
            shape = (_GAIN_STEPS, _SPEED_STEPS, _GAIN_STEPS) if len(space.strides) else (0, 0, 0)
            self._cells_hz[ue] = np.full(shape, np.nan)
        most = min(most, space.options_per_ue)
        units, costs = np.empty((most, 4), np.int64), np.empty(most)
        count = pricing.cheapest(
            space.network,
            space.servers,
            self._memo,
            space.grid(ue),
            self._cells_hz[ue],
            tuple(prices),
            ue,
            space.ranges,
            float(limit),
            units,
            costs,
        )
        return units[:count], costs[:count]

"""The options of one problem and the resources that they share, whatever the level."""

from copy import copy

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Problem
from nomamec.proofs.clock import Clock
from nomamec.proofs.largest import needs, settings
from nomamec.proofs.largest.resources import (
    CPU,
    FULL,
    N_SERVER_RESOURCES,
    PLACES,
    Lagrangian,
    Prices,
)
from nomamec.proofs.options import ANY_HELPER, HELPER, RB, SERVER, IntArray
from nomamec.solvers.exact.network import NONE, network_of

VALUE_ERROR = 3e-7
"""The relative error of a value from the kernels."""
ROUND_OFF = 1e-9
"""The fraction by which a sum must pass another to count as greater in a proof."""
_LEAST_TOTAL_PRICE = 1e-12


class OptionSpace:
    """A problem as arrays. "Flat" arrays list the helpers, RBs, servers' places and CPUs in turn.

    best_to_helper, best_to_server: each UE's gains on the best RB for each receiver.
    has_ample_cpus: a small part of the servers' CPUs would do all tasks by their deadlines.
    """

    def __init__(self, problem: Problem, clock: Clock) -> None:
        instance = problem.instance
        self.problem, self.clock = problem, clock
        self.n_ues, self.n_helpers = instance.n_ues, problem.n_usable_helpers
        self.n_servers, self.n_rbs = instance.n_servers, instance.n_rbs
        self.network = network_of(problem)
        self.servers = np.array(instance.servers, np.float64).T.copy()
        self.cpus_hz, self.max_ues = self.servers
        self.most_hz = float(self.cpus_hz.max())
        timely_hz = sum(ue.data_bits * ue.cycles_per_bit / ue.deadline_s for ue in instance.ues)
        self.has_ample_cpus = timely_hz < settings.AMPLE_LOAD * self.cpus_hz.sum()
        self.options_per_ue = (instance.n_helpers + 2) * self.n_servers * (self.n_rbs + 1)
        self.best_to_helper = instance.gain_helper[:, : self.n_helpers].max(axis=2, initial=0)
        self.best_to_server = instance.gain_server.max(axis=2, initial=0)
        # Going without a helper or an RB is an option only for as many UEs as must.
        without = [NONE] * (self.n_helpers < self.n_ues) + [ANY_HELPER] * (self.n_rbs < self.n_ues)
        self._without = np.array(without, np.int64)
        self.helper_capacity = np.ones(self.n_helpers + 2)
        self.helper_capacity[ANY_HELPER] = self.n_ues
        self.helper_capacity[NONE] = max(self.n_ues - self.n_helpers, 0)
        self.rb_capacity = np.append(np.ones(self.n_rbs), max(self.n_ues - self.n_rbs, 0))
        self.n_fallbacks = np.zeros(1, np.int64)  # an array, which `merged` shares

    def merged(self) -> "OptionSpace":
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
        merged.rb_capacity = np.array([self.n_rbs, self.rb_capacity[NONE]])
        merged.options_per_ue = 2 * (len(helpers) + 2)
        return merged

    def stand_ins(self, units: IntArray) -> IntArray:
        """The options here that stand for these of the real problem."""
        return np.minimum(units, (self.n_ues, self.n_helpers, self.n_servers - 1, self.n_rbs - 1))

    def best_on_rbs(self, ue: int) -> FloatArray:
        """The UE's best gain to any server, on each RB."""
        return self.network[needs.GAIN_SERVER][ue].max(axis=0)

    def best_gains(self, ue: int) -> tuple[int, FloatArray, FloatArray, FloatArray]:
        """The first fields of `needs.Links`."""
        return ue, self.best_to_helper[ue], self.best_to_server[ue], self.best_on_rbs(ue)

    def helper_choices(self, ue: int) -> IntArray:
        """The ways to do without, then the helpers by falling gain."""
        return np.append(self._without, np.argsort(-self.best_to_helper[ue], kind="stable"))

    def routes(self) -> IntArray:
        """A row (helper, RB) for each route, which are the same for every UE."""
        helpers = self.helper_choices(0)
        grid = np.meshgrid(helpers[helpers != ANY_HELPER], np.arange(self.n_rbs))
        routes = np.column_stack([part.ravel() for part in grid])
        return np.vstack([routes, (ANY_HELPER, NONE)]) if ANY_HELPER in helpers else routes

    def distinct(self, units: IntArray) -> IntArray:
        """The different options among these, by UE."""
        sizes = self.n_ues, len(self.helper_capacity), self.n_servers, len(self.rb_capacity)
        keys = np.ravel_multi_index(tuple(units.T), sizes, mode="wrap")
        return units[np.unique(keys, return_index=True)[1]]

    def capacities(self) -> FloatArray:
        """The flat array of what each resource can carry."""
        full = np.full(self.n_servers, FULL)
        return np.concatenate((self.helper_capacity, self.rb_capacity, self.max_ues, full))

    def resources_of(self, units: IntArray) -> IntArray:
        """The flat indices of each option's helper, RB, place and CPU."""
        n_helpers, n_rbs = len(self.helper_capacity), len(self.rb_capacity)
        places = n_helpers + n_rbs + units[:, SERVER]
        route = units[:, HELPER] % n_helpers, n_helpers + units[:, RB] % n_rbs
        return np.column_stack((*route, places, places + self.n_servers))

    def flatten(self, prices: Prices) -> FloatArray:
        """The flat array of the price of one unit of each resource."""
        places = prices.servers[:, PLACES] / self.max_ues
        return np.concatenate((prices.helpers, prices.rbs, places, prices.servers[:, CPU]))

    def unflatten(self, flat_prices: FloatArray) -> Prices:
        ends = np.cumsum((len(self.helper_capacity), len(self.rb_capacity), self.n_servers))
        helpers, rbs, places, cpus = np.split(flat_prices, ends)
        servers = np.zeros((self.n_servers, N_SERVER_RESOURCES))
        servers[:, CPU], servers[:, PLACES] = cpus, places * self.max_ues
        return Prices(helpers, rbs, servers)

    def cpu_prices(self) -> Prices:
        """Prices under which a hertz costs the same everywhere, and nothing else costs."""
        servers = np.zeros((self.n_servers, N_SERVER_RESOURCES))
        servers[:, CPU] = self.cpus_hz / self.cpus_hz.sum()
        return Prices(np.zeros_like(self.helper_capacity), np.zeros_like(self.rb_capacity), servers)

    def lagrangian(self, prices: Prices, least_costs: FloatArray) -> Lagrangian:
        """Add the budget. A feasible matching overdraws nothing, so it costs less than `total`."""
        routes = prices.helpers @ self.helper_capacity + prices.rbs @ self.rb_capacity
        total = float(routes + FULL * prices.servers.sum()) * (1 + ROUND_OFF) + _LEAST_TOTAL_PRICE
        return Lagrangian(prices, least_costs, total - float(least_costs.sum()))

    def best_case_values(self) -> FloatArray:
        """For each UE, a value that it cannot go below."""
        gains = self.best_to_helper, self.best_to_server
        return needs.best_case_values(self.network, *gains, self.most_hz) * (1 - VALUE_ERROR)

    def values_without_rb(self) -> FloatArray:
        """The same for a UE that has no RB."""
        no_gains = np.zeros((self.n_ues, 0)), np.zeros((self.n_ues, 1))
        return needs.best_case_values(self.network, *no_gains, self.most_hz) * (1 - VALUE_ERROR)

"""The options of all UEs, the resources that they share, and the test that refutes a level.

Put any non-negative prices on the resources. A matching that reaches a level overdraws none, so
its options together cost at most `price_of_all`. They also cost at least the sum of each UE's
`cheapest` option. If that sum is the greater, no matching reaches the level.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray, Instance
from nomamec.proofs.clock import Clock
from nomamec.proofs.incumbent import edt_ceilings
from nomamec.proofs.two_servers import pricing

# As in the kernels for one server, a deadline that is met but for round-off is met.
_DEADLINE_ROOM = 1 + 2e-9
_PAIRS_PER_CLOCK_CHECK = 500_000
_ROUND_OFF = 1e-12
# A larger entry would upset the linear program, and its option could never be used.
_HOPELESS_LOAD = 1e8


class Branch(NamedTuple):
    """A set of matchings, as one node of the search tree allows them.

    open_rbs[ue, rb]: whether the UE may use that RB.
    places[ue, server]: `BARRED`, `FREE` or `TAKEN`.
    """

    open_rbs: NDArray[np.bool_]
    places: NDArray[np.int8]


class Prices(NamedTuple):
    """Lagrange multipliers: none is negative, and those of the CPUs are positive.

    shares[ue, server]: for the limit that the UE's load there is at most the 1 or 0 places that
        it holds there. An option pays this price on its load and is refunded it for its place.
    """

    rbs: FloatArray
    places: FloatArray
    cpus: FloatArray
    shares: FloatArray


@dataclass
class OptionSpace:
    """A problem as arrays, with the pricing of its options.

    ues: a row for each UE, with the columns that `need.py` names.
    snrs_per_w: [ue, rb, server]. With too few RBs, "no RB" is a last RB whose links are dead, and
        whose capacity is the number of UEs that must go without.
    ceiling: a level above the EDT of any allocation that meets the limits.
    is_matching_fixed: the matching is given, and only the division of the CPUs is open.
    """

    ues: FloatArray
    snrs_per_w: FloatArray
    cpus_hz: FloatArray
    rb_capacity: FloatArray
    max_ues: FloatArray
    ceiling: float
    clock: Clock
    count_fallback: Callable[[], None]
    is_matching_fixed: bool = False

    @classmethod
    def of(
        cls, instance: Instance, clock: Clock, count_fallback: Callable[[], None]
    ) -> "OptionSpace":
        bits, per_bit, deadline_s, weight_energy, max_power_w, cpu_hz = np.array(instance.ues).T
        cycles, n_without = bits * per_bit, instance.n_ues - instance.n_rbs
        nats_per_hz = bits * np.log(2) / instance.bandwidth_hz
        local = cycles / cpu_hz, instance.capacitance * cycles * cpu_hz**2
        ues = np.column_stack(
            (nats_per_hz, max_power_w, cycles, *local, weight_energy, deadline_s * _DEADLINE_ROOM)
        )
        rb_capacity = np.array([1.0] * instance.n_rbs + [n_without] * (n_without > 0))
        snrs = np.zeros((instance.n_ues, len(rb_capacity), instance.n_servers))
        np.divide(instance.gain_server.swapaxes(1, 2), instance.noise_w, snrs[:, : instance.n_rbs])
        cpus_hz, max_ues = np.array(instance.servers, np.float64).T.copy()
        places, ceiling = np.minimum(max_ues, instance.n_ues), float(edt_ceilings(instance).max())
        return cls(ues, snrs, cpus_hz, rb_capacity, places, ceiling, clock, count_fallback)

    def root_branch(self) -> Branch:
        """The branch that allows every matching."""
        n_ues, n_rbs, n_servers = self.snrs_per_w.shape
        return Branch(np.ones((n_ues, n_rbs), bool), np.zeros((n_ues, n_servers), np.int8))

    def even_prices(self) -> Prices:
        """A hertz costs the same everywhere, and nothing else costs."""
        n_ues, n_rbs, n_servers = self.snrs_per_w.shape
        cpus = self.cpus_hz / self.cpus_hz.sum()
        return Prices(np.zeros(n_rbs), np.zeros(n_servers), cpus, np.zeros((n_ues, n_servers)))

    def price_of_all(self, prices: Prices) -> float:
        """The price of all capacities, rounded up: more than a feasible matching can cost."""
        total = prices.rbs @ self.rb_capacity + prices.places @ self.max_ues + prices.cpus.sum()
        return float(total + _ROUND_OFF * (total + prices.shares.sum()))

    def cheapest(self, branch: Branch, level: float, prices: Prices, count: int = 1) -> FloatArray:
        """Each UE's `count` cheapest options at a level, as [ue, rank, column] without loads."""
        n_ues, n_rbs, n_servers = self.snrs_per_w.shape
        found = np.zeros((n_ues, count, pricing.N_COLUMNS))
        net_prices = prices.rbs, prices.places - prices.shares, prices.cpus + prices.shares
        stride = max(_PAIRS_PER_CLOCK_CHECK // (n_rbs * n_servers**2), 1)
        for first in range(0, n_ues, stride):
            self.clock.check()
            network, part = (self.ues, self.snrs_per_w, self.cpus_hz), found[first : first + stride]
            pricing.write_cheapest(*network, level, *branch, *net_prices, first, part)
        return found

    def at_level(self, options: FloatArray, level: float) -> FloatArray:
        """The options with their loads at this level, less those that are far from fitting."""
        options = np.array(options, order="C")
        pricing.write_loads(self.ues, self.snrs_per_w, self.cpus_hz, level, options)
        loads = options[:, pricing.STRONG_LOAD] + options[:, pricing.WEAK_LOAD]
        return options[loads < _HOPELESS_LOAD]

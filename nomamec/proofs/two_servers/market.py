"""The UEs, what they compete for, and the test by which prices refute a level."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray, Instance
from nomamec.proofs.clock import Clock
from nomamec.proofs.options import edt_ceilings
from nomamec.proofs.two_servers import pricing

# As in the kernels for one server, a deadline that is met but for round-off is met.
_DEADLINE_ROOM = 1 + 2e-9
_PAIRS_PER_CLOCK_CHECK = 500_000


class Branch(NamedTuple):
    """A set of matchings: the RBs open to each UE, and its places (`BARRED`, `FREE` or `TAKEN`)."""

    open_rbs: NDArray[np.bool_]
    places: NDArray[np.int8]


class Prices(NamedTuple):
    """Non-negative multipliers; those of the CPUs are positive.

    `shares[ue, server]` is that of the limit that a UE takes no more than a whole server.
    """

    rbs: FloatArray
    places: FloatArray
    cpus: FloatArray
    shares: FloatArray


@dataclass
class Market:
    """`ues` has the rows that `priced_need` reads, and `snrs_per_w` is [ue, rb, server].

    Where there are too few RBs, "no RB" is a last RB with dead links and room for the other UEs.
    `ceiling` is a level above the EDT of any allocation that meets the limits.
    `is_seated` says that the matching is given, and only the CPUs are open.
    """

    ues: FloatArray
    snrs_per_w: FloatArray
    cpus_hz: FloatArray
    rb_room: FloatArray
    max_ues: FloatArray
    ceiling: float
    clock: Clock
    count_fallback: Callable[[], None]
    is_seated: bool = False

    @classmethod
    def of(cls, instance: Instance, clock: Clock, count_fallback: Callable[[], None]) -> "Market":
        bits, per_bit, deadline_s, weight_energy, max_power_w, cpu_hz = np.array(instance.ues).T
        cycles, n_without = bits * per_bit, instance.n_ues - instance.n_rbs
        nats_per_hz = bits * np.log(2) / instance.bandwidth_hz
        local = cycles / cpu_hz, instance.capacitance * cycles * cpu_hz**2
        ues = np.column_stack(
            (nats_per_hz, max_power_w, cycles, *local, weight_energy, deadline_s * _DEADLINE_ROOM)
        )
        rb_room = np.array([1.0] * instance.n_rbs + [n_without] * (n_without > 0))
        snrs = np.zeros((instance.n_ues, len(rb_room), instance.n_servers))
        np.divide(instance.gain_server.swapaxes(1, 2), instance.noise_w, snrs[:, : instance.n_rbs])
        cpus_hz, max_ues = np.array(instance.servers, np.float64).T.copy()
        places, ceiling = np.minimum(max_ues, instance.n_ues), float(edt_ceilings(instance).max())
        return cls(ues, snrs, cpus_hz, rb_room, places, ceiling, clock, count_fallback)

    def whole(self) -> Branch:
        n_ues, n_rbs, n_servers = self.snrs_per_w.shape
        return Branch(np.ones((n_ues, n_rbs), bool), np.zeros((n_ues, n_servers), np.int8))

    def even_prices(self) -> Prices:
        """A hertz costs the same everywhere, and nothing else costs."""
        n_ues, n_rbs, n_servers = self.snrs_per_w.shape
        cpus = self.cpus_hz / self.cpus_hz.sum()
        return Prices(np.zeros(n_rbs), np.zeros(n_servers), cpus, np.zeros((n_ues, n_servers)))

    def worth(self, prices: Prices) -> float:
        """More than any matching that reaches the level can cost."""
        worth = prices.rbs @ self.rb_room + prices.places @ self.max_ues + prices.cpus.sum()
        return float(worth + 1e-12 * (worth + prices.shares.sum()))

    def cheapest(self, branch: Branch, level: float, prices: Prices, count: int = 1) -> FloatArray:
        """[ue, rank, column]: each UE's cheapest options, without their loads.

        If the cheapest of all UEs together cost more than `worth`, the level is out of reach.
        """
        n_ues, n_rbs, n_servers = self.snrs_per_w.shape
        found = np.zeros((n_ues, count, pricing.N_COLUMNS))
        by_ue = prices.rbs, prices.places - prices.shares, prices.cpus + prices.shares
        stride = max(_PAIRS_PER_CLOCK_CHECK // (n_rbs * n_servers**2), 1)
        for first in range(0, n_ues, stride):
            self.clock.check()
            network, part = (self.ues, self.snrs_per_w, self.cpus_hz), found[first : first + stride]
            pricing.write_cheapest(*network, level, *branch, *by_ue, first, part)
        return found

    def at_level(self, options: FloatArray, level: float) -> FloatArray:
        """The options with their loads at this level, less those that are far from fitting."""
        options = np.array(options, order="C")
        pricing.write_loads(self.ues, self.snrs_per_w, self.cpus_hz, level, options)
        return options[options[:, pricing.STRONG_LOAD] + options[:, pricing.WEAK_LOAD] < 1e8]

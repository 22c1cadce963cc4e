"""What options cost at given prices, and the pricing problem: which of all options are cheap."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.clock import Clock
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.bound import Prices
from nomamec.proofs.sum.space import LAYOUT, OptionSpace
from nomamec.solvers.exact.network import NONE
from nomamec.solvers.exact.sum import curve, pricing
from nomamec.solvers.exact.sum.cache import make_room, new_cache
from nomamec.solvers.exact.sum.pricing import GAIN_LEVELS, GainGrid, ScanPrices

# A kernel may find up to this many costs before it checks how many samples it has added.
_MAX_COSTS_UNCHECKED = 20
_SLOTS_PER_OPTION = 4


class Costs(NamedTuple):
    """For each option, its cost lies between `lower` and `upper`; all prices are included.

    hz, edt: the sample that costs `upper`.
    """

    lower: FloatArray
    hz: FloatArray
    edt: FloatArray
    upper: FloatArray


class Cheapest(NamedTuple):
    """The cheap options that a scan lists, and two lower bounds for each UE.

    least_costs: on the cost of all its sending options. unlisted_costs: on those not listed.
    """

    options: IntArray
    least_costs: FloatArray
    unlisted_costs: FloatArray


class Pricer:
    """Solves options only where asked, and keeps their curves for other prices.

    precision: the relative error allowed in a cost. The error only ever lowers a bound.
    merged: the pricer of this space's merged problem, with which a scan skips most helpers.
    """

    def __init__(
        self, space: OptionSpace, precision: float, clock: Clock, merged: "Pricer | None" = None
    ) -> None:
        self.space, self.precision, self.clock, self._merged = space, precision, clock, merged
        instance, n_layouts = space.problem.instance, len(space.problem.scheme.layouts)
        n_triples = (instance.n_helpers + 2) * (space.n_servers + 1) * (space.n_rbs + 1)
        n_slots = _SLOTS_PER_OPTION * n_triples * space.n_ues * n_layouts + 1
        n_slots = min(n_slots, settings.MAX_CURVES)
        overshoot = _MAX_COSTS_UNCHECKED * pricing.MAX_SAMPLES_PER_COST
        self._rows_per_call = settings.SAMPLES_BETWEEN_CLOCK_CHECKS + overshoot
        n_rows = min(settings.SAMPLES_PER_CURVE * n_slots, settings.MAX_SAMPLES)
        n_rows += 2 * self._rows_per_call
        self._cache = new_cache(n_slots, n_rows, space.most_hz, precision)
        self._grids: dict[int, GainGrid] = {}
        self._any_hz = np.tile((0.0, np.inf), (space.n_ues, 1))

    @property
    def n_failures(self) -> int:
        """The solves that did not converge, each of which gave 0 as its lower bound."""
        return int(self._cache.samples[0, curve.N_FAILURES])

    def costs(
        self,
        options: IntArray,
        prices: Prices,
        ranges_hz: FloatArray | None = None,
        is_screening: bool = False,
    ) -> Costs:
        """The costs of these options. Those under `prices.ues` are resolved most closely.

        ranges_hz: the least and the most CPU of each UE, if it is limited.
        is_screening: whether a cost that is proven to be over `prices.ues` may stay unresolved.
        """
        ranges_hz = self._any_hz if ranges_hz is None else ranges_hz
        servers = options[:, SERVER]
        paid = prices.helpers[options[:, HELPER]] + prices.rbs[options[:, RB]]
        paid += prices.places[servers]
        thresholds = prices.ues[options[:, UE]] - paid
        found, done = np.empty((len(options), 3)), 0
        while done < len(options):
            max_samples = self._prepare_call()
            rest = options[done:], prices.cpus, ranges_hz, thresholds[done:], found[done:]
            done += pricing.cost_options(
                self.space.network, self._cache, *rest, is_screening, max_samples
            )
        lower, hz, edt = found.T
        return Costs(paid + lower, hz, edt, paid + edt + prices.cpus[servers] * hz)

    def unit_costs(self, units: IntArray, prices: Prices, is_screening: bool = False) -> FloatArray:
        """For each unit (ue, helper, server, rb), the least cost among the options it allows."""
        local = self.space.local_options()
        least = np.full(len(units), np.inf)
        if len(local):
            least = self.costs(local, prices).lower[units[:, UE]]
        options, owners = self.space.options_of(units)
        np.minimum.at(least, owners, self.costs(options, prices, None, is_screening).lower)
        return least

    def cheapest(self, prices: Prices, limits: FloatArray, most: int) -> Cheapest:
        """Scan all sending options, and list each UE's `most` cheapest that are under its limit.

        An option is passed over only if a lower bound on its cost reaches the UE's limit: that of
        its helper, of a cell, or its own. A full list lowers the limit to the first cost that it
        drops. So the last limit is a lower bound on every option that is not listed.
        """
        # Cells are solved at a few of the CPU prices. A server takes the next one down.
        cell_cpus = np.unique(prices.cpus[:-1])
        cell_cpus = cell_cpus[:: math.ceil(len(cell_cpus) / settings.MAX_CELL_PRICES)]
        cell_cpu_of = np.maximum(np.searchsorted(cell_cpus, prices.cpus, "right") - 1, 0)
        scan_prices = ScanPrices(*prices[1:], cell_cpus, cell_cpu_of)
        floors = self.helper_floors(prices, limits)
        lists, least, unlisted = [], limits.copy(), limits.copy()
        for ue in range(self.space.n_ues):
            rows = np.empty((0, LAYOUT + 2))  # an option and its cost
            for more in self._scan(ue, scan_prices, floors[ue], prices.ues[ue], unlisted, most):
                rows = np.concatenate([rows, more])
                if len(rows) > most:
                    rows = rows[np.argsort(rows[:, -1], kind="stable")]
                    rows, unlisted[ue] = rows[:most], min(unlisted[ue], rows[most, -1])
            least[ue] = rows[:, -1].min(initial=unlisted[ue])
            lists.append(rows[:, :-1].astype(np.int64))
        return Cheapest(np.concatenate(lists), least, unlisted)

    def helper_floors(self, prices: Prices, limits: FloatArray) -> FloatArray:
        """By UE, layout and helper, a lower bound on the cost with any server and any RB.

        It is the cost in the merged problem, where the one RB and the one server have the least
        of the real prices.
        """
        space = self.space
        n_layouts = len(space.problem.scheme.layouts)
        floors = np.full((space.n_ues, n_layouts, len(space.helper_capacity)), -np.inf)
        if self._merged:
            rbs, places, cpus = (np.array([own[:NONE].min(), own[NONE]]) for own in prices[2:])
            options = self._merged.space.sending_options()
            least_prices = Prices(limits, prices.helpers, rbs, places, cpus)
            costs = self._merged.costs(options, least_prices, is_screening=True)
            floors[options[:, UE], options[:, LAYOUT], options[:, HELPER]] = costs.lower
        return floors

    def _scan(
        self,
        ue: int,
        prices: ScanPrices,
        floors: FloatArray,
        threshold: float,
        limits: FloatArray,
        most: int,
    ) -> Iterator[FloatArray]:
        """Batches of a UE's options under its limit, with costs. The caller may lower the limit."""
        found = np.empty((most + 1, LAYOUT + 2))
        for layout, helpers, servers in self.space.sending_layouts:
            helpers = helpers[np.argsort(floors[layout, helpers], kind="stable")]
            helpers = helpers[floors[layout, helpers] < limits[ue]]
            grid, candidates = self._grid(ue, helpers), (ue, layout, helpers, servers)
            fixed = self.space.network, self._cache, grid, prices, candidates, threshold
            position = 0
            while position < len(helpers) * self.space.n_rbs * len(servers):
                max_samples = self._prepare_call()
                count, position = pricing.scan(*fixed, limits[ue], position, found, max_samples)
                yield found[:count]

    def _prepare_call(self) -> int:
        """Check the clock, empty the cache if it is full, and give the samples a kernel may add."""
        self.clock.check()
        make_room(self._cache, self._rows_per_call)
        return settings.SAMPLES_BETWEEN_CLOCK_CHECKS

    def _grid(self, ue: int, helpers: IntArray) -> GainGrid:
        """The UE's grid, in which at least these helpers' gains are rounded up to their levels."""
        instance = self.space.problem.instance
        to_helpers, to_servers = instance.gain_helper[ue], instance.gain_server[ue]
        if ue not in self._grids:
            n_pairs = self.space.n_servers * self.space.n_rbs
            masks = [mask for fewest, mask in settings.CELL_MASKS.items() if n_pairs >= fewest]
            helper_snrs = _scale(to_helpers) / instance.noise_w
            server_snrs = _scale(to_servers) / instance.noise_w
            helper_levels = np.zeros((len(to_helpers) + 1, self.space.n_rbs), np.int8)
            server_levels = np.zeros((len(to_servers) + 1, self.space.n_rbs), np.int8)
            server_levels[:NONE] = np.searchsorted(server_snrs, to_servers / instance.noise_w)
            levels = helper_levels, server_levels, server_levels.max(axis=0)
            self._grids[ue] = GainGrid(*levels, helper_snrs, server_snrs, np.array(masks, np.int64))
        grid, helpers = self._grids[ue], helpers[helpers >= 0]
        snrs = to_helpers[helpers] / instance.noise_w
        grid.helper_levels[helpers] = np.searchsorted(grid.helper_snrs, snrs)
        return grid


def _scale(gains: FloatArray) -> FloatArray:
    """The levels to round these gains up to: a geometric scale that ends at the largest."""
    largest = gains.max(initial=0.0)
    if largest == 0:
        return np.zeros(GAIN_LEVELS)
    some = gains.ravel()[:: 1 + gains.size // settings.GAINS_FOR_QUANTILE]
    some = np.sort(np.append(some[some > 0], largest))
    lowest = some[int(settings.LOWEST_LEVEL_QUANTILE * len(some))]
    return np.sort(largest * (lowest / largest) ** np.linspace(1, 0, GAIN_LEVELS))

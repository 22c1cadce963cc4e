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
from nomamec.proofs.sum.space import OptionSpace
from nomamec.solvers.exact.sum import curve, pricing
from nomamec.solvers.exact.sum.pricing import GAIN_LEVELS, GainGrid, ScanPrices

# Between two looks at its allowance, a kernel finds fewer costs than this.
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
    """

    def __init__(self, space: OptionSpace, precision: float, clock: Clock) -> None:
        self.space, self.precision, self.clock = space, precision, clock
        instance, n_layouts = space.problem.instance, len(space.problem.scheme.layouts)
        n_triples = (instance.n_helpers + 2) * (space.n_servers + 1) * (space.n_rbs + 1)
        n_slots = _SLOTS_PER_OPTION * n_triples * space.n_ues * n_layouts + 1
        n_slots = min(n_slots, settings.MAX_CURVES)
        overshoot = _MAX_COSTS_UNCHECKED * pricing.MAX_SAMPLES_PER_COST
        self._rows_per_call = settings.SAMPLES_BETWEEN_CLOCK_CHECKS + overshoot
        n_rows = min(settings.SAMPLES_PER_CURVE * n_slots, settings.MAX_SAMPLES)
        samples = np.empty((n_rows + 2 * self._rows_per_call, curve.N_COLUMNS))
        samples[0] = 0.0
        keys, heads = np.zeros(n_slots, np.int64), np.empty(n_slots, np.int64)
        self._cache = pricing.CurveCache(samples, keys, heads, space.cpus_hz[:-1], precision)
        self._grids: dict[int, GainGrid] = {}

    @property
    def n_failures(self) -> int:
        """The solves that did not converge, each of which gave 0 as its lower bound."""
        return int(self._cache.samples[0, curve.N_FAILURES])

    def costs(self, options: IntArray, prices: Prices, ranges_hz: FloatArray) -> Costs:
        """The costs of these options, if each UE's CPU lies in its row of `ranges_hz`."""
        servers = options[:, SERVER]
        paid = prices.helpers[options[:, HELPER]] + prices.rbs[options[:, RB]]
        paid += prices.places[servers]
        thresholds = prices.ues[options[:, UE]] - paid
        found, done = np.empty((len(options), 3)), 0
        while done < len(options):
            max_samples = self._prepare_call()
            rest = options[done:], prices.cpus, ranges_hz, thresholds[done:], found[done:]
            done += pricing.cost_options(self.space.network, self._cache, *rest, max_samples)
        lower, hz, edt = found.T
        return Costs(paid + lower, hz, edt, paid + edt + prices.cpus[servers] * hz)

    def cheapest(self, prices: Prices, limits: FloatArray, most: int) -> Cheapest:
        """Scan all sending options, and list each UE's `most` cheapest that are under its limit."""
        cell_cpus = np.unique(prices.cpus[:-1])
        cell_cpus = cell_cpus[:: math.ceil(len(cell_cpus) / settings.MAX_CELL_PRICES)]
        cell_cpu_of = np.maximum(np.searchsorted(cell_cpus, prices.cpus, "right") - 1, 0)
        scan_prices = ScanPrices(*prices[1:], cell_cpus, cell_cpu_of)
        lists, least, unlisted = [], limits.copy(), limits.copy()
        for ue in range(self.space.n_ues):
            rows = np.empty((0, 5))  # helper, server, RB, layout, cost
            for layout, more in self._scan(ue, scan_prices, prices.ues[ue], unlisted, most):
                rows = np.vstack([rows, np.insert(more, 3, layout, axis=1)])
                if len(rows) > most:
                    rows = rows[np.argsort(rows[:, -1], kind="stable")]
                    rows, unlisted[ue] = rows[:most], min(unlisted[ue], rows[most, -1])
            least[ue] = rows[:, -1].min(initial=unlisted[ue])
            lists.append(np.insert(rows[:, :-1].astype(np.int64), UE, ue, axis=1))
        return Cheapest(np.concatenate(lists), least, unlisted)

    def _scan(
        self, ue: int, prices: ScanPrices, threshold: float, limits: FloatArray, most: int
    ) -> Iterator[tuple[int, FloatArray]]:
        """A layout and a batch of `pricing.scan`'s rows. The caller may lower the limit between."""
        found = np.empty((most + 1, 4))
        for layout, helpers, servers in self.space.sending_layouts:
            if ue not in self._grids:
                self._grids[ue] = self._make_grid(ue)
            candidates = ue, layout, helpers, servers
            fixed = self.space.network, self._cache, self._grids[ue], prices, candidates, threshold
            position = 0
            while position < len(helpers) * self.space.n_rbs * len(servers):
                max_samples = self._prepare_call()
                count, position = pricing.scan(*fixed, limits[ue], position, found, max_samples)
                yield layout, found[:count]

    def _prepare_call(self) -> int:
        """Check the clock, empty the cache if it is full, and give the samples a kernel may add."""
        self.clock.check()
        samples = self._cache.samples
        if samples[0, curve.N_SAMPLES] + self._rows_per_call >= len(samples):
            samples[0, curve.N_SAMPLES] = self._cache.keys[:] = 0
        return settings.SAMPLES_BETWEEN_CLOCK_CHECKS

    def _make_grid(self, ue: int) -> GainGrid:
        instance = self.space.problem.instance
        helper_levels, helper_snrs = _round_up(instance.gain_helper[ue] / instance.noise_w)
        server_levels, server_snrs = _round_up(instance.gain_server[ue] / instance.noise_w)
        n_pairs = self.space.n_servers * self.space.n_rbs
        masks = np.array([mask for least, mask in settings.CELL_MASKS.items() if n_pairs >= least])
        best_levels = server_levels.max(axis=0)
        return GainGrid(helper_levels, server_levels, best_levels, helper_snrs, server_snrs, masks)


def _round_up(snrs: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Each SNR's level on a geometric scale, with a last row for "none", and each level's SNR."""
    positive = snrs[snrs > 0]
    scale, levels = np.zeros(GAIN_LEVELS), np.zeros((len(snrs) + 1, snrs.shape[1]), np.int8)
    if len(positive):
        lowest = np.quantile(positive, settings.LOWEST_LEVEL_QUANTILE)
        scale = np.sort(np.geomspace(lowest, positive.max(), GAIN_LEVELS))
    levels[:-1] = np.searchsorted(scale, snrs)
    return levels, scale

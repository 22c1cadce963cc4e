"""Every option of a problem, and what each costs at given prices, solved only where asked.

An option is a row (ue, helper, server, rb, layout), and holds only what its layout can use: the
rest is handed out once a matching is complete. Arrays by helper, RB or server end in entries for
"none", where the negative indices find them.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.problem import Problem
from nomamec.proofs.clock import Clock
from nomamec.proofs.options import ANY_HELPER, HELPER, RB, SERVER, UE, IntArray
from nomamec.solvers.exact.network import NONE, network_of
from nomamec.solvers.exact.sum import curve, pricing
from nomamec.solvers.exact.sum.pricing import GAIN_STEPS

LAYOUT = 4
_MAX_SAMPLES = 16_000_000
_MAX_KEYS = 10_000_019  # a prime, so that keys with a common stride spread out
_WORK_BETWEEN_CLOCK_CHECKS = 5_000
_SPARE_SAMPLES = _WORK_BETWEEN_CLOCK_CHECKS + 20 * pricing.MAX_SAMPLES_PER_COST
_MAX_KNOTS = 48


class Prices(NamedTuple):
    """Only `places` may be negative. `ues` is what a UE's cheapest option is expected to cost."""

    ues: FloatArray
    helpers: FloatArray
    rbs: FloatArray
    places: FloatArray
    cpus: FloatArray


class Costs(NamedTuple):
    """For each option: a bound on its cost, prices paid; its best sample; and that one's cost."""

    lower: FloatArray
    hz: FloatArray
    edt: FloatArray
    upper: FloatArray


class Kind(NamedTuple):
    """A layout that sends, with the helpers and the servers that it can be given."""

    layout: int
    helpers: IntArray
    servers: IntArray


class Catalogue:
    """`precision` is the relative error allowed in a cost. It only ever lowers a bound."""

    def __init__(self, problem: Problem, precision: float, clock: Clock) -> None:
        instance, scheme = problem.instance, problem.scheme
        self.problem, self.precision, self.clock = problem, precision, clock
        self.n_ues, self.n_helpers = n_ues, n_helpers = instance.n_ues, problem.n_usable_helpers
        self.n_servers, self.n_rbs = instance.n_servers, instance.n_rbs
        self.network = network_of(problem)
        self.cpus_hz = np.array([*(server.cpu_hz for server in instance.servers), 1.0])
        self.max_ues = np.minimum([*(server.max_ues for server in instance.servers), n_ues], n_ues)
        # Where a helper halves the band, a UE may send without one only if there are too few.
        n_unhelped = max(n_ues - n_helpers, 0) if scheme.splits_band else n_ues
        self.helper_room = np.append(np.ones(n_helpers), (n_ues, n_unhelped))
        self.rb_room = np.append(np.ones(self.n_rbs), n_ues)
        self.kinds, self._local_layouts = [], []
        for layout, (at_helper, at_server, at_ue) in enumerate(w.places for w in scheme.layouts):
            helpers = [*range(n_helpers * at_helper)] + [NONE] * (at_server and n_unhelped > 0)
            servers = np.arange(self.n_servers) if at_server else np.array([NONE])
            if helpers and self.n_rbs:
                self.kinds.append(Kind(layout, np.array(helpers), servers))
            self._local_layouts += [layout] * at_ue
        self.options_per_ue = self.n_rbs * sum(len(k.helpers) * len(k.servers) for k in self.kinds)

        n_keys = (instance.n_helpers + 2) * (self.n_servers + 1) * (self.n_rbs + 1)
        n_keys = min(4 * n_keys * n_ues * len(scheme.layouts) + 1, _MAX_KEYS)
        samples = np.empty((min(20 * n_keys, _MAX_SAMPLES) + 2 * _SPARE_SAMPLES, curve.N_COLUMNS))
        samples[0] = 0.0
        keys, heads = np.zeros(n_keys, np.int64), np.empty(n_keys, np.int64)
        self._store = pricing.Store(samples, keys, heads, self.cpus_hz[:-1], precision)
        self._grids: dict[int, pricing.Grid] = {}

    @property
    def n_failures(self) -> int:
        return int(self._store.samples[0, curve.N_FAILURES])

    def local_options(self) -> IntArray:
        """Each UE computing on its own, where the scheme allows that."""
        rows = [
            (ue, ANY_HELPER, NONE, NONE, layout)
            for ue in range(self.n_ues)
            for layout in self._local_layouts[:1]
        ]
        return np.array(rows, np.int64).reshape(-1, 5)

    def costs(self, options: IntArray, prices: Prices, ranges_hz: FloatArray) -> Costs:
        """`ranges_hz` has the least and the most CPU of each UE."""
        servers = options[:, SERVER]
        paid = prices.helpers[options[:, HELPER]] + prices.rbs[options[:, RB]]
        paid += prices.places[servers]
        aims, found, done = prices.ues[options[:, UE]] - paid, np.empty((len(options), 3)), 0
        while done < len(options):
            work = self._allow_work()
            rest = options[done:], prices.cpus, ranges_hz, aims[done:], found[done:]
            done += pricing.cost_options(self.network, self._store, *rest, work)
        lower, hz, edt = found.T
        return Costs(paid + lower, hz, edt, paid + edt + prices.cpus[servers] * hz)

    def cheapest(
        self, prices: Prices, limits: FloatArray, most: int
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """Up to `most` of each UE's cheapest options that send and may cost under its limit.

        Also gives two bounds for each UE: on all such options, and on those that are not listed.
        """
        knots = np.unique(prices.cpus[:-1])
        knots = knots[:: math.ceil(len(knots) / _MAX_KNOTS)]
        knot_of = np.maximum(np.searchsorted(knots, prices.cpus, "right") - 1, 0)
        tariff = pricing.Tariff(*prices[1:], knots, knot_of)
        lists, least, unlisted = [], limits.copy(), limits.copy()
        for ue in range(self.n_ues):
            rows = np.empty((0, 5))
            for layout, more in self._scan(ue, tariff, prices.ues[ue], unlisted, most):
                rows = np.vstack([rows, np.insert(more, 3, layout, axis=1)])
                if len(rows) > most:
                    rows = rows[np.argsort(rows[:, -1], kind="stable")]
                    rows, unlisted[ue] = rows[:most], min(unlisted[ue], rows[most, -1])
            least[ue] = rows[:, -1].min(initial=unlisted[ue])
            lists.append(np.insert(rows[:, :-1].astype(np.int64), UE, ue, axis=1))
        return np.concatenate(lists), least, unlisted

    def _scan(
        self, ue: int, tariff: pricing.Tariff, aim: float, limits: FloatArray, most: int
    ) -> Iterator[tuple[int, FloatArray]]:
        """Batches of options, by layout. The caller may lower the limit between them."""
        found = np.empty((most + 1, 4))
        for layout, helpers, servers in self.kinds:
            if ue not in self._grids:
                self._grids[ue] = self._make_grid(ue)
            fixed = (
                self.network,
                self._store,
                self._grids[ue],
                tariff,
                (ue, layout, helpers, servers),
            )
            position = 0
            while position < len(helpers) * self.n_rbs * len(servers):
                work = self._allow_work()
                count, position = pricing.scan(*fixed, aim, limits[ue], position, found, work)
                yield layout, found[:count]

    def _allow_work(self) -> int:
        """The samples that the next kernel call may add. A full store starts again."""
        self.clock.check()
        samples = self._store.samples
        if samples[0, curve.N_SAMPLES] + _SPARE_SAMPLES >= len(samples):
            samples[0, curve.N_SAMPLES] = self._store.keys[:] = 0
        return _WORK_BETWEEN_CLOCK_CHECKS

    def _make_grid(self, ue: int) -> pricing.Grid:
        instance = self.problem.instance
        helper_steps, helper_snrs = _steps(instance.gain_helper[ue] / instance.noise_w)
        server_steps, server_snrs = _steps(instance.gain_server[ue] / instance.noise_w)
        # A grid pays only where one cell stands for many options.
        n_spans = 1 + sum(self.n_servers * self.n_rbs >= size for size in (80, 300, 2_000))
        spans, best_steps = np.array((15, 7, 3, 1)[:n_spans]), server_steps.max(axis=0)
        return pricing.Grid(helper_steps, server_steps, best_steps, helper_snrs, server_snrs, spans)


def _steps(snrs: FloatArray) -> tuple[np.ndarray, FloatArray]:
    """Round up to a geometric scale from the lower quartile to the top, and add a row for none."""
    positive = snrs[snrs > 0]
    tops, steps = np.zeros(GAIN_STEPS), np.zeros((len(snrs) + 1, snrs.shape[1]), np.int8)
    if len(positive):
        tops = np.sort(np.geomspace(np.quantile(positive, 0.25), positive.max(), GAIN_STEPS))
    steps[:-1] = np.searchsorted(tops, snrs)
    return steps, tops

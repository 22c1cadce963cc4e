"""The order of work: a first answer, prices on all options, better matchings, and then the tree.

Effort is counted in work, not seconds, so only a search that its time limit ends can differ from
one run to the next.
"""

import math

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.optimal.clock import OutOfTime, running_clock
from nomamec.matching.optimal.options import UE, IntArray
from nomamec.matching.optimal.total import start
from nomamec.matching.optimal.total.catalogue import Catalogue, Prices
from nomamec.matching.optimal.total.incumbent import Incumbent
from nomamec.matching.optimal.total.master import Master, lagrangian
from nomamec.matching.optimal.total.tree import Tree, dive
from nomamec.matching.protocol import SearchResult
from nomamec.model.instance import FloatArray

# Up to this many options are solved sooner than they are ruled out.
_FEW_OPTIONS = 1_500
_MAX_SCANS = 30
_OPTIONS_PER_SCAN = 30
_SCAN_MARGIN = 0.01
_LISTED = 10_000, 50_000, 250_000, 1_000_000


def close_sum_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    with running_clock(time_limit_s) as clock:
        catalogue = Catalogue(evaluator.problem, min(gap / 10, 1e-4), clock)
        best = Incumbent(evaluator, catalogue, gap, rng)
        search = _Search(catalogue, best)
        hit_time_limit = False
        try:
            search.run()
        except OutOfTime:
            hit_time_limit = not best.is_proven
    evaluator.n_fallbacks += catalogue.n_failures + search.master.n_failures
    bound = math.inf if best.lower >= best.ceiling else best.lower
    return SearchResult(best.matching, bound, hit_time_limit)


class _Search:
    def __init__(self, catalogue: Catalogue, best: Incumbent) -> None:
        self.catalogue, self.best = catalogue, best
        lacks_rbs = catalogue.problem.scheme.needs_rb and catalogue.n_rbs < catalogue.n_ues
        best.prove(math.inf if lacks_rbs else start.best_case_bound(catalogue))
        self.master = Master(catalogue, min(best.lower or best.goal, best.goal) / catalogue.n_ues)

    def run(self) -> None:
        catalogue, master, best = self.catalogue, self.master, self.best
        if best.is_proven:
            return
        master.list_options(catalogue.local_options())
        if catalogue.options_per_ue * catalogue.n_ues <= _FEW_OPTIONS:
            self._seed(start.all_options(catalogue))
            Tree(master, best, unlisted=math.inf).grow(math.inf)
            return
        best.offer(start.strongest_links(catalogue))
        self._seed(start.strong_options(catalogue))
        dive(master, best)
        prices, least, bound = self._price_everything()
        for n_listed in _LISTED:
            if best.is_proven:
                break
            # An option that costs δ more than its UE's least is in no matching below bound + δ.
            limits = least + 1.001 * (best.goal - bound)
            most = max(n_listed // catalogue.n_ues, _OPTIONS_PER_SCAN)
            options, _, unlisted_costs = catalogue.cheapest(prices, limits, most)
            master.list_options(options)
            unlisted = bound + (unlisted_costs - least).min()
            Tree(master, best, unlisted).grow(unlisted if n_listed < _LISTED[-1] else math.inf)

    def _seed(self, options: IntArray) -> None:
        """Give the linear program a start: columns at a price that is about right for a hertz."""
        catalogue, master = self.catalogue, self.master
        master.list_options(options)
        own = master.list_options(start.options_of(catalogue, self.best.matching))
        sizes = catalogue.helper_room, catalogue.rb_room, catalogue.max_ues
        price = 0.1 * self.best.lower / catalogue.cpus_hz.sum()
        prices = Prices(
            np.zeros(catalogue.n_ues),
            *map(np.zeros, map(len, sizes)),
            np.full(len(sizes[2]), price),
        )
        for chosen in own, np.arange(len(master.pool)):
            costs = catalogue.costs(master.pool[chosen], prices, master.whole().ranges_hz)
            master.add_cheap(chosen, costs, np.full(catalogue.n_ues, np.inf))

    def _price_everything(self) -> tuple[Prices, FloatArray, float]:
        """Take in options until none is cheap: the best prices, each UE's least cost, the bound."""
        catalogue, master, best = self.catalogue, self.master, self.best
        found = None
        for _ in range(_MAX_SCANS):
            whole = master.whole()
            relaxed = master.relax(whole, best.ceiling, best.precision)
            prices = relaxed.prices
            limits = prices.ues + _SCAN_MARGIN * relaxed.objective / catalogue.n_ues
            options, least, _ = catalogue.cheapest(prices, limits, _OPTIONS_PER_SCAN)
            local = catalogue.local_options()
            np.minimum.at(
                least, local[:, UE], catalogue.costs(local, prices, whole.ranges_hz).lower
            )
            bound = lagrangian(catalogue, prices, whole.seats, least)
            best.prove(bound)
            if found is None or bound > found[2]:
                found = prices, least, bound
            master.list_options(options)
            is_close = relaxed.objective - found[2] <= 2 * best.precision * relaxed.objective
            is_done = is_close or len(master.pool) == len(whole.allowed)
            if not best.is_proven and is_done:
                dive(master, best)
            if best.is_proven or is_done:
                break
        return found

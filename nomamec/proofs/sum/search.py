"""The order of work: a first answer, prices on all options, better matchings, and then the tree.

Effort is counted in work, not seconds, so only a search that its time limit ends can differ from
one run to the next.
"""

import math

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.model.instance import FloatArray
from nomamec.proofs.clock import OutOfTime, running_clock
from nomamec.proofs.options import UE, IntArray
from nomamec.proofs.sum import start
from nomamec.proofs.sum.catalogue import Catalogue, Costs, Prices
from nomamec.proofs.sum.incumbent import Incumbent
from nomamec.proofs.sum.master import Master, lagrangian
from nomamec.proofs.sum.tree import Tree, dive
from nomamec.solvers.highs import HighsError

# Up to this many options are solved sooner than they are ruled out.
_FEW_OPTIONS = 1_500
# Up to this many UEs, the first linear program ends too soon to need a bound ahead of it.
_FEW_UES = 30
_PRICE_FACTORS = 3.0, 1.7, 1.3, 1.0
_MAX_SCANS = 30
_OPTIONS_PER_SCAN = 30
_SCAN_MARGIN = 0.01
_LISTED = 10_000, 50_000, 250_000


def close_sum_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    with running_clock(time_limit_s) as clock:
        catalogue = Catalogue(evaluator.problem, min(gap / 10, 1e-4), clock)
        best = Incumbent(evaluator, gap, rng)
        search = _Search(catalogue, best)
        hit_time_limit, note = False, ""
        try:
            search.run()
        except OutOfTime:
            hit_time_limit = not best.is_proven
        except HighsError as error:  # the matching and the bound so far still hold
            evaluator.n_fallbacks += 1
            note = f"the search ended early: {error}"
    evaluator.n_fallbacks += catalogue.n_failures + search.master.n_failures
    bound = math.inf if best.lower >= best.ceiling else best.lower
    return SearchResult(best.matching, bound, hit_time_limit, note=note)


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
        prices = self._seed(start.strong_options(catalogue))
        if catalogue.n_ues > _FEW_UES:
            self._scan(prices, prices.ues, 1)
        if not best.is_proven:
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

    def _seed(self, options: IntArray) -> Prices:
        """Start the pool, and give first prices: one for a hertz anywhere, and no others.

        At that price, the UEs' cheapest options about fill the CPUs.
        """
        catalogue, master = self.catalogue, self.master
        master.list_options(options)
        own = master.list_options(start.options_of(catalogue, self.best.matching))
        pool, ranges_hz, total_hz = master.pool, master.whole().ranges_hz, catalogue.cpus_hz.sum()
        rooms = catalogue.helper_room, catalogue.rb_room, catalogue.max_ues
        helpers, rbs, places = (np.zeros(len(room)) for room in rooms)
        least, price = np.zeros(catalogue.n_ues), 0.1 * self.best.lower / total_hz
        for factor in _PRICE_FACTORS if catalogue.n_ues > _FEW_UES else (1.0,):
            prices = Prices(least, helpers, rbs, places, np.full(len(catalogue.cpus_hz), price))
            costs = catalogue.costs(pool, prices, ranges_hz)
            least = master.least(np.arange(len(pool)), costs.upper)
            wanted_hz = costs.hz[costs.upper == least[pool[:, UE]]].mean() * catalogue.n_ues
            price = price * factor if wanted_hz > total_hz else price / factor
        anything = np.full(catalogue.n_ues, np.inf)
        master.add_cheap(own, Costs(*(column[own] for column in costs)), anything)
        master.add_cheap(np.arange(len(pool)), costs, anything)
        return prices._replace(ues=least)

    def _scan(self, prices: Prices, limits: FloatArray, most: int) -> tuple[FloatArray, float]:
        """Take in cheap options. Gives each UE's least cost, and the bound on all matchings."""
        catalogue, master, whole = self.catalogue, self.master, self.master.whole()
        options, least, _ = catalogue.cheapest(prices, limits, most)
        local = master.list_options(catalogue.local_options())
        costs = catalogue.costs(master.pool[local], prices, whole.ranges_hz)
        least = np.minimum(least, master.least(local, costs.lower))
        bound = lagrangian(catalogue, prices, whole.seats, least)
        self.best.prove(bound)
        master.list_options(options)
        return least, bound

    def _price_everything(self) -> tuple[Prices, FloatArray, float]:
        """Scan until no option is cheap. Gives the best prices, and what `_scan` gave for them."""
        master, best = self.master, self.best
        found = None
        for n_scans in range(1, _MAX_SCANS + 1):
            n_options = len(master.pool)
            relaxed = master.relax(master.whole(), best.ceiling, best.precision)
            margin = _SCAN_MARGIN * relaxed.objective / self.catalogue.n_ues
            least, bound = self._scan(
                relaxed.prices, relaxed.prices.ues + margin, _OPTIONS_PER_SCAN
            )
            if found is None or bound > found[2]:
                found = relaxed.prices, least, bound
            is_close = relaxed.objective - found[2] <= 2 * best.precision * relaxed.objective
            is_done = is_close or len(master.pool) == n_options
            if not best.is_proven and (is_done or n_scans == 2):
                dive(master, best)
            if best.is_proven or is_done:
                break
        assert found
        return found

"""The order of work: a first answer, prices on all options, better matchings, and then the tree."""

import math
from typing import NamedTuple

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import random_matching
from nomamec.matching.protocol import SearchResult
from nomamec.model.instance import FloatArray
from nomamec.proofs.clock import OutOfTime, running_clock
from nomamec.proofs.incumbent import Incumbent
from nomamec.proofs.options import UE, IntArray
from nomamec.proofs.sum import settings, start
from nomamec.proofs.sum.bound import Prices, lagrangian_bound
from nomamec.proofs.sum.master import Master
from nomamec.proofs.sum.pricer import Costs, Pricer
from nomamec.proofs.sum.rounding import dive
from nomamec.proofs.sum.space import OptionSpace
from nomamec.proofs.sum.tree import Tree
from nomamec.solvers.highs import HighsError

# Options are listed up to a little past the target, so that round-off cannot leave a gap.
_LISTING_MARGIN = 1.001


def close_sum_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    """The best matching found and a lower bound, within `gap` unless the time runs out."""
    with running_clock(time_limit_s) as clock:
        precision = min(settings.GAP_TO_PRECISION * gap, settings.COARSEST_COST_PRECISION)
        pricer = Pricer(OptionSpace(evaluator.problem), precision, clock)
        incumbent = Incumbent(evaluator, gap, random_matching(evaluator.problem, rng), "better")
        search = _Search(pricer, incumbent)
        ran_out_of_time, note = False, ""
        try:
            search.run()
        except OutOfTime:
            ran_out_of_time = True
        except HighsError as error:  # the matching and the bound so far still hold
            evaluator.n_fallbacks += 1
            note = f"the search ended early: {error}"
    evaluator.n_fallbacks += pricer.n_failures + search.master.n_failures
    return incumbent.result(ran_out_of_time, note)


class _Priced(NamedTuple):
    """Prices, each UE's least cost among all its options, and the bound on all matchings."""

    prices: Prices
    least_costs: FloatArray
    bound: float


class _Search:
    def __init__(self, pricer: Pricer, incumbent: Incumbent) -> None:
        self.pricer, self.space, self.incumbent = pricer, pricer.space, incumbent
        space = self.space
        lacks_rbs = space.problem.scheme.needs_rb and space.n_rbs < space.n_ues
        incumbent.raise_bound(math.inf if lacks_rbs else start.best_case_bound(space))
        typical_sum = min(incumbent.lower_bound or incumbent.target, incumbent.target)
        precision = np.clip(
            settings.GAP_TO_PRECISION * incumbent.gap,
            settings.FINEST_RELAXATION_PRECISION,
            settings.COARSEST_RELAXATION_PRECISION,
        )
        self.master = Master(pricer, typical_sum / space.n_ues, precision)

    def run(self) -> None:
        space, master, incumbent = self.space, self.master, self.incumbent
        if incumbent.is_proven:
            return
        master.add_options(space.local_options())
        if space.n_sending_options <= settings.FEW_OPTIONS:
            self._seed(space.sending_options())
            Tree(master, incumbent, outside_bound=math.inf).search(math.inf)
            return
        incumbent.offer(start.strongest_links(space, self.pricer.clock))
        prices = self._seed(start.strong_options(space, self.pricer.clock))
        if space.n_ues > settings.FEW_UES:
            self._scan(prices, prices.ues, 1)
        if not incumbent.is_proven:
            dive(master, incumbent)
        self._branch_and_bound(self._price_all_options())

    def _seed(self, options: IntArray) -> Prices:
        """Start the pool, and give first prices: one for a hertz anywhere, and no others.

        At that price, the UEs' cheapest options about fill the CPUs.
        """
        space, master = self.space, self.master
        master.add_options(options)
        own = master.add_options(space.options_of(self.incumbent.matching))
        pool, ranges_hz, total_hz = master.pool, master.root().ranges_hz, space.cpus_hz.sum()
        capacities = space.helper_capacity, space.rb_capacity, space.max_ues
        helpers, rbs, places = (np.zeros(len(capacity)) for capacity in capacities)
        least = np.zeros(space.n_ues)
        price = settings.FIRST_CPU_SPENDING * self.incumbent.lower_bound / total_hz
        for factor in settings.CPU_PRICE_FACTORS if space.n_ues > settings.FEW_UES else (1.0,):
            prices = Prices(least, helpers, rbs, places, np.full(len(space.cpus_hz), price))
            costs = self.pricer.costs(pool, prices, ranges_hz)
            least = master.least_by_ue(np.arange(len(pool)), costs.upper)
            wanted_hz = costs.hz[costs.upper == least[pool[:, UE]]].mean() * space.n_ues
            price = price * factor if wanted_hz > total_hz else price / factor
        no_limits = np.full(space.n_ues, np.inf)
        master.add_columns(own, Costs(*(field[own] for field in costs)), no_limits)
        master.add_columns(np.arange(len(pool)), costs, no_limits)
        return prices._replace(ues=least)

    def _scan(self, prices: Prices, limits: FloatArray, most: int) -> _Priced:
        """Price all options, add the cheap ones to the pool, and raise the lower bound."""
        space, master, root = self.space, self.master, self.master.root()
        options, least, _ = self.pricer.cheapest(prices, limits, most)
        local = master.add_options(space.local_options())
        costs = self.pricer.costs(master.pool[local], prices, root.ranges_hz)
        least = np.minimum(least, master.least_by_ue(local, costs.lower))
        bound = lagrangian_bound(space, prices, root.ue_counts, least)
        self.incumbent.raise_bound(bound)
        master.add_options(options)
        return _Priced(prices, least, bound)

    def _price_all_options(self) -> _Priced:
        """Relax and scan in turn until no option outside the pool is cheap; give the best scan."""
        master, incumbent = self.master, self.incumbent
        best = None
        for n_scans in range(1, settings.MAX_SCANS + 1):
            n_options = len(master.pool)
            _, _, prices, objective, _ = master.relax(master.root(), incumbent.ceiling)
            margin = settings.SCAN_MARGIN * objective / self.space.n_ues
            priced = self._scan(prices, prices.ues + margin, settings.OPTIONS_PER_SCAN)
            if best is None or priced.bound > best.bound:
                best = priced
            is_close = objective - best.bound <= 2 * master.precision * objective
            is_done = is_close or len(master.pool) == n_options
            is_time_to_dive = is_done or n_scans == settings.SCANS_BEFORE_SECOND_DIVE
            if is_time_to_dive and not incumbent.is_proven:
                dive(master, incumbent)
            if incumbent.is_proven or is_done:
                break
        assert best
        return best

    def _branch_and_bound(self, priced: _Priced) -> None:
        """List the options that could be in a better matching, and search the tree over them.

        An option with the reduced cost δ is in no matching below `priced.bound` + δ. If too many
        are left, the tree gets the cheapest, and the least δ of the others caps its bound. Once
        it reaches that cap, it starts again with more.
        """
        incumbent, (prices, least, bound) = self.incumbent, priced
        for pool_size in settings.POOL_SIZES:
            if incumbent.is_proven:
                break
            limits = least + _LISTING_MARGIN * (incumbent.target - bound)
            most = max(pool_size // self.space.n_ues, settings.OPTIONS_PER_SCAN)
            options, _, unlisted_costs = self.pricer.cheapest(prices, limits, most)
            self.master.add_options(options)
            outside_bound = bound + (unlisted_costs - least).min()
            is_last = pool_size == settings.POOL_SIZES[-1]
            Tree(self.master, incumbent, outside_bound).search(
                math.inf if is_last else outside_bound
            )

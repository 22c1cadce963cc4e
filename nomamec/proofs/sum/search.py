"""The order of work, from quick bounds and matchings to close ones. `_Search.run` lists it."""

import math
from itertools import islice

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.moves import random_matching
from nomamec.matching.protocol import SearchResult
from nomamec.model.instance import FloatArray
from nomamec.proofs.clock import Clock, OutOfTime, running_clock
from nomamec.proofs.incumbent import Incumbent
from nomamec.proofs.last_resort import fs_urhsm_matching
from nomamec.proofs.options import ANY_HELPER, HELPER
from nomamec.proofs.sum import assignment, root, settings
from nomamec.proofs.sum.bound import Prices
from nomamec.proofs.sum.master import Master
from nomamec.proofs.sum.merged import best_case_bound, merged_space, merged_units
from nomamec.proofs.sum.pricer import Pricer
from nomamec.proofs.sum.root import Priced
from nomamec.proofs.sum.rounding import dive
from nomamec.proofs.sum.space import OptionSpace, units_of
from nomamec.proofs.sum.tree import Tree
from nomamec.solvers.exact.network import NONE
from nomamec.solvers.highs import HighsError

# Options are listed up to a little past the target, so that round-off cannot leave a gap.
_LISTING_MARGIN = 1.001


def close_sum_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    """The best matching found and a lower bound, within `gap` unless the time runs out."""
    unused_state = rng.bit_generator.state
    with running_clock(time_limit_s) as clock:
        incumbent = Incumbent(evaluator, gap, random_matching(evaluator.problem, rng), "better")
        search = _Search(OptionSpace(evaluator.problem), incumbent, clock)
        ran_out_of_time, note = False, ""
        try:
            search.run()
        except OutOfTime:
            ran_out_of_time, rng.bit_generator.state = True, unused_state
            incumbent.offer(fs_urhsm_matching(evaluator, rng))
        except HighsError as error:  # the matching and the bound so far still hold
            evaluator.n_fallbacks += 1
            note = f"the search ended early: {error}"
    evaluator.n_fallbacks += sum(own.n_failures + own.pricer.n_failures for own in search.masters)
    return incumbent.result(ran_out_of_time, note)


class _Search:
    """masters: every master problem made so far, for their counts of failures."""

    def __init__(self, space: OptionSpace, incumbent: Incumbent, clock: Clock) -> None:
        self.space, self.incumbent, self.clock = space, incumbent, clock
        self.merged = merged_space(space)
        self.masters: list[Master] = []

    def run(self) -> None:
        """Narrow the gap step by step, until the incumbent is proven."""
        space, incumbent = self.space, self.incumbent
        lacks_rbs = space.problem.scheme.needs_rb and space.n_rbs < space.n_ues
        incumbent.raise_bound(math.inf if lacks_rbs else best_case_bound(self.merged))
        if incumbent.is_proven:
            return
        cpu_price = settings.FIRST_CPU_SPENDING * incumbent.lower_bound / self.merged.cpus_hz[0]
        if space.n_sending_options <= settings.FEW_OPTIONS:
            master, prices = self._real_master(None), _one_cpu_price(space, cpu_price)
            root.seed(master, space.sending_options(), units_of(incumbent.matching), prices)
            Tree(master, incumbent, outside_bound=math.inf).search(math.inf)
            return

        merged_pricer, merged_prices = self._solve_merged(cpu_price)
        if incumbent.is_proven:
            return
        master = self._real_master(merged_pricer)
        helper_costs = _helper_costs(merged_pricer, merged_prices.cpus[0])
        prices = _one_cpu_price(space, merged_prices.cpus[0])
        self._match_by_assignment(master, helper_costs, prices)
        if incumbent.is_proven:
            return
        prices = prices._replace(helpers=merged_prices.helpers)
        self._branch_and_bound(master, self._solve_root(master, helper_costs, prices))

    def _real_master(self, merged_pricer: Pricer | None) -> Master:
        """The real problem's master, as precise as the gap asks."""
        precision = settings.GAP_TO_PRECISION * self.incumbent.gap
        cost_precision = min(precision, settings.COARSEST_COST_PRECISION)
        limits = settings.FINEST_RELAXATION_PRECISION, settings.COARSEST_RELAXATION_PRECISION
        pricer = Pricer(self.space, cost_precision, self.clock, merged_pricer)
        return self._master_of(pricer, float(np.clip(precision, *limits)))

    def _master_of(self, pricer: Pricer, precision: float) -> Master:
        typical_sum = self.incumbent.lower_bound or self.incumbent.target
        self.masters.append(Master(pricer, typical_sum / self.space.n_ues, precision))
        return self.masters[-1]

    def _solve_merged(self, cpu_price: float) -> tuple[Pricer, Prices]:
        """Offer the matching by strongest links, and raise the bound to the merged problem's."""
        merged, precision = self.merged, settings.MERGED_PRECISION
        self.clock.check()
        best_gains = merged.problem.instance.gain_helper[:, : merged.n_helpers, 0]
        weakness = assignment.weakness(best_gains)
        units = assignment.by_strongest_links(self.space, weakness)
        self.incumbent.offer(self.space.matching_of(units))

        master = self._master_of(Pricer(merged, precision, self.clock), precision)
        pairs = assignment.cheap_pairs(weakness, settings.MERGED_SEED_PARTNERS)
        options = merged.options_of(assignment.strong_units(merged, pairs, 1, 1))[0]
        root.seed(master, options, merged_units(units), _one_cpu_price(merged, cpu_price))
        *_, priced = root.price_all_options(master, self.incumbent)
        return master.pricer, priced.prices

    def _match_by_assignment(
        self, master: Master, helper_costs: FloatArray, prices: Prices
    ) -> None:
        """Offer matchings with the merged problem's helpers: RBs by assignment, servers by a dive.

        The servers' prices from one round steer the RBs of the next.
        """
        space, incumbent = self.space, self.incumbent
        units = units_of(incumbent.matching)
        units[:, HELPER] = assignment.assign_each_once(helper_costs)
        for _ in range(settings.ASSIGNMENT_ROUNDS):
            units = assignment.with_cheapest_rbs(master.pricer, units, prices)
            options = space.options_of(assignment.with_strong_servers(space, units))[0]
            node = root.seed(master, options, units, prices)
            found = master.relax(node, incumbent.ceiling, settings.DIVE_COARSENING).prices
            prices = prices._replace(cpus=found.cpus, places=found.places)
            dive(master, incumbent, node)
            if incumbent.is_proven:
                return

    def _solve_root(self, master: Master, helper_costs: FloatArray, prices: Prices) -> Priced:
        """Find the best prices over all real options, with a dive on the way and one at the end."""
        space, incumbent = self.space, self.incumbent
        priced_costs = helper_costs + np.delete(prices.helpers, ANY_HELPER)
        pairs = assignment.cheap_pairs(priced_costs, settings.SEED_PARTNERS)
        units = assignment.strong_units(space, pairs, settings.SEED_RBS, settings.SEED_SERVERS)
        root.seed(master, space.options_of(units)[0], units_of(incumbent.matching), prices)

        scans = root.price_all_options(master, incumbent)
        *_, priced = islice(scans, settings.SCANS_BEFORE_DIVE)
        dive(master, incumbent, master.root())
        if later := list(scans):
            priced = later[-1]
            dive(master, incumbent, master.root())
        return priced

    def _branch_and_bound(self, master: Master, priced: Priced) -> None:
        """List the options that could be in a better matching, and search the tree over them.

        An option with the reduced cost δ is in no matching below `priced.bound` + δ. The pool holds
        all local options, so the least δ of the unlisted sending options bounds every matching
        that the tree does not see. If too many are cheap to list them all, that bound is short of
        the target. Once the tree reaches it, it starts again with more.
        """
        incumbent, (prices, least, bound) = self.incumbent, priced
        for pool_size in settings.POOL_SIZES:
            if incumbent.is_proven:
                break
            limits = least + _LISTING_MARGIN * (incumbent.target - bound)
            most = max(pool_size // self.space.n_ues, settings.OPTIONS_PER_SCAN)
            options, _, unlisted_costs = master.pricer.cheapest(prices, limits, most)
            master.add_options(options)
            outside_bound = bound + (unlisted_costs - least).min()
            is_last = pool_size == settings.POOL_SIZES[-1]
            Tree(master, incumbent, outside_bound).search(math.inf if is_last else outside_bound)


def _one_cpu_price(space: OptionSpace, price: float) -> Prices:
    """The same price for a hertz at every server, and no other."""
    sizes = space.n_ues, len(space.helper_capacity), len(space.rb_capacity), len(space.max_ues)
    ues, helpers, rbs, places = map(np.zeros, sizes)
    return Prices(ues, helpers, rbs, places, np.full(len(places), price))


def _helper_costs(merged_pricer: Pricer, cpu_price: float) -> FloatArray:
    """By UE and helper, and last with none, the merged cost without the price of the helper."""
    merged = merged_pricer.space
    helpers = np.append(np.arange(merged.n_helpers), NONE)
    units = np.stack(np.meshgrid(np.arange(merged.n_ues), helpers, 0, 0, indexing="ij"), axis=-1)
    unpriced = _one_cpu_price(merged, cpu_price)
    costs = merged_pricer.unit_costs(units.reshape(-1, 4), unpriced, is_screening=True)
    return costs.reshape(merged.n_ues, -1)

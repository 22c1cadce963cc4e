"""The order of work: a start that suits any size, and then rounds of doubling effort.

Effort is counted in steps, not seconds, so only a search that its time limit ends can differ
from one run to the next.
"""

import math
from copy import deepcopy
from itertools import count

import numpy as np

from nomamec.matching.evaluator import Evaluator
from nomamec.matching.protocol import SearchResult
from nomamec.model.matching import Matching
from nomamec.proofs.clock import Clock, OutOfTime, running_clock
from nomamec.proofs.largest import settings
from nomamec.proofs.largest.best import Best
from nomamec.proofs.largest.columns import on_each_server
from nomamec.proofs.largest.knapsack import KnapsackEstimate, KnapsackRelaxation
from nomamec.proofs.largest.levels import LevelSearch, refute_by_single_ues
from nomamec.proofs.largest.linear import LinearEstimate, LinearRelaxation, fit_prices
from nomamec.proofs.largest.packing import improve, pack
from nomamec.proofs.largest.probe import Probe
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.largest.strong_links import near_helpers, strong_options
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.last_resort import fs_urhsm_matching
from nomamec.proofs.options import IntArray


def close_gap(
    evaluator: Evaluator, rng: np.random.Generator, gap: float, time_limit_s: float
) -> SearchResult:
    """Search until the best matching is proven within `gap`, or the time is up."""
    unused_rng = deepcopy(rng)
    with running_clock(time_limit_s) as clock:
        space = OptionSpace(evaluator.problem, clock)
        best = Best(evaluator, space, gap)
        try:
            if space.n_ues <= settings.MAX_UES_FOR_TREE_ALONE:
                _search_by_tree_alone(best)
            if not best.is_proven:
                _Search(best, rng).run()
        except OutOfTime:
            best.offer(fs_urhsm_matching(evaluator, unused_rng))
    evaluator.n_fallbacks += int(space.n_fallbacks[0])
    return best.result(ran_out_of_time=not best.is_proven)


def rehearse(evaluator: Evaluator, rng: np.random.Generator) -> Matching:
    """Call every kernel of the search on a small problem, where `close_gap` needs only some."""
    best = Best(evaluator, OptionSpace(evaluator.problem, Clock(math.inf)), gap=0.0)
    table = NeedTable(best.space, 2 * best.score.value)
    start = fit_prices(table, best.units, settings.START_MARGIN)
    pack(start, 1.0, rng)
    knapsack = KnapsackRelaxation(best, start)
    knapsack.price(knapsack.estimate(table, settings.START_MARGIN), settings.START_MARGIN)
    Probe(best, table, best.units).advance(settings.tree_work(best.space.n_ues, 1.0))
    return best.matching


def _search_by_tree_alone(best: Best) -> None:
    """Try the tree with no relaxation, which nearly always settles a problem of a few UEs."""
    probes = _Probes(best, np.empty((0, 4), np.int64))
    for n_rounds in range(settings.ROUNDS_OF_TREE_ALONE):
        if best.is_proven:
            return
        # The tree's first find is nearly the best, so asking for any better one ends quickest.
        probes.advance(settings.tree_work(best.space.n_ues, 2**n_rounds), parts=(1.0,))


class _Probes:
    """Keeps a probe going at each of some levels between the bound and the target."""

    def __init__(self, best: Best, pool: IntArray) -> None:
        self._best, self._pool = best, pool
        self._tolerance = min(settings.TOLERANCE_PER_GAP * best.gap, settings.TOLERANCE)
        self._open: dict[float, Probe] = {}

    def advance(self, work: int, parts: tuple[float, ...]) -> None:
        """Probe these parts of the way, on a log scale, for as long as any gets settled."""
        best, has_moved = self._best, True
        while has_moved:
            before = best.lower_bound, best.target
            for part in parts:
                if not best.is_proven:
                    self._probe_at(part).advance(int(work * part))
            has_moved = before != (best.lower_bound, best.target)

    def _probe_at(self, part: float) -> Probe:
        low, top = self._best.open_levels(self._tolerance)
        probe = self._open.get(part)
        if probe is None or probe.is_settled or not low < probe.table.level <= top:
            table = NeedTable(self._best.space, low ** (1 - part) * top**part, self._tolerance)
            probe = self._open[part] = Probe(self._best, table, self._pool)
            self._pool = probe.pool
        return probe


class _Search:
    """Alternates the steps that raise the bound with those that look for a better matching.

    No step does anything once the gap is closed.
    """

    def __init__(self, best: Best, rng: np.random.Generator) -> None:
        self._best, self._space, self._rng = best, best.space, rng
        self._effort = 1.0
        self._knapsack: KnapsackRelaxation | None = None
        self._knapsack_levels: LevelSearch[KnapsackEstimate] | None = None
        self._probes: _Probes | None = None
        self._start()

    def run(self) -> None:
        best, pricing_round = self._best, settings.pricing_round(self._space.n_ues)
        for n_rounds in count():
            if best.is_proven:
                return
            self._space.clock.check()
            self._effort = 2.0 ** min(n_rounds, settings.MAX_DOUBLINGS)
            if n_rounds == pricing_round:
                self._tighten_linear(settings.LINEAR_MARGIN)
            elif n_rounds == 0:
                self._pack_near_bound(settings.ROUNDING_MARGIN)
            else:
                self._pack(self._levels.nearest_fit)
            self._reheat()
            if n_rounds >= pricing_round:  # A probe prices all options many times.
                self._probe()
            if margin := settings.KNAPSACK_MARGINS.get(n_rounds - pricing_round):
                self._tighten_knapsack(margin)

    def _start(self) -> None:
        """Get a pool, a matching and a bound from the merged problem, which has few options."""
        best, space, margin = self._best, self._space, settings.START_MARGIN
        low, top = best.open_levels(settings.TOLERANCE)
        easier = LinearRelaxation(best, space.merged(), near_helpers(space))
        level = min(math.sqrt(low * top), low * settings.MAX_RISE)
        first_margin = settings.first_bound_margin(space.n_ues)
        merged = LevelSearch(best, easier, level, first_margin)
        merged.find_level(first_margin, settings.START_LEVELS)
        merged.refute(settings.START_PRICING_MARGIN)
        # If the CPUs set the level, the load passes 1 smoothly. If a few UEs do, it jumps.
        is_smooth = abs(merged.latest.max_load - 1) < settings.SMOOTH_WITHIN
        helpers = (merged.latest if is_smooth else merged.nearest_fit).columns
        level = merged.secant_level(0.0) if is_smooth else best.open_levels(settings.TOLERANCE)[0]

        self._linear = LinearRelaxation(best, space, strong_options(space, helpers, self._rng))
        self._levels = LevelSearch(best, self._linear, level, settings.ROUNDING_MARGIN)
        stranded = np.flatnonzero(np.isinf(self._levels.latest.least_costs))
        if len(stranded):
            self._linear.pool = np.vstack([self._linear.pool, refute_by_single_ues(best, stranded)])
            just_above = best.lower_bound * (1 + settings.ABOVE_SINGLE_UES)
            self._levels.move_to(max(level, just_above), margin)
        if merged.nearest_fit.max_load < settings.IDLE_LOAD:
            self._levels.bisect(settings.MERGED_MARGIN, self._pack)
        elif abs(self._levels.latest.max_load - 1) > margin:
            self._levels.find_level(margin, settings.START_LEVELS, self._pack_if_well_below)
        self._pack(self._levels.nearest_fit)
        merged.tighten(settings.MERGED_MARGIN)

    def _pack_near_bound(self, margin: float) -> None:
        self._levels.find_level(margin, on_fit=self._pack_if_well_below)
        self._pack(self._levels.nearest_fit)

    def _tighten_linear(self, margin: float) -> None:
        self._pack_near_bound(margin)
        self._levels.tighten(margin, self._pack_if_well_below)

    def _tighten_knapsack(self, margin: float) -> None:
        best, start = self._best, self._levels.nearest_fit
        if best.is_proven or not math.isfinite(start.max_load):
            return
        if self._knapsack_levels is None:
            self._knapsack = KnapsackRelaxation(best, start)
            level = math.sqrt(math.prod(best.open_levels(settings.TOLERANCE)))
            self._knapsack_levels = LevelSearch(best, self._knapsack, level, margin)
        self._knapsack_levels.tighten(margin)

    def _probe(self) -> None:
        best, n_ues = self._best, self._space.n_ues
        is_nearly_proven = best.target < best.lower_bound * (1 + settings.NEARLY_PROVEN)
        if is_nearly_proven or settings.is_tree_due(n_ues, self._effort):
            if self._probes is None:
                self._probes = _Probes(best, np.vstack([self._linear.pool, best.units]))
            self._probes.advance(settings.tree_work(n_ues, self._effort), settings.PROBED_PARTS)

    def _pack_if_well_below(self, estimate: LinearEstimate) -> None:
        if estimate.table.level < (1 - settings.WELL_BELOW) * self._best.target:
            self._pack(estimate)

    def _pack(self, estimate: LinearEstimate) -> None:
        """Round the relaxation to a matching, and leave its UEs a choice of servers in the pool."""
        best = self._best
        if math.isfinite(estimate.max_load) and not best.is_proven:
            best.offer_options(pack(estimate, self._effort, self._rng))
            servers = self._rng.permutation(self._space.n_servers)[: settings.SERVERS_KEPT_OPEN]
            self._linear.pool = np.vstack(
                [estimate.columns.units, on_each_server(best.units, servers)]
            )

    def _reheat(self) -> None:
        """Anneal the best matching again and again, at a level just below its value."""
        best, guide, table = self._best, self._levels.nearest_fit, None
        routes, prices = guide.columns.units, guide.prices
        if self._knapsack is not None:
            routes = np.vstack([self._knapsack.favourites, routes])
            prices = self._knapsack.route_prices._replace(servers=prices.servers)
        for run in range(settings.n_reheats(self._effort)):
            if best.is_proven or not best.score.feasible:
                return
            if table is None or best.score.value <= table.level:
                halfway = math.sqrt(best.score.value * best.lower_bound)
                level = max(halfway, best.score.value * (1 - settings.reheat_drop(self._effort)))
                table = NeedTable(self._space, level)
            temperatures = settings.REHEATS[run % len(settings.REHEATS)]
            effort, rng, aim = self._effort, self._rng, 1.0
            found = improve(table, best.units, routes, prices, aim, temperatures, effort, rng)
            best.offer_options(found)

"""From priced options to a legal matching with low loads, by the two local searches."""

import numpy as np

from nomamec.proofs.largest import settings
from nomamec.proofs.largest.annealing import Routes, anneal
from nomamec.proofs.largest.columns import first_of_each_route, on_each_server, ranks, starts_of
from nomamec.proofs.largest.linear import LinearEstimate
from nomamec.proofs.largest.repair import repair
from nomamec.proofs.largest.resources import CPU, Prices
from nomamec.proofs.largest.strong_links import make_legal
from nomamec.proofs.largest.table import NeedTable
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray

_HOPELESS_LOAD = 2.0  # stands for an infinite one
_LEAST_AIM = 0.05


def pack(estimate: LinearEstimate, effort: float, rng: np.random.Generator) -> IntArray:
    """A matching near the relaxation's solution. The estimate must have an option for each UE."""
    table, max_load, prices, _, columns = estimate
    space, aim = table.space, max(max_load, _LEAST_AIM)
    space.clock.check()
    chosen = repair(
        space.resources_of(columns.units),
        columns.loads / aim,
        columns.reduced,
        columns.starts,
        space.capacities(),
        space.flatten(prices),
        len(space.helper_capacity),
        space.n_servers,
        settings.repair_work(space.n_ues, effort),
        _seed(rng),
    )
    units = make_legal(space, columns.units[chosen])
    # Other routes cost needs, and at first they gain more on the best matching than here.
    candidates = columns.units if effort > 1 else units
    return improve(table, units, candidates, prices, aim, settings.COOL_START, effort, rng)


def improve(
    table: NeedTable,
    units: IntArray,
    candidates: IntArray,
    prices: Prices,
    aim: float,
    temperatures: tuple[float, float],
    effort: float,
    rng: np.random.Generator,
) -> IntArray:
    """Anneal a matching, a block of servers at a time, with the first routes of `candidates`."""
    space, units = table.space, units.copy()
    n_blocks = -(-space.n_servers // settings.SERVERS_ANNEALED_TOGETHER)
    for block in np.array_split(rng.permutation(space.n_servers), n_blocks):
        servers = np.sort(block)
        is_inside = np.isin(units[:, SERVER], servers)
        if not is_inside.any():
            continue
        n_routes = settings.annealed_routes(space.n_ues * len(servers), effort)
        routes, choices = _routes(table, units, is_inside, servers, candidates, prices, n_routes)
        start = routes[choices.starts[:-1]]
        capacities, resources = space.capacities(), space.resources_of(units)
        free = capacities - np.bincount(resources[:, :3].ravel(), minlength=len(capacities))
        free_places = space.max_ues - np.bincount(units[:, SERVER], minlength=space.n_servers)
        space.clock.check()
        chosen, places = anneal(
            choices,
            np.searchsorted(servers, start[:, SERVER]),
            free_places[servers],
            free,
            float(aim),
            temperatures,
            settings.annealing_steps(space.n_ues, effort) // n_blocks,
            _seed(rng),
        )
        units[start[:, UE]] = routes[chosen]
        units[start[:, UE], SERVER] = servers[places]
    return units


def _routes(
    table: NeedTable,
    units: IntArray,
    is_inside: np.ndarray,
    servers: IntArray,
    candidates: IntArray,
    prices: Prices,
    n_routes: int,
) -> tuple[IntArray, Routes]:
    """Up to `n_routes` for each UE in the block, its present one first: as units, and priced."""
    space, inside = table.space, units[is_inside]
    held_outside = space.resources_of(units[~is_inside])[:, :2].ravel()
    left = space.capacities() - np.bincount(held_outside, minlength=len(space.capacities()))
    is_open = (left[space.resources_of(candidates)[:, :2]] >= 1).all(axis=1)
    routes = np.vstack([inside, candidates[is_open & is_inside[candidates[:, UE]]]])
    routes = routes[first_of_each_route(routes)]

    sizes_hz = np.full(space.n_ues, np.nan)  # NaN sorts last
    sizes_hz[is_inside] = table.loads(inside) * space.cpus_hz[inside[:, SERVER]]
    rank_by_size = np.argsort(np.argsort(sizes_hz, kind="stable"))
    routes = routes[np.argsort(rank_by_size[routes[:, UE]], kind="stable")]
    routes = routes[ranks(rank_by_size[routes[:, UE]]) < n_routes]
    owners = rank_by_size[routes[:, UE]]

    loads = table.loads(on_each_server(routes, servers)).reshape(len(routes), -1)
    loads = np.minimum(loads, _HOPELESS_LOAD)
    route_prices = prices.helpers[routes[:, HELPER]] + prices.rbs[routes[:, RB]]
    costs = route_prices + (loads * prices.servers[servers, CPU]).T
    by_cost = np.array([np.lexsort((own, owners)) for own in costs])
    choices = Routes(
        starts_of(owners, len(inside)),
        space.resources_of(routes)[:, :2].copy(),
        loads,
        by_cost,
        np.ascontiguousarray(np.take_along_axis(costs, by_cost, axis=1)),
    )
    return routes, choices


def _seed(rng: np.random.Generator) -> int:
    return int(rng.integers(2**31))

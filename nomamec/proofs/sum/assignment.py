"""Helpers and RBs by linear assignment, and the strong links from which options are chosen.

A matching is an array of units (ue, helper, server, rb) here. Matrices by UE and helper, or by UE
and RB, have a last column for none. Nothing in this module bears on a bound.
"""

import numpy as np
from scipy.optimize import linear_sum_assignment

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray
from nomamec.proofs.sum import settings
from nomamec.proofs.sum.bound import Prices
from nomamec.proofs.sum.pricer import Pricer
from nomamec.proofs.sum.space import OptionSpace
from nomamec.solvers.exact.network import NONE

_TINY_GAIN = 1e-100
# What stands in for an infinite cost, in multiples of the largest finite one and for each UE.
_FORBIDDEN = 10


def by_strongest_links(space: OptionSpace, helper_weakness: FloatArray) -> IntArray:
    """A matching that takes no solve: the strongest helpers, then servers, then RBs for both.

    Each server takes its share of the UEs by CPU.
    """
    instance, ues = space.problem.instance, np.arange(space.n_ues)
    helpers = assign_each_once(helper_weakness)
    cpus_hz, max_ues = space.cpus_hz[:NONE], space.max_ues[:NONE]
    counts = np.minimum(np.ceil(space.n_ues * cpus_hz / cpus_hz.sum()), max_ues)
    while counts.sum() < space.n_ues:
        counts = np.minimum(counts + 1, max_ues)
    places = np.repeat(np.arange(space.n_servers), counts.astype(np.int64))
    servers = _assign(weakness(instance.gain_server.max(axis=2)), places)
    rb_weakness, is_helped = weakness(instance.gain_server[ues, servers]), helpers >= 0
    rb_weakness[is_helped] += weakness(instance.gain_helper[ues[is_helped], helpers[is_helped]])
    return np.column_stack([ues, helpers, servers, assign_each_once(rb_weakness)])


def with_cheapest_rbs(pricer: Pricer, units: IntArray, prices: Prices) -> IntArray:
    """The units with the RBs that cost least in all, if each UE may go on to change its server."""
    space = pricer.space
    counts = settings.CANDIDATE_RBS, settings.CANDIDATE_SERVERS_PER_RB
    strong = strong_units(space, units[:, [UE, HELPER]], *counts)
    without_rbs = units.copy()
    without_rbs[:, RB] = NONE
    candidates = np.concatenate([strong, units, without_rbs])
    costs = np.full((space.n_ues, space.n_rbs + 1), np.inf)
    own_costs = pricer.unit_costs(candidates, prices)
    np.minimum.at(costs, (candidates[:, UE], candidates[:, RB]), own_costs)
    units = units.copy()
    units[:, RB] = assign_each_once(costs)
    return units


def with_strong_servers(space: OptionSpace, units: IntArray) -> IntArray:
    """Each unit once for each of the strongest servers on its RB."""
    gains = space.problem.instance.gain_server[units[:, UE], :, units[:, RB]]
    servers = np.argsort(-gains, axis=1)[:, : settings.CANDIDATE_SERVERS]
    candidates = np.repeat(units, servers.shape[1], axis=0)
    candidates[:, SERVER] = servers.ravel()
    return candidates


def strong_units(space: OptionSpace, pairs: IntArray, n_rbs: int, n_servers: int) -> IntArray:
    """For each pair (ue, helper), units on its strongest RBs with the strongest servers there.

    Which link counts depends on the scheme and on which is the stronger. So the RBs are the
    `n_rbs` best for the helper, as many for the best server, and as many for both.
    """
    instance, (ues, helpers) = space.problem.instance, pairs.T
    to_server = instance.gain_server.max(axis=1)[ues]
    to_helper, is_helped = to_server.copy(), helpers >= 0
    to_helper[is_helped] = instance.gain_helper[ues[is_helped], helpers[is_helped]]
    is_strong = np.zeros(to_server.shape, bool)
    for gains in to_helper, to_server, to_helper * to_server:
        np.put_along_axis(is_strong, np.argsort(-gains, axis=1)[:, :n_rbs], True, axis=1)
    which, rbs = np.nonzero(is_strong)
    servers = np.argsort(-instance.gain_server[ues[which], :, rbs], axis=1)[:, :n_servers]
    columns = np.broadcast_arrays(ues[which, None], helpers[which, None], servers, rbs[:, None])
    return np.stack(columns, axis=-1).reshape(-1, 4)


def cheap_pairs(helper_costs: FloatArray, count: int) -> IntArray:
    """The pairs (ue, helper) of each UE's `count` cheapest helpers, and of each helper's UEs.

    A helper that only one UE of the pool can use gets no price, however many others would want it.
    """
    excess = np.nan_to_num(helper_costs)
    excess -= excess.min(axis=1, keepdims=True)
    is_cheap = np.zeros(excess.shape, bool)
    np.put_along_axis(is_cheap, np.argsort(excess, axis=1)[:, :count], True, axis=1)
    np.put_along_axis(is_cheap, np.argsort(excess, axis=0)[:count], True, axis=0)
    pairs = np.argwhere(is_cheap)
    pairs[pairs[:, HELPER] == excess.shape[1] - 1, HELPER] = NONE
    return pairs


def weakness(gains: FloatArray) -> FloatArray:
    """−log gain, by UE and partner, as a cost that takes no solve."""
    return -np.log(np.column_stack([gains, np.zeros(len(gains))]) + _TINY_GAIN)


def assign_each_once(costs: FloatArray) -> IntArray:
    """Each UE's helper or RB, for the least sum of costs. It is none only if they are too few."""
    n_ues, count = len(costs), costs.shape[1] - 1
    return _assign(costs, np.append(np.arange(count), np.full(max(n_ues - count, 0), NONE)))


def _assign(costs: FloatArray, slots: IntArray) -> IntArray:
    """The partner of each UE, with a slot for each and the least sum of costs."""
    costs = costs[:, slots]
    is_finite = np.isfinite(costs)
    forbidden = _FORBIDDEN * len(costs) * np.abs(costs[is_finite]).max(initial=0.0)
    return slots[linear_sum_assignment(np.where(is_finite, costs, forbidden))[1]]

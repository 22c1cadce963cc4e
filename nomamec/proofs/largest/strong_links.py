"""Choices made from the gains alone, before any need is known."""

import numpy as np

from nomamec.proofs.largest.columns import Columns, ranks
from nomamec.proofs.largest.space import OptionSpace
from nomamec.proofs.options import ANY_HELPER, HELPER, RB, SERVER, UE, IntArray
from nomamec.solvers.exact.network import NONE

_OPEN = -3  # a helper, server or RB that is still to be chosen
# The sizes of the first pools. Pricing adds what they miss, but costs more than a larger pool.
_NEAR_HELPERS = 16
_HELPERS_PER_UE, _RBS_PER_UE, _UES_PER_RB = 8, 24, 6


def first_matching(space: OptionSpace, ues: IntArray) -> IntArray:
    """A legal matching, in which the UEs take the strongest free links in this order."""
    units = np.full((space.n_ues, 4), _OPEN)
    units[:, UE] = np.arange(space.n_ues)
    return _complete(space, units, ues)


def make_legal(space: OptionSpace, units: IntArray) -> IntArray:
    """Take each overdrawn helper, RB or place from its last holders, who then choose again."""
    resources, capacities, units = space.resources_of(units), space.capacities(), units.copy()
    for side, column in enumerate((HELPER, RB, SERVER)):
        order = np.argsort(resources[:, side], kind="stable")
        held = resources[order, side]
        units[order[ranks(held) >= capacities[held]], column] = _OPEN
    units[(units[:, RB] == _OPEN) & (units[:, HELPER] == ANY_HELPER), HELPER] = _OPEN
    return _complete(space, units, np.flatnonzero((units == _OPEN).any(axis=1)))


def _complete(space: OptionSpace, units: IntArray, ues: IntArray) -> IntArray:
    """Give each in turn what it lacks: the emptiest server, the strongest free helper and RB."""
    if not len(ues):
        return units
    _, _, _, gain_helper, gain_server, _ = space.network
    helpers, rbs, counts = (
        np.bincount(units[units[:, column] >= 0, column], minlength=size).astype(float)
        for column, size in (
            (HELPER, space.n_helpers),
            (RB, space.n_rbs),
            (SERVER, space.n_servers),
        )
    )
    crowding = np.where(counts < space.max_ues, (counts + 1) / space.cpus_hz, np.inf)
    free_helpers, free_rbs = helpers == 0, rbs == 0
    for ue in ues.tolist():
        _, helper, server, rb = units[ue].tolist()
        if server == _OPEN:
            server = crowding.argmin()
            counts[server] += 1
            has_place = counts[server] < space.max_ues[server]
            crowding[server] = (counts[server] + 1) / space.cpus_hz[server] if has_place else np.inf
        if rb == _OPEN and not free_rbs.any():
            helper, rb = ANY_HELPER, NONE
        if helper == _OPEN:
            helper = _take_strongest(space.best_to_helper[ue], free_helpers)
        if rb == _OPEN:
            gains = gain_server[ue, server] * (gain_helper[ue, helper] if helper >= 0 else 1.0)
            rb = _take_strongest(gains, free_rbs)
        units[ue] = ue, helper, server, rb
    return units


def _take_strongest(gains: np.ndarray, free: np.ndarray) -> int:
    if not free.any():
        return NONE
    index = int(np.where(free, gains, -1.0).argmax())
    free[index] = False
    return index


def near_helpers(space: OptionSpace) -> IntArray:
    """Options of the merged problem: each UE with its strongest helpers, and doing without."""
    chosen = []
    for ue in range(space.n_ues):
        space.clock.check()
        chosen.append(space.helper_choices(ue)[:_NEAR_HELPERS].tolist())
    helpers = np.array(chosen)
    ues, helpers = np.arange(space.n_ues).repeat(helpers.shape[1]), helpers.ravel()
    return np.column_stack((ues, helpers, 0 * ues, np.where(helpers == ANY_HELPER, NONE, 0)))


def strong_options(space: OptionSpace, merged: Columns, rng: np.random.Generator) -> IntArray:
    """Each UE's cheapest helpers in the merged problem, with their strongest RBs and servers."""
    _, _, _, gain_helper, gain_server, _ = space.network
    n_ues, n_rbs = space.n_ues, space.n_rbs
    triples = []  # (UE, helper, RB)
    first_helpers, relative_gains = np.full(n_ues, NONE), np.zeros((n_ues, n_rbs), np.float32)
    strongest = np.zeros((n_ues, n_rbs), np.int32)
    for ue in range(n_ues):
        space.clock.check()
        strongest[ue] = gain_server[ue].argmax(axis=0)
        helpers = merged.units[merged.starts[ue] : merged.starts[ue + 1], HELPER]
        helpers = helpers[helpers != ANY_HELPER][: min(_HELPERS_PER_UE, n_ues // 2)]
        if not len(helpers):
            continue
        to_server = space.best_on_rbs(ue)
        to_helper = np.tile(to_server, (len(helpers), 1))
        to_helper[helpers >= 0] = gain_helper[ue, helpers[helpers >= 0]]
        count = min(min(_RBS_PER_UE, n_ues) // len(helpers), n_rbs)
        # NOMA depends mostly on the stronger link, and the other schemes on both.
        stronger = np.maximum(to_helper, to_server)
        for strength in stronger, to_helper * to_server:
            rbs = np.argpartition(-strength, count - 1, axis=1)[:, :count].ravel()
            triples.append((np.full(len(rbs), ue), helpers.repeat(count), rbs))
        first_helpers[ue], relative_gains[ue] = helpers[0], stronger[0] / (stronger[0].max() or 1.0)

    # An RB that is among nobody's best may still have to be used.
    count = min(_UES_PER_RB, n_ues // 4)
    for rb in range(n_rbs if n_rbs < 2 * n_ues else 0):
        space.clock.check()
        ues = np.argpartition(-relative_gains[:, rb], count - 1)[:count]
        triples.append((ues, first_helpers[ues], np.full(count, rb)))
    if n_rbs < n_ues:
        triples.append((np.arange(n_ues), np.full(n_ues, ANY_HELPER), np.full(n_ues, NONE)))

    ues, helpers, rbs = np.hstack([np.empty((3, 0), np.int64), *triples])
    servers = np.concatenate((strongest[ues, rbs], rng.integers(space.n_servers, size=len(ues))))
    options = np.column_stack((np.tile(ues, 2), np.tile(helpers, 2), servers, np.tile(rbs, 2)))
    return options[(options[:, HELPER] != NONE) | (space.n_helpers < n_ues)]

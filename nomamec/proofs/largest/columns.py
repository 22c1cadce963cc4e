"""Lists of options with their loads: the columns of the relaxations and the tree."""

from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.proofs.options import HELPER, RB, SERVER, UE, IntArray


class Options(NamedTuple):
    """`units` has a row (ue, helper, server, rb) for each option."""

    units: IntArray
    loads: FloatArray


class Columns(NamedTuple):
    """Options by UE and then by rising reduced cost, which is the cost above the UE's cheapest.

    UE n's are the rows from starts[n] to starts[n + 1].
    """

    units: IntArray
    loads: FloatArray
    reduced: FloatArray
    starts: IntArray


def joined(parts: list[Options]) -> Options:
    units, loads = zip(*parts, strict=True)
    return Options(np.concatenate(units), np.concatenate(loads))


def ranks(sorted_keys: IntArray) -> IntArray:
    """For each key, the number of equal ones before it."""
    return np.arange(len(sorted_keys)) - np.searchsorted(sorted_keys, sorted_keys)


def starts_of(sorted_keys: IntArray, n_keys: int) -> IntArray:
    """Where each key from 0 on begins, and then where the last ends."""
    return np.searchsorted(sorted_keys, np.arange(n_keys + 1))


def first_of_each_route(units: IntArray) -> IntArray:
    """The rows, in order, at which each UE's routes first occur."""
    keys = units[:, [UE, HELPER, RB]].T + 2  # from ANY_HELPER up
    flat_keys = np.ravel_multi_index(tuple(keys), keys.max(axis=1, initial=0) + 1)
    return np.sort(np.unique(flat_keys, return_index=True)[1])


def cheapest_columns(
    options: Options, reduced: FloatArray, n_ues: int, n_options: int, n_routes: int = 0
) -> Columns:
    """Each UE's `n_options` cheapest options, and the cheapest on each of `n_routes` routes."""
    order = np.lexsort((reduced, options.units[:, UE]))
    units = options.units[order]
    is_kept = ranks(units[:, UE]) < n_options
    firsts = first_of_each_route(units)
    is_kept[firsts[ranks(units[firsts, UE]) < n_routes]] = True
    kept = order[is_kept]
    starts = starts_of(units[is_kept, UE], n_ues)
    return Columns(units[is_kept], options.loads[kept], reduced[kept], starts)


def on_each_server(units: IntArray, servers: IntArray) -> IntArray:
    """Each option once for each of the servers."""
    moved = np.repeat(units, len(servers), axis=0)
    moved[:, SERVER] = np.tile(servers, len(units))
    return moved

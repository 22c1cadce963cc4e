"""A cache of curves, for callers that meet the same option many times."""

from typing import NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.exact.compile import kernel, single_use_kernel
from nomamec.solvers.exact.network import Network
from nomamec.solvers.exact.sum import curve
from nomamec.solvers.exact.sum.curve import N_SAMPLES, Source


class CurveCache(NamedTuple):
    """A table of samples, and a hash table of its curves in which a collision overwrites.

    keys, heads: for each slot, a key that is never 0, and the head of its curve.
    cpus_hz: for each server, the most that one UE can get.
    precision: the relative error allowed in what is read from a curve.
    """

    samples: FloatArray
    keys: np.ndarray
    heads: np.ndarray
    cpus_hz: FloatArray
    precision: float


def new_cache(n_slots: int, n_rows: int, cpus_hz: FloatArray, precision: float) -> CurveCache:
    samples = np.empty((n_rows, curve.N_COLUMNS))
    samples[0] = 0.0
    keys, heads = np.zeros(n_slots, np.int64), np.empty(n_slots, np.int64)
    return CurveCache(samples, keys, heads, cpus_hz, precision)


def make_room(cache: CurveCache, n_rows: int) -> None:
    """Empty the cache unless so many rows are free. Kernels rely on that and do not check."""
    if cache.samples[0, N_SAMPLES] + n_rows >= len(cache.samples):
        cache.samples[0, N_SAMPLES] = cache.keys[:] = 0


@kernel
def option_key(network: Network, n_servers: int, option: tuple[int, int, int, int, int]) -> int:
    """A positive number for (ue, helper, server, rb, layout) that no other option has."""
    ue, helper, server, rb, layout = option
    n_layouts, (_, n_helpers, n_rbs) = len(network[5]), network[3].shape
    key = ((ue * n_layouts + layout) * (n_rbs + 1) + rb + 1) * (n_helpers + 2) + helper + 2
    return key * (n_servers + 1) + server + 2


@single_use_kernel
def cached_curve(cache: CurveCache, key: int, source: Source, most_hz: float) -> int:
    """The head of the curve with this key, which is made if it is not there."""
    slot = key % len(cache.keys)
    if cache.keys[slot] != key:
        cache.keys[slot], cache.heads[slot] = key, curve.new_curve(cache.samples, source, most_hz)
    return int(cache.heads[slot])

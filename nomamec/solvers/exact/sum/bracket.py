"""Quick bounds on a group's least sum, with which a search rejects most moves unsolved.

A move changes one or two units of a group, and the curves of the others are still in the cache.
So a bracket takes a few coarse solves, where the group's score takes many fine ones.
"""

import math

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.solvers.exact.compile import kernel
from nomamec.solvers.exact.network import NONE, network_of, task_of
from nomamec.solvers.exact.sum import curve, relaxation
from nomamec.solvers.exact.sum.cache import (
    CurveCache,
    cached_curve,
    make_room,
    new_cache,
    option_key,
)
from nomamec.solvers.exact.sum.division import refine, source_of
from nomamec.solvers.exact.sum.relaxation import relax
from nomamec.solvers.protocol import EXACT_TOLERANCE

# The relative gaps to which curves are refined, in turn. The bounds are some ten times as close,
# so the first rejects most moves and the last nearly all that are no better.
_PRECISIONS = 2e-2, 2e-4
_SOLVE_TOLERANCE = 1e-5
_PRICE_TO_PRECISION = 0.02
_MAX_ROUNDS = 8
_ROWS_PER_CURVE = 3 + _MAX_ROUNDS
# The cache holds this many curves for each UE and layout. A search seldom returns to older ones.
_SLOTS_PER_UE = 1009


class Brackets:
    """The bounds for the groups of one problem. They depend on which were asked for before."""

    def __init__(self, problem: Problem) -> None:
        self._network = network_of(problem)
        n_curves = problem.instance.n_ues * len(problem.scheme.layouts)
        self._rows_per_group = _ROWS_PER_CURVE * n_curves
        n_slots = _SLOTS_PER_UE * n_curves | 1
        cpus_hz = np.array([server.cpu_hz for server in problem.instance.servers])
        self._cache = new_cache(n_slots, _ROWS_PER_CURVE * n_slots, cpus_hz, _SOLVE_TOLERANCE)

    def __call__(self, groups: list[Group], limit: float) -> list[tuple[float, float]] | None:
        """Each group's lower and upper bound, if the lower ones can be raised to sum to `limit`."""
        all_units = [
            np.array([NONE if index is None else index for unit in group for index in unit[:4]])
            for group in groups
        ]
        for precision in _PRECISIONS:
            brackets, room = [], limit
            for units in all_units:
                make_room(self._cache, self._rows_per_group)
                lower, upper = bracket_group(*self._network, *self._cache, precision, room, units)
                brackets.append((lower, upper))
                room -= lower
                if room < 0:
                    return brackets + [(0.0, math.inf)] * (len(groups) - len(brackets))
        return None


@kernel
def bracket_group(
    constants: FloatArray,
    ues: FloatArray,
    helpers: FloatArray,
    gain_helper: FloatArray,
    gain_server: FloatArray,
    layouts: FloatArray,
    samples: FloatArray,
    keys: np.ndarray,
    cached_heads: np.ndarray,
    cpus_hz: FloatArray,
    tolerance: float,
    precision: float,
    enough: float,
    units: np.ndarray,
) -> tuple[float, float]:
    """The Lagrangian bound on a group's sum, and the sum of a division among its samples.

    Curves are refined to `precision`, or until the bound is `enough`. Both results are widened by
    the error that a score may have. The network and the cache come unpacked, as Numba takes
    long to find the type of a tuple.
    """
    network = constants, ues, helpers, gain_helper, gain_server, layouts
    cache = CurveCache(samples, keys, cached_heads, cpus_hz, tolerance)
    n_ues, n_layouts, total_hz = len(units) // 4, len(layouts), cpus_hz[units[2]]
    heads, ranges = np.empty((n_ues, n_layouts), np.int64), np.zeros((2, n_ues, n_layouts))
    tasks = [
        task_of(network, units[i], units[i + 1], units[i + 2], units[i + 3])
        for i in range(0, len(units), 4)
    ]
    sources = tasks, layouts, tolerance
    for index in range(n_ues):
        ue, helper, server, rb = units[4 * index : 4 * index + 4]
        for layout in range(n_layouts):
            key = option_key(network, len(cpus_hz), (ue, helper, server, rb, layout))
            source = source_of(sources, index, layout)
            heads[index, layout] = cached_curve(cache, key, source, total_hz)
            ranges[relaxation.HIGH, index, layout] = total_hz
    choices = np.empty((relaxation.N_SIDES, n_ues, relaxation.N_COLUMNS))
    price_tolerance = _PRICE_TO_PRECISION * precision
    for _ in range(_MAX_ROUNDS):
        lower, price, weight = relax(
            samples, heads, ranges, total_hz, (0, n_ues), price_tolerance, choices
        )
        lower *= 1 - EXACT_TOLERANCE
        if lower > enough:
            return lower, math.inf
        allowed_gap = precision * lower / n_ues
        if not refine(samples, sources, ranges, choices, price, weight, allowed_gap):
            break
    # The UNDER choices fit the CPU, and so do the samples on their left.
    upper = 0.0
    for index, choice in enumerate(choices[relaxation.UNDER]):
        source = source_of(sources, index, int(choice[relaxation.LAYOUT]))
        row = curve.sample(samples, source, int(choice[relaxation.LEFT]), 0.0)
        upper += samples[row, curve.EDT]
    return lower, upper * (1 + EXACT_TOLERANCE)

"""The allocation of one matching, by the same prices that bound all of them.

At 200 UEs the conic form takes many seconds for a matching, which no time limit could absorb.
"""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nomamec.model.allocation import Allocation, allocation_from_split
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Matching, Unit
from nomamec.model.problem import Problem
from nomamec.proofs.clock import OutOfTime
from nomamec.proofs.options import IntArray
from nomamec.proofs.two_servers.pricing import BARRED, COST, TAKEN
from nomamec.proofs.two_servers.relaxation import LevelSearch, empty_relaxation
from nomamec.proofs.two_servers.space import Branch, OptionSpace
from nomamec.solvers.exact.group import solve_group
from nomamec.solvers.exact.network import NONE, network_of

_STEP = 1e-7  # the first step of the level search, as a fraction of the level
_NEGLIGIBLE = 1e-6  # as a fraction of a CPU, a UE or the largest cost
_DEADLINE_ROOM = 1 + 2e-8  # ten times what the grants were made with
_NO_LIMIT_J = 1e60


class Assignment(NamedTuple):
    """A matching as arrays: each UE's RB, as the space numbers them, and its two servers."""

    rbs: IntArray
    servers: IntArray

    @property
    def key(self) -> bytes:
        return self.rbs.tobytes() + np.sort(self.servers).tobytes()

    def matching(self, n_rbs: int) -> Matching:
        rows = zip(self.rbs.tolist(), self.servers.tolist(), strict=True)
        return tuple(
            Unit(ue, None, min(pair), rb if rb < n_rbs else None, max(pair))
            for ue, (rb, pair) in enumerate(rows)
        )


class Division(NamedTuple):
    """The best division of the CPUs for one matching.

    lower: a level that no division reaches.
    grants_hz: [ue, server], which reach `level`; None if no level was reached.
    is_worst: marks the UEs that cannot go lower unless another goes higher.
    """

    lower: float
    level: float
    grants_hz: FloatArray | None
    is_worst: np.ndarray


def even_grants_hz(space: OptionSpace, assignment: Assignment) -> FloatArray:
    """Each server's CPU in equal parts for those of its UEs that have a link to it."""
    has_link = (_places(space, assignment) == TAKEN) & (_snrs(space, assignment) > 0)
    return scaled_to_capacity(space, has_link.astype(float))


def scaled_to_capacity(space: OptionSpace, claims: FloatArray) -> FloatArray:
    """Each server's whole CPU, in proportion to the claims on it."""
    return claims * space.cpus_hz / np.maximum(claims.sum(axis=0), 1e-200)


def divide_cpus(
    space: OptionSpace,
    assignment: Assignment,
    top: float,
    ues: np.ndarray | slice = slice(None),
    left_hz: FloatArray | None = None,
) -> Division:
    """The least level under `top` that these UEs reach with the CPU that is left."""
    left_hz = space.cpus_hz if left_hz is None else left_hz
    is_live = left_hz > _NEGLIGIBLE * space.cpus_hz
    snrs = (_snrs(space, assignment) * is_live)[ues, None]
    # The matching is legal, so RBs and places get capacities that cannot bind.
    ample = np.full(len(left_hz), len(snrs) + 1.0)
    cpus_hz = np.where(is_live, left_hz, _NEGLIGIBLE * space.cpus_hz)
    own = replace(
        space, ues=space.ues[ues], snrs_per_w=snrs, cpus_hz=cpus_hz, is_matching_fixed=True
    )
    own.rb_capacity, own.max_ues = ample[:1], ample
    branch = Branch(np.ones((len(snrs), 1), bool), _places(space, assignment)[ues])
    levels, grants_hz = LevelSearch(own, branch, empty_relaxation(own), _STEP), None
    while grants_hz is None and levels.step_up(top):
        served = levels.relaxed.rbs(own)
        if served.min() > 1 - _NEGLIGIBLE:
            loads = levels.relaxed.loads(own) / served
            grants_hz = loads * cpus_hz if loads.sum(axis=0).max() <= 1 else None
    costs = own.cheapest(branch, levels.lower, levels.refuting_prices)[:, 0, COST]
    is_worst = costs >= _NEGLIGIBLE * costs.max()
    return Division(levels.lower, levels.level, grants_hz, is_worst)


def lower_the_rest(space: OptionSpace, assignment: Assignment, division: Division) -> FloatArray:
    """Fix the worst UEs and lower the rest on what they leave, in turn, while there is time."""
    assert division.grants_hz is not None
    grants_hz = division.grants_hz.copy()
    is_served = ((_places(space, assignment) == TAKEN) * _snrs(space, assignment)).any(axis=1)
    waiting = is_served & ~division.is_worst
    with suppress(OutOfTime):
        while waiting.any():
            left_hz = space.cpus_hz - grants_hz[~waiting].sum(axis=0)
            division = divide_cpus(space, assignment, division.level, waiting, left_hz)
            if division.grants_hz is not None:
                grants_hz[waiting] = division.grants_hz
            waiting[waiting] = ~division.is_worst
    return scaled_to_capacity(space, grants_hz)


def allocate(
    problem: Problem, matching: Matching, grants_hz: FloatArray
) -> tuple[float, Allocation | None]:
    """The largest EDT when each UE takes its best split on its CPUs; NaN if a kernel failed.

    To the kernels for one server, the second is a helper with that CPU and no energy budget.
    """
    constants, ues, _, _, gains, layouts = network_of(problem)
    ues[:, 2] *= _DEADLINE_ROOM
    answer, allocation, highest = np.empty((1, 6)), [], 0.0
    for unit, own_hz in zip(matching, grants_hz, strict=True):
        ue, _, server, rb, second = unit
        helpers = np.column_stack((own_hz, _NO_LIMIT_J * (own_hz > 0)))
        indices = np.array((ue, second, server, NONE if rb is None else rb), np.int64)
        network = constants, ues, helpers, gains, gains, layouts
        _, edt = solve_group(*network, own_hz[server], math.inf, indices, answer)
        if not edt < math.inf:
            return edt, None
        to_second, to_server, slot_s, _, server_hz, _ = answer[0].tolist()
        cpus_hz = float(own_hz[second]) if to_second > 0 else 0.0, server_hz
        shares = to_second, to_server
        allocation.append(allocation_from_split(problem, unit, shares, (slot_s, 0.0), cpus_hz))
        highest = max(highest, edt)
    return highest, tuple(allocation)


def _snrs(space: OptionSpace, assignment: Assignment) -> FloatArray:
    return space.snrs_per_w[np.arange(len(assignment.rbs)), assignment.rbs]


def _places(space: OptionSpace, assignment: Assignment) -> np.ndarray:
    places = np.full((len(assignment.rbs), len(space.cpus_hz)), BARRED, np.int8)
    np.put_along_axis(places, assignment.servers, TAKEN, axis=1)
    return places

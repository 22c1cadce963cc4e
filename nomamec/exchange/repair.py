"""Mending an allocation that rounding has pushed just over its limits.

An optimum lies on several limits at once, so that mending one breaks the next. The repair is
therefore the least relative change of all numbers together that meets the linearised limits.
It only proposes: the audit judges what comes out.
"""

import math
from collections.abc import Iterator

import numpy as np

from nomamec.model.allocation import Allocation, UeAllocation
from nomamec.model.audit import TOLERANCE, audit_group, rates_bps
from nomamec.model.errors import AuditError
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Group, Matching, Unit, groups_of
from nomamec.model.problem import Problem
from nomamec.model.schemes import Scheme

REACH = 2e-4
"""The largest relative change of a number. Rounding to five digits makes up to 5e-5."""

_ROUNDED_SHARES = 2e-5  # Shares that add up to within this of 1 were probably meant to make 1.
_STEP = 1e-7  # The relative step of the finite differences.
_HUGE = 1e60  # Larger numbers could overflow in the formulas, and are left for the audit to name.
_SLACK = TOLERANCE / 10  # Gives an equality, which is two limits, some width.
_SHARES = ("share_helper", "share_second_server", "share_server")
_TIMES = ("tx_helper_s", "tx_second_server_s", "tx_server_s")

Variable = tuple[str, ...]
"""One variable of the repair: fields of a UE's allocation that change by the same factor."""


def repaired(problem: Problem, matching: Matching, allocation: Allocation) -> Allocation:
    """The nearest allocation that meets the limits.

    A limit that is out of `REACH` stays broken, and is then the one that the audit names.
    """
    mended = [_denoised(problem, unit, allocation[unit.ue]) for unit in matching]
    for whole in groups_of(matching):
        group = tuple(unit for unit in whole if all(0 <= v < _HUGE for v in mended[unit.ue]))
        given = [mended[unit.ue] for unit in group]
        # The UE's own CPU can cost a million times the energy of sending, so first try to leave it
        # no more than it had, and nothing where only rounding left it something.
        offloaded = [sum(getattr(choice, name) for name in _SHARES) for choice in given]
        least = [1.0 if share > 1 - _ROUNDED_SHARES else share for share in offloaded]
        choices = _nearest_feasible(problem, group, given, least)
        try:
            audit_group(problem, group, choices)
        except AuditError:
            least = [float(round(share)) * _is_unsplit(problem.scheme) for share in offloaded]
            choices = _nearest_feasible(problem, group, given, least)
        for unit, choice in zip(group, choices, strict=True):
            mended[unit.ue] = choice
    return tuple(mended)


def _is_unsplit(scheme: Scheme) -> bool:
    """Whether a UE computes all of its task or none of it."""
    return not any(layout.places[2] and any(layout.places[:2]) for layout in scheme.layouts)


def _denoised(problem: Problem, unit: Unit, choice: UeAllocation) -> UeAllocation:
    """Set a solver's noise around zero to 0, and give streams in one time slot one duration."""
    ue, server = problem.instance.ues[unit.ue], problem.instance.servers[unit.server]
    scales = {"w": ue.max_power_w, "s": ue.deadline_s, "hz": server.cpu_hz}
    changes: dict = {}
    for name, value in choice._asdict().items():
        noise = TOLERANCE * scales.get(name.rpartition("_")[2], 1.0)
        if value and -noise < value < (noise if name in _SHARES else 0):
            changes[name] = 0.0
    for variable in _variables(problem, unit, choice):
        values = [getattr(choice, name) for name in variable]
        if math.isclose(min(values), max(values), rel_tol=REACH):
            changes = dict.fromkeys(variable, max(values)) | changes
    return choice._replace(**changes)


def _variables(problem: Problem, unit: Unit, choice: UeAllocation) -> list[Variable]:
    """The UE's positive numbers, each alone, but for the durations of one time slot."""
    names = [name for name in choice._fields[:-1] if getattr(choice, name) > 0]
    slots = problem.layouts(unit)[0].slot_of_link
    tied = tuple(name for name in names if name in _TIMES and slots[0] == slots[1])
    return [(name,) for name in names if name not in tied] + ([tied] if tied else [])


def _scaled(choice: UeAllocation, variable: Variable, change: float) -> UeAllocation:
    return choice._replace(**{name: getattr(choice, name) * (1 + change) for name in variable})


def _nearest_feasible(
    problem: Problem, group: Group, given: list[UeAllocation], least_offloaded: list[float]
) -> list[UeAllocation]:
    """Linearise a group's limits by finite differences, and apply the least change."""
    from scipy.linalg import block_diag

    choices = list(given)
    servers = sorted({server for unit in group for server in unit.servers})
    variables, ratios, blocks, cpu_loads, cpu_blocks = [], [], [], np.zeros(len(servers)), []
    for place, (unit, choice) in enumerate(zip(group, choices, strict=True)):
        own = _variables(problem, unit, choice)
        tried = [choice, *(_scaled(choice, variable, _STEP) for variable in own)]
        values = np.hstack(
            [
                [_cpu_loads(problem, unit, c, servers) for c in tried],
                [list(_limit_ratios(problem, unit, c, least_offloaded[place])) for c in tried],
            ]
        )
        slopes = (values[1:] - values[0]).T / _STEP
        variables += [(place, variable) for variable in own]
        cpu_loads += values[0, : len(servers)]
        cpu_blocks.append(slopes[: len(servers)])
        ratios.append(values[0, len(servers) :])
        blocks.append(slopes[len(servers) :])
    if not variables:
        return choices
    excess = np.concatenate([cpu_loads, *ratios]) - 1 - _SLACK
    changes = _least_change(np.vstack([np.hstack(cpu_blocks), block_diag(*blocks)]), excess)
    for (place, variable), change in zip(variables, changes.tolist(), strict=True):
        choices[place] = _scaled(choices[place], variable, change)
    return choices


def _least_change(slopes: FloatArray, excess: FloatArray) -> FloatArray:
    """The shortest x with excess + slopes·x ≤ 0, giving up the worst limits until |x| ≤ REACH.

    This is least-distance programming by non-negative least squares (Lawson and Hanson, ch. 23).
    """
    from scipy.optimize import nnls

    sizes = np.abs(slopes).sum(axis=1)
    near = np.abs(excess) < REACH * sizes
    slopes, excess = slopes[near] / sizes[near, None], excess[near] / (REACH * sizes[near])
    target = np.append(np.zeros(slopes.shape[1]), 1.0)
    kept = np.argsort(excess)
    while kept.size and excess[kept[-1]] > 0:
        matrix = np.vstack([-slopes[kept].T, excess[kept]])
        residual = matrix @ nnls(matrix, target, maxiter=50 * kept.size)[0] - target
        if np.abs(residual[:-1]).max() < -residual[-1] and residual[-1] < -1e-9:
            return -REACH * residual[:-1] / residual[-1]
        kept = kept[:-1]
    return target[:-1]


def _cpu_loads(
    problem: Problem, unit: Unit, choice: UeAllocation, servers: list[int]
) -> list[float]:
    """The fraction of each server's CPU that this UE takes."""
    granted_hz = {
        unit.second_server: choice.second_server_cpu_hz,
        unit.server: choice.server_cpu_hz,
    }
    return [granted_hz.get(k, 0.0) / problem.instance.servers[k].cpu_hz for k in servers]


def _limit_ratios(
    problem: Problem, unit: Unit, choice: UeAllocation, least_offloaded: float
) -> Iterator[float]:
    """Each limit of one UE as a smooth ratio that must be at most 1."""
    instance, ue = problem.instance, problem.instance.ues[unit.ue]
    layout = problem.layouts(unit)[-1 if choice.server_first else 0]
    shares = choice.share_helper + choice.share_second_server, choice.share_server
    powers_w = choice.power_helper_w + choice.power_second_server_w, choice.power_server_w
    times_s = choice.tx_helper_s + choice.tx_second_server_s, choice.tx_server_s
    cpus_hz = [choice.second_server_cpu_hz, choice.server_cpu_hz]
    cycles = ue.data_bits * ue.cycles_per_bit
    yield sum(shares)
    yield 1 + _SLACK + least_offloaded - sum(shares)
    yield (1 - sum(shares)) * cycles / ue.cpu_hz / ue.deadline_s
    if unit.helper is not None:
        cpus_hz[0], budget_j = instance.helpers[unit.helper]
        if budget_j:
            yield instance.capacitance * shares[0] * cycles * cpus_hz[0] ** 2 / budget_j
    is_one_slot = layout.slot_of_link[0] == layout.slot_of_link[1]
    slots_s = (max(times_s), 0.0) if is_one_slot else times_s
    yield from (power / ue.max_power_w for power in ([sum(powers_w)] if is_one_slot else powers_w))
    rates = rates_bps(layout, instance.bandwidth_hz, problem.snr_per_w(unit), powers_w)
    for link in (0, 1):
        if shares[link] and rates[link] * times_s[link] and cpus_hz[link]:
            yield shares[link] * ue.data_bits / (rates[link] * times_s[link])
            start_s = layout.waits[link][0] * slots_s[0] + layout.waits[link][1] * slots_s[1]
            yield (start_s + shares[link] * cycles / cpus_hz[link]) / ue.deadline_s

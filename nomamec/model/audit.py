"""The only judge: checks every limit and computes every reported figure.

It works forwards, from powers and times through the printed rate formulas, and shares no
arithmetic with the solvers, which work backwards from bits to energy. A user's scheme is graded
by its own formulas, in `formulas/grading.py`.
"""

import math
from collections.abc import Sequence
from numbers import Integral
from typing import Any, NamedTuple

from nomamec.model.allocation import AnyAllocation, Pair, UeAllocation
from nomamec.model.errors import AuditError
from nomamec.model.formulas.grading import GradedUe, grade
from nomamec.model.matching import Group, Matching, Unit
from nomamec.model.problem import Problem
from nomamec.model.schemes import Layout, Scheme

TOLERANCE = 1e-6
"""Relative slack on every limit."""


class UeOutcome(NamedTuple):
    energy_j: float
    delay_s: float
    edt: float


class Audited(NamedTuple):
    """An allocation that has passed, with its figures: the fields of a `Result` by these names."""

    allocation: AnyAllocation
    outcomes: tuple[UeOutcome, ...]
    helper_energies_j: tuple[float | None, ...]


def audit(problem: Problem, matching: Matching, allocation: Sequence[Any]) -> tuple[UeOutcome, ...]:
    """Each UE's figures, or an `AuditError` that names the broken limit."""
    audit_matching(problem, matching)
    return audit_group(problem, matching, allocation)


def audit_matching(problem: Problem, matching: Matching) -> None:
    instance, scheme = problem.instance, problem.scheme
    if len(matching) != instance.n_ues:
        raise AuditError(f"the matching has {len(matching)} units for {instance.n_ues} UEs")
    servers: list[int | None] = []
    for ue, unit in enumerate(matching):
        if not isinstance(unit, Unit) or unit.ue != ue:
            raise AuditError(f"entry {ue} of the matching must be the Unit of UE {ue}, not {unit}")
        own = {unit.server, unit.second_server} - {None}
        is_single = unit.second_server is None
        if unit.server is None or not len(own) == scheme.servers_per_ue == 2 - is_single:
            wanted = "one server" if scheme.servers_per_ue == 1 else "two different servers"
            raise AuditError(f"UE {ue} must have {wanted} under {scheme.name}: {unit}")
        if unit.helper is not None and scheme.partner != "helper":
            raise AuditError(f"UE {ue} has a helper, which {scheme.name} does not allow")
        if unit.rb is not None and not scheme.uses_rbs:
            raise AuditError(f"UE {ue} has an RB, but {scheme.name} has none; give None")
        servers += own
    helpers = [unit.helper for unit in matching]
    _check_side("helper", helpers, [1] * instance.n_helpers)
    # Dropping a helper would win the whole band, and turn the scheme into another one.
    if scheme.splits_band and helpers.count(None) > max(instance.n_ues - instance.n_helpers, 0):
        raise AuditError(f"under {scheme.name} no UE may go without a helper while one is free")
    _check_side("RB", [unit.rb for unit in matching], [1] * instance.n_rbs)
    _check_side("server", servers, [server.max_ues for server in instance.servers])


def _check_side(side: str, taken: list[int | None], places: list[int]) -> None:
    used = [0] * len(places)
    for index in taken:
        if index is None:
            continue
        if not isinstance(index, (int, Integral)) or not 0 <= index < len(places):
            raise AuditError(f"{side} {index!r} does not exist; there are {len(places)}")
        used[index] += 1
        if used[index] > places[index]:
            limit = f"max_ues = {places[index]}" if side == "server" else "the limit of one"
            raise AuditError(f"{side} {index} serves {taken.count(index)} UEs, over {limit}")


def audited(problem: Problem, matching: Matching, allocation: Sequence[Any]) -> Audited:
    """Like `audit_group`, with all else that a result stores."""
    if problem.has_own_scheme:
        ues = _graded_ues(problem, matching, allocation)
        return Audited(
            tuple(ue.variables for ue in ues),
            tuple(UeOutcome(ue.energy_j, ue.delay_s, ue.edt) for ue in ues),
            tuple(ue.helper_energy_j for ue in ues),
        )
    outcomes = audit_group(problem, matching, allocation)
    helpers_j = [
        _helper_energy_j(problem, unit, choice)
        for unit, choice in zip(matching, allocation, strict=True)
    ]
    return Audited(tuple(allocation), outcomes, tuple(helpers_j))


def audit_group(problem: Problem, group: Group, allocation: Sequence[Any]) -> tuple[UeOutcome, ...]:
    """Like `audit`, for units already known to be legal."""
    if problem.has_own_scheme:
        return audited(problem, group, allocation).outcomes
    _check_length(group, allocation)
    outcomes = []
    granted_hz: dict[int, float] = {}
    for unit, choice in zip(group, allocation, strict=True):
        outcomes.append(_audit_ue(problem, unit, choice))
        granted_hz[unit.server] = granted_hz.get(unit.server, 0.0) + choice.server_cpu_hz
        if (second := unit.second_server) is not None:
            granted_hz[second] = granted_hz.get(second, 0.0) + choice.second_server_cpu_hz
    for server, total_hz in granted_hz.items():
        limit_hz = problem.instance.servers[server].cpu_hz
        _at_most(total_hz, limit_hz, "server", server, "the CPU granted", "its cpu_hz")
    return tuple(outcomes)


def _check_length(group: Group, allocation: Sequence[Any]) -> None:
    if len(allocation) != len(group):
        raise AuditError(f"the allocation has {len(allocation)} entries for {len(group)} UEs")


def _graded_ues(problem: Problem, units: Group, allocation: Sequence[Any]) -> list[GradedUe]:
    """Grade the UEs of each server by a user's formulas, and return them in the units' order."""
    _check_length(units, allocation)
    given, graded = dict(zip(units, allocation, strict=True)), dict[Unit, GradedUe]()
    for group in problem.groups_of(units):
        ues = grade(problem, group, [given[unit] for unit in group], TOLERANCE)
        graded.update(zip(group, ues, strict=True))
    return [graded[unit] for unit in units]


def _helper_energy_j(problem: Problem, unit: Unit, choice: UeAllocation) -> float:
    """What the UE's helper spends on computing its share: κ · cycles · f²."""
    if unit.helper is None:
        return 0.0
    instance = problem.instance
    ue, helper = instance.ues[unit.ue], instance.helpers[unit.helper]
    cycles = ue.data_bits * ue.cycles_per_bit
    return instance.capacitance * choice.share_helper * cycles * helper.cpu_hz**2


def _audit_ue(problem: Problem, unit: Unit, choice: UeAllocation) -> UeOutcome:
    instance, index = problem.instance, unit.ue
    ue = instance.ues[index]
    _check_fields(unit, choice)
    # At most one of helper and second server is in use, so the sums pick the partner's figures.
    shares = choice.share_helper + choice.share_second_server, choice.share_server
    powers_w = choice.power_helper_w + choice.power_second_server_w, choice.power_server_w
    times_s = choice.tx_helper_s + choice.tx_second_server_s, choice.tx_server_s
    cpus_hz = [choice.second_server_cpu_hz, choice.server_cpu_hz]
    cycles = ue.data_bits * ue.cycles_per_bit
    _at_most(shares[0] + shares[1], 1.0, "UE", index, "the offloaded share", "the whole task")
    _audit_places(problem.scheme, index, shares)
    if unit.helper is not None:
        helper = instance.helpers[unit.helper]
        cpus_hz[0] = helper.cpu_hz
        spent_j = _helper_energy_j(problem, unit, choice)
        _at_most(
            spent_j, helper.energy_budget_j, "helper", unit.helper, "energy", "energy_budget_j"
        )

    layout = problem.layouts(unit)[-1 if choice.server_first else 0]
    slots_s = _audit_slots(layout, index, powers_w, times_s, ue.max_power_w)
    rates = rates_bps(layout, instance.bandwidth_hz, problem.snr_per_w(unit), powers_w)
    local_cycles = max(1.0 - shares[0] - shares[1], 0.0) * cycles
    delay_s = local_cycles / ue.cpu_hz
    for link, name in enumerate((problem.scheme.partner, "server")):
        if shares[link] == 0:
            continue
        bits, carried = shares[link] * ue.data_bits, rates[link] * times_s[link]
        _at_most(bits, carried, "UE", index, f"the bits for its {name}", "rate × time")
        if cpus_hz[link] == 0:
            raise AuditError(f"UE {index} offloads to its {name} but is granted no CPU there")
        start_s = layout.waits[link][0] * slots_s[0] + layout.waits[link][1] * slots_s[1]
        delay_s = max(delay_s, start_s + shares[link] * cycles / cpus_hz[link])
    _at_most(delay_s, ue.deadline_s, "UE", index, "the delay", "deadline_s")

    energy_j = powers_w[0] * times_s[0] + powers_w[1] * times_s[1]
    energy_j += instance.capacitance * local_cycles * ue.cpu_hz**2
    edt = ue.weight_energy * energy_j + (1 - ue.weight_energy) * delay_s
    return UeOutcome(energy_j, delay_s, edt)


def _check_fields(unit: Unit, choice: UeAllocation) -> None:
    if not isinstance(choice, UeAllocation):
        raise AuditError(f"UE {unit.ue}: expected a UeAllocation, not {choice!r}")
    for name, value in zip(choice._fields, choice, strict=True):
        if value == 0:
            continue
        if not 0 < value < math.inf:
            raise AuditError(f"UE {unit.ue}: {name} is {value}, but must be finite and 0 or more")
        if (unit.helper is None and "helper" in name) or (
            unit.second_server is None and "second_server" in name
        ):
            raise AuditError(f"UE {unit.ue}: {name} is {value:.6g}, but it has no such partner")


def _audit_places(scheme: Scheme, ue: int, shares: Pair) -> None:
    """One of the scheme's layouts must allow every processor that gets a part of the task."""
    parts = shares[0], shares[1], 1.0 - shares[0] - shares[1]
    for layout in scheme.layouts:
        if all(layout.places) or all(
            allowed or part <= TOLERANCE for allowed, part in zip(layout.places, parts, strict=True)
        ):
            return
    names = "at its helper", "at its server", "itself"
    done = " and ".join(
        f"{part:.7g} {name}" for name, part in zip(names, parts, strict=True) if part > TOLERANCE
    )
    raise AuditError(f"UE {ue} computes a share of {done}, which {scheme.name} does not allow")


def _audit_slots(layout: Layout, ue: int, powers_w: Pair, times_s: Pair, cap_w: float) -> Pair:
    """Check the power cap in each slot, and return the lengths of the slots."""
    if layout.slot_of_link[0] != layout.slot_of_link[1]:
        _at_most(max(powers_w), cap_w, "UE", ue, "the transmit power", "max_power_w")
        return times_s
    _at_most(powers_w[0] + powers_w[1], cap_w, "UE", ue, "the transmit power", "max_power_w")
    if min(powers_w) > 0 and not math.isclose(*times_s, rel_tol=TOLERANCE):
        raise AuditError(f"UE {ue}: both streams must last the same time, not {times_s} s")
    return max(times_s), 0.0


def rates_bps(layout: Layout, bandwidth_hz: float, snrs_per_w: Pair, powers_w: Pair) -> Pair:
    sinrs = [powers_w[link] * snrs_per_w[link] / layout.band_share for link in (0, 1)]
    if layout.superposed:
        weak = 1 if snrs_per_w[0] >= snrs_per_w[1] else 0
        sinrs[weak] /= powers_w[1 - weak] * snrs_per_w[weak] + 1
    bps_per_nat = layout.band_share * bandwidth_hz / math.log(2)
    return bps_per_nat * math.log1p(sinrs[0]), bps_per_nat * math.log1p(sinrs[1])


def _at_most(value: float, limit: float, kind: str, index: int, what: str, bound: str) -> None:
    if not value <= limit * (1 + TOLERANCE):
        raise AuditError(f"{kind} {index}: {what} ({value:.7g}) is over {bound} ({limit:.7g})")

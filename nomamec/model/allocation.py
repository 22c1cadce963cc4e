"""One UE's continuous decisions, and the powers that a split of its task calls for."""

import math
from typing import NamedTuple

from nomamec.model.formulas.scheme import Variables
from nomamec.model.matching import Unit
from nomamec.model.problem import Problem


class UeAllocation(NamedTuple):
    """Shares are fractions of the task; the UE computes the rest. The default is all local.

    The `second_server` fields are for `noma_no_helper`. `server_first` is the order of the two
    slots under `tdma_overlap`.
    """

    share_helper: float = 0.0
    share_server: float = 0.0
    power_helper_w: float = 0.0
    power_server_w: float = 0.0
    tx_helper_s: float = 0.0
    tx_server_s: float = 0.0
    server_cpu_hz: float = 0.0
    share_second_server: float = 0.0
    power_second_server_w: float = 0.0
    tx_second_server_s: float = 0.0
    second_server_cpu_hz: float = 0.0
    server_first: bool = False


Allocation = tuple[UeAllocation, ...]
AnyAllocation = Allocation | tuple[Variables, ...]
"""An entry for each UE: a `UeAllocation`, or under a user's scheme a dict of its variables."""
Pair = tuple[float, float]


def allocation_from_split(
    problem: Problem, unit: Unit, shares: Pair, slots_s: Pair, cpus_hz: Pair, layout_index: int = 0
) -> UeAllocation:
    """Complete a split with the least powers that deliver it (equations 27 and 28 for NOMA).

    `shares` and `cpus_hz` are (partner, server); the partner's CPU is read only where it is a
    second server. `slots_s` is indexed by the layout's `slot_of_link`.
    """
    instance = problem.instance
    layout = problem.layouts(unit)[layout_index]
    snrs = problem.snr_per_w(unit)
    nats_per_hz = instance.ues[unit.ue].data_bits * math.log(2) / instance.bandwidth_hz
    times_s, sinrs, powers_w = [0.0, 0.0], [0.0, 0.0], [0.0, 0.0]
    for link in (0, 1):
        slot = layout.slot_of_link[link]
        other = 1 - link
        beside_other = snrs[link] > 0 and layout.slot_of_link[other] == slot and shares[other] > 0
        if shares[link] > 0 or beside_other:
            times_s[link] = slots_s[slot]
        if shares[link] > 0:
            sinrs[link] = math.expm1(shares[link] * nats_per_hz / layout.band_share / times_s[link])
            powers_w[link] = sinrs[link] * layout.band_share / snrs[link]
    if layout.superposed:
        weak = 1 if snrs[0] >= snrs[1] else 0
        powers_w[weak] += sinrs[weak] * powers_w[1 - weak]
    if problem.scheme.partner == "second_server":
        return UeAllocation(
            share_server=shares[1],
            power_server_w=powers_w[1],
            tx_server_s=times_s[1],
            server_cpu_hz=cpus_hz[1],
            share_second_server=shares[0],
            power_second_server_w=powers_w[0],
            tx_second_server_s=times_s[0],
            second_server_cpu_hz=cpus_hz[0],
        )
    return UeAllocation(
        share_helper=shares[0],
        share_server=shares[1],
        power_helper_w=powers_w[0],
        power_server_w=powers_w[1],
        tx_helper_s=times_s[0],
        tx_server_s=times_s[1],
        server_cpu_hz=cpus_hz[1],
        server_first=layout.server_first,
    )

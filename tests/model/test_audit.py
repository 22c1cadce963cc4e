"""The audit against figures worked out from the printed formulas, and against each cheat."""

import math
from dataclasses import replace

import pytest

from nomamec.model.allocation import UeAllocation, allocation_from_split
from nomamec.model.audit import audit
from nomamec.model.errors import AuditError, InputError
from nomamec.model.instance import Helper, Instance, Server, Ue
from nomamec.model.matching import Unit, groups_of
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES

# With unit noise, 1 W gives an SNR of 30 at the helper and 3 at the server.
INSTANCE = Instance(
    1e6,
    1.0,
    1e-29,
    [Ue(1e5, 1e3, 1.0, 0.25, 1.5, 1e9)] * 2,
    [Helper(2e9, 0.002)] * 2,
    [Server(4e9, 1), Server(4e9, 1)],
    [[[30.0] * 2] * 2] * 2,
    [[[3.0] * 2] * 2] * 2,
)
MATCHING = (Unit(0, 0, 0, 0), Unit(1, 1, 1, 1))
NOMA = Problem(INSTANCE, SCHEMES["noma_helper"])
# log2(1 + 0.1·30) = 2 and log2(1 + 1.3·3/(0.1·3 + 1)) = 2, so each link carries 40 kbit in 20 ms.
HONEST = UeAllocation(0.4, 0.4, 0.1, 1.3, 0.02, 0.02, 4e9)


def test_noma_figures():
    sent, local = audit(NOMA, MATCHING, (HONEST, UeAllocation()))
    energy_j, delay_s = 1.4 * 0.02 + 1e-29 * 2e7 * 1e18, 0.02 + 4e7 / 2e9
    assert sent == pytest.approx((energy_j, delay_s, 0.25 * energy_j + 0.75 * delay_s))
    assert local[:2] == pytest.approx((1e-3, 0.1))


def test_the_least_powers_are_the_ones_worked_out():
    choice = allocation_from_split(NOMA, MATCHING[0], (0.4, 0.4), (0.02, 0.0), (0.0, 4e9))
    assert choice == pytest.approx(HONEST)


@pytest.mark.parametrize(
    ("scheme", "server_first", "delay_s"),
    [("tdma_helper", False, 0.06), ("tdma_overlap", False, 0.05), ("tdma_overlap", True, 0.06)],
)
def test_when_computing_starts(scheme, server_first, delay_s):
    choice = HONEST._replace(power_server_w=1.5, server_first=server_first)
    outcome = audit(Problem(INSTANCE, SCHEMES[scheme]), MATCHING, (choice, choice))[0]
    assert outcome.delay_s == pytest.approx(delay_s)


AT_HELPER = UeAllocation(1.0, 0.0, 0.1, 0.0, 0.05, 0.0)
AT_SERVER = UeAllocation(0.0, 1.0, 0.0, 1.0, 0.0, 0.05, 4e9)
ALL_SENT = UeAllocation(0.5, 0.5, 0.1, 1.3, 0.025, 0.025, 4e9)
PART_SENT = AT_SERVER._replace(share_server=0.9999)


@pytest.mark.parametrize(
    ("scheme", "allowed", "forbidden"),
    [
        ("local_only", [UeAllocation()], [AT_SERVER, PART_SENT._replace(share_server=1e-4)]),
        ("full_offload", [AT_HELPER, AT_SERVER, ALL_SENT], [UeAllocation(), HONEST, PART_SENT]),
        ("binary", [UeAllocation(), AT_HELPER, AT_SERVER], [ALL_SENT, HONEST, PART_SENT]),
    ],
)
def test_each_plain_scheme_forbids_its_places(scheme, allowed, forbidden):
    instance = replace(INSTANCE, helpers=[Helper(2e9, 0.004)] * 2)
    problem, free = Problem(instance, SCHEMES[scheme]), Problem(instance, NOMA.scheme)
    matching = [unit._replace(helper=None) if scheme == "local_only" else unit for unit in MATCHING]
    for choice in allowed:
        assert audit(problem, matching, [choice] * 2) == audit(free, matching, [choice] * 2)
    for choice in forbidden:
        audit(free, matching, [choice] * 2)
        with pytest.raises(AuditError, match=f"UE 1 computes .* {scheme} does not allow"):
            audit(problem, matching, (allowed[0], choice))


def test_under_binary_the_helper_s_budget_must_cover_the_whole_task():
    with pytest.raises(AuditError, match="energy_budget_j"):
        audit(Problem(INSTANCE, SCHEMES["binary"]), MATCHING, [AT_HELPER] * 2)


def test_fdma_has_half_the_band_and_half_the_noise():
    problem = Problem(INSTANCE, SCHEMES["fdma_helper"])
    choice = UeAllocation(0.4, 0.2, 0.25, 0.5, 0.02, 0.02, 4e9)
    assert audit(problem, MATCHING, (choice, choice))[0].delay_s == pytest.approx(0.04)
    with pytest.raises(AuditError, match="rate"):
        audit(problem, MATCHING, (choice, choice._replace(share_server=0.2001)))
    with pytest.raises(AuditError, match="without a helper"):
        audit(problem, (MATCHING[0], Unit(1, None, 1, 1)), (choice, UeAllocation()))


@pytest.mark.parametrize(
    ("cheat", "limit"),
    [
        ({"power_server_w": 1.29999}, "bits for its server"),
        ({"power_helper_w": 0.09999}, "bits for its helper"),
        ({"power_server_w": 1.41}, "max_power_w"),
        ({"server_cpu_hz": 4.00001e9}, "cpu_hz"),
        ({"server_cpu_hz": 0.0}, "no CPU"),
        ({"server_cpu_hz": 1e7}, "deadline_s"),
        ({"share_helper": 0.51}, "energy_budget_j"),
        ({"share_server": 0.7}, "whole task"),
        ({"share_server": -0.1}, "share_server"),
        ({"tx_server_s": math.nan}, "tx_server_s"),
        ({"tx_server_s": 0.03}, "same time"),
        ({"share_second_server": 0.1}, "no such partner"),
    ],
)
def test_a_cheating_allocation_is_named(cheat, limit):
    with pytest.raises(AuditError, match=limit):
        audit(NOMA, MATCHING, (HONEST._replace(**cheat), HONEST))


@pytest.mark.parametrize(
    ("second", "limit"),
    [
        (Unit(1, 0, 1, 1), "helper 0 serves 2"),
        (Unit(1, 1, 1, 0), "RB 0 serves 2"),
        (Unit(1, 1, 0, 1), "max_ues"),
        (Unit(1, -1, 1, 1), "does not exist"),
        (Unit(1, 1, 1, 1, 0), "one server"),
        (Unit(0, 1, 1, 1), "Unit of UE 1"),
        (Unit(1, 1, 1, None), "rate"),
    ],
)
def test_an_illegal_matching_is_named(second, limit):
    with pytest.raises(AuditError, match=limit):
        audit(NOMA, (MATCHING[0], second), (HONEST, HONEST))


def test_groups_follow_chains_of_servers():
    pairs = [(0, 1), (2, 3), (4, 5), (1, 2)]
    matching = tuple(Unit(ue, None, low, ue, high) for ue, (low, high) in enumerate(pairs))
    assert [[unit.ue for unit in group] for group in groups_of(matching)] == [[0, 1, 3], [2]]


def test_bad_instances_name_the_field():
    with pytest.raises(InputError, match=r"ues\[1\].weight_energy"):
        replace(INSTANCE, ues=[INSTANCE.ues[0], INSTANCE.ues[0]._replace(weight_energy=1.5)])
    with pytest.raises(InputError, match="too few server places"):
        Problem(INSTANCE, SCHEMES["noma_no_helper"])

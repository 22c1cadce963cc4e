"""The ready-made schemes and `solver=nlp`, against values that were found elsewhere."""

import json
import math

import numpy as np
import pytest

import nomamec
from nomamec import Instance, Server, Ue
from nomamec.schemes import HelperAssisted, SharedBand, UplinkNoma
from tests.own_schemes import HybridNoma, WholeTasks, one_server_matching
from tests.references import EXPECTED, REFERENCE_DIR, reference_instance

EXPECTED_OWN = json.loads((REFERENCE_DIR / "expected_own.json").read_text())
SCHEMES = {
    "dvfs": HelperAssisted(dvfs=True),
    "helper_energy": HelperAssisted(helper_energy_weight=1.0),
    "dvfs_helper_energy": HelperAssisted(dvfs=True, helper_energy_weight=1.0),
    "sic_residual": HelperAssisted(sic_residual=1e-3),
    "hardware": HelperAssisted(circuit_power_w=0.1, amplifier_efficiency=0.35),
    "shared_band": SharedBand(),
    "uplink_noma": UplinkNoma(),
    "whole_tasks": WholeTasks(),
}


@pytest.mark.parametrize("case", SCHEMES)
@pytest.mark.parametrize("name", EXPECTED_OWN)
def test_the_best_known_values_are_met(name, case):
    instance, scheme = reference_instance(name), SCHEMES[case]
    assert EXPECTED_OWN[name][case]
    for objective, expected in EXPECTED_OWN[name][case].items():
        matching = one_server_matching(instance, scheme)
        result = nomamec.solve(instance, None, matching, scheme, objective)
        value = result.medt if objective == "max" else result.sum_edt
        assert value == pytest.approx(expected, rel=1e-3), objective
        assert result.lower_bound is None and "warning" not in result.message


@pytest.mark.parametrize(
    ("nats", "mean_energy_j"), [(8, 18.57), (10, 29.44), (12, 45.27), (14, 68.29), (16, 101.79)]
)
def test_hybrid_noma_has_the_published_energies(nats, mean_energy_j):
    """Table I of Ding, Xu, Schober and Poor: unit gain, band and noise."""
    ues = [Ue(nats / math.log(2), 1, deadline_s, 1, 1e3, 1) for deadline_s in (8, 12, 16)]
    instance = Instance(1, 1, 1, ues, [], [Server(1, 3)], np.ones((3, 0, 1)), np.ones((3, 1, 1)))
    result = nomamec.solve(instance, baseline=HybridNoma(), objective="sum")
    assert result.sum_energy_j / 3 == pytest.approx(mean_energy_j, abs=0.005)


@pytest.mark.parametrize(
    ("access", "built_in"),
    [("noma", "noma_helper"), ("tdma", "tdma_helper"), ("server_only", "fdma_no_helper")],
)
@pytest.mark.parametrize("name", ["too_few_helpers", "too_few_rbs", "deadline_impossible"])
def test_the_papers_schemes_as_formulas_allocate_as_the_built_in_ones(name, access, built_in):
    instance = reference_instance(name)
    best = nomamec.solve(instance, "exact", "exhaustive", built_in)
    result = nomamec.solve(instance, "nlp", best.matching, HelperAssisted(access))
    if EXPECTED[name][built_in] == "infeasible":
        assert result.status == "infeasible" and result.message.startswith("not proven")
    else:
        assert result.medt == pytest.approx(EXPECTED[name][built_in], rel=1e-4)


def test_priorities_multiply_the_edts():
    instance = nomamec.draw_instance(3, n_servers=1)
    scheme = HelperAssisted(priorities=(1.0, 5.0))
    result = nomamec.solve(instance, None, one_server_matching(instance, scheme), scheme)
    plain = [0.5 * ue.energy_j + 0.5 * ue.delay_s for ue in result.outcomes]
    assert [ue.edt for ue in result.outcomes] == pytest.approx(np.multiply(plain, [1, 5, 1]))


def test_the_helpers_energy_is_that_of_the_built_in_scheme():
    instance = reference_instance("paper_2x2x2x2")
    built_in = nomamec.solve(instance, "exact")
    own = nomamec.solve(instance, None, built_in.matching, HelperAssisted())
    by_hand = [
        1e-29 * choice.share_helper * 5e8 * instance.helpers[unit.helper].cpu_hz ** 2
        for unit, choice in zip(built_in.matching, built_in.allocation, strict=True)
    ]
    assert built_in.helper_energies_j == pytest.approx(by_hand)
    assert own.sum_helper_energy_j == pytest.approx(sum(by_hand), rel=1e-2)


@pytest.mark.parametrize(
    "setting",
    [{"access": "fdma"}, {"sic_residual": -30}, {"amplifier_efficiency": 35}, {"priorities": ()}],
)
def test_a_bad_key_is_named(setting):
    with pytest.raises(nomamec.InputError, match=rf"baseline\.{next(iter(setting))} is"):
        HelperAssisted(**setting)

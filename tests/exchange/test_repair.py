"""Auditing a given allocation, and mending one that was rounded."""

import pytest

import nomamec
from nomamec.exchange.repair import REACH
from nomamec.model.schemes import SCHEMES
from tests.references import REFERENCE_DIR

TIGHT = ["paper_2x2x2x2", "deadline_binds", "energy_only", "delay_only", "helper_budget_binds"]


def rounded(allocation):
    return [nomamec.UeAllocation(*(float(f"{value:.5g}") for value in ue)) for ue in allocation]


def solved(name, baseline="noma_helper"):
    instance = nomamec.read_instance(REFERENCE_DIR / f"{name}.json")
    return instance, nomamec.solve(instance, solver="exact", baseline=baseline)


@pytest.mark.parametrize("baseline", [name for name in SCHEMES if name != "noma_no_helper"])
def test_an_optimum_rounded_to_five_digits_is_mended_where_limits_bind(baseline):
    n_repaired = 0
    for name in TIGHT:
        instance, exact = solved(name, baseline)
        if exact.status != "ok":
            continue
        untouched = nomamec.audit(instance, exact.matching, exact.allocation, baseline)
        assert (untouched.message, untouched.outcomes) == ("", exact.outcomes)
        given = rounded(exact.allocation)
        result = nomamec.audit(instance, exact.matching, given, baseline)
        assert result.status == "ok", (name, result.message)
        strict = nomamec.audit(instance, exact.matching, given, baseline, repair=False)
        assert result.message.startswith("repaired") == (strict.status == "failed")
        again = nomamec.audit(instance, exact.matching, result.allocation, baseline, repair=False)
        assert again.outcomes == result.outcomes
        assert exact.medt * (1 - 1e-5) <= result.medt <= exact.medt * 1.005
        for mended, original in zip(result.allocation, given, strict=True):
            assert mended == pytest.approx(original, rel=REACH, abs=1e-6)
        n_repaired += strict.status == "failed"
    assert n_repaired or baseline == "local_only"


@pytest.mark.parametrize(
    ("name", "field", "factor", "limit"),
    [
        ("delay_only", "power_helper_w", 1.5, "max_power_w"),
        ("delay_only", "server_cpu_hz", 1.002, "the CPU granted"),
        ("paper_2x2x2x2", "tx_helper_s", 0.998, "the same time"),
        ("paper_2x2x2x2", "tx_server_s", float("nan"), "tx_server_s is nan"),
        ("paper_2x2x2x2", "power_server_w", 0.9, "the bits for its server"),
    ],
)
def test_a_real_breach_is_named_and_not_the_rounding_beside_it(name, field, factor, limit):
    instance, exact = solved(name)
    *others, last = rounded(exact.allocation)
    broken = last._replace(**{field: factor * getattr(last, field)})
    result = nomamec.audit(instance, exact.matching, [*others, broken])
    assert (result.status, result.medt) == ("failed", None)
    assert result.message.startswith("audit:") and limit in result.message


def test_a_solvers_noise_around_zero_is_dropped():
    instance = nomamec.draw_instance()
    noisy = [{"share_helper": 1e-12, "power_server_w": -1e-14}] * 2
    result = nomamec.audit(instance, [(0, 0, 0, 0), (1, 1, 1, 1)], noisy)
    assert result.max_delay_s == max(5e8 / ue.cpu_hz for ue in instance.ues)

"""Users' schemes: what the audit says of answers, and what mistakes teach."""

import inspect
import itertools
import math
from types import SimpleNamespace

import numpy as np
import pytest

import nomamec
from nomamec import InputError
from nomamec.schemes import HelperAssisted, UplinkNoma
from tests.own_schemes import LocalOrServer, WholeTasks, one_server_matching

INSTANCE = nomamec.draw_instance(2, 1, 1)
LOCAL = {"share_server": 0, "power_server_w": 1e-15, "tx_server_s": 1e-9, "server_cpu_hz": 1e3}


def audit(allocation, scheme=None, **options):
    scheme = scheme or LocalOrServer()
    matching = one_server_matching(INSTANCE, scheme)
    return nomamec.audit(INSTANCE, matching, allocation, scheme, **options)


def test_the_audit_computes_the_figures_from_the_numbers():
    result = audit([LOCAL, LOCAL | {"unused": 1}])
    for ue, outcome in zip(INSTANCE.ues, result.outcomes, strict=True):
        assert outcome.delay_s == pytest.approx(5e8 / ue.cpu_hz)
        assert outcome.energy_j == pytest.approx(1e-29 * 5e8 * ue.cpu_hz**2)
    assert result.allocation == (LOCAL, LOCAL) and result.sum_helper_energy_j == 0


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"share_server": 0.5}, "UE 0: the link (250000) is over its limit"),
        ({"server_cpu_hz": 1.9e10}, "server 0: the server's CPU (3.8e+10) is over its limit"),
        ({"share_server": -0.1}, "UE 0: share_server (-0.1) is outside its bounds, 0 to 1"),
        ({"share_server": math.nan}, "UE 0: share_server (nan) is outside its bounds"),
        ({"share_server": "0"}, "UE 0: share_server is '0', and not a number"),
        ({"share_server": 0.1, "power_server_w": 0.6, "tx_server_s": 0.5}, "is over deadline_s"),
    ],
)
def test_the_audit_names_what_is_broken(change, message):
    result = audit([LOCAL | change] * 2)
    assert result.status == "failed" and message in result.message and result.medt is None


def test_the_audit_names_a_missing_variable_and_an_unknown_option():
    assert "UE 1: the allocation has no share_server" in audit([LOCAL, {}]).message
    result = audit([{"place": "cloud"}] * 2, WholeTasks())
    assert "place is 'cloud', not one of ['local', 'server']" in result.message


def test_a_groups_variable_is_one_for_all_its_ues():
    result = nomamec.solve(INSTANCE, baseline=UplinkNoma())
    first, second = result.allocation
    own = [{k: v for k, v in ue.items() if k != "tx_server_s"} for ue in result.allocation]
    assert (
        audit(own, UplinkNoma(), shared={"tx_server_s": first["tx_server_s"]}).medt == result.medt
    )
    differing = audit([first, second | {"tx_server_s": 0.5}], UplinkNoma())
    assert "its UEs differ on tx_server_s" in differing.message
    with_rbs = nomamec.audit(INSTANCE, [(0, None, 0, 0), (1, None, 0, 1)], own, UplinkNoma())
    assert "UE 0 has an RB" in with_rbs.message


def uses_math(ue, x):
    ue.finishes(math.log(1 + x))


def uses_max(ue, x):
    ue.finishes(max(x, 0.5))


def uses_if(ue, x):
    ue.finishes(x if x > 0.5 else 0.5)


def uses_where(ue, x):
    ue.finishes(np.where(x > 0.5, x, 0.5))


def rounds(ue, x):
    ue.finishes(np.ceil(x))


def wants_a_minimum_small(ue, x):
    ue.finishes(np.minimum(x, 1 - x))


def makes_nan(ue, x):
    ue.finishes(np.sqrt(x - 2))


def makes_nan_of_data(ue, x):
    ue.finishes(x * np.log(-ue.data_bits))


def crosses_bounds(ue, x):
    ue.variable("y", 2, 1)


def bounds_by_a_variable(ue, x):
    ue.finishes(ue.variable("y", 0, x))


def has_no_upper_bound(ue, x):
    ue.variable("y", 0, np.inf)


def repeats_a_name(ue, x):
    ue.variable("x", 0, 1)


def takes_a_columns_name(ue, x):
    ue.variable("energy_j", 0, 1)


def needs_a_helper(ue, x):
    ue.finishes(x / ue.helper.cpu_hz)


def fails_in_a_later_option(ue, x):
    ue.finishes(x if ue.choice("mode", "a b c".split()) != "c" else ue.cpu)  # noqa: SIM905


def fails_in_a_dependent_option(ue, x):
    ue.finishes(ue.choice("go", [0, 1]) and ue.choice("far", [0, 1]) and math.exp(x))


def has_too_many_options(ue, x):
    ue.choice("order", itertools.permutations(range(20)))


def sets_a_weight(ue, x):
    ue.weight_energy = 1


def fills_an_array_of_floats(ue, x):
    np.zeros(2)[0] = x
    ue.finishes(x)


def wants_a_lower_limit(ue, x):
    ue.require("half", x, at_least=0.5)


def divides_by_a_dead_link(ue, x):
    ue.finishes(x + 1 / np.log2(1 + x * ue.snr_helper_per_w))


def misspells_priority(ue, x):
    ue.prority = 2


def compares_for_a_limit(ue, x):
    ue.require("half", x <= 0.5, at_most=1)


@pytest.mark.parametrize(
    ("mistake", "advice"),
    [
        (uses_math, "use NumPy's functions and not those of `math`"),
        (uses_max, "give several times to finishes()"),
        (uses_if, "cannot be differentiated"),
        (uses_where, "cannot be differentiated"),
        (rounds, "use a choice() for whole numbers"),
        (wants_a_minimum_small, "give it a variable of its own"),
        (makes_nan, "NaN"),
        (makes_nan_of_data, "NaN"),
        (crosses_bounds, "the bounds of 'y' are crossed"),
        (bounds_by_a_variable, "depends on a variable"),
        (has_no_upper_bound, "give a finite number"),
        (repeats_a_name, "the name 'x' is used twice"),
        (takes_a_columns_name, "choose another name"),
        (needs_a_helper, "if ue.helper is None"),
        (fails_in_a_later_option, "no attribute 'cpu'; choose from choice, cpu_hz"),
        (fails_in_a_dependent_option, "not those of `math`"),
        (has_too_many_options, "over 200 options"),
        (sets_a_weight, "cannot change a weight"),
        (fills_an_array_of_floats, "lists and not arrays of floats"),
        (wants_a_lower_limit, "require(name, smaller, at_most=larger)"),
        (divides_by_a_dead_link, "an SNR is 0 where there is no link"),
        (misspells_priority, "no attribute 'prority'"),
        (compares_for_a_limit, "give one number in each argument"),
    ],
)
def test_a_mistake_names_its_line_and_the_fix(mistake, advice):
    def formulate(group):
        for ue in group.ues:
            mistake(ue, ue.variable("x", 0, 1))

    with pytest.raises(InputError) as refusal:
        nomamec.solve(INSTANCE, baseline=SimpleNamespace(formulate=formulate))
    line = inspect.getsourcelines(mistake)[1] + 1
    assert f"test_formulas.py, line {line} " in str(refusal.value)
    assert advice in str(refusal.value) and "\n" not in str(refusal.value)


def test_a_ue_that_never_finishes_is_a_mistake():
    class Forgetful:
        def formulate(self, group):
            group.ues[0].finishes(0.1)

    line = inspect.getsourcelines(Forgetful.formulate)[1]
    with pytest.raises(InputError, match=rf"line {line} .*UE 1 has no delay.*ue\.finishes"):
        nomamec.solve(INSTANCE, baseline=Forgetful())


def test_formulas_that_draw_random_numbers_are_refused():
    rng = np.random.default_rng(0)
    scheme = SimpleNamespace(formulate=lambda g: [ue.finishes(rng.random()) for ue in g.ues])
    with pytest.raises(InputError, match="two calls with the same numbers gave different results"):
        nomamec.solve(INSTANCE, baseline=scheme)


@pytest.mark.parametrize(
    ("settings", "advice"),
    [
        ({"matching": "optimal"}, "use matching=exhaustive"),
        ({"solver": "exact"}, "use solver=nlp"),
        ({"solver": "ipca"}, "use solver=nlp"),
        ({"solver": "ao"}, "use solver=nlp"),
        ({"solver": "nlp", "baseline": "noma_helper"}, "nomamec.schemes.HelperAssisted"),
        ({"baseline": HelperAssisted}, "an object with a method `formulate`"),
    ],
)
def test_methods_that_do_not_go_together_are_refused(settings, advice):
    with pytest.raises(InputError, match=advice):
        nomamec.solve(INSTANCE, **{"baseline": HelperAssisted()} | settings)

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import nomamec
from nomamec.matching.exhaustive import Exhaustive
from nomamec.solvers.exact import Exact
from tests.config.fixtures import empty_folder, sweep  # noqa: F401
from tests.references import EXPECTED, REFERENCE_DIR


def test_import_is_light_and_the_api_needs_neither_ray_nor_hydra():
    script = """if True:
        import sys, nomamec
        assert "numpy" not in sys.modules
        from nomamec import *
        assert solve(draw_instance(), solver="exact").status == "ok"
        assert not {"ray", "hydra"} & set(sys.modules)
    """
    subprocess.run([sys.executable, "-c", script], check=True)


def test_solve_reaches_a_reference_optimum_by_names_settings_or_objects():
    instance = nomamec.read_instance(REFERENCE_DIR / "spare_helpers.json")
    for solver, matching in (
        ("exact", "exhaustive"),
        ({"name": "exact"}, {"name": "optimal", "gap": 1e-6}),
        (Exact(), Exhaustive()),
    ):
        result = nomamec.solve(instance, solver=solver, matching=matching, baseline="tdma_helper")
        assert result.medt == pytest.approx(EXPECTED["spare_helpers"]["tdma_helper"], rel=1e-5)
        assert len(result.matching) == len(result.allocation) == instance.n_ues


@pytest.mark.parametrize("kind", [np.int64, np.float32])
def test_numpy_numbers_in_an_instance_neither_overflow_nor_round(kind):
    drawn = nomamec.draw_instance(data_bits=pd.Series([4e5, 5e5]))

    def medt(convert):
        ues = [ue._replace(cpu_hz=convert(2.0**32)) for ue in drawn.ues]
        return nomamec.solve(replace(drawn, ues=ues), solver="exact").medt

    assert medt(kind) == medt(float) > 0


def test_a_search_cannot_swap_the_problem_that_is_audited():
    class Swapper:
        def search(self, evaluator, rng):
            matching = nomamec.random_matching(evaluator.problem, rng)
            easier = nomamec.draw_instance(data_bits=1e3)
            evaluator.problem = replace(evaluator.problem, instance=easier)
            return matching

    instance = nomamec.draw_instance()
    honest = nomamec.solve(instance, solver="exact", matching="random")
    assert nomamec.solve(instance, solver="exact", matching=Swapper()).medt == honest.medt


def test_a_search_may_name_the_default_solver():
    class Particular(Exhaustive):
        default_solver = "exact"

    instance = nomamec.draw_instance()
    exact = nomamec.solve(instance, solver="exact", matching="exhaustive")
    assert nomamec.solve(instance, matching=Particular()) == exact


def test_a_given_matching_is_allocated_for_in_any_spelling():
    instance = nomamec.read_instance(REFERENCE_DIR / "too_few_helpers.json")
    best = nomamec.solve(instance, solver="exact", matching="exhaustive")
    frame = pd.DataFrame(best.matching).convert_dtypes()[::-1]
    doubles = frame.astype(float).fillna(-1).to_numpy()[:, :4]
    for matching in (best.matching, frame, doubles):
        result = nomamec.solve(instance, solver="exact", matching=matching)
        assert result.matching == best.matching and result.lower_bound is None
        assert result.medt == pytest.approx(EXPECTED["too_few_helpers"]["noma_helper"], rel=1e-5)
    shared = [unit._replace(rb=0) for unit in best.matching]
    assert "RB 0 serves" in nomamec.solve(instance, solver="exact", matching=shared).message


def test_a_slip_of_unit_is_warned_of():
    with pytest.warns(UserWarning, match="bandwidth_hz"):
        nomamec.draw_instance(bandwidth_hz=1)


def test_the_defaults_are_the_sweeps():
    assert sweep("n_trials=1 parallel=none output_dir=run") == 0
    assert nomamec.solve(nomamec.draw_instance()).medt == nomamec.load("run").medt[0]


def test_a_drawn_instance_gives_the_sweeps_row():
    line = "n_ues=4 n_rbs=5 weight_energy=[0.1,0.2,0.3,0.4] seed=6 scenario.radius_m=200"
    assert sweep(f"{line} solver=exact n_trials=4 parallel=none output_dir=run") == 0
    weights = np.array([0.1, 0.2, 0.3, 0.4])
    for row in nomamec.load("run").itertuples():
        instance = nomamec.draw_instance(
            n_ues=4, n_rbs=5, weight_energy=weights, radius_m=200, seed=6, trial=row.trial
        )
        result = nomamec.solve(instance, solver="exact")
        assert (result.medt, result.n_candidates) == (row.medt, row.n_candidates)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"n_ues": 0}, "n_ues is 0"),
        ({"trial": -1}, "trial is -1"),
        ({"data_bits": [1e5]}, "a list of 1"),
        ({"radius": 5}, "did you mean radius_m"),
        ({"scenario": "sites"}, "needs scenario.servers"),
    ],
)
def test_draw_instance_refuses_bad_input(keywords, reason):
    with pytest.raises(nomamec.InputError, match=reason):
        nomamec.draw_instance(**keywords)


@pytest.mark.parametrize(
    ("keywords", "reason"),
    [
        ({"instance": "a.json"}, "read_instance"),
        ({"solver": "exakt"}, "did you mean exact"),
        ({"solver": Exact}, "give a name, or an object"),
        ({"matching": {"gap": 1}}, "has no name"),
        ({"matching": {"name": "optimal", "gapp": 1}}, "did you mean gap"),
        ({"matching": "optimal", "solver": "ipca"}, "solver=exact"),
        ({"matching": [(0, 1), (1, 0)]}, r"matching\[0\] is \(0, 1\), not \(ue, helper"),
        ({"matching": [(0, 0.5, 0, 0)]}, "holds 0.5; give whole numbers"),
        ({"baseline": "noma"}, "baseline=noma is unknown"),
    ],
)
def test_solve_refuses_bad_input(keywords, reason):
    with pytest.raises(nomamec.InputError, match=reason):
        nomamec.solve(**{"instance": nomamec.draw_instance()} | keywords)

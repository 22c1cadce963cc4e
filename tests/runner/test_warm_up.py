import subprocess
import sys

import pytest

from nomamec.config import make_plan
from nomamec.runner.warm_up import ExactUse, exact_uses

SCRIPT = """if True:
    import sys
    from numba.core import event
    import nomamec
    from nomamec.runner.warm_up import ExactUse, warm_up

    objective, matching, unneeded = sys.argv[1:]
    warm_up([ExactUse("tdma_overlap", objective, matching == "optimal")])
    assert unneeded not in sys.modules
    search = {"name": "optimal", "gap": 0.01} if matching == "optimal" else matching
    with event.install_recorder("numba:compiler_lock") as recorder:
        for sizes in (2, 5, 1, 3), (6, 9, 3, 8), (5, 2, 4, 20), (5, 6, 2, 3), (3, 0, 2, 3):
            for scheme in "tdma_overlap", "binary":
                nomamec.solve(nomamec.draw_instance(*sizes), "exact", search, scheme, objective)
    assert not recorder.buffer
"""


@pytest.mark.parametrize(
    "arguments",
    [
        ("max", "optimal", "nomamec.solvers.exact.sum"),
        ("sum", "optimal", "nomamec.proofs.largest.search"),
        pytest.param(("sum", "random", "nomamec.proofs.sum"), marks=pytest.mark.slow),
    ],
    ids=lambda arguments: "-".join(arguments[:2]),
)
def test_just_the_needed_kernels_are_loaded_and_none_during_a_trial(arguments):
    subprocess.run([sys.executable, "-c", SCRIPT, *arguments], check=True)


def test_only_the_exact_points_of_a_plan_need_kernels(tmp_path):
    plan = make_plan(["-m", "solver=ipca,exact", "objective=max,sum", f"output_dir={tmp_path}"])
    assert exact_uses(plan.points) == [
        ExactUse("noma_helper", "max", False),
        ExactUse("noma_helper", "sum", False),
    ]

from concurrent.futures import ThreadPoolExecutor

import highspy
import numpy as np
import pytest

import nomamec
from nomamec.solvers.highs import HighsError, LinearProgram
from tests.references import reference_instance


def program(least_sum, costs, upper=np.inf):
    """Minimise costs·x with x₀ + x₁ ≥ least_sum."""
    made = LinearProgram(np.array([least_sum]), np.array([np.inf]), presolve="off")
    made.add_columns(costs, np.zeros((2, 1), np.int64), np.ones((2, 1)), upper)
    return made


def users_own_run():
    highs = highspy.Highs()
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("threads", 4)
    highs.addVar(0, 1)
    return highs.run()


@pytest.mark.parametrize("user_goes_first", [True, False])
def test_a_users_own_runs_and_ours_leave_each_other_working(user_goes_first):
    def prove():
        matching = {"name": "optimal", "gap": 0.01}
        result = nomamec.solve(reference_instance("6x9x3x8"), solver="exact", matching=matching)
        return program(3.0, [1, 2]).solve().objective, result.lower_bound, result.n_fallbacks

    def session():
        before = users_own_run() if user_goes_first else highspy.HighsStatus.kOk
        return before, prove(), users_own_run()

    with ThreadPoolExecutor(1) as fresh_thread:
        before, ours, after = fresh_thread.submit(session).result()
    assert before == after == highspy.HighsStatus.kOk
    assert ours == prove() and ours[0] == 3 and ours[2] == 0


def test_each_end_has_its_status():
    solution = program(3.0, [1, 2], upper=2).solve()
    assert solution.status == "optimal" and solution.objective == 4
    assert solution.columns.tolist() == [2, 1] and solution.row_duals.tolist() == [2]
    assert program(3.0, [1, 2], upper=1).solve().status == "infeasible"
    assert program(3.0, [1, 2]).solve(time_limit_s=0).status == "time_limit"


def test_no_error_passes():
    with pytest.raises(HighsError, match="Unbounded"):
        program(3.0, [-1, 2]).solve()
    with pytest.raises(HighsError, match="setOptionValue"):
        LinearProgram(np.zeros(1), np.ones(1), no_such_option=1)
    with pytest.raises(HighsError, match="addCols"):
        program(3.0, [1, 2]).add_columns(0.0, np.array([[7]]), np.ones((1, 1)))

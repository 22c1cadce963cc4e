"""The one way to HiGHS, on which every status is checked."""

import math
from concurrent.futures import ThreadPoolExecutor
from typing import Any, Literal, NamedTuple

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from nomamec.model.errors import SolveError
from nomamec.model.instance import FloatArray

Status = Literal["optimal", "infeasible", "time_limit", "work_limit"]

_STATUSES: dict[str, Status] = {
    "kOptimal": "optimal",
    "kInfeasible": "infeasible",
    "kTimeLimit": "time_limit",
    "kIterationLimit": "work_limit",
    "kSolutionLimit": "work_limit",
}


class HighsError(SolveError):
    """HiGHS failed. Count it in `n_fallbacks` and go on, or let it fail the trial."""


class Solution(NamedTuple):
    """Short of `optimal`, the arrays hold what HiGHS had when it stopped, and may be zeros."""

    status: Status
    objective: float
    columns: FloatArray
    reduced_costs: FloatArray
    row_duals: FloatArray


class LinearProgram:
    """Minimise costs·x with lower ≤ A·x ≤ upper. It starts with its rows and no columns."""

    def __init__(self, lower: FloatArray, upper: FloatArray, **options: object) -> None:
        self._highs = highspy.Highs()
        # A thread's first run fixes the number of workers for all its later ones, and HiGHS refuses
        # any other. On a thread of their own, ours neither meet the caller's number nor set it.
        self._thread = ThreadPoolExecutor(1)
        for name, setting in {"output_flag": False, "threads": 1, **options}.items():
            self.call("setOptionValue", name, setting)
        self.call("addRows", len(lower), lower, upper, 0, [], [], [])

    def call(self, method: str, *arguments: object) -> Any:
        """Any method of `highspy.Highs` but `run`."""
        answer = getattr(self._highs, method)(*arguments)
        status = answer[0] if isinstance(answer, tuple) else answer
        if isinstance(status, highspy.HighsStatus) and status == highspy.HighsStatus.kError:
            raise HighsError(f"HiGHS refused {method}")
        return answer

    def add_columns(
        self, costs: ArrayLike, rows: NDArray[np.int64], entries: FloatArray, upper: float = np.inf
    ) -> None:
        """Column j lies in [0, upper], and has entries[j] in rows[j]. Zeros are left out."""
        count, kept = len(rows), entries != 0
        starts = np.cumsum(kept.sum(axis=1)) - kept.sum(axis=1)
        bounds = np.zeros(count), np.full(count, upper)
        matrix = kept.sum(), starts, rows[kept], entries[kept]
        self.call("addCols", count, np.full(count, costs, np.float64), *bounds, *matrix)

    def solve(self, time_limit_s: float = math.inf) -> Solution:
        """Go on from the last basis. Any end that `Status` does not name raises `HighsError`."""
        # HiGHS's limit is on all of a program's runs together.
        self.call("setOptionValue", "time_limit", self.call("getRunTime") + max(time_limit_s, 0.0))
        self._thread.submit(self.call, "run").result()
        status = self.call("getModelStatus")
        if status.name not in _STATUSES:
            raise HighsError(f"HiGHS ended with '{self.call('modelStatusToString', status)}'")
        found = self.call("getSolution")
        arrays = [np.array(part) for part in (found.col_value, found.col_dual, found.row_dual)]
        if not all(np.isfinite(array).all() for array in arrays):
            raise HighsError("HiGHS gave numbers that are not finite")
        return Solution(_STATUSES[status.name], self.call("getObjectiveValue"), *arrays)

"""Compiles each program once in a process, and solves it with ECOS or Clarabel.

CVXPY's compiled form is a sparse affine map from the parameter to the cone data. Applying that
map directly skips CVXPY's work on every solve, and keeps no values from one solve to the next.
"""

import copy
import signal
import threading
from collections import Counter
from collections.abc import Sequence
from functools import cache
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from nomamec.model.instance import FloatArray
from nomamec.solvers.conic.shape import Shape

BACKENDS = ("ecos", "clarabel")

_ECOS_INTERRUPTED = -4
_compile_counts: Counter[Shape] = Counter()
# CVXPY numbers its variables globally, and ECOS keeps the program's Ctrl-C handler in a global.
_one_thread_at_a_time = threading.Lock()


class Answer(NamedTuple):
    """`rows` has the program's outputs for each UE. Unless `converged`, they are only a hint."""

    converged: bool
    objective: float
    rows: list[list[float]]


def compile_counts() -> dict[Shape, int]:
    """How many times this process has compiled each program."""
    return dict(_compile_counts)


def has_ecos() -> bool:
    """Whether ECOS is installed: it has no wheel for some systems. This does not import it."""
    try:
        return find_spec("ecos") is not None
    except (ImportError, ValueError):
        return False


@cache
def usable_backends() -> tuple[str, ...]:
    """Those that work in this process, which may be on another machine than the settings."""
    try:
        import ecos  # noqa: F401
    except ImportError:
        return ("clarabel",)
    return BACKENDS


class Program:
    """Minimise c·x with h − G·x in a product of cones."""

    def __init__(self, shape: Shape, row_length: int) -> None:
        with _one_thread_at_a_time:
            self._compile(shape, row_length)

    def _compile(self, shape: Shape, row_length: int) -> None:
        from scipy import sparse

        from nomamec.solvers.conic.programs import build

        _compile_counts[shape] += 1
        problem, outputs = build(shape, row_length)
        (parameter,) = problem.parameters()
        parameter.value = np.ones(parameter.size)
        data = problem.get_problem_data("CLARABEL", enforce_dpp=True)[0]
        compiled, cones = data["param_prob"], data["dims"]
        self._cones = {"l": cones.nonneg, "q": cones.soc, "e": cones.exp}
        self._size = n_rows, n_columns = data["A"].shape
        # The two solvers order the last two entries of an exponential cone differently. The data
        # is kept in ECOS's order, and this permutation leads either way.
        self._order = np.arange(n_rows)
        triples = self._order[n_rows - 3 * cones.exp :].reshape(-1, 3)
        triples[:] = triples[:, [0, 2, 1]]
        # Row i + j·n_rows of the tensor gives entry (i, j) of [−G, h].
        tensor = sparse.coo_array(compiled.A)
        tensor.eliminate_zeros()
        cells = tensor.row // n_rows * n_rows + self._order[tensor.row % n_rows]
        positions = np.union1d(cells, n_rows * n_columns + np.arange(n_rows))
        places = np.searchsorted(positions, cells)
        signs = np.where(cells < n_rows * n_columns, -1.0, 1.0)
        entries = sparse.coo_array(
            (signs * tensor.data, (places, tensor.col)), shape=(len(positions), tensor.shape[1])
        )
        self._map = sparse.vstack([sparse.csr_array(compiled.q)[:n_columns], entries], format="csr")
        columns, self._rows = np.divmod(positions[:-n_rows].astype(np.int64), n_rows)
        self._starts = np.searchsorted(columns, np.arange(n_columns + 1))
        self._pattern = _csc(np.ones(len(columns)), self._rows, self._starts, self._size)
        first_columns = [compiled.var_id_to_col[variable.id] for variable in outputs]
        self._outputs = np.add.outer(np.arange(shape.n_ues), first_columns)

    def solve(self, values: Sequence[float], backend: str, accuracy: float) -> Answer:
        data = self._map @ np.array([*values, 1.0])
        n_rows, n_columns = self._size
        c, g, h = data[:n_columns], data[n_columns:-n_rows], data[-n_rows:]
        run = self._run_ecos if backend == "ecos" else self._run_clarabel
        converged, x = run(c, g, h, accuracy)
        if not np.abs(x).max() < 1e30:
            return Answer(False, np.inf, [])
        return Answer(converged, float(c @ x), x[self._outputs].tolist())

    def _run_ecos(
        self, c: FloatArray, g: FloatArray, h: FloatArray, accuracy: float
    ) -> tuple[bool, FloatArray]:
        import ecos

        matrix = copy.copy(self._pattern)  # SciPy's checks of a new matrix cost a tenth of a solve
        # ECOS rescales its input in place, and converts any indices that are not 64 bits wide.
        matrix.data, matrix.indices, matrix.indptr = g.copy(), self._rows, self._starts
        tolerances = dict.fromkeys(("feastol", "abstol", "reltol"), accuracy)
        tolerances |= {f"{name}_inacc": 100 * accuracy for name in tolerances}
        with _one_thread_at_a_time:
            found = ecos.solve(c.copy(), matrix, h.copy(), self._cones, verbose=False, **tolerances)
        if found["info"]["exitFlag"] == _ECOS_INTERRUPTED:
            signal.raise_signal(signal.SIGINT)  # ECOS took it from the program's own handler
            return self._run_ecos(c, g, h, accuracy)
        return found["info"]["exitFlag"] in (0, 10), found["x"]

    def _run_clarabel(
        self, c: FloatArray, g: FloatArray, h: FloatArray, accuracy: float
    ) -> tuple[bool, FloatArray]:
        import clarabel

        n_columns, order = self._size[1], self._order
        matrix = _csc(g.copy(), order[self._rows], self._starts, self._size)
        matrix.sort_indices()
        cones = [clarabel.NonnegativeConeT(self._cones["l"])]
        cones += [clarabel.SecondOrderConeT(size) for size in self._cones["q"]]
        cones += [clarabel.ExponentialConeT()] * self._cones["e"]
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.max_threads = False, 1
        for name in ("tol_feas", "tol_gap_abs", "tol_gap_rel"):
            setattr(settings, name, accuracy)
            setattr(settings, f"reduced_{name}", 100 * accuracy)
        no_quadratic = _csc(g[:0], self._rows[:0], 0 * self._starts, (n_columns, n_columns))
        found = clarabel.DefaultSolver(no_quadratic, c, matrix, h[order], cones, settings).solve()
        return str(found.status) in ("Solved", "AlmostSolved"), np.array(found.x)


def _csc(values: FloatArray, rows: np.ndarray, starts: np.ndarray, size: tuple[int, int]) -> Any:
    from scipy import sparse

    return sparse.csc_matrix((values, rows, starts), shape=size)


program_for = cache(Program)

"""Compiling and loading the exact kernels ahead, so that no trial's time includes that.

A *rehearsal* is a small problem that is solved only to call the kernels. kernel_signatures.json
records which kernels the rehearsals call, and with what types, so that several processes can
compile them at once. If an edit outdates it, the rehearsals compile the rest one by one;
`make signatures` writes it anew.
"""

import json
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from nomamec.config.plan import Point
from nomamec.matching.evaluator import Evaluator
from nomamec.matching.fs_urhsm import FsUrhsm
from nomamec.matching.protocol import Search
from nomamec.matching.random import RandomMatching
from nomamec.matching.solve import solve_problem
from nomamec.model.console import print_line
from nomamec.model.matching import Matching
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES, Scheme
from nomamec.proofs.optimal import Optimal
from nomamec.runner.cluster.embedded import usable_cpus
from nomamec.runner.threads import STARTUP_LOCK
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request
from nomamec.solvers.compiling.progress import Notify, reporting_to
from nomamec.solvers.exact import Exact
from nomamec.solvers.protocol import Solver

if TYPE_CHECKING:  # The functions import Numba only when a kernel is needed, as that takes long.
    from nomamec.solvers.compiling.processes import Children

SIGNATURES_FILE = Path(__file__).with_name("kernel_signatures.json")


class ExactUse(NamedTuple):
    """What decides the kernels that a point with `solver=exact` calls."""

    scheme: str
    objective: str
    is_optimal: bool

    @property
    def key(self) -> str:
        """Its name in the file of signatures."""
        return f"{self.scheme} {self.objective}{' optimal' * self.is_optimal}"


ALL_USES = [
    ExactUse("noma_helper", "max", False),
    ExactUse("noma_helper", "max", True),
    ExactUse("noma_helper", "sum", False),
    ExactUse("noma_helper", "sum", True),
    ExactUse("noma_no_helper", "max", False),
    ExactUse("noma_no_helper", "max", True),
]
_loaded: set[ExactUse] = set()


def exact_use(solver: Solver, search: Search, scheme: Scheme, objective: str) -> ExactUse | None:
    """The one of `ALL_USES` that calls the same kernels; None for another solver."""
    if not isinstance(solver, Exact):
        return None
    # Schemes are data to the kernels, so one stands for all that have as many servers for a UE.
    stand_in = "noma_helper" if scheme.servers_per_ue == 1 else "noma_no_helper"
    return ExactUse(stand_in, objective, isinstance(search, Optimal))


def use_of(point: Point) -> ExactUse | None:
    return exact_use(point.solver, point.search, point.scheme, point.objective)


def exact_uses(points: Iterable[Point]) -> list[ExactUse]:
    return sorted(set(filter(None, map(use_of, points))))


def warm_up(uses: list[ExactUse], notify: Notify = lambda line: None) -> None:
    """Load the kernels of these uses, after compiling in this process those that are missing."""
    if not (uses := [use for use in uses if use not in _loaded]):
        return
    with STARTUP_LOCK, reporting_to(notify):
        from nomamec.solvers.compiling.processes import compile_here

        compile_here(entries_of(uses))
        for use in uses:
            rehearse(use)
            _loaded.add(use)


def start_compiling(uses: Iterable[ExactUse], notify: Notify) -> "Children":
    """Start processes that compile the missing kernels of these uses side by side."""
    with STARTUP_LOCK:
        from nomamec.solvers.compiling.processes import Children

        return Children(entries_of(uses), usable_cpus(), notify)


@cache
def compile_ahead(*uses: ExactUse) -> None:
    """Compile the missing kernels of these uses side by side, print the progress, and wait."""
    with STARTUP_LOCK, start_compiling(uses, print_line) as children:
        from nomamec.solvers.compiling.processes import compile_here

        children.wait()
        compile_here(entries_of(uses))


def is_compiled(use: ExactUse) -> bool:
    with STARTUP_LOCK:
        from nomamec.solvers.compiling.processes import missing

        return not missing(entries_of([use]))


def entries_of(uses: Iterable[ExactUse]) -> dict[str, list[Any]]:
    """{kernel: argument types} for the kernels that these uses call from Python."""
    recorded = json.loads(SIGNATURES_FILE.read_bytes())
    names = [name for use in uses for name in recorded["uses"].get(use.key, ())]
    return {name: recorded["signatures"][name] for name in names}


def rehearse(use: ExactUse) -> None:
    """Solve a few small problems that between them call just the kernels of this use."""
    for sizes, search in _rehearsals(use):
        request = Request(*sizes, (5e5,) * sizes[0], (0.5,) * sizes[0])
        problem = Problem(PaperScenario().draw(request, 0, 0), SCHEMES[use.scheme], use.objective)
        solve_problem(problem, Exact(), search)


def _rehearsals(use: ExactUse) -> list[tuple[tuple[int, int, int, int], Search]]:
    """The sizes to solve, each with its search."""
    if use.objective == "sum":
        # Five UEs on one server are bracketed, and this margin ends the search in one pass.
        bracketed = (5, 1, 1, 5), FsUrhsm(margin=0.5)
        scanned = (3, 12, 3, 15), Optimal(1e-2)  # too many options to list them all
        return [bracketed, scanned] if use.is_optimal else [bracketed]
    if not use.is_optimal:
        has_one_server = SCHEMES[use.scheme].servers_per_ue == 1
        return [((3, 3, 2, 3), FsUrhsm() if has_one_server else RandomMatching())]
    if SCHEMES[use.scheme].servers_per_ue == 2:
        return [((2, 2, 2, 2), Optimal())]
    return [((4, 4, 2, 4), _EveryStepOfTheProof())]


class _EveryStepOfTheProof:
    def search(self, evaluator: Evaluator, rng: np.random.Generator) -> Matching:
        from nomamec.proofs.largest import search

        return search.rehearse(evaluator, rng)

"""Loading the exact kernels ahead, so that no trial's time includes compiling them."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

from nomamec.config.plan import Point
from nomamec.matching.random import RandomMatching
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.proofs.optimal import Optimal
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request
from nomamec.solvers.exact import Exact


class ExactUse(NamedTuple):
    """What decides the kernels that a point with `solver=exact` calls."""

    scheme: str
    objective: str
    is_optimal: bool


def exact_uses(points: Iterable[Point]) -> list[ExactUse]:
    return sorted(
        {
            ExactUse(point.scheme.name, point.objective, isinstance(point.search, Optimal))
            for point in points
            if isinstance(point.solver, Exact)
        }
    )


def warm_up(uses: list[ExactUse], notify: Callable[[str], None] = lambda message: None) -> None:
    """Solve a few small problems that between them call just the kernels of these uses."""
    if not uses:
        return
    from numba.core import event

    class Announcer(event.Listener):
        has_spoken = False

        def on_start(self, _event: Any) -> None:
            if not self.has_spoken:
                self.has_spoken = True
                notify("Compiling the exact kernels, once; this can take a minute")

        def on_end(self, _event: Any) -> None:
            pass

    # Schemes are data to the kernels, so one stands for all that have as many servers for a UE.
    stand_ins = {1: "noma_helper", 2: "noma_no_helper"}
    needs = {use._replace(scheme=stand_ins[SCHEMES[use.scheme].servers_per_ue]) for use in uses}
    with event.install_listener("numba:compile", Announcer()):
        for use in sorted(needs):
            for sizes, gap in _rehearsals(use):
                request = Request(*sizes, (5e5,) * sizes[0], (0.5,) * sizes[0])
                problem = Problem(
                    PaperScenario().draw(request, 0, 0), SCHEMES[use.scheme], use.objective
                )
                solve_problem(problem, Exact(), Optimal(gap) if gap else RandomMatching())


def _rehearsals(use: ExactUse) -> list[tuple[tuple[int, int, int, int], float | None]]:
    """The sizes to solve, each with the gap of `optimal`, or with None for a random matching."""
    if not use.is_optimal:
        return [((3, 3, 2, 3), None)]  # two of the UEs share a server
    if SCHEMES[use.scheme].servers_per_ue == 2:
        return [((2, 2, 2, 2), 1e-4)]
    if use.objective == "sum":
        return [((3, 12, 3, 15), 1e-2)]  # too many options to list them all, so they are scanned
    # The tree alone serves two UEs; four bring in the relaxation and the local search.
    return [((2, 2, 2, 2), 1e-4), ((4, 4, 2, 4), 1e-4)]

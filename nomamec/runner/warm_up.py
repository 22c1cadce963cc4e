"""Loading the exact kernels ahead, so that no trial's time includes compiling them."""

from collections.abc import Callable, Iterable
from typing import Any

from nomamec.config.plan import Point
from nomamec.matching.optimal import Optimal
from nomamec.matching.random import RandomMatching
from nomamec.matching.solve import solve_problem
from nomamec.model.problem import Problem
from nomamec.model.schemes import SCHEMES
from nomamec.scenarios.paper import PaperScenario
from nomamec.scenarios.protocol import Request
from nomamec.solvers.exact import Exact

ExactUse = tuple[str, bool]
"""The name of a scheme under `solver=exact`, and whether its search is `optimal`."""


def exact_uses(points: Iterable[Point]) -> list[ExactUse]:
    exact = [point for point in points if isinstance(point.solver, Exact)]
    return sorted({(point.scheme.name, isinstance(point.search, Optimal)) for point in exact})


def warm_up(uses: list[ExactUse], notify: Callable[[str], None] = lambda message: None) -> None:
    """Solve a few small problems that between them call every kernel."""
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

    with event.install_listener("numba:compile", Announcer()):
        for scheme, is_optimal in uses:
            # The tree alone serves two UEs; four bring in the relaxation and the local search.
            for n in (2, 4) if is_optimal else (2,):
                instance = PaperScenario().draw(Request(n, n, 2, n, (5e5,) * n, (0.5,) * n), 0, 0)
                search = Optimal() if is_optimal else RandomMatching()
                solve_problem(Problem(instance, SCHEMES[scheme]), Exact(), search)

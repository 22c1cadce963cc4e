"""The best combination of a group's discrete choices."""

from functools import cache, partial

from nomamec.model.errors import InputError
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.solvers.nlp.combinations import all_if_few, picks_of, search
from nomamec.solvers.nlp.program import Picks, Program, choices_met, picks_alike
from nomamec.solvers.nlp.slsqp import FINE, ROUGH, Point
from nomamec.solvers.nlp.starts import Multistart

MAX_VARIABLES = 300
"""In one group. SLSQP's steps are dense, so their cost grows with the cube of this number."""
_N_FINALISTS = 4
"""Each combination gets the first start, and the best few get the others too."""


def best_choices(problem: Problem, group: Group, n_starts: int) -> Multistart:
    """The program of the best combination found, explored from all starts."""
    first = Program.presolved(problem, group, {})
    check_fits(problem, len(group), len(first.variables))
    tried = _tried(problem, group) if first.choices else [Multistart(first, FINE)]
    finalists = sorted(tried, key=lambda multistart: multistart.best.score())[:_N_FINALISTS]
    return min(finalists, key=lambda finalist: finalist.explore(n_starts).score())


def check_fits(problem: Problem, n_ues: int, n_variables: int) -> None:
    if n_variables > MAX_VARIABLES:
        raise InputError(
            f"solver=nlp takes at most {MAX_VARIABLES} variables in a group, and {n_ues} UEs on "
            f"one server have {n_variables:,} under baseline={problem.scheme.name}; use more "
            "servers, a lower scenario.max_ues, fewer UEs, or a solver of your own"
        )


def _tried(problem: Problem, group: Group) -> list[Multistart]:
    """The combinations that are worth trying, each after its first start."""
    met = partial(choices_met, problem, group)
    tried: list[Multistart] = []

    def started(picks: Picks) -> Multistart:
        tried.append(Multistart(Program.presolved(problem, group, picks), ROUGH))
        return tried[-1]

    @cache
    def point_of(picks: frozenset) -> Point:
        return started(dict(picks)).without_slack(ROUGH)

    if (listed := all_if_few(met)) is not None:
        return list(map(started, listed))
    search(
        met,
        lambda picks: point_of(frozenset(picks_of(met(picks)).items())),
        picks_alike(problem, group),
    )
    return tried

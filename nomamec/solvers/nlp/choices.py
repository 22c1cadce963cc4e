"""The best combination of a group's discrete choices."""

from functools import cache, partial

from nomamec.model.errors import InputError
from nomamec.model.formulas.picks import Picks, all_if_few, picks_alike, picks_of
from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score
from nomamec.solvers.nlp.combinations import search
from nomamec.solvers.nlp.program import Program, choices_met
from nomamec.solvers.nlp.slsqp import FINE, MARGIN, ROUGH, Point
from nomamec.solvers.nlp.starts import Multistart

MAX_VARIABLES = 300
"""In one group. SLSQP's steps are dense, so their cost grows with the cube of this number."""
_N_FINALISTS = 4
"""Each combination gets the first start, and the best few get the others too."""
_TIE = 1e-6
"""Combinations whose largest EDTs differ by less than this part are equally good."""


def ranked_choices(problem: Problem, group: Group, n_starts: int) -> list[Multistart]:
    """The combinations that were tried. The first is the best, and has had all starts."""
    first = Program.presolved(problem, group, {})
    check_fits(problem, len(group), len(first.variables))
    tried = _tried(problem, group) if first.choices else [Multistart(first, FINE)]
    tried.sort(key=lambda multistart: multistart.best.score())
    finalists = sorted(tried[:_N_FINALISTS], key=lambda one: one.explore(n_starts).score())
    return finalists + tried[_N_FINALISTS:]


def without_slack(best: Multistart, others: list[Multistart]) -> Point:
    """The least sum of EDTs that keeps the best objective, with any of these combinations.

    The largest EDT leaves the other UEs' choices open, as it does their variables.
    """
    point = best.without_slack(FINE)
    if not best.program.has_largest_edt:
        return point
    largest = best.answer().value
    close = [other for other in others if other.best.score() <= Score(0.0, largest * (1 + MARGIN))]
    sums = {other: other.without_slack(ROUGH).sum_edt for other in close}
    for other in sorted(close, key=sums.__getitem__):
        if sums[other] >= point.sum_edt * (1 - MARGIN):
            break
        if other.answer().score(FINE) <= Score(0.0, largest * (1 + _TIE)):
            return other.without_slack(FINE)
    return point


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
    search(met, lambda picks: point_of(frozenset(picks_of(met(picks)).items())), picks_alike(met))
    return tried

"""The discrete choices of a group: all combinations if they are few, and else a local search."""

from collections.abc import Iterator
from itertools import combinations, islice

from nomamec.model.formulas.statement import Key
from nomamec.model.matching import Group
from nomamec.model.problem import Problem, Score
from nomamec.solvers.nlp.program import Choice, Picks, Program, choices_met, picks_alike
from nomamec.solvers.nlp.slsqp import ROUGH, Point
from nomamec.solvers.nlp.starts import Multistart

MAX_ENUMERATED = 64
"""Up to this many combinations are all tried: six UEs with two options each."""
_N_FINALISTS = 4
"""Each combination gets the first start, and the best few get the others too."""
_MARGIN = 10 * ROUGH
"""A change of choice must gain this much, relatively, or it is the solver's noise."""


def best_choices(problem: Problem, group: Group, n_starts: int) -> Multistart:
    """The program of the best combination found, explored from all starts."""
    tried = _Tried(problem, group)
    if tried.first.choices:
        listed = list(islice(_all_picks(problem, group), MAX_ENUMERATED + 1))
        if len(listed) <= MAX_ENUMERATED:
            for picks in listed:
                tried.explored(picks)
        else:
            _search(tried)
    finalists = sorted(tried.all(), key=lambda multistart: multistart.explore(1).score())
    return min(finalists[:_N_FINALISTS], key=lambda finalist: finalist.explore(n_starts).score())


class _Tried:
    """The combinations that have had their first start."""

    def __init__(self, problem: Problem, group: Group) -> None:
        self._problem, self._group = problem, group
        self._by_picks: dict[frozenset, Multistart] = {}
        self.first = self.explored({}).program

    def explored(self, picks: Picks) -> Multistart:
        if (known := self._by_picks.get(_key(picks))) is None:
            program = Program.presolved(self._problem, self._group, picks)
            taken = _key(_picks_of(program.choices))
            known = self._by_picks.get(taken) or Multistart(program)
            self._by_picks[taken] = self._by_picks[_key(picks)] = known
        return known

    def all(self) -> list[Multistart]:
        return list(dict.fromkeys(self._by_picks.values()))


def _key(picks: Picks) -> frozenset:
    return frozenset((key, number) for key, number in picks.items() if number)


def _picks_of(choices: dict[Key, Choice]) -> dict[Key, int]:
    return {key: choice.number for key, choice in choices.items()}


def _all_picks(problem: Problem, group: Group) -> Iterator[Picks]:
    """Every combination, in the order of an odometer. Later choices may depend on earlier ones."""
    picks: Picks = {}
    while True:
        met = list(choices_met(problem, group, picks).items())
        yield _picks_of(dict(met))
        while met and met[-1][1].number == met[-1][1].n_options - 1:
            met.pop()
        if not met:
            return
        key, choice = met[-1]
        picks = _picks_of(dict(met)) | {key: choice.number + 1}


def _search(tried: _Tried) -> None:
    """From the best combination in which all UEs choose alike, change choices while that helps."""
    alike = picks_alike(tried.first.problem, tried.first.group)
    best = min((_rough(tried.explored(picks)) for picks in alike), key=Point.score)
    has_improved = True
    while has_improved:
        has_improved = False
        # Exchanges are many, so they wait until no single change helps.
        for changes in _single_changes, _exchanges:
            for change in changes(best.program.choices):
                point = _rough(tried.explored(_picks_of(best.program.choices) | change))
                if _is_better(point, best):
                    best, has_improved = point, True
            if has_improved:
                break


def _rough(multistart: Multistart) -> Point:
    return multistart.without_slack(multistart.explore(1), ROUGH)


def _single_changes(choices: dict[Key, Choice]) -> Iterator[dict[Key, int]]:
    for key, choice in choices.items():
        yield from ({key: number} for number in range(choice.n_options) if number != choice.number)


def _exchanges(choices: dict[Key, Choice]) -> Iterator[dict[Key, int]]:
    """Two UEs trade their options of a choice of one name."""
    for (one, first), (other, second) in combinations(choices.items(), 2):
        if one.name == other.name and first.number != second.number:
            yield {one: second.number, other: first.number}


def _is_better(point: Point, best: Point) -> bool:
    """The largest EDT often stays while another UE's falls, so the sum breaks such ties."""
    score, best_score = point.score(), best.score()
    if score < best_score.improved_by(_MARGIN):
        return True
    is_no_worse = best_score.feasible and score <= Score(0.0, best.value * (1 + _MARGIN))
    return is_no_worse and point.sum_edt < best.sum_edt * (1 - 10 * _MARGIN)

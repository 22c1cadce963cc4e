"""Trying combinations of options: all of them if they are few, and else by a local search."""

from collections.abc import Callable, Iterable, Iterator
from itertools import combinations, islice

from nomamec.model.formulas.statement import Key
from nomamec.model.problem import Score
from nomamec.solvers.nlp.program import Choice, Picks
from nomamec.solvers.nlp.slsqp import MARGIN, Point

MAX_ENUMERATED = 64
"""Up to this many combinations are all tried: six UEs with two options each."""

Choices = dict[Key, Choice]
ChoicesMet = Callable[[Picks], Choices]
"""The choices that exist, in order, when these options are taken. Later ones may depend on them."""


def all_if_few(choices_met: ChoicesMet) -> list[Picks] | None:
    """Every combination, or None if there are too many."""
    listed = list(islice(_all_picks(choices_met), MAX_ENUMERATED + 1))
    return listed if len(listed) <= MAX_ENUMERATED else None


def search(
    choices_met: ChoicesMet, point_of: Callable[[Picks], Point], firsts: Iterable[Picks]
) -> None:
    """From the best of `firsts`, change options while that helps. `point_of` sees each try."""
    picks = min(firsts, key=lambda first: point_of(first).score())
    best, has_improved = point_of(picks), True
    while has_improved:
        has_improved = False
        for changes in _single_changes, _exchanges:
            for change in changes(choices_met(picks)):
                changed = {**picks, **change}
                if _is_better(point := point_of(changed), best):
                    picks, best, has_improved = changed, point, True
            if has_improved:  # Exchanges are many, so they wait until no single change helps.
                break


def picks_of(choices: Choices) -> dict[Key, int]:
    return {key: choice.number for key, choice in choices.items()}


def _all_picks(choices_met: ChoicesMet) -> Iterator[Picks]:
    """Every combination, in the order of an odometer."""
    picks: Picks = {}
    while True:
        met = list(choices_met(picks).items())
        yield picks_of(dict(met))
        while met and met[-1][1].number == met[-1][1].n_options - 1:
            met.pop()
        if not met:
            return
        key, choice = met[-1]
        picks = picks_of(dict(met)) | {key: choice.number + 1}


def _single_changes(choices: Choices) -> Iterator[Picks]:
    for key, choice in choices.items():
        yield from ({key: number} for number in range(choice.n_options) if number != choice.number)


def _exchanges(choices: Choices) -> Iterator[Picks]:
    """Two UEs trade their options of a choice of one name."""
    for (one, first), (other, second) in combinations(choices.items(), 2):
        if one.name == other.name and first.number != second.number:
            yield {one: second.number, other: first.number}


def _is_better(point: Point, best: Point) -> bool:
    """The largest EDT often stays while another UE's falls, so the sum breaks such ties."""
    score, best_score = point.score(), best.score()
    if score < best_score.improved_by(MARGIN):
        return True
    is_no_worse = best_score.feasible and score <= Score(0.0, best.value * (1 + MARGIN))
    return is_no_worse and point.sum_edt < best.sum_edt * (1 - 10 * MARGIN)

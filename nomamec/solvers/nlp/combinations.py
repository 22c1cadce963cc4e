"""A local search over combinations of options, for when they are too many to try all."""

from collections.abc import Callable, Iterable, Iterator, Set
from itertools import combinations

from nomamec.model.formulas.picks import ChoicesMet, Picks
from nomamec.model.formulas.statement import Key
from nomamec.model.problem import Score
from nomamec.solvers.nlp.slsqp import MARGIN, Point

_SUM_MARGIN = 10 * MARGIN  # The sum is only a second goal, and so is found less precisely.


def search(
    choices_met: ChoicesMet, point_of: Callable[[Picks], Point], firsts: Iterable[Picks]
) -> None:
    """From the best of `firsts`, change options while that helps. `point_of` sees each try."""
    picks = min(firsts, key=lambda first: point_of(first).score())
    best, has_improved = point_of(picks), True
    while has_improved:
        has_improved = False
        for changes in _single_changes(choices_met, picks), _exchanges(choices_met, picks):
            for change in changes:
                changed = {**picks, **change}
                if _is_better(point := point_of(changed), best):
                    picks, best, has_improved = changed, point, True
            if has_improved:  # Exchanges are many, so they wait until no single change helps.
                break


def _single_changes(
    choices_met: ChoicesMet, picks: Picks, fixed: Set[Key] = frozenset()
) -> Iterator[Picks]:
    """Another option for one choice, with each option of any choice that this brings about."""
    choices = choices_met(picks)
    for key, choice in choices.items():
        for number in range(choice.n_options) if key not in fixed else ():
            if number != choice.number:
                yield {key: number}
                for further in _single_changes(choices_met, {**picks, key: number}, choices.keys()):
                    yield {key: number, **further}


def _exchanges(choices_met: ChoicesMet, picks: Picks) -> Iterator[Picks]:
    """Two UEs trade their options of a choice of one name, and any choice that only one has."""
    choices = choices_met(picks)
    for (one, first), (other, second) in combinations(choices.items(), 2):
        if one.name == other.name and first.number != second.number:
            partner_of = {one.ue: other.ue, other.ue: one.ue}
            traded = {
                Key(partner_of[key.ue], key.name): choice.number
                for key, choice in choices.items()
                if key.ue in partner_of
            }
            yield {key: n for key, n in traded.items() if key in (one, other) or key not in choices}


def _is_better(point: Point, best: Point) -> bool:
    """The largest EDT often stays while another UE's falls, so the sum breaks such ties."""
    score, best_score = point.score(), best.score()
    if score < best_score.improved_by(MARGIN):
        return True
    is_no_worse = best_score.feasible and score <= Score(0.0, best.value * (1 + MARGIN))
    return is_no_worse and point.sum_edt < best.sum_edt * (1 - _SUM_MARGIN)

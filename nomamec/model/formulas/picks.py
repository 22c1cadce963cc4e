"""Combinations of a scheme's discrete choices, where later choices may depend on earlier ones."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import islice
from typing import Any, NamedTuple

from nomamec.model.formulas.statement import Key

MAX_ENUMERATED = 64
"""Up to this many combinations are all tried: six UEs with two options each."""

Picks = Mapping[Key, int]
"""The number of the option taken for each choice; 0 for one that is not listed."""


class Choice(NamedTuple):
    """A choice that the formulas asked for, with the option that it took, and that one's number."""

    n_options: int
    number: int
    option: Any = None


Choices = dict[Key, Choice]
ChoicesMet = Callable[[Picks], Choices]
"""The choices that exist, in order, when these options are taken."""


class Picker:
    """The half of a `Values` that takes the options of `picks`, and notes the choices met."""

    def __init__(self, picks: Picks) -> None:
        self._picks = picks
        self.choices: Choices = {}

    def choice(self, key: Key, options: Sequence[Any]) -> Any:
        number = self._picks.get(key, 0) % len(options)
        self.choices[key] = Choice(len(options), number, options[number])
        return options[number]


def picks_of(choices: Choices) -> dict[Key, int]:
    return {key: choice.number for key, choice in choices.items()}


def all_if_few(choices_met: ChoicesMet) -> list[Picks] | None:
    """Every combination, or None if there are too many."""
    listed = list(islice(_all_picks(choices_met), MAX_ENUMERATED + 1))
    return listed if len(listed) <= MAX_ENUMERATED else None


def picks_alike(choices_met: ChoicesMet) -> list[Picks]:
    """The first options of the first choices met, then their second options, and so on."""
    first = choices_met({})
    n_options = max((choice.n_options for choice in first.values()), default=1)
    return [dict.fromkeys(first, number) for number in range(n_options)]


def picks_to_check(choices_met: ChoicesMet, n_ues: int) -> list[Picks]:
    """Combinations that between them reach the branches of the formulas: all, for a lone UE."""
    return (all_if_few(choices_met) if n_ues == 1 else None) or picks_alike(choices_met)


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

"""Telling a spreadsheet's row of totals from a site with a cell such as "average"."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from nomamec.files.site_files.listing import Entry
from nomamec.files.tables.numbers import Notation, notation, number, tidy
from nomamec.files.tables.rows import Cells
from nomamec.model.errors import InputError

_TOTALS = frozenset(("total", "totals", "grand total", "subtotal", "sum"))
_WORDS = _TOTALS | {"average", "mean"}
_MAX_DECIMALS = 9
_HALF_A_DIGIT = 0.51  # with room for the error of floats
_FINEST_DECIMALS = 6  # compared where a number shows over `_MAX_DECIMALS`


class Label(NamedTuple):
    """A cell that could title a summary. It `leads` if nothing stands before it in its row."""

    word: str
    leads: bool


class _Sum:
    """The running sum of some sites' east and north."""

    def __init__(self) -> None:
        self.total, self.count = np.zeros(2), 0

    def add(self, site: np.ndarray) -> None:
        self.total, self.count = self.total + site, self.count + 1

    def is_summed_up_by(self, row: np.ndarray) -> bool:
        """Whether the row holds the sum or the mean of two or more sites."""
        return self.count > 1 and any(_rounds_to(self.total / n, row) for n in (1, self.count))


def label_of(cells: Cells) -> Label | None:
    for index, cell in enumerate(cells):
        if (word := str(cell).strip(" :")).lower() in _WORDS:
            return Label(word, not any(str(before).strip() for before in cells[:index]))
    return None


def summary_places(
    entries: Sequence[Entry], labels: Mapping[int, Label], delimiter: str
) -> Iterator[int]:
    """The places of the labelled rows that are summaries.

    Such a row holds the sum or the mean of the sites above it, or of those since the last summary.
    Or it leads with a total; or it comes last and leads with a word that no site above has.
    """
    texts = (tidy(cell) for entry in entries for cell in entry[1:] if isinstance(cell, str))
    marks = notation(texts, delimiter)
    whole, section = _Sum(), _Sum()
    words_of_sites = set()
    for entry in entries:
        values, label = _values(entry, marks), labels.get(entry.place)
        if label and (
            (label.leads and label.word.lower() in _TOTALS)
            or (label.leads and entry is entries[-1] and label.word not in words_of_sites)
            or whole.is_summed_up_by(values)
            or section.is_summed_up_by(values)
        ):
            yield entry.place
            section = _Sum()
        elif np.isfinite(values).all():
            whole.add(values)
            section.add(values)
            if label:
                words_of_sites.add(label.word)


def _values(entry: Entry, marks: Notation) -> np.ndarray:
    with suppress(InputError):
        cells = entry[1:]
        return np.array(
            [number(tidy(c), "", marks if type(c) is str else Notation()) for c in cells]
        )
    return np.full(2, np.nan)


def _rounds_to(exact: np.ndarray, written: np.ndarray) -> bool:
    """Whether `written` is `exact` to as many decimals as it shows."""
    shown = (n for n in range(_MAX_DECIMALS) if (written.round(n) == written).all())
    return bool(
        (np.abs(exact - written) <= _HALF_A_DIGIT * 10.0 ** -next(shown, _FINEST_DECIMALS)).all()
    )

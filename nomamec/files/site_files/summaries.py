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


class Label(NamedTuple):
    """A cell that could title a summary. It `leads` if nothing stands before it in its row."""

    word: str
    leads: bool


def label_of(cells: Cells) -> Label | None:
    for index, cell in enumerate(cells):
        if (word := str(cell).strip(" :")).lower() in _WORDS:
            return Label(word, not any(str(before).strip() for before in cells[:index]))
    return None


def summary_places(
    entries: Sequence[Entry], labels: Mapping[int, Label], delimiter: str
) -> Iterator[int]:
    """The places of the labelled rows that are summaries.

    Such a row leads with a total, leads with a mean and comes last, or holds the sum or the mean
    of the sites above it.
    """
    texts = (tidy(cell) for entry in entries for cell in entry[1:] if isinstance(cell, str))
    marks = notation(texts, delimiter)
    sums, count = np.zeros(2), 0
    for entry in entries:
        values, label = _values(entry, marks), labels.get(entry.place)
        if label and (
            (label.leads and (label.word.lower() in _TOTALS or entry is entries[-1]))
            or (count > 1 and (_rounds_to(sums, values) or _rounds_to(sums / count, values)))
        ):
            yield entry.place
        elif np.isfinite(values).all():
            sums, count = sums + values, count + 1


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
    return bool((np.abs(exact - written) <= 0.51 * 10.0 ** -next(shown, _MAX_DECIMALS - 3)).all())

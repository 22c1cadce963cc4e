"""Reads the variables and choices of a user's scheme from an answer table.

Only the formulas know which a UE has, and that may depend on its helper and its choices. So they
are run on each answer, and each name that they declare is looked up among the columns.
"""

import json
from collections.abc import Sequence
from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np

from nomamec.exchange.given import NEARLY_WHOLE
from nomamec.exchange.sets import variable_name
from nomamec.files.tables import TitledTable, exact_title
from nomamec.files.tables.numbers import is_missing, tidy
from nomamec.files.tables.rows import title_of
from nomamec.model.audit import audit_matching
from nomamec.model.errors import AuditError, InputError
from nomamec.model.formulas.mistakes import NotANumber
from nomamec.model.formulas.scheme import Variables
from nomamec.model.formulas.statement import RESERVED_NAMES, Key, formulate
from nomamec.model.matching import Matching
from nomamec.model.problem import Problem


class _NoSuchOption(Exception):
    """Ends a run of the formulas, whose further variables would follow from the choice."""


class _Unreadable(InputError):
    """A fault of the table, which must not pass for one of the formulas."""


class VariableReader:
    """The `Values` of a table. It checks no bound: that is the audit's work.

    names: for each column that was looked at, the name that it was taken for.
    lacking: the names that were declared and have no column.
    """

    def __init__(self, table: TitledTable) -> None:
        self.names: dict[str, str] = {}
        self.lacking: dict[str, None] = {}
        self._table, self._floats, self._texts = table, cache(table.floats), cache(table.texts)
        self._row_of: dict[int, int] = {}
        self._read: dict[int, Variables] = {}

    def read(self, problem: Problem, matching: Matching, rows: list[int]) -> tuple[Variables, ...]:
        """Each UE's variables, from its row of the table. An empty cell gives none."""
        read: list[Variables] = [{} for _ in rows]
        with suppress(AuditError):  # No formula can run on such a matching.
            audit_matching(problem, matching)
            for group in problem.groups_of(matching):
                self._row_of = {unit.ue: rows[unit.ue] for unit in group}
                self._read = {unit.ue: read[unit.ue] for unit in group}
                with suppress(NotANumber, _NoSuchOption):  # which the audit will name
                    formulate(problem, group, self, (NotANumber, _NoSuchOption, _Unreadable))
        return tuple(read)

    def variable(self, key: Key, low: float, high: float) -> np.float64:
        value = (low + high) / 2
        for ue, title, row in self._cells(key):
            if not np.isnan(cell := self._column(self._floats, title)[row]):
                value = self._read[ue][key.name] = float(cell)
        return np.float64(min(max(value, low), high))

    def choice(self, key: Key, options: Sequence[Any]) -> Any:
        cells = self._cells(key)
        chosen = [] if cells else [options[0]]  # to go on, and find what else is lacking
        for ue, title, row in cells:
            text = self._column(self._texts, title)[row]
            fitting = _options_spelt(text, options)
            if fitting or not is_missing(text):
                self._read[ue][key.name] = fitting[0] if fitting else text
            chosen += fitting
        if not chosen:
            raise _NoSuchOption
        return chosen[0]

    def _cells(self, key: Key) -> list[tuple[int, str, int]]:
        """The UE, title and row of each cell that may hold it. A group's is in any of its rows."""
        spellings = (key.name, key.name.replace(" ", "_"), variable_name(key.name))
        titles = (form(spelling) for spelling in spellings for form in (exact_title, title_of))
        title = next(
            (t for t in titles if t in self._table.columns and t not in RESERVED_NAMES), None
        )
        if title is None:
            self.lacking[key.name] = None
            return []
        if (other := self.names.setdefault(title, key.name)) != key.name:
            raise _Unreadable(
                f"the column {title} could hold {other} or {key.name}; "
                "give each a column with exactly its name"
            )
        return [(ue, title, row) for ue, row in self._row_of.items() if key.ue in (ue, None)]

    @staticmethod
    def _column(read: Any, title: str) -> Any:
        try:
            return read(title)
        except InputError as error:
            raise _Unreadable(error) from None


def option_text(option: Any) -> str:
    """An option as a cell spells it: a text as it is, and anything else as JSON."""
    return option if isinstance(option, str) else json.dumps(option)


def _options_spelt(text: str, options: Sequence[Any]) -> list[Any]:
    """The options that a cell could mean, the likeliest first."""
    spelt = [(tidy(option_text(option)), option) for option in options]
    fitting = [option for own, option in spelt if own == text]
    fitting += [option for own, option in spelt if own.casefold() == text.casefold()]
    fitting += [option for option in options if option is None and is_missing(text)]
    with suppress(ValueError):
        number = float(text.replace(",", "."))
        numbers = [option for option in options if isinstance(option, int | float)]
        are_whole = all(option % 1 == 0 for option in numbers)
        fitting += [each for each in numbers if abs(each - number) <= NEARLY_WHOLE * are_whole]
    return fitting

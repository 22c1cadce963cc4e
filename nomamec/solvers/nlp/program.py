"""A group's problem for fixed choices, as a smooth program in well-scaled coordinates.

Every limit, finishing time and EDT becomes a row, value ≤ at_most.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from nomamec.model.formulas.mistakes import mistake_at, users_line
from nomamec.model.formulas.picks import Choices, Picker, Picks
from nomamec.model.formulas.scheme import OwnScheme, Variables
from nomamec.model.formulas.statement import GroupStatement, Key, Limit, Term, edt_of, formulate
from nomamec.model.instance import FloatArray
from nomamec.model.matching import Group
from nomamec.model.problem import Problem
from nomamec.solvers.nlp.derivatives import Differentiated
from nomamec.solvers.nlp.kinks import KinkError, Splitter
from nomamec.solvers.nlp.remainders import Remainders
from nomamec.solvers.nlp.symbols import Expression, Record
from nomamec.solvers.nlp.variables import Variable

_ANY_POSITIVE = 1e-40, 1e40  # the range of an added variable
_NEGLIGIBLE = 1e-6  # as a part of a row's value

_KINK_ADVICE = (
    "this maximum, minimum or abs cannot be differentiated, nor split into smooth limits, where "
    "it is used; if its worst term counts, give it a variable of its own and a require() for each "
    "term, and if its best term counts, take that by a choice()"
)


class _Symbols(Picker):
    """The `Values` that give a symbol for each variable."""

    def __init__(self, picks: Picks, pinned: Mapping[Key, float]) -> None:
        super().__init__(picks)
        self.record = Record()
        self.variables: dict[int, Variable] = {}  # by their entries in the record
        self.pinned: dict[Key, float] = {}
        self._to_pin = pinned

    def variable(self, key: Key, low: float, high: float) -> Term:
        if low == high or key in self._to_pin:
            self.pinned[key] = self._to_pin.get(key, low)
            return np.float64(self.pinned[key])
        variable = Variable(key, low, high)
        symbol = variable.value(self.record.input())
        self.variables[symbol.index] = variable
        self.record.least[symbol.index] = low
        return symbol


def choices_met(problem: Problem, group: Group, picks: Picks) -> Choices:
    """The choices that the formulas ask for, in order, when these options are taken."""
    formulate(problem, group, symbols := _Symbols(picks, {}))
    return symbols.choices


class Program:
    """Minimise the group's objective over coordinates between `lows` and `highs`.

    The `variables`, which are the scheme's and its remainders, come first. After them come added
    ones, each the least number above some rows' values: a UE's delay, its energy if that has kinks
    or might be negative, and under `objective=max` with several UEs the largest EDT, which is last.

    outputs: gives each row's value, then each row's at_most, and last the sum of the EDTs.
    is_positive: for each of the rows' sides, whether it is known never to be negative.
    n_equalities: so many of the first rows are equalities, one for each remainder.
    starts_at_zero: for each of the scheme's variables, whether its range does, as a share's.
    zeroed_factors: the names of variables that `presolved` set to 0 where one of them would do.
    """

    def __init__(
        self, problem: Problem, group: Group, picks: Picks, pinned: Mapping[Key, float] = {}
    ) -> None:
        assert isinstance(problem.scheme, OwnScheme)
        self.problem, self.group = problem, group
        self.zeroed_factors: list[str] = []
        self._symbols = symbols = _Symbols(picks, pinned)
        statement = formulate(problem, group, symbols)
        sums = _replace_remainders(statement, symbols)
        self.variables, self.choices = tuple(symbols.variables.values()), symbols.choices
        self._rows = [(total.index, symbols.record.index_of(1.0)) for total in sums]
        self.n_equalities = len(sums)
        self._rows_under_added: list[slice] = []
        self._splitter = Splitter(symbols.record)
        try:
            sum_edt = self._add_rows(statement)
        except KinkError as error:
            line = users_line(problem.scheme, symbols.record.frames_of_kink[error.kink])
            raise mistake_at(problem.scheme, line, _KINK_ADVICE) from None
        sides = [side for column in zip(*self._rows, strict=True) for side in column]
        self.n_rows = len(self._rows)
        self.outputs = Differentiated(symbols.record, [*sides, sum_edt])
        self.is_positive = np.array([symbols.record.least[side] >= 0 for side in sides])
        self.starts_at_zero = np.array([variable.low == 0 for variable in self.variables], bool)
        ranges = [variable.coordinate_range for variable in symbols.variables.values()]
        self.lows, self.highs = np.array(ranges).T

    @classmethod
    def presolved(cls, problem: Problem, group: Group, picks: Picks) -> "Program":
        """The program with those variables pinned to 0 that a limit of 0 leaves no other value.

        Such is the share sent over a dead link. No logarithm would ever get there.
        """
        pinned: dict[Key, float] = {}
        factors: list[str] = []
        while True:
            program = cls(problem, group, picks, pinned)
            n_pinned = len(pinned)
            for row, columns in program._rows_held_at_zero():
                forced = program._raising_alone(row, columns)
                keys = [program.variables[column].key for column in forced or columns]
                pinned = pinned | dict.fromkeys(keys, 0.0)
                factors += [] if forced else [key.name for key in keys]
            if len(pinned) == n_pinned:
                program.zeroed_factors = list(dict.fromkeys(factors))
                return program

    @property
    def has_largest_edt(self) -> bool:
        return self.problem.objective == "max" and len(self.group) > 1

    def edts(self, point: FloatArray) -> FloatArray:
        """Each UE's EDT."""
        return Differentiated(self._symbols.record, self._edts).values(point)

    def completed(self, own: FloatArray) -> FloatArray:
        """All coordinates from those of the scheme's variables: each added one is at its least."""
        n_own = len(self.variables)
        point = np.concatenate([own[:n_own], self.highs[n_own:]])
        for _ in range(1 + self.has_largest_edt):  # The largest EDT follows from the others.
            values = self.outputs.values(point)
            least = [values[rows].max() for rows in self._rows_under_added]
            point[n_own:] = np.log(np.fmax(least, _ANY_POSITIVE[0]))
            point = point.clip(self.lows, self.highs)
        return point

    def allocation(self, point: FloatArray, zero_below: float) -> tuple[Variables, ...]:
        """Each UE's dict. A variable from 0 that is under this part of its range becomes 0."""
        values: dict[Key, Any] = {key: choice.option for key, choice in self.choices.items()}
        values |= self._symbols.pinned
        for variable, coordinate in zip(self.variables, point.tolist(), strict=False):
            value = min(max(float(variable.value(coordinate)), variable.low), variable.high)
            if variable.low == 0 and value < zero_below * variable.high:
                value = 0.0
            is_at_top = coordinate >= variable.coordinate_range[1]
            values[variable.key] = variable.high if is_at_top else value
        return tuple(
            {key.name: value for key, value in values.items() if key.ue in (unit.ue, None)}
            for unit in self.group
        )

    def _add_rows(self, statement: GroupStatement) -> int:
        """State all rows, and return the entry of the sum of the EDTs."""
        record = self._symbols.record
        for _, value, at_most in statement.limits:
            self._require(value, at_most)
        self._n_limit_rows = len(self._rows)
        edts = []
        for ue in statement.ues:
            energy_j = ue.stated_energy_j
            delay_s = self._above(ue.stated_times_s, Key(ue.index, "delay_s"), ue.deadline_s)
            if not isinstance(energy_j, Expression):
                if energy_j == math.inf:  # The audit refuses it, whatever its weight.
                    self._require(energy_j, 1.0)
            elif ue.weight_energy:
                index = energy_j.index
                if self._splitter.has_kink(index) or record.least[index] < 0:
                    energy_j = self._above([energy_j], Key(ue.index, "energy_j"))
            edts.append(edt_of(ue, _finite(energy_j), delay_s))
        if self.has_largest_edt:
            self._above(edts, Key(None, "edt"))
        self._edts = list(map(record.index_of, edts))
        return record.index_of(sum(edts))

    def _require(self, value: Term, at_most: Term) -> None:
        record, pieces = self._symbols.record, self._splitter.pieces
        has_variables = isinstance(value, Expression) or isinstance(at_most, Expression)
        always_holds = not has_variables and value <= at_most
        if not always_holds and (isinstance(at_most, Expression) or at_most < math.inf):
            self._rows += [
                (left, right)
                for left in pieces(record.index_of(_finite(value)), largest=True)
                for right in pieces(record.index_of(_finite(at_most)), largest=False)
            ]

    def _above(self, terms: Sequence[Term], key: Key, most: float = _ANY_POSITIVE[1]) -> Term:
        """Add a variable that is at least each of the terms."""
        symbol = self._symbols.variable(key, _ANY_POSITIVE[0], most)
        first = len(self._rows)
        for term in terms:
            self._require(term, symbol)
        self._rows_under_added.append(slice(first, len(self._rows)))
        return symbol

    def _rows_held_at_zero(self) -> Iterator[tuple[int, list[int]]]:
        """Each limit of 0 on a value that is never negative, with its variables that can be 0."""
        record = self._symbols.record
        for row, (value, at_most) in enumerate(self._rows[: self._n_limit_rows]):
            is_constant = record.operations[at_most].name == "constant"
            if is_constant and record.least[at_most] == 0 <= record.least[value]:
                columns = self.outputs.inputs_of(row)
                yield row, [column for column in columns if self.starts_at_zero[column]]

    def _raising_alone(self, row: int, columns: list[int]) -> list[int]:
        """Those variables that raise the row's value with the others at 0: none in a product."""

        def value_with(raised: list[int]) -> float:
            point = self.highs.copy()
            point[columns] = self.lows[columns]
            point[raised] = self.highs[raised]
            return self.outputs.values(point)[row]

        least = _NEGLIGIBLE * value_with(columns)
        return [column for column in columns if not value_with([column]) < least]


def _replace_remainders(statement: GroupStatement, symbols: _Symbols) -> list[Expression]:
    """Rewrite the statement with variables for its remainders. Each sum returned must equal 1."""
    if all(operation.name != "subtract" for operation in symbols.record.operations):
        return []
    remainders = Remainders(symbols.record, symbols.variables, statement.limits, symbols.variable)
    for ue in statement.ues:
        ue.stated_times_s = list(map(remainders.rewritten, ue.stated_times_s))
        ue.stated_energy_j = remainders.rewritten(ue.stated_energy_j)
    statement.limits = [
        Limit(limit.key, remainders.rewritten(limit.value), remainders.rewritten(limit.at_most))
        for limit in statement.limits
        if not remainders.implies(limit)
    ]
    return remainders.sums


def _finite(term: Term) -> Term:
    """An infinite time or energy, as over a dead link, is one that no limit can meet."""
    if isinstance(term, Expression):
        return term
    return min(max(term, -_ANY_POSITIVE[1]), _ANY_POSITIVE[1])

"""Giving each remainder, such as 1 − a − b, a variable of its own.

With energy alone in the objective, a remainder of a millionth can outweigh all else. As the
difference of numbers near 1 it is then beyond SLSQP, but as a logarithm it is easy. Only what is
proven never to be negative is replaced: by the variables' bounds, or by one of the limits.
"""

import math
from collections.abc import Callable, Sequence

from nomamec.model.formulas.statement import Key, Limit, Term
from nomamec.solvers.nlp.symbols import Expression, Record
from nomamec.solvers.nlp.variables import Variable

_CONSTANT = -1
_DIGITS = 12  # to which two remainders must agree to count as one
_Affine = dict[int, float]
"""{a variable's entry in the record, or `_CONSTANT`: its coefficient}"""
_Parts = tuple[tuple[int, float], ...]
"""The remainder 1 − Σ factor · variable, as pairs of the variable's entry and its factor."""


class Remainders:
    """Rewrites the terms of one run of the formulas.

    variables: the scheme's, by their entries in the record.
    declare: makes a new variable from its key and its bounds.
    sums: for each new variable so far, the sum that must equal 1.
    """

    def __init__(
        self,
        record: Record,
        variables: dict[int, Variable],
        limits: Sequence[Limit],
        declare: Callable[[Key, float, float], Term],
    ) -> None:
        self._record, self._variables, self._declare = record, dict(variables), declare
        self._affine = _affine_entries(record, variables)
        self._limited = {self._slack_of(limit) for limit in limits}
        self._symbol_of: dict[_Parts, Term] = {}
        self._rewritten: dict[int, Term] = {}
        self.sums: list[Term] = []

    def rewritten(self, term: Term) -> Term:
        """The term with new variables in place of its remainders."""
        if not isinstance(term, Expression) or self._record.least[term.index] >= 0:
            return term
        if term.index not in self._rewritten:
            self._rewritten[term.index] = self._rewrite(term)
        return self._rewritten[term.index]

    def implies(self, limit: Limit) -> bool:
        """Whether the limit only says that a remainder with a variable is not negative."""
        return self._slack_of(limit) in self._symbol_of

    def _rewrite(self, term: Expression) -> Term:
        record, affine = self._record, self._affine.get(term.index)
        if affine and (parts := _parts(affine)) and self._is_never_negative(parts):
            return affine[_CONSTANT] * self._symbol(parts)
        name, *indices = record.operations[term.index]
        if term.index in self._variables or name == "constant":
            return term
        operands = [Expression(record, index) for index in indices if index is not None]
        new = [self.rewritten(operand) for operand in operands]
        if all(one is other for one, other in zip(new, operands, strict=True)):
            return term
        copy = record.apply(name, *new)
        if term.index in record.frames_of_kink:
            record.frames_of_kink[copy.index] = record.frames_of_kink[term.index]
        return copy

    def _is_never_negative(self, parts: _Parts) -> bool:
        if any(self._variables[entry].low < 0 for entry, _ in parts):
            return False
        most = sum(factor * self._variables[entry].high for entry, factor in parts)
        return most <= 1 + 10**-_DIGITS or _rounded(parts) in self._limited

    def _symbol(self, parts: _Parts) -> Term:
        if (known := _rounded(parts)) not in self._symbol_of:
            keys = [self._variables[entry].key for entry, _ in parts]
            names = " and ".join(dict.fromkeys(key.name for key in keys))
            symbol = self._declare(Key(keys[0].ue, f"the rest of {names}"), 0.0, 1.0)
            self._symbol_of[known] = symbol
            self.sums.append(symbol + sum(f * Expression(self._record, e) for e, f in parts))
        return self._symbol_of[known]

    def _slack_of(self, limit: Limit) -> _Parts | None:
        sides = [
            self._affine.get(side.index) if isinstance(side, Expression) else {_CONSTANT: side}
            for side in (limit.at_most, limit.value)
        ]
        if sides[0] is None or sides[1] is None:
            return None
        return _rounded(_parts(_combined(sides[0], sides[1], -1.0)))


def _parts(affine: _Affine) -> _Parts:
    """The parts of a positive number less multiples of variables; none for any other form."""
    whole = affine.get(_CONSTANT, 0.0)
    terms = sorted((entry, c) for entry, c in affine.items() if entry != _CONSTANT)
    if not 0 < whole < math.inf or any(coefficient >= 0 for _, coefficient in terms):
        return ()
    return tuple((entry, -coefficient / whole) for entry, coefficient in terms)


def _rounded(parts: _Parts) -> _Parts:
    return tuple((entry, float(f"{factor:.{_DIGITS}g}")) for entry, factor in parts)


def _affine_entries(record: Record, variables: dict[int, Variable]) -> dict[int, _Affine]:
    """The entries that are affine in the variables, with their coefficients."""
    affine: dict[int, _Affine] = {}
    for index, (name, first, second) in enumerate(record.operations):
        if index in variables:
            affine[index] = {index: 1.0}
        elif name == "constant":
            affine[index] = {_CONSTANT: record.constants[first]}
        elif second is not None and first in affine and second in affine:
            one, other = affine[first], affine[second]
            if name == "multiply" and one.keys() == {_CONSTANT}:
                one, other = other, one
            if name in ("add", "subtract"):
                affine[index] = _combined(one, other, 1.0 if name == "add" else -1.0)
            elif name in ("multiply", "divide") and other.keys() == {_CONSTANT}:
                factor = other[_CONSTANT] if name == "multiply" else 1 / other[_CONSTANT]
                affine[index] = _combined({}, one, factor)
    return affine


def _combined(one: _Affine, other: _Affine, factor: float) -> _Affine:
    """one + factor · other"""
    return one | {entry: one.get(entry, 0.0) + factor * c for entry, c in other.items()}

"""Python code for the values of recorded formulas and for their exact Jacobian.

It is forward-mode differentiation, written out once for each shape of record. Running such code
is about ten times as fast as running the formulas themselves on arrays.
"""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray
from nomamec.solvers.nlp.symbols import Operation, Record

_SHAPES_KEPT = 256
_LARGEST_EXPONENT = 200.0
"""Beyond this, exp goes on along its tangent, so that a far start still has a way downhill."""

# For each operation on x and y with the result z: its code, and its slopes in x and in y.
_RULES: dict[str, tuple[str, ...]] = {
    "add": ("{x} + {y}", "1.0", "1.0"),
    "subtract": ("{x} - {y}", "1.0", "-1.0"),
    "multiply": ("{x} * {y}", "{y}", "{x}"),
    "divide": ("{x} / {y}", "1 / {y}", "-{z} / {y}"),
    "power": ("pow({x}, {y})", "{y} * pow({x}, {y} - 1)"),  # y is a constant
    "exp": ("exp({x}) if {x} < TOP else exp(TOP) * (1 + {x} - TOP)", "min({z}, exp(TOP))"),
    "expm1": ("expm1({x}) if {x} < TOP else exp(TOP) * (1 + {x} - TOP)", "min({z} + 1, exp(TOP))"),
    "log": ("log({x})", "1 / {x}"),
    "log1p": ("log1p({x})", "1 / (1 + {x})"),
    "sqrt": ("sqrt({x})", "0.5 / {z}"),
    "tanh": ("tanh({x})", "1 - {z} * {z}"),
    "atan": ("atan({x})", "1 / (1 + {x} * {x})"),
    "sin": ("sin({x})", "cos({x})"),
    "cos": ("cos({x})", "-sin({x})"),
    "erf": ("erf({x})", "2 / sqrt(pi) * exp(-{x} * {x})"),
    "erfc": ("erfc({x})", "-2 / sqrt(pi) * exp(-{x} * {x})"),
}

_Function = Callable[[list[float], list[float]], list[float]]


class _Code(NamedTuple):
    """slopes: gives the Jacobian's entries that can differ from 0, at `rows` and `columns`."""

    values: _Function
    slopes: _Function
    rows: NDArray[np.intp]
    columns: NDArray[np.intp]


class Differentiated:
    """Some entries of a record, as functions of its inputs. Where they fail, they are NaN."""

    def __init__(self, record: Record, outputs: Sequence[int]) -> None:
        self._code = _code_for(tuple(record.operations), tuple(outputs))
        self._constants, self._n_outputs = record.constants, len(outputs)

    def values(self, inputs: FloatArray) -> FloatArray:
        try:
            return np.array(self._code.values(inputs.tolist(), self._constants))
        except (ArithmeticError, ValueError):
            return np.full(self._n_outputs, np.nan)

    def jacobian(self, inputs: FloatArray) -> FloatArray:
        code, jacobian = self._code, np.zeros((self._n_outputs, len(inputs)))
        try:
            jacobian[code.rows, code.columns] = code.slopes(inputs.tolist(), self._constants)
        except (ArithmeticError, ValueError):
            jacobian[code.rows, code.columns] = np.nan
        return jacobian

    def inputs_of(self, output: int) -> list[int]:
        """The inputs on which the output at this place depends."""
        return self._code.columns[self._code.rows == output].tolist()


@lru_cache(maxsize=_SHAPES_KEPT)
def _code_for(operations: tuple[Operation, ...], outputs: tuple[int, ...]) -> _Code:
    value_lines: list[str] = []
    slope_lines: list[str] = []
    slopes: dict[int, dict[int, str]] = {}  # {entry: {input: the code of its derivative}}
    for index in _needed(operations, outputs):
        name, first, second = operations[index]
        if name in ("input", "constant"):
            value_lines.append(f"v{index} = {name}s[{first}]")
            slopes[index] = {first: "1.0"} if name == "input" else {}
            continue
        names = {"x": f"v{first}", "y": f"v{second}", "z": f"v{index}"}
        value, *partials = (rule.format(**names) for rule in _RULES[name])
        value_lines.append(f"v{index} = {value}")
        terms: dict[int, list[str]] = {}
        for place, (operand, partial) in enumerate(zip((first, second), partials, strict=False)):
            if operand is not None and slopes[operand]:
                if " " in partial:
                    slope_lines.append(f"p{index}_{place} = {partial}")
                    partial = f"p{index}_{place}"
                for column, slope in slopes[operand].items():
                    factors = [factor for factor in (partial, slope) if factor != "1.0"]
                    terms.setdefault(column, []).append(" * ".join(factors) or "1.0")
        slopes[index] = {}
        for column, summands in terms.items():
            slope = " + ".join(summands)
            if " " in slope:
                slope_lines.append(f"d{index}_{column} = {slope}")
                slope = f"d{index}_{column}"
            slopes[index][column] = slope
    entries = [(row, *entry) for row, out in enumerate(outputs) for entry in slopes[out].items()]
    return _Code(
        _function(value_lines, [f"v{output}" for output in outputs]),
        _function(value_lines + slope_lines, [slope for _, _, slope in entries]),
        np.array([row for row, _, _ in entries], np.intp),
        np.array([column for _, column, _ in entries], np.intp),
    )


def _needed(operations: Sequence[Operation], outputs: Sequence[int]) -> list[int]:
    """The entries on which the outputs depend, in order."""
    needed = set(outputs)
    for index in reversed(range(len(operations))):
        name, first, second = operations[index]
        if index in needed and name not in ("input", "constant"):
            needed.update([first] if second is None else [first, second])
    return sorted(needed)


def _function(lines: list[str], results: list[str]) -> _Function:
    """Compile the lines. They hold only the rules above and numbered names, no text of a user's."""
    body = "\n    ".join([*lines, f"return [{', '.join(results)}]"])
    namespace = {**vars(math), "TOP": _LARGEST_EXPONENT}
    exec(f"def function(inputs, constants):\n    {body}", namespace)
    return namespace["function"]

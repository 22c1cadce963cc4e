"""Symbols that stand in for variables while `formulate` runs, and record its arithmetic."""

import math
import traceback
from collections.abc import Callable
from numbers import Real
from types import FrameType
from typing import Any, NamedTuple, NoReturn

import numpy as np

from nomamec.model.formulas.mistakes import DEAD_LINK_ADVICE, Mistake, NotANumber
from nomamec.model.formulas.statement import Symbol, Term


class Operation(NamedTuple):
    """One entry of a `Record`. Its operands are earlier entries.

    For "input" and "constant", `first` is instead the place among the inputs or the constants.
    """

    name: str
    first: int
    second: int | None = None


class Record:
    """The operations of one run of the formulas, in order.

    The constants are kept apart, so that groups that differ only in their numbers share code.
    """

    def __init__(self) -> None:
        self.operations: list[Operation] = []
        self.constants: list[float] = []
        self.least: list[float] = []
        """For each entry, a number that it cannot be below; −∞ if none is known."""
        self.frames_of_kink: dict[int, list[tuple[FrameType, int]]] = {}
        self._n_inputs = 0

    def input(self) -> "Expression":
        self._n_inputs += 1
        return self.append(Operation("input", self._n_inputs - 1), -math.inf)

    def append(self, operation: Operation, least: float) -> "Expression":
        self.operations.append(operation)
        self.least.append(least)
        return Expression(self, len(self.operations) - 1)

    def index_of(self, term: Term) -> int:
        """The entry of a symbol, or a new one for a number."""
        if isinstance(term, Expression):
            if term.record is not self:
                raise Mistake("a variable is left over from an earlier call; keep none on `self`")
            return term.index
        if not math.isfinite(term):
            raise NotANumber(
                f"a variable meets the number {term}; keep every term finite: {DEAD_LINK_ADVICE}"
            )
        self.constants.append(float(term))
        return self.append(Operation("constant", len(self.constants) - 1), float(term)).index

    def apply(self, name: str, *terms: Term) -> "Expression":
        operands = [self.index_of(term) for term in terms]
        is_constant = self.operations[operands[-1]].name == "constant"
        least = _least(name, [self.least[operand] for operand in operands], is_constant)
        expression = self.append(Operation(name, *operands), least)
        if name in ("maximum", "minimum"):
            self.frames_of_kink[expression.index] = list(traceback.walk_stack(None))[::-1]
        return expression


def _least(name: str, least: list[float], last_is_constant: bool) -> float:
    """A lower bound of an operation's result, from those of its operands."""
    first, last = least[0], least[-1]
    if name == "add":
        return first + last
    if name == "subtract":
        return first - last if last_is_constant else -math.inf
    if name in ("maximum", "minimum"):
        return max(least) if name == "maximum" else min(least)
    if name == "exp":
        return 1.0 if first >= 0 else 0.0
    if name in ("sqrt", "erfc") or (name == "power" and first >= 0):
        return 0.0
    if name == "log":
        return 0.0 if first >= 1 else -math.inf
    keeps_sign = name in ("multiply", "divide", "log1p", "expm1", "tanh", "atan", "erf")
    return 0.0 if keeps_sign and min(least) >= 0 else -math.inf


# A factor of 0 leaves a plain 0. So a dead link's rate is a number, and not a function of power.
def _add(one: Term, other: Term) -> Term:
    return other if _is_zero(one) else one if _is_zero(other) else _apply("add", one, other)


def _subtract(one: Term, other: Term) -> Term:
    return one if _is_zero(other) else _apply("subtract", one, other)


def _multiply(one: Term, other: Term) -> Term:
    return _ZERO if _is_zero(one) or _is_zero(other) else _apply("multiply", one, other)


def _divide(one: Term, other: Term) -> Term:
    if _is_zero(other):
        raise ZeroDivisionError("division by zero")
    return _ZERO if _is_zero(one) else _apply("divide", one, other)


def _power(base: Term, exponent: Term) -> Term:
    if isinstance(exponent, Expression):
        return np.exp(exponent * np.log(base))
    return _apply("power", base, exponent)


def _is_zero(term: Term) -> bool:
    return not isinstance(term, Expression) and term == 0


def _apply(name: str, *terms: Term) -> "Expression":
    symbol = terms[0] if isinstance(terms[0], Expression) else terms[1]
    return symbol.record.apply(name, *terms)


def _recorded(name: str) -> Callable[..., Term]:
    return lambda *terms: _apply(name, *terms)


_ZERO = np.float64(0)
FUNCTIONS: dict[str, Callable[..., Term]] = {
    **{name: _recorded(name) for name in ("exp", "expm1", "log", "log1p", "sqrt", "tanh")},
    **{name: _recorded(name) for name in ("sin", "cos", "erf", "erfc", "maximum", "minimum")},
    "add": _add,
    "subtract": _subtract,
    "multiply": _multiply,
    "divide": _divide,
    "power": _power,
    "float_power": _power,
    "arctan": _recorded("atan"),
    "fmax": _recorded("maximum"),
    "fmin": _recorded("minimum"),
    "positive": lambda x: x,
    "conjugate": lambda x: x,
    "negative": lambda x: x * -1.0,
    "absolute": lambda x: _apply("maximum", x, -x),
    "fabs": lambda x: _apply("maximum", x, -x),
    "square": lambda x: x**2,
    "cbrt": lambda x: x ** (1 / 3),
    "reciprocal": lambda x: 1 / x,
    "hypot": lambda x, y: np.sqrt(x**2 + y**2),
    "exp2": lambda x: 2**x,
    "expit": lambda x: 1 / (1 + np.exp(-x)),
    "ndtr": lambda x: _divide(_apply("erfc", x / -math.sqrt(2)), 2),
    "log2": lambda x: np.log(x) / math.log(2),
    "log10": lambda x: np.log(x) / math.log(10),
}
"""What a formula may do with a variable, by the name of NumPy's or SciPy's function."""

_TESTS = ("greater", "greater_equal", "less", "less_equal", "equal", "not_equal")


def _operator(name: str, is_reflected: bool = False) -> Callable[["Expression", Any], Term]:
    function = FUNCTIONS[name]

    def method(self: "Expression", other: Any) -> Term:
        if not isinstance(other, float | Expression | Real):
            return NotImplemented
        return function(other, self) if is_reflected else function(self, other)

    return method


def _refuse_test(*_: Any) -> NoReturn:
    raise Mistake(
        "`if`, max(), min() and comparisons cannot be differentiated, so they cannot take a "
        "variable; give several times to finishes(), state a limit with require(), "
        "branch on a choice(), or use np.maximum"
    )


def _refuse_number(*_: Any) -> NoReturn:
    raise Mistake(
        "this needs a variable as a plain number, which cannot be differentiated; use NumPy's "
        "functions and not those of `math`, lists and not arrays of floats, and no float()"
    )


def _refuse_rounding(*_: Any) -> NoReturn:
    raise Mistake("rounding a variable cannot be differentiated; use a choice() for whole numbers")


class Expression(Symbol):
    """A function of the variables: one entry of a `Record`."""

    __slots__ = ("index", "record")

    def __init__(self, record: Record, index: int) -> None:
        self.record, self.index = record, index

    def __repr__(self) -> str:
        return "<a function of the variables>"

    def __format__(self, specification: str) -> str:
        return repr(self)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name in _TESTS:
            _refuse_test()
        if name not in FUNCTIONS or method != "__call__":
            raise Mistake(
                f"{name} cannot be differentiated here; write it with arithmetic, powers, "
                "np.exp, np.log and np.sqrt, and use a choice() for whole numbers"
            )
        if any(isinstance(term, np.ndarray | list | tuple) for term in inputs):
            # NumPy then applies the operators or methods of this class to each element.
            return ufunc(*(np.asarray(term, object) for term in inputs), **options)
        return FUNCTIONS[name](*inputs)

    def __getattr__(self, name: str) -> Callable[..., Term]:
        """On an array of symbols, `np.log2(array)` calls `element.log2()`."""
        if name not in FUNCTIONS:
            raise AttributeError(f"a variable has no attribute {name!r}")
        return lambda *others: FUNCTIONS[name](self, *others)

    __add__, __radd__ = _operator("add"), _operator("add", True)
    __sub__, __rsub__ = _operator("subtract"), _operator("subtract", True)
    __mul__, __rmul__ = _operator("multiply"), _operator("multiply", True)
    __truediv__, __rtruediv__ = _operator("divide"), _operator("divide", True)
    __pow__, __rpow__ = _operator("power"), _operator("power", True)
    __pos__, __neg__, __abs__ = FUNCTIONS["positive"], FUNCTIONS["negative"], FUNCTIONS["absolute"]
    __bool__ = __lt__ = __le__ = __gt__ = __ge__ = __eq__ = __ne__ = _refuse_test
    __float__ = __complex__ = _refuse_number
    __int__ = __index__ = __round__ = __floor__ = __ceil__ = __trunc__ = _refuse_rounding
    __floordiv__ = __rfloordiv__ = __mod__ = __rmod__ = _refuse_rounding
    __hash__ = Symbol.__hash__

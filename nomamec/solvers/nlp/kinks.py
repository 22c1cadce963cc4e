"""Splitting a formula with `np.maximum`, `np.minimum` or `abs` into smooth pieces.

SLSQP stalls at a kink. But max(a, b) + t ≤ limit is the same as a + t ≤ limit and b + t ≤ limit,
as long as the formula around the maximum rises with it.
"""

from itertools import product

from nomamec.solvers.nlp.symbols import Operation, Record

MAX_PIECES = 64
_RISING = ("add", "maximum", "minimum", "exp", "expm1", "log", "log1p", "sqrt", "tanh", "atan")


class KinkError(Exception):
    """The formula is not the largest, or least, of smooth pieces. `kink` is the entry at fault."""

    def __init__(self, kink: int) -> None:
        self.kink = kink


class Splitter:
    """Splits the entries that a record holds when the splitter is made."""

    def __init__(self, record: Record) -> None:
        self._record = record
        self._kink_under: dict[int, int] = {}
        for index, operation in enumerate(record.operations if record.frames_of_kink else ()):
            if index in record.frames_of_kink:
                self._kink_under[index] = index
            elif operation.name not in ("input", "constant"):
                for operand in self._kink_under.keys() & operation[1:]:
                    self._kink_under[index] = self._kink_under[operand]

    def has_kink(self, index: int) -> bool:
        return index in self._kink_under

    def pieces(self, index: int, largest: bool) -> list[int]:
        """Smooth entries whose largest, or else whose least, is this entry."""
        if index not in self._kink_under:
            return [index]
        record = self._record
        name, first, second = record.operations[index]
        operands = [first] if second is None else [first, second]
        split = []
        for place, operand in enumerate(operands):
            rises = self._rises_with(index, place) if operand in self._kink_under else True
            split.append(self.pieces(operand, largest == rises))
        if name in ("maximum", "minimum"):
            if (name == "maximum") != largest:
                raise KinkError(index)
            return [*split[0], *split[1]]
        if len(combinations := list(product(*split))) > MAX_PIECES:
            raise KinkError(self._kink_under[index])
        least = record.least[index] if not largest else float("-inf")
        return [record.append(Operation(name, *pair), least).index for pair in combinations]

    def _rises_with(self, index: int, place: int) -> bool:
        """Whether an entry rises, or else falls, with its first or second operand."""
        record = self._record
        name, first, second = record.operations[index]
        if name in _RISING:
            return True
        if name == "subtract":
            return place == 0
        if second is not None:
            own, other = (first, second) if place == 0 else (second, first)
            is_constant = record.operations[other].name == "constant"
            has_sign = (is_constant or record.least[other] >= 0) and other not in self._kink_under
            is_positive = record.least[other] >= 0
            if has_sign and (name == "multiply" or (name == "divide" and place == 0)):
                return is_positive
            if has_sign and name == "divide" and place == 1 and record.least[own] >= 0:
                return not is_positive
        raise KinkError(self._kink_under[index])

"""Numbers and angles as people write them."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

from nomamec.model.errors import InputError

_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "′": "'", "″": '"', "”": '"', "º": "°"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_MISSING = ("", "nan", "na", "n/a", "#n/a", "<na>", "none", "null", "missing", "nothing")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([+NSEW-]?) ?{_PART} ?(?:° ?(?:{_PART} ?' ?(?:{_PART} ?(?:"|'') ?)?)?)?([NSEW]?)"""
)


def tidy(cell: object) -> str:
    """The text of a cell without padding, or the apostrophe that keeps it text in a spreadsheet."""
    text = str(cell)
    if not text.isascii():
        text = unicodedata.normalize("NFKC", text.translate(_TIDY))
    return " ".join(text.split()).removeprefix("'")


def degrees(text: str, name: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds; with a sign or a hemisphere."""
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if match := _ANGLE.fullmatch(text.upper()):
        before, *parts, after = match.groups("0")
        whole, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        side = before + after
        if side in {"latitude": ("E", "W"), "longitude": ("N", "S")}.get(name, ()):
            raise InputError(f"{name} is {text!r}; latitude and longitude look swapped")
        if len(side) <= 1 and max(minutes, seconds) < 60:
            return (-1 if side in ("-", "S", "W") else 1) * (whole + minutes / 60 + seconds / 3600)
    raise InputError(f"{name} is {text[:40]!r}; give degrees, such as -37.8152")


class Notation(NamedTuple):
    """A file's marks, which settle whether 1,234 is about one. Empty where they are unknown."""

    decimal: str = "."
    thousands: str = ""


def notation(texts: Iterable[str], delimiter: str) -> Notation:
    """The marks of a file's unambiguous numbers, or else the one usual for its delimiter."""
    clear = [text for text in texts if not _EITHER_WAY.fullmatch(text)]
    thousands = {match[1] for text in clear if (match := _GROUPED.fullmatch(text))}
    decimals = set(map(_decimal_mark, clear)) - {""} or {"," if delimiter == ";" else "."}
    if len(decimals) > 1 or decimals & thousands:
        return Notation("", "")
    return Notation(decimals.pop(), "".join(thousands))


class Ambiguous(InputError):
    """A number that can be read in two ways. The fault is the file's, not just its row's."""


def number(text: str, name: str, marks: Notation, wanted: str = "a number") -> float:
    digits = text
    if match := _GROUPED.fullmatch(text):
        either_way = _EITHER_WAY.fullmatch(text)
        if not either_way or match[1] in marks.thousands:
            digits = text.replace(match[1], "")
        elif match[1] != marks.decimal:
            raise Ambiguous(
                f"{name} is {text!r}, which could be {text.replace(match[1], '')} or a "
                "thousandth of that; use decimal points and no thousands separators"
                + (", and commas between the columns" if match[1] == "." else "")
            )
    if _PLAIN.fullmatch(digits) and math.isfinite(value := float(digits.replace(",", "."))):
        return value
    raise InputError(f"{name} is {text[:40]!r}; give {wanted}")


def is_missing(cell: object) -> bool:
    return tidy(cell).lower() in _MISSING


def is_number(cell: object) -> bool:
    """Whether it is a number or an angle in some notation."""
    text = tidy(cell)
    return any(form.fullmatch(text) for form in (_PLAIN, _GROUPED, _ANGLE))


def _decimal_mark(text: str) -> str:
    last = text[max(text.rfind("."), text.rfind(","), 0) :][:1]
    return last if last in (".", ",") and text.count(last) == 1 else ""

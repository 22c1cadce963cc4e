"""Coordinates as people write them."""

import math
import re

from nomamec.model.errors import InputError

_TIDY = str.maketrans({"−": "-", "–": "-", "’": "'", "′": "'", "″": '"', "”": '"', "º": "°"})
_PLAIN = re.compile(r"[+-]?(\d+[.,]?\d*|[.,]\d+)([eE][+-]?\d+)?")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}([ ',.])\d{3}(?:\1\d{3})*(?:(?!\1)[.,]\d*)?")
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}([.,])\d{3}")
_PART = r"(\d+(?:[.,]\d+)?)"
_ANGLE = re.compile(
    rf"""([+NSEW-]?) ?{_PART} ?(?:° ?(?:{_PART} ?' ?(?:{_PART} ?(?:"|'') ?)?)?)?([NSEW]?)"""
)


def tidy(cell: object) -> str:
    """The text of a cell without padding, or the apostrophe that keeps it text in a spreadsheet."""
    text = str(cell)
    if not text.isascii():
        text = text.translate(_TIDY)
    return " ".join(text.split()).removeprefix("'")


def degrees(text: str, name: str) -> float:
    """Decimal degrees, or degrees, minutes and seconds; with a sign or a hemisphere."""
    if _PLAIN.fullmatch(text):
        return float(text.replace(",", "."))
    if match := _ANGLE.fullmatch(text.upper()):
        before, *parts, after = match.groups("0")
        whole, minutes, seconds = (float(part.replace(",", ".")) for part in parts)
        side = before + after
        if side in (("E", "W") if name == "latitude" else ("N", "S")):
            raise InputError(f"{name} is {text!r}; latitude and longitude look swapped")
        if len(side) <= 1 and max(minutes, seconds) < 60:
            return (-1 if side in ("-", "S", "W") else 1) * (whole + minutes / 60 + seconds / 3600)
    raise InputError(f"{name} is {text[:40]!r}; give degrees, such as -37.8152")


def decimal_mark(texts: list[str], delimiter: str) -> str:
    """The mark that a file's unambiguous numbers use, or else the one usual for its delimiter."""
    marks = {_own_mark(text) for text in texts if not _EITHER_WAY.fullmatch(text)} - {""}
    if not marks:
        return "," if delimiter == ";" else "."
    return marks.pop() if len(marks) == 1 else ""


def metres(text: str, name: str, mark: str) -> float:
    """`mark` is the file's decimal mark, which settles whether 1,234 is about one."""
    number = text.removesuffix("m").rstrip()
    if match := _EITHER_WAY.fullmatch(number):
        if match[1] != mark:
            raise InputError(
                f"{name} is {text!r}, which could be {number.replace(match[1], '')} m or a "
                "thousandth of that; use one decimal mark and no thousands separators"
            )
    elif match := _GROUPED.fullmatch(number):
        number = number.replace(match[1], "")
    if _PLAIN.fullmatch(number) and math.isfinite(value := float(number.replace(",", "."))):
        return value
    raise InputError(f"{name} is {text[:40]!r}; give a number of metres")


def _own_mark(text: str) -> str:
    last = text[max(text.rfind("."), text.rfind(","), 0) :][:1]
    return last if last in (".", ",") and text.count(last) == 1 else ""

"""Errors in a user's formulas, reported with the user's own file and line."""

import linecache
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

import numpy as np

from nomamec.model.errors import InputError, suggestion
from nomamec.model.formulas.scheme import OwnScheme
from nomamec.model.instance import Helper

_PACKAGE_DIR = Path(__file__).parents[2]
# Frames in these folders are never the line to change, unless the scheme itself lies there.
_LIBRARY_DIRS = tuple(
    map(str, (_PACKAGE_DIR, Path(np.__file__).parents[1], sysconfig.get_path("stdlib")))
)
DEAD_LINK_ADVICE = "an SNR is 0 where there is no link, so test it with `if` first"
_TYPE_ADVICE = {  # by a part of the message of a TypeError
    "require()": "write require(name, smaller, at_most=larger)",
    "variable()": "write variable(name, low, high)",
    "dtype('O')": "an array of floats cannot hold variables, so use a list, or dtype=object",
    "'complex'": "variables are real, so write the real and the imaginary part apart",
}


class FormulaError(InputError):
    """A mistake in a scheme's formulas. The message names the line and the fix."""


class Mistake(Exception):
    """Raised inside `formulate`. `explained` turns it into a `FormulaError` with the line."""


class NotANumber(Mistake):
    """A formula gave NaN. Whether the formulas or the numbers are at fault, the caller knows."""


def explained(scheme: OwnScheme, error: Exception) -> FormulaError:
    """The error to show for one that was raised inside the scheme's `formulate`."""
    line = users_line(scheme, traceback.walk_tb(error.__traceback__))
    # NumPy wraps the error of putting a variable into an array of floats.
    for mistake in error, error.__cause__:
        if isinstance(mistake, Mistake):
            return mistake_at(scheme, line, str(mistake))
    if isinstance(error, FloatingPointError):
        text = f"this gives NaN ({error}); a formula must be a number between its variables' bounds"
    else:
        text = f"{type(error).__name__}: {error}".replace("_Owner.", "")
    return mistake_at(scheme, line, "; ".join(filter(None, [text, _advice(scheme, error)])))


def mistake_at(scheme: OwnScheme, line: str, text: str) -> FormulaError:
    return FormulaError(f"baseline={scheme.name}, {line}: {text}")


def users_line(scheme: OwnScheme, frames: Iterable[tuple[FrameType, int]] = ()) -> str:
    """The innermost of these frames, given outermost first, that is in the user's own code.

    With none, it is the line on which `formulate` begins.
    """
    code = getattr(scheme.formulas.formulate, "__code__", None)
    own_file, number = (code.co_filename, code.co_firstlineno) if code else ("formulate", 0)
    file = own_file
    for frame, frame_number in frames:
        name = frame.f_code.co_filename
        if name == own_file or not name.startswith(_LIBRARY_DIRS):
            file, number = name, frame_number
    source = linecache.getline(file, number).strip()
    return f"{file}, line {number}" + (f" (`{source}`)" if source else "")


def _advice(scheme: OwnScheme, error: Exception) -> str:
    """The fix for one of Python's or NumPy's own errors, where it is known."""
    if isinstance(error, ZeroDivisionError):
        return DEAD_LINK_ADVICE
    if isinstance(error, TypeError):
        return next((fix for sign, fix in _TYPE_ADVICE.items() if sign in str(error)), "")
    if not isinstance(error, AttributeError) or not error.name:
        return ""
    if names := getattr(error.obj, "NAMES_FOR_SCHEMES", None):
        return suggestion(error.name, names)
    if error.obj is not None or error.name not in Helper._fields:
        return ""
    if scheme.partner is None:
        return "ue.helper is None, as the scheme sets uses_helpers = False"
    return (
        "ue.helper is None for a UE without a helper, so write an `if ue.helper is None:` "
        "branch, or raise n_helpers to n_ues"
    )

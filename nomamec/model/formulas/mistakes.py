"""Errors in a user's formulas, reported with the user's own file and line."""

import linecache
import sysconfig
import traceback
from collections.abc import Iterable
from pathlib import Path
from types import FrameType

import numpy as np

from nomamec.model.errors import InputError
from nomamec.model.formulas.scheme import OwnScheme

_PACKAGE_DIR = Path(__file__).parents[2]
# Frames in these folders are never the line to change, unless the scheme itself lies there.
_LIBRARY_DIRS = tuple(
    map(str, (_PACKAGE_DIR, Path(np.__file__).parents[1], sysconfig.get_path("stdlib")))
)


class FormulaError(InputError):
    """A mistake in a scheme's formulas. The message names the line and the fix."""


class Mistake(Exception):
    """Raised inside `formulate`. `explained` turns it into a `FormulaError` with the line."""


class NotANumber(Mistake):
    """A formula gave NaN. Whether the formulas or the numbers are at fault, the caller knows."""


def explained(scheme: OwnScheme, error: Exception) -> FormulaError:
    """The error to show for one that was raised inside the scheme's `formulate`."""
    text = str(error) if isinstance(error, Mistake) else f"{type(error).__name__}: {error}"
    if isinstance(error, FloatingPointError):
        text = f"this gives NaN ({error}); a formula must be a number between its variables' bounds"
    elif isinstance(error, ZeroDivisionError):
        text += "; an SNR is 0 where there is no link, so test it with `if` first"
    elif isinstance(error, AttributeError) and "'NoneType'" in text:
        text += _advice_on_missing_helper(scheme, error.name)
    return mistake_at(scheme, users_line(scheme, traceback.walk_tb(error.__traceback__)), text)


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


def _advice_on_missing_helper(scheme: OwnScheme, attribute: str | None) -> str:
    if attribute not in ("cpu_hz", "energy_budget_j"):
        return ""
    if scheme.partner is None:
        return "; ue.helper is None, as the scheme sets uses_helpers = False"
    return (
        "; ue.helper is None for a UE without a helper, so write an `if ue.helper is None:` "
        "branch, or raise n_helpers to n_ues"
    )

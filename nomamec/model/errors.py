"""The three ways in which things go wrong."""

from collections.abc import Iterable
from difflib import get_close_matches

_FIXES = {
    "replace() should be called on dataclass instances": (
        "a Ue, Helper, Server, Unit or UeAllocation is a named tuple, so write "
        "ue._replace(deadline_s=0.1)"
    ),
    "'Instance' object has no attribute '_replace'": (
        "an Instance is a dataclass, so write dataclasses.replace(instance, ues=...)"
    ),
}


class InputError(ValueError):
    """Bad input. The message is one line that names the key, file or field, and the fix."""


class SolveError(RuntimeError):
    """A solver could not reach an answer. This says nothing about feasibility."""


class AuditError(ValueError):
    """A matching or an allocation breaks a limit of the model, which the message names."""


def described(error: BaseException) -> str:
    """An exception of a user's code in one line, with the fix if the mistake is a common one."""
    text = f"{type(error).__name__}: {error}"
    return text + "".join(f"; {fix}" for symptom, fix in _FIXES.items() if symptom in text)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown word: the nearest known one, or else them all."""
    names = sorted(known)
    # `radius_m` is nearest to `scenario.radius_m`, though the strings are far apart.
    near = [name for name in names if name.rpartition(".")[2] == word.rpartition(".")[2]]
    near = near or get_close_matches(word, names, n=1, cutoff=0.7)
    if near:
        return f"did you mean {near[0]}?"
    return f"choose from {', '.join(names)}" if names else "there are none to choose from"

"""A user's scheme, as the rest of the package holds it."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Protocol

from nomamec.model.errors import InputError
from nomamec.model.schemes import Scheme

if TYPE_CHECKING:
    from nomamec.model.formulas.statement import GroupStatement

Variables = dict[str, Any]
"""One UE's allocation under a user's scheme: its own and its group's variables and choices."""


class Formulas(Protocol):
    """Writes the problem of one server with its UEs.

    Optional members, both true if absent:
        uses_helpers: whether a matching gives each UE a helper.
        uses_rbs: whether it gives each an RB. If not, every link has its gain on RB 0.
    """

    def formulate(self, group: "GroupStatement") -> None: ...


@dataclass(frozen=True, kw_only=True)
class OwnScheme(Scheme):
    """A scheme whose physics is in `formulas`, the user's object. It has no layouts."""

    formulas: Formulas

    @classmethod
    def of(cls, formulas: Formulas, name: str) -> "OwnScheme":
        return cls(
            name,
            "helper" if _flag(formulas, name, "uses_helpers") else None,
            layouts=(),
            uses_rbs=_flag(formulas, name, "uses_rbs"),
            formulas=formulas,
        )


def _flag(formulas: Formulas, name: str, flag: str) -> bool:
    value = getattr(formulas, flag, True)
    if value not in (True, False):
        raise InputError(f"baseline={name} has {flag} = {value!r}; give True or False")
    return bool(value)

"""Reading the attributes of a user's object, and those that its class's source file gives."""

import ast
import inspect
from contextlib import suppress
from textwrap import dedent
from typing import Any

from nomamec.plugins.fingerprint import is_importable


def attributes_of(value: Any) -> dict[str, Any]:
    """What the object holds in its `__dict__` and its slots. An empty slot gives None."""
    slots = [name for cls in type(value).__mro__ for name in getattr(cls, "__slots__", ())]
    names = [*getattr(value, "__dict__", ()), *(s for s in slots if not s.startswith("__"))]
    return {name: getattr(value, name, None) for name in names}


def constants_in_source(cls: type) -> dict[str, Any]:
    """The class attributes that are literals in the files of the class and its bases."""
    constants: dict[str, Any] = {}
    for base in filter(is_importable, reversed(cls.__mro__)):
        for name, expression in _assignments(base):
            constants.pop(name, None)
            with suppress(ValueError, TypeError):  # not a literal
                constants[name] = ast.literal_eval(expression)
    return constants


def _assignments(cls: type) -> list[tuple[str, ast.expr]]:
    try:
        definition = ast.parse(dedent(inspect.getsource(cls))).body[0]
    except (OSError, TypeError, SyntaxError):
        return []
    found = []
    for node in getattr(definition, "body", ()):
        if isinstance(node, ast.Assign):
            found.append((ast.unparse(node.targets[0]), node.value))
        elif isinstance(node, ast.AnnAssign) and node.value:
            found.append((ast.unparse(node.target), node.value))
    return found

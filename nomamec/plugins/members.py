"""The optional members that any plug-in may have, and their defaults.

Those of one kind of plug-in are in its protocol, such as `scenarios/protocol.py`.
"""

import inspect
import re
from typing import Any

IDENTITY = "nomamec_identity"


def name_of_class(cls: type) -> str:
    """`name`: what rows and figures call it. By default `MySearch` is `my_search`."""
    return own_name_of(cls) or re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", cls.__name__).lower()


def own_name_of(plugin: Any) -> str | None:
    """The `name` that a class or an object gives itself, if any."""
    name = getattr(plugin, "name", None)
    return name if isinstance(name, str) else None


def revision_of(plugin: Any) -> Any:
    """`revision`: a number to raise whenever the same settings start to give other results."""
    return getattr(plugin, "revision", None)


def input_hashes_of(plugin: Any) -> dict[str, str]:
    """`input_hashes`: {config key: SHA-256} of the files that it read. They enter `config_id`."""
    return dict(getattr(plugin, "input_hashes", {}))


def later_keys_of(plugin: Any) -> tuple[str, ...]:
    """`later_keys`: keys that were added after results had been stored.

    At its default such a key stays out of `config_id`, so those results still resume.
    """
    return tuple(getattr(plugin, "later_keys", ()))


def plugin_keys_of(cls: type) -> tuple[str, ...]:
    """`plugin_keys`: keys whose value may be `module.Class`. The class is imported and built."""
    return tuple(getattr(cls, "plugin_keys", ()))


def given_identity_of(value: Any) -> Any:
    """`nomamec_identity`: a value that stands for all that an object or a function holds and reads.

    It may be set on a plug-in or on anything that one reaches, and may be a property or a method.
    """
    # Not `hasattr`, as a wrapper may forward unknown names to the object inside it.
    own = getattr(value, "__dict__", ())
    if IDENTITY not in own and not hasattr(type(value), IDENTITY):
        return None
    identity = getattr(value, IDENTITY, None)
    if "__wrapped__" in own and identity is getattr(value.__wrapped__, IDENTITY, None):
        return None  # `functools.wraps` has copied it.
    return identity() if inspect.ismethod(identity) else identity

"""What a user's class or object contributes to `config_id`."""

import secrets
import sys
from dataclasses import replace
from typing import Any

from nomamec.model.errors import InputError
from nomamec.plugins.fingerprint import Fingerprint, OwnCode, is_importable
from nomamec.plugins.importing import is_stale, unload_if_edited
from nomamec.plugins.libraries import is_users_module
from nomamec.plugins.members import IDENTITY, given_identity_of
from nomamec.plugins.reassigned import set_after_import
from nomamec.plugins.sources import (
    Sources,
    combined,
    is_own_installed_module,
    sources_of,
    versions_of,
)

_SHORT_HASH = 16  # hexadecimal digits


def sources_of_class(cls: type, target: str | None = None, built: Any = None) -> Sources:
    """The files behind a class, or a hash of the class itself if no file holds it.

    target: the `module.Class` that it was imported as, if nomamec imported it.
    built: the object of the class that the user gave, if any.
    """
    module_name = target.rpartition(".")[0] if target else cls.__module__
    if cls.__module__.startswith("nomamec.") and is_importable(cls):
        return Sources()  # Our own classes count by their `revision`.
    sources = sources_of(module_name)
    if not (sources.hashes and (target or is_importable(cls))):
        key = f"{cls.__module__}.{cls.__qualname__}"
        if "<locals>" in key and hasattr(cls, "name"):  # One function may make several.
            key += f" {cls.name}"
        _warn_if_outdated(cls)
        is_named = hasattr(cls, IDENTITY) if built is None else given_identity_of(built) is not None
        digest, reached, parts = _hashed(OwnCode(cls) if is_named else cls, cls.__name__)
        user = key.removeprefix("__main__.")
        details = {f"{name} (used by {user})": part[:_SHORT_HASH] for name, part in parts.items()}
        return Sources({key: digest}, details=details) | reached
    if not target and is_stale(module_name, cls.__qualname__, sources):
        raise InputError(
            f"{module_name}.{cls.__qualname__} differs from its source file, which the actors "
            "would run; reload the module or restart Python, and make the object again"
        )
    return _with_values_set_after_import(sources, built)


def describe_object(value: Any) -> tuple[str, Sources]:
    """A setting that JSON cannot hold, as a text that changes with its code and its state."""
    label = given_identity_of(value)
    if not isinstance(label, str):
        label = getattr(value, "__name__", type(value).__name__)
    digest, reached, _ = _hashed(value, label)
    if reached.nonce:  # Two such objects may differ in just what is unknown.
        digest = combined(digest, {"nonce": reached.nonce})
    return f"{label} #{digest[:_SHORT_HASH]}", reached


def _warn_if_outdated(cls: type) -> None:
    """After a reload, `from mine import Mine` may have left the user with the class from before."""
    newer = getattr(sys.modules.get(cls.__module__), cls.__qualname__, None)
    if not (isinstance(newer, type) and is_importable(newer)) or newer is cls:
        return
    if Fingerprint(cls, is_users_module).digest != Fingerprint(newer, is_users_module).digest:
        print(
            f"warning: this {cls.__name__} is not the one that {cls.__module__} now has; "
            "to run the new one, import it again and make the object again",
            file=sys.stderr,
        )


def _hashed(value: Any, label: str) -> tuple[str, Sources, dict[str, str]]:
    """The value's hash, the user's modules that it reaches, and the hashes of its named parts."""
    found = Fingerprint(value, is_users_module)
    versions = versions_of(found.modules)
    digest, reached = combined(found.digest, versions), Sources(details=versions)
    for name in sorted(found.modules):
        if not (is_users_module(name) or is_own_installed_module(name)):
            continue
        sources = sources_of(name)
        if name in found.imported_later:
            unload_if_edited(sources)
        if name in found.imported:
            sources = _with_values_set_after_import(sources, value)
        reached |= sources
    if found.unknown:
        unknown = " and ".join(sorted(found.unknown))
        print(
            f"note: {label} reaches {unknown}, which cannot be hashed, so its trials will not "
            f"resume. To resume them, give it the attribute {IDENTITY}, such as "
            '"v1", and change that with each change',
            file=sys.stderr,
        )
        # A new state for each call, which also supersedes the rows of the call before.
        nonce, name = secrets.token_hex(8), f"{label} #{digest[:_SHORT_HASH]}"
        reached |= Sources(
            details={f"what cannot be hashed in {name} may have": nonce}, nonce=nonce
        )
    return digest, reached, found.parts


def _with_values_set_after_import(sources: Sources, built: Any) -> Sources:
    """Count each such value as an edit of its module, unless an attribute of `built` hides it."""
    hidden = {
        f"{cls.__module__}:{cls.__qualname__}.{name}"
        for cls in type(built).__mro__
        for name in getattr(built, "__dict__", ())
    }
    values = {name: v for name, v in set_after_import(sources.files).items() if name not in hidden}
    hashes, code_hashes = dict(sources.hashes), dict(sources.code_hashes)
    for name, value in values.items():
        found, module_name = Fingerprint(value, is_users_module), name.partition(":")[0]
        digest = secrets.token_hex(8) if found.unknown else found.digest
        for kind in (hashes, code_hashes):
            kind[module_name] = combined(kind[module_name], {name: digest})
    return replace(sources, hashes=hashes, code_hashes=code_hashes, set_after_import=tuple(values))

"""What a user's class or object contributes to `config_id`."""

import secrets
import sys
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from nomamec.model.errors import InputError
from nomamec.plugins.fingerprint import Fingerprint, OwnCode, is_importable
from nomamec.plugins.libraries import is_users_module
from nomamec.plugins.loaded import compare_with_files, unload
from nomamec.plugins.members import IDENTITY, given_identity_of
from nomamec.plugins.reach import Reach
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
    if cls.__module__.startswith("nomamec.") and is_importable(cls):
        return Sources()  # Our own classes count by their `revision`.
    is_named = hasattr(cls, IDENTITY) if built is None else given_identity_of(built) is not None
    sources = sources_of(target.rpartition(".")[0] if target else cls.__module__)
    if not (sources.hashes and (target or is_importable(cls))):
        return _class_without_file(cls, is_named)
    key = target or f"{cls.__module__}.{cls.__qualname__}"
    starts = [cls.__name__, key.rpartition(".")[2]]
    is_outdated, values = compare_with_files(sources, starts)
    if is_outdated:
        raise InputError(
            f"{key} differs from its source file, which the actors would run; "
            "reload the module or restart Python, and make the object again"
        )
    for base in type(built).__mro__:  # What an attribute of the object hides is never read.
        for name in getattr(built, "__dict__", ()):
            values.pop(f"{base.__module__}.{base.__qualname__}.{name}", None)
    sources = replace(sources, set_after_import=tuple(values))
    if is_named:
        return sources
    digest, beyond = _beyond_files(values, Reach(sources.files, starts).inputs())
    # Earlier releases could not see these values, so their rows are not taken for this class's.
    text_hashes = {key: digest} if values else sources.text_hashes
    return replace(sources | beyond | Sources({key: digest}), text_hashes=text_hashes)


def describe_object(value: Any) -> tuple[str, Sources]:
    """A setting that JSON cannot hold, as a text that changes with its code and its state."""
    label = given_identity_of(value)
    if not isinstance(label, str):
        label = getattr(value, "__name__", type(value).__name__)
    digest, reached, _ = _hashed(value, label)
    if reached.nonce:  # Two such objects may differ in just what is unknown.
        digest = combined(digest, {"nonce": reached.nonce})
    return f"{label} #{digest[:_SHORT_HASH]}", reached


def _class_without_file(cls: type, is_named: bool) -> Sources:
    """A class of a notebook, a script or a function. With an identity, only its own code counts."""
    key = f"{cls.__module__}.{cls.__qualname__}"
    if "<locals>" in key and hasattr(cls, "name"):  # One function may make several.
        key += f" {cls.name}"
    _warn_if_outdated(cls)
    digest, reached, parts = _hashed(OwnCode(cls) if is_named else cls, cls.__name__)
    user = key.removeprefix("__main__.")
    details = {f"{name} (used by {user})": part[:_SHORT_HASH] for name, part in parts.items()}
    return Sources({key: digest}, text_hashes={key: digest}, details=details) | reached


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
        reached |= (sources := sources_of(name))
        if not (starts := found.imported.get(name)):
            continue
        is_outdated, values = compare_with_files(sources, starts)
        if name in found.imported_later:  # Its content is not in the digest yet.
            if is_outdated:
                unload(sources)
                values = {}
            more, beyond = _beyond_files(values, Reach(sources.files, starts).inputs())
            digest, reached = combined(digest, {name: more}), reached | beyond
        reached |= Sources(set_after_import=tuple(values))
    return digest, reached | _never_resuming(found, label), found.parts


def _beyond_files(values: Mapping[str, Any], inputs: dict[str, str]) -> tuple[str, Sources]:
    """A hash of the values set after import and of the inputs read, and what to say of them."""
    beyond, states = Sources(details=inputs), dict(inputs)
    for name, value in values.items():
        found = Fingerprint(value, is_users_module)
        states[f"the value of {name}"] = found.digest
        beyond |= _never_resuming(found, name)
    return combined("as in its file", states), beyond


def _never_resuming(found: Fingerprint, label: str) -> Sources:
    """If the hash is incomplete, say so, and give a state that also supersedes the last call's."""
    if not found.unknown:
        return Sources()
    print(
        f"note: {label} reaches {' and '.join(sorted(found.unknown))}, which cannot be hashed, so "
        f"its trials will not resume. To resume them, give the object the attribute {IDENTITY}, "
        'such as "v1", and change that with each change',
        file=sys.stderr,
    )
    nonce, name = secrets.token_hex(8), f"{label} #{found.digest[:_SHORT_HASH]}"
    return Sources(details={f"what cannot be hashed in {name} may have": nonce}, nonce=nonce)

"""Names for figures' files that say what they show, and suit LaTeX and every file system."""

import hashlib
import re
from collections.abc import Mapping
from typing import Any

from nomamec.report.labels import is_number

_MAX_VALUE_LENGTH, _MAX_LENGTH = 32, 120
_HASH_LENGTH = 6


def panel_name(kind: str, settings: Mapping[str, Any]) -> str:
    """The stem for a figure at these values of swept keys, such as `gap_weight_energy-0p5`.

    It depends on no other point of the run, so it stays as the run grows.
    """
    parts = [
        f"{_safe(key.replace('.', '_'), _MAX_LENGTH)}-{_safe(_spelt(value), _MAX_VALUE_LENGTH)}"
        for key, value in settings.items()
        if value is not None or len(settings) == 1
    ]
    return _safe("_".join([kind, *(parts or ["none"])]), _MAX_LENGTH)


def _spelt(value: Any) -> str:
    """LaTeX takes a dot for the start of the extension, so 0.5 is 0p5. −3 is m3."""
    if isinstance(value, tuple):
        return "_".join(map(_spelt, value))
    if is_number(value):
        return repr(value).removesuffix(".0").replace(".", "p").replace("-", "m").replace("+", "")
    return value if isinstance(value, str) else str(value).lower()


def _safe(text: str, max_length: int) -> str:
    """Small ASCII letters, digits, - and _. Text that loses something gains a hash of itself."""
    safe = re.sub("[^a-z0-9_-]+", "-", text.lower())
    if safe == text and len(text) <= max_length:
        return text
    digest = hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()[:_HASH_LENGTH]
    return f"{safe[:max_length].strip('-')}-{digest}".lstrip("-")

"""Paths as users type them."""

import os
from pathlib import Path

FilePath = str | os.PathLike[str]


def expanded(path: FilePath) -> Path:
    """Shells leave the ~ of `key=~/file` alone."""
    return Path(os.path.expanduser(path))  # noqa: PTH111 (Path's own raises on an unknown ~name)

"""Paths as users type them."""

import os
from pathlib import Path

FilePath = str | os.PathLike[str]


def expanded(path: FilePath) -> Path:
    """Shells leave the ~ of `key=~/file` alone."""
    text = os.path.expanduser(path)  # noqa: PTH111 (Path's own raises on an unknown ~name)
    # Path drops the ./ of ./~, which a second call would then take for the home folder.
    return Path(text).absolute() if text.startswith("./~") else Path(text)

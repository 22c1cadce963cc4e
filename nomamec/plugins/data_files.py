"""The data files that a piece of code reads by name, as in `torch.load("weights.pt")`."""

import hashlib
import re
from collections.abc import Iterable, Set
from contextlib import suppress
from os.path import isdir, isfile  # Path's raise on a text that is too long for a path.
from pathlib import Path

_READERS = re.compile(r"load(txt|mat|_\w+)?|genfromtxt|from_?file|read_\w+")
_SAVERS = re.compile(r"save\w*|dump|to_(csv|json|parquet|pickle)")
_WRITING_MODE = re.compile(r"[wax][bt+]{0,2}")


def files_read(names: Set[str], texts: Set[str], folders: Iterable[Path] = ()) -> dict[str, str]:
    """{path as written: SHA-256} of the files among the texts, if the code reads files.

    names, texts: the identifiers and the strings in one function or statement.
    folders: where to look, besides the current folder.
    """
    opens = "open" in names and not any(map(_WRITING_MODE.fullmatch, texts))
    is_cache = any(map(_SAVERS.fullmatch, names))  # It may have written the file itself.
    if is_cache or not (opens or any(map(_READERS.fullmatch, names))):
        return {}
    paths = {*texts, *(f"{text}.zip" for text in texts)}  # Stable-Baselines3 adds the suffix.
    hashes = {}
    for folder in (*folders, Path()):
        inner = [text for text in texts if text and isdir(folder / text)]  # noqa: PTH112
        for path in sorted(paths | {f"{first}/{last}" for first in inner for last in paths}):
            if isfile(folder / path):  # noqa: PTH113
                with suppress(OSError), (folder / path).open("rb") as file:
                    hashes[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return {path: digest for path, digest in hashes.items() if not path.endswith(".py")}

"""The files and environment variables that code reads by name, as in `np.load("w.npy")`."""

import hashlib
import os
import re
from collections.abc import Iterable, Set
from contextlib import suppress
from itertools import filterfalse
from os.path import isdir, isfile  # Path's raise on a text that is too long for a path.
from pathlib import Path

_READERS = re.compile(r"load(txt|mat|_\w+)?|genfromtxt|from_?file|read_\w+")
_SAVERS = re.compile(r"save\w*|dump|to_(csv|json|parquet|pickle)")
_WRITING_MODE = re.compile(r"[wax][bt+]{0,2}")
# These say where a job runs, and differ between the shards and restarts of one study.
_ABOUT_THE_JOB = re.compile(
    r"(SLURM|PBS|SGE|LSB|RAY|CUDA|XDG)_\w+|\w+_NUM_THREADS|HOME|HOSTNAME|PATH|SCRATCH|TMPDIR|USER"
)


def inputs_read(names: Set[str], texts: Set[str], folders: Iterable[Path] = ()) -> dict[str, str]:
    """{an input, in words: the SHA-256 of its content}

    names, texts: the identifiers and the strings in one function or statement.
    folders: where to look for files, besides the current folder.
    """
    inputs = {f"the file {path}": sha for path, sha in _files_read(names, texts, folders).items()}
    variables = texts & os.environ.keys() if names & {"environ", "getenv"} else ()
    for name in filterfalse(_ABOUT_THE_JOB.fullmatch, variables):
        content = os.fsencode(os.environ[name])
        inputs[f"the environment variable {name}"] = hashlib.sha256(content).hexdigest()
    return dict(sorted(inputs.items()))


def _files_read(names: Set[str], texts: Set[str], folders: Iterable[Path]) -> dict[str, str]:
    opens = "open" in names and not any(map(_WRITING_MODE.fullmatch, texts))
    is_cache = any(map(_SAVERS.fullmatch, names))  # It may have written the file itself.
    if is_cache or not (opens or any(map(_READERS.fullmatch, names))):
        return {}
    paths = {*texts, *(f"{text}.zip" for text in texts)}  # Stable-Baselines3 adds the suffix.
    hashes = {}
    for folder in (*folders, Path()):
        inner = [text for text in texts if text and isdir(folder / text)]  # noqa: PTH112
        for path in paths | {f"{first}/{last}" for first in inner for last in paths}:
            if isfile(folder / path):  # noqa: PTH113
                with suppress(OSError), (folder / path).open("rb") as file:
                    hashes[path] = hashlib.file_digest(file, "sha256").hexdigest()
    return {path: digest for path, digest in hashes.items() if not path.endswith(".py")}

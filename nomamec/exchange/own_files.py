"""Tells the files that `export` wrote from a user's, which it must neither replace nor delete.

An export gets a stamp, a checksum of its name and content, in the text header of a .mat or the
comment of a .npz. So a copy under another name, or a file that was saved again, is the user's.
"""

import re
import zipfile
import zlib
from collections.abc import Collection
from contextlib import suppress
from functools import partial
from pathlib import Path

from nomamec.exchange.block_writers import BLOCK_BYTES

MARK = "exported_by"
"""A variable of every stamped export. It survives saving again, unlike the stamp."""

_MAT_TEXT_BYTES = 116
_PART = re.compile(r"_part\d+$")
_NUMERIC_STEM = re.compile(r"set\d+(_[\w.]+=[-+\d.e]+(,[\w.]+=[-+\d.e]+)*)?")
_CONSTANTS = re.compile(r"instance_set n_ues (\w+ )*baseline objective trial ")
_ARRAYS = re.compile(
    r"bandwidth_hz|noise_w|capacitance|gain_(helper|server)|(ues|helpers|servers|positions)_\w+"
    r"|\w*(best_\w+|lower_bound)"
)


def stamp(file: Path) -> None:
    text = _stamp_for(file)
    if file.suffix == ".npz":
        with zipfile.ZipFile(file, "a") as archive:
            archive.comment = text
    else:
        with file.open("r+b") as stream:
            stream.write(text)


def is_export(file: Path, new_names: Collection[str]) -> bool:
    """Whether `export` wrote this file, under this name, and nobody has changed it."""
    with suppress(Exception):  # whatever cannot be read is not ours
        if file.is_symlink():
            return False
        if file.suffix == ".npz":
            with zipfile.ZipFile(file) as archive:
                found, names = archive.comment, [name[:-4] for name in archive.namelist()]
        else:
            from scipy.io import whosmat

            with file.open("rb") as stream:
                found = stream.read(_MAT_TEXT_BYTES)
            names = [name for name, _, _ in whosmat(file)]
        if MARK in names:
            return found == _stamp_for(file)
        # Earlier releases stamped nothing, so their files are known by name and variables.
        return _has_exports_name(file, new_names) and _are_exports_variables(names)
    return False


def _has_exports_name(file: Path, new_names: Collection[str]) -> bool:
    """Whether no user's suffix, such as `_backup`, can be part of the name."""
    stem, *new_stems = (_PART.sub("", Path(name).stem) for name in (file.name, *new_names))
    return stem in new_stems or bool(_NUMERIC_STEM.fullmatch(stem))


def _are_exports_variables(names: list[str]) -> bool:
    if not _CONSTANTS.match(" ".join(names)):
        return False
    return all(map(_ARRAYS.fullmatch, names[names.index("trial") + 1 :]))


def _stamp_for(file: Path) -> bytes:
    checksum = zlib.crc32(file.name.encode())
    if file.suffix == ".npz":
        with zipfile.ZipFile(file) as archive:
            entries = [(entry.filename, entry.CRC) for entry in archive.infolist()]
        checksum = zlib.crc32(repr(entries).encode(), checksum)
    else:
        with file.open("rb") as stream:
            stream.seek(_MAT_TEXT_BYTES)
            for block in iter(partial(stream.read, BLOCK_BYTES), b""):
                checksum = zlib.crc32(block, checksum)
    text = f"MATLAB 5.0 MAT-file, exported by nomamec, {checksum:08x}".ljust(_MAT_TEXT_BYTES)
    return (text if file.suffix == ".mat" else text.partition(", ")[2].rstrip()).encode()

"""Tells the files that `export` wrote from a user's, which it must neither replace nor delete.

An export gets a stamp, a checksum of its name and content, in the text header of a .mat or the
comment of a .npz. So a copy under another name, or a file that was saved again, is the user's.
"""

import re
import zipfile
import zlib
from contextlib import suppress
from functools import partial
from pathlib import Path

from nomamec.exchange.block_writers import BLOCK_BYTES

MARK = "exported_by"
"""A variable of every stamped export. It survives saving again, unlike the stamp."""

_MAT_TEXT_BYTES = 116
_EXPORTS_NAME = re.compile(r"set\d+(_[\w.]+=.*)?(_part\d+)?")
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


def is_export(file: Path) -> bool:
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
        return found == _stamp_for(file) if MARK in names else _is_unstamped_export(file, names)
    return False


def _is_unstamped_export(file: Path, variables: list[str]) -> bool:
    """Earlier releases stamped nothing, so their files are known by their name and variables."""
    if not (_EXPORTS_NAME.fullmatch(file.stem) and _CONSTANTS.match(" ".join(variables))):
        return False
    return all(map(_ARRAYS.fullmatch, variables[variables.index("trial") + 1 :]))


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

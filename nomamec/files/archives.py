"""The files inside a zip, gzip, bzip2 or xz file, unpacked in memory within a limit."""

import bz2
import gzip
import io
import lzma
import re
from collections.abc import Callable, Mapping
from pathlib import PurePosixPath
from typing import Any

from nomamec.files.inputs import MEGABYTE, open_zip, parsing
from nomamec.model.errors import InputError

_COMPRESSORS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh\d1AY", bz2.open),
    "xz": (rb"\xfd7zXZ", lzma.open),
}
_WORKBOOK_PARTS = {"[Content_Types].xml", "mimetype"}  # of .xlsx and .ods, which are zips too
_NOT_DATA = re.compile(r"(?i)(.*/)?(\.|__MACOSX/|read_?me|licen[cs]e)|.*\.(pdf|html?|md|xml)$")


def unpacked(name: str, content: bytes, max_bytes: int) -> dict[str, bytes]:
    """{name: content} of an archive's data files. Any other file stands for itself."""
    for kind, (signature, opener) in _COMPRESSORS.items():
        if re.match(signature, content):
            with parsing(kind), opener(io.BytesIO(content)) as stream:
                content = stream.read(max_bytes + 1)
            if len(content) > max_bytes:
                raise InputError(
                    f"it unpacks to over {max_bytes / MEGABYTE:,.0f} MB; cut it to that limit"
                )
            return {PurePosixPath(name).stem: content}
    if not content.startswith(b"PK\x03\x04"):
        return {name: content}
    with parsing(".xlsx or zip"), open_zip(content, max_bytes) as archive:
        if _WORKBOOK_PARTS.intersection(archive.namelist()):
            return {name: content}
        names = [item.filename for item in archive.infolist() if not item.is_dir()]
        return {each: archive.read(each) for each in names if not _NOT_DATA.match(each)}


def only_member(members: Mapping[str, bytes]) -> bytes:
    """The content of the one file that `unpacked` found."""
    if len(members) != 1:
        listed = ", ".join(map(repr, list(members)[:8])) or "no table"
        raise InputError(f"the archive holds {listed}; unpack it, and give the file that you want")
    return next(iter(members.values()))

"""Opening users' files: limits, encodings, and the file's name in every message."""

import codecs
import io
import os
import re
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded

MEGABYTE = 10**6

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# The bytes of everyday words in each code page. A tie goes to the first, whose range is narrower.
_WORDS = {
    "cp949": rb"(?:[\xb0-\xc8][\xa1-\xfe]){2,}",
    "gb18030": rb"(?:[\xa1-\xd7][\xa1-\xfe]){2,}",
    "cp950": rb"(?:[\xa1-\xc6][\x40-\x7e\xa1-\xfe]){2,}",
    "cp932": rb"(?:[\x81-\x83\x88-\x98][\x40-\xfc]){2,}",
    "cp1251": rb"[\xc0-\xff]{3,}",
}
_ASCII = bytes(range(128))


def checked_path(key: str, path: object, wanted: str) -> str:
    if not isinstance(path, str | os.PathLike) or not os.fspath(path):
        shown = " ".join(repr(path).split())[:60]
        raise InputError(f"{key} is {shown}; give the path of {wanted}")
    return os.fspath(path)


@contextmanager
def naming(path: FilePath) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        yield
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror or error}; check the path and the disk"
        ) from None


@contextmanager
def parsing(kind: str) -> Iterator[None]:
    """Libraries for binary formats raise errors of any type on a damaged file."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100] or type(error).__name__
        raise InputError(f"not a readable {kind} file ({cause}); save it again") from None


def read_bytes(path: FilePath, max_bytes: int) -> bytes:
    file = expanded(path)
    if not file.is_file():
        cause = "this is not a file" if file.exists() else f"no such file ({file.absolute()})"
        raise InputError(f"{cause}; check the path")
    check_bytes("the file", file.stat().st_size, max_bytes)
    content = file.read_bytes()
    if not content:
        raise InputError("the file is empty; save it again")
    return content


def check_bytes(what: str, n_bytes: int, max_bytes: int) -> None:
    if n_bytes > max_bytes:
        raise InputError(
            f"{what} takes {n_bytes / MEGABYTE:,.1f} MB; "
            f"cut it to the limit of {max_bytes / MEGABYTE:,.0f} MB for this format"
        )


def open_zip(content: bytes, max_bytes: int) -> zipfile.ZipFile:
    """`zipfile` unpacks no more than an entry declares, so the declared sizes are a true bound."""
    archive = zipfile.ZipFile(io.BytesIO(content))
    check_bytes("the unpacked file", sum(item.file_size for item in archive.infolist()), max_bytes)
    return archive


def decode_text(content: bytes) -> str:
    return next(decodings(content))


def decodings(content: bytes) -> Iterator[str]:
    """Text in any encoding that people save in, with plain spaces and line ends.

    An unmarked code page gives several readings, the likeliest first. They differ only in names
    and titles, since the code pages share the ASCII in which numbers are written.
    """
    marked = next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)
    head = content[:4096]
    if marked is None and head.count(0) > len(head) // 4:
        marked = "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    try:
        texts: Iterable[str] = [content.decode(marked or "utf-8")]
    except UnicodeDecodeError:
        content = content.removeprefix(codecs.BOM_UTF8)
        texts = (content.decode(name, "replace") for name in _encodings(marked, content[:65536]))
    for text in texts:
        # Old Windows tools end a file with Ctrl-Z.
        text = text.replace("\ufeff", "").replace("\xa0", " ").rstrip("\x1a\0")
        yield text.replace("\r\n", "\n").replace("\r", "\n")


def _encodings(marked: str | None, head: bytes) -> list[str]:
    if marked:
        return [marked]
    n_beyond_ascii = len(head.translate(None, _ASCII))
    n_unexplained = {"cp1252": n_beyond_ascii / 3} | {
        name: len(re.sub(words, b"", head).translate(None, _ASCII))
        for name, words in _WORDS.items()
    }
    return [*sorted(n_unexplained, key=n_unexplained.__getitem__), "utf-8"]

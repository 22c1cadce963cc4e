"""Which files of a folder a report wrote. Any other file is the user's, and is never touched."""

import base64
import hashlib
import json
import re
from pathlib import Path

from nomamec.model.errors import InputError

RECORD = "nomamec.json"
"""Lists the SHA-256 of each file of the report, so that a file which was edited since is known."""
_RECORD_KEY = "report_files"
_TEXT_FILES = (".csv", ".tex", ".html")
_SUFFIX_BESIDE = "_nomamec"

# Earlier releases kept no record. Their page links to their files, and was written last.
_RELEASED_PAGE = (
    b"content=\"default-src 'none'; img-src data:; style-src 'unsafe-inline'\"",
    b'<a href="results.mat">MATLAB</a>',
)
_RELEASED_CONTENT = {
    ".csv": rb"(config_id|node),.*",
    ".mat": rb"MATLAB 5\.0 MAT-file Platform: (posix|nt),.*",
    ".pdf": rb"%PDF.*/Creator \(Matplotlib.*",
    ".tex": rb"(?!.*(?<!\\)%)\\begin\{table.*\\label\{tab:.*\\end\{table\*?\}\s*",
}
_COPYING_TIME_S = 5
"""How much younger than the page its files may be, as copying a folder gives them new times."""


def own_files(folder: Path) -> dict[str, str]:
    """The name and hash of each file that a report wrote here and nobody has changed since."""
    recorded = _read_record(folder) or {}
    own = {}
    for name in _released_files(folder) | recorded.keys():
        if _is_plain_file(folder / name):
            digest = _digest(folder / name)
            if name not in recorded or digest in recorded[name]:
                own[name] = digest
    return own


def names_beside(draft: Path, folder: Path, own: dict[str, str], page: str) -> dict[str, str]:
    """New names for the draft's files, and for its page, where a user's file has the name."""

    def is_taken(name: str, content: Path) -> bool:
        target = folder / name
        if name in own or not (target.exists() or target.is_symlink()):
            return False
        return not (
            _is_plain_file(target) and content.exists() and _digest(target) == _digest(content)
        )

    def refusal(name: str) -> InputError:
        return InputError(
            f"{folder / name} is not as a report wrote it, and is never replaced; "
            "move it, or choose another folder with --output"
        )

    if _read_record(folder) is None and is_taken(RECORD, draft / RECORD):
        raise refusal(RECORD)
    names = {}
    for file in [*sorted(draft.iterdir()), draft / page]:
        if is_taken(file.name, file):
            names[file.name] = f"{file.stem}{_SUFFIX_BESIDE}{file.suffix}"
            if is_taken(names[file.name], file):
                raise refusal(names[file.name])
    return names


def write_record(draft: Path, own: dict[str, str]) -> None:
    """Record the draft's files. The old ones are listed too, in case a crash leaves some."""
    hashes = {file.name: [_digest(file)] for file in sorted(draft.iterdir())}
    for name, digest in own.items():
        hashes[name] = list(dict.fromkeys([*hashes.get(name, ()), digest]))
    (draft / RECORD).write_text(json.dumps({_RECORD_KEY: hashes}, indent=1), encoding="utf-8")


def _read_record(folder: Path) -> dict[str, list[str]] | None:
    try:
        hashes = json.loads((folder / RECORD).read_bytes())[_RECORD_KEY]
        return {name: list(own) for name, own in hashes.items() if name == Path(name).name}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return None


def _released_files(folder: Path) -> set[str]:
    """The files of a report that has no record, if each still looks as it was written."""
    index = folder / "index.html"
    page = index.read_bytes() if _is_plain_file(index) else b""
    if RECORD.encode() in page or not all(mark in page for mark in _RELEASED_PAGE):
        return set()
    names = {index.name}
    for link in re.findall(rb'href="([a-z_0-9]+\.(?:csv|mat|pdf|png|tex))"', page):
        file = folder / link.decode()
        if not _is_plain_file(file):
            continue
        if file.suffix == ".png":  # The page holds a copy.
            is_unchanged = b'base64,%s"' % base64.b64encode(file.read_bytes()) in page
        else:
            is_in_time = file.stat().st_mtime <= index.stat().st_mtime + _COPYING_TIME_S
            pattern = _RELEASED_CONTENT[file.suffix]
            is_unchanged = is_in_time and bool(re.fullmatch(pattern, file.read_bytes(), re.DOTALL))
        if is_unchanged:
            names.add(file.name)
    return names


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not path.is_symlink()


def _digest(path: Path) -> str:
    """Git may change a text file's line endings, which is no edit."""
    if path.suffix in _TEXT_FILES:
        return hashlib.sha256(path.read_bytes().replace(b"\r\n", b"\n")).hexdigest()
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()

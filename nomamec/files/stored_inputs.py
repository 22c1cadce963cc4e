"""Input that came from Python and not from a file, which a run keeps in its folder `inputs`."""

import re
import secrets
from hashlib import sha256
from pathlib import Path
from typing import Any

from nomamec.model.errors import InputError
from nomamec.model.paths import FilePath, expanded

FOLDER = "inputs"
_NAME = re.compile(r"DataFrame-[0-9a-f]{12}")


class StoredInput(str):
    """A name made from a table's hash, which stands in a config where a path would.

    It carries the table as `content`, so that whoever has the setting can read and store it.
    """

    content: bytes

    @classmethod
    def of(cls, content: bytes) -> "StoredInput":
        name = cls(f"DataFrame-{sha256(content).hexdigest()[:12]}")
        name.content = content
        return name


def store_inputs(run_dir: Path, settings: dict[str, Any]) -> None:
    """Write the `StoredInput`s among a component's settings, unless the run has them already."""
    for value in settings.values():
        if isinstance(value, StoredInput) and not _is_stored(run_dir, value):
            file = _file(run_dir, value)
            file.parent.mkdir(exist_ok=True)
            draft = file.with_name(f".{secrets.token_hex(8)}.tmp")
            draft.write_bytes(value.content)
            draft.replace(file)


def with_stored_inputs(run_dir: FilePath, settings: dict[str, Any]) -> dict[str, Any]:
    """A component's settings from a manifest, with each `StoredInput` read from the run."""
    names = {k: v for k, v in settings.items() if isinstance(v, str) and _NAME.fullmatch(v)}
    for name in names.values():
        if not _is_stored(run_dir, name):
            raise InputError(
                f"{_file(run_dir, name)} is missing or changed; restore it, or call run_sweep "
                "again with the same DataFrame"
            )
    return settings | {k: StoredInput.of(_file(run_dir, v).read_bytes()) for k, v in names.items()}


def _file(run_dir: FilePath, name: str) -> Path:
    return expanded(run_dir) / FOLDER / f"{name}.csv"


def _is_stored(run_dir: FilePath, name: str) -> bool:
    file = _file(run_dir, name)
    return file.is_file() and StoredInput.of(file.read_bytes()) == name

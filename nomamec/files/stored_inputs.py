"""Input that came from Python and not from a file, which a run keeps in its folder `inputs`."""

import re
import secrets
from collections.abc import Sequence
from hashlib import sha256
from pathlib import Path
from typing import Any

from nomamec.model.errors import InputError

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


def stored_inputs_of(built: object) -> dict[str, StoredInput]:
    """The settings that an object has turned into `StoredInput`s, by their keys."""
    attributes = getattr(built, "__dict__", {})
    return {key: value for key, value in attributes.items() if type(value) is StoredInput}


def store_inputs(run_dir: Path, settings: dict[str, Any]) -> None:
    """Write the `StoredInput`s among a component's settings, unless the run has them already."""
    for value in settings.values():
        if isinstance(value, StoredInput) and not _is_stored(run_dir, value):
            file = _file(run_dir, value)
            file.parent.mkdir(exist_ok=True)
            draft = file.with_name(f".{secrets.token_hex(8)}.tmp")
            draft.write_bytes(value.content)
            draft.replace(file)


def with_stored_inputs(runs: Sequence[Path], settings: dict[str, Any]) -> dict[str, Any]:
    """A component's settings from a manifest, with each `StoredInput` read from one of the runs."""
    found = {}
    for key, name in settings.items():
        if isinstance(name, str) and _NAME.fullmatch(name):
            if not (holder := next((run for run in runs if _is_stored(run, name)), None)):
                raise InputError(
                    f"the run's {FOLDER}/{name}.csv is missing or changed; restore it, or call "
                    "run_sweep again with the same DataFrame"
                )
            found[key] = StoredInput.of(_file(holder, name).read_bytes())
    return settings | found


def _file(run_dir: Path, name: str) -> Path:
    return run_dir / FOLDER / f"{name}.csv"


def _is_stored(run_dir: Path, name: str) -> bool:
    file = _file(run_dir, name)
    return file.is_file() and StoredInput.of(file.read_bytes()) == name

"""Instance files: JSON, YAML, NumPy's .npz and MATLAB's .mat, told apart by their suffix."""

import os
import secrets
import warnings
from collections.abc import Callable
from hashlib import sha256
from pathlib import Path
from typing import Any, NamedTuple

from nomamec.files.inputs import MEGABYTE, FilePath, check_bytes, expanded, naming, read_bytes
from nomamec.files.instance_files import array_formats, text_formats
from nomamec.files.instance_files.document import WHERE_DESCRIBED, from_document, to_document
from nomamec.files.unit_warnings import instance_warnings
from nomamec.model.errors import InputError
from nomamec.model.instance import Instance


class InstanceFile(NamedTuple):
    instance: Instance
    sha256: str
    warnings: tuple[str, ...]


class _Format(NamedTuple):
    load: Callable[[bytes], Any]
    dump: Callable[[dict[str, Any]], bytes]
    max_bytes: int


_YAML = _Format(text_formats.load_yaml, text_formats.dump_yaml, 50 * MEGABYTE)
_FORMATS = {
    ".json": _Format(text_formats.load_json, text_formats.dump_json, 200 * MEGABYTE),
    ".yaml": _YAML,
    ".yml": _YAML,
    ".npz": _Format(array_formats.load_npz, array_formats.dump_npz, array_formats.MAX_ARRAY_BYTES),
    ".mat": _Format(array_formats.load_mat, array_formats.dump_mat, array_formats.MAX_ARRAY_BYTES),
}


def read_instance(path: FilePath) -> Instance:
    """Read an instance. A bad one raises `InputError` with the file and the field's path.

    A value that looks meant in another unit, or under another name, gives a warning.
    """
    file = read_instance_file(path)
    for text in file.warnings:
        warnings.warn(text, stacklevel=2)
    return file.instance


def read_instance_file(path: FilePath) -> InstanceFile:
    with naming(path):
        file_format = _format_of(path)
        content = read_bytes(path, file_format.max_bytes)
        matlab = file_format is _FORMATS[".mat"]
        instance, misnamed = from_document(file_format.load(content), matlab)
    found = (*instance_warnings(instance, f"{path}: "), *(f"{path}: {text}" for text in misnamed))
    return InstanceFile(instance, sha256(content).hexdigest(), found)


def write_instance(instance: Instance, path: FilePath) -> None:
    """Write an instance so that it reads back exactly. The file is replaced whole or not at all."""
    with naming(path):
        file_format = _format_of(path)
        content = file_format.dump(to_document(instance))
        check_bytes("the instance", len(content), file_format.max_bytes)
        target = expanded(path).resolve()
        target.parent.mkdir(parents=True, exist_ok=True)
        draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
        try:
            with draft.open("xb") as stream:
                stream.write(content)
                stream.flush()
                os.fsync(stream.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)


def _format_of(path: FilePath) -> _Format:
    suffix = Path(path).suffix.lower()
    if suffix not in _FORMATS:
        raise InputError(
            f"the suffix of an instance file is one of {', '.join(_FORMATS)}; {WHERE_DESCRIBED}"
        )
    return _FORMATS[suffix]

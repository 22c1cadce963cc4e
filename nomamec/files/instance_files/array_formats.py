"""NumPy's .npz and MATLAB's .mat. Sizes are checked first, and nothing is unpickled."""

import io
import math
import struct
import warnings
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from nomamec.files.inputs import MEGABYTE, check_bytes, open_zip, parsing
from nomamec.files.instance_files import fields
from nomamec.files.instance_files.document import FORMAT, NODES, check_is_instance, is_instance
from nomamec.model.errors import InputError
from nomamec.model.instance import MAX_NODES_PER_SIDE

MAX_ARRAY_BYTES = 1000 * MEGABYTE  # packed or unpacked
_MAT_HEADER_BYTES = 128
_MAT_COMPRESSED = 15
_MAT_BYTE_ORDERS = {b"\x00\x01IM": "<", b"\x01\x00MI": ">"}


def load_npz(content: bytes) -> dict[str, Any]:
    document: dict[str, Any] = {}
    with parsing(".npz"), open_zip(content, MAX_ARRAY_BYTES) as archive:
        for entry in archive.infolist():
            key = entry.filename.removesuffix(".npy")
            if not fields.is_note(key):
                if (array := _read_npy(archive, entry, key)) is None:
                    raise InputError(
                        f"{key} holds pickled objects, which are never loaded; "
                        "save arrays of numbers, such as ues_data_bits"
                    )
                value = _plain(array, key)
                document[key] = fields.REPEATED if key in document else value
    check_is_instance(document)
    return {"format": FORMAT} | document


def npz_variables(content: bytes) -> dict[str, np.ndarray | None]:
    """The arrays of a .npz file, with None for those of pickled objects."""
    with parsing(".npz"), open_zip(content, MAX_ARRAY_BYTES) as archive:
        entries = {entry.filename.removesuffix(".npy"): entry for entry in archive.infolist()}
        return {key: _read_npy(archive, entry, key) for key, entry in entries.items()}


def _read_npy(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, key: str) -> np.ndarray | None:
    """None if the array holds pickled objects."""
    npy = np.lib.format
    with archive.open(entry) as stream:
        is_first_version = npy.read_magic(stream) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first_version else npy.read_array_header_2_0
        shape, _, dtype = read_header(stream)
        if dtype.hasobject:
            return None
        fields.check_count(key, math.prod(shape))
        if math.prod(shape) * dtype.itemsize > entry.file_size:
            raise InputError(f"{key} is cut short; save the file again")
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def dump_npz(document: dict[str, Any]) -> bytes:
    arrays = dict(document)
    for side, kind in NODES.items():
        records = arrays.pop(side)
        arrays |= {f"{side}_{key}": [node[key] for node in records] for key in kind._fields}
    arrays |= {f"positions_{key}": value for key, value in arrays.pop("positions", {}).items()}
    stream = io.BytesIO()
    np.savez(stream, **arrays)
    return stream.getvalue()


def load_mat(content: bytes) -> dict[str, Any]:
    """The file's variables are the instance's fields, unless one of them is its struct."""
    with _parsing_mat():
        parts = _mat_parts(content)
        structs = {key: value for part in parts for key, value in _single_struct(part).items()}
        found = [key for key, value in structs.items() if is_instance(value.dtype.names or ())]
        if len(found) > 1:
            raise InputError(
                f"the structs {' and '.join(found)} each hold an instance; "
                f"save one alone, as in save(filename, '{found[0]}')"
            )
        if found:
            return {"format": FORMAT} | _plain(structs[found[0]], found[0])
        variables = _variables(content)
        check_is_instance(variables)
        return {"format": FORMAT} | {key: _plain(value, key) for key, value in variables.items()}


def mat_variables(content: bytes) -> dict[str, Any]:
    """The variables of a .mat file as SciPy gives them, with None for each MATLAB object."""
    variables: dict[str, Any] = {}
    with _parsing_mat():
        for number, part in enumerate(_mat_parts(content), 1):
            if _kind_of(part) is None:
                found = {_name_of_object(part) or f"variable {number}": None}
            else:
                found = _variables(b"".join(part))
            if repeated := found.keys() & variables:
                raise InputError(f"it has the variable {repeated.pop()} twice; save it again")
            variables |= found
    return variables


@contextmanager
def _parsing_mat() -> Iterator[None]:
    with parsing(".mat"), warnings.catch_warnings():
        warnings.simplefilter("error")  # SciPy only warns of a repeated or unreadable variable
        yield


def _variables(content: bytes) -> dict[str, Any]:
    from scipy.io import loadmat, whosmat

    try:
        listed = whosmat(io.BytesIO(content))
    except TypeError:  # an object has no shape to list
        raise _matlab_object("a variable") from None
    for key, shape, _ in listed:
        fields.check_count(key, math.prod(shape))
    return {k: v for k, v in loadmat(io.BytesIO(content)).items() if not fields.is_note(k)}


def _single_struct(part: tuple[memoryview, memoryview]) -> dict[str, Any]:
    """{name: value} if this variable is one struct. The rest of a workspace is never loaded."""
    return _variables(b"".join(part)) if _kind_of(part) == ("struct", (1, 1)) else {}


def _kind_of(part: tuple[memoryview, memoryview]) -> tuple[str, tuple[int, ...]] | None:
    """A variable's class and shape. None for an object, such as a "string" or a table."""
    from scipy.io import whosmat

    try:
        ((_, shape, kind),) = whosmat(io.BytesIO(b"".join(part)))
    except TypeError:
        return None
    return kind, shape


def _name_of_object(part: tuple[memoryview, memoryview]) -> str | None:
    """The variable's name, which SciPy gives as the object's first field."""
    from scipy.io import loadmat

    with suppress(Exception):  # The name only improves a message.
        return str(loadmat(io.BytesIO(b"".join(part)))["None"][0]["s0"].decode())
    return None


def _mat_parts(content: bytes) -> list[tuple[memoryview, memoryview]]:
    """For each variable, the file's header and the variable's bytes: together, a file.

    This bounds the unpacked size and tests the checksums, since SciPy can crash on damaged data.
    """
    byte_order = _MAT_BYTE_ORDERS.get(content[_MAT_HEADER_BYTES - 4 : _MAT_HEADER_BYTES])
    if byte_order is None:
        is_hdf5 = content.startswith((b"MATLAB 7.3", b"\x89HDF"))
        cause = "MATLAB's v7.3 (HDF5) format is not read" if is_hdf5 else "not a v6 or v7 .mat file"
        raise InputError(f"{cause}; save it again with save(filename, '-v7')")
    view, start, n_bytes, parts = memoryview(content), _MAT_HEADER_BYTES, 0, []
    while start + 8 <= len(content):
        kind, length = struct.unpack_from(f"{byte_order}II", content, start)
        parts.append((view[:_MAT_HEADER_BYTES], view[start : start + 8 + length]))
        variable = view[start + 8 : start + 8 + length]
        start += 8 + length
        if len(variable) < length:
            raise InputError("the file is cut short; copy or save it again")
        if kind == _MAT_COMPRESSED:
            tag = zlib.decompressobj().decompress(variable[:4096], 8)
            _, length = struct.unpack(f"{byte_order}II", tag)
            n_bytes += length
            check_bytes("the unpacked file", n_bytes, MAX_ARRAY_BYTES)
            unpacker = zlib.decompressobj()
            unpacker.decompress(variable, length + 16)
            if not unpacker.eof:
                raise InputError("the file is damaged; copy or save it again")
    return parts


def dump_mat(document: dict[str, Any]) -> bytes:
    from scipy.io import savemat

    variables = dict(document)
    for side, kind in NODES.items():
        # All doubles, since MATLAB rounds any arithmetic that involves an integer type.
        rows = [tuple(map(float, node.values())) for node in document[side]]
        variables[side] = np.array(rows, dtype=[(key, object) for key in kind._fields])
    stream = io.BytesIO()
    savemat(stream, variables, do_compression=True)
    return stream.getvalue()


def _plain(value: Any, path: str) -> Any:
    """Text, records and cells as strings, mappings and lists. Arrays of numbers stay."""
    if not isinstance(value, np.ndarray):
        if hasattr(value, "toarray"):
            raise InputError(f"{path} is sparse; save full({path})")
        return value.item() if isinstance(value, np.generic) else value
    if type(value) is not np.ndarray:
        raise _matlab_object(path)
    if value.dtype.kind in "SU":
        return value.astype(str).item() if value.size == 1 else value.astype(str).tolist()
    if not (value.dtype.names or value.dtype.hasobject):
        return value
    if value.size > MAX_NODES_PER_SIDE or (value.size and value.squeeze().ndim > 1):
        raise InputError(
            f"{path} is an array of structs or cells of shape {value.shape}; give gains as "
            f"numbers, and nodes as a row or column of at most {MAX_NODES_PER_SIDE:,}"
        )
    if not value.dtype.names:
        return [_plain(item, f"{path}[{i}]") for i, item in enumerate(value.flat)]
    records = [
        {key: _plain(item[key], f"{path}[{i}].{key}") for key in value.dtype.names}
        for i, item in enumerate(value.flat)
    ]
    return records[0] if len(records) == 1 else records


def _matlab_object(path: str) -> InputError:
    return InputError(
        f'{path} is a MATLAB object, such as a "string" or a table; '
        "use 'single quotes' for text, and table2struct for a table"
    )

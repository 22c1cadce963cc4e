"""Writes .npz and .mat files whose arrays arrive in blocks of a few trials.

`numpy.savez` takes only whole arrays, and `scipy.io.savemat` also copies each one into memory,
even from a memory map. An exported array may take 2 GB. So the blocks go to a temporary file, and
each array is copied from there, piece by piece, to its place after its header.
"""

import math
import struct
import zipfile
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import IO, Any

import numpy as np

BLOCK_BYTES = 8_000_000
MAX_MAT_BYTES = 2**31 - 2**20
"""MATLAB loads no v7 variable of 2 GiB or more."""

# Codes of data types and array classes in the MAT-file format, level 5.
_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


@dataclass
class _StoredArray:
    """An array in the temporary file. `blocks` holds each block's offset and number of trials."""

    dtype: np.dtype
    shape_of_trial: tuple[int, ...]
    blocks: list[tuple[int, int]] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return sum(n_trials for _, n_trials in self.blocks), *self.shape_of_trial


class NpzWriter:
    """Collects arrays in `temporary`, an empty file, and then writes them as one .npz."""

    order: Any = "C"

    def __init__(self, temporary: IO[bytes]) -> None:
        self._temporary = temporary
        self._arrays: dict[str, _StoredArray] = {}
        self._texts: dict[str, np.ndarray] = {}

    def add_texts(self, name: str, texts: np.ndarray) -> None:
        """Add a whole array of Python strings, which stays in memory."""
        self._texts[name] = texts

    def append(self, name: str, block: np.ndarray) -> None:
        """Add the next trials of an array, whose first axis is the trial."""
        array = self._arrays.setdefault(name, _StoredArray(block.dtype, block.shape[1:]))
        array.blocks.append((self._temporary.tell(), len(block)))
        self._temporary.write(block.tobytes(self.order))

    def write(self, file: IO[bytes], constants: Mapping[str, Any]) -> None:
        """Write the collected arrays, and `constants`, which do not depend on the trial."""
        with zipfile.ZipFile(file, "w") as archive:
            texts = {name: array.astype(str) for name, array in self._texts.items()}
            for name, value in {**constants, **texts}.items():
                with archive.open(f"{name}.npy", "w") as entry:
                    np.lib.format.write_array(entry, np.array(value), allow_pickle=False)
            for name, array in self._arrays.items():
                header = {"descr": array.dtype.str, "fortran_order": False, "shape": array.shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.lib.format.write_array_header_1_0(entry, header)
                    for start, n_trials in array.blocks:
                        count = n_trials * math.prod(array.shape_of_trial)
                        entry.write(self._read(start, count * array.dtype.itemsize))

    def _read(self, start: int, n_bytes: int) -> bytes:
        self._temporary.seek(start)
        return self._temporary.read(n_bytes)


class MatWriter(NpzWriter):
    """Writes a .mat of doubles only, since MATLAB rounds any arithmetic with an integer type."""

    order = "F"

    def append(self, name: str, block: np.ndarray) -> None:
        super().append(name, block.astype(float, copy=False))

    def write(self, file: IO[bytes], constants: Mapping[str, Any]) -> None:
        from scipy.io import savemat

        doubles = {k: v if isinstance(v, str) else np.array(v, float) for k, v in constants.items()}
        savemat(file, doubles | self._texts)  # which become cell arrays
        for name, array in self._arrays.items():
            shape = array.shape if array.shape_of_trial else (*array.shape, 1)
            n_bytes = 8 * math.prod(shape)
            head = _element(_UINT32, struct.pack("II", _DOUBLE_CLASS, 0))
            head += _element(_INT32, struct.pack(f"{len(shape)}i", *shape))
            head += _element(_INT8, name.encode("ascii")) + struct.pack("II", _DOUBLE, n_bytes)
            file.write(struct.pack("II", _MATRIX, len(head) + n_bytes) + head)
            for piece in self._by_column(array):
                file.write(piece.tobytes())

    def _by_column(self, array: _StoredArray) -> Iterator[np.ndarray]:
        """The array in column-major pieces. The trial varies fastest, so each spans all blocks."""
        n_entries = math.prod(array.shape_of_trial)
        step = max(1, BLOCK_BYTES // (8 * array.shape[0]))
        for first in range(0, n_entries, step):
            count = min(step, n_entries - first)
            slices = [
                np.frombuffer(self._read(start + 8 * first * n, 8 * count * n)).reshape(count, n)
                for start, n in array.blocks
            ]
            yield np.hstack(slices)


WRITERS = {"mat": MatWriter, "npz": NpzWriter}


def _element(kind: int, data: bytes) -> bytes:
    """A data element of a .mat: its type, its length, and the data padded to 8 bytes."""
    return struct.pack("II", kind, len(data)) + data + bytes(-len(data) % 8)

"""Writing .npz and .mat files whose arrays arrive a few trials at a time.

NumPy and SciPy save only whole arrays. Here the blocks wait in a temporary file, and each array
is then copied out behind its header.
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

_INT8, _INT32, _UINT32, _DOUBLE, _MATRIX, _DOUBLE_CLASS = 1, 5, 6, 9, 14, 6


@dataclass
class _Stack:
    """`blocks` holds where each one starts in the spool, and its number of trials."""

    dtype: np.dtype
    shape_of_trial: tuple[int, ...]
    blocks: list[tuple[int, int]] = field(default_factory=list)

    @property
    def shape(self) -> tuple[int, ...]:
        return sum(n_trials for _, n_trials in self.blocks), *self.shape_of_trial


class NpzWriter:
    """`spool` is an empty temporary file."""

    order: Any = "C"

    def __init__(self, spool: IO[bytes]) -> None:
        self._spool = spool
        self._stacks: dict[str, _Stack] = {}

    def append(self, name: str, block: np.ndarray) -> None:
        """Add the next trials of an array, whose first axis is the trial."""
        stack = self._stacks.setdefault(name, _Stack(block.dtype, block.shape[1:]))
        stack.blocks.append((self._spool.tell(), len(block)))
        self._spool.write(block.tobytes(self.order))

    def write(self, file: IO[bytes], constants: Mapping[str, Any]) -> None:
        with zipfile.ZipFile(file, "w") as archive:
            for name, value in constants.items():
                with archive.open(f"{name}.npy", "w") as entry:
                    np.lib.format.write_array(entry, np.array(value), allow_pickle=False)
            for name, stack in self._stacks.items():
                header = {"descr": stack.dtype.str, "fortran_order": False, "shape": stack.shape}
                with archive.open(f"{name}.npy", "w", force_zip64=True) as entry:
                    np.lib.format.write_array_header_1_0(entry, header)
                    for start, n_trials in stack.blocks:
                        count = n_trials * math.prod(stack.shape_of_trial)
                        entry.write(self._read(start, count * stack.dtype.itemsize))

    def _read(self, start: int, n_bytes: int) -> bytes:
        self._spool.seek(start)
        return self._spool.read(n_bytes)


class MatWriter(NpzWriter):
    """All numbers are doubles, since MATLAB rounds any arithmetic with an integer type."""

    order = "F"

    def append(self, name: str, block: np.ndarray) -> None:
        super().append(name, block.astype(float, copy=False))

    def write(self, file: IO[bytes], constants: Mapping[str, Any]) -> None:
        from scipy.io import savemat

        savemat(
            file, {k: v if isinstance(v, str) else np.array(v, float) for k, v in constants.items()}
        )
        for name, stack in self._stacks.items():
            shape = stack.shape if stack.shape_of_trial else (*stack.shape, 1)
            n_bytes = 8 * math.prod(shape)
            head = _element(_UINT32, struct.pack("II", _DOUBLE_CLASS, 0))
            head += _element(_INT32, struct.pack(f"{len(shape)}i", *shape))
            head += _element(_INT8, name.encode("ascii")) + struct.pack("II", _DOUBLE, n_bytes)
            file.write(struct.pack("II", _MATRIX, len(head) + n_bytes) + head)
            for piece in self._by_column(stack):
                file.write(piece.tobytes())

    def _by_column(self, stack: _Stack) -> Iterator[np.ndarray]:
        """The trial varies fastest in a .mat, so each piece takes a slice of every block."""
        n_entries = math.prod(stack.shape_of_trial)
        step = max(1, BLOCK_BYTES // (8 * stack.shape[0]))
        for first in range(0, n_entries, step):
            count = min(step, n_entries - first)
            slices = [
                np.frombuffer(self._read(start + 8 * first * n, 8 * count * n)).reshape(count, n)
                for start, n in stack.blocks
            ]
            yield np.hstack(slices)


WRITERS = {"mat": MatWriter, "npz": NpzWriter}


def _element(kind: int, data: bytes) -> bytes:
    return struct.pack("II", kind, len(data)) + data + bytes(-len(data) % 8)

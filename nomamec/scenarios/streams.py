"""Random numbers that belong to entities rather than to a sequence.

Each number is a hash of (seed, trial, kind, indices). So it does not depend on what else is drawn,
a larger instance contains a smaller one, and many trials are drawn in one array operation.
"""

from collections.abc import Iterable
from enum import IntEnum
from hashlib import blake2b

import numpy as np
from numpy.typing import NDArray

from nomamec.model.instance import FloatArray

Keys = NDArray[np.uint64]

_GOLDEN = 0x9E3779B97F4A7C15
_ROUNDS = ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB))


class Kind(IntEnum):
    """What a number is for. Changing a value here changes every published draw."""

    UE_PLACE = 1
    HELPER_PLACE = 2
    SERVER_PLACE = 3
    UE_CPU = 4
    HELPER_CPU = 5
    SERVER_CPU = 6
    HELPER_BUDGET = 7
    HELPER_FADING = 8
    SERVER_FADING = 9
    CENTRE_SITE = 10
    SERVER_SITE = 11
    USER_SITE = 12
    HELPER_SIGHT = 13
    SERVER_SIGHT = 14
    HELPER_SHADOW = 15
    SERVER_SHADOW = 16
    HELPER_PHASE = 17
    SERVER_PHASE = 18


def trial_keys(seed: int, trials: Iterable[int]) -> Keys:
    digests = (blake2b(b"%d,%d" % (seed, trial), digest_size=8).digest() for trial in trials)
    return np.frombuffer(b"".join(digests), dtype="<u8").astype(np.uint64)


def uniforms(keys: Keys, kind: Kind, *axes: int | NDArray[np.intp]) -> FloatArray:
    """Uniform numbers strictly between 0 and 1, of shape (trial, *axes).

    An axis is a count, or the indices themselves. Each index picks one output of a SplitMix64
    generator, which then seeds the generator of the next axis.
    """
    state = _mix(keys + kind * _GOLDEN % 2**64)
    for axis in axes:
        indices = axis if isinstance(axis, np.ndarray) else np.arange(axis)
        state = _mix(state[..., None] + (indices + 1).astype(np.uint64) * _GOLDEN)
    state >>= 12
    return (state.view(np.int64) + 0.5) * 2.0**-52


def normals(keys: Keys, kind: Kind, *axes: int) -> FloatArray:
    """Standard normal numbers of shape (trial, *axes), by Box and Muller's transform."""
    radius, angle = np.moveaxis(uniforms(keys, kind, *axes, 2), -1, 0).copy()
    return np.sqrt(-2 * np.log(radius)) * np.cos(2 * np.pi * angle)


def _mix(state: Keys) -> Keys:
    """SplitMix64's output function (Steele, Lea and Flood, 2014), in place."""
    for shift, multiplier in _ROUNDS:
        state ^= state >> shift
        state *= multiplier
    state ^= state >> 31
    return state

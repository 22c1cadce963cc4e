"""The state of objects whose pickle is missing, incomplete, or different each time."""

import copyreg
import hashlib
import io
import random
import sys
import threading
import weakref
from collections.abc import Callable
from enum import Enum
from types import GetSetDescriptorType, MappingProxyType, MethodType
from typing import Any

import numpy as np

_CHUNK_BYTES = 2**20
# Each process seeds these anew, and SciPy's distributions hold NumPy's.
_SHARED_GENERATORS = [getattr(draw, "__self__", None) for draw in (np.random.rand, random.random)]
# What Stable-Baselines3 keeps about the course of training, which no prediction reads.
_TRAINING_RECORDS = {
    *("start_time", "tensorboard_log", "_logger", "env", "rollout_buffer", "replay_buffer"),
    *("ep_info_buffer", "ep_success_buffer", "_last_obs", "_last_original_obs"),
}

StateReader = Callable[[Any], Any]
"""Gives what stands for an object in a hash, or `NotImplemented` if its pickle does."""


def reader_for(cls: type) -> StateReader | None:
    """The special case of a class or of its nearest base that has one."""
    if issubclass(cls, io.IOBase) and not issubclass(cls, io.BytesIO | io.StringIO):
        return _open_file
    for base in cls.__mro__:
        library = str(base.__module__).partition(".")[0]
        if reader := _READERS.get(base) or _READERS.get(f"{library} {base.__name__}"):
            return reader
    return None


def _without(value: Any, *names: str) -> dict[str, Any]:
    return {name: v for name, v in getattr(value, "__dict__", {}).items() if name not in names}


def _array(array: Any) -> Any:
    if array.dtype.hasobject or type(array) not in (np.ndarray, np.memmap):
        return NotImplemented
    content = np.ascontiguousarray(array).reshape(-1).view(np.uint8).data if array.nbytes else b""
    return str(array.dtype), repr(array.shape), hashlib.sha256(content).digest()


def _tensor(tensor: Any) -> Any:
    """By its numbers, in any precision and layout. Its pickle holds an address."""
    torch, data = sys.modules["torch"], tensor.detach().cpu()
    if data.layout == torch.strided:
        flat = (data.dequantize() if data.is_quantized else data).resolve_conj().resolve_neg()
        flat = flat.reshape(-1).clone(memory_format=torch.contiguous_format)
        content = flat.view(torch.uint8).numpy() if flat.numel() else None
    else:
        entries = data.to_sparse_coo().coalesce()
        content = entries.indices(), entries.values()
    return str(data.dtype), str(data.layout), list(data.shape), content, _without(tensor)


def _policy(policy: Any) -> Any:
    """A network of Stable-Baselines3, less `training`, which each prediction switches off."""
    return [
        (name, type(part), _without(part, "_modules", "training", "optimizer"))
        for name, part in policy.named_modules(remove_duplicate=False)
    ]


def _action_distribution(distribution: Any) -> Any:
    """Less what it remembers of the last prediction."""
    return _without(
        distribution, "distribution", "distributions", "gaussian_actions", "_latent_sde"
    )


def _open_file(file: Any) -> Any:
    """What can be read from it, and from where. A file that is only written to holds no input."""
    if any(file is stream for stream in (sys.stdout, sys.stderr)):
        return ()
    if file.closed or not file.readable():
        return ()
    position, content = file.tell(), hashlib.sha256()
    file.seek(0)
    try:
        while chunk := file.read(_CHUNK_BYTES):
            content.update(ascii(chunk).encode() if isinstance(chunk, str) else chunk)
    finally:
        file.seek(position)
    return position, content.digest()


def _ufunc(ufunc: np.ufunc) -> Any:
    if ufunc.__name__.endswith("(vectorized)"):
        raise TypeError("np.frompyfunc hides the function that it calls")
    return ufunc.__name__


def _enum_member(member: Enum) -> Any:
    own = {name: value for name, value in vars(member).items() if not name.endswith("_")}
    return member.name, member.value, own


def _generator(generator: Any) -> Any:
    return () if any(generator is shared for shared in _SHARED_GENERATORS) else NotImplemented


_READERS: dict[type | str, StateReader] = {
    # Python
    MethodType: lambda method: (method.__func__, method.__self__),
    staticmethod: lambda method: method.__func__,
    classmethod: lambda method: method.__func__,
    property: lambda member: (member.fget, member.fset, member.fdel),
    GetSetDescriptorType: lambda member: member.__qualname__,
    MappingProxyType: dict,
    type({}.keys()): list,
    type({}.values()): list,
    type({}.items()): list,
    memoryview: lambda view: (view.format, view.shape, view.tobytes()),
    weakref.ref: lambda reference: reference(),
    Enum: _enum_member,
    random.Random: _generator,
    type(threading.Lock()): lambda lock: (),
    type(threading.RLock()): lambda lock: (),
    "functools _lru_cache_wrapper": lambda cached: _without(cached, "__doc__", "__annotations__"),
    # NumPy and Numba
    np.ndarray: _array,
    np.ufunc: _ufunc,
    np.vectorize: lambda function: _without(function, "_ufunc", "_doc", "__doc__"),
    np.random.RandomState: _generator,
    "numba Dispatcher": lambda jitted: (jitted.py_func, jitted.targetoptions),
    "numba DUFunc": lambda jitted: jitted.__wrapped__,
    # Learning libraries, by name, so that they are not imported
    "torch Tensor": _tensor,
    "stable_baselines3 BaseAlgorithm": lambda agent: _without(agent, *_TRAINING_RECORDS),
    "stable_baselines3 BaseModel": _policy,
    "stable_baselines3 Distribution": _action_distribution,
    "sb3_contrib MaskableDistribution": _action_distribution,
}


def _archive_of(arrays: dict[str, Any]) -> Any:
    buffer = io.BytesIO()
    np.savez(buffer, **arrays)
    buffer.seek(0)
    return np.load(buffer, allow_pickle=True)  # These arrays were in memory a moment ago.


# What `np.load("w.npz")` returns holds an open file. This lets it be hashed, copied and sent.
copyreg.pickle(np.lib.npyio.NpzFile, lambda archive: (_archive_of, (dict(archive),)))

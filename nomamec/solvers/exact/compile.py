"""Numba settings for every kernel, and where compiled code is kept between runs."""

import hashlib
import math
import os
import tempfile
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils, types
from numba.core.caching import InTreeCacheLocator
from numba.extending import intrinsic

_PACKAGE_DIR = Path(__file__).parents[2]
_SHARED_SOURCES = ("model/schemes.py", "solvers/exact/*.py")

Function = TypeVar("Function", bound=Callable[..., Any])


def kernel(function: Function) -> Function:
    """Compile on first use, and cache on disk."""
    return _compile(function)


def single_use_kernel(function: Function) -> Function:
    """A kernel that is merged into its one caller.

    Numba optimises a kernel again inside each of its callers, so every level costs seconds.
    """
    return _compile(function, inline="always")


def inner_kernel(function: Function) -> Function:
    """A kernel that never allocates, so it can do without reference counting."""
    return _compile(function, _nrt=False, forceinline=True, no_cpython_wrapper=True)


def _compile(function: Function, **options: bool | str) -> Function:
    users_locators = numba.config.CACHE_LOCATOR_CLASSES
    numba.config.CACHE_LOCATOR_CLASSES = f"{__name__}.{KernelCache.__name__}"
    try:
        # No fastmath: it lets two compiled copies of one kernel round differently.
        decorate = numba.njit(
            cache=cache_dir(Path(function.__code__.co_filename).parent) is not None,
            error_model="numpy",
            no_cfunc_wrapper=True,
            **options,
        )
        return cast(Function, decorate(function))
    finally:
        numba.config.CACHE_LOCATOR_CLASSES = users_locators


class KernelCache(InTreeCacheLocator):
    """Keys the cache on the content of all kernel sources, and not on where they lie.

    Numba's own key misses a change in a kernel that another file calls, and it would compile
    anew for each copy of the package that Ray ships to a node.
    """

    def get_cache_path(self) -> str:
        return str(cache_dir(Path(self._py_file).parent))


@cache
def cache_dir(source_dir: Path) -> Path | None:
    """The first private, writable place; with none, every process compiles for itself."""
    digest = hashlib.sha256(numba.__version__.encode())
    for sources in (source_dir.glob("*.py"), *map(_PACKAGE_DIR.glob, _SHARED_SOURCES)):
        for source in sorted(sources):
            digest.update(source.read_bytes())
    for parent in _cache_parents():
        folder = parent / digest.hexdigest()[:16]
        try:
            parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            # The cache holds code that gets run, so another user's folder is never trusted.
            if hasattr(os, "getuid") and parent.stat().st_uid != os.getuid():
                continue
            folder.mkdir(exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return folder
    return None


def _cache_parents() -> Iterator[Path]:
    home_cache = os.path.expanduser("~/.cache")  # noqa: PTH111 (Path's version raises with no home)
    for base in (os.environ.get("NUMBA_CACHE_DIR"), os.environ.get("XDG_CACHE_HOME"), home_cache):
        if base and not base.startswith("~"):
            yield Path(base, "nomamec-kernels")
    user = os.getuid() if hasattr(os, "getuid") else ""
    yield Path(tempfile.gettempdir(), f"nomamec-kernels{user}")


@intrinsic(prefer_literal=True)
def stack_vector(typing_context: Any, size: Any) -> Any:
    """Zeros on the calling kernel's stack. They must not outlive it; `size` is a constant."""
    return _stack_zeros(size)


@intrinsic(prefer_literal=True)
def stack_matrix(typing_context: Any, n_rows: Any, n_columns: Any) -> Any:
    return _stack_zeros(n_rows, n_columns)


def _stack_zeros(*sizes: Any) -> Any:
    if not all(isinstance(size, types.IntegerLiteral) for size in sizes):
        return None
    shape = [size.literal_value for size in sizes]
    array_type = types.Array(types.float64, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        constant = partial(context.get_constant, types.intp)
        double = context.get_data_type(types.float64)
        data = cgutils.alloca_once(builder, double, size=math.prod(shape))
        cgutils.memset(builder, data, constant(8 * math.prod(shape)), 0)
        array = context.make_array(array_type)(context, builder)
        strides = [constant(8 * math.prod(shape[axis + 1 :])) for axis in range(len(shape))]
        context.populate_array(
            array,
            data=data,
            shape=list(map(constant, shape)),
            strides=strides,
            itemsize=constant(8),
            meminfo=None,
        )
        return array._getvalue()

    return array_type(*sizes), generate

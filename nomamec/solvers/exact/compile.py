"""Numba settings for every kernel, and arrays on a kernel's stack."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar, cast

from numba.core import cgutils, types
from numba.extending import intrinsic

from nomamec.solvers.compiling.dispatcher import Kernel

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
    # No fastmath: it lets two compiled copies of one kernel round differently.
    options |= {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    # Left unset, these would be those of whichever caller is compiled first. A large kernel that
    # inherits `forceinline` makes each of its callers take ten times as long to compile.
    options = {"_nrt": True, "forceinline": False} | options
    return cast(Function, Kernel(function, targetoptions=options))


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

"""Holding SciPy's OpenBLAS to one thread while SLSQP runs.

OpenBLAS shares even tiny products among its threads. That changes their last digits with the
number of cores, and on a busy machine makes a solve many times as slow.
"""

import ctypes
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from scipy.linalg import cython_blas

_lock = threading.Lock()
_n_threads_before: list[int] = []  # one entry for each solve that is under way


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Does nothing where SciPy has another BLAS, or where that cannot be reached, as on Windows."""
    if (functions := _openblas_functions()) is None:
        yield
        return
    get_n_threads, set_n_threads = functions
    with _lock:
        _n_threads_before.append(get_n_threads())
        set_n_threads(1)
    try:
        yield
    finally:
        with _lock:
            set_n_threads(_n_threads_before.pop())


@cache
def _openblas_functions() -> tuple[Any, Any] | None:
    library = ctypes.CDLL(cython_blas.__file__)  # which finds the symbols of what it links to
    for prefix in "scipy_openblas", "openblas":
        names = f"{prefix}_get_num_threads", f"{prefix}_set_num_threads"
        if all(hasattr(library, name) for name in names):
            return getattr(library, names[0]), getattr(library, names[1])
    return None
